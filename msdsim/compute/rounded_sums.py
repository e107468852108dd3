"""Adds up tiles that were summed in doubles, with a bound on their rounding error."""

from collections.abc import Callable

import flint
import numpy as np

from msdsim.base.balls import Polynomial, complex_ball
from msdsim.base.modular import Array
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles


def sum_tiles(
    work: Callable[[int], tuple[Array, Array]],
    cosets: int,
    tiles_per_coset: int,
    roundings: int,
    job: str,
    description: str,
    resources: Resources,
) -> list[Polynomial]:
    """Each coset's polynomial.

    `work` gives a tile's sum for each power, and the sum of its terms' sizes. No term is rounded more than
    `roundings` times. Tiles are added in ball arithmetic, so their order cannot change the result.
    """
    sums, count = [flint.acb_poly() for _ in range(cosets)], cosets * tiles_per_coset

    def add(row: Array) -> None:
        real, imaginary, sizes = row[1:].reshape(3, -1)
        balls = map(complex_ball, real + 1j * imaginary, sizes * roundings * 2**-53)
        sums[int(row[0])] += flint.acb_poly(list(balls))

    with Checkpoint(resources.checkpoint, job, description) as checkpoint, Progress(description) as progress:
        for rows in checkpoint.restore():
            for row in rows:
                add(row)
        tiles = (tile for tile in range(count) if tile not in checkpoint.done)
        for finished, (tile, (totals, sizes)) in enumerate(run_tiles(work, tiles, resources), len(checkpoint.done) + 1):
            row = np.concatenate([[tile // tiles_per_coset], totals.real, totals.imag, sizes])
            add(row)
            checkpoint.record(tile, row[None])
            progress.update(finished / count)
    return sums

"""Add up tiles that were summed in doubles, with a bound on their rounding error."""

import functools
from collections.abc import Callable

import flint
import numpy as np

from msdsim.base.balls import Polynomial, complex_ball
from msdsim.base.modular import Array
from msdsim.compute.resumable import gather_tiles
from msdsim.compute.runner import Resources


def sum_tiles(
    work: Callable[[int], tuple[Array, Array]],
    cosets: int,
    tiles_per_coset: int,
    roundings: int,
    job: str,
    description: str,
    resources: Resources,
) -> list[Polynomial]:
    """Return the polynomial of each coset.

    `work` gives a tile's sum for each power, and the sum of its terms' sizes. No term is rounded more than `roundings`
    times. Tiles are added in ball arithmetic, so their order cannot change the result.
    """
    sums = [flint.acb_poly() for _ in range(cosets)]

    def add(rows: Array) -> None:
        for row in rows:
            real, imaginary, sizes = row[1:].reshape(3, -1)
            balls = map(complex_ball, real + 1j * imaginary, sizes * roundings * 2**-53)
            sums[int(row[0])] += flint.acb_poly(list(balls))

    as_row = functools.partial(_as_row, work, tiles_per_coset)
    gather_tiles(as_row, cosets * tiles_per_coset, add, job, description, resources)
    return sums


def _as_row(work: Callable[[int], tuple[Array, Array]], tiles_per_coset: int, tile: int) -> Array:
    totals, sizes = work(tile)
    return np.concatenate([[tile // tiles_per_coset], totals.real, totals.imag, sizes])[None]

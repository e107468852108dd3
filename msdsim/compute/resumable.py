"""Runs numbered tiles of equal size, with a checkpoint and progress."""

from collections.abc import Callable

from msdsim.base.modular import Array
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles


def gather_tiles(
    work: Callable[[int], Array],
    count: int,
    add: Callable[[Array], None],
    job: str,
    description: str,
    resources: Resources,
    in_place: bool = False,
) -> None:
    """Give `add` every tile's rows once, saved or new. With `in_place`, tiles run on the caller's thread."""
    with Checkpoint(resources.checkpoint, job, description) as checkpoint, Progress(description) as progress:
        for rows in checkpoint.restore():
            add(rows)
        tiles = (tile for tile in range(count) if tile not in checkpoint.done)
        results = ((tile, work(tile)) for tile in tiles) if in_place else run_tiles(work, tiles, resources)
        for finished, (tile, rows) in enumerate(results, len(checkpoint.done) + 1):
            add(rows)
            checkpoint.record(tile, rows)
            progress.update(finished / count)

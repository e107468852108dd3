"""Runs numbered tiles of equal size, with a checkpoint and progress."""

import functools
from collections.abc import Callable, Container, Iterable, Iterator

from msdsim.base.modular import Array
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.compute.trial import first_tiles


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
    gather_runs(functools.partial(_on_its_one_tile, work), count, 1, add, job, description, resources, in_place)


def _on_its_one_tile(work: Callable[[int], Array], tiles: range) -> Array:
    return work(tiles.start)


def gather_runs(
    work: Callable[[range], Array],
    count: int,
    longest: int,
    add: Callable[[Array], None],
    job: str,
    description: str,
    resources: Resources,
    in_place: bool = False,
) -> None:
    """The same, where `work` takes up to `longest` consecutive tiles at once."""
    with Checkpoint(resources.checkpoint, job, description) as checkpoint, Progress(description) as progress:
        for rows in checkpoint.restore():
            add(rows)
        runs = _runs_left(count, longest, checkpoint.done)
        finished = len(checkpoint.done)

        def results(runs: Iterable[range]) -> Iterator[tuple[range, Array]]:
            return ((run, work(run)) for run in runs) if in_place else run_tiles(work, runs, resources)

        if resources.is_trial:
            for _, rows in first_tiles(results, runs, count, resources.threads):
                add(rows)
            return
        for tiles, rows in results(runs):
            add(rows)
            checkpoint.record(tiles, rows)
            finished += len(tiles)
            progress.update(finished / count)


def _runs_left(count: int, longest: int, done: Container[int]) -> Iterator[range]:
    start = 0
    while start < count:
        stop = start
        while stop < min(count, start + longest) and stop not in done:
            stop += 1
        if stop > start:
            yield range(start, stop)
        start = max(stop, start + 1)

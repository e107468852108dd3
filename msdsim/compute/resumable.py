"""Run numbered tiles of equal size, with a checkpoint and a display of progress."""

import contextlib
import functools
from collections.abc import Callable, Container, Iterator

from msdsim.base.modular import Array
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.compute.trial import in_trial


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
    """Do as `gather_tiles` does, where `work` takes up to `longest` consecutive tiles at once."""
    folder = None if in_trial.get() else resources.checkpoint
    with Checkpoint(folder, job, description) as checkpoint, Progress(description) as progress:
        for rows in checkpoint.restore():
            add(rows)
        runs = _runs_left(count, longest, checkpoint.done)
        results = ((run, work(run)) for run in runs) if in_place else run_tiles(work, runs, resources)
        finished = len(checkpoint.done)
        with contextlib.closing(results):
            for number, (tiles, rows) in enumerate(results, 1):
                add(rows)
                checkpoint.record(tiles, rows)
                finished += len(tiles)
                # Threads finish their tiles in waves, so a trial measures only whole waves.
                if not in_trial.get() or number % resources.threads == 0 or finished == count:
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

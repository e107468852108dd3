"""Times a long job on this machine, by running only its first tiles.

A count of steps chooses the method, so that every machine chooses alike. It is a poor guide to the time, since
processors differ severalfold. But a job's tiles are of equal size, so a few of them foretell the rest.

If a job has 1,000 tiles, and the first 22 end within 1.1 s, of which the first two took 0.1 s, the other 978 will take
978 · 1.0/20 = 49 s.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Tile = TypeVar("Tile")
Result = TypeVar("Result")

SHORTEST_SECONDS = 0.25  # A job that is counted as shorter is not worth timing.
LONGEST_TILE_SECONDS = 5  # Nor is one whose tiles are counted as longer.
_TRIAL_SECONDS = 1.0


class _CutShortError(Exception):
    """Ends a trial, with the seconds that the tiles which were left out would take."""


def seconds_of(job: Callable[[], object]) -> float:
    """For a job that runs to its end, or through `first_tiles`. Loading and compiling kernels is left out."""
    from numba.core import event

    compiling: list[float] = []
    left = 0.0
    started = time.perf_counter()
    with event.install_timer("numba:compiler_lock", compiling.append):
        try:
            job()
        except _CutShortError as cut:
            (left,) = cut.args
    return time.perf_counter() - started - sum(compiling) + left


def first_tiles(
    run: Callable[[Iterable[Tile]], Iterable[Result]], tiles: Iterable[Tile], count: int, threads: int
) -> Iterator[Result]:
    """The results of whole waves of tiles, for about a second. It then ends the job, unless that was all `count`.

    The first wave also makes what later ones share, so the rate is that of the others.
    """
    started = time.perf_counter()

    def for_a_while() -> Iterator[Tile]:
        for number, tile in enumerate(tiles):
            if number >= 2 * threads and number % threads == 0 and time.perf_counter() - started > _TRIAL_SECONDS:
                return
            yield tile

    ends = []
    for result in run(for_a_while()):
        ends.append(time.perf_counter())
        yield result
    if len(ends) < count:
        raise _CutShortError((count - len(ends)) * (ends[-1] - ends[threads - 1]) / (len(ends) - threads))

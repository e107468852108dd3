"""Run independent tiles of work on threads or on a Dask cluster."""

from __future__ import annotations

import contextlib
import contextvars
import itertools
import math
import os
import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option, require_choice
from msdsim.base.files import PathLike
from msdsim.compute import cuda
from msdsim.compute.cluster import WATCH_SECONDS, Pool, cluster_pool
from msdsim.compute.progress import Progress, duration
from msdsim.compute.trial import SHORTEST_SECONDS, in_trial

Tile = TypeVar("Tile")
Result = TypeVar("Result")

_MOST_WORKERS = 1024
_MOST_SHOTS = 10**18
_CORE_SPEEDS = 8  # Assume that a core's speed is within this factor of the reference machine's.


@dataclass(frozen=True)
class Resources:
    """Resources say where a long computation runs, how long it may take, and where it keeps its checkpoints.

    An engine may stop planning a job that would clearly take longer than `patience` seconds. A user's `time_limit`
    takes the place of the fixed limits on work. `shots`, `precision` and `seed` control an estimate's sampling. `stats`
    is the CSV that keeps sampled counts.
    """

    workers: int | None = None
    device: str = "cpu"
    scheduler: str | None = None
    checkpoint: PathLike | None = None
    patience: float = math.inf
    time_limit: float | None = None
    shots: int | None = None
    precision: float = 0.01
    seed: int | None = None
    stats: PathLike | None = None

    def __post_init__(self) -> None:
        require_choice("device", self.device, ["cpu", "gpu"])
        if self.time_limit is not None and not 0 < self.time_limit < math.inf:
            raise InputError(f"{option('time_limit')} is {self.time_limit}. Give a positive number of seconds.")
        if not 1e-6 <= self.precision <= 1:
            raise InputError(
                f"{option('precision')} is {self.precision}. Give a relative standard error from 1e-6 to 1."
            )
        if self.seed is not None and self.seed < 0:
            raise InputError(f"{option('seed')} is {self.seed}. Give a number of 0 or more.")
        if self.shots is not None and not 1 <= self.shots <= _MOST_SHOTS:
            raise InputError(f"{option('shots')} is {self.shots}. Give a number from 1 to {_MOST_SHOTS:.0e}.")
        if self.workers is not None and not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"{option('workers')} is {self.workers}. Give a number from 1 to {_MOST_WORKERS}.")

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    @property
    def on_gpu(self) -> bool:
        return self.device == "gpu"

    @property
    def offloaded(self) -> bool:
        return self.on_gpu or self.scheduler is not None

    def local(self) -> Resources:
        """Return these resources with this machine's processors alone, and no checkpoint."""
        return replace(self, device="cpu", scheduler=None, checkpoint=None)

    def for_devices(self, streams: int = 2) -> Resources:
        """Return resources with `streams` threads for each GPU. Two keep a GPU busy if the host has little to do."""
        return replace(self, workers=streams * cuda.device_count()) if self.on_gpu and self.scheduler is None else self

    def with_subfolder(self, name: str) -> Resources:
        """Return resources for a second job of the same call.

        A checkpoint holds one job, so this one gets a subfolder.
        """
        return self if self.checkpoint is None else replace(self, checkpoint=os.path.join(self.checkpoint, name))

    def require_reachable(self) -> None:
        """Fail now if the GPU or the scheduler is absent, even when no work would reach it."""
        if self.scheduler is not None:
            with cluster_pool(self.scheduler, self.on_gpu):
                pass
        elif self.on_gpu:
            cuda.device_count()

    @property
    def most_counted_seconds(self) -> float:
        """Return the estimate for two reference cores above which a job cannot meet the time limit on this machine."""
        return (self.time_limit or math.inf) * (1 if self.offloaded else _CORE_SPEEDS * self.threads / 2)

    def require_time(
        self,
        seconds: float,
        purpose: str,
        remedy: str = "",
        otherwise: float = math.inf,
        trial: Callable[[], float | None] = lambda: None,
    ) -> None:
        """Refuse a job whose estimated `seconds` exceed the user's time limit, or the limit `otherwise` if there is
        none.

        If this machine's speed could decide whether the user's limit is met, the time that `trial` measures is used
        instead.
        """
        most = otherwise if self.time_limit is None else self.time_limit
        where = "on two cores"
        is_near = max(SHORTEST_SECONDS, most / (2 * _CORE_SPEEDS)) < seconds < self.most_counted_seconds
        if self.time_limit is not None and is_near and not self.offloaded and (timed := trial()) is not None:
            seconds, where = timed, "on this machine"
        if seconds > most:
            raise LimitError(
                f"{purpose} would take about {duration(seconds)} {where}, past the limit of {duration(most)}. "
                f"{option('time_limit', 'SECONDS')} allows more. {remedy}".rstrip()
            )

    def require_terms(self, terms: int, purpose: str, remedy: str) -> None:
        """Refuse a sum with too many terms.

        A time limit lifts the lower limit, and the caller must then check the time.
        """
        is_lifted = self.offloaded or self.time_limit is not None
        most = limits.OFFLOADED_TERMS if is_lifted else limits.LOCAL_TERMS
        if terms > most:
            offload = (
                ""
                if is_lifted
                else f" (2^50 with {option('time_limit')}, {option('device', 'gpu')} or {option('scheduler')})"
            )
            raise LimitError(
                f"{purpose} has about 2^{terms.bit_length() - 1} terms, "
                f"past the limit of 2^{most.bit_length() - 1}{offload}. {remedy}"
            )


def run_tiles(
    work: Callable[[Tile], Result], tiles: Iterable[Tile], resources: Resources
) -> Generator[tuple[Tile, Result], None, None]:
    """Yield each tile with its result, as they finish. `tiles` is read lazily and may be endless."""
    if resources.scheduler is None:
        pool = _threads(resources.threads)
    else:
        pool = cluster_pool(resources.scheduler, resources.on_gpu)
    finished: queue.SimpleQueue[tuple[Tile, Any]] = queue.SimpleQueue()
    waiting = iter(tiles)
    running: dict[int, Any] = {}
    with pool as (submit, slots):
        while True:
            vacancies = max(0, 2 * slots() - len(running))  # Each slot has one tile running, and one ready.
            for tile in itertools.islice(waiting, vacancies):
                future = submit(work, tile)
                running[id(future)] = future  # Dask cancels a task whose future is dropped.
                future.add_done_callback(lambda done, tile=tile: finished.put((tile, done)))
            if not running:
                return
            try:
                tile, future = finished.get(timeout=WATCH_SECONDS)
            except queue.Empty:
                continue  # `slots` then looks whether a cluster is still there.
            del running[id(future)]
            yield tile, future.result()


def run_long_tiles(
    label: str, work: Callable[[Tile], Result], tiles: Iterable[Tile], count: int, resources: Resources
) -> dict[Tile, Result]:
    """Run tiles on this machine that report their own progress.

    The threads work in waves, and the progress of a wave's first tile is shown as that of the wave.
    """
    waves = math.ceil(count / resources.threads)

    def run(numbered: tuple[int, Tile]) -> Result:
        with progress.part(0 if numbered[0] % resources.threads else 1 / waves):
            return work(numbered[1])

    with Progress(label) as progress:
        return {tile: result for (_, tile), result in run_tiles(run, enumerate(tiles), resources.local())}


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Pool]:
    executor = ThreadPoolExecutor(count)
    try:
        # A tile runs in its caller's context, so that its messages are spelt and collected as the caller's are.
        yield lambda work, tile: executor.submit(contextvars.copy_context().run, work, tile), lambda: count
    finally:
        executor.shutdown(wait=in_trial.get(), cancel_futures=True)  # No trial's tile may slow the real job.

"""Runs independent tiles of work on threads or on a Dask cluster."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option, require_choice
from msdsim.base.files import PathLike
from msdsim.compute import cuda
from msdsim.compute.cluster import WATCH_SECONDS, Pool, cluster_pool
from msdsim.compute.progress import duration

Tile = TypeVar("Tile")
Result = TypeVar("Result")

_MOST_WORKERS = 1024
_TERMS_PER_SECOND = 4e9  # Of a walk or a Pauli sum on two cores.


@dataclass(frozen=True)
class Resources:
    """Where a long computation runs, and where it keeps its checkpoints.

    `patience` is in seconds. An engine may stop planning a job that would clearly take longer. A user's `time_limit`
    takes the place of the fixed limits on work. `shots`, `precision` and `seed` say how hard an estimate is to try.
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

    def __post_init__(self) -> None:
        require_choice("device", self.device, ["cpu", "gpu"])
        if self.time_limit is not None and not 0 < self.time_limit < math.inf:
            raise InputError(f"{option('time_limit')} is {self.time_limit}. Give a positive number of seconds.")
        if not 1e-6 <= self.precision <= 1:
            raise InputError(
                f"{option('precision')} is {self.precision}. Give a relative standard error from 1e-6 to 1."
            )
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
        """This machine's processors alone."""
        return replace(self, device="cpu", scheduler=None, checkpoint=None)

    def for_devices(self, streams: int = 2) -> Resources:
        """For tiles that leave the host little to do: that many threads for each device. Two keep one busy."""
        return replace(self, workers=streams * cuda.device_count()) if self.on_gpu and self.scheduler is None else self

    def with_subfolder(self, name: str) -> Resources:
        """For a second job of the same call. A checkpoint holds one job, so this one gets a folder within it."""
        return self if self.checkpoint is None else replace(self, checkpoint=os.path.join(self.checkpoint, name))

    def require_reachable(self) -> None:
        """Fail now if the GPU or the scheduler is absent, even when no work would reach it."""
        if self.scheduler is not None:
            with cluster_pool(self.scheduler, self.on_gpu):
                pass
        elif self.on_gpu:
            cuda.device_count()

    def require_time(self, seconds: float, purpose: str, remedy: str = "", otherwise: float = math.inf) -> None:
        """Holds an estimate against the user's limit, or against a fixed one if they gave none."""
        most = otherwise if self.time_limit is None else self.time_limit
        if seconds > most:
            raise LimitError(
                f"{purpose} would take about {duration(seconds)} on two cores, past the limit of {duration(most)}. "
                f"{option('time_limit', 'SECONDS')} allows more. {remedy}".rstrip()
            )

    def require_terms(self, terms: int, purpose: str, remedy: str) -> None:
        most = limits.OFFLOADED_TERMS if self.offloaded else limits.LOCAL_TERMS
        if self.time_limit is not None and terms <= limits.OFFLOADED_TERMS:
            self.require_time(terms / _TERMS_PER_SECOND, purpose, remedy)
        elif terms > most:
            offload = (
                ""
                if self.offloaded
                else f" (2^50 with {option('time_limit')}, {option('device', 'gpu')} or {option('scheduler')})"
            )
            raise LimitError(
                f"{purpose} has about 2^{terms.bit_length() - 1} terms, "
                f"past the limit of 2^{most.bit_length() - 1}{offload}. {remedy}"
            )


def run_tiles(
    work: Callable[[Tile], Result], tiles: Iterable[Tile], resources: Resources
) -> Iterator[tuple[Tile, Result]]:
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
            room = max(0, 2 * slots() - len(running))  # Each slot has one tile running, and one ready.
            for tile in itertools.islice(waiting, room):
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


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Pool]:
    executor = ThreadPoolExecutor(count)
    try:
        yield executor.submit, lambda: count
    finally:
        executor.shutdown(wait=False, cancel_futures=True)

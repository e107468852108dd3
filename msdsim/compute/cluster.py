"""Run tiles on a Dask cluster, and turn its failures into messages."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from msdsim.base.errors import InputError, import_extra, log, option
from msdsim.base.version import identity
from msdsim.compute import cuda

# A pool is a function that submits a tile, and one that returns how many tiles can run at once.
Pool = tuple[Callable[..., Any], Callable[[], int]]

WATCH_SECONDS = 0.5
_CONNECT_SECONDS = 5
_ANSWER_SECONDS = 60  # A worker's first answer waits for it to import msdsim.
_FIRST_WORKER_SECONDS = 20
_NO_WORKER_SECONDS = 60
_RESUME = "a checkpoint keeps finished work."


@contextlib.contextmanager
def cluster_pool(address: str, on_gpu: bool = False) -> Iterator[Pool]:
    distributed = import_extra("distributed", "cluster", option("scheduler"))
    with _quiet_dask(), _connected(distributed, address) as client:
        try:
            cluster = _Cluster(client, address, on_gpu)
            yield lambda work, tile: client.submit(work, tile, pure=False), cluster.slots
        except InputError:
            raise
        except Exception as error:
            lost = distributed.KilledWorker, distributed.CancelledError, distributed.comm.CommClosedError, TimeoutError
            if client.status == "running" and not isinstance(error, (*lost, ConnectionError)):
                raise
            raise InputError(
                f"The cluster at {address} stopped before the work was done ({type(error).__name__}). "
                f"Restart it and run again; {_RESUME}"
            ) from error


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask's log, which has a traceback for each thing that a lost scheduler breaks. We print one message."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _connection_arguments(distributed: Any, address: str) -> dict[str, Any]:
    """Return the arguments with which Dask's own client connects, including the certificates in its configuration."""
    remedy = (
        "Give their paths in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
    )
    try:
        arguments = distributed.Security().get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(f"The TLS certificates in Dask's configuration cannot be loaded: {error}. {remedy}") from error
    if address.startswith(("tls://", "wss://")) and arguments["ssl_context"] is None:
        raise InputError(
            f"The scheduler at {address} needs TLS certificates, and Dask's configuration has none. {remedy}"
        )
    return arguments


def _connected(distributed: Any, address: str) -> Any:
    security = _connection_arguments(distributed, address)
    try:
        _greet(distributed, address, security)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, MemoryError, OverflowError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
            + " Both sides need certificates from the same authority."
            * address.startswith("tls://")
        ) from error
    except Exception as error:  # Something answers, and is no scheduler that this Dask can talk to.
        raise InputError(
            f"What answers at {address} is not a Dask scheduler that fits this one ({type(error).__name__}). "
            "Give the scheduler's address, not a worker's, and install the same Dask on every machine."
        ) from error


class _Cluster:
    """This class checks that the scheduler and each worker run the same msdsim, and notices when no worker is left."""

    def __init__(self, client: Any, address: str, on_gpu: bool) -> None:
        self._client = client
        self._address = address
        self._on_gpu = on_gpu
        self._admitted: set[str] = set()
        self._on_host: Counter[str] = Counter()
        self._threads = 0
        self._looked_at = -WATCH_SECONDS
        self._empty_since: float | None = None
        self._require_same("The scheduler", self._asked(client.run_on_scheduler, _identity_probe()))
        started = time.monotonic()
        while not self._look():
            if time.monotonic() - started > _FIRST_WORKER_SECONDS:
                raise InputError(
                    f"The scheduler at {address} has no workers, or they are paused for memory. "
                    f"Start some with `dask worker {address}`."
                )
            time.sleep(WATCH_SECONDS / 5)

    def _asked(self, request: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Call the scheduler with a timeout, since Dask's own calls wait for ever on a scheduler that hangs."""

        async def ask() -> Any:
            return await request(*arguments, **keywords)

        return self._client.sync(ask, callback_timeout=_ANSWER_SECONDS)

    def _require_same(self, who: str, theirs: str | None) -> None:
        if theirs != identity():
            has = "no msdsim that it can import" if theirs is None else f"msdsim {theirs}"
            raise InputError(
                f"{who} of the cluster at {self._address} has {has}, and this is {identity()}. "
                "Install this same msdsim there, and restart it."
            )

    def _look(self) -> int:
        """Check any new workers, and return the number of threads of those that are not paused."""
        if self._client.status != "running":
            raise ConnectionError
        threads = self._asked(self._client.nthreads)
        if new := sorted(threads.keys() - self._admitted):
            identities = self._asked(self._client.run, _identity_probe(), workers=new, on_error="ignore")
            for worker, theirs in identities.items():
                self._require_same(f"The worker {worker}", theirs)
                if self._on_gpu:
                    host = worker.rpartition(":")[0]
                    self._asked(self._client.run, cuda.pin_device, self._on_host[host], workers=[worker])
                    self._on_host[host] += 1
                self._admitted.add(worker)
        # A worker that is paused for memory stays connected, and runs nothing.
        running = self._asked(self._client.run_on_scheduler, _running_probe())
        self._threads = sum(count for worker, count in threads.items() if worker in running)
        self._looked_at = time.monotonic()
        return self._threads

    def slots(self) -> int:
        """Return how many tiles may run at once. Raise an error if the cluster has long been without a worker."""
        if time.monotonic() - self._looked_at >= WATCH_SECONDS:
            if self._look():
                self._empty_since = None
            elif self._empty_since is None:
                self._empty_since = time.monotonic()
                log.warning(
                    f"The cluster at {self._address} has no worker left that is not paused. "
                    f"Waiting {_NO_WORKER_SECONDS} s for one."
                )
            elif time.monotonic() - self._empty_since > _NO_WORKER_SECONDS:
                raise InputError(
                    f"The cluster at {self._address} has had no worker for {_NO_WORKER_SECONDS} s. "
                    "One that is paused for memory does not count. "
                    f"Start some and run again; {_RESUME}"
                )
        return max(2, self._threads)


def _identity_probe() -> Callable[[], str | None]:
    """Return a function that reports a machine's msdsim. It is local, so it runs even where msdsim is missing."""

    def probe() -> str | None:
        try:
            from msdsim.base import version
        except Exception:
            return None
        return version.identity() if hasattr(version, "identity") else version.__version__

    return probe


def _running_probe() -> Callable[[Any], list[str]]:
    def probe(dask_scheduler: Any) -> list[str]:
        return [worker.address for worker in dask_scheduler.running]

    return probe


def _greet(distributed: Any, address: str, security: dict[str, Any]) -> None:
    """Try Dask's handshake with a timeout.

    Dask's own timeout ends once a port accepts, so a silent port would hang it.
    """
    import asyncio

    async def handshake() -> None:
        (await asyncio.wait_for(distributed.comm.connect(address, **security), _CONNECT_SECONDS)).abort()

    with ThreadPoolExecutor(1) as thread:  # In Jupyter this thread already runs a loop.
        thread.submit(asyncio.run, handshake()).result()

"""A Dask cluster as a pool for tiles, with its failures turned into messages."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from msdsim.base.errors import InputError, import_extra

# How to submit a tile, and how many can run at once.
Pool = tuple[Callable[..., Any], Callable[[], int]]

_CONNECT_SECONDS = 5
_FIRST_WORKER_SECONDS = 20


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        _greet(distributed, address)
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, MemoryError, OverflowError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
            ) from error
        try:
            yield (
                lambda work, tile: client.submit(work, tile, pure=False),
                lambda: max(2, sum(client.nthreads().values())),
            )
        except (
            distributed.KilledWorker,
            distributed.CancelledError,
            distributed.comm.CommClosedError,
        ) as error:
            raise InputError(
                f"The cluster at {address} stopped before the work was done ({type(error).__name__}). "
                "Restart it and run again; --checkpoint keeps finished work."
            ) from error


def _greet(distributed: Any, address: str) -> None:
    """Dask's own timeout ends once a port accepts, so a silent one would hang its client for ever."""
    import asyncio

    async def handshake() -> None:
        (await asyncio.wait_for(distributed.comm.connect(address), _CONNECT_SECONDS)).abort()

    with ThreadPoolExecutor(1) as thread:  # In Jupyter this thread already runs a loop.
        thread.submit(asyncio.run, handshake()).result()

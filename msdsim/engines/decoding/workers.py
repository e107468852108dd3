"""Run a function in worker processes, since Stim and the decoders hold Python's global interpreter lock.

A worker is a new interpreter that receives the function through a pipe, serialised by cloudpickle. It never imports the
user's main module, so a script needs no `__main__` guard, and a class from a notebook is sent by value. It inherits the
CPU affinity mask. When either side dies the other sees the pipe close: the parent then raises an error, and a worker
exits.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any

from msdsim.base.errors import LimitError, import_extra, log, on_the_command_line, option
from msdsim.base.identity import is_users_module
from msdsim.compute.runner import Resources, run_tiles

_REGISTERING = threading.Lock()  # cloudpickle has one registry for the whole process.
# A worker ignores Ctrl-C, since the parent handles it and then ends its workers.
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)


def run_in_workers(
    work: Callable[[Any], Any], tiles: Iterable[Any], resources: Resources, in_processes: bool
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each tile with its result, as they finish. With `in_processes`, each local thread gets a process."""
    with contextlib.ExitStack() as stack:
        if in_processes and resources.scheduler is None:
            work = stack.enter_context(Workers(work))
        yield from run_tiles(work, tiles, resources)


class PerThread:
    """Keep the latest object, such as a compiled decoder, that each thread has built. A pickled copy starts empty."""

    def __init__(self) -> None:
        self._latest: dict[int, tuple[Any, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return PerThread, ()

    def get(self, build: Callable[[], Any], key: Any = None) -> Any:
        """Return this thread's object, which is built anew unless it was built for the same key."""
        thread = threading.get_ident()
        if thread not in self._latest or self._latest[thread][0] != key:
            self._latest[thread] = key, build()
        return self._latest[thread][1]


class Workers:
    """Wrap a function so that each thread that calls it runs it in a process of its own.

    A function that cannot be sent to another process runs in this one, for one thread at a time.
    """

    def __init__(self, work: Callable[[Any], Any]) -> None:
        self._work = work
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._starting = threading.Lock()
        self._working_here = threading.Lock()
        self._is_closed = False
        self._payload: bytes | None = b""
        cloudpickle = import_extra("cloudpickle", "decoding", "Sampling with a decoder, or into a CSV,")
        try:
            self._payload = _pickled(cloudpickle, work)
        except Exception as error:
            self._stay_here(error)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._is_closed = True
        for process in self._processes.values():
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with contextlib.suppress(OSError):
                    pipe.close()

    def __call__(self, argument: Any) -> Any:
        if self._payload is not None and threading.get_ident() not in self._processes:
            self._start()
        if self._payload is None:
            with self._working_here:
                return self._work(argument)
        if isinstance(reply := self._ask(argument), Exception):
            raise reply
        return reply

    def _start(self) -> None:
        with self._starting:
            if self._is_closed:
                raise RuntimeError("The job is over.")
            command = [sys.executable, "-c", _START, *map(str, sys.path)]
            self._processes[threading.get_ident()] = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        if (error := self._ask((self._payload, option("eps") == "--eps"))) is not None:
            self._stay_here(error)

    def _stay_here(self, error: Exception) -> None:
        with self._starting:
            if self._payload is not None:
                log.warning(f"The decoder runs on one core, since it cannot be sent to another process: {error}")
            self._payload = None

    def _ask(self, request: Any) -> Any:
        process = self._processes[threading.get_ident()]
        assert process.stdin is not None and process.stdout is not None
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            process.kill()
            status = process.wait()
            raise LimitError(
                f"A worker ended with {f'signal {-status}' if status < 0 else f'status {status}'} while it sampled. "
                f"Its decoder may have crashed, or memory may have run out, in which case give fewer "
                f"{option('workers')}. With {option('stats', 'FILE')} a new run resumes from the counts so far."
            ) from None


def _pickled(cloudpickle: Any, work: Callable[[Any], Any]) -> bytes:
    """Serialise the function with the user's own modules by value.

    If a worker imported those modules itself, it would miss whatever the user has changed since importing them.
    """
    own = [module for name, module in list(sys.modules.items()) if is_users_module(name)]
    with _REGISTERING:
        added = [module for module in own if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            return cloudpickle.dumps(work)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def serve() -> None:
    """Run a worker, which answers the parent's requests until the parent ends."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a decoder prints must not reach the pipe.
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        """Read requests in a separate thread, which notices the parent's death even during a long request."""
        try:
            with os.fdopen(os.dup(0), "rb") as pipe:
                while True:
                    requests.put(pickle.load(pipe))
        finally:
            os._exit(0)

    def reply(value: Any) -> None:
        with contextlib.suppress(BrokenPipeError):
            pickle.dump(value, replies)
            replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    payload, spells_flags = requests.get()
    try:
        work = pickle.loads(payload)
    except Exception as error:
        return reply(error)
    reply(None)
    with on_the_command_line() if spells_flags else contextlib.nullcontext():
        while True:
            try:
                reply(work(requests.get()))
            except Exception as error:
                reply(error)

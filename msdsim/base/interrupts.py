"""Make Ctrl-C end the command promptly, even inside a long native call. Python callers are not affected."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

_GRACE_SECONDS = 1.2  # This leaves time to save a checkpoint.
_owns_the_process = threading.Event()


def exit_soon_after_interrupt() -> None:
    """Start a thread that ends the process shortly after Ctrl-C, since Python sees it only between native calls."""
    if os.name != "posix" or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        return
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    signal.set_wakeup_fd(writing)

    def watch() -> None:
        while os.read(reading, 1)[0] != signal.SIGINT:
            pass
        threading.Event().wait(_GRACE_SECONDS)
        os._exit(130)

    threading.Thread(target=watch, daemon=True).start()
    _owns_the_process.set()


@contextlib.contextmanager
def holding_the_gil() -> Iterator[None]:
    """Let Ctrl-C kill the process directly, during a call that holds the GIL and so blocks the watching thread.

    A shell reports that as the exit status 130.
    """
    if not _owns_the_process.is_set() or threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)

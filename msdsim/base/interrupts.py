"""Makes Ctrl-C end the command promptly, even inside a long native call. A library caller is left alone."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

_GRACE_SECONDS = 1.2  # For saving a checkpoint.
_owns_the_process = threading.Event()


def exit_soon_after_interrupt() -> None:
    """Python sees Ctrl-C only between native calls, so a watcher ends the process if it has not ended itself."""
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
    """Around a call that stops the watcher too. The signal itself then ends the process, which a shell shows as 130."""
    if not _owns_the_process.is_set() or threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)

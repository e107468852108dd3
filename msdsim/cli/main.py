"""The `msdsim` command: turns errors and interrupts into messages and exit statuses."""

import gc
import io
import logging
import os
import signal
import sys
import threading

from msdsim.base.errors import InputError, log
from msdsim.cli.commands import app

_GRACE_SECONDS = 1.2  # For saving a checkpoint after Ctrl-C.


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin beside the kernels.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    log.addHandler(handler)
    _exit_soon_after_interrupt()
    # Importing numba makes many lasting objects, and collecting among them costs a fifth of a short run.
    gc.set_threshold(100_000)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    try:
        app(arguments, prog_name="msdsim")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
    except MemoryError:
        print("Error: Memory ran out. Use a smaller code, another engine or a larger machine.", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 2


def _exit_soon_after_interrupt() -> None:
    """Python sees Ctrl-C only between native calls, and Aer's are long. A watcher ends the process anyway."""
    if os.name != "posix":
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

"""Run the `msdsim` command, and convert errors and interrupts to messages and exit statuses."""

import gc
import io
import logging
import os
import sys

from msdsim.base.errors import InputError, InternalError, log, on_the_command_line
from msdsim.base.interrupts import exit_soon_after_interrupt
from msdsim.cli.commands import app


def main() -> None:
    """Set up the process and run the command. Tests call `run` directly."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin beside the kernels.
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115  It lasts as long as the process.
    if sys.stdout is None:
        print("Error: Standard output is closed. Send it to a file, or to /dev/null.", file=sys.stderr)
        sys.exit(2)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    log.logger.addHandler(handler)
    exit_soon_after_interrupt()
    # Importing numba makes many lasting objects, and collecting among them costs a fifth of a short run.
    gc.set_threshold(100_000)
    status = run(sys.argv[1:])
    if status == 2:  # Output that a full disk refused is still buffered, and would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    gc.freeze()
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with on_the_command_line():
            app(arguments, prog_name="msdsim")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
    except InternalError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 4
    except MemoryError:
        print("Error: Memory ran out. Use a smaller code, another engine or a larger machine.", file=sys.stderr)
    except OSError as error:
        print(
            f"Error: The system refused a read or a write: {error}. Check the free space and the permissions.",
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        return 130
    return 2

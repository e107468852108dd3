"""The errors that a user can cause. Each message gives the cause, the place and the remedy."""

import contextlib
import contextvars
import importlib
import logging
from collections.abc import Iterable, Iterator
from types import ModuleType

_is_silenced = contextvars.ContextVar("is_silenced", default=False)
log = logging.getLogger("msdsim")
log.addFilter(lambda _: not _is_silenced.get())
_BLANKS = ("N", "D", "FILE", "DIR", "SECONDS")  # They stand for a value of the reader's own.
_is_command_line = False


class InputError(ValueError):
    """Input that msdsim cannot use. The command line exits with status 2."""


class LimitError(InputError):
    """Valid input that asks for work past a stated limit."""


class InternalError(RuntimeError):
    """A result that msdsim can see to be wrong, whatever the input. The command line exits with status 4."""

    def __init__(self, symptom: str) -> None:
        super().__init__(symptom)
        self.symptom = symptom

    def __str__(self) -> str:
        return f"{self.symptom} This is a fault in msdsim, and not in your input. Please report it, with the input."


@contextlib.contextmanager
def on_the_command_line() -> Iterator[None]:
    """Within this, in every thread, an option is spelt as a flag."""
    global _is_command_line
    _is_command_line = True
    try:
        yield
    finally:
        _is_command_line = False


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's warnings, for a second pass over an input whose warnings have been given."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def option(name: str, value: object = None) -> str:
    """How a message names an option to whoever reads it: `--gate-noise 0.001`, or in Python `gate_noise=0.001`.

    A switch has the value True. `value` is text only where Python would quote it.
    """
    if _is_command_line:
        flag = "--" + name.replace("_", "-").replace("gate-rates", "gate-rate")
        return flag if value is None or value is True else f"{flag} {value}"
    if value is None:
        return f"`{name}`"
    return f'`{name}="{value}"`' if isinstance(value, str) and value not in _BLANKS else f"`{name}={value}`"


def require_choice(what: str, value: str, choices: Iterable[str]) -> None:
    known = list(choices)
    if value not in known:
        raise InputError(f"Unknown {what} {value!r}. Choose from: {', '.join(known)}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module}, which is not installed. "
            f"Run `pip install '.[{extra}]'` in the msdsim checkout."
        ) from error

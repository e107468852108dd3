"""The errors that a user can cause. Each message gives the cause, the place and the remedy."""

import contextlib
import contextvars
import importlib
import logging
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, TypeVar

Value = TypeVar("Value")
_BLANKS = ("N", "D", "FILE", "DIR", "SECONDS")  # They stand for a value of the reader's own.
_is_command_line = contextvars.ContextVar("is_command_line", default=False)
# The lists that collect the present call's warnings, the innermost last. None there drops them.
_collectors: contextvars.ContextVar[tuple[list[str] | None, ...]] = contextvars.ContextVar("collectors", default=())


class _Log(logging.LoggerAdapter):
    """Adds each warning to those of the present call, whatever the logger's level. A call logs each only once."""

    def log(self, level: int, message: object, *arguments: object, **keywords: Any) -> None:  # type: ignore[override]
        collectors = [one for one in _collectors.get() if one is not None]
        if len(collectors) < len(_collectors.get()):
            return
        lacking = [one for one in collectors if message not in one]
        for warnings in lacking if level >= logging.WARNING else ():
            warnings.append(str(message))
        if lacking or not collectors:
            super().log(level, message, *arguments, **keywords)


log = _Log(logging.getLogger("msdsim"))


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
def _setting(variable: contextvars.ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def on_the_command_line() -> contextlib.AbstractContextManager[None]:
    """Spell each option as a flag, in the messages of this call."""
    return _setting(_is_command_line, True)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each warning of this call, so that its result can carry them."""
    warnings: list[str] = []
    with _setting(_collectors, (*_collectors.get(), warnings)):
        yield warnings


def silenced() -> contextlib.AbstractContextManager[None]:
    """Drop this call's warnings, for a second pass over an input whose warnings have been given."""
    return _setting(_collectors, (None,))


def option(name: str, value: object = None) -> str:
    """How a message names an option to whoever reads it: `--gate-noise 0.001`, or in Python `gate_noise=0.001`.

    A switch has the value True. `value` is text only where Python would quote it.
    """
    if _is_command_line.get():
        flag = "--" + name.replace("_", "-").replace("-rates", "-rate").replace("-errors", "-error")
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

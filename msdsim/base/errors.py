"""Define msdsim's errors and warnings. Each message gives the cause, the place and the remedy."""

import contextlib
import contextvars
import importlib
import logging
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, TypeVar

Value = TypeVar("Value")
_BLANKS = ("N", "D", "FILE", "DIR", "SECONDS")  # In a message, these are placeholders for the user's own value.
_is_command_line = contextvars.ContextVar("is_command_line", default=False)
# These lists collect the current call's warnings, with the innermost last. An entry of None drops the warnings.
_collectors: contextvars.ContextVar[tuple[list[str] | None, ...]] = contextvars.ContextVar("collectors", default=())


class _Log(logging.LoggerAdapter):
    """Add each warning to those of the current call, whatever the logger's level, and log it only once per call."""

    def log(self, level: int, message: object, *arguments: object, **keywords: Any) -> None:  # type: ignore[override]
        collectors = [one for one in _collectors.get() if one is not None]
        if len(collectors) < len(_collectors.get()):
            return
        lacking = [one for one in collectors if message not in one]
        for warnings in lacking if level >= logging.WARNING else ():
            warnings.append(str(message))
        if len(lacking) == len(collectors):  # Otherwise an enclosing call has logged it already.
            super().log(level, message, *arguments, **keywords)


log = _Log(logging.getLogger("msdsim"))


class InputError(ValueError):
    """This error is raised for input that msdsim cannot use.

    Its message gives the cause and a remedy. The command line prints it and exits with status 2.

    Examples:
        >>> import msdsim
        >>> try:
        ...     msdsim.analyze("qr:6")
        ... except msdsim.InputError as error:
        ...     print(error)
        No qubit QR code has length 6: it needs a prime that is 5 or 7 mod 8. Nearest: 5, 7.
    """


class LimitError(InputError):
    """This error is raised for valid input that would exceed a limit on size, time or memory.

    It is a subclass of `InputError`.

    Examples:
        >>> import msdsim
        >>> try:
        ...     msdsim.analyze("qr:2003")
        ... except msdsim.LimitError as error:
        ...     print(error)
        A code of length 2003 is past the limit of 1024 qudits.
    """


class InternalError(RuntimeError):
    """This error is raised when a result fails one of msdsim's own consistency checks.

    It means a fault in msdsim, whatever the input. The command line exits with status 4.

    Args:
        symptom: A description of the check that failed.

    Examples:
        >>> import msdsim
        >>> print(msdsim.InternalError("A count is negative."))
        A count is negative. This is a fault in msdsim, and not in your input. Please report it, with the input.
    """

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
    """Yield a list that collects each warning of this call, so that its result can carry them."""
    warnings: list[str] = []
    with _setting(_collectors, (*_collectors.get(), warnings)):
        yield warnings


def silenced() -> contextlib.AbstractContextManager[None]:
    """Drop this call's warnings, for a second pass over an input whose warnings have been given."""
    return _setting(_collectors, (None,))


def option(name: str, value: object = None) -> str:
    """Spell an option for a message: `--gate-noise 0.001` on the command line, or `gate_noise=0.001` in Python.

    A switch has the value True. Give `value` as a string only where Python would quote it.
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

"""The errors that a user can cause. Each message gives the cause, the place and the remedy."""

import importlib
import logging
from collections.abc import Iterable
from types import ModuleType

log = logging.getLogger("msdsim")


class InputError(ValueError):
    """Input that msdsim cannot use. The command line exits with status 2."""


class LimitError(InputError):
    """Valid input that asks for work past a stated limit."""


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

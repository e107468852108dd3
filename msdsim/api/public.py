"""This module wraps each public function, to check its keywords and to attach the call's warnings to its result."""

import contextlib
import functools
import inspect
import itertools
import re
import reprlib
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from msdsim.api.options import OPTIONS, Names, Option, select
from msdsim.base.balls import high_precision
from msdsim.base.errors import InputError, collected_warnings
from msdsim.base.files import as_read_once
from msdsim.results.result import with_warnings

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
_HELP_WIDTH = 116
_NUMBERS: dict[object, type] = {int: int, int | None: int, float: float, float | None: float}


def public(*parts: str | Names) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Declare a public function, whose `**options` are these groups of the table in `options.py`.

    `help` then lists each option with its meaning, and a misspelt one fails. The function receives only the options
    that have a value or are switched on, and runs at the working precision of the ball arithmetic.
    """
    options = [OPTIONS[name] for name in select(*parts)]

    def declare(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        signature = inspect.signature(function)
        own = {name: one for name, one in signature.parameters.items() if one.kind is not one.VAR_KEYWORD}
        parsers = {one.name: one.parser for one in options} | {
            n: _NUMBERS.get(one.annotation) for n, one in own.items()
        }

        @functools.wraps(function)
        def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name, value in list(keywords.items()):
                if name not in parsers:
                    raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
                is_off = parsers[name] is bool and not value and name != "survival"  # False has a meaning there.
                if name not in own and (value is None or is_off):
                    del keywords[name]
                elif value is not None or own[name].default is not None:
                    keywords[name] = _read_once(_as_number(name, value, parsers[name]))
            kinds = itertools.chain(own, itertools.repeat(""))
            numbered = (
                value if value is None else _as_number(name, value, parsers.get(name))
                for value, name in zip(arguments, kinds, strict=False)
            )
            with high_precision(), collected_warnings() as warnings:
                return with_warnings(function(*map(_read_once, numbered), **keywords), warnings)

        keyword = inspect.Parameter.KEYWORD_ONLY
        shared = [
            inspect.Parameter(one.name, keyword, default=one.default, annotation=one.annotation) for one in options
        ]
        call.__signature__ = signature.replace(parameters=[*own.values(), *shared])  # type: ignore[attr-defined]
        call.__doc__ = _with_keywords(inspect.cleandoc(function.__doc__ or ""), options)
        return call

    return declare


def _with_keywords(docstring: str, options: list[Option]) -> str:
    """Return a docstring with these options at the end of its `Args:` section, which is added if there is none."""
    if not options:
        return docstring
    wrapper = textwrap.TextWrapper(_HELP_WIDTH, " " * 4, " " * 8, break_on_hyphens=False)
    meanings = "".join(wrapper.fill(f"{one.name}: {one.meaning}") + "\n" for one in options)
    opening, *rest = re.split(r"(?m)^(?=Returns:|Examples:)", docstring, maxsplit=1)
    heading = "" if "Args:" in opening else "\nArgs:\n"
    return f"{opening.rstrip()}\n{heading}{meanings}\n{''.join(rest)}".rstrip()


def _read_once(argument: Any) -> Any:
    """Read a pipe at once, since it gives its content only once. A short list may name several pipes."""
    is_short_list = isinstance(argument, list) and len(argument) < 100
    return list(map(as_read_once, argument)) if is_short_list else as_read_once(argument)


def _as_number(name: str, value: Any, parser: type | None) -> Any:
    """Return a number as Python's own type, so that 1e6 shots or NumPy's integers reach no result and no JSON."""
    if parser is not int and parser is not float:
        return value
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if parser is float or int(value) == value:
            return parser(value)
    raise InputError(f"`{name}` is {reprlib.repr(value)}. Give one {'whole number' if parser is int else 'number'}.")

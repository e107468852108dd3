"""Read a state that a user gives as a name, as amplitudes, as a density matrix, or in a file."""

import contextlib
import os
import re
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from msdsim.base.balls import Ball, high_precision
from msdsim.base.errors import InputError, log
from msdsim.base.files import PathLike, naming, plain_typography, read_text, require_no_error_cell
from msdsim.base.modular import Array
from msdsim.protocol.expressions import evaluate_amplitudes, is_expression
from msdsim.protocol.states import NAMED_STATES, State, exact_state, mixed_state, named_state, pure_state

_PURITY_SLACK = 1e-9
_LONGEST_TEXT = 2**17
_LEAST_PRECISION = 1e-12
_WITH_EXPONENT = re.compile(r"(?<![\d.])\d*\.\d+[eE][-+]?\d+")
# This matches the spaces within a number such as `0.5 - 0.2i`.
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ?([-+]) (?=[\d.]+(?:e[-+]?\d+)?[ij])| (?=\+[\d.]+[ij])")


@high_precision()
def read_target(source: Any, notify: bool = False) -> State:
    """Read a state as `read_state` does, and record the precision of rounded amplitudes.

    Amplitudes that match a named state to within that precision are replaced by the named state.
    """
    state = read_state(source)
    if state is source or state.name in NAMED_STATES or not is_pure(state):
        return state
    state = replace(state, tolerance=max(state.tolerance, typed_precision(source)))
    for name in NAMED_STATES:
        if name[1:].isdigit() and name != f"T{state.dimension}":
            continue  # Building the T state of every dimension would be slow.
        named = named_state(name)
        if named.dimension != state.dimension:
            continue
        gaps = (abs(a - b) for a, b in zip(named.expectations, state.expectations, strict=True))
        if all(gap <= 4 * state.tolerance + 1e-100 for gap in gaps):
            if notify and state.tolerance:
                log.warning(f"The given amplitudes are the state {name} to within their rounding, and are taken as it.")
            return named
    return state


def typed_precision(source: Any) -> float:
    """Return the size of the last decimal place of amplitudes that look rounded, or 0 if they look exact.

    They look rounded if they have at least three decimal places and three significant digits, as 0.707 has. Numbers
    such as 0.25 and 0.0001 are taken to be exact.
    """
    if _is_file(source):
        source = _numbers_in(source)
    text = source if isinstance(source, str) else " ".join(map(repr, np.asarray(source, complex).ravel().tolist()))
    written_out = _WITH_EXPONENT.sub(_without_exponent, text)
    decimals = re.findall(r"(\d*)\.(\d+)", written_out)
    places = max((len(fraction) for _, fraction in decimals), default=0)
    significant = max((len((whole + fraction).lstrip("0")) for whole, fraction in decimals), default=0)
    return max(10.0**-places, _LEAST_PRECISION) if min(places, significant) >= 3 else 0.0


def _without_exponent(number: re.Match[str]) -> str:
    """Write a number such as 7.07e-01 as 0.707, and drop it if it is too small or too large to show a state's rounding.

    A state of norm 1 has a part of at least 0.1. A smaller part has more decimal places for the same digits, and may be
    mere rounding error, as 6.1e-17 is.
    """
    return f"{Decimal(number[0]):f}" if 0.1 <= float(number[0]) < 10 else ""


def read_state(source: Any) -> State:
    if isinstance(source, State):
        return source
    if isinstance(source, str):
        for name in NAMED_STATES:
            if source.strip().lower() == name.lower():
                return named_state(name)
    read = read_amplitudes(source)
    with naming(source) if _is_file(source) else contextlib.nullcontext():
        if isinstance(read, list):
            return exact_state(read)
        return pure_state(read) if read.ndim == 1 else mixed_state(read)


def _numbers_in(path: PathLike) -> Any:
    from msdsim.codes.readers.array_file import is_array_file, read_arrays

    text = None if is_array_file(path) else read_text(path)
    with naming(path):
        return read_arrays(path) if text is None else _parse(text)


def read_amplitudes(source: Any) -> list[Ball] | Array:
    """Return exact expressions as a list of balls, and plain numbers as an array, which may be a density matrix."""
    if _is_file(source):
        numbers = _numbers_in(source)
        with naming(source):
            return _as_array(numbers)
    if isinstance(source, str) and "," in source and is_expression(source):
        return evaluate_amplitudes(plain_typography(source))
    if isinstance(source, str) and (not re.search(r"\d.*[,; ].*\d", source) or re.search(r"\.[a-z]{3}$", source)):
        raise InputError(
            f"Unknown state {source!r}: it is neither a name nor a file. "
            "Give T, H, A, strange, norell, H+, T3, T5, ..., amplitudes such as 1,exp(i*pi/4), or a file's path."
        )
    return _as_array(_parse(plain_typography(source)) if isinstance(source, str) else source)


def _is_file(source: Any) -> bool:
    return isinstance(source, os.PathLike) or (isinstance(source, str) and os.path.exists(source))


def is_pure(state: State) -> bool:
    return bool(np.linalg.eigvalsh(state.matrix())[-1] > 1 - _PURITY_SLACK)


def _as_array(source: Any) -> Array:
    try:
        return np.asarray(source, complex).squeeze()
    except (TypeError, ValueError) as error:
        raise InputError("The state is not one array of numbers. Give d amplitudes, or d rows of d entries.") from error


def _parse(text: str) -> Array:
    """Parse rows of complex numbers, as NumPy prints them and as spreadsheets save them."""
    if len(text) > _LONGEST_TEXT:
        raise InputError("The text is too long for a state. Give d amplitudes, or d rows of d entries.")
    require_no_error_cell(text)
    rows: list[list[complex]] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = _SPACED_COMPLEX.sub(r"\1", line.split("#")[0])
        if re.search(r"[,;\t]\s?\([\d.,]+\)|^\([\d.,]+\)[,;\t]", line):
            raise InputError(f"The number in brackets at line {number} is ambiguous. Write its sign with + or -.")
        # Inside brackets or on a single line, a semicolon ends a row. Otherwise it separates a spreadsheet's cells.
        is_sheet = ";" in line and "[" not in line and text.strip().count("\n") > 0
        pieces = [line.replace(",", ".")] if is_sheet else re.split(r"[\];]", line)
        for piece in pieces:
            cells = re.findall(r"[^\s,;`\[()\"']+", piece)
            if not cells:
                continue
            try:
                rows.append([complex(re.sub("[iI]$", "j", cell)) for cell in cells])
            except ValueError:
                is_title = not rows and re.search(r"[^\W\d]{3}", piece) and not re.search(r"\d[.,]\d", piece)
                if not is_title:
                    raise InputError(
                        f"Cannot read the state at line {number}. Write numbers such as 0.5 or 0.1-0.2j."
                    ) from None
            if rows and len(rows[-1]) != len(rows[0]):
                raise InputError(f"The row at line {number} differs in length from the first. Make them equal.")
    if not rows:
        raise InputError("The state has no numbers. Give d amplitudes, or d rows of d entries.")
    return np.array(rows)

"""Load a code by its name, from its file, or from another library's object."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msdsim.api.sources import CodeSource
from msdsim.base import limits
from msdsim.base.errors import InputError, log, option
from msdsim.base.files import named_files
from msdsim.codes.named import NAMED, named_code
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import quick_enumerator


def load_code(
    source: CodeSource,
    dimension: int | None = None,
    layout: str | None = None,
    syndrome: str | Sequence[int] | None = None,
    allows_states: bool = False,
) -> StabilizerCode:
    """Return the code that a name, a path or an object gives. A file's form is reported, so that a misreading shows."""
    code: Any = getattr(source, "_code", source)
    if isinstance(source, str):
        needs_suffix = dimension not in (None, 2) and re.fullmatch(r"(?i)qr:\d+|cyclic-\d+-\d+", source)
        limits.require_dimension(dimension or 2)
        code = named_code(f"{source}:{dimension}" if needs_suffix else source) or _as_paths(source)
    if not isinstance(code, StabilizerCode):
        from msdsim.codes.readers import read_code

        code = read_code(code, dimension, layout, allows_states)
        _require_stated_distance(code)
        qudits = "" if code.dimension == 2 else f" in dimension {code.dimension}"
        log.info(f"Read {code.name} as [[{code.n},{code.k}]]{qudits}: {code.form}.")
    if dimension not in (None, code.dimension):
        raise InputError(
            f"{code.name} has dimension {code.dimension}, not {dimension}. Leave {option('dimension')} out."
        )
    return code if syndrome is None else code.accepting(_syndrome(syndrome))


def _require_stated_distance(code: StabilizerCode) -> None:
    if code.stated_distance is None:
        return
    stated, place = code.stated_distance
    enumerator = quick_enumerator(code)
    if enumerator is None:
        log.warning(f"The distance {stated} that {code.name} states is not checked, since its enumerator is slow.")
    elif (found := distance(enumerator.weights, code.dimension)) != stated:
        raise InputError(
            f"{code.name} states the distance {stated} at {place}, and its generators give {found}. "
            "Correct one of them."
        )


def listed_sources(given: CodeSource | None) -> list[CodeSource]:
    """Return a list of protocols, for a function that takes either several or a single one."""
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]


def _as_paths(text: str) -> str | tuple[Path, ...]:
    """Return the file that a text names, or the two files of a CSS pair."""
    if files := named_files(text):
        return text if len(files) == 1 else tuple(files)
    close = difflib.get_close_matches(text[:40], NAMED, 1)
    raise InputError(
        f"Unknown protocol {text[:200]!r}: it is neither a name nor a file. "
        f"{f'Did you mean {close[0]}? ' if close else ''}"
        f"Give qr:N, qr:N:D, bh:K, qrm:D:M, one of {', '.join(NAMED)}, a name from `scan`, or the path of a code file. "
        "`msdsim list` shows them."
    )


def _syndrome(given: str | Sequence[int]) -> list[int]:
    text = given.strip() if isinstance(given, str) else ",".join(map(str, np.ravel(given))) + ","
    cells = re.findall(r"[^\s,]+", text) if re.search(r"[\s,]", text) else list(text)
    if not all(re.fullmatch("[0-9]{1,3}", cell) for cell in cells):
        raise InputError(f"Cannot read the syndrome {given!r}. Give one digit for each generator, as in 0100.")
    return list(map(int, cells))

"""Read a device's couplings from a named shape, or from pairs of qubits as text, in a file or in a list."""

import os
import re
from typing import Any

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.files import naming, one_line, plain_typography, read_text, require_no_error_cell

_QUBIT = r"(?<![\w.])([0-9]{1,9})(?:\.0+)?(?![\w.])"
_PAIR = re.compile(
    rf"[\[(]\s*+{_QUBIT}[\s,]++{_QUBIT}[\s,]*+[\])]"  # [0, 1]
    rf"|{_QUBIT} ?<?-+>? ?{_QUBIT}"  # 0-1
    rf"|^[ \t,;|]*{_QUBIT}[ \t,;|]+{_QUBIT}[ \t,;|]*$",  # A table's row.
    re.MULTILINE,
)
_WORD = re.compile(r"[^\W\d]{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4}")
_LONGEST_TEXT = 2**20
_FORMS = "Give line, ring, grid:3x4, pairs such as 0-1,1-2, or a file with two qubits on each line and nothing else."


def read_coupling(source: Any, width: int) -> Any:
    """Return the couplings as Qiskit's `CouplingMap`. `width` is the length of a line or a ring."""
    from qiskit.transpiler import CouplingMap

    if isinstance(source, CouplingMap):
        return source
    if not isinstance(source, str | os.PathLike):
        pairs = _pairs(str([np.ravel(pair).tolist() for pair in source] if np.iterable(source) else source))
    elif (name := str(source).strip().lower()) in ("line", "ring"):
        return getattr(CouplingMap, f"from_{name}")(width)
    elif grid := re.fullmatch(r"grid:([1-9][0-9]?)x([1-9][0-9]?)", name):
        return CouplingMap.from_grid(int(grid[1]), int(grid[2]))
    elif os.path.exists(source):
        text = read_text(source)
        with naming(source):
            pairs = _pairs(text)
    else:
        pairs = _pairs(plain_typography(str(source)))
    return CouplingMap(sorted({edge for a, b in pairs for edge in ((a, b), (b, a))}))


def _pairs(text: str) -> list[tuple[int, int]]:
    """Return the pairs in a text. Only punctuation may lie between them, so that no error rate is read as a qubit."""
    if len(text) > _LONGEST_TEXT:
        raise InputError(f"The text is too long for couplings. {_FORMS}")
    require_no_error_cell(text)
    lines = _without_titles(re.sub(r"(#|//|```).*|[\"']", "", text).split("\n"))
    body = "\n".join(lines)
    pairs = []

    def take(match: re.Match[str]) -> str:
        pairs.append(tuple(int(qubit) for qubit in match.groups() if qubit is not None))
        return "\n" * match[0].count("\n")

    for number, rest in enumerate(_PAIR.sub(take, body).split("\n"), 1):
        if re.search(r"[^\s,;|\[\](){}]", rest):
            shown = one_line(lines[number - 1][:40])
            raise InputError(f"Cannot read the couplings `{shown}` at line {number}. {_FORMS}")
    if not (edges := [(a, b) for a, b in pairs if a != b]):
        raise InputError(f"There are no couplings. {_FORMS}")
    if (highest := max(map(max, edges))) >= limits.CIRCUIT_QUBITS:
        raise LimitError(f"The couplings name qubit {highest}. Number the qubits below {limits.CIRCUIT_QUBITS}.")
    return edges


def _without_titles(lines: list[str]) -> list[str]:
    """Remove the prose above the first pair, a header, and a name before the first bracket.

    Lines keep their numbers.
    """
    for index, line in enumerate(lines):
        name, bracket, rest = line.partition("[")
        cells = re.split("[,;\t|]", _DATE.sub("", line))
        if bracket or any(re.search(r"\b\d", cell) and not _WORD.search(cell) for cell in cells):
            first = bracket + rest if bracket and _WORD.search(name) else line
            return [""] * index + [first, *lines[index + 1 :]]
    return []

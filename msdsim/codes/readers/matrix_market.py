"""Read Matrix Market files, including the MTXE variant of the QDistRnd package. A complex entry is x + iz.

General coordinate files are parsed here, so that an error can name its line. SciPy reads the dense and the symmetric
kinds.
"""

import io
import re

import numpy as np

from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array
from msdsim.codes.readers.matrices import Reading, code_from_matrix, require_size
from msdsim.codes.readers.prose import require_prose
from msdsim.codes.readers.rows import split_rows
from msdsim.codes.stabilizer import StabilizerCode

_BANNER = re.compile(r"%%MatrixMarket\s+matrix\s+coordinate\s+(complex|integer|real|pattern)\s+general", re.I)


def recognises(text: str) -> bool:
    return "%%matrixmarket" in text[:4096].lower()


def _declared(text: str, reading: Reading) -> Reading:
    if field := re.search(r"(?i)Field: {0,9}GF\((\d{1,6})(\^\d)?\)", text):
        if field[2] not in (None, "^1"):
            raise InputError(f"The field GF({field[1]}{field[2]}) is not prime. Give exponents over a prime field.")
        return reading.declaring(int(field[1]))
    return reading


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    parts = _parts(text)
    reading = _declared(text, reading).of_form("Matrix Market")
    if len(parts) == 2:
        reading = reading.with_layout("xz", "complex entries x + iz", ["zx"])
    elif reading.layout is None:
        raise InputError(
            f"An integer MTXE matrix is ambiguous. Give {option('layout', 'interleaved')}, xz or css, "
            "or give a CSS pair as X_FILE,Z_FILE."
        )
    return code_from_matrix(np.hstack(list(parts)), [f"row {row + 1}" for row in range(parts.shape[1])], reading)


def plain_matrix(text: str, reading: Reading) -> tuple[Array, Reading]:
    if len(parts := _parts(text)) == 2:
        raise InputError("A complex matrix holds both X and Z, and cannot be one half of a CSS pair. Give it alone.")
    return parts[0], _declared(text, reading)


def _by_scipy(text: str) -> Array:
    """Return the real part and any imaginary part, as integers. The size is checked before the matrix is allocated."""
    from scipy.io import mminfo, mmread

    content = text[text.lower().index("%%matrixmarket") :].encode() + b"\n"
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(content))
        require_size(rows, columns)
        if not 0 < entries <= rows * columns:
            raise ValueError("its size line is wrong")
        read = mmread(io.BytesIO(content))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(
            f"SciPy cannot read this as Matrix Market: {str(error)[:120].rstrip('.')}. Correct it."
        ) from None
    matrix = read.toarray() if hasattr(read, "toarray") else read
    parts = np.array([matrix.real, matrix.imag] if np.iscomplexobj(matrix) else [matrix])
    if not (abs(parts) < 1e6).all() or (parts != parts.round()).any():
        raise InputError("The matrix has an entry that is not a small whole number. Correct it.")
    return parts.astype(np.int64)


def _parts(text: str) -> Array:
    """Return the real part of the matrix, and its imaginary part if it has one."""
    for title in split_rows(text[: text.lower().index("%%matrixmarket")]):
        require_prose(title.text, title.place)
    if not (banner := _BANNER.search(text)):
        return _by_scipy(text)
    values = {"complex": 2, "pattern": 0}.get(banner[1].lower(), 1)
    banner_line = text.count("\n", 0, banner.start())
    lines = (
        (number, cells)
        for number, line in enumerate(text.split("\n"), 1)
        if number > banner_line and (cells := re.split("[%#]", line)[0].split())
    )
    number, size = next(lines, (1, []))
    rows, columns, count = _integers(number, size, 3)
    require_size(rows, columns * max(1, values))
    if min(rows, columns) < 1:
        raise InputError(f"The matrix at line {number} has no generators. Correct its size.")
    parts = np.zeros((max(1, values), rows, columns), np.int64)
    seen = set()
    for number, cells in lines:
        row, column, *entry = _integers(number, cells, 2 + values)
        if not (1 <= row <= rows and 1 <= column <= columns) or (row, column) in seen:
            raise InputError(
                f"The entry at line {number} is repeated, or lies outside the {rows} by {columns} matrix. Correct it."
            )
        seen.add((row, column))
        parts[:, row - 1, column - 1] = entry or 1
    if len(seen) != count:
        raise InputError(f"The size line declares {count} entries, and there are {len(seen)}. Is the file whole?")
    return parts


def _integers(number: int, cells: list[str], count: int) -> list[int]:
    if len(cells) != count or not all(re.fullmatch(r"[-+]?[0-9]{1,9}(\.0*(e\+0+)?)?", cell) for cell in cells):
        raise InputError(f"Expected {count} whole numbers at line {number}. Correct it.")
    return [int(cell.split(".")[0]) for cell in cells]

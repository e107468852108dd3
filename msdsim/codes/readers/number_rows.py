"""Read rows of numbers or of field elements, as people type them and as spreadsheets save them."""

import functools
import re
from typing import NamedTuple

import numpy as np

from msdsim.base.errors import InputError, option
from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.codes.readers import matrices
from msdsim.codes.readers.matrices import Reading
from msdsim.codes.readers.rows import Row
from msdsim.codes.stabilizer import StabilizerCode

_NUMBER = re.compile(r"[-+]?\d{1,6}(?:[.,]0*)?(?:[eE]\+?0+)?")
_TERM = r"(?:\d{0,2}\*?(?:[wWωaαi]|Z\(\d(?:\^2)?\))(?:\^?\d{1,2})?|\d{1,2})"
_ELEMENT = re.compile(rf"-?{_TERM}(?:[-+]{_TERM})?")
_PARTS = re.compile(r"([-+]?)(?=[^-+])(\d*)\*?([wWωaαi]|Z\([^)]*\))?\^?(\d*)")
_SPELLINGS = {
    "ω̄": "w^2",
    "w̄": "w^2",
    " + ": "+",
    "TRUE": "1",
    "FALSE": "0",
    "True": "1",
    "False": "0",
}


class Cells(NamedTuple):
    """This holds the entries of a row, and how many of them stand before each vertical bar."""

    row: Row
    entries: list[str]
    bars: tuple[int, ...]


def parse_cells(row: Row) -> Cells | None:
    """Return a row's entries and the positions of its bars, or None if it is not a row of numbers."""
    text = row.text.strip("| ")
    for spelling, plain in _SPELLINGS.items():
        text = text.replace(spelling, plain)
    if re.search(r"[,;\t] {0,9}[,;\t]", text):
        return None  # An empty cell may be a zero or a mistake.
    separator = r"[\s;]+" if re.search(r"[;\t]", text) and ", " not in text else r"[\s,]+"
    groups = [[cell for cell in re.split(separator, part) if cell] for part in text.split("|")]
    if all(len(group) == 1 for group in groups):
        packed = all(re.fullmatch(r"[0-9wWω]+", group[0]) for group in groups)
        groups = [list(group[0]) for group in groups] if packed and len(groups) < 4 else groups
    entries = [cell for group in groups for cell in group]
    matrices.require_size(0, len(entries) - 2)
    if not entries or not all(_NUMBER.fullmatch(cell) or _ELEMENT.fullmatch(cell) for cell in set(entries)):
        return None
    bars = tuple(np.cumsum([len(group) for group in groups[:-1]]).tolist())
    return Cells(row, entries, bars if len(bars) < 3 else ())


def code_from_cells(rows: list[Cells], reading: Reading) -> StabilizerCode:
    """Build a code from rows that are field elements, a CSS pair under headings, or one plain matrix."""
    rows = _without_size_line(rows, reading.dimension)
    places = [cells.row.place for cells in rows]
    if any(cells.row.role.startswith("logical") for cells in rows):
        raise InputError("Logical operators are read only beside Pauli strings. Write all rows with letters.")
    if not all(_NUMBER.fullmatch(cell) for cell in {cell for cells in rows for cell in cells.entries}):
        return _code_over_field(rows, places, reading)
    roles = [cells.row.role for cells in rows]
    if any(roles):
        if not all(roles):
            raise InputError(f"The row at {places[roles.index('')]} is under neither `Hx` nor `Hz`. Move it.")
        reading = reading.with_layout("css", "X checks and Z checks under headings", ["xz"])
        rows = sorted(rows, key=lambda cells: cells.row.role)
        matrix = whole_numbers(rows)
        split = roles.count("x")
        return matrices.code_from_checks(matrix[:split], matrix[split:], [c.row.place for c in rows], reading)
    if _numbers_the_columns(rows[0].entries, reading.dimension):
        rows = rows[1:]
        places = places[1:]
    matrix = whole_numbers(rows)
    if reading.layout == "triorthogonal":  # The bars of such a matrix have no meaning.
        return matrices.code_from_matrix(matrix, places, reading)
    matrix, phases = _by_bars(matrix, rows, reading)
    if rows[0].bars:
        reading = reading.with_layout("xz", "two halves that a bar separates", ["zx"])
    return matrices.code_from_matrix(matrix, places, reading, phases)


def _numbers_the_columns(entries: list[str], dimension: int) -> bool:
    """Return whether the entries are consecutive numbers, and too large to be a row of the matrix."""
    return counts_up(entries) and len(entries) > dimension**2


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(first + offset) for offset in range(len(cells))] for first in (0, 1))


def whole_numbers(rows: list[Cells]) -> Array:
    matrices.require_equal_lengths([len(c.entries) for c in rows], [c.row.place for c in rows], "entries")
    values: dict[str, int] = {}
    for cells in rows:
        for cell in set(cells.entries) - values.keys():
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"The entry `{cell}` at {cells.row.place} is not a whole number. Correct it.")
            values[cell] = int(re.split("[.,eE]", cell)[0])
    return np.array([[values[cell] for cell in cells.entries] for cells in rows], np.int64)


def _without_size_line(rows: list[Cells], dimension: int) -> list[Cells]:
    """Drop a first row that gives the parameters (n, k, distance) or the shape, unless it could be a truncated row."""
    if len(rows) < 2 or not 1 < len(rows[0].entries) < 4 or len(rows[0].entries) == len(rows[1].entries):
        return rows
    width = len(rows[1].entries)
    first, second = rows[0].entries[:2]
    stated = first in (str(width), str(width // 2)) or (first, second) == (str(len(rows) - 1), str(width))
    return rows[1:] if stated and max(int(first), int(second) if second.isdigit() else 0) >= dimension else rows


def _by_bars(matrix: Array, rows: list[Cells], reading: Reading) -> tuple[Array, Array | int]:
    """Return the generators and their phases, which stand after a second bar. A column of row numbers is dropped."""
    width = matrix.shape[1]
    for cells in rows:
        if cells.bars not in ((), (width / 2,), ((width - 1) / 2, width - 1)):
            raise InputError(f"The bar at {cells.row.place} does not part X from Z in equal halves. Move it.")
    if len(rows[0].bars) == 2:
        return matrix[:, :-1], matrix[:, -1]
    first = matrix[:, 0]
    largest = reading.dimension ** (2 if reading.layout in ("linear", "additive") else 1) - 1
    counts_rows = first[0] in (0, 1) and first[-1] > largest and (np.diff(first) == 1).all()
    return (matrix[:, 1:] if counts_rows else matrix), 0


def _code_over_field(rows: list[Cells], places: list[str], reading: Reading) -> StabilizerCode:
    matrices.require_equal_lengths([len(cells.entries) for cells in rows], places, "entries")
    distinct = {cell for cells in rows for cell in cells.entries}
    if any(re.search(r"Z\([39]", cell) for cell in distinct):
        reading = reading.declaring(3)
    # With α² = −1 nobody writes powers of α, so a letter with powers is the primitive element.
    has_powers = any(re.search(r"[aα]\^?\d", cell) for cell in distinct)
    element = functools.cache(functools.partial(_element, d=reading.dimension, has_powers=has_powers))
    matrix = []
    for cells in rows:
        matrix.append([element(cell) for cell in cells.entries])
        if reading.given_dimension is None and any("-" in cell for cell in cells.entries):
            raise matrices.not_for_qubits("minus sign", cells.row.place)
        if None in matrix[-1]:
            raise InputError(
                f"The entry `{cells.entries[matrix[-1].index(None)]}` at {cells.row.place} is not how "
                f"GF({reading.dimension**2}) is written. Give {option('dimension', 3)} for GF(9), and write x*a+z "
                "beyond."
            )
    reading = reading.with_layout("linear", f"elements of GF({reading.dimension**2})", ["additive"])
    return matrices.code_from_matrix(np.array(matrix), places, reading)


def _element(cell: str, d: int, has_powers: bool) -> int | None:
    """Return a sum such as `2w^3+1` as the integer z + d·x, or None if it is not an element of this field."""
    field = quadratic_field(d)
    total = 0
    for sign, factor, letter, power in _PARTS.findall(re.split("[.,eE]", cell)[0]):
        primitive = letter[:1] in ("w", "W", "ω", "Z") or (has_powers and letter != "i")
        if int(factor or 1) >= d or int(power or 1) >= d * d - 1 or (letter and primitive and d > 3):
            return None
        base = matrices.PRIMITIVE.get(d) if primitive else field.alpha
        if letter in ("Z(2)", "Z(3)"):  # This is GAP's generator of the prime field.
            base = d - 1
        term = int(factor or 1)
        exponent = int(power or 1) if letter else 0
        if letter == "W" and d == 2:  # In GF(4) the capital stands for the square of w.
            exponent *= 2
        for _ in range(exponent):
            term = field.multiply(term, base)
        total = field.add(total, field.negate(term) if sign == "-" else term)
    return total

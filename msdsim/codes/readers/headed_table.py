"""Read a table whose header, such as `X1,X2,Z1,Z2,sign`, says what each column is. Other columns are ignored."""

import re

import numpy as np

from msdsim.base.errors import InputError
from msdsim.codes.readers.matrices import NO_GENERATORS, Reading, code_from_matrix, require_size
from msdsim.codes.readers.number_rows import Cells, counts_up, whole_numbers
from msdsim.codes.readers.prose import require_prose
from msdsim.codes.readers.rows import Row
from msdsim.codes.stabilizer import StabilizerCode

_COLUMN = re.compile(r"([XZ])[_ ]?([0-9]{1,4})|SIGN|PHASE", re.I)
_SIGN = ("S", 0)
_MOST_TITLE_ROWS = 20


def _split(row: Row, header: Row) -> list[str]:
    separator = next((mark for mark in ";\t," if mark in header.text), r"[\s|]+")
    return [cell.strip() for cell in re.split(separator, row.text)]


def _columns(header: Row) -> list[tuple[str, int] | None]:
    return [_column(heading) for heading in _split(header, header)]


def _column(heading: str) -> tuple[str, int] | None:
    """Return the letter and the qudit of a column, or None for a column of notes."""
    if not (match := _COLUMN.fullmatch(heading)):
        return None
    return (match[1].upper(), int(match[2])) if match[1] else _SIGN


def find_header(rows: list[Row]) -> int | None:
    """Return the index of a row that names some qudit as both X and Z and has plain numbers below it, or None.

    The numbers are required because `X2 Z2` alone may be an operator on two qutrits.
    """
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        columns = set(_columns(row))
        below = [cell for other in rows[index + 1 :][:2] for cell in _split(other, row)]
        has_numbers_below = any(re.fullmatch(r"[-+.,\d]+", cell) for cell in below)
        has_a_pair = any(("Z", column[1]) in columns for column in columns if column and column[0] == "X")
        if has_numbers_below and has_a_pair:
            return index
    return None


def code_from_table(titles: list[Row], rows: list[Row], reading: Reading) -> StabilizerCode:
    """Read the table whose header is the first of `rows`. The `titles` stand above it."""
    header, *below = rows
    columns = _columns(header)
    body = [row for row in below if len(_split(row, header)) > 1 and row.role != "destabilizer"]
    for row in titles + [row for row in below if len(_split(row, header)) == 1]:
        require_prose(row.text, row.place, sum(column is not None for column in columns), reading.dimension)
    require_size(len(body), len(columns) - 4)
    named = sorted((column, index) for index, column in enumerate(columns) if column and column != _SIGN)
    numbers = [number for (_, number), _ in named]
    if numbers != sorted(set(numbers)) * 2:
        raise InputError(
            f"The header at {header.place} does not name each position once as X and once as Z. Correct it."
        )
    if not body:
        raise InputError(NO_GENERATORS)
    wanted = [index for _, index in named] + ([columns.index(_SIGN)] if _SIGN in columns else [])
    table = [_split(row, header) for row in body]
    # A data frame's index has an empty heading, which is lost with the row's leading comma.
    if all(len(cells) == len(columns) + 1 for cells in table) and counts_up([cells[0] for cells in table]):
        table = [cells[1:] for cells in table]
    for row, cells in zip(body, table, strict=True):
        if len(cells) <= max(wanted) or (len(cells) > len(columns) and columns[-1]):
            raise InputError(
                f"The row at {row.place} has {len(cells)} entries under a header of {len(columns)}. Fill every cell."
            )
    signs = {"+": "0", "-": "1"} if any("+" in cells for cells in table) else {"-": "-1"}
    matrix = whole_numbers(
        [
            Cells(row, [signs.get(cells[i], cells[i]) if columns[i] == _SIGN else cells[i] for i in wanted], ())
            for row, cells in zip(body, table, strict=True)
        ]
    )
    reading = reading.of_form("a table with a header").with_layout("xz", "a header that names each column")
    phases = matrix[:, -1] if _SIGN in columns else np.zeros(len(matrix), np.int64)
    return code_from_matrix(matrix[:, : len(named)], [row.place for row in body], reading, phases)

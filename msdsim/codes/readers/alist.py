"""Read MacKay's alist format, in which a sparse binary matrix is listed by columns and then again by rows."""

import numpy as np

from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.readers.matrices import Reading, code_from_matrix, require_size
from msdsim.codes.stabilizer import StabilizerCode

_HEAD_LINES = 4  # These lines give the size, the largest weights, the weights of the columns, and those of the rows.


def _lines(text: str) -> list[tuple[int, list[str]]]:
    numbered = enumerate(text.split("\n"), 1)
    return [(number, cells) for number, line in numbered if (cells := line.partition("#")[0].split())]


def recognises(text: str) -> bool:
    head = [cells for _, cells in _lines(text[: 2**16])[:_HEAD_LINES]]
    if len(head) < _HEAD_LINES:
        return False
    size, largest_weights, column_weights, row_weights = head
    has_its_size = size == [str(len(column_weights)), str(len(row_weights))]
    # A file that starts with `2 2` may be a plain matrix.
    return has_its_size and len(largest_weights) == 2 and size != ["2", "2"]


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    matrix, reading = plain_matrix(text, reading)
    return code_from_matrix(matrix, [f"row {row + 1}" for row in range(len(matrix))], reading.of_form("alist"))


def plain_matrix(text: str, reading: Reading) -> tuple[Array, Reading]:
    """Read the matrix. Its two listings must agree, which catches a file that was cut short."""
    lines = _lines(text)
    for number, cells in lines:
        if not all(cell.isascii() and cell.isdigit() and len(cell) < 7 for cell in cells):
            raise InputError(f"Expected whole numbers at line {number} of the alist. Correct it.")
    (columns, rows), _, column_weights, row_weights, *lists = ([*map(int, cells)] for _, cells in lines)
    require_size(rows, columns)
    if len(lists) != columns + rows:
        raise InputError(f"The alist declares {columns + rows} lists, and has {len(lists)}. Is the file whole?")
    by_columns = np.zeros((columns, rows), np.int64)
    by_rows = np.zeros((rows, columns), np.int64)
    entries = zip([*by_columns, *by_rows], lists, column_weights + row_weights, lines[_HEAD_LINES:], strict=True)
    for vector, listed, weight, (number, _) in entries:
        places = {place - 1 for place in listed if place}  # Short lists are padded with zeros.
        if len(places) != weight or max(places, default=0) >= len(vector):
            raise InputError(f"The list at line {number} does not have its stated {weight} entries. Correct it.")
        vector[list(places)] = 1
    if (by_rows != by_columns.T).any():
        raise InputError("The alist's columns and its rows give different matrices. Correct one of them.")
    return by_rows, reading

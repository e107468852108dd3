"""Reads a code from plain text or CSV: decides what the rows are, and which are only titles."""

import re
from collections.abc import Callable
from typing import TypeVar

from msdsim.base.errors import InputError
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.codes.readers import headed_table, number_rows, pauli_words
from msdsim.codes.readers.matrices import NO_GENERATORS, Reading
from msdsim.codes.readers.rows import Row, split_rows
from msdsim.codes.stabilizer import StabilizerCode

Parsed = TypeVar("Parsed")


def recognises(_: str) -> bool:
    return True


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    if re.search(r"(?m)^ {0,9}(OPENQASM|qreg )", text):
        raise InputError("This is a circuit, not a code. Give it with --circuit.")
    rows = split_rows(text)
    if re.search(r"\bPauli(List)?\(", text):  # Qiskit's labels run from the last qubit to the first.
        rows = [row._replace(text=re.sub("[IXYZ]+", lambda word: word[0][::-1], row.text)) for row in rows]
    return code_from_rows(rows, reading)


def code_from_rows(rows: list[Row], reading: Reading) -> StabilizerCode:
    for row in rows:
        if row.role in ("dimension", "field"):
            if not (number := re.search(r"\d{1,6}", row.text)):
                raise InputError(f"The {row.role} at {row.place} is not a number. Write `dimension: 3`.")
            reading = (
                reading.declaring(int(number[0])) if row.role == "dimension" else reading.over_field(int(number[0]))
            )
    rows = [row for row in rows if row.role not in ("dimension", "field")]
    if not rows:
        raise InputError(NO_GENERATORS)

    if (header := headed_table.find_header(rows)) is not None:
        return headed_table.code_from_table(rows[header:], reading)
    cells = {row: number_rows.parse_cells(row) for row in rows}
    numeric = [row for row, parsed in cells.items() if parsed and re.search(r"[\dwWω]", row.text)]
    if len(numeric) > 1 or numeric == rows[-1:]:
        return number_rows.code_from_cells(_past_titles(rows, cells.get), reading)
    if numeric and re.fullmatch(r"\d+\W+\d+\W+\d+", numeric[0].text):  # The parameters, as in [[5,1,3]].
        rows.remove(numeric[0])
    parsed = _past_titles(rows, lambda row: pauli_words.parse_words(row, reading.dimension))
    return pauli_words.code_from_words([word for words in parsed for word in words], reading)


def plain_matrix(text: str) -> Array:
    return number_rows.whole_numbers(_past_titles(split_rows(text), number_rows.parse_cells))


def _past_titles(rows: list[Row], parse: Callable[[Row], Parsed | None]) -> list[Parsed]:
    """Prose may stand above and below the data. A row that resembles data is never passed over."""
    parsed = [parse(row) for row in rows]
    read = [index for index, result in enumerate(parsed) if result]
    for index, row in enumerate(rows):
        if not parsed[index] and (_resembles_data(row.text) or (read and read[0] < index < read[-1])):
            raise InputError(
                f"Cannot read `{one_line(row.text[:60])}` at {row.place}. Write a Pauli string such as -XZZXI, "
                "or a row of whole numbers with no empty cell. Start a comment with #. Qudits need --dimension."
            )
    if not read:
        raise InputError(NO_GENERATORS)
    return [result for result in parsed if result]


def _resembles_data(text: str) -> bool:
    if re.search(r"\d{4}-\d\d|\d\d[./]\d\d[./]\d{4}", text) or re.fullmatch(r"([a-v]+[ _]?\d+[\s,;]*)+", text, re.I):
        return False  # A date, or a header such as q0,q1,q2.
    symbols = re.findall(r"[^\W_]", text.upper())
    return sum(symbol in "IXYZW0123456789" for symbol in symbols) >= 0.6 * len(symbols)

"""Read a code from plain text or CSV, by deciding what kind of rows it has and which lines are only titles."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array
from msdsim.codes.readers import headed_table, number_rows, pauli_words
from msdsim.codes.readers.matrices import NO_GENERATORS, Reading, StatedParameters, require_size
from msdsim.codes.readers.powers import with_plain_powers
from msdsim.codes.readers.prose import could_hold_a_generator, refuse, require_prose
from msdsim.codes.readers.rows import Row, split_rows
from msdsim.codes.readers.statements import take_statements
from msdsim.codes.readers.wrappers import unwrapped, with_every_entry, without_prime_field
from msdsim.codes.stabilizer import StabilizerCode

Parsed = TypeVar("Parsed")
_BARE_ROW = re.compile(r"(?m)^[+-]?[IXYZ01][IXYZ_01 ,|]{3,}+$")


def recognises(_: str) -> bool:
    return True


def code_from_text(text: str, reading: Reading) -> StabilizerCode:
    if re.search(r"(?m)^ {0,9}(OPENQASM|qreg )", text):
        raise InputError(f"This is a circuit, not a code. Give it with {option('circuit')}.")
    rows, reading = _extract_rows(text, reading)
    if re.search(r"\bPauli(List)?\(", text):  # Qiskit's labels run from the last qubit to the first.
        rows = [row._replace(text=re.sub("[IXYZ]+", lambda word: word[0][::-1], row.text)) for row in rows]
    return code_from_rows(rows, reading)


def _extract_rows(text: str, reading: Reading) -> tuple[list[Row], Reading]:
    # This refuses a file that is far past the limit before it is parsed.
    for count, _ in enumerate(_BARE_ROW.finditer(text), 1):
        require_size(count)
    text, reading = take_statements(with_plain_powers(text), reading)
    text, prime = without_prime_field(text)
    reading = reading.declaring(prime) if prime else reading
    text = unwrapped(text, reading.dimension)
    rows = split_rows(with_every_entry(text, reading.dimension) if reading.layout == "triorthogonal" else text)
    width = max((len(re.findall(r"\d+", row.text)) for row in rows if not row.text.strip("0123456789, ")), default=0)
    if prime and reading.layout is None and width % 2:
        reading = replace(reading, layout="linear")  # An X|Z matrix cannot have an odd width.
    return rows, reading


def _declared(rows: list[Row], reading: Reading) -> tuple[list[Row], Reading]:
    """Read the dimension and the field, and return the other rows."""
    for row in rows:
        if row.role in ("dimension", "field"):
            if not (number := re.search(r"\d{1,6}", row.text)):
                raise InputError(f"The {row.role} at {row.place} is not a number. Write `dimension: 3`.")
            if could_hold_a_generator(row.text[number.end() :], 3) or re.match(
                r"[-\s,;|]+\d", row.text[number.end() :]
            ):
                refuse(row.text, row.place)
            reading = (
                reading.declaring(int(number[0])) if row.role == "dimension" else reading.over_field(int(number[0]))
            )
    return [row for row in rows if row.role not in ("dimension", "field")], reading


def code_from_rows(rows: list[Row], reading: Reading) -> StabilizerCode:
    rows, reading = _declared(rows, reading)
    if not rows:
        raise InputError(NO_GENERATORS)

    if (header := headed_table.find_header(rows)) is not None:
        return headed_table.code_from_table(rows[:header], rows[header:], reading)
    cells = {row: number_rows.parse_cells(row) for row in rows}
    numeric = [row for row, parsed in cells.items() if parsed and re.search(r"[\dwWω]", row.text)]
    if len(numeric) > 1 or numeric == rows[-1:]:
        return number_rows.code_from_cells(
            _parse_between_titles(rows, cells.get, _entry_count, reading.dimension), reading
        )
    # These are n, k and the distance.
    if numeric and (figures := re.fullmatch(r"(\d{1,4})\W+(\d{1,4})\W+(\d{1,4})", numeric[0].text)):
        n, k, distance = map(int, figures.groups())
        reading = replace(reading, stated=(*reading.stated, StatedParameters(numeric[0].place, n, k, distance)))
        rows.remove(numeric[0])
    parsed = _parse_between_titles(
        rows, lambda row: pauli_words.parse_words(row, reading.dimension), lambda words: words[0].length or 0
    )
    _require_no_full_stops([row for row in rows if pauli_words.parse_words(row, reading.dimension)])
    if reading.layout == "triorthogonal":
        raise InputError(
            f"The file holds Pauli strings, and {option('layout', 'triorthogonal')} says otherwise. Leave the option "
            "out."
        )
    return pauli_words.code_from_words([word for words in parsed for word in words], reading)


def _require_no_full_stops(rows: list[Row]) -> None:
    """Refuse rows that all end in a dot. A dot may stand for the identity, so a full stop would add a qubit."""
    if all(re.fullmatch(r"[^.]*[IXYZ_]\.", row.text) for row in rows):
        raise InputError(f"The dot at {rows[-1].place} may be an identity or a full stop. Write I, or remove it.")


def plain_matrix(text: str, reading: Reading) -> tuple[Array, Reading]:
    rows, own = _declared(*_extract_rows(text, reading))
    matrix = number_rows.whole_numbers(
        _parse_between_titles(rows, number_rows.parse_cells, _entry_count, own.dimension)
    )
    return matrix, replace(own, layout=reading.layout)


def _entry_count(cells: number_rows.Cells) -> int:
    return len(cells.entries)


def _parse_between_titles(
    rows: list[Row], parse: Callable[[Row], Parsed | None], width_of: Callable[[Parsed], int], modulus: int = 0
) -> list[Parsed]:
    """Parse the rows. Prose may stand above and below the data, and any other row is read or refused.

    Destabilizers are parsed too, so that their heading cannot hide other rows, but they are no part of the code.
    """
    parsed = [parse(row) for row in rows]
    read = [index for index, result in enumerate(parsed) if result]
    width = min((width_of(result) for result in parsed if result), default=0)
    for index, row in enumerate(rows):
        if not parsed[index]:
            if not row.may_be_prose or (read and read[0] < index < read[-1]):
                refuse(row.text, row.place)
            require_prose(row.text, row.place, width, modulus)
    if not (kept := [one for row, one in zip(rows, parsed, strict=True) if one and row.role != "destabilizer"]):
        raise InputError(NO_GENERATORS)
    return kept

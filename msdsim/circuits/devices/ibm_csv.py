"""Read the calibration table that IBM's platform offers for download, which has a row for each qubit.

A two-qubit gate's cell lists its neighbours, as in `1:0.003;5:0.004`, or in older files `0_1:0.003;0_5:0.004`.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msdsim.base.errors import InputError, log
from msdsim.base.files import one_line, require_no_error_cell
from msdsim.circuits.devices.calibration import (
    MEASURE,
    Device,
    Instruction,
    Place,
    Qubit,
    require_size,
    warn_of_unequal_directions,
    warn_of_unused_readouts,
)
from msdsim.circuits.devices.ibm_properties import SECONDS, choose_misreads

# Each column's pattern matches its heading in lower case, without its unit, spaces and punctuation.
_COLUMNS = {
    "qubit": "qubits?",
    "t1": "t1",
    "t2": "t2",
    "readout": "readout(assignment)?error",
    "of_one": "probmeas0prep1",
    "of_zero": "probmeas1prep0",
    "readout_length": "readoutlength",
    "short_length": "singlequbitgate(length|time)",
    "long_length": "(2q|twoqubit|cz|cx|ecr)?gate(length|time)",
    "id": "iderror",
    "rz": "(zaxisrotation)?rzerror",
    "sx": ".{0,9}sxerror",
    "x": "(singlequbit)?(pauli)?xerror",
    "cz": "czerror",
    "ecr": "ecrerror",
    "cx": "(cnot|cx)error",
    "operational": "operational",
}
_TWO_QUBIT = ("cz", "ecr", "cx")
_TIMES = ("t1", "t2", "readout_length", "short_length", "long_length")
_REQUIRED = {
    "T1 (us)": ("t1",),
    "T2 (us)": ("t2",),
    "Readout assignment error": ("readout", "of_zero"),
    "√x (sx) error": ("sx",),
    "CZ error": _TWO_QUBIT,
}
_UNIT = re.compile(rf"[(\[]\s*({'|'.join(SECONDS)})\s*[)\]]")
_BLANK = ("", "-", "--", "—", "n/a", "na", "nan", "none", "null", "undefined")
_STATES = dict.fromkeys(["yes", "true", "y", "1", ""], True) | dict.fromkeys(["no", "false", "n", "0"], False)
_PAIR = re.compile(r"(?:[a-z]{0,3}(\d{1,9})_)?(\d{1,9})\s*:\s*([^:]*)")
# A spreadsheet takes a cell with one neighbour, such as 1:0.003 or 1:68, for a time of day, and loses its value.
_AS_A_TIME = re.compile(r"\d+:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)?|\d\d:\d\d[.,]\d|\d[.,]\d+")


@dataclass(frozen=True)
class _Row:
    """A row holds one qubit's cells by column, with the headings and the decimal mark that they are read by."""

    line: int
    cells: dict[str, str]
    headings: dict[str, str]
    has_decimal_commas: bool

    def refuse(self, column: str, wanted: str) -> InputError:
        heading, cell = one_line(self.headings[column].strip()), one_line(self.cells[column][:40])
        return InputError(f"The cell `{cell}` under `{heading}` at line {self.line} cannot be read. Write {wanted}.")

    def read_number(self, column: str, text: str | None = None) -> float | None:
        """Return a cell's value, or that of a part of it. A time is in seconds, and a blank cell gives None."""
        # A spreadsheet keeps a list of neighbours as text, with whichever decimal mark it came with.
        has_commas = self.has_decimal_commas if text is None else "," in text
        text = self.cells.get(column, "") if text is None else text.strip()
        if text in _BLANK:
            return None
        point, thousands = (",", ".") if has_commas else (".", ",")
        if re.fullmatch(rf"[1-9]\d{{0,2}}([ '{thousands}]\d{{3}})+([{point}]\d*)?", text):
            text = re.sub(f"[ '{thousands}]", "", text)
        if not (found := re.fullmatch(rf"([-+]?(?:\d+[{point}]?\d*|[{point}]\d+)(?:e[-+]?\d{{1,3}})?) ?(%?)", text)):
            raise self.refuse(column, f"a number such as 0{point}01, or leave it blank")
        is_percentage = found[2] or "%" in self.headings[column]
        value = float(found[1].replace(",", ".")) / (100 if is_percentage else 1)
        if column not in _TIMES:
            return value
        if not (unit := _UNIT.search(self.headings[column].lower())):
            raise InputError(f"The heading `{one_line(self.headings[column])}` has no unit. Add one, such as (us).")
        return value * SECONDS[unit[1]]

    def is_lost(self, column: str) -> bool:
        """Tell whether a spreadsheet may have taken the cell for a time of day. No such time has 60 minutes or more."""
        cell = self.cells.get(column, "")
        is_plain_length = column == "long_length" and re.fullmatch(r"\d+:[6-9]\d([.,]\d)?", cell)
        return bool(_AS_A_TIME.fullmatch(cell)) and not is_plain_length

    def read_by_pair(self, column: str, qubit: int) -> dict[tuple[int, ...], float | None]:
        """Return the value for each coupling that a cell lists."""
        cell = self.cells.get(column, "")
        if cell in _BLANK or self.is_lost(column):
            return {}
        values: dict[tuple[int, ...], float | None] = {}
        for part in filter(str.strip, re.split(r"[;\n]|,\s*(?=[a-z]*[\d_]+\s*:)", cell)):
            if not (found := _PAIR.fullmatch(part.strip())):
                raise self.refuse(column, "each neighbour with its value, as in 1:0.003;5:0.004")
            if (pair := (int(found[1] or qubit), int(found[2]))) in values:
                raise self.refuse(column, "each neighbour once")
            values[pair] = self.read_number(column, found[3])
        return values


def read(text: str, name: str) -> Device:
    """Return the calibration in the table's text, with None for each value that is missing."""
    require_no_error_cell(text)
    rows = _read_rows(unicodedata.normalize("NFKC", text))
    if lost := [row.line for row in rows if any(map(row.is_lost, (*_TWO_QUBIT, "long_length")))]:
        log.warning(
            f"On {len(lost)} line(s), the first of them line {lost[0]}, a two-qubit gate's cell looks like a time of "
            "day, as a spreadsheet leaves it. It counts as blank, so a coupling that no other row gives is not used. "
            "Use the file as it was downloaded."
        )
    qubits: dict[int, Qubit] = {}
    readouts: dict[int, list[float | None]] = {}
    instructions: dict[Place, Instruction] = {}
    errors: dict[Place, float | None] = {}
    lengths: dict[tuple[int, ...], float | None] = {}
    for row in rows:
        found = re.fullmatch(r"q? ?(\d{1,9})([.,]0+)?", row.cells["qubit"])
        if not found or (index := int(found[1])) in qubits:
            raise row.refuse("qubit", "each qubit's number once")
        require_size(index + 1)
        if (is_operational := _STATES.get(row.cells.get("operational", ""))) is None:
            raise row.refuse("operational", "Yes or No")
        readouts[index] = [row.read_number(column) for column in ("of_zero", "of_one", "readout")]
        misreads = choose_misreads(*readouts[index])
        qubits[index] = Qubit(row.read_number("t1"), row.read_number("t2"), misreads, is_operational)
        instructions[MEASURE, (index,)] = Instruction(duration=row.read_number("readout_length"))
        instructions["rz", (index,)] = Instruction(row.read_number("rz"))
        for gate in row.cells.keys() & {"id", "sx", "x"}:
            instructions[gate, (index,)] = Instruction(row.read_number(gate), row.read_number("short_length"))
        errors |= {(gate, pair): one for gate in _TWO_QUBIT for pair, one in row.read_by_pair(gate, index).items()}
        lengths |= row.read_by_pair("long_length", index)
    warn_of_unused_readouts(readouts)
    for pair in lengths:  # A coupling whose error is lost still has its length, and is then reported as lacking one.
        if not any((gate, one) in errors for gate in _TWO_QUBIT for one in (pair, pair[::-1])):
            errors[next(gate for gate in _TWO_QUBIT if gate in rows[0].cells), pair] = None
    for gate, pair in errors:
        # CZ is symmetric, so the entry in either qubit's row serves both directions.
        directions = [pair, pair[::-1]] if gate == "cz" else [pair]
        for own in directions:
            error = _take_first(errors.get((gate, one)) for one in (own, *directions))
            instructions[gate, own] = Instruction(error, _take_first(map(lengths.get, (own, *directions))))
    warn_of_unequal_directions(instructions)
    return Device(name, 1 + max(qubits), dict(sorted(qubits.items())), dict(sorted(instructions.items())))


def _take_first(values: Iterable[float | None]) -> float | None:
    return next((value for value in values if value is not None), None)


def _read_rows(text: str) -> list[_Row]:
    """Find the header under any titles, with whichever separator the file has, and return the rows below it."""
    for separator in ",;\t|":
        records = _split(text, separator)
        for _, header in records:
            if "qubit" in (places := _find_columns(header)) and len(places) > 1:
                return _label_cells(list(records), header, places)
    raise InputError(
        "No line is the header of a calibration table, with the columns `Qubit`, `T1 (us)` and so on. Give IBM's "
        "calibration CSV, or its properties JSON."
    )


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if re.search(r"[^\s:|-]", "".join(cells)) and not cells[0].startswith(("#", "```")):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read: {error}. Check its quotes.") from error


def _find_columns(header: list[str]) -> dict[str, list[int]]:
    names = [re.sub(r"[^a-z0-9]", "", _UNIT.sub("", heading.lower())) for heading in header]
    places = {key: [at for at, name in enumerate(names) if re.fullmatch(_COLUMNS[key], name)] for key in _COLUMNS}
    return {key: found for key, found in places.items() if found}


def _label_cells(records: list[tuple[int, list[str]]], header: list[str], places: dict[str, list[int]]) -> list[_Row]:
    if repeated := [found for found in places.values() if len(found) > 1]:
        raise InputError(f"The column `{one_line(header[repeated[0][1]])}` stands twice. Remove one of the two.")
    columns = {key: found[0] for key, found in places.items()}
    labelled = []
    for line, cells in records:
        if len(cells) <= max(columns.values()) or any(map(str.strip, cells[len(header) :])):
            raise InputError(
                f"Line {line} has {len(cells)} cells, and the header has {len(header)}. Put quotes around a cell "
                "that holds the separator, and remove any line that is no qubit's."
            )
        labelled.append((line, {key: cells[at].strip().lstrip("'").lower() for key, at in columns.items()}))
    for heading, keys in _REQUIRED.items():
        if all(cells.get(key, "") in _BLANK for _, cells in labelled for key in keys):
            raise InputError(f"The table has no values under `{heading}`. Add that column.")
    # A probability has no thousands, so it shows which decimal mark the file has.
    has_commas = any("," in cells.get(key, "") for _, cells in labelled for key in ("sx", "readout", "of_zero"))
    headings = {key: header[at] for key, at in columns.items()}
    return [_Row(line, cells, headings, has_commas) for line, cells in labelled]

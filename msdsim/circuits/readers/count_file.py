"""Read a device's counts from an object, or from a file of JSON, of a printed dictionary, of CSV or of shots.

The reader refuses what is ambiguous or incomplete, and its message names the line or the outcome at fault.
"""

import collections
import csv
import os
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from msdsim.base.errors import InputError, log, option
from msdsim.base.files import naming, one_line, read_text, require_no_error_cell
from msdsim.circuits.readers.count_forms import (
    Entries,
    Entry,
    convert_to_counts,
    from_cirq_text,
    from_json,
    from_object,
)

_KEY = re.compile("0x[0-9a-fA-F]+|[01][01 _]*")
_MOST_SHOTS = 10**15


def parse_counts(source: Any, width: int, last_bit_first: bool | None) -> dict[str, int]:
    """Return the counts by bit string, with bit 0 first.

    Unless `last_bit_first` is given, the form of the counts decides the order of the bits where it can.
    """
    if isinstance(source, str | os.PathLike):
        text = read_text(source)
        with naming(source):
            return _gather(from_json(text) or from_cirq_text(text) or _from_lines(text, width), width, last_bit_first)
    return _gather(from_object(source), width, last_bit_first)


def _from_lines(text: str, width: int) -> Entries:
    """Read text that is not JSON, which may be a printed dictionary, a table, or a line for each shot."""
    # Remove what Python prints around plain numbers: np.int64(5), Counter({…}), and a tuple of bits as a key.
    plain = re.sub(r"(?:np|numpy)\.\w{1,9}\(([^()]{0,999})\)", r"\1", text)
    plain = re.sub(r"(?s)^([^{]{0,999}?)\b(?:Counter|Counts|dict)\((\{.*\})\)", r"\1\2", plain)
    plain = re.sub(r"""(: ?)["'](\d{1,3}(?:,\d{3}){1,4})["']""", lambda cell: cell[1] + cell[2].replace(",", ""), plain)
    plain, tuples = re.subn(r"\(([01](?:, ?[01])*+),?\)(?= ?:)", lambda key: re.sub("[, ]", "", key[1]), plain)
    entries = list(_entries(plain))
    totals = [entry for entry in entries if re.fullmatch(r"(?i)(grand )?totals?( shots)?|sum|shots", str(entry[1]))]
    entries = [entry for entry in entries if entry not in totals]
    keys = [str(key) for _, key, _ in entries]
    # Bare keys of a dictionary are whole numbers, unless they all have the form of bit strings.
    are_numbers = (
        "{" in plain and not re.search("[\"']", plain) and all(re.fullmatch("0|[1-9][0-9]{0,99}", k) for k in keys)
    )
    if are_numbers and not all(len(key) == width and not key.strip("01") for key in keys):
        entries = [(place, int(key), count) for place, key, count in entries]
    found = Entries(_checked_against(totals[0], entries) if totals else entries)
    is_cuda_q = re.search(r"\{\s+[01]+:\d+(\s+[01]+:\d+)*+\s+\}", plain)
    found.starts_with_bit_zero = bool(tuples or is_cuda_q or _are_shots(plain))
    return found


def _are_shots(text: str) -> bool:
    """Return whether the text is in Stim's 01 format, which has a line for each shot, with bit 0 first."""
    lines = (line.split("#")[0].strip(" \t,;`") for line in text.split("\n"))
    return all(re.fullmatch("[01]+", line) for line in lines if line)


def _are_decimal(keys: list[str | int], width: int) -> bool:
    """Return whether the keys are whole numbers that JSON has turned into text, as a digit above 1 shows."""
    if not all(isinstance(key, str) and re.fullmatch("0|[1-9][0-9]{0,99}", key) for key in keys):
        return False
    has_lengths_of_bits = all(len(str(key)) == width for key in keys)
    return not has_lengths_of_bits and any(str(key).strip("01") for key in keys) and max(map(int, keys)) < 2**width


def _checked_against(total: Entry, entries: list[Entry]) -> list[Entry]:
    """Return the entries as counts that add up to the total. Beside a total, they may be probabilities."""
    shots = _whole(total[0], total[2])
    if any(re.fullmatch(r"0?[.,]\d*[1-9]\d*|[\d.,]+[eE]-\d+", count) for _, _, count in entries):
        return list(convert_to_counts(entries, shots))
    if (listed := sum(_whole(place, count) for place, _, count in entries)) != shots:
        raise InputError(f"The total at {total[0]} is {shots}, and the counts add up to {listed}. Is the file whole?")
    return entries


def _entries(text: str) -> Iterator[Entry]:
    """Yield each outcome with its place and its count, and skip any titles and any header."""
    require_no_error_cell(text)
    if nested := re.search(r"""["']counts["'] ?:\s{0,9}\{([^}]*)\}""", text):
        if len(re.findall(r"""["']counts["'] ?:""", text)) > 1:
            raise InputError("The file holds several sets of counts. Save one of them alone.")
        text = "\n" * text.count("\n", 0, nested.start(1)) + "{" + nested[1]
    lines = [(number, line.split("#")[0].strip(" \t,;`")) for number, line in enumerate(text.split("\n"), 1)]
    if "{" in text:  # CUDA-Q separates its entries by spaces alone.
        lines = [(number, piece) for number, line in lines for piece in re.split(r"[{},]|(?<=\d) (?=[01]+:\d)", line)]
    elif all(_KEY.fullmatch(line) and " " not in line for _, line in lines if line):  # Each line is one shot.
        yield from ((f"line {number}", line, "1") for number, line in lines if line)
        return
    header: list[str] = []
    seen = False
    for number, line in lines:
        cells = _cells(line)
        if not any(cells):
            continue
        if not seen and re.search(r"[^\W\d]{3}", line) and not any(map(_KEY.fullmatch, cells)):
            header = cells  # If this is only a title, a later header replaces it.
            continue
        column = next((index for index, name in enumerate(header) if re.search("(?i)count|shots|freq", name)), 1)
        named = len(header) >= len(cells) > column
        seen = True
        count_column = column if named else 1
        key = cells[-1] if count_column == 0 else cells[0]
        if len(cells) != 2 and not (named and len(cells) > 2):
            raise InputError(
                f"Cannot read `{one_line(line[:40])}` at line {number}. Write a bit string, then its count."
            )
        yield f"line {number}", key, cells[count_column]


def _cells(line: str) -> list[str]:
    """Split a line into cells.

    Spaces separate them only where nothing else does, since Qiskit puts spaces between registers.
    """
    separator = next((mark for mark in ";\t:," if mark in line), None)
    if separator == ",":
        cells = next(csv.reader([line], skipinitialspace=True))
    else:
        cells = line.split(separator) if separator else line.rsplit(None, 1)
    return [cell.strip(" \"'") for cell in cells]


def _gather(entries: Entries, width: int, last_bit_first: bool | None) -> dict[str, int]:
    """Add up the counts by bit string, with bit 0 first. Without `last_bit_first`, the form decides the order."""
    counts: collections.Counter[str] = collections.Counter()
    if last_bit_first is None:
        last_bit_first = not entries.starts_with_bit_zero
    elif entries.starts_with_bit_zero and last_bit_first:
        log.warning(
            f"Counts of this form list bit 0 first, and {option('bit_order', 'qiskit')} reads them with bit 0 last."
        )
    if _are_decimal([key for _, key, _ in entries], width):
        entries = Entries((place, int(key), count) for place, key, count in entries)
    for place, key, count in entries:
        number = int(key, 16) if isinstance(key, str) and re.fullmatch("0x[0-9a-fA-F]+", key) else key
        bits = f"{number:0{width}b}" if isinstance(number, int) else re.sub("[ _]", "", number)
        if bits.strip("01"):
            raise InputError(f"The outcome `{one_line(bits[:40])}` at {place} is not a bit string. Write 0s and 1s.")
        if len(bits) != width:
            raise InputError(
                f"The outcome at {place} has {len(bits)} characters, and the circuit measures {width} bits. Export it "
                f"with {option('measure_output', True)}, give the bits of every register, and keep a spreadsheet from "
                "dropping leading zeros."
            )
        counts[bits[::-1] if last_bit_first else bits] += _whole(place, count)
    if not 0 < sum(counts.values()) <= _MOST_SHOTS:
        raise InputError(f"The counts hold {sum(counts.values())} shots. Give from 1 to {_MOST_SHOTS:.0e}.")
    return dict(counts)


def _whole(place: str, count: str) -> int:
    """Return a count as a whole number, whichever separators of thousands and decimals it has."""
    if count.isascii() and count.isdigit() and len(count) <= 15:
        return int(count)
    # Groups of three digits are thousands, since a count has no fraction. Only 1.000 may also be one shot.
    if re.fullmatch(r"[1-9]\d{0,2}([,.' _])\d{3}(\1\d{3}){0,3}", count):
        if re.fullmatch(r"\d+\.000", count):
            raise InputError(
                f"The count `{count}` at {place} may be {count[:-4]} or {count[:-4]}000. Write it without the point."
            )
        count = re.sub(r"\D", "", count)
    # For the same reason, three decimals count only before an exponent.
    is_number = re.fullmatch(r"[0-9]{1,15}([.,]0{1,2}|([.,][0-9]{1,20})?[eE]\+?[0-9]{1,2})?", count)
    if not is_number or (shots := Fraction(count.replace(",", "."))).denominator != 1:
        raise InputError(
            f"The count `{count[:20]}` at {place} is not a whole number. Give numbers of shots, "
            "or with probabilities a row `Total`."
        )
    return int(shots)

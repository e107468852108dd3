"""Reads a device's counts: a mapping, or a file of JSON, of a printed dictionary, or of CSV."""

import collections
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import naming, one_line, read_text, require_no_error_cell

_KEY = re.compile("0x[0-9a-fA-F]+|[01][01 _]*")
_MOST_SHOTS = 10**15


def parse_counts(source: Any, width: int, last_bit_first: bool) -> dict[str, int]:
    """Counts by bit string, with bit 0 first."""
    if isinstance(source, str | os.PathLike):
        text = read_text(source)
        with naming(source):
            return _gather(_entries(text), width, last_bit_first)
    if not isinstance(source, Mapping):
        raise InputError("Give the counts as a mapping from bit strings to numbers, or as a file.")
    keyed = ((hex(key) if isinstance(key, numbers.Integral) else str(key), count) for key, count in source.items())
    return _gather(((f"the key {key}", key, str(count)) for key, count in keyed), width, last_bit_first)


def _entries(text: str) -> Iterator[tuple[str, str, str]]:
    require_no_error_cell(text)
    if nested := re.search(r"""["']counts["'] ?:\s{0,9}\{([^}]*)\}""", text):
        if len(re.findall(r"""["']counts["'] ?:""", text)) > 1:
            raise InputError("The file holds several sets of counts. Save one of them alone.")
        text = "\n" * text.count("\n", 0, nested.start(1)) + "{" + nested[1]
    lines = [(number, line.split("#")[0].strip(" \t,;`")) for number, line in enumerate(text.split("\n"), 1)]
    if "{" in text:
        lines = [(number, piece) for number, line in lines for piece in re.split("[{},]", line)]
    header: list[str] = []
    seen = False
    for number, line in lines:
        cells = _cells(line)
        if not any(cells):
            continue
        if not seen and re.search(r"[^\W\d]{3}", line) and not any(map(_KEY.fullmatch, cells)):
            header = cells  # Or a title, which a later header replaces.
            continue
        column = next((index for index, name in enumerate(header) if re.search("(?i)count|shots|freq", name)), 1)
        named = len(header) >= len(cells) > column
        seen, key = True, cells[0] if column or not named else cells[-1]
        if len(cells) != 2 and not (named and len(cells) > 2):
            raise InputError(
                f"Cannot read `{one_line(line[:40])}` at line {number}. Write a bit string, then its count."
            )
        yield f"line {number}", key, cells[column if named else 1]


def _cells(line: str) -> list[str]:
    """Spaces part cells only where nothing else does, since Qiskit puts them between registers."""
    separator = next((mark for mark in ";\t:," if mark in line), None)
    return [cell.strip(" \"'") for cell in (line.split(separator) if separator else line.rsplit(None, 1))]


def _gather(entries: Iterator[tuple[str, str, str]], width: int, last_bit_first: bool) -> dict[str, int]:
    counts: collections.Counter[str] = collections.Counter()
    for place, key, count in entries:
        is_hex = re.fullmatch("0x[0-9a-fA-F]+", key)
        bits = f"{int(key, 16):0{width}b}" if is_hex else re.sub("[ _]", "", key)
        if len(bits) != width or bits.strip("01"):
            raise InputError(
                f"The outcome at {place} has {len(bits)} characters, and the circuit measures {width} bits. Export it "
                "with --measure-output, and keep a spreadsheet from dropping leading zeros."
            )
        # 1.000 may be a thousand, so three decimals count only before an exponent.
        is_number = re.fullmatch(r"[0-9]{1,15}([.,]0{1,2}|([.,][0-9]{1,20})?[eE]\+?[0-9]{1,2})?", count)
        if not is_number or (shots := Fraction(count.replace(",", "."))).denominator != 1:
            raise InputError(f"The count `{count[:20]}` at {place} is not a whole number. Give numbers of shots.")
        counts[bits[::-1] if last_bit_first or is_hex else bits] += int(shots)
    if not 0 < sum(counts.values()) <= _MOST_SHOTS:
        raise InputError(f"The counts hold {sum(counts.values())} shots. Give from 1 to {_MOST_SHOTS:.0e}.")
    return dict(counts)

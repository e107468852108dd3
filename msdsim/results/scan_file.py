"""Save a scan's rows to a CSV file, and resume from it.

Several scans may share one file, since each merges its rows into the saved ones under a lock. A spreadsheet may save
the file again with another separator, decimal mark, encoding or order. It may also round the figures, so each row
carries a checksum of them, and a row that does not match its checksum is computed again.
"""

import contextlib
import csv
import dataclasses
import io
import itertools
import math
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from msdsim.base import limits
from msdsim.base.errors import InputError, log
from msdsim.base.files import PathLike, decode_text, locked, write_file
from msdsim.report.tables import Table
from msdsim.studies.scans import ScanRow, ranked

FORMAT_VERSION = 3

_FIELDS = [field.name for field in dataclasses.fields(ScanRow)]
_HEADER = [*_FIELDS, "settings", "format", "checksum"]
_REQUIRED = set(_HEADER) - {"generators", "checksum"}  # Version 1 has neither, and version 2 has no checksum.
_COUNTS = ("n", "k", "distance", "order")
_REALS = ("threshold", "coefficient", "eps_out", "p_success", "cost")
_DIGITS = 12  # The checksum covers this many significant digits. A spreadsheet keeps up to 15.
_MOST_TITLE_LINES = 20


class _Saved(NamedTuple):
    """This holds one row of the file with its cells. It is intact if its figures are those that msdsim wrote."""

    row: ScanRow
    cells: dict[str, str]
    is_intact: bool


def load_rows(path: PathLike, settings: str | None) -> list[ScanRow]:
    """Return the rows from which a scan with these settings may resume, or with no settings all the rows."""
    saved = _read(path, settings)
    if changed := sum(not one.is_intact for one in saved):
        log.warning(
            f"{path} has {changed} row(s) whose figures were rounded or changed after they were saved. "
            "A scan of those codes computes them again."
        )
    return [one.row for one in saved if one.is_intact or settings is None]


def save_rows(path: PathLike, rows: Iterable[ScanRow], settings: str) -> None:
    """Merge the rows into the file. Other scans' rows stay, and so do columns that the user has added."""
    is_stream = os.path.exists(path) and not os.path.isfile(path)
    own = {row.key: row for row in rows}
    names = {row.name for row in own.values()}
    with contextlib.nullcontext() if is_stream else locked(path):
        saved = _read(path, settings)
        earlier = {one.row.key: one.cells for one in saved}
        lines = {row: earlier.get(key, {}) | _cells(row, settings) for key, row in own.items()}
        for row, cells, is_intact in saved:
            # A mended file gets a new key, and so does a row whose key was damaged.
            is_replaced = row.key in own or (row.name in names and (row.error or not _has_its_key(row)))
            if not is_replaced:
                lines[row] = cells | (_cells(row, settings) if is_intact else {"format": FORMAT_VERSION})
        header = list(dict.fromkeys(itertools.chain(_HEADER, *lines.values())))
        write_file(path, Table(header, [[lines[row].get(name) for name in header] for row in ranked(lines)]).csv())


def _cells(row: ScanRow, settings: str) -> dict[str, Any]:
    return vars(row) | {"settings": settings, "format": FORMAT_VERSION, "checksum": _checksum(row)}


def _checksum(row: ScanRow) -> str:
    """Return a checksum of all that a scan resumes. Its first letter keeps a spreadsheet from reading a number."""
    numbers = (getattr(row, name) for name in _COUNTS + _REALS)
    figures = [number if number is None else f"{number + 0.0:.{_DIGITS}g}" for number in numbers]
    return f"c{zlib.crc32(repr([row.key, row.state, bool(row.error), figures]).encode()):08x}"


def _has_its_key(row: ScanRow) -> bool:
    return bool(re.fullmatch("k[0-9a-f]{16}", row.key))


def _read(path: PathLike, settings: str | None) -> list[_Saved]:
    records = _records(path)
    has_all_digits = _has_all_digits(records)
    saved = []
    for cells in records:
        version = (_number(cells["format"]) or 0) if cells["settings"] else 0  # A row of totals has no settings.
        if version > FORMAT_VERSION or (settings and cells["settings"].replace(",", ".") not in ("", settings)):
            raise InputError(
                f"{path} is from a later msdsim, or a scan with other settings ({cells['settings']}). "
                "Choose another file."
            )
        row = _row(cells)
        if version in (1, 2):
            is_read = all(getattr(row, name) is not None for name in _COUNTS + _REALS if cells[name])
            is_intact = has_all_digits and is_read and _has_its_key(row) and _has_consistent_cost(row)
        else:
            is_intact = cells.get("checksum") == _checksum(row)
        saved.append(_Saved(row, cells, is_intact))
    return saved


def _has_all_digits(records: list[dict[str, str]]) -> bool:
    """Return whether a file without checksums is unrounded.

    A spreadsheet rounds whole columns, so one figure with all its digits shows that its column is intact.
    """
    for name in "threshold", "eps_out", "cost":
        numbers = [number for cells in records if (number := _number(cells[name]))]
        if numbers and all(float(f"{number:.{_DIGITS}g}") == number for number in numbers):
            return False
    return True


def _has_consistent_cost(row: ScanRow) -> bool:
    """Check the cost n/(k·p). The success p is often a short decimal, so only this shows whether it was rounded."""
    return not row.cost or math.isclose(row.cost * (row.k or 0) * (row.p_success or 0), row.n or 0, rel_tol=1e-12)


def _row(cells: dict[str, str]) -> ScanRow:
    """Convert the cells. Text that starts like a formula, as a signed Pauli string does, follows an apostrophe."""
    values: dict[str, Any] = {name: re.sub(r"^'(?=[-+=@])", "", cells.get(name, "")) or None for name in _FIELDS}
    values |= {name: _number(cells[name]) for name in _COUNTS + _REALS}
    values |= {name: int(values[name]) for name in _COUNTS if values[name] is not None and values[name].is_integer()}
    values.update(name=values["name"] or "", key=cells["key"])
    return ScanRow(**values)


def _number(text: str) -> float | None:
    try:
        return float(text.lstrip("'").replace(",", "."))
    except ValueError:
        return None


def _records(path: PathLike) -> list[dict[str, str]]:
    """Return each row's cells by column. A file without a scan's header is refused, so that it is never overwritten."""
    if not os.path.isfile(path) or not (size := os.path.getsize(path)):
        return []
    limits.require_memory(30 * size, f"Reading {path}", "Choose another file.")
    try:
        text = (decode_text(Path(path).read_bytes()) or "").lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Choose another file.") from error
    csv.field_size_limit(max(csv.field_size_limit(), 2**30))  # A long code's generators fill one cell.
    for separator in ",;\t":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        rows = ([cell.strip() for cell in row] for row in reader)
        titles = itertools.islice(rows, _MOST_TITLE_LINES)
        if header := next((row for row in titles if set(map(str.lower, row)) >= _REQUIRED), None):
            body = [row for row in rows if any(row) and row != header]
            names = _distinct_names([*header, *[""] * (max(map(len, body), default=0) - len(header))])
            records = (itertools.zip_longest(header, names, row, fillvalue="") for row in body)
            return [{name: cell for heading, name, cell in record if heading or cell} for record in records]
    raise InputError(f"{path} is not a scan's CSV, since its first lines have no scan's header. Choose another file.")


def _distinct_names(header: list[str]) -> list[str]:
    """Name each column, so that none that a user has added is lost. A scan's own may have been capitalised."""
    names: list[str] = []
    for number, heading in enumerate(header, 1):
        is_own = heading.lower() in _HEADER and heading.lower() not in (*header, *names)
        name = heading.lower() if is_own else heading
        names.append(name if name and name not in names else f"{name or 'column'} {number}")
    return names

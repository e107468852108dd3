"""A scan's rows, and the CSV file that they are saved to and resumed from."""

import csv
import dataclasses
import io
import os
from collections.abc import Iterable
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import PathLike, read_text, write_file
from msdsim.report.tables import Table
from msdsim.studies.scans import ScanRow, ranked

FORMAT_VERSION = 2


_FIELDS = [field.name for field in dataclasses.fields(ScanRow)]
_HEADER = [*_FIELDS, "settings", "format"]
_HEADERS = [_HEADER, [name for name in _HEADER if name != "generators"]]  # The second is version 1.
_TYPES: dict[str, Any] = {  # The other fields are floats.
    **dict.fromkeys(("n", "k", "distance", "order"), int),
    **dict.fromkeys(("name", "key", "state", "error", "generators"), str),
}


def _cell(name: str, text: str) -> Any:
    """Text that starts like a formula, as a Pauli string with its sign does, was saved after an apostrophe."""
    return _TYPES.get(name, float)(text[1:] if text[:2] in ("'+", "'-", "'=", "'@") else text)


def save_rows(path: PathLike, rows: Iterable[ScanRow], settings: str) -> None:
    write_file(
        path,
        Table(_HEADER, [[*dataclasses.astuple(row), settings, FORMAT_VERSION] for row in ranked(rows)]).csv(),
    )


def load_rows(path: PathLike, settings: str | None) -> list[ScanRow]:
    """Any other file is refused, so that a scan never overwrites it."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return []
    reader = csv.DictReader(io.StringIO(read_text(path)))
    rows = []
    try:
        if reader.fieldnames not in _HEADERS:
            raise ValueError
        for record in reader:
            if int(record["format"]) > FORMAT_VERSION or settings not in (None, record["settings"]):
                raise InputError(
                    f"{path} is from a later msdsim, or a scan with other settings ({record['settings']}). "
                    "Choose another file."
                )
            rows.append(ScanRow(**{name: _cell(name, record[name]) for name in _FIELDS if record.get(name)}))
    except InputError:
        raise
    except (ValueError, TypeError, csv.Error) as error:
        raise InputError(
            f"{path}, line {reader.line_num}: this is not a scan's CSV as msdsim wrote it. Choose another file."
        ) from error
    return rows

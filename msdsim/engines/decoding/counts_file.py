"""Read and extend a CSV of counts in sinter's format, which several processes may share.

Rows are only appended, under a lock. The file is read line by line, so it may have any size. The rows of other jobs are
never parsed or changed.
"""

import collections
import contextlib
import csv
import io
import json
import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from typing import Any, BinaryIO, NamedTuple

from msdsim.base.errors import InputError
from msdsim.base.files import PathLike, locked, replacing, require_writable

_TOTALS = ("shots", "errors", "discards")
_CUSTOM = "custom_counts"  # Early versions of sinter had no such column.
_COLUMNS = (*_TOTALS, "seconds", "decoder", "strong_id", "json_metadata", _CUSTOM)
_LONGEST_ROW = 2**20


class CountsRow(NamedTuple):
    """This is one row of the file. `counts` holds the shots, errors, discards and custom counts by name."""

    decoder: str
    strong_id: str
    metadata: Any
    counts: collections.Counter[str]
    seconds: float


def require_counts_file(path: PathLike) -> None:
    """Raise `InputError` if the file cannot be written, or exists and is not in sinter's format."""
    require_writable(path)
    if os.path.isfile(path):
        with _opened(path, "rb") as file:
            _header(path, file)


def read_rows(path: PathLike, words: Collection[str]) -> Iterator[CountsRow]:
    """Yield the rows whose text contains one of the words. Raise `InputError` if the file is not in sinter's format."""
    if not os.path.isfile(path):
        return
    with _opened(path, "rb") as file:
        header = _header(path, file)
        for number, line in enumerate(file, 2):
            text = line.decode(errors="replace")
            if any(word in text for word in words):
                if (row := _parsed(header, text)) is not None:
                    yield row
                # A last row with no line break was cut short by a kill, or is still being written.
                elif text.endswith("\n"):
                    raise InputError(f"The row at line {number} of {path} is damaged. Correct it, or delete it.")
            if not text.endswith("\n"):
                return  # Anything that has been written since is the rest of that row.


def append_rows(path: PathLike, rows: Sequence[CountsRow]) -> None:
    """Append rows in the file's own order of columns, and write the header first if the file is new."""
    if os.path.exists(path) and not os.path.isfile(path):  # A pipe or a device cannot be locked or repaired.
        with _opened(path, "ab") as file:
            file.write(_lines(_COLUMNS, rows))
        return
    with locked(path):
        with _opened(path, "a+b") as file:
            if not file.tell():
                file.write(",".join(_COLUMNS).encode() + b"\n")
            header = _header(path, file)
            _end_last_row(file, header)
        if _CUSTOM not in header:
            with replacing(path) as wider, _opened(path, "rb") as file:
                wider.write(file.readline().rstrip() + f",{_CUSTOM}\n".encode())
                shutil.copyfileobj(file, wider)
            header.append(_CUSTOM)
        with _opened(path, "ab") as file:
            file.write(_lines(header, rows))


@contextlib.contextmanager
def _opened(path: PathLike, mode: str) -> Iterator[Any]:
    try:
        with open(path, mode) as file:
            yield file
    except OSError as error:
        raise InputError(f"Cannot use {path}: {error.strerror}. Choose another file.") from error


def _header(path: PathLike, file: BinaryIO) -> list[str]:
    file.seek(0)
    line = file.readline(_LONGEST_ROW).decode("utf-8-sig", errors="replace")
    names = [name.strip().strip('"') for name in line.split(",")]
    if line and not {*names, _CUSTOM}.issuperset(_COLUMNS):
        raise InputError(f"{path} is not a CSV of sinter's, and counts would be added to it. Choose another file.")
    return names


def _end_last_row(file: BinaryIO, header: list[str]) -> None:
    """Add a missing line break after a complete last row, or drop a last row that a kill has cut short."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - _LONGEST_ROW))
    earlier, _, last = file.read().rpartition(b"\n")
    if last and earlier and _parsed(header, last.decode(errors="replace")) is None:
        file.truncate(size - len(last))
    elif last:
        file.write(b"\n")


def _parsed(header: list[str], line: str) -> CountsRow | None:
    """Parse one row, or return None if it is damaged.

    sinter appends custom counts even under a header that lacks their column, so they are always looked for.
    """
    try:
        cells = dict(zip(dict.fromkeys([*header, _CUSTOM]), next(csv.reader([line], strict=True)), strict=False))
        counts = json.loads(cells.get(_CUSTOM, "").strip() or "{}") | {name: int(cells[name]) for name in _TOTALS}
        metadata = json.loads(cells["json_metadata"])
        row = CountsRow(
            cells["decoder"], cells["strong_id"], metadata, collections.Counter(counts), float(cells["seconds"])
        )
    except (ValueError, KeyError, TypeError, csv.Error):
        return None
    are_counts = all(isinstance(count, int) and count >= 0 for count in counts.values())
    return row if are_counts and counts["errors"] + counts["discards"] <= counts["shots"] else None


def _lines(header: Sequence[str], rows: Sequence[CountsRow]) -> bytes:
    text = io.StringIO()
    for row in rows:
        custom = {name: count for name, count in row.counts.items() if count and name not in _TOTALS}
        totals = [row.counts[name] for name in _TOTALS]
        values = *totals, f"{row.seconds:.3f}", row.decoder, row.strong_id, _json(row.metadata), _json(custom)
        cells = dict(zip(_COLUMNS, values, strict=True))
        csv.writer(text, lineterminator="\n").writerow(cells.get(name, "") for name in header)
    return text.getvalue().encode()


def _json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), sort_keys=True)

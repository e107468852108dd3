"""Read text files in the encodings that people save them in, and write files atomically."""

import contextlib
import functools
import math
import os
import re
import shutil
import stat
import unicodedata
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError

PathLike = str | os.PathLike[str]

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
# Word processors and PDF viewers put these characters in place of plain ones.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "“": '"', "”": '"', "‘": "'", "’": "'"}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


class Pipe(str):
    """This is the path of a pipe. It stores the content, since the pipe itself can be read only once."""

    @functools.cached_property
    def content(self) -> bytes:
        return read_bytes(str(self))


def as_read_once(argument: Any) -> Any:
    """Return a user's argument as a `Pipe` if it names one, and otherwise unchanged."""
    if isinstance(argument, str | os.PathLike) and not isinstance(argument, Pipe):
        with contextlib.suppress(OSError, ValueError):
            if stat.S_ISFIFO(os.stat(argument).st_mode):
                return Pipe(os.fspath(argument))
    return argument


def read_bytes(path: PathLike) -> bytes:
    if isinstance(path, Pipe):
        return path.content
    try:
        with open(path, "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > limits.FILE_BYTES:
        raise LimitError(f"{path} is past the limit of {limits.FILE_BYTES >> 20} MB. Give a smaller file.")
    return content


def decode_text(content: bytes) -> str | None:
    """Return the text in these bytes, or None if no known encoding reads them."""
    from charset_normalizer import from_bytes

    # The library's guess is tuned for prose, and takes −XZZXI for noise. So every valid decoding is allowed, and UTF-8
    # is preferred.
    readings = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf, preemptive_behaviour=False)
    best = min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding), default=None)
    return None if best is None else str(best)


def read_text(path: PathLike) -> str:
    """Return a file's text with plain newlines, spaces, quotes and minus signs, whatever its encoding."""
    if (text := decode_text(read_bytes(path))) is None or "\0" in text:
        raise InputError(f"{path} is not a text file in a known encoding. Save it as plain text or CSV, in UTF-8.")
    return plain_typography(text)


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any message about its content. Text that came from no file has an empty name."""
    try:
        yield
    except InputError as error:
        if not path:
            raise
        raise type(error)(f"{path}: {error}") from error


def require_no_error_cell(text: str) -> None:
    """Refuse a spreadsheet's error value, which starts with # and would otherwise be read as a comment."""
    if cell := re.search(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)", text):
        line = text.count("\n", 0, cell.start()) + 1
        raise InputError(f"The cell at line {line} holds the spreadsheet error {cell[0]}. Correct it.")


def plain_typography(text: str) -> str:
    uncoloured = re.sub(r"\x1b\[[0-9;]{0,20}m", "", text)
    return re.sub(r"\r+\n?", "\n", uncoloured).translate(_TYPOGRAPHY)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Write a sibling file and rename it over `path`, so that no reader sees half of it."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.partial"
    try:
        if target.exists() and not target.is_file():  # A pipe or a device must not be replaced.
            with open(target, "wb") as stream:
                yield stream
            return
        target = target.resolve()
        draft = target.with_name(draft.name)
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "wb") as file:
            # The mode is copied before any content is written, so that a private file is never readable by others.
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Hold a lock on a file that other processes may update too, so that reading and rewriting it is one step.

    The lock is on a hidden sibling, because `replacing` swaps the file itself for a new one. The operating system
    releases it if its holder dies.
    """
    from filelock import FileLock

    target = Path(path).resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire()
    except OSError as error:
        raise InputError(f"Cannot write beside {path}: {error.strerror}. Choose another place.") from error
    try:
        yield
    finally:
        lock.release()


def write_file(path: PathLike, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def require_writable(path: PathLike | None) -> None:
    """Refuse a path that cannot be written, so that a long job fails at its start and not at its end."""
    if path is not None:
        folder = next(parent for parent in Path(path).absolute().parents if os.path.exists(parent))
        place = path if os.path.exists(path) else folder
        if os.path.isdir(path) or not folder.is_dir() or not os.access(place, os.W_OK):
            raise InputError(f"Cannot write {path}: it is a folder, or its place is not writable. Choose another.")


def require_not_input(output: PathLike | None, *inputs: object) -> None:
    """Refuse to write over a file that the same call reads."""
    if output is None or not os.path.exists(output):
        return
    if any(os.path.samefile(path, output) for source in inputs for path in named_files(source)):
        raise InputError(f"{output} is also an input, and would be overwritten. Choose another name.")


def named_files(source: object) -> list[Path]:
    """Return the file that an argument names, or the two files of a CSS pair.

    Any other argument gives an empty list.
    """
    if isinstance(source, str | os.PathLike) and os.path.exists(source):
        return [Path(source)]
    if not isinstance(source, str | tuple):
        return []
    parts = source.split(",") if isinstance(source, str) else source
    if len(parts) == 2 and all(isinstance(part, str | os.PathLike) and os.path.exists(part) for part in parts):
        return list(map(Path, parts))
    return []


def one_line(text: str) -> str:
    """Replace the line breaks and control characters in a user's text, so that it fits a comment or a table cell."""
    breaking = {"Cc", "Cf", "Cs", "Zl", "Zp"}
    return "".join(" " if unicodedata.category(letter) in breaking else letter for letter in text)


def spreadsheet_text(text: str) -> str:
    """Return a user's text as a CSV cell that no spreadsheet will evaluate as a formula."""
    text = one_line(text)
    return "'" + text if text.lstrip()[:1] in {"=", "+", "-", "@"} else text


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("MSDSIM_CACHE") or platformdirs.user_cache_dir("msdsim"))

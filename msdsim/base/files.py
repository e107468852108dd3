"""Reading files as people save them, and writing files whole or not at all."""

import codecs
import contextlib
import os
import re
import shutil
import unicodedata
import uuid
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError

PathLike = str | os.PathLike[str]

# What word processors and PDF viewers put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "“": '"', "”": '"', "‘": "'", "’": "'"}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)


_piped: ContextVar[dict[str, bytes]] = ContextVar("piped")


@contextlib.contextmanager
def remembering_pipes() -> Iterator[None]:
    """A pipe gives its content once, and several steps of one call may ask for it."""
    token = _piped.set(_piped.get({}))
    try:
        yield
    finally:
        _piped.reset(token)


def read_bytes(path: PathLike) -> bytes:
    piped = _piped.get({})
    if os.fspath(path) in piped:
        return piped[os.fspath(path)]
    try:
        with open(path, "rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
            if not file.seekable():
                piped[os.fspath(path)] = content
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > limits.FILE_BYTES:
        raise LimitError(f"{path} is past the limit of {limits.FILE_BYTES >> 20} MB. Give a smaller file.")
    return content


def read_text(path: PathLike) -> str:
    """A file's text with plain newlines, spaces, quotes and minus signs, whatever its encoding."""
    content = read_bytes(path)
    try:
        text = content.decode(_encoding_of(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text or CSV.")
    return plain_typography(text)


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any message about its content."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error


def require_no_error_cell(text: str) -> None:
    """A spreadsheet's error value starts with #, and would otherwise pass for a comment."""
    if cell := re.search(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)", text):
        line = text.count("\n", 0, cell.start()) + 1
        raise InputError(f"The cell at line {line} holds the spreadsheet error {cell[0]}. Correct it.")


def plain_typography(text: str) -> str:
    uncoloured = re.sub(r"\x1b\[[0-9;]{0,20}m", "", text)
    return re.sub(r"\r+\n?", "\n", uncoloured).translate(_TYPOGRAPHY)


def _encoding_of(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    zeros_even = content[::2].count(0)
    zeros_odd = content[1::2].count(0)
    if max(zeros_even, zeros_odd) > len(content) / 4:
        return "utf-16-le" if zeros_odd > zeros_even else "utf-16-be"
    return "utf-8"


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
            if target.exists():  # Before any content, so that a private file is never readable on the way.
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


def write_file(path: PathLike, content: str | bytes) -> None:
    with replacing(path) as file:
        file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)


def require_writable(path: PathLike | None) -> None:
    """Refuse before a long job, not after it."""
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
    """The file that an argument names, or the two files of a CSS pair. Any other argument names none."""
    if isinstance(source, str | os.PathLike) and os.path.exists(source):
        return [Path(source)]
    if not isinstance(source, str | tuple):
        return []
    parts = source.split(",") if isinstance(source, str) else source
    if len(parts) == 2 and all(isinstance(part, str | os.PathLike) and os.path.exists(part) for part in parts):
        return list(map(Path, parts))
    return []


def one_line(text: str) -> str:
    """A user's text with no line break or control character, fit for a comment or a table cell."""
    breaking = {"Cc", "Cf", "Cs", "Zl", "Zp"}
    return "".join(" " if unicodedata.category(letter) in breaking else letter for letter in text)


def spreadsheet_text(text: str) -> str:
    """A user's text as a CSV cell that no spreadsheet takes for a formula."""
    text = one_line(text)
    return "'" + text if text.lstrip()[:1] in {"=", "+", "-", "@"} else text


def cache_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("MSDSIM_CACHE") or platformdirs.user_cache_dir("msdsim"))

"""Decide whether text that could not be parsed may be skipped.

Every reader keeps one invariant: a line that looks like data is either read or refused with its line number. A reader
therefore passes any text that it cannot parse to `require_prose`, which accepts only titles and notes. The test errs
towards refusal, because a refused title costs the user one `#`, whereas a skipped generator gives a different code.
"""

import re
import unicodedata
from typing import NoReturn

from msdsim.base.errors import InputError, option
from msdsim.base.files import one_line

# Dates, citations and sizes are common in titles, and their symbols belong to no row.
_REFERENCE = re.compile(
    r"\b(?:(?:19|20)\d\d-\d\d(-\d\d)?([ T]\d\d:\d\d(:\d\d)?)?|\d\d?[./]\d\d?[./](?:19|20)\d\d|(?i:table) [IVX]{1,3})\b"
    r"|(?i:arxiv|doi|https?): ?[\w./-]{1,200}|\b(?i:eq|ref|fig|sec)\. {0,3}[\d.]{1,9}|\b\d{1,4} ?[x×] ?\d{1,4}\b"
)
# This matches a header that numbers the columns, such as q0,q1,q2.
_HEADER = re.compile(r"([a-v]+[ _]?\d{1,3}(?!\d)[\s,;]*)+", re.I)
_PAULI_LETTERS = set("IXYZ_")
_LOOKALIKES = str.maketrans("ΙΧΥΖІХУ", "IXYZIXY")  # These are Greek and Cyrillic capitals.
_CELL = re.compile(r"[IXYZ_.]|([IXYZ]_?\^?-?\d{0,6}){1,2}|-?\d{1,2}(\.0*)?|[wWωa](\^?\d{1,2})?")
_SPARSE_FACTOR = re.compile(r"(?<![a-z])[XYZxyz](?:\^-?\d{1,3})?_? ?\d")
_SHORTEST_RUN = 4
_MOST_LETTERS = 5  # A title may name this many Paulis, however long the code is.


def require_prose(text: str, place: str, width: int = 0, modulus: int = 0) -> None:
    """Refuse a line that was not read, unless it has ordinary words and nothing in it could be a generator.

    Args:
        text: The line, without its comment.
        place: Where it stands, such as `line 3`.
        width: The number of letters or entries in the rows that were read. It is 0 if they are sparse or unknown.
        modulus: The dimension if those rows hold numbers, and otherwise 0.
    """
    has_words = any(not _is_like_a_row(word, 0) for word in re.findall(r"[^\W\d_]{2,}", _REFERENCE.sub(" note ", text)))
    if not _HEADER.fullmatch(text) and (not has_words or could_hold_a_generator(text, width, modulus)):
        refuse(text, place)


def refuse(text: str, place: str) -> NoReturn:
    """Raise the error for a row that cannot be read."""
    raise InputError(
        f"Cannot read `{one_line(text[:60])}` at {place}. Write a Pauli string such as -XZZXI, or a row of whole "
        f"numbers with no empty cell. Start a comment with #. Qudit Paulis, such as X Z^2 X^-1 or X_0 Z_1^2, need "
        f"{option('dimension', 'D')}."
    )


def could_hold_a_generator(text: str, width: int, modulus: int = 0) -> bool:
    """Return whether the text has most of a row's symbols, whatever stands between them."""
    text = unicodedata.normalize("NFKC", _REFERENCE.sub(" note ", text)).translate(_LOOKALIKES)
    text = re.sub(r"\\[a-z]{3,}", " ", text)
    tokens = [token for token in re.split(r"[\s,;:=*⊗·|+\\]+", text) if token.strip("-")]
    cells = "".join("c" if _CELL.fullmatch(token.lstrip("-")) else " " for token in tokens)
    return (
        "c" * max(2, min(width, _SHORTEST_RUN)) in cells
        or any(_is_like_a_row(token.strip("-."), width) for token in tokens)
        or len(_SPARSE_FACTOR.findall(text)) > (width > 0)
        or _count_paulis(text) > min(max(width // 2, 1) if width else 2, _MOST_LETTERS)
        or (modulus > 0 and _count_entries(text, modulus) > max(width // 2, 2))
    )


def _is_like_a_row(token: str, width: int) -> bool:
    """Return whether Pauli letters or packed digits fill a row, with at most one wrong character."""
    if len(token) < max(2, width):
        return False
    wrong = sum(letter not in _PAULI_LETTERS for letter in token.upper())
    return wrong <= (1 if len(token) > 3 else 0) or not token.strip("012wW")


def _count_entries(text: str, modulus: int) -> int:
    """Count the digits that may be entries of a matrix. Those of a number such as 1996 are too large."""
    numbers = re.findall(r"\d+|\b[wWω]\b", text)
    return sum(len(number) for number in numbers if not 1 < len(number) < 5 or int(max(number)) < modulus)


def _count_paulis(text: str) -> int:
    """Count the letters that may be Paulis. Identities alone, as in `Table III`, count for nothing."""
    letters = ""
    for word in re.findall(r"[^\W\d]+", text):
        own = re.findall("[IXYZ_]", word.upper())
        # A run of capitals with no vowel is not an ordinary word.
        if re.fullmatch(r"(?=.*[XZ])[^\WAEOUa-z]{4,}", word):
            letters += word
        elif 3 * len(own) > 2 * len(word):
            letters += "".join(own)
        else:
            letters += "".join(re.findall(r"[IXYZ_]{2,}|[XYZ]", word))
    return len(letters) if letters.strip("I_") else 0

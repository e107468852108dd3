"""Tells a title from a generator that could not be read. A line is passed over only if nothing in it could be one."""

import re

_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?([ T]\d\d:\d\d(:\d\d)?)?|\d\d?[./]\d\d?[./]\d{4}")
_HEADER = re.compile(r"([a-v]+[ _]?\d+[\s,;]*)+", re.I)  # As in q0,q1,q2.
_PAULI_LETTERS = set("IXYZ_")
_CELL = re.compile(r"[IXYZ_.]|([IXYZ]_?\^?-?\d{0,6}){1,2}|-?\d{1,2}(\.0*)?|[wWωa](\^?\d{1,2})?")
_SPARSE_WORD = re.compile(r"([XYZ]_?\d{1,6}){2,}")
_SPARSE_FACTOR = re.compile(r"[XYZ]_?\d{1,6}")
_SHORTEST_RUN = 4


def could_hold_a_generator(text: str, width: int) -> bool:
    """`width` is the number of letters or entries in the rows that were read, and 0 if they are sparse."""
    if _HEADER.fullmatch(text):
        return False
    tokens = [token for token in re.split(r"[\s,;:=*⊗·|+\\]+", _DATE.sub(" date ", text)) if token.strip("-")]
    suspects = [token for token in tokens if _is_like_a_word(token.strip("-."), width)]
    words = [token for token in tokens if re.search(r"[^\W\d_]{2}", token) and not _is_like_a_word(token, 0)]
    run = longest_run = 0
    for token in tokens:
        run = run + 1 if _CELL.fullmatch(token.lstrip("-")) else 0
        longest_run = max(longest_run, run)
    has_sparse_factors = re.search(r"\b[XYZ]_? ?\d{1,6}[ *·⊗]+[XYZ]_? ?\d", text)
    return bool(suspects or has_sparse_factors or not words or longest_run >= max(2, min(width, _SHORTEST_RUN)))


def _is_like_a_word(token: str, width: int) -> bool:
    """Paulis or packed digits that fill a row, with at most one slip."""
    if _SPARSE_WORD.fullmatch(token) or (not width and _SPARSE_FACTOR.fullmatch(token)):
        return True
    if len(token) < max(2, width):
        return False
    slips = sum(letter not in _PAULI_LETTERS for letter in token.upper())
    return slips <= (1 if len(token) > 3 else 0) or not token.strip("012wW")

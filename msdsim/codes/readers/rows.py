"""Split a text into rows, and remove its comments, labels, brackets and quotes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from msdsim.base.errors import LimitError
from msdsim.base.files import require_no_error_cell
from msdsim.codes.readers.matrices import require_size
from msdsim.codes.readers.prose import could_hold_a_generator

_LONGEST_ROW = 2**16
_COMMENT = re.compile(r"(?:#|//|%)(.*)")
# This matches any line that is not blank or a comment. It also matches a comment such as `# Hx`, which is a heading.
_LINE_WITH_CONTENT = re.compile(r"(?m)^[ \t\"]*(?:[^\s#%\"/]|/(?!/)|[#%/]+ ?H_?[xzXZ]\b).*")
_WRAPPERS = re.compile(
    r"(?:stim\.)?PauliString\(|Pauli(?:List)?\(|(?:np\.|numpy\.)?(?:array|matrix)\(|dtype ?= ?[\w.]{1,20}"
    r"|\\[lr]angle"
)
# This matches a label before `:` or `=`, as in `S1: XZZXI`.
_LABEL = re.compile(r"""[\s"'*]{0,9}([^\W\d][^:=|\[\]"']{0,40}?)[\s"'*]{0,9}(?::=|[:=])""")
_LABEL_WIDTH = 4  # A label is taken for data if it resembles a row of this width.
# This matches `g1` or `row 2`, but not the packed digits in `row 0110`.
_ROW_NAME = re.compile(r"""(?i)[\s"']{0,9}(?:[gsmkr]|gen|generator|stab|stabili[sz]er|row)[ _]?(?![012]{4})\d{1,4}\b""")
# A bracket before a power stays, so that the power of a product is never given to its last factor alone.
_DECORATION = re.compile(r"""[\[\]{<⟨"'`$]|[}>⟩](?!\s*\^)|(?<!Z)\(""")
_ROLES = {
    "logical x": r"(logical|l)(operators?)?x\d*|x\d*(l|bar|̄|logicals?)\d*",
    "logical z": r"(logical|l)(operators?)?z\d*|z\d*(l|bar|̄|logicals?)\d*",
    "logical": r"logicals?(operators?)?",
    "x": r"[hgs]?x|x(type)?((parity)?checks?|stabili[sz]ers?|generators?|part)(matrix)?",
    "z": r"[hgs]?z|z(type)?((parity)?checks?|stabili[sz]ers?|generators?|part)(matrix)?",
    "": r"stab(ili[sz]ers?)?|(stabili[sz]er|isotropic)?generators?",
    "destabilizer": r"destab(ili[sz]ers?)?",
    "dimension": r"(qudit)?dim(ension)?",
    "field": r"field",
}


class Row(NamedTuple):
    """This is one row of a file. `role` is the key of `_ROLES` that a heading or a label has given it."""

    line: int
    role: str
    text: str

    @property
    def may_be_prose(self) -> bool:
        return True

    @property
    def place(self) -> str:
        return f"line {self.line}"


def read_role(label: str) -> str | None:
    letters = re.sub(r"[\s_{}\-\"',;]", "", label.lower())
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, letters)), None)


def split_rows(text: str) -> list[Row]:
    """Split a text into rows. A heading or a label gives the rows after it a role, such as `x` or `logical z`."""
    require_no_error_cell(text)
    text = re.sub(r"[^\S \t\n]", " ", text)  # A form feed or a wide space must not hide the row behind it.
    rows: list[Row] = []
    section = ""
    for number, line in _joined_lines(text):
        role = section
        if _may_be_a_heading(line) and (heading := read_role(line)) is not None:
            section = heading
            continue
        # What stands before a colon is dropped, so it must not be a generator itself.
        if (label := _LABEL.match(line)) and not _is_data(label[1]):
            named = read_role(label[1])
            rest = line[label.end() :]
            if not rest.strip(" \t,;[\"'"):
                section = named or ""
                continue
            if named in ("x", "z", ""):
                section = named
            if named is not None or rows or not re.search(r"[^\W\dIXYZ_]{4}", _WRAPPERS.sub("", rest), re.I):
                role = section if named is None else named
                line = rest
        for piece in _pieces(line):
            rows.append(Row(number, role, piece))
            require_size(len(rows))
    return rows


def _is_data(label: str) -> bool:
    is_paulis = re.fullmatch(r"(?i)([IXYZ][-^\d ]*+){2,}", label) is not None
    return read_role(label) is None and (is_paulis or could_hold_a_generator(label, _LABEL_WIDTH))


def _may_be_a_heading(line: str) -> bool:
    """Return whether a line may be a heading. `_Z__` is a generator, although its only letter names the Z checks."""
    text = line.strip(" \t,;\"'")
    is_a_word = "_" in text and not text.upper().strip("XZ_-{}, ")
    return len(text) > 1 and len(line) < 60 and not is_a_word


def _joined_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines without their comments. Rejoin a long row that NumPy has wrapped inside its inner brackets."""
    depth = 0
    waiting = []
    first = 0
    number = 1
    position = 0
    for match in _LINE_WITH_CONTENT.finditer(text):
        number += text.count("\n", position, match.start())
        position = match.start()
        line = match[0]
        if comment := _COMMENT.search(line):
            line = line[: comment.start()].strip(' \t"') or comment[1].strip("#%/ ")[:3].rstrip(" :=(")
        first = first or number
        waiting.append(line)
        require_size(len(waiting))
        depth = max(0, depth + line.count("[") - line.count("]"))
        if depth < 2 or not line.strip(" \t,[") or line.rstrip().endswith("["):
            yield first, " ".join(waiting)
            waiting = []
            first = 0
    if waiting:
        yield first, " ".join(waiting)


def _pieces(line: str) -> Iterator[str]:
    """Split a line into rows, at closing brackets, at LaTeX's line breaks, and at semicolons inside brackets."""
    require_size(line.count("]"))
    if "[" in line and re.search(r"\d[ ,] ?-?\d", line):
        line = line.replace(";", "]")
    require_size(line.count("\\\\"))
    line = _WRAPPERS.sub(" ", line).replace("\\\\", "]").replace("&", ",")
    is_prose = re.search(r"\]\] ?[\w(]", line)  # An example is `the [[5,1,3]] code`.
    pieces = [line] if is_prose else re.split(r"\](?!\s{0,9}\|)", line)
    for piece in pieces:
        if len(piece) > _LONGEST_ROW:
            raise LimitError(f"A row is past the limit of {_LONGEST_ROW} characters. Put one on each line.")
        piece = _DECORATION.sub(" ", piece)
        if name := _ROW_NAME.match(piece):
            piece = piece[name.end() :]
        piece = (piece if "Z(" in piece else re.sub(r"\)(?!\s*\^)", " ", piece)).strip(" \t,;")
        if piece.strip("-=+|*_~ \t:") or re.fullmatch(r"\+?_{1,2}", piece):
            yield piece

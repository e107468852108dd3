"""Find the parameters that a text states, such as `[[5,1,3]]`, `over GF(4)` or `on 6 qubits`, to use and check."""

import re
from dataclasses import replace

from msdsim.codes.readers.matrices import Reading, StatedParameters

_OPENING = r"(?:\[\[|⟦|\\llbracket|\[\\!\[)"
_CLOSING = r"(?:\]\]|⟧|\\rrbracket|\]\\!\])"
_QUANTUM = re.compile(
    rf"{_OPENING} ?(\d{{1,4}}) ?, ?(\d{{1,4}}) ?(?:, ?(\d{{1,4}}) ?)?{_CLOSING}(?:_?\{{?(\d{{1,3}})\b\}}?)?"
)
_CLASSICAL = re.compile(r"(?i)\[\d{1,4}, ?\d{1,4}(?:, ?\d{1,4})?\](?= {1,3}(?:\w{1,12} ){0,2}code)")
_QUDITS = re.compile(r"(?i)\bon (\d{1,4}) qu[bdt]r?its\b")
_ONE_FIGURE = re.compile(r"(?<![\w.])([nk]) ?[=:] ?(\d{1,4})(?=[ \t]*(?:[,;]|$|[nk] ?[=:]))")
_FIELD = re.compile(r"(?:over GF\(|order=|\bGF\((?=[\d^]{1,9}\)[(,]))(\d{1,5})(?:\^(\d))?\)?")
# codetables.de lists the intermediate codes of a construction in this form.
_STEP = re.compile(rf"^ *\[\d{{1,3}}\]: +{_QUANTUM.pattern}")
_COMMENT = re.compile(r"#|//|%")


def take_statements(text: str, reading: Reading) -> tuple[str, Reading]:
    """Return the text without its stated parameters, and the reading with those parameters added."""
    lines = text.split("\n")
    stated = []
    if found := re.search(r"(?im)^\W{0,9}(?:qudit )?dim(?:ension)?\W{1,9}(\d{1,3})\b", text):
        largest_entry = int(found[1])
    else:
        largest_entry = reading.dimension ** (2 if reading.layout in ("linear", "additive") else 1)
    for number, line in enumerate(lines):
        if len(line) > 400 or not re.search(r"[\[⟦=:]|llbracket|over GF| on ", line):
            continue
        line = _STEP.sub(" ", line)
        comment = _COMMENT.search(line)
        spoken, remark = (line[: comment.start()], line[comment.start() :]) if comment else (line, "")
        place = f"line {number + 1}"
        for found in _QUANTUM.finditer(line):
            n = int(found[1])
            k = int(found[2])
            distance = int(found[3]) if found[3] else None
            # A one-row matrix has brackets like these, but no entry so large, and no words after it.
            if k < n and (n >= largest_entry or found[4] or re.match(r"\W{0,3}[^\W\d]{3}", line[found.end() :])):
                is_remark = found.start() >= len(line) - len(remark)
                stated.append(StatedParameters(place, n, k, distance, is_remark))
                spoken = spoken.replace(found[0], " ")
                if found[4] and not is_remark:
                    reading = reading.declaring(int(found[4]))
        stated += [StatedParameters(place, n=int(found[1])) for found in _QUDITS.finditer(spoken)]
        spoken = _CLASSICAL.sub(" ", spoken)  # A classical code's length may be n or 2n, depending on the layout.
        if figures := {found[1]: int(found[2]) for found in _ONE_FIGURE.finditer(spoken.rstrip())}:
            stated.append(StatedParameters(place, figures.get("n"), figures.get("k")))
            spoken = _ONE_FIGURE.sub(" ", spoken.rstrip())
        if field := _FIELD.search(spoken):
            reading = _over(reading, int(field[1]) ** int(field[2] or 1), spoken, text)
        lines[number] = spoken + remark
    return "\n".join(lines), replace(reading, stated=(*reading.stated, *stated))


def _over(reading: Reading, order: int, line: str, text: str) -> Reading:
    """Return the reading with the field that a line names, and the layout that goes with it.

    Magma lists a quantum code's generators additively. codetables.de names the field, and then lists an X|Z matrix.
    """
    over_field = reading.over_field(order)
    if "order=" in line and order > 4 and over_field.dimension != order:
        return replace(over_field, numbers_are_galois=True)
    if not re.search(r"(?i)quantum|additive", line) or over_field.dimension == order:
        return over_field
    return replace(over_field, layout=reading.layout or ("xz" if re.search(r"\d ?\| ?\d", text) else "additive"))

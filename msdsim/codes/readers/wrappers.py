"""Remove the markup that LaTeX and computer algebra systems put around a code. Line numbers are preserved.

Only markup that is known to hold no generator is removed. Whatever is left must be read, or is refused.
"""

import re
import unicodedata
from collections.abc import Callable

from msdsim.base.limits import DIMENSION, is_prime
from msdsim.codes.readers.powers import mark_ambiguous_daggers

_BRACED = r"(?:\{(?:[^{}\n]|\{[^{}\n]{0,40}\}){0,200}\})"
_LATEX = [
    (rf"\\begin\{{(?:(?:array|tabular|alignat\*?)\}}|tabular[*x]\}}{_BRACED})(?:\[\w\])?{_BRACED}?", " "),
    (r"\\(?:begin|end)\{[A-Za-z]{1,12}\*?\}(?:\[[!htbpH]{1,6}\])?(?:[ ~]{0,3}[.,])?", " "),
    (rf"\\(?:cline|cmidrule|label|tag|vspace|hspace){_BRACED}", " "),
    (
        r"\\(?:hline|toprule|midrule|bottomrule|centering|nonumber|notag|q?quad|displaystyle)\b|(?<!\\)\\[,;!\[\]]|~",
        " ",
    ),
    (r"\\(?:left|right)\s?(?:\\[{}]|[.()\[\]])", " "),
    (r"\\\\(?:\[[\d.]{1,6}[a-z]{2}\])?", r"\\\\"),
    (r"\\(?:bar|overline)\s?\{?\\omega\}?", "w^2"),
    (r"\\(?:bar|overline)\s?\{?([XZ])\}?", r"\1bar"),
    (r"\\omega", "w"),
    (r"\\alpha", "a"),
    (r"\\(?:mid|vert|vline)\b", "|"),
    (r"\\mathbb\{[1I]\}", "I"),
    (r"\\(?:math(?:rm|bf|tt|sf)|text(?:rm|bf|tt)?)\{([^{}]{0,2000})\}", r"\1"),
]
_PROGRAMS = [
    (r"(?m)^\w{1,40}\([^()\n]{0,80}::[^()\n]{0,80}\) ?=", " "),  # This is the head of a Julia method.
    # These are a Python file's imports, and a class that is called on a list of strings. Qiskit's classes are kept,
    # because they reverse each string.
    (r"(?m)^(?:from [\w.]{1,80} )?import [\w., *]{1,200}$", ""),
    (r"(?<==) ?(?![\w.]*Pauli(?:List)?\()[A-Za-z_][\w.]{0,60}\((?=\s*\[\s*[\"'])", " "),
    (r'\b[SP]"', '"'),  # This is a literal of QuantumClifford.jl.
    (r"\b[Mm]atrix\( ?(?:\w{1,9}|GF\([\d^]{1,9}\)) ?,", " "),
    (r"\bGF\((?:[\d^]{1,9}\)\()?(?=\[)|,\s{0,40}order=[\d^]{1,9}\)", " "),  # This is how galois prints an array.
    (r"(?:\$|\b[A-Z])\.1\b", "w"),  # This is Magma's name for a field's generator.
    (r"(?m)^(?:lower|upper) bound:[ \t]*\d{1,3}[ \t]*$", ""),  # These are codetables.de's bounds on the distance.
    (r"\bchi\(0\)", " "),  # This is CodingTheory.jl's plus sign.
    (r"(?m)(?<=:)[ ]?\d{1,4} ?[×x] ?\d{1,4}[ \t]*$", ""),  # This is the size after a heading.
]
_DOTTED_ROW = re.compile(r"(?m)^(?=.*(?<!\S)\.(?!\S))[ \t.\d]+$")
_JULIA_MATRIX = re.compile(r"\[\s*+-?\d++ [\d\s;-]*+\]")
_GAP_ELEMENT = re.compile(r"(0\*)?Z\((\d{1,3})\)(?:\^(\d{1,3}))?")


def unwrapped(text: str, dimension: int) -> str:
    for pattern, plain in (_LATEX if "\\" in text else []) + _PROGRAMS:
        text = re.sub(pattern, _keeping_lines(plain), text)
    text = _JULIA_MATRIX.sub(lambda matrix: matrix[0].replace(";", r"\\"), text)  # Its rows end as LaTeX's do.
    # QuantumClifford.jl rules off the parts of a tableau, under headings in script letters.
    text = re.sub(r"(?m)^([^━\n]{1,9})━+[ \t]*$", lambda found: unicodedata.normalize("NFKC", found[1]) + ":", text)
    if any(re.search(r"\d", row) for row in _DOTTED_ROW.findall(text)):  # GAP displays a zero as a dot.
        text = _DOTTED_ROW.sub(lambda row: re.sub(r"(?<!\S)\.(?!\S)", "0", row[0]), text)
    return mark_ambiguous_daggers(_qudit_words(text)) if dimension > 2 else text


def with_every_entry(text: str, dimension: int) -> str:
    """Write out every entry of a triorthogonal matrix. Papers print zeros as blanks or dots, and digits in groups."""
    text = re.sub(r"\\c?dot\b|[·⋅]", "0", text.replace("─", "-"))
    rows = [_without_blanks(row) if "&" in row else row for row in text.split("\\\\")]
    digits = f"0-{min(9, dimension - 1)}"
    # This matches a line of digits and dots, some of them adjacent, unless it is a row of numbers such as 1.0.
    grouped = re.compile(rf"(?m)^(?=.*[1-9])(?=.*[{digits}.]{{2}})(?!.*(?:\d\.0\b.*){{3}})[{digits}. \t|]+$")

    def spaced(row: re.Match[str]) -> str:
        return " ".join(re.findall(r"\d", row[0].replace(".", "0")))

    return "\\\\".join(rows) if dimension > 10 else grouped.sub(spaced, "\\\\".join(rows))


def _without_blanks(row: str) -> str:
    """Fill the empty cells of a LaTeX row with zeros. Any text before the first cell ends in a bracket, `=` or `$`."""
    first, *middle, last = row.split("&")
    if re.search(r"(^|[\[(=$\n])\s*$", first) and not re.search(r"\d\s*$", first):
        first += "0"
    last = last if re.match(r"\s*-?\d", last) else f" 0{last}"
    return "&".join([first, *(cell if cell.strip() else f"0{cell}" for cell in middle), last])


def _keeping_lines(plain: str) -> Callable[[re.Match[str]], str]:
    return lambda found: found.expand(plain) + "\n" * found[0].count("\n")


def _qudit_words(text: str) -> str:
    """Rewrite qLDPC's qudit operators X(a), Z(b), X(a)*Z(b) and Y(a) in the usual notation."""
    if not re.search(r"[XYZ]\(\d{1,3}\) +[IXYZ]|\bI +[XYZ]\(", text) or "0*Z(" in text:
        return text
    text = re.sub(r"Y\((\d{1,3})\)", r"X\1Z\1", re.sub(r"(X\(\d{1,3}\))\*(?=Z\()", r"\1", text))
    return re.sub(r"([XZ])\((\d{1,3})\)", r"\1\2", text)


def without_prime_field(text: str) -> tuple[str, int | None]:
    """Rewrite GAP's elements of a prime field as integers, and return the prime too.

    Z(p) is the least primitive root.
    """
    primes = {int(found[2]) for found in _GAP_ELEMENT.finditer(text)}
    if len(primes) != 1 or re.search(r"Z\(\d+\^|X\(", text) or not re.search(r"0\*Z\(|Z\(\d+\)\^", text):
        return text, None
    (prime,) = primes
    if prime > DIMENSION or not is_prime(prime):
        return text, None
    root = next(g for g in range(1, prime) if len({pow(g, power, prime) for power in range(prime)}) == prime - 1)
    return _GAP_ELEMENT.sub(lambda found: "0" if found[1] else str(pow(root, int(found[3] or 1), prime)), text), prime

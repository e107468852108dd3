"""Rewrite each spelling of a power or a dagger as `^n`, so that the parsers need to know only one form.

A Pauli operator is unitary, so its dagger is the power -1. Line numbers are preserved.
"""

import re
import unicodedata

_NUMBER = r"-?\d{1,3}"
_FACTOR = r"[IXZ](?:_\d{1,6})?"
_REWRITES = [
    (r"_\{ ?(\d{1,6}) ?\}", r"_\1"),
    (r"\\dag(?:ger)?(?![a-z])|(?<=\^)dag(?:ger)?(?![a-z])", "†"),
    (r"(?<=[XZ\d})])\*\*(?=\(?-?\d)", "^"),
    (rf"\^[{{(] ?({_NUMBER}) ?† ?[}})]|\^[{{(] ?† ?({_NUMBER}) ?[}})]", r"^\1\2†"),
    (r"(?:\{\})?\^(?:†|[{(] ?† ?[})])", "†"),
    (rf"\^[{{(] ?({_NUMBER}) ?[}})]", r"^\1"),
    (rf"[{{(]({_FACTOR}(?:†|\^{_NUMBER})?)[}})](?=[†^])", r"\1"),
    (rf"\^({_NUMBER})†|†\^({_NUMBER})", r"^-\1\2"),
    (r"\^--", "^"),
    ("†", "^-1"),
]


def with_plain_powers(text: str) -> str:
    r"""Return the text with `Z†`, `Z^\dagger`, `Z^{-1}`, `Z⁻¹` and `Z**-1` all written as `Z^-1`."""
    if "\\dag" in text:
        text = "\n".join(map(_without_terminating_spaces, text.split("\n")))
    text = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda power: "^" + unicodedata.normalize("NFKC", power[0].replace("⁻", "-")), text)
    for pattern, plain in _REWRITES:
        text = re.sub(pattern, plain, text)
    return text


def _without_terminating_spaces(line: str) -> str:
    r"""Drop the space in a packed string such as `ZZZ^\dagger Z`, where it only ends LaTeX's command."""
    return re.sub(r"\\dag(?:ger)? (?=[IXZ])", "†", line) if re.search(r"(?!XZ)[IXZ]{2}", line) else line


def mark_ambiguous_daggers(text: str) -> str:
    """Turn the mark in `X'` or `X*` into a power with no exponent, which the parser refuses.

    Some authors write a qudit's dagger so. The mark would otherwise be dropped as a quote or a sign of multiplication.
    """
    marks = r"((?<![\w'])'[^'\n]*')|(?<=[XZ])\*(?![*\w])|(?<=[XZ\d])'"
    return re.sub(marks, lambda found: found[1] or "^", text)

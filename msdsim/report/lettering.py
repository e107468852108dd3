"""Prepare names and labels for a figure: short enough to fit, and never read as Matplotlib's mathematics."""

import textwrap
from collections.abc import Sequence
from pathlib import PurePath

from msdsim.base.files import one_line

_LONGEST_NAME = 60
_LETTER_WIDTH = 0.56  # This is the mean width of a letter of Matplotlib's default font, relative to the font's size.


def shorten_name(name: str) -> str:
    """Return a name on one line. A very long one loses its middle, since names tend to differ at their ends."""
    name, half = one_line(name), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def shorten_paths(paths: Sequence[str]) -> list[str]:
    """Return each file's name, with only as many of its folders as tell it from the others.

    >>> shorten_paths(["/data/old/d3.stim", "/data/new/d3.stim", "/data/new/d5.stim"])
    ['old/d3.stim', 'new/d3.stim', 'd5.stim']
    """
    parts = [PurePath(path).parts[bool(PurePath(path).anchor) :] for path in paths]
    names = []
    for own in parts:
        count = 1
        while count < len(own) and any(other != own and other[-count:] == own[-count:] for other in parts):
            count += 1
        names.append(shorten_name("/".join(own[-count:])))
    return names


def fit_text(text: str, inches: float | None = None, points: float = 8) -> str:
    """Wrap text to about this width at this font size, and escape each `$` so that Matplotlib draws it as it is."""
    lines = text.split("\n")
    if inches is not None:
        letters = max(8, int(72 * inches / (_LETTER_WIDTH * points)))
        lines = [textwrap.fill(line, letters, break_on_hyphens=False) for line in lines]
    return "\n".join(lines).replace("$", r"\$")

"""Make Matplotlib figures that fit one column of a paper, and save them.

A figure is 3.4 inches wide and has 8-point text, unless the user gives a size or axes of their own. The drawing
functions start with `new_figure` and end with `annotate`, and both read the user's choices from the current `Look`.
Pyplot is never used, so no window opens and Matplotlib's global state stays as it was.
"""

import contextlib
import io
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.base.errors import InputError
from msdsim.report.legends import Entry, add_legends
from msdsim.report.lettering import fit_text

FORMATS = ("png", "svg", "pdf")
COLUMN_INCHES = 3.4
PAGE_INCHES = 7.0
_POINTS = 8
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
# SVG keeps its text editable, and PDF embeds TrueType fonts, since journals refuse Matplotlib's default of Type 3.
_SAVING = {"svg.hashsalt": "msdsim", "svg.fonttype": "none", "pdf.fonttype": 42}


@dataclass(frozen=True)
class Look:
    """These are the user's choices for a figure. A field that is None leaves the choice to the plot."""

    title: str | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    labels: Sequence[str] | None = None
    size: Sequence[float] | None = None
    axes: Any = None


_look: ContextVar[Look] = ContextVar("look")


def get_look() -> Look:
    """Return the choices that apply to the figure being drawn."""
    return _look.get(Look())


@contextlib.contextmanager
def drawing_with(look: Look) -> Iterator[None]:
    """Apply these choices to every figure that is drawn inside the block."""
    token = _look.set(look)
    try:
        yield
    finally:
        _look.reset(token)


def new_figure(width: float, height: float, heights: Sequence[float] = (1,)) -> tuple[Any, list[Any]]:
    """Return a figure and the axes of its panels, which are stacked and have these relative `heights`."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    look = get_look()
    if look.axes is None:
        figure = Figure(figsize=look.size or (width, height), layout="constrained")
        return figure, list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    panels = list(np.ravel(look.axes))
    if len(panels) != len(heights) or not all(isinstance(axes, Axes) for axes in panels):
        raise InputError(f"This plot has {len(heights)} panel(s). Give `axes` as that many Matplotlib axes.")
    if look.size:
        panels[0].figure.set_size_inches(look.size)
    return panels[0].figure, panels


def annotate(panels: Sequence[Any], title: str, x_label: str, legends: Sequence[Sequence[Entry]] = ()) -> None:
    """Write the title, the axis labels and each panel's legend, with the user's words in place of the plot's own."""
    look, first = get_look(), panels[0]
    figure = first.figure.figure  # The user's axes may be in a subfigure.
    if look.axes is None:  # On the user's axes, the user's fonts apply.
        for axes in [*figure.axes, *first.child_axes]:
            axes.tick_params(which="both", labelsize=_POINTS - 1, pad=2)
            for axis in axes.xaxis, axes.yaxis:
                axis.label.set_size(_POINTS)
                axis.offsetText.set_size(_POINTS - 1)
    if look.ylabel is not None:
        first.set_ylabel(fit_text(look.ylabel))
    # Text that is wider than its axes would squeeze them, so it is wrapped to the width that they have without it.
    figure.draw_without_rendering()
    inches = first.bbox.width / figure.dpi
    x_text = panels[-1].xaxis.label
    x_text.set_text(fit_text(x_label if look.xlabel is None else look.xlabel, inches, x_text.get_size()))
    points = _POINTS if look.axes is None else first.title.get_size()
    title = fit_text(title if look.title is None else look.title, inches, points)
    first.set_title(title, fontsize=points)
    above = add_legends(panels, legends, look.labels or (), may_grow=look.axes is None and not look.size)
    first.set_title(title, fontsize=points, pad=5 + above)


def picture(figure: Any, format: str, dpi: int = 300) -> bytes:
    """Return the figure as the bytes of a file. They hold no date, so the same figure gives the same bytes."""
    import matplotlib

    stream = io.BytesIO()
    with matplotlib.rc_context(_SAVING):
        figure.savefig(stream, format=format, dpi=dpi, metadata=_UNDATED[format])
    return stream.getvalue()

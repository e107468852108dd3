"""Draws curves with Matplotlib. It never uses pyplot, and a name from a user's file is never read as mathematics."""

import contextlib
import io
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.base.errors import InputError
from msdsim.base.files import one_line

FORMATS = ("png", "svg", "pdf")
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_users_axes: ContextVar[Any] = ContextVar("axes", default=None)


@dataclass(frozen=True)
class Curve:
    """`marks` are drawn as dots in the curve's colour. An estimate's `band` has an interval for each x."""

    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    marks: Sequence[tuple[float, float | None]] = ()
    dashed: bool = False
    band: Sequence[Sequence[float]] = ()


@dataclass(frozen=True)
class Panel:
    """One pair of axes. With `diagonal`, it also shows the line on which a round changes nothing."""

    curves: Sequence[Curve]
    y_label: str
    log_y: bool = False
    diagonal: bool = False
    y_limits: tuple[float, float] | None = None
    has_legend: bool = False


@contextlib.contextmanager
def drawing_on(axes: Any) -> Iterator[None]:
    """Within this, a picture goes on a user's own axes, if they gave any."""
    token = _users_axes.set(axes)
    try:
        yield
    finally:
        _users_axes.reset(token)


def new_figure(width: float, height: float, heights: Sequence[float] = (1,)) -> tuple[Any, list[Any]]:
    """The figure, and axes for each of the panels, which lie above one another with those relative `heights`."""
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    if (given := _users_axes.get()) is None:
        figure = Figure(figsize=(width, height), layout="constrained")
        return figure, list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    panels = list(np.ravel(given))
    if len(panels) != len(heights) or not all(isinstance(axes, Axes) for axes in panels):
        raise InputError(f"This plot has {len(heights)} panel(s). Give `axes` as that many Matplotlib axes.")
    return panels[0].figure, panels


def restyle(
    panels: Sequence[Any], title: str | None, xlabel: str | None, ylabel: str | None, labels: Sequence[str] | None
) -> None:
    """A user's own words, which may hold Matplotlib's mathematics. A title of None stays as it is."""
    from matplotlib.mathtext import MathTextParser

    first = panels[0]
    for text in filter(None, (title, xlabel, ylabel, *(labels or ()))):
        try:
            MathTextParser("path").parse(text)
        except ValueError:
            raise InputError(
                f"Matplotlib cannot read the mathematics in `{one_line(text)[:60]}`. Write a plain dollar as \\$."
            ) from None
    for write, given in (first.set_title, title), (panels[-1].set_xlabel, xlabel), (first.set_ylabel, ylabel):
        if given is not None:
            write(given)
    legend = first.get_legend() or next(iter(first.figure.legends), None)
    entries = legend.get_texts() if legend else []
    if len(labels or ()) > len(entries):
        raise InputError(
            f"{len(labels or ())} labels are given, and the legend has {len(entries)} entries. Give no more."
        )
    for entry, label in zip(entries, labels or (), strict=False):
        entry.set_text(label)


def plain(text: str) -> str:
    return one_line(text)[:60].replace("$", r"\$")


def draw_panels(title: str, x_label: str, panels: Sequence[Panel], log_x: bool = False) -> Any:
    """Panels share their x axis and their colours. The first is the largest, and always has a legend."""
    from matplotlib import colormaps

    palette = [*colormaps["tab10"].colors, "navy", "goldenrod", "deeppink", "black"]
    figure, all_axes = new_figure(7.6, 4.2 + 1.2 * (len(panels) - 1), [3] + [1] * (len(panels) - 1))
    for axes, panel in zip(all_axes, panels, strict=True):
        lines = []
        for index, curve in enumerate(panel.curves):
            colour = palette[index % len(palette)]
            lines += axes.plot(curve.x, _gapped(curve.y), "--" if curve.dashed else "-", color=colour)
            if curve.band:
                axes.fill_between(curve.x, *zip(*curve.band, strict=True), color=colour, alpha=0.2, linewidth=0)
            axes.plot(
                [x for x, _ in curve.marks],
                _gapped([y for _, y in curve.marks]),
                "o",
                color=colour,
                markersize=4,
            )
        labels = [plain(curve.label) for curve in panel.curves]
        if panel.diagonal:
            ends = panel.curves[0].x[0], panel.curves[0].x[-1]
            lines += axes.plot(ends, ends, ":", color="black", linewidth=1)
            labels.append("no change")
        axes.set(
            ylabel=panel.y_label,
            yscale="log" if panel.log_y else "linear",
            xscale="log" if log_x else "linear",
        )
        axes.set_ylim(panel.y_limits)
        axes.margins(x=0.01)
        axes.grid(alpha=0.25)
        if axes is all_axes[0] or panel.has_legend:
            axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    all_axes[0].set_title(title, fontsize=11)
    all_axes[-1].set_xlabel(x_label)
    return figure


def _gapped(values: Sequence[float | None]) -> list[float]:
    return [float("nan") if value is None else value for value in values]


def picture(figure: Any, format: str) -> bytes:
    import matplotlib

    stream = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "msdsim", "svg.fonttype": "none"}):
        figure.savefig(stream, format=format, dpi=140, metadata=_UNDATED[format])
    return stream.getvalue()

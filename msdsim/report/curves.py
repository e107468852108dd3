"""Draw curves, with their dots and their confidence bands, in panels that share an x axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.figures import COLUMN_INCHES, annotate, new_figure
from msdsim.report.legends import Entry


@dataclass(frozen=True)
class Curve:
    """A curve has a gap wherever its y is None.

    Attributes:
        label: Its entry in the legend. A curve with an empty label has no entry.
        marks: Points that are drawn as dots in the curve's colour.
        band: For an estimate, the interval at each x.
        key: Curves with the same key have the same colour in every panel, and the user's label names them all. By
            default, the key is the curve's position in its panel.
    """

    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    marks: Sequence[tuple[float, float | None]] = ()
    dashed: bool = False
    band: Sequence[Sequence[float]] = ()
    key: int | None = None


@dataclass(frozen=True)
class Panel:
    """A panel is one pair of axes. With `diagonal` it also shows the line y = x, on which a round changes nothing."""

    curves: Sequence[Curve]
    y_label: str
    log_y: bool = False
    diagonal: bool = False
    y_limits: tuple[float, float] | None = None
    inches: float = 2.0


def draw_panels(title: str, x_label: str, panels: Sequence[Panel], log_x: bool = False) -> Any:
    """Return a figure with these panels from top to bottom."""
    from matplotlib import colormaps

    palette = [*colormaps["tab10"].colors, "navy", "goldenrod", "deeppink", "black"]
    heights = [panel.inches for panel in panels]
    figure, all_axes = new_figure(COLUMN_INCHES, 0.6 + sum(heights), heights)
    legends = []
    for axes, panel in zip(all_axes, panels, strict=True):
        entries = []
        for position, curve in enumerate(panel.curves):
            key = position if curve.key is None else curve.key
            line = _draw_curve(axes, curve, palette[key % len(palette)])
            if curve.label:
                entries.append(Entry(key, curve.label, line))
        if panel.diagonal:
            ends = panel.curves[0].x[0], panel.curves[0].x[-1]
            (line,) = axes.plot(ends, ends, ":", color="black", linewidth=0.8)
            entries.append(Entry(len(panel.curves), "no change", line))
        legends.append(entries)
        axes.set(ylabel=panel.y_label, yscale="log" if panel.log_y else "linear", xscale="log" if log_x else "linear")
        axes.margins(x=0.02)
        axes.set_ylim(panel.y_limits)
        axes.grid(alpha=0.25, linewidth=0.5)
    for axes in all_axes:
        _choose_x_ticks(axes, [x for panel in panels for curve in panel.curves for x in curve.x])
    annotate(all_axes, title, x_label, legends)
    return figure


def _choose_x_ticks(axes: Any, places: Sequence[float]) -> None:
    """Replace Matplotlib's ticks where they would fall between whole numbers, or where their labels would collide."""
    from matplotlib import ticker

    low, high = axes.get_xlim()
    if axes.get_xscale() == "log" and high < 30 * low:
        even = ticker.MaxNLocator(5, steps=(1, 2, 5, 10))
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 5 * low else even)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    elif places and all(isinstance(place, int) for place in places):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))


def _draw_curve(axes: Any, curve: Curve, colour: Any) -> Any:
    """Draw the line, its band and its dots, and return what stands for them in the legend."""
    (line,) = axes.plot(curve.x, _mark_gaps(curve.y), "--" if curve.dashed else "-", color=colour, linewidth=1.1)
    if curve.band:
        axes.fill_between(curve.x, *zip(*curve.band, strict=True), color=colour, alpha=0.2, linewidth=0)
    places, values = [x for x, _ in curve.marks], _mark_gaps([y for _, y in curve.marks])
    (dots,) = axes.plot(places, values, "o", color=colour, markersize=2.8)
    return dots if len(curve.x) == 1 else line


def _mark_gaps(values: Sequence[float | None]) -> list[float]:
    """Return the values with NaN for None, which makes Matplotlib break the line."""
    return [float("nan") if value is None else value for value in values]

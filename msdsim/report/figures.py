"""Draws curves with Matplotlib. It uses no global state, and a user's text is never read as mathematics."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.base.files import one_line

FORMATS = ("png", "svg", "pdf")
_UNDATED = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


@dataclass(frozen=True)
class Curve:
    """`marks` are drawn as dots in the curve's colour."""

    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    marks: Sequence[tuple[float, float | None]] = ()
    dashed: bool = False


@dataclass(frozen=True)
class Panel:
    curves: Sequence[Curve]
    y_label: str
    log_y: bool = False
    diagonal: bool = False
    y_limits: tuple[float, float] | None = None
    has_legend: bool = False


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def plain(text: str) -> str:
    return one_line(text)[:60].replace("$", r"\$")


def draw_panels(title: str, x_label: str, panels: Sequence[Panel], log_x: bool = False) -> Any:
    """Panels share their x axis and their colours. The first is the largest, and always has a legend."""
    from matplotlib import colormaps

    palette = [*colormaps["tab10"].colors, "navy", "goldenrod", "deeppink", "black"]
    figure = new_figure(7.6, 4.2 + 1.2 * (len(panels) - 1))
    heights = [3] + [1] * (len(panels) - 1)
    all_axes = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, panel in zip(all_axes, panels, strict=True):
        lines = []
        for index, curve in enumerate(panel.curves):
            colour = palette[index % len(palette)]
            lines += axes.plot(curve.x, _gapped(curve.y), "--" if curve.dashed else "-", color=colour)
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

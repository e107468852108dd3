"""Place legends so that they hide no data and leave most of the figure to the plot.

A legend goes inside its panel if there is an empty place for it. Otherwise it goes above the panel, in as many columns
as fit. The legends above the panels never take more than 40% of the figure's height: their text shrinks first, and
then their last entries are left out, with a warning.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from msdsim.base.errors import InputError, log, option
from msdsim.report.lettering import fit_text

_POINTS = (7, 6, 5)
_MOST_HEIGHT = 0.4  # The legends above the panels may take this fraction of the figure's height.
_MOST_AREA = 0.3  # A legend inside a panel may take this fraction of the panel's area.
_HANDLE_EMS = 3  # A line's sample and the spaces around it are about this wide, in units of the font's size.
_PLACES = ("upper left", "lower right", "upper right", "lower left", "center right", "center left")
_STYLE = {"handlelength": 1.6, "handletextpad": 0.5, "columnspacing": 1, "labelspacing": 0.3, "borderpad": 0.2}


@dataclass(frozen=True)
class Entry:
    """This is one line of a legend. Entries with the same `key` stand for one thing, in whichever panel they are."""

    key: int
    label: str
    handle: Any


def add_legends(
    panels: Sequence[Any], legends: Sequence[Sequence[Entry]], labels: Sequence[str], may_grow: bool
) -> float:
    """Give each panel its legend, unless it would only repeat earlier ones.

    Args:
        panels: The axes.
        legends: The entries of each panel.
        labels: The user's labels. Each replaces the label of one key, in the order of the keys.
        may_grow: Whether the figure may get taller to make space for a legend.

    Returns:
        The height in points of the legend above the first panel, which the title must clear, or 0 if there is none.
    """
    keys = sorted({entry.key for entries in legends for entry in entries})
    if len(labels) > len(keys):
        raise InputError(f"{len(labels)} labels are given, and the legend has {len(keys)} entries. Give no more.")
    given = dict(zip(keys, labels, strict=False))
    needed = {}
    explained: set[tuple[int, str]] = set()
    for axes, entries in zip(panels, legends, strict=False):
        entries = [replace(entry, label=given.get(entry.key, entry.label)) for entry in entries]
        if new := {(entry.key, entry.label) for entry in entries} - explained:
            needed[axes] = entries
            explained |= new
    figure = panels[0].figure.figure
    figure.draw_without_rendering()
    height = figure.get_figheight()
    most_inches = _MOST_HEIGHT * height / (1 - _MOST_HEIGHT if may_grow else 1) / max(1, len(needed))
    above = {
        axes: _place_above(axes, entries, most_inches)
        for axes, entries in needed.items()
        if not _place_inside(axes, entries)
    }
    if may_grow:
        figure.set_figheight(height + sum(above.values()))
    if above and len(above) < len(needed):  # The panels have changed size, so a place inside may have been lost.
        figure.draw_without_rendering()
        for axes in needed.keys() - above.keys():
            if not _place_inside(axes, needed[axes]):
                above[axes] = _place_above(axes, needed[axes], most_inches)
    return 72 * above.get(panels[0], 0)


def _draw_legend(axes: Any, entries: Sequence[Entry], points: int, **placement: Any) -> Any:
    """Replace the panel's legend, and return the new one's box in pixels."""
    inches = axes.bbox.width / axes.figure.dpi - _HANDLE_EMS * points / 72
    texts = [fit_text(entry.label, inches, points) for entry in entries]
    handles = [entry.handle for entry in entries]
    return axes.legend(handles, texts, fontsize=points, **_STYLE, **placement).get_window_extent()


def _place_inside(axes: Any, entries: Sequence[Entry]) -> bool:
    """Try to put the legend where it covers no line, dot or band, and return whether there is such a place."""
    if axes.images:
        return False
    lines = [line.get_transform().transform_path(line.get_path()) for line in axes.lines]
    bands = [band.get_transform().transform_path(path) for band in axes.collections for path in band.get_paths()]
    for place in _PLACES:
        # The frame keeps a legend's dots from being read as data.
        box = _draw_legend(axes, entries, _POINTS[0], loc=place, fancybox=False, edgecolor="0.85")
        is_small = box.width * box.height <= _MOST_AREA * axes.bbox.width * axes.bbox.height
        if not (is_small and axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max)):
            return False
        box = box.padded(2)
        is_crossed = any(box.count_contains(line.vertices) or line.intersects_bbox(box, False) for line in lines)
        if not is_crossed and not any(band.intersects_bbox(box) for band in bands):
            return True
    return False


def _place_above(axes: Any, entries: Sequence[Entry], most_inches: float) -> float:
    """Put the legend above its panel, and return its height in inches."""
    from matplotlib.lines import Line2D

    def measure(shown: Sequence[Entry], points: int) -> float:
        placement = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0.2, "frameon": False}
        columns = 1
        while columns < len(shown):
            if _draw_legend(axes, shown, points, ncols=columns + 1, **placement).width > axes.bbox.width:
                break
            columns += 1
        return _draw_legend(axes, shown, points, ncols=columns, **placement).height / axes.figure.dpi

    for points in _POINTS:
        if (inches := measure(entries, points)) <= most_inches:
            return inches
    count = len(entries)
    while inches > most_inches and count:
        count = min(count - 1, int(count * most_inches / inches))
        rest = Entry(-1, f"and {len(entries) - count} more", Line2D([], [], linestyle=""))
        inches = measure([*entries[:count], rest], _POINTS[-1])
    log.warning(
        f"The legend has space for only {count} of its {len(entries)} entries. "
        f"Give a larger {option('size')}, shorter labels or fewer curves."
    )
    return inches

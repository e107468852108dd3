"""Draw colour maps: an error budget on a circuit's timeline, and a basin of attraction in the Bloch ball."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msdsim.base.modular import Array
from msdsim.report.figures import COLUMN_INCHES, PAGE_INCHES, annotate, new_figure
from msdsim.report.legends import Entry
from msdsim.theory import basin

_DECADES = 3  # A share that is this many decades below the largest is left blank.
_LAYERS_IN_A_COLUMN = 60  # A longer circuit gets the width of a page.
_FATES = {
    basin.OTHER_MAGIC: ("to a Clifford image", "#f0b27a"),
    basin.LOST: (f"neither in {basin.MOST_ROUNDS} rounds", "0.85"),
    basin.UNKNOWN: ("accepted too rarely to compute", "black"),
}


def draw_timeline(
    title: str, panels: Mapping[str, Array], gates: Sequence[tuple[int, int, int]], numbers: Sequence[int]
) -> Any:
    """Return a figure that colours each qudit, in each layer, by its share of the error or of the discards.

    Args:
        title: The circuit's name.
        panels: For each panel, what is shared out, and the shares as an array indexed by [row, layer].
        gates: The layer, the first row and the last row of each gate on several qudits. Each is drawn as a line.
        numbers: The index of each row's qudit.
    """
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import LogLocator, MaxNLocator

    qudits, layers = next(iter(panels.values())).shape
    width = COLUMN_INCHES if layers <= _LAYERS_IN_A_COLUMN else PAGE_INCHES
    figure, all_axes = new_figure(width, 0.6 + len(panels) * min(3, 1.1 + 0.03 * qudits), [1] * len(panels))
    for axes, (name, shares) in zip(all_axes, panels.items(), strict=True):
        largest = 100 * shares.max()
        shown = np.ma.masked_less(100 * shares, largest / 10**_DECADES)
        norm = LogNorm(min(shown.min(), largest / 10), largest)  # Similar shares would share a colour on a wider scale.
        image = axes.imshow(shown, norm=norm, cmap="YlOrRd", aspect="auto", interpolation="nearest")
        if gates:
            times, lows, highs = np.array(gates).T
            spread = 0.5 * ((lows + 0.5) / qudits - 0.5)  # Gates of one layer stand side by side.
            axes.vlines(times + spread, lows, highs, color="0.2", linewidth=0.3, alpha=0.6)
        axes.set_ylabel("qudit")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        axes.yaxis.set_major_formatter(lambda row, _: str(numbers[int(row)]) if 0 <= row < qudits else "")
        ticks = LogLocator(subs=(1, 2, 5) if largest < 100 * norm.vmin else (1,))
        bar = figure.colorbar(image, ax=axes, label=f"% of {name}", format="%g", ticks=ticks, pad=0.02)
        bar.minorticks_off()
    annotate(all_axes, f"Error budget of {title}", "layer (lines are multi-qudit gates)" if gates else "layer")
    return figure


def draw_basin(title: str, found: basin.Basin) -> Any:
    """Return a figure of a plane through the Bloch ball, coloured by the rounds needed to reach the target."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    figure, (axes,) = new_figure(COLUMN_INCHES, 2.9)
    placed = {"extent": (-1, 1, -1, 1), "origin": "lower", "interpolation": "nearest"}
    arrived = np.ma.masked_where(~(found.rounds >= 0), found.rounds)
    image = axes.imshow(arrived, cmap="viridis_r", vmin=0, vmax=max(1, np.nanmax(found.rounds)), **placed)
    label = f"rounds to target ± {basin.ARRIVED:g}"
    figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label, ticks=MaxNLocator(integer=True))
    handles = []
    for fate, (meaning, colour) in _FATES.items():
        if (found.rounds == fate).any():
            axes.imshow(np.ma.masked_where(found.rounds != fate, found.rounds), cmap=ListedColormap([colour]), **placed)
            handles.append(Patch(color=colour, label=meaning))
    corner = 1 / abs(found.across).sum()
    handles += axes.plot(
        [corner, 0, -corner, 0, corner], [0, 1, 0, -1, 0], "k--", linewidth=0.8, label="stabilizer states"
    )
    handles += axes.plot(
        found.target @ found.across, found.target[2], "r*", markersize=8, label="target", clip_on=False
    )
    x, y, _ = found.across
    axes.set(ylabel="Bloch vector along Z", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    entries = [Entry(key, handle.get_label(), handle) for key, handle in enumerate(handles)]
    annotate([axes], title, f"Bloch vector along ({x:.3g}, {y:.3g}, 0)", [entries])
    return figure

"""Pictures in which colour is the figure: an error budget on a circuit's timeline, and a basin of attraction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msdsim.base.modular import Array
from msdsim.report.figures import new_figure, plain
from msdsim.theory import basin

_DECADES = 3  # Smaller shares are left blank.
_FATES = {
    basin.OTHER_MAGIC: ("to a Clifford image of the target", "#f0b27a"),
    basin.LOST: (f"to neither, in {basin.MOST_ROUNDS} rounds", "0.85"),
    basin.UNKNOWN: ("too seldom accepted to follow", "black"),
}


def draw_timeline(
    title: str, panels: Mapping[str, Array], gates: Sequence[tuple[int, int, int]], numbers: Sequence[int]
) -> Any:
    """Draw panels of shares by [row, layer], where `numbers` has each row's qudit.

    `gates` has the layer and the outer rows of each gate on several qudits.
    """
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import MaxNLocator

    qudits, layers = next(iter(panels.values())).shape
    figure, all_axes = new_figure(
        min(14, 5.5 + 0.12 * layers), 0.6 + len(panels) * min(5, 1.5 + 0.1 * qudits), [1] * len(panels)
    )
    for axes, (name, shares) in zip(all_axes, panels.items(), strict=True):
        largest = 100 * shares.max()
        norm = LogNorm(largest / 10**_DECADES, largest)
        shown = np.ma.masked_less(100 * shares, norm.vmin)
        image = axes.imshow(shown, norm=norm, cmap="YlOrRd", aspect="auto", interpolation="nearest")
        if gates:
            times, lows, highs = np.array(gates).T
            spread = 0.5 * ((lows + 0.5) / qudits - 0.5)  # Gates of one layer stand side by side.
            axes.vlines(times + spread, lows, highs, color="0.2", linewidth=0.4, alpha=0.6)
        axes.set_ylabel("qudit")
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(lambda row, _: str(numbers[int(row)]) if 0 <= row < qudits else "")
        figure.colorbar(image, ax=axes, label=f"% of {name}", format="%g", pad=0.01)
    all_axes[0].set_title(f"Error budget of {plain(title)}: lines are gates on several qudits", fontsize=11)
    all_axes[-1].set_xlabel("layer")
    return figure


def draw_basin(title: str, found: basin.Basin) -> Any:
    """A plane through the Bloch ball, coloured by the rounds that each state needs to reach the target."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch
    from matplotlib.ticker import MaxNLocator

    figure, (axes,) = new_figure(6.6, 6.4)
    placed = {"extent": (-1, 1, -1, 1), "origin": "lower", "interpolation": "nearest"}
    arrived = np.ma.masked_where(~(found.rounds >= 0), found.rounds)
    image = axes.imshow(arrived, cmap="viridis_r", vmin=0, vmax=max(1, np.nanmax(found.rounds)), **placed)
    label = f"rounds to come within {basin.ARRIVED:g} of the target"
    figure.colorbar(image, ax=axes, label=label, shrink=0.8, ticks=MaxNLocator(integer=True))
    keys = []
    for fate, (meaning, colour) in _FATES.items():
        if (found.rounds == fate).any():
            axes.imshow(np.ma.masked_where(found.rounds != fate, found.rounds), cmap=ListedColormap([colour]), **placed)
            keys.append(Patch(color=colour, label=meaning))
    corner = 1 / abs(found.across).sum()
    keys += axes.plot(
        [corner, 0, -corner, 0, corner], [0, 1, 0, -1, 0], "k--", linewidth=0.8, label="stabilizer states"
    )
    keys += axes.plot(found.target @ found.across, found.target[2], "r*", markersize=11, label="target", clip_on=False)
    x, y, _ = found.across
    axes.set(xlabel=f"Bloch vector along ({x:.3g}, {y:.3g}, 0)", ylabel="Bloch vector along Z")
    axes.set_title(plain(title), fontsize=11)
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False, fontsize=9)
    return figure

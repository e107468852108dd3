"""Draws a circuit of any dimension, folded into rows."""

import math
from typing import Any

from msdsim.base.errors import LimitError
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import Measure
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.gates import Controlled
from msdsim.report.figures import new_figure, plain

_COLUMNS = 36
_INCHES = 0.36
_MOST_LINES = 300


def draw_circuit(title: str, circuit: Deferred) -> Any:
    """Each gate takes the first column in which every wire that it crosses is free."""
    placed = []
    levels = [0] * circuit.width
    for operation in circuit.steps:
        crossed = slice(min(operation.qudits), max(operation.qudits) + 1)
        column = max(levels[crossed])
        levels[crossed] = [column + 1] * len(levels[crossed])
        placed.append((column, operation))
    columns = max(1, *levels)
    rows = math.ceil(columns / _COLUMNS)
    pitch = circuit.width + 1
    width = min(columns, _COLUMNS)
    if rows * pitch > _MOST_LINES:
        raise LimitError(
            f"The diagram would have {rows * pitch} lines, past the limit of {_MOST_LINES}. Export the circuit."
        )

    figure, (axes,) = new_figure(_INCHES * (width + 5), _INCHES * rows * pitch + 0.3)
    axes.set(xlim=(-2, width + 2), ylim=(rows * pitch - 1.4, -0.7))
    axes.set_title(plain(title), fontsize=11)
    axes.axis("off")
    for row in range(rows):
        for wire in range(circuit.width):
            axes.plot([-0.8, width - 0.2], [row * pitch + wire] * 2, color="0.6", linewidth=0.8, zorder=0)
            axes.text(-1, row * pitch + wire, str(wire), ha="right", va="center", fontsize=9)
    for wire in range(circuit.width):
        ending = "accept 0" if wire in circuit.accepted_wires else "accept any"
        if wire in circuit.outputs:
            ending = "output"
        axes.text(width, (rows - 1) * pitch + wire, ending, va="center", fontsize=9)
    for column, operation in placed:
        row, x = divmod(column, _COLUMNS)
        heights = [row * pitch + wire for wire in operation.qudits]
        if isinstance(operation, Measure):
            _box(axes, x, heights[0], "M", "0.88")
        elif not isinstance(operation, Channel):
            gate, style = (operation.gate, "--") if isinstance(operation, Controlled) else (operation, "-")
            axes.plot([x] * len(heights), heights, style, color="black", linewidth=1)
            axes.plot([x] * (len(heights) - 1), heights[:-1], "o", color="black", markersize=5)
            letter = gate.name.removeprefix("c").replace("sdg", "S†").replace("mul", "×").upper()
            _box(
                axes,
                x,
                heights[-1],
                f"{letter}{gate.power}" if gate.power > 1 else letter,
                "#fdd9b5" if len(heights) > 1 else "#d6e6f5",
            )
    return figure


def _box(axes: Any, x: int, y: int, text: str, colour: str) -> None:
    frame = {"boxstyle": "square,pad=0.25", "facecolor": colour, "linewidth": 0.7}
    axes.text(x, y, text, ha="center", va="center", fontsize=8, bbox=frame)

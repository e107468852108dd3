"""Draw the diagram of a circuit on qubits or qudits, folded into rows that fit the width of the figure."""

import math
from typing import Any

from msdsim.base.errors import LimitError
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import Measure
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.gates import Controlled
from msdsim.report.figures import COLUMN_INCHES, PAGE_INCHES, annotate, get_look, new_figure

_CELL_INCHES = 0.168  # Columns and wires are this far apart, so that a page holds 36 columns.
_MARGIN_CELLS = 5.5  # The wires' numbers and their labels take this many columns.
_TITLE_INCHES = 0.3
_MOST_LINES = 300


def draw_circuit(title: str, circuit: Deferred) -> Any:
    """Return the diagram. Each gate goes in the first column in which every wire that it crosses is free."""
    placed = []
    levels = [0] * circuit.width
    for operation in circuit.steps:
        crossed = slice(min(operation.qudits), max(operation.qudits) + 1)
        column = max(levels[crossed])
        levels[crossed] = [column + 1] * len(levels[crossed])
        placed.append((column, operation))
    columns = max(1, *levels)
    pitch = circuit.width + 1
    if (lines := pitch * math.ceil(columns / _count_columns(PAGE_INCHES))) > _MOST_LINES:
        raise LimitError(f"The diagram would have {lines} lines, past the limit of {_MOST_LINES}. Export the circuit.")
    # A short circuit gets one column of a paper, folded once if need be. A longer one gets the width of the page.
    inches = COLUMN_INCHES if columns <= 2 * _count_columns(COLUMN_INCHES) else PAGE_INCHES
    height = _CELL_INCHES * pitch * math.ceil(columns / _count_columns(inches)) + _TITLE_INCHES
    inches, height = get_look().size or (inches, height)

    def measure_cell(rows: int) -> float:
        """Return the largest spacing at which the circuit fits the figure in this many rows."""
        return min(inches / (math.ceil(columns / rows) + _MARGIN_CELLS), (height - _TITLE_INCHES) / (rows * pitch))

    rows = max(range(1, columns + 1), key=measure_cell)
    width = math.ceil(columns / rows)
    scale = min(1.5, measure_cell(rows) / _CELL_INCHES)

    figure, (axes,) = new_figure(inches, height)
    axes.set(xlim=(-2, width + _MARGIN_CELLS - 2), ylim=(rows * pitch - 1.4, -0.7))
    axes.axis("off")
    for row in range(rows):
        for wire in range(circuit.width):
            axes.plot([-0.8, width - 0.2], [row * pitch + wire] * 2, color="0.6", linewidth=0.5 * scale, zorder=0)
            axes.text(-1, row * pitch + wire, str(wire), ha="right", va="center", fontsize=6 * scale)
    for wire in range(circuit.width):
        ending = "accept 0" if wire in circuit.accepted_wires else "accept any"
        if wire in circuit.outputs:
            ending = "output"
        axes.text(width + 0.05, (rows - 1) * pitch + wire, ending, va="center", fontsize=6 * scale)
    for column, operation in placed:
        row, x = divmod(column, width)
        heights = [row * pitch + wire for wire in operation.qudits]
        if isinstance(operation, Measure):
            _draw_box(axes, x, heights[0], "M", "0.88", scale)
        elif not isinstance(operation, Channel):
            gate, style = (operation.gate, "--") if isinstance(operation, Controlled) else (operation, "-")
            axes.plot([x] * len(heights), heights, style, color="black", linewidth=0.7 * scale)
            axes.plot([x] * (len(heights) - 1), heights[:-1], "o", color="black", markersize=2.5 * scale)
            letter = gate.name.removeprefix("c").replace("sdg", "S†").replace("mul", "×").upper()
            _draw_box(
                axes,
                x,
                heights[-1],
                f"{letter}{gate.power}" if gate.power > 1 else letter,
                "#fdd9b5" if len(heights) > 1 else "#d6e6f5",
                scale,
            )
    annotate([axes], title, "")
    return figure


def _count_columns(inches: float) -> int:
    """Return how many columns of gates fit this width at the usual spacing."""
    return int(inches / _CELL_INCHES - _MARGIN_CELLS)


def _draw_box(axes: Any, x: int, y: int, text: str, colour: str, scale: float) -> None:
    frame = {"boxstyle": "square,pad=0.2", "facecolor": colour, "linewidth": 0.4 * scale}
    axes.text(x, y, text, ha="center", va="center", fontsize=6 * scale, bbox=frame, in_layout=False)

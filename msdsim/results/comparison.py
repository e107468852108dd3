"""This module combines the results for several circuits into one table."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Cell, Table
from msdsim.results.result import Block, Detail, Tabular, plain, resolve_details
from msdsim.results.shots import INTERVAL

_QUALIFIERS = "standard error", INTERVAL, "theory"  # Each of these may repeat, and belongs to the figure before it.


@dataclass(frozen=True)
class Comparison(Tabular):
    """A comparison holds one result for each of several circuits. Each row of its CSV names its circuit.

    Attributes:
        circuits: The name of each circuit.
        results: For each circuit, what the same call gives for that circuit alone.

    Examples:
        >>> import msdsim
        >>> texts = [f"X_ERROR({p}) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]" for p in (0.1, 0.2)]
        >>> [round(one.points[0].logical_error, 6) for one in msdsim.simulate(circuit=texts).results]
        [0.1, 0.2]
    """

    circuits: list[str]
    results: list[Any]

    def _exit_status(self) -> int:
        return max(result._exit_status() for result in self.results)

    def _rows(self) -> Sequence[Any]:
        pairs = zip(self.circuits, self.results, strict=True)
        return [{"circuit": name} | plain(row) for name, result in pairs for row in result._rows()]

    def _blocks(self) -> list[Block]:
        pairs = zip(self.circuits, self.results, strict=True)
        each = [block for name, result in pairs for block in (f"{name}:", *result._blocks(), "")]
        return [self._table(), Detail(each, self._merged_notes())]

    def _table(self) -> Table:
        rows: list[dict[tuple[str, str], Cell]] = []
        for name, result in zip(self.circuits, self.results, strict=True):
            table = result._summary()
            own = [("circuit", "circuit")]
            for heading in table.header:
                own.append((heading, own[-1][1] if heading in _QUALIFIERS else heading))
            rows += [dict(zip(own, [name, *row], strict=True)) for row in table.rows]
        found = dict.fromkeys(column for row in rows for column in row)
        figures = [heading for heading, owner in found if heading == owner]
        columns = [(one, owner) for owner in figures for one in (owner, *_QUALIFIERS) if (one, owner) in found]
        return Table([heading for heading, _ in columns], [list(map(row.get, columns)) for row in rows], 6)

    def _merged_notes(self) -> list[str]:
        """Return each note once, and name the circuits that it concerns unless it concerns them all.

        A warning has already been logged, so only its opening is quoted, and only if some circuit did not give it.
        """
        notes: dict[str, list[str]] = {}
        warnings: dict[str, list[str]] = {}
        for name, result in zip(self.circuits, self.results, strict=True):
            for note in resolve_details(result._notes(), verbose=False):
                notes.setdefault(str(note), []).append(name)
            for warning in result.warnings:
                warnings.setdefault(warning, []).append(name)
        count = len(self.circuits)
        return [
            *(note for note, names in notes.items() if len(names) == count),
            *(f"{', '.join(names)}: {note}" for note, names in notes.items() if len(names) < count),
            *(
                f'{", ".join(names)}: See the warning "{textwrap.shorten(warning, 100, placeholder=" ...")}"'
                for warning, names in warnings.items()
                if len(names) < count
            ),
        ]

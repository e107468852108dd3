"""The answers for several circuits, as one table."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Cell, Table
from msdsim.results.result import Block, Tabular, plain
from msdsim.results.shots import INTERVAL

_QUALIFIERS = INTERVAL, "theory"  # Each of these headings may repeat, and belongs to the column before it.


@dataclass(frozen=True)
class Comparison(Tabular):
    """`results[i]` is what the same call gives for `circuits[i]` alone. Each row of its CSV names its circuit."""

    circuits: list[str]
    results: list[Any]

    def _exit_status(self) -> int:
        return max(result._exit_status() for result in self.results)

    def _rows(self) -> Sequence[Any]:
        pairs = zip(self.circuits, self.results, strict=True)
        return [{"circuit": name} | plain(row) for name, result in pairs for row in result._rows()]

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        rows: list[dict[tuple[str, str], Cell]] = []
        for name, result in zip(self.circuits, self.results, strict=True):
            blocks += [f"{name}:", *result.roles._lines()]
            table = result._summary()
            pairs = itertools.pairwise(["", "circuit", *table.header])
            own = [(heading, before if heading in _QUALIFIERS else "") for before, heading in pairs]
            rows += [dict(zip(own, [name, *row], strict=True)) for row in table.rows]
        columns: list[tuple[str, str]] = []
        for heading, owner in dict.fromkeys(column for row in rows for column in row):
            columns.insert(columns.index((owner, "")) + 1 if owner else len(columns), (heading, owner))
        return [*blocks, Table([heading for heading, _ in columns], [list(map(row.get, columns)) for row in rows], 6)]

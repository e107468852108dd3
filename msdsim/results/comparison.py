"""The answers for several circuits, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Cell, Table
from msdsim.results.result import Block, Tabular, plain


@dataclass(frozen=True)
class Comparison(Tabular):
    """`results[i]` is what the same call gives for `circuits[i]` alone. Each row of its CSV names its circuit."""

    circuits: list[str]
    results: list[Any]

    def _failed(self) -> bool:
        return any(result._failed() for result in self.results)

    def _rows(self) -> Sequence[Any]:
        pairs = zip(self.circuits, self.results, strict=True)
        return [{"circuit": name} | plain(row) for name, result in pairs for row in result._rows()]

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        rows: list[dict[str, Cell]] = []
        for name, result in zip(self.circuits, self.results, strict=True):
            blocks += [f"{name}:", *result.roles._lines()]
            table = result._summary()
            rows += [{"circuit": name} | dict(zip(table.header, row, strict=True)) for row in table.rows]
        header = list(dict.fromkeys(heading for row in rows for heading in row))
        return [*blocks, Table(header, [[row.get(heading) for heading in header] for row in rows], 6)]

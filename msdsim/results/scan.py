"""This module defines the result of `scan`, and how it is printed."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.report.tables import Table, field_columns
from msdsim.results.result import Block, Tabular
from msdsim.studies.scans import ScanRow

_SHOWN_ROWS = 25


@dataclass(frozen=True)
class Scan(Tabular):
    """A scan ranks codes by their threshold, then by their order, and then by their cost. `msdsim.scan` returns it.

    Attributes:
        eps: The input error at which the success probabilities and the costs are taken.
        resumed: The number of rows that were read from the CSV file, and not computed again.
        dropped: The number of codes that were skipped because an earlier code has the same distillation map.
        codes: A row for each code, the best first.

    Examples:
        >>> import msdsim
        >>> best = msdsim.scan(cyclic=5).codes[0]
        >>> best.n, round(best.threshold, 4)
        (5, 0.3453)
    """

    eps: float
    resumed: int
    dropped: int
    codes: list[ScanRow]
    _folder: str = field(default="", repr=False, compare=False)

    def _rows(self) -> Sequence[Any]:
        return self.codes

    def _blocks(self) -> list[Block]:
        # A file is shown with its folder, so that the other commands take its name as it is printed.
        good = [replace(row, name=os.path.join(self._folder, row.name)) for row in self.codes if not row.error]
        bad = [row for row in self.codes if row.error]
        names = "name", "n", "k", "distance", "state", "threshold", "order", "coefficient", "p_success", "cost"
        blocks: list[Block] = [
            f"{len(good)} codes, {sum(row.threshold is not None for row in good)} with a threshold. "
            f"Success and cost (raw states per output) are at eps = {self.eps:g}.",
            Table.from_columns(field_columns(good[:_SHOWN_ROWS], *names), 5),
        ]
        if self.dropped:
            blocks.append(f"{self.dropped} more had the same round as one of these, and were dropped.")
        if len(good) > _SHOWN_ROWS:
            blocks.append(f"These are the first {_SHOWN_ROWS}. The CSV and the JSON have every row.")
        return [*blocks, *(f"Not ranked: {row.name}. {row.error}" for row in bad)]

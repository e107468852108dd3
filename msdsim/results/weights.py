"""What `weights` gives, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table
from msdsim.results.result import Block, Tabular


@dataclass(frozen=True)
class Weights(Tabular):
    """`weights[w]` counts the stabilizers of weight w. `command` made the count, in `seconds`."""

    protocol: str
    weights: list[int]
    distance: int
    method: str
    source: str
    seconds: float
    command: str

    def _rows(self) -> Sequence[Any]:
        return [{"weight": weight, "stabilizers": count} for weight, count in enumerate(self.weights)]

    def _blocks(self) -> list[Block]:
        return [
            f"{self.protocol}: distance {self.distance}; {self.source}, by {self.method} in {self.seconds:g} s",
            Table(
                ["weight", "stabilizers"],
                [(weight, count) for weight, count in enumerate(self.weights) if count],
            ),
        ]

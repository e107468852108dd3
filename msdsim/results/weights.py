"""This module defines the result of `weights`, and how it is printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table
from msdsim.results.result import Block, Tabular


@dataclass(frozen=True)
class Weights(Tabular):
    """This result holds the weight enumerator of a code's stabilizer group. `msdsim.weights` returns it.

    Attributes:
        protocol: The name of the code.
        weights: The number of stabilizers of each weight, from 0 to n.
        distance: The distance of the code.
        method: The method by which the stabilizers were counted.
        source: Whether the count was computed in this call or was stored.
        seconds: The time that the count took when it was made.
        command: The command that made the count.

    Examples:
        >>> import msdsim
        >>> msdsim.weights("qr:5").weights
        [1, 0, 0, 0, 15, 0]
    """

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

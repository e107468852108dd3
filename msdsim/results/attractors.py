"""What `attractors` gives, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table, field_columns
from msdsim.results.result import Block, Tabular
from msdsim.studies.discovery import Attractor
from msdsim.theory.attractors import MOST_ROUNDS


@dataclass(frozen=True)
class Attractors(Tabular):
    """One for each Clifford class: the pure ones first, by falling threshold.

    The search made `starts` walks. `undecided` of them were still moving at the end, or too seldom accepted to follow.
    """

    protocol: str
    attractors: list[Attractor]
    starts: int
    undecided: int
    seed: int

    def _rows(self) -> Sequence[Any]:
        return self.attractors

    def _blocks(self) -> list[Block]:
        names = ["name", "threshold", "order", "twirl", "spectral_radius", "infidelity", "state"]
        table = Table.from_columns(field_columns(self.attractors, *names), 6)
        return [
            f"{self.protocol}: {len(self.attractors) or 'no'} attractor(s) found",
            *([table] if self.attractors else []),
            f"The search followed {self.starts} states for up to {MOST_ROUNDS} rounds, and {self.undecided} stayed "
            "undecided. It is no proof that there are no others.",
        ]

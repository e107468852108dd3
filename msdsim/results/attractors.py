"""This module defines the result of `attractors`, and how it is printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table, field_columns
from msdsim.results.result import Block, Tabular
from msdsim.studies.discovery import Attractor
from msdsim.theory.attractors import MOST_ROUNDS


@dataclass(frozen=True)
class Attractors(Tabular):
    """This result lists the magic states that repeated rounds of a code converge to. `msdsim.attractors` returns it.

    Attributes:
        protocol: The name of the code.
        attractors: One attractor for each class of Clifford-equivalent states. The pure ones come first, in order of
            falling threshold.
        starts: The number of starting states from which rounds were iterated.
        undecided: The number of those that had not converged at the end, or were accepted too seldom to follow.
        seed: The seed of the random starting states.

    Examples:
        >>> import msdsim
        >>> best = msdsim.attractors("qr:5", starts=0).attractors[0]
        >>> best.name, round(best.threshold, 3)
        ('T', 0.345)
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

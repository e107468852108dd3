"""What `plan` gives, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from msdsim.report.tables import Table, shown, shown_within
from msdsim.results.result import Block, Tabular
from msdsim.studies.plans import Candidate, RoundSequence


@dataclass(frozen=True)
class RoundPlan(Tabular):
    """The cheapest `sequences` of rounds from `eps` to `target`, or the `reason` that there is none."""

    eps: float
    target: float
    reachable: bool
    reason: str | None
    sequences: list[RoundSequence]
    candidates: list[Candidate]
    assumptions: list[str]
    _given: str = field(repr=False, compare=False)

    def _rows(self) -> Sequence[Any]:
        return [
            {"sequence": number, "round": place} | {key: value for key, value in vars(step).items() if key[0] != "_"}
            for number, route in enumerate(self.sequences, 1)
            for place, step in enumerate(route.rounds, 1)
        ]

    def _blocks(self) -> list[Block]:
        routes = [
            (r.cost, _error_of(r), " > ".join(step.protocol for step in r.rounds) or "no round") for r in self.sequences
        ]
        firsts = [(c.protocol, c.threshold, c.eps_out, c.p_success, c.cost) for c in self.candidates if not c.excluded]
        return [
            f"From {self._given}eps = {shown(self.eps)} to {shown(self.target)}:",
            Table(["raw states per output", "eps_out", "rounds"], routes, 5)
            if routes
            else f"Out of reach. {self.reason}",
            "One round on raw states. A threshold says nothing of how seldom a code accepts:",
            Table(["protocol", "threshold", "eps_out", "p_success", "raw states per output"], firsts, 5),
            *(f"Left out: {c.protocol}. {c.excluded}" for c in self.candidates if c.excluded),
            *self.assumptions,
        ]


def _error_of(route: RoundSequence) -> str | float:
    return shown_within(0.0, route.eps_out) if route.rounds and route.rounds[-1].is_bound else route.eps_out

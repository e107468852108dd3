"""This module defines the result of `plan`, and how it is printed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from msdsim.report.tables import Table, shown, shown_within
from msdsim.results.points import Measure
from msdsim.results.result import Block, Detail, Tabular, verbose_hint
from msdsim.studies.plans import Candidate, RoundSequence

_BRIEF_CANDIDATES = 3


@dataclass(frozen=True)
class RoundPlan(Tabular):
    """A plan lists the cheapest sequences of rounds that reach a target error. `msdsim.plan` returns it.

    Every error in its fields is an ε, even if the plan was asked for in terms of infidelities.

    Attributes:
        eps: The error of the raw states.
        target: The error to reach.
        reachable: Whether some sequence reaches it.
        reason: Why no sequence reaches it, if none does.
        sequences: The cheapest sequences, in order of the raw states that each output costs.
        candidates: The result of one round of each protocol on raw states, or why the protocol was left out.
        assumptions: Sentences that state what the plan assumes.

    Examples:
        >>> import msdsim
        >>> plan = msdsim.plan("qr:5", eps=0.05, target=1e-6)
        >>> plan.reachable, len(plan.sequences[0].rounds)
        (True, 3)
    """

    eps: float
    target: float
    reachable: bool
    reason: str | None
    sequences: list[RoundSequence]
    candidates: list[Candidate]
    assumptions: list[str]
    _measure: Measure = field(repr=False, compare=False)
    _endings: list[str] = field(repr=False, compare=False)  # These protocols have one entangled output.

    def _rows(self) -> Sequence[Any]:
        return [
            {"sequence": number, "round": place} | {key: value for key, value in vars(step).items() if key[0] != "_"}
            for number, route in enumerate(self.sequences, 1)
            for place, step in enumerate(route.rounds, 1)
        ]

    def _blocks(self) -> list[Block]:
        measure = self._measure
        start, end = shown(measure.convert_input(self.eps)), shown(measure.convert_output(self.target))
        blocks: list[Block] = [f"From {measure.input_name} = {start} to {end}:"]
        tried = [one for one in self.candidates if not one.excluded]
        if self.sequences:
            rows = [
                (one.cost, self._show_error(one), " > ".join(step.protocol for step in one.rounds) or "no round")
                for one in self.sequences
            ]
            blocks += [Table(["raw states per output", measure.output_name, "rounds"], rows, 5)]
            blocks += [Detail(self._candidate_blocks(tried))]
        else:
            best = sorted(tried, key=lambda one: -(one.threshold or 0))[:_BRIEF_CANDIDATES]
            blocks += [f"Out of reach. {self.reason}"]
            if measure.is_infidelity:
                blocks += [f"That is in terms of eps, which has to go from {shown(self.eps)} to {shown(self.target)}."]
            blocks += [Detail(self._candidate_blocks(tried), self._candidate_blocks(best))]
        left_out: dict[str, list[str]] = {}
        for one in self.candidates:
            if one.excluded:
                left_out.setdefault(one.excluded, []).append(one.protocol)
        notes = [*(f"Left out: {', '.join(names)}. {why}" for why, names in left_out.items()), *self.assumptions]
        blocks.append(Detail(notes, list(map(_abbreviate, notes))))
        if len(tried) > (0 if self.sequences else _BRIEF_CANDIDATES):
            blocks.append(verbose_hint(f"one round of each of the {len(tried)} protocol(s) that were tried"))
        return blocks

    def _show_error(self, sequence: RoundSequence) -> str | float | None:
        error = self._measure.convert_output(sequence.eps_out)
        return shown_within(0.0, error) if sequence.rounds and sequence.rounds[-1].is_bound else error

    def _candidate_blocks(self, candidates: list[Candidate]) -> list[Block]:
        if not candidates:
            return []
        measure, rows = self._measure, []
        for one in candidates:
            convert = measure.convert_output if one.protocol in self._endings else measure.convert_input
            rows.append((one.protocol, convert(one.threshold), convert(one.eps_out), one.p_success, one.cost))
        return [
            "One round on raw states. A code with a high threshold may still accept very seldom:",
            Table(["protocol", "threshold", measure.output_name, "p_success", "raw states per output"], rows, 5),
        ]


def _abbreviate(text: str) -> str:
    """Replace a long list of Bravyi-Haah codes by their number and the two ends of the list."""
    return re.sub(
        r"(bh:\d+)(?:, bh:\d+){2,}, (bh:\d+)",
        lambda names: f"{names[0].count(',') + 1} codes from {names[1]} to {names[2]}",
        text,
    )

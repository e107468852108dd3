"""What `simulate` gives, and how it is shown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from msdsim.checks.agreement import TOLERANCE
from msdsim.protocol.noise import MODEL_BIAS_FLAG, MODEL_FLAG, RULES
from msdsim.report.tables import Cell, Table, shown, shown_ball
from msdsim.results.points import measure_names
from msdsim.results.result import ARBITRARY_BASIS, Block, Tabular
from msdsim.results.roles import Roles
from msdsim.results.shots import sample_table, shown_interval
from msdsim.results.simulated_points import SimulatedPoint
from msdsim.studies.decoding.tradeoff import DETECTION_COUNT

_SHOWN_OF_A_TRADEOFF = 8


@dataclass(frozen=True)
class Simulation(Tabular):
    """`agrees` is None where theory has nothing to say: with noisy gates, or a circuit alone."""

    protocol: str
    state: str
    engine: str
    two_qudit_gates: int
    agrees: bool | None
    seed: int | None
    points: list[SimulatedPoint]
    roles: Roles
    depends_on_basis: bool
    _as_infidelity: bool = field(repr=False, compare=False)

    def _failed(self) -> bool:
        return self.agrees is False

    @property
    def _shows_ones(self) -> bool:
        """For one observable that should be 0, `p_one` is the logical error again."""
        return [observable.ideal for observable in self.points[0].observables] != [0]

    def _rows(self) -> Sequence[Any]:
        return self.points

    def _blocks(self) -> list[Block]:
        first = self.points[0]
        aim = f", distilling {self.state}" if self.roles.outputs else ""
        blocks: list[Block] = [
            f"{self.protocol}{aim}: {self.two_qudit_gates} two-qudit gates, {self.engine} engine",
            *self.roles._lines(),
        ]
        if first.observables:
            ideals = (f"L{one.index} is {'random' if one.ideal is None else one.ideal}" for one in first.observables)
            blocks.append(f"Without noise, {', '.join(ideals)}.")
        given, places = self._places()
        if first._balls:
            blocks.append(self._exact_table(given, places))
        if first.sample:
            blocks.append(f"{first.sample.shots} shots{'' if self.seed is None else f', seed {self.seed}'}:")
            samples = [point.sample for point in self.points if point.sample]
            blocks.append(sample_table(given, places, samples, self._shows_ones))
        if first.is_estimate and not first.sample:
            blocks.append(f"These are ESTIMATES, from the fault search with seed {self.seed}.")
        if first.tradeoff and len(self.points) == 1:
            blocks += _tradeoff_blocks(first)
        if self.agrees is not None:
            blocks.append(self._verdict())
        return [*blocks, ARBITRARY_BASIS] if self.depends_on_basis else blocks

    def _summary(self) -> Table:
        """Its rows in a comparison."""
        given, places = self._places()
        samples = [point.sample for point in self.points if point.sample]
        table = (
            self._exact_table(given, places) if self.points[0]._balls else sample_table(given, places, samples, False)
        )
        return Table(["engine", *table.header], [[self.engine, *row] for row in table.rows])

    def _places(self) -> tuple[list[str], list[list[Cell]]]:
        """The headings of what tells the points apart, and each point's values."""
        flags = [*(rule.flag for rule in RULES), "bias", MODEL_FLAG, MODEL_BIAS_FLAG]
        columns = {flag: [getattr(point, flag) for point in self.points] for flag in flags}
        for gate in self.points[0].gate_rates:
            columns[f"rate of {gate}"] = [point.gate_rates[gate] for point in self.points]
        columns = {name: values for name, values in columns.items() if len(set(values)) > 1}
        if self.roles.inputs or self.roles.rotations:
            name = measure_names(self._as_infidelity)[0]
            columns = {name: [getattr(point, name) for point in self.points]} | columns
        if not columns or any(point.noise_scale != 1 for point in self.points):
            columns["noise_scale"] = [point.noise_scale for point in self.points]
        return list(columns), list(map(list, zip(*columns.values(), strict=True)))

    def _exact_table(self, given: list[str], places: list[list[Cell]]) -> Table:
        """Each figure has only the digits that are known."""
        observables = self.points[0].observables
        out = measure_names(self._as_infidelity)[1]
        names = [out] if self.roles.outputs else []
        if any("infidelity_joint" in point._balls for point in self.points):
            names.append("infidelity_joint")
        if self.roles.metric == "logical_error" or any(observable.ideal is not None for observable in observables):
            names.append("logical_error")
        if self._shows_ones and not self.points[0].is_estimate:
            names += [f"p_one L{observable.index}" for observable in observables]
        names.append("p_success")
        digits = 9 if self.roles.outputs else 12
        rows = [[shown_ball(point._balls.get(name), digits) for name in names] for point in self.points]
        if self.agrees is None:
            further = self._further_columns()
            every_row = zip(places, rows, *further.values(), strict=True)
            return Table([*given, *names, *further], [[*place, *row, *more] for place, row, *more in every_row])
        compared = [name for name in names if name in (out, "infidelity_joint", "p_success")]
        header = list(given)
        for name in compared:
            header += [name, "theory"]
        beside_theory = []
        for place, row, point in zip(places, rows, self.points, strict=True):
            cells = list(place)
            for name in compared:
                cells += [row[names.index(name)], getattr(point.analytic, name)]
            beside_theory.append([*cells, f"{point.difference:.1e}"])
        return Table([*header, "difference"], beside_theory)

    def _further_columns(self) -> dict[str, list[Cell]]:
        """Those that only some runs have."""
        columns: dict[str, list[Cell]] = {
            "standard error": [shown(point.standard_error, 2) for point in self.points],
            "95% interval": [shown_interval(point.error_interval, 3) or shown(None) for point in self.points],
            "lower bound": [shown(point.lower_bound, 3) for point in self.points],
            "error with S": [shown_ball(point._balls.get("error_with_s"), 6) for point in self.points],
            "expected_volume": [shown_ball(point._balls.get("expected_volume"), 6) for point in self.points],
        }
        return {name: cells for name, cells in columns.items() if set(cells) != {shown(None)}}

    def _verdict(self) -> str:
        if not self.agrees:
            return f"Simulation and theory DISAGREE by more than {TOLERANCE:g}. `msdsim validate` names the cause."
        if all((point.difference or 0) <= TOLERANCE for point in self.points):
            return f"Simulation and theory agree to {TOLERANCE:g}, relative."
        return (
            f"Simulation and theory agree only within rounding, which exceeds {TOLERANCE:g} of a figure. "
            "`uncertainty` in the JSON bounds it, and docs/engines.md says which engines resolve more."
        )


def _tradeoff_blocks(point: SimulatedPoint) -> list[Block]:
    """Show some rows of the trade-off, with what ranks them, and with the digits that tell their successes apart."""
    curve = point.tradeoff or []
    curve = curve[:: -math.ceil(len(curve) / _SHOWN_OF_A_TRADEOFF)][::-1]
    digits, most, zero, remark = (2, 4, "none seen", ", as estimates") if point.is_estimate else (4, 12, "0", "")
    for success_digits in range(digits, most + 1):
        successes = [shown(kept.p_success, success_digits) for kept in curve]
        if len(set(successes)) == len(curve):
            break
    rows: list[list[Cell]] = [[text, kept.logical_error or zero] for text, kept in zip(successes, curve, strict=True)]
    ranking = f", ranked by {point.confidence}" if point.confidence else ""
    blocks: list[Block] = [
        f"Keeping only the more confident syndromes{ranking}{remark}:",
        Table(["p_success", "logical_error"], rows, digits),
    ]
    if point.confidence == DETECTION_COUNT:
        blocks.append(
            "The decoder gives no gap here, and a better ranking may reach a far lower error at each success."
        )
    return blocks

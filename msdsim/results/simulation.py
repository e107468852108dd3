"""This module defines the result of `simulate`, and how it is printed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.base.balls import Ball
from msdsim.checks.agreement import MOST_STANDARD_ERRORS, TOLERANCE
from msdsim.protocol.noise import MODEL_BIAS_FLAG, MODEL_FLAG, RULES
from msdsim.report.tables import Cell, Column, Table, field_columns, shown, shown_ball, shown_estimate
from msdsim.results.points import Measure
from msdsim.results.result import ARBITRARY_BASIS, Block, Detail, Tabular
from msdsim.results.roles import Roles
from msdsim.results.shots import (
    ESTIMATE_DIGITS,
    INTERVAL,
    keep_inside,
    sample_columns,
    shown_interval,
    shown_lower_bound,
)
from msdsim.results.simulated_points import SimulatedPoint
from msdsim.results.sources import source_blocks

_SHOWN_OF_A_TRADEOFF = 8
_SAMPLE_DIGITS = 4
_METHODS = {"faults": "the fault search", "amplitudes": "sampled amplitudes", "importance": "importance sampling"}


@dataclass(frozen=True)
class Simulation(Tabular):
    """A simulation holds a circuit's error and success probability at each point. `msdsim.simulate` returns it.

    Attributes:
        protocol: The name of the code, or "the circuit".
        state: The name of the target state.
        engine: The engine that computed the figures.
        two_qudit_gates: The number of two-qudit gates in the circuit.
        agrees: Whether the simulation agrees with theory. It is None if theory makes no prediction, as for noisy gates
            or for a circuit without a protocol.
        seed: The seed of the shots, or of an estimate.
        points: The figures for each combination of the input errors, the rates and the noise scales.
        roles: What was taken as inputs and outputs, what was post-selected, and why.
        depends_on_basis: Whether the figures depend on an arbitrary choice of the logical operators.

    Examples:
        >>> import msdsim
        >>> result = msdsim.simulate("qr:5", eps=[0.01, 0.1])
        >>> result.agrees, [round(point.eps_out, 5) for point in result.points]
        (True, [0.00025, 0.0273])
    """

    protocol: str
    state: str
    engine: str
    two_qudit_gates: int
    agrees: bool | None
    seed: int | None
    points: list[SimulatedPoint]
    roles: Roles
    depends_on_basis: bool
    _measure: Measure = field(repr=False, compare=False)
    _decoder: str | None = field(default=None, repr=False, compare=False)

    def _failed(self) -> bool:
        return self.agrees is False

    @property
    def _shows_ones(self) -> bool:
        """Return whether to print `p_one`. For a single observable that should be 0, it repeats the logical error."""
        return [observable.ideal for observable in self.points[0].observables] != [0]

    def _rows(self) -> Sequence[Any]:
        return self.points

    def _blocks(self) -> list[Block]:
        first = self.points[0]
        aim = f", distilling {self.state}" if self.roles.outputs else ""
        blocks: list[Block] = [f"{self.protocol}{aim}: {self.two_qudit_gates} two-qudit gates, {self.engine} engine"]
        if computed := [point for point in self.points if not point._is_sampled]:
            blocks.append(Table.from_columns(self._places(computed) + replace(self, points=computed)._figures()))
        if sampled := [point for point in self.points if point.sample]:
            shots = sampled[0].sample and sampled[0].sample.shots
            blocks.append(f"{shots} shots{'' if self.seed is None else f', seed {self.seed}'}:")
            blocks.append(Table.from_columns(self._places(sampled) + self._samples(self._shows_ones), _SAMPLE_DIGITS))
        blocks += [*self._notes(), *self._leading_term()]
        if first.tradeoff and len(self.points) == 1:
            blocks += _tradeoff_blocks(first)
        if first.sources and len(self.points) == 1:
            sources = source_blocks(first.sources)
            blocks.append(Detail(sources, sources[:1]))
        return blocks

    def _notes(self) -> list[Block]:
        """Return what a reader must know to interpret the figures. A comparison prints these too."""
        first = self.points[0]
        notes: list[Block] = []
        if any(point.is_estimate and not point.sample for point in self.points):
            notes.append(f"These are ESTIMATES, from {_METHODS[self.engine]} with seed {self.seed}.")
        if self.agrees is not None:
            notes.append(self._verdict())
        if self.depends_on_basis:
            notes.append(ARBITRARY_BASIS)
        notes += self.roles._lines(self._decoder)
        if first.min_gap is not None:
            notes.append(f"A run is kept only if its {first.confidence or 'gap'} is at least {first.min_gap} dB.")
        if observables := first.observables:
            ideals = (f"L{one.index} is {'random' if one.ideal is None else one.ideal}" for one in observables)
            values = f"Without noise, {', '.join(ideals)}."
            is_obvious = len(observables) == 1 and observables[0].ideal != 1
            notes.append(Detail([values]) if is_obvious else values)
        return notes

    def _leading_term(self) -> list[str]:
        term = next((point for point in self.points if point.coefficient is not None), None)
        if term is None or term.coefficient is None or term.order is None:
            return []
        noise = "At" if all(point.coefficient is not None for point in self.points) else "Without noise and at"
        given, out = self._measure.input_name, self._measure.output_name
        coefficient = self._measure.convert_coefficient(term.coefficient, term.order)
        return [f"{noise} small {given}, {out} is {coefficient:.7g} {given}^{term.order}. No sample enters this term."]

    def _summary(self) -> Table:
        """Return this result's rows in a comparison of several circuits."""
        points = self.points
        columns: list[Column] = [("engine", [self.engine] * len(points)), *self._places(points)]
        if not all(point._is_sampled for point in points):
            columns += self._figures()
        if any(point.sample for point in points):
            columns.append(("shots", [point.sample.shots if point.sample else None for point in points]))
            computed = {heading for heading, _ in columns} - {INTERVAL}
            for heading, cells in self._samples(with_ones=False):
                name, own = f"sampled {heading}" if heading in computed else heading, iter(cells)
                columns.append((name, [_rounded(next(own), _SAMPLE_DIGITS) if one.sample else None for one in points]))
        return Table.from_columns(columns)

    def _places(self, rows: Sequence[SimulatedPoint]) -> list[Column]:
        """Return the columns that tell all the points apart, with a row for each of `rows`."""
        points = self.points
        noises = field_columns(points, *(rule.flag for rule in RULES), "bias", MODEL_FLAG, MODEL_BIAS_FLAG)
        noises += [(f"rate of {gate}", [point.gate_rates[gate] for point in points]) for gate in points[0].gate_rates]
        has_input = self.roles.inputs or self.roles.rotations
        columns = field_columns(points, self._measure.input_name) if has_input else []
        columns += [(heading, values) for heading, values in noises if len(set(values)) > 1]
        if any(point.noise_scale != 1 for point in points):
            columns += field_columns(points, "noise_scale")
        chosen = set(map(id, rows))
        is_shown = [id(point) in chosen for point in points]
        return [(heading, list(itertools.compress(cells, is_shown))) for heading, cells in columns]

    def _samples(self, with_ones: bool) -> list[Column]:
        return sample_columns([point.sample for point in self.points if point.sample], with_ones, self._measure)

    def _figures(self) -> list[Column]:
        """Return the computed figures, each with only the digits that are known, and beside theory's if it has any."""
        points, observables = self.points, self.points[0].observables
        enclosures = [point._enclosures for point in points]
        most_digits = 9 if self.roles.outputs else 12

        measure = self._measure if self.roles.outputs else Measure()
        intervals = [measure.convert_interval(point.error_interval) for point in points]

        error_name = measure.output_name if self.roles.outputs else "logical_error"
        show = _shown_estimate if points[0].is_estimate else shown_ball

        def known(name: str, digits: int = most_digits) -> list[Cell]:
            texts = [show(getattr(one, name), digits) for one in enclosures]
            if name != error_name:
                return [*texts]
            return [*map(keep_inside, texts, (getattr(point, name) for point in points), intervals)]

        errors = [self._measure.output_name] if self.roles.outputs else []
        if any(one.infidelity_joint is not None for one in enclosures):
            errors.append("infidelity_joint")
        columns: list[Column] = []
        convert = measure.convert_output
        spreads: list[Column] = [
            ("standard error", [shown(convert(point.standard_error), 2) for point in points]),
            (INTERVAL, [shown(shown_interval(interval, ESTIMATE_DIGITS)) for interval in intervals]),
        ]
        if self.agrees is not None:
            for name in *errors, "p_success":
                columns += [(name, known(name)), ("theory", [getattr(point.analytic, name) for point in points])]
            if points[0].is_estimate:
                return [columns[0], *spreads, *columns[1:]]
            return [*columns, ("difference", [f"{point.difference:.1e}" for point in points])]
        if self.roles.metric == "logical_error" or any(observable.ideal is not None for observable in observables):
            errors.append("logical_error")
        for name in errors:
            columns += [(name, known(name)), *_filled(spreads if name == error_name else [])]
        if self._shows_ones and any(one.p_one for one in enclosures):
            for index in (observable.index for observable in observables):
                ones = [shown_ball(one.p_one.get(index), most_digits) for one in enclosures]
                columns.append((f"p_one L{index}", ones))
        floors = [(convert(point.floor), convert(point.floor_standard_error)) for point in points]
        optional: list[Column] = [
            (f"floor of {measure.input_name}", [shown_estimate(floor, spread) for floor, spread in floors]),
            ("its standard error", [shown(spread, 2) for _, spread in floors]),
            ("lower bound", [shown_lower_bound(convert(point.lower_bound)) for point in points]),
            ("error with S", known("error_with_s", 6)),
            ("expected_volume", known("expected_volume", 6)),
        ]
        return [*columns, ("p_success", known("p_success")), *_filled(optional)]

    def _verdict(self) -> str:
        if self.points[0].is_estimate:
            errors = f"{MOST_STANDARD_ERRORS} standard errors"
            if self.agrees:
                return f"Simulation and theory agree within {errors}."
            return f"Simulation and theory DISAGREE by more than {errors}. `msdsim validate` names the cause."
        if not self.agrees:
            return f"Simulation and theory DISAGREE by more than {TOLERANCE:g}. `msdsim validate` names the cause."
        if all((point.difference or 0) <= TOLERANCE for point in self.points):
            return f"Simulation and theory agree to {TOLERANCE:g}, relative."
        return (
            f"Simulation and theory agree only within rounding, which exceeds {TOLERANCE:g} of a figure. "
            "`uncertainty` in the JSON bounds it, and docs/engines.md says which engines resolve more."
        )


def _filled(columns: Sequence[Column]) -> list[Column]:
    """Return the columns that have a figure in some row."""
    return [column for column in columns if set(column[1]) - {None, shown(None)}]


def _shown_estimate(ball: Ball | None, most_digits: int) -> str:
    """Format an estimate that is held as a ball whose radius is one standard error."""
    return shown(None) if ball is None else shown_estimate(float(ball.mid()), float(ball.rad()), most_digits)


def _rounded(cell: Cell, digits: int) -> Cell:
    """Round a float to this many significant digits, and return any other cell as it is."""
    return float(shown(cell, digits)) if isinstance(cell, float) else cell


def _shown_successes(point: SimulatedPoint, successes: list[float]) -> list[str]:
    """Format the success probabilities of a trade-off, with no digit beyond those that are known.

    Exact ones get the digits that tell them apart. Importance sampling finds them from about a thousand plain shots,
    which give two digits at most.
    """
    if sample := point.sample:
        return [shown_estimate(one, math.sqrt(one * (1 - one) / sample.shots), _SAMPLE_DIGITS) for one in successes]
    if point.is_estimate:
        relative = (point.p_success_standard_error or 0.0) / (point.p_success or 1.0)
        return [shown_estimate(one, one * relative, 2) for one in successes]
    texts = ([shown(one, digits) for one in successes] for digits in range(4, 12))
    return next((row for row in texts if len(set(row)) == len(successes)), [shown(one, 12) for one in successes])


def _tradeoff_blocks(point: SimulatedPoint) -> list[Block]:
    """Show some rows of the trade-off, and say what ranks them."""
    curve = point.tradeoff or []
    if len(curve) > _SHOWN_OF_A_TRADEOFF and point.is_estimate:  # Of the rows with no error, the last says the most.
        curve = curve[max(0, sum(not kept.logical_error for kept in curve) - 1) :]
    curve = curve[:: -math.ceil(len(curve) / _SHOWN_OF_A_TRADEOFF)][::-1]
    digits, zero, remark = (2, "none seen", ", as estimates") if point.is_estimate else (4, "0", "")
    columns: list[Column] = [
        ("min_gap", [kept.min_gap for kept in curve]),
        ("p_success", _shown_successes(point, [kept.p_success for kept in curve])),
        ("logical_error", [kept.logical_error or zero for kept in curve]),
        (INTERVAL, [shown_interval(kept.error_interval, 2) for kept in curve]),
        ("expected_volume", [kept.expected_volume and shown(_rounded(kept.expected_volume, digits)) for kept in curve]),
    ]
    blocks: list[Block] = [
        f"Keeping only the more confident syndromes, ranked by {point.confidence}{remark}:",
        Table.from_columns(_filled(columns), digits),
    ]
    if point.left_out:
        blocks.append(f"The matching graph leaves out errors with a total probability of {point.left_out:.1g}.")
    if point.confidence == "detection count":
        blocks.append(
            "The decoder gives no gap here, and a better ranking may reach a far lower error at each success."
        )
    return blocks

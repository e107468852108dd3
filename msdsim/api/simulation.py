"""`simulate`: the simulation road, beside theory."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from msdsim import engines
from msdsim.api.experiment import load_experiment
from msdsim.api.inputs import Inputs, distinct_inputs, names_an_input
from msdsim.api.keywords import NOISE_FLAGS
from msdsim.api.options import (
    CircuitOptions,
    InputOptions,
    LayoutOptions,
    ProtocolOptions,
    ResourceOptions,
    SweptNoiseOptions,
    public,
)
from msdsim.api.points import measure_names
from msdsim.api.request import Request
from msdsim.api.result import ARBITRARY_BASIS, Block, Tabular
from msdsim.api.roles import Roles, roles_of
from msdsim.api.shots import sample_table
from msdsim.api.simulated_points import SimulatedPoint, exact_point, sampled_point, with_joint_infidelity
from msdsim.api.sources import CodeSource, StateSource, Values
from msdsim.api.sweeps import sweep_from
from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, log
from msdsim.checks.agreement import TOLERANCE, agree
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.task import Task
from msdsim.engines import sampler
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Outcome
from msdsim.report.tables import Cell, Table, shown_ball
from msdsim.studies.comparison import Theory, run_together
from msdsim.studies.shots import circuit_sample_of, drawn_counts

_MOST_SHOTS = 10**18


class SimulateOptions(
    ProtocolOptions, LayoutOptions, InputOptions, SweptNoiseOptions, CircuitOptions, ResourceOptions, total=False
):
    noise_scale: Values | None
    eps_each: Values | None
    state_each: str | Sequence[StateSource] | None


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
            str(self.roles),
        ]
        if first.observables:
            ideals = (f"L{one.index} is {'random' if one.ideal is None else one.ideal}" for one in first.observables)
            blocks.append(f"Without noise, {', '.join(ideals)}.")
        given, places = self._places()
        if first._balls:
            blocks.append(self._exact_table(given, places))
        if first.sample:
            blocks.append(f"{first.sample.shots} shots, seed {self.seed}:")
            samples = [point.sample for point in self.points if point.sample]
            blocks.append(sample_table(given, places, samples, self._shows_ones))
        if self.agrees is not None:
            blocks.append(self._verdict())
        return [*blocks, ARBITRARY_BASIS] if self.depends_on_basis else blocks

    def _places(self) -> tuple[list[str], list[list[Cell]]]:
        """The headings of what tells the points apart, and each point's values."""
        columns = {flag: [getattr(point, flag) for point in self.points] for flag in NOISE_FLAGS}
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
        if any(observable.ideal is not None for observable in observables):
            names.append("logical_error")
        if self._shows_ones:
            names += [f"p_one L{observable.index}" for observable in observables]
        names.append("p_success")
        digits = 9 if self.roles.outputs else 12
        rows = [[shown_ball(point._balls.get(name), digits) for name in names] for point in self.points]
        if self.agrees is None:
            return Table(given + names, [[*place, *row] for place, row in zip(places, rows, strict=True)])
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

    def _verdict(self) -> str:
        if not self.agrees:
            return f"Simulation and theory DISAGREE by more than {TOLERANCE:g}. `msdsim validate` names the cause."
        if all((point.difference or 0) <= TOLERANCE for point in self.points):
            return f"Simulation and theory agree to {TOLERANCE:g}, relative."
        return (
            f"Simulation and theory agree only within rounding, which exceeds {TOLERANCE:g} of a figure. "
            "`uncertainty` in the JSON bounds it, and docs/engines.md says which engines resolve more."
        )


@public
def simulate(
    protocol: CodeSource | None = None,
    *,
    engine: str = "auto",
    shots: int | None = None,
    seed: int | None = None,
    **options: Unpack[SimulateOptions],
) -> Simulation:
    """Run a protocol's circuit, or your own, exactly.

    With no `eps`, `infidelity`, `bloch` or `density`, a `circuit` runs as it is written, from |0…0⟩. `eps`,
    `noise_scale` and the rates take lists and ranges.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code. With `circuit`, the code that it should measure.
        engine: `auto`, `pauli`, `contraction`, `aer` or `statevector`; or `tsim`, which samples.
        shots: How many shots to draw from the exact probabilities, or for `tsim` to sample.
        seed: The seed of the shots.

    Returns:
        One point for each combination of those values, with what was taken as inputs, outputs and acceptance.

    >>> result = simulate("qr:5", eps=0.1, gate_noise=0.001)
    >>> result.engine, round(result.points[0].eps_out, 6)
    ('pauli', 0.030055)
    """
    return simulation_of(protocol, Request(**options), engine, shots, seed)


def simulation_of(
    protocol: CodeSource | None,
    request: Request,
    engine: str = engines.AUTO,
    shots: int | None = None,
    seed: int | None = None,
) -> Simulation:
    resources = request.resources
    sweep = sweep_from(request)
    is_sampled = engine == engines.SAMPLER
    _require_shots(shots, seed, is_sampled)
    as_written = not names_an_input(request)
    if as_written and request.circuit is None and protocol is not None:
        raise InputError("No input state is given. Add --eps 0.1, or --infidelity, --bloch or --density.")
    # Everything but the engine then stays on this machine's processors.
    only_the_engine = is_sampled or all(one.finds_its_own_device for one in engines.engines_named(engine))
    shared = resources.local() if only_the_engine else resources
    shared.require_reachable()

    experiment = load_experiment(protocol, request, shared, None if is_sampled else engine, as_written)
    inputs = experiment.inputs
    task = with_noise(experiment.task.with_inputs(inputs.state), sweep.noise)
    task.scaled(max(sweep.scales))  # A rate that would be too large is refused before any work.
    if request.noise_scale is not None and not task.is_noisy:
        log.warning("--noise-scale matched nothing: there is no noise, in the circuit or in the flags.")
    grid = sweep.grid(inputs.eps_values or [0.0])
    if (distinct := distinct_inputs(list(task.inputs), task.target, request)) is not None:
        task = replace(task, inputs=distinct)
    errors = _input_errors(task, inputs, grid, are_distinct=distinct is not None)
    if shots is not None and seed is None:
        seed = int(np.random.SeedSequence().generate_state(1)[0])
    if request.compact and inputs.state is not task.target and not request.twirl:
        log.warning("A compact circuit takes only the infidelity of its inputs, as if they were twirled.")

    agrees = None
    if shots is not None and is_sampled:
        random = np.random.default_rng(seed)
        counts = (sampler.sample(task, point, shots, int(random.integers(2**30)), resources) for point in grid)
        points = [sampled_point(task, *figures) for figures in zip(counts, errors, grid, strict=True)]
    else:
        run = engines.run(engine, task, grid, resources)
        joint = run_together(engine, task, grid, run, resources)
        has_theory = task.inputs and not (distinct or task.is_noisy or request.over_rotation)
        theory = Theory(experiment.protocol if has_theory else None, inputs.state, shared)
        points, agrees = _beside_theory(task, run, joint, theory, errors, grid)
        engine = run.engine.name
        if shots is not None:
            random = np.random.default_rng(seed)
            drawn = (circuit_sample_of(task, drawn_counts(task, got, shots, random)) for got in run.outcomes)
            points = [replace(point, sample=sample) for point, sample in zip(points, drawn, strict=True)]
    return Simulation(
        protocol=experiment.name,
        state=task.aim.name,
        engine=engine,
        two_qudit_gates=task.circuit.gate_count(2),
        agrees=agrees,
        seed=seed,
        points=[replace(point, **sweep.values_at(place)) for point, place in zip(points, grid, strict=True)],
        roles=roles_of(task),
        depends_on_basis=experiment.protocol is not None and experiment.protocol.depends_on_basis,
        _as_infidelity=inputs.as_infidelity,
    )


def _require_shots(shots: int | None, seed: int | None, is_sampled: bool) -> None:
    are_missing = shots is None and (is_sampled or seed is not None)
    if are_missing or (shots is not None and not 1 <= shots <= _MOST_SHOTS):
        raise InputError(f"Give --shots from 1 to {_MOST_SHOTS:.0e}. --seed and --engine {engines.SAMPLER} need it.")
    if seed is not None and seed < 0:
        raise InputError(f"--seed is {seed}. Give a number of 0 or more.")


def _input_errors(task: Task, inputs: Inputs, grid: list[Parameters], are_distinct: bool) -> Sequence[float | None]:
    """At each point, the error of the worst input. Along the grid ε changes fastest."""
    if not task.inputs:
        return [None] * len(grid)
    errors = [_worst_input(task, eps) for eps in inputs.eps_values] if are_distinct else inputs.errors
    return errors * (len(grid) // len(errors))


def _worst_input(task: Task, eps: float) -> float:
    states = (state.depolarized(eps) for state in task.inputs.values())
    return max(to_float(task.target.error_of(state.expectations).real) for state in states)


def _beside_theory(
    task: Task,
    run: engines.Run,
    joint: tuple[Task, list[Outcome]] | None,
    theory: Theory,
    errors: Sequence[float | None],
    grid: list[Parameters],
) -> tuple[list[SimulatedPoint], bool | None]:
    """The points, and whether theory agrees at all of them. `joint` is the run of all outputs together, if any."""
    expected = theory.at(grid)
    points = [exact_point(task, *figures) for figures in zip(run.outcomes, expected, errors, grid, strict=True)]
    verdicts = [agree(got, wanted, task) for got, wanted in zip(run.outcomes, expected, strict=True) if wanted]
    if joint is not None:
        together, outcomes = joint
        expected = theory.against(together.joint).at(grid) if verdicts else expected
        pairs = list(zip(outcomes, expected, strict=True))
        points = [with_joint_infidelity(point, together, *pair) for point, pair in zip(points, pairs, strict=True)]
        verdicts += [agree(got, wanted, together) for got, wanted in pairs if wanted]
    return points, all(verdicts) if verdicts else None

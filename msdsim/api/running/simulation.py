"""Runs a `Setup` at each point that a request asks for, and sets theory beside it."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from msdsim import engines
from msdsim.api.arguments.inputs import Inputs, distinct_inputs, load_inputs, names_an_input
from msdsim.api.arguments.request import Request
from msdsim.api.setup import Setup, load_setup
from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, log, option, silenced
from msdsim.checks.agreement import agree
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.proxy import with_s_for_t
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters, Plan, ReferringPlan
from msdsim.protocol.outcome import Outcome
from msdsim.results.simulated_points import (
    SimulatedPoint,
    observable_points,
    simulated_point,
    with_error_of,
    with_joint_infidelity,
)
from msdsim.results.simulation import Simulation
from msdsim.studies.comparison import Theory, run_together
from msdsim.studies.decoding import DecodingPlan, plan_decoding
from msdsim.studies.reference.target import warn_of_a_miss
from msdsim.studies.shots import circuit_sample_of, drawn_counts
from msdsim.studies.survival import survival_of

_MOST_SHOTS = 10**18
_MOST_PLANS = 8  # That an experiment keeps.


@dataclass(frozen=True)
class Job:
    """A setup's task with its inputs in place, the points at which it runs, and the input error and noise at each."""

    task: Task
    inputs: Inputs
    grid: list[Parameters]
    errors: Sequence[float | None]
    noises: list[dict[str, Any]]
    has_equal_inputs: bool


def shared_resources(engine: str, resources: Resources) -> Resources:
    """Where everything but the engine runs. If the engine finds its own device, that is this machine."""
    return resources.local() if all(one.finds_its_own_device for one in engines.engines_named(engine)) else resources


def job_of(setup: Setup, request: Request) -> Job:
    """The task with this request's inputs, and the grid of points. Bad values are refused before any plan."""
    if setup.task.inputs and not names_an_input(request):
        raise InputError(
            f"No input state is given. Add {option('eps', 0.1)}, or {option('infidelity')}, {option('bloch')} or "
            f"{option('density')}."
        )
    if not setup.task.inputs and names_an_input(request):
        raise InputError("This experiment takes no inputs. Make it with `inputs=True`, or with the inputs' qudits.")
    inputs = setup.inputs if request is setup.request else load_inputs(setup.target, request)
    sweep = setup.sweep_of(request)
    task = setup.noisy.with_inputs(inputs.state)
    task.require_valid_scales(sweep.scales)
    if request.noise_scale is not None and not task.is_noisy:
        log.warning(f"{option('noise_scale')} matched nothing: there is no noise, in the circuit or in the options.")
    grid = sweep.grid(inputs.eps_values or [0.0])
    if (distinct := distinct_inputs(list(task.inputs), task.target, request)) is not None:
        task = replace(task, inputs=distinct)
    if request.compact and inputs.state is not task.target and not request.twirl:
        log.warning("A compact circuit takes only the infidelity of its inputs, as if they were twirled.")
    errors = _input_errors(task, inputs, grid, distinct is not None)
    return Job(task, inputs, grid, errors, list(map(sweep.values_at, grid)), distinct is None)


def fresh_seed() -> int:
    return int.from_bytes(os.urandom(4))


def simulation_of(
    setup: Setup, request: Request, engine: str = engines.AUTO, shots: int | None = None, seed: int | None = None
) -> Simulation:
    """`request` has the setup's own keywords, and those of this run."""
    require_valid_run(setup, request, engine, shots, seed)
    job = job_of(setup, request)
    runner = _Runner(setup, request, job, engine, shots, seed)
    points = runner.points()
    if request.puts_t_for_s:
        points = _with_error_with_s(points, setup, request, engine, shots, seed)
    is_seeded = request.decoder is None and request.stats is None and (shots is not None or points[0].is_estimate)
    return Simulation(
        protocol=setup.name,
        state=job.task.aim.name,
        engine=runner.engine,
        two_qudit_gates=setup.task.circuit.gate_count(2),
        agrees=runner.agrees,
        seed=runner.resources.seed if is_seeded else seed,
        points=points,
        roles=setup.roles,
        depends_on_basis=setup.protocol is not None and setup.protocol.depends_on_basis,
        _as_infidelity=job.inputs.as_infidelity,
    )


class _Runner:
    """One simulation. Once its `points` are made, it knows which `engine` ran, and whether theory `agrees`."""

    def __init__(
        self, setup: Setup, request: Request, job: Job, engine: str, shots: int | None, seed: int | None
    ) -> None:
        self._setup = setup
        self._request = request
        self._job = job
        self._asked = self.engine = engine
        self._seed = seed
        # A search that is resumed must draw as it did before.
        drawn = 0 if request.checkpoint is not None and shots is None else fresh_seed()
        self.resources = replace(request.resources, shots=shots, seed=drawn if seed is None else seed)
        self.agrees: bool | None = None
        self._seconds = 0.0

    def points(self) -> list[SimulatedPoint]:
        if self._request.decoder is not None or self._request.stats is not None:
            points = self._decoded()
        elif self._setup.scoring is not None:
            points = self._scored()
        else:
            points = self._of(self._job.task, self.resources)
        return self._with_survival(points)

    def _run(self, task: Task, resources: Resources) -> engines.Run:
        grid = self._job.grid
        plans = self._setup.plans
        key = task, self._asked, replace(resources, seed=None), len(grid), len({point.noise_name for point in grid})
        chosen = plans.get(key) or engines.cheapest_plan(self._asked, task, grid, resources)
        if chosen[0].kind is engines.Kind.EXACT and len(plans) < _MOST_PLANS:
            plans[key] = chosen
        with self._holding_the_target(task, chosen[1]):
            run = engines.run_planned(self._asked, task, grid, resources, chosen)
        self.engine, self._seconds = run.engine.name, run.seconds
        return run

    @contextlib.contextmanager
    def _holding_the_target(self, task: Task, plan: Plan) -> Iterator[None]:
        """Warns of a missed target before the run, unless the run itself will give the output without noise."""
        setup = self._setup
        if not setup.may_miss:
            yield
        elif isinstance(plan, ReferringPlan) and plan.gives_reference and task.inputs == setup.task.inputs:
            yield
            warn_of_a_miss(setup.task, self._request.resources, plan.reference())
        else:
            warn_of_a_miss(setup.task, self._request.resources)
            yield

    def _of(self, task: Task, resources: Resources) -> list[SimulatedPoint]:
        job, request = self._job, self._request
        run = self._run(task, resources)
        if run.engine.kind is not engines.Kind.EXACT:
            if run.engine.kind is engines.Kind.ESTIMATE and resources.shots is not None:
                log.warning(
                    f"{option('shots')} are drawn from exact figures, and these are estimates. Use "
                    f"{option('engine', 'tsim')} to sample."
                )
            return self._plain(task, run.outcomes)
        joint = run_together(self._asked, task, job.grid, run, resources)
        has_theory = task.inputs and job.has_equal_inputs and not (task.is_noisy or request.over_rotation)
        shared = shared_resources(self._asked, request.resources)
        theory = Theory(self._setup.protocol if has_theory else None, job.inputs.state, shared)
        points, self.agrees = _beside_theory(task, run, joint, theory, job)
        return self._with_shots(task, points, run.outcomes)

    def _plain(self, task: Task, outcomes: list[Outcome]) -> list[SimulatedPoint]:
        figures = zip(outcomes, self._job.errors, self._job.noises, strict=True)
        return [simulated_point(task, outcome, None, eps, noise) for outcome, eps, noise in figures]

    def _with_shots(self, task: Task, points: list[SimulatedPoint], outcomes: list[Outcome]) -> list[SimulatedPoint]:
        if (shots := self.resources.shots) is None or not outcomes[0].is_exact:
            return points
        random = np.random.default_rng(self.resources.seed)
        drawn = (circuit_sample_of(task, drawn_counts(task, got, shots, random)) for got in outcomes)
        return [replace(point, sample=sample) for point, sample in zip(points, drawn, strict=True)]

    def _scored(self) -> list[SimulatedPoint]:
        """The error comes from the task that scores the state, and the rest from the circuit as it is written."""
        setup, task = self._setup, self._job.task
        assert setup.scoring is not None
        scored = self._of(setup.scored, self.resources)
        is_searched = scored[0].is_estimate and not scored[0].sample
        if is_searched and not setup.scoring.added_checks:  # The search has no `p_one`, and the success is the same.
            return [replace(point, observables=observable_points(task)) for point in scored]
        engine = self._asked = self.engine
        written = self._of(
            replace(task, observables=()) if is_searched else task, self.resources.with_subfolder("written")
        )
        self.engine = engine
        if is_searched:
            written = [replace(point, observables=observable_points(task)) for point in written]
        return list(map(with_error_of, written, scored))

    def _decoded(self) -> list[SimulatedPoint]:
        task, resources = self._job.task, replace(self.resources, seed=self._seed)
        plan = decoding_plan(task, self._job.grid, self._request, self._asked, resources)
        self.engine, results = plan.method, plan.run()
        outcomes = [result.outcome for result in results]
        judged = replace(task, observables=tuple(task.observables[place] for place in task.ideals))
        points = self._with_shots(judged, self._plain(judged, outcomes), outcomes)
        return [
            replace(point, tradeoff=result.tradeoff, confidence=result.confidence)
            for point, result in zip(points, results, strict=True)
        ]

    def _with_survival(self, points: list[SimulatedPoint]) -> list[SimulatedPoint]:
        """Survival takes a run for each layer with a check, so it is added unasked only where that is quick."""
        task = self._job.task
        is_asked = bool(self._request.survival)
        if not task.circuit.has_ticks:
            return points
        if self._request.survival is False or (points[0].is_estimate and not is_asked):
            return points
        successes = None if points[0].is_estimate else [point._balls["p_success"] for point in points]
        seconds = None if is_asked else self._seconds
        found = survival_of(task, self._job.grid, successes, self.resources.local(), seconds)
        if found is None:
            return points
        return [
            replace(
                point,
                survival=list(map(float, one.chances)),
                expected_volume=None if one.volume is None else float(one.volume),
                _balls=point._balls | ({"expected_volume": one.volume} if point._balls else {}),
            )
            for point, one in zip(points, found, strict=True)
        ]


def decoding_plan(
    task: Task, grid: list[Parameters], request: Request, engine: str, resources: Resources
) -> DecodingPlan:
    name = getattr(request.circuit, "path", None)
    return plan_decoding(task, grid, request.decoder, engine, resources, request.stats, name)


def require_valid_run(setup: Setup, request: Request, engine: str, shots: int | None, seed: int | None) -> None:
    """Refuse options that cannot go together, alike for a run and for a dry run."""
    _require_shots(shots, engine)
    require_seed(seed)
    is_decoded = request.decoder is not None or request.stats is not None
    if is_decoded and (setup.scoring is not None or setup.task.metric != "logical_error"):
        raise InputError(
            f"{option('decoder')} and {option('stats')} need an observable that is certain without noise, and no "
            "output. End the circuit with an ideal check of its state, or use its S gates as they stand."
        )
    if request.survival and not setup.task.circuit.has_ticks:
        raise InputError(
            f"{option('survival', True)} follows a circuit's layers, and this one has no TICK. Leave it out."
        )


def _with_error_with_s(
    points: list[SimulatedPoint], with_t: Setup, request: Request, engine: str, shots: int | None, seed: int | None
) -> list[SimulatedPoint]:
    """The gap between the two errors is what a user of `t_for_s` wants to know."""
    plain = replace(request, t_for_s=None, t_lines=None, checkpoint=None, stats=None, survival=None)
    has_t = not all(is_clifford(gate, 2) for gate in plain.circuit.circuit(plain.dimension, True).gates())
    judged = with_t.judged_observables
    if with_t.roles.metric is None:
        return points
    try:
        with silenced():  # Whatever it would warn of has been said for the circuit with T.
            setup = load_setup(None, plain, plain.resources, rewrite=with_s_for_t if has_t else None)
            if not setup.task.outputs:
                counted = tuple(one for one in setup.task.observables if one.index in judged)
                setup = replace(setup, task=replace(setup.task, observables=counted))
                if setup.judged_observables != judged:
                    raise InputError("With S, an observable that the error counts is random.")
            others = _Runner(setup, plain, job_of(setup, plain), engine, shots, seed).points()
    except InputError as error:
        log.warning(f"The error with S is left out. {error}")
        return points
    name = setup.roles.metric or "logical_error"
    return [
        replace(
            point,
            error_with_s=getattr(other, name),
            _balls=point._balls | ({"error_with_s": other._balls[name]} if name in other._balls else {}),
        )
        for point, other in zip(points, others, strict=True)
    ]


def _require_shots(shots: int | None, engine: str) -> None:
    is_sampled = engines.engines_named(engine)[0].kind is engines.Kind.SAMPLE
    if (shots is None and is_sampled) or (shots is not None and not 1 <= shots <= _MOST_SHOTS):
        raise InputError(f"Give {option('shots')} from 1 to {_MOST_SHOTS:.0e}. {option('engine', 'tsim')} needs it.")


def require_seed(seed: int | None) -> None:
    if seed is not None and seed < 0:
        raise InputError(f"{option('seed')} is {seed}. Give a number of 0 or more.")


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
    job: Job,
) -> tuple[list[SimulatedPoint], bool | None]:
    """The points, and whether theory agrees at all of them. `joint` is the run of all outputs together, if any."""
    expected = theory.at(job.grid)
    figures = zip(run.outcomes, expected, job.errors, job.noises, strict=True)
    points = [simulated_point(task, *of_one) for of_one in figures]
    verdicts = [agree(got, wanted, task) for got, wanted in zip(run.outcomes, expected, strict=True) if wanted]
    if joint is not None:
        together, outcomes = joint
        expected = theory.against(together.joint).at(job.grid) if verdicts else expected
        pairs = list(zip(outcomes, expected, strict=True))
        points = [with_joint_infidelity(point, together, *pair) for point, pair in zip(points, pairs, strict=True)]
        verdicts += [agree(got, wanted, together) for got, wanted in pairs if wanted]
    return points, all(verdicts) if verdicts else None

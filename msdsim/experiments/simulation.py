"""Run an experiment at each point of a sweep, and compare it with theory where theory makes a prediction."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim import engines
from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, log, option, silenced
from msdsim.checks.agreement import agree
from msdsim.circuits.acceptance import with_decoded
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.proxy import with_s_for_t
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import SyndromeTable
from msdsim.engines.decoding import decoder_name
from msdsim.engines.noise_free import find_references
from msdsim.engines.plans import NOISE_FREE, Parameters
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.sweep import Job, noise_at
from msdsim.protocol.outcome import ExactOutcome, all_exact
from msdsim.results.simulated_points import (
    SimulatedPoint,
    simulated_point,
    with_joint_infidelity,
    with_scored_error,
    with_survival,
    without_ones,
)
from msdsim.results.simulation import Simulation
from msdsim.studies.comparison import Theory, run_together
from msdsim.studies.shots import draw_counts, summarise_circuit_counts
from msdsim.studies.survival import compute_survival, estimate_survival

_FROM_THE_SAMPLER = ("sampler", "importance")  # These engines have already built the sampler's fault model.
_MOST_PLANS = 8  # An experiment caches at most this many plans.


def shared_resources(engine: str, resources: Resources) -> Resources:
    """Return the resources for all work but the engine's. If the engine finds its own device, that work is local."""
    return resources.local() if all(one.finds_its_own_device for one in engines.engines_named(engine)) else resources


def fresh_seed() -> int:
    return int.from_bytes(os.urandom(4))


def run_simulation(job: Job, survival: bool | None = None) -> Simulation:
    """Simulate a job. Unless `survival` is given, the survival and the expected volume are added only if quick."""
    experiment, resources = job.experiment, job.resources
    require_valid_run(job, survival)
    if experiment.task.inputs and not job.sweep.inputs:
        raise InputError(
            f"No input state is given. Add {option('eps', 0.1)}, or {option('infidelity')}, {option('bloch')} or "
            f"{option('density')}."
        )
    runner = _Runner(job)
    points = runner.with_survival(runner.points(), survival)
    is_long = job.task.decoder is not None and points[0].is_estimate  # A second such run would double the time.
    if experiment.with_s is not None and experiment.roles.metric is not None and not is_long:
        points = _with_error_with_s(points, job, experiment.with_s)
    is_seeded = resources.shots is not None or points[0].is_estimate
    return Simulation(
        protocol=experiment.name,
        state=job.task.aim.name,
        engine=runner.engine,
        two_qudit_gates=experiment.task.circuit.gate_count(2),
        agrees=runner.agrees,
        seed=runner.resources.seed if is_seeded else resources.seed,
        points=points,
        roles=experiment.roles,
        depends_on_basis=experiment.protocol is not None and experiment.protocol.depends_on_basis,
        _measure=job.measure,
        _decoder=None if job.task.decoder is None else decoder_name(job.task.decoder),
    )


def compute_syndrome_table(experiment: ExperimentDefinition, eps: float, noise_scale: float) -> SyndromeTable:
    task = with_decoded(experiment.noisy, find_references)
    if not (0 <= eps <= 1 and noise_scale >= 0):
        raise InputError("Give `eps` from 0 to 1, and a `noise_scale` of 0 or more.")
    task.require_valid_scales([noise_scale])
    return engines.ask(engines.Capability.TABLE, engines.AUTO, task, Parameters(eps, noise_scale), Resources())


class _Runner:
    """A runner carries out one simulation. After `points`, it knows which `engine` ran and whether theory `agrees`."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._experiment = job.experiment
        self._requested_engine = self.engine = job.engine
        self.resources = job.resources
        # A seed would rule out resuming a file of counts, and would limit tsim's decoded shots to one worker.
        is_unseeded = job.resources.stats is not None or (job.task.decoder is not None and job.engine == "tsim")
        if job.resources.seed is None and not is_unseeded:
            # A job that is resumed must draw as it did before.
            self.resources = replace(job.resources, seed=fresh_seed() if job.resources.checkpoint is None else 0)
        self.agrees: bool | None = None
        self._seconds = 0.0
        self._places = list(
            zip(_input_errors(job), (noise_at(job.experiment.noise, at) for at in job.grid), strict=True)
        )

    def points(self) -> list[SimulatedPoint]:
        if self._experiment.scoring is None:
            return self._simulate(self._job.task, self.resources)
        if self._job.task.decoder is None:
            return self._scored()
        return [without_ones(point, self._experiment.task) for point in self._simulate(self._job.task, self.resources)]

    def _run(self, task: Task, resources: Resources) -> engines.Run:
        """Run a task at every point, with a cached plan if there is one.

        A missed target is reported before the run, unless the noise-free point can join the run at little cost.
        """
        grid, experiment = self._job.grid, self._experiment
        plans = experiment.cache
        key = (
            task,
            self._requested_engine,
            replace(resources, seed=None),
            len(grid),
            len({point.noise_name for point in grid}),
        )
        chosen = plans.get(key) or engines.cheapest_plan(
            self._requested_engine, task, grid, resources, may_estimate_outputs=True
        )
        if chosen[0].kind is engines.Kind.EXACT and len(plans) < _MOST_PLANS:
            plans[key] = chosen
        if experiment.may_miss_its_target and chosen[1].cost.is_mostly_setup and task.inputs == experiment.task.inputs:
            run = engines.run_planned(self._requested_engine, task, [*grid, NOISE_FREE], resources, chosen)
            *outcomes, noise_free = all_exact(run.outcomes)
            experiment.check_target(self._job.resources, noise_free)
            run = replace(run, outcomes=outcomes)
        else:
            experiment.check_target(self._job.resources)
            run = engines.run_planned(self._requested_engine, task, grid, resources, chosen)
        # A table of syndromes takes far longer than the plain runs that give the survival.
        self.engine, self._seconds = run.engine.name, 0.0 if run.engine.decodes else run.seconds
        return run

    def _simulate(self, task: Task, resources: Resources) -> list[SimulatedPoint]:
        job, experiment = self._job, self._experiment
        run = self._run(task, resources)
        has_theory = task.inputs and not (
            job.sweep.inputs.are_distinct or task.is_noisy or experiment.recipe.over_rotation
        )
        shared = shared_resources(self._requested_engine, job.resources)
        theory = Theory(experiment.protocol if has_theory else None, job.inputs.state, shared)
        if run.engine.kind is not engines.Kind.EXACT:
            if run.engine.kind is engines.Kind.ESTIMATE and resources.shots is not None:
                can_sample = engines.fits_the_sampler(task, resources)
                log.warning(
                    f"{option('shots')} is not used, since the {run.engine.name} engine draws as many samples as "
                    f"{option('precision')} needs."
                    + (f" To draw shots instead, use {option('engine', 'sampler')}." if can_sample else "")
                )
            expected = theory.at(job.grid) if run.engine.estimates_outputs else [None] * len(job.grid)
            rows = list(zip(run.outcomes, expected, self._places, strict=True))
            verdicts = [agree(got, wanted, task) for got, wanted, _ in rows if wanted]
            self.agrees = all(verdicts) if verdicts else None
            return [simulated_point(task, got, wanted, *place) for got, wanted, place in rows]
        joint = run_together(self._requested_engine, task, job.grid, run, resources)
        points, self.agrees = _compare_with_theory(task, run, joint, theory, job.grid, self._places)
        if (shots := self.resources.shots) is None:
            return points
        random = np.random.default_rng(self.resources.seed)
        drawn = (
            summarise_circuit_counts(task, draw_counts(task, got, shots, random)) for got in all_exact(run.outcomes)
        )
        return [replace(point, sample=sample) for point, sample in zip(points, drawn, strict=True)]

    def _scored(self) -> list[SimulatedPoint]:
        """Take the error from the task that scores the state, and the other figures from the circuit as written."""
        scoring, task = self._experiment.scoring, self._job.task
        assert scoring is not None
        scored = self._simulate(scoring.task, self.resources)
        is_searched = scored[0].is_estimate and self.engine != "tsim"  # Only tsim draws the random readout here.
        if is_searched and not scoring.added_checks:  # The success is the same.
            return [without_ones(point, task) for point in scored]
        engine = self._requested_engine = self.engine
        written = self._simulate(
            replace(task, observables=()) if is_searched else task, self.resources.with_subfolder("written")
        )
        self.engine = engine
        if is_searched:
            written = [without_ones(point, task) for point in written]
        return list(map(with_scored_error, written, scored))

    def with_survival(self, points: list[SimulatedPoint], is_asked: bool | None) -> list[SimulatedPoint]:
        """Add the survival if it is asked for or quick. It takes a run for each layer with a check, or else shots."""
        task, grid = self._job.task, self._job.grid
        if not task.circuit.has_ticks or (is_asked is not None and not is_asked):
            return points
        found = None
        if not points[0].is_estimate:
            is_final = task.min_gap is None and not task.decoded_checks
            successes = [point._enclosures.p_success for point in points] if is_final else None
            found = compute_survival(task, grid, successes, self.resources.local(), None if is_asked else self._seconds)
        elif is_asked or self.engine in _FROM_THE_SAMPLER:
            found = estimate_survival(task, grid, self.resources.local(), may_be_slow=bool(is_asked))
        return points if found is None else list(map(with_survival, points, found))


def require_valid_run(job: Job, survival: bool | None = None) -> None:
    """Refuse options that cannot go together. A run and a dry run both call this."""
    experiment = job.experiment
    shared_resources(job.engine, job.resources).require_reachable()
    if job.resources.shots is None and engines.engines_named(job.engine)[0].kind is engines.Kind.SAMPLE:
        raise InputError(f"{option('engine', job.engine)} samples. Give {option('shots', 'N')}.")
    task = job.task
    if task.decoder is not None and (task.metric != "logical_error" or (experiment.scoring and not task.state)):
        raise InputError(
            f"{option('decoder')} and {option('stats')} need an observable that is not post-selected, and no output. "
            "It must be certain without noise, or with a decoder it may read a magic state. End the circuit with an "
            "ideal check of its state, or use its S gates as they stand."
        )
    if survival and not experiment.task.circuit.has_ticks:
        raise InputError(
            f"{option('survival', True)} follows a circuit's layers, and this one has no TICK. Leave it out."
        )


def _with_error_with_s(points: list[SimulatedPoint], job: Job, with_s: Circuit) -> list[SimulatedPoint]:
    """Add the error of the circuit with its S gates, for the same observables, to show how far the proxy is off."""
    from msdsim.experiments.own_circuit import redefine

    judged = job.experiment.judged_observables
    resources = replace(job.resources, checkpoint=None, stats=None)
    has_t = not all(is_clifford(gate, 2) for gate in with_s.gates())
    try:
        with silenced():  # Whatever it would warn of has been said for the circuit with T.
            plain = redefine(
                job.experiment, with_s_for_t(with_s) if has_t else with_s, job.experiment.recipe, resources
            )
            if not plain.task.outputs:
                counted = tuple(one for one in plain.task.observables if one.index in judged)
                plain = replace(plain, task=replace(plain.task, observables=counted))
                if plain.judged_observables != judged:
                    raise InputError("With S, an observable that the error counts is random.")
            others = _Runner(replace(job, experiment=plain, resources=resources)).points()
    except InputError as error:
        log.warning(f"The error with S is left out. {error}")
        return points
    name = plain.roles.metric or "logical_error"
    return [
        replace(point._enclosing(error_with_s=getattr(other._enclosures, name)), error_with_s=getattr(other, name))
        for point, other in zip(points, others, strict=True)
    ]


def _input_errors(job: Job) -> Sequence[float | None]:
    """Return the error of the worst input at each point. Along the grid ε changes fastest."""
    if not job.task.inputs:
        return [None] * len(job.grid)
    errors = job.inputs.errors
    if job.sweep.inputs.are_distinct:
        errors = [_worst_input(job.task, eps) for eps in job.inputs.eps_values]
    return errors * (len(job.grid) // len(errors))


def _worst_input(task: Task, eps: float) -> float:
    states = (state.depolarized(eps) for state in task.inputs.values())
    return max(to_float(task.target.compute_error(state.expectations).real) for state in states)


def _compare_with_theory(
    task: Task,
    run: engines.Run,
    joint: tuple[Task, list[ExactOutcome]] | None,
    theory: Theory,
    grid: list[Parameters],
    places: list[tuple[float | None, dict[str, Any]]],
) -> tuple[list[SimulatedPoint], bool | None]:
    """Return the points, and whether theory agrees at all of them. `joint` is the run of all outputs together."""
    outcomes, expected = all_exact(run.outcomes), theory.at(grid)
    figures = zip(outcomes, expected, places, strict=True)
    points = [simulated_point(task, got, wanted, *place) for got, wanted, place in figures]
    verdicts = [agree(got, wanted, task) for got, wanted in zip(outcomes, expected, strict=True) if wanted]
    if joint is not None:
        together, outcomes = joint
        expected = theory.against(together.joint).at(grid) if verdicts else expected
        pairs = list(zip(outcomes, expected, strict=True))
        points = [with_joint_infidelity(point, together, *pair) for point, pair in zip(points, pairs, strict=True)]
        verdicts += [agree(got, wanted, together) for got, wanted in pairs if wanted]
    return points, all(verdicts) if verdicts else None

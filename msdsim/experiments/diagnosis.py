"""Find why an experiment fails: its error, each location's share, its series, its floors and its Clifford proxy."""

from dataclasses import replace

from msdsim.base.balls import error_bound, optional_float, to_float
from msdsim.base.errors import InputError, log, option, silenced
from msdsim.checks.stim_proxy import check_in_stim
from msdsim.circuits.proxy import with_plain_readout, with_s_for_t
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Kind, Run, engines_named, run
from msdsim.engines.plans import Parameters, Refusal
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.own_circuit import redefine
from msdsim.experiments.series import series_fields
from msdsim.experiments.simulation import fresh_seed
from msdsim.experiments.sweep import Job
from msdsim.protocol.outcome import EstimatedOutcome
from msdsim.results.budget import Budget
from msdsim.results.series import Proxy, SeriesFields
from msdsim.results.shares import compute_shares, sum_shares
from msdsim.results.simulated_points import simulated_point
from msdsim.studies.floors import Floors, compute_floors
from msdsim.studies.savings import Saving, compute_location_savings, compute_savings_by_cause

_DEFAULT_EPS = 0.01
_PROXY_ORDER = 3
_QUICK_SECONDS = 0.5


def choose_input_error(job: Job) -> float:
    """Return the ε at which shares are taken."""
    task, recipe, inputs = job.experiment.task, job.experiment.recipe, job.inputs
    job.experiment.check_target(job.resources)
    if job.experiment.overrides.decoder is not None:
        raise InputError(f"Shares and series describe the error without decoding. Leave {option('decoder')} out.")
    if len(inputs.eps_values) > 1 or inputs.state is not task.target:
        flag = option("infidelity" if inputs.as_infidelity else "eps")
        raise InputError(f"Shares are taken at one depolarized input. Give one value of {flag}.")
    if task.inputs:
        return (inputs.eps_values or [_DEFAULT_EPS])[0]
    is_aimless = not (task.observables or task.circuit.header or recipe.state or recipe.joint)
    if is_aimless and task.outputs and task.is_clifford:
        raise InputError(
            "This circuit makes no magic state, and has no observable and no target. Give its inputs with "
            f"{option('eps', 0.1)}, or its target with {option('state')}."
        )
    return 0.0


def attribute_noise(
    experiment: ExperimentDefinition, eps: float, engine: str, resources: Resources
) -> tuple[Run, Run, list[Saving]]:
    """Return the run that gives the error, the run that gives the success, and the effect of each noise location.

    The two runs differ only if the error is that of a state which has more checks than the circuit.
    """
    point = [Parameters(eps)]
    if engines_named(engine)[0].kind is Kind.SAMPLE:
        raise InputError(f"The {engine} engine only samples. Use it with `simulate --shots N`, or use another engine.")
    of_error = run(engine, experiment.scored, point, resources)
    savings = compute_location_savings(experiment.scored, eps, of_error, engine, resources)
    if (unjudged := experiment.unscored) is None:
        return of_error, of_error, savings
    of_success = run(engine, unjudged, point, resources)
    discards = {
        one.place: one.discards for one in compute_location_savings(unjudged, eps, of_success, engine, resources)
    }
    return of_error, of_success, [replace(one, discards=discards.get(one.place, one.discards)) for one in savings]


def compute_budget(job: Job, order: int | None, proxy: bool) -> Budget:
    """Compute the error budget. The shares, the series and the witness all describe `experiment.scored`."""
    experiment, engine, resources = job.experiment, job.engine, job.resources
    resources = replace(resources, seed=fresh_seed()) if resources.seed is None else resources
    order = _PROXY_ORDER if proxy and order is None else order
    eps = choose_input_error(job)
    task = experiment.scored
    proxy_task = _proxy_task(experiment, resources) if proxy else None
    series = (
        SeriesFields() if order is None else series_fields(task, eps, order, resources, engine, experiment.unscored)
    )
    device = experiment.noise.device
    # On a device, an output would first have to be moved to the next round's qubits, so there is no floor to give.
    has_rounds = task.inputs and task.outputs and task.joint is None and device is None
    if device and engine == AUTO and _is_quick_in_aer(task, resources):
        engine = "aer"
    floors = compute_floors(experiment.task, experiment.noise, eps, engine, resources) if has_rounds else Floors()
    of_error, of_success, savings = attribute_noise(experiment, eps, engine, resources)
    by_cause = compute_shares(compute_savings_by_cause(task, eps, of_error, engine, resources))
    (outcome,) = of_error.outcomes
    point = simulated_point(task, outcome, None, eps if task.inputs else None, {})
    error = task.error_in(outcome)
    shares = compute_shares(savings)
    (accepted,) = of_success.outcomes
    floor_bounds = [error_bound(ball) for ball in (floors.floor, floors.floor_one_round) if ball is not None]
    return Budget(
        protocol=experiment.name,
        engine=of_error.engine.name,
        eps=eps if task.inputs else None,
        eps_out=point.eps_out,
        floor=optional_float(floors.floor),
        floor_one_round=optional_float(floors.floor_one_round),
        threshold=floors.threshold,
        largest_gate_noise=floors.largest_gate_noise,
        break_even_gate_noise=floors.break_even_gate_noise,
        shares=shares,
        roles=experiment.roles,
        uncertainty=point.uncertainty if error is None or point.is_estimate else error_bound(error),
        floor_uncertainty=max(floor_bounds, default=None),
        logical_error=point.logical_error,
        p_success=to_float(accepted.success),
        by_cause=sum_shares(by_cause, lambda share: [share.kind]),
        by_line=sum_shares(shares, lambda share: [share.line]),
        by_kind=sum_shares(shares, lambda share: [share.kind]),
        by_qudit=sum_shares(shares, lambda share: share.qudits or [None]),
        proxy=None if proxy_task is None or order is None else _diagnose_proxy(proxy_task, order, engine, resources),
        is_estimate=point.is_estimate,
        standard_error=point.standard_error,
        error_interval=point.error_interval,
        lower_bound=point.lower_bound,
        seed=resources.seed if point.is_estimate else None,
        _success_uncertainty=accepted.acceptance.standard_error if isinstance(accepted, EstimatedOutcome) else None,
        _has_rounds=bool(has_rounds),
        _measure=job.measure,
        **vars(series),
    )


def _is_quick_in_aer(task: Task, resources: Resources) -> bool:
    """Return whether Aer is quick. A device's budget takes dozens of runs, and `auto` would plan each one anew."""
    (aer,) = engines_named("aer")
    plan = aer.compile(task, resources)
    return not isinstance(plan, Refusal) and plan.cost.per_point < _QUICK_SECONDS


def _proxy_task(experiment: ExperimentDefinition, resources: Resources) -> Task:
    """Return the noisy task with S for T. Its output is compared with the state that it makes without noise."""
    if experiment.circuit is None or experiment.task.inputs:
        raise InputError(
            f"{option('proxy', True)} is for a circuit that makes its own states with T gates. Give "
            f"{option('circuit')}, and no {option('eps')}."
        )
    recipe = replace(experiment.recipe, state=None, joint=None)
    for rewrite in with_s_for_t, with_plain_readout:
        with silenced():
            proxy = redefine(experiment, replace(rewrite(experiment.circuit), header=None), recipe, resources)
            task = proxy.noisy
        if task.outputs and not proxy.has_own_target:
            raise InputError(
                "Without noise the proxy's outputs are not pure, so they have no target. Leave "
                f"{option('proxy', True)} out."
            )
        if {one.index for one in task.observables if one.ideal is not None} >= experiment.judged_observables:
            if rewrite is with_plain_readout:
                log.warning("With S for T an observable is random, so the proxy drops the T gates around its readout.")
            return task
    raise InputError(
        f"With S for T an observable is random, so the proxy has no logical error. Leave {option('proxy', True)} out."
    )


def _diagnose_proxy(task: Task, order: int, engine: str, resources: Resources) -> Proxy:
    fields = series_fields(task, 0.0, order, resources, engine)
    outcome = run(engine, task, [Parameters()], resources).outcomes[0]
    ball = task.error_in(outcome)
    error = optional_float(ball)
    uncertainty = None if ball is None else error_bound(ball)
    if isinstance(outcome, EstimatedOutcome) and (figure := outcome.error):
        uncertainty = figure.high - figure.value
    success = to_float(outcome.success)
    return Proxy(
        error, uncertainty, success, check_in_stim(task, success, error, fields.fault_distance, order), **vars(fields)
    )

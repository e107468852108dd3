"""A dry run: asks each engine what it would cost, and times a small part of each long job."""

from dataclasses import replace

from msdsim.base.errors import LimitError
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Engine, Kind, engines_named
from msdsim.engines.plans import Parameters, Refusal, timed_seconds
from msdsim.experiments.simulation import decoding_plan, is_decoded, require_valid_run
from msdsim.experiments.sweep import Job
from msdsim.results.costs import Costs, EngineCost


def estimate_costs(job: Job, survival: bool | None = None) -> Costs:
    """Refuse whatever the run would. A search's trial draws what a run with the same seed would, by default 0."""
    experiment, seed = job.experiment, job.resources.seed or 0
    require_valid_run(job, survival)
    experiment.check_target(job.resources)
    task = job.task if experiment.scoring is None else replace(experiment.scored, inputs=job.task.inputs)
    if is_decoded(job):
        asked = costs = [_decoding_cost(job)]
    else:
        resources = replace(job.resources.local() if job.resources.checkpoint else job.resources, seed=seed)
        every = dict.fromkeys((*engines_named(AUTO), *engines_named(job.engine)))
        costs = [_cost_of(engine, task, job.grid, resources) for engine in every]
        asked = [cost for cost in costs if job.engine in (AUTO, cost.engine)]
    refusal = " ".join(str(one.refusal) for one in asked) if all(one.refusal for one in asked) else None
    random = [detector.name for detector in experiment.random]
    return Costs(experiment.name, experiment.roles, random, len(job.grid), costs, seed, refusal)


def _decoding_cost(job: Job) -> EngineCost:
    try:
        plan = decoding_plan(job)
    except LimitError as error:
        return EngineCost("contraction", is_estimate=False, refusal=str(error))
    return EngineCost(plan.method, plan.method != "contraction", plan.seconds, plan.memory)


def _cost_of(engine: Engine, task: Task, grid: list[Parameters], resources: Resources) -> EngineCost:
    is_estimate = engine.kind is not Kind.EXACT
    plan = engine.compile(task, resources, grid)
    if isinstance(plan, Refusal):
        return EngineCost(engine.name, is_estimate, refusal=plan.reason)
    try:
        timed = timed_seconds(plan, grid)
    except LimitError as error:  # Such as noise that proves too high for a search.
        return EngineCost(engine.name, is_estimate, refusal=str(error))
    seconds = plan.cost.seconds(grid) if timed is None else timed
    return EngineCost(engine.name, is_estimate, seconds, plan.cost.memory, is_timed=timed is not None)

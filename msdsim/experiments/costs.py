"""A dry run: asks each engine what it would cost, and times a small part of each long job."""

import os
import shutil
import tempfile
from dataclasses import replace

from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import stored_description
from msdsim.compute.trial import start_and_stop
from msdsim.engines import AUTO, Engine, Kind, cheapest_plan, engines_for
from msdsim.engines.plans import Refusal, timed_seconds
from msdsim.experiments.simulation import require_valid_run
from msdsim.experiments.sweep import Job
from msdsim.results.costs import Costs, EngineCost


def estimate_costs(job: Job, survival: bool | None = None) -> Costs:
    """Refuse whatever the run would. A search's trial draws what a run with the same seed would, by default 0."""
    experiment, seed = job.experiment, job.resources.seed or 0
    require_valid_run(job, survival)
    experiment.check_target(job.resources)
    task = job.task if experiment.scoring is None else replace(experiment.scored, inputs=job.task.inputs)
    chosen = engines_for(job.engine, task, job.resources)
    costs = {one: _cost_of(one, task, job) for one in dict.fromkeys(engines_for(AUTO, task, job.resources) + chosen)}
    asked = [costs[engine] for engine in chosen]
    refusal = (
        " ".join(str(one.refusal) for one in asked)
        if all(one.refusal for one in asked)
        else _stale_checkpoint(task, job)
    )
    random = [detector.name for detector in experiment.random]
    return Costs(experiment.name, experiment.roles, random, len(job.grid), list(costs.values()), seed, refusal)


def _stale_checkpoint(task: Task, job: Job) -> str | None:
    """Return why the job's checkpoint would be refused, if it would. The job starts on a copy of it."""
    folder = job.resources.checkpoint
    if folder is None or stored_description(folder) is None:
        return None
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder, os.path.join(scratch, "checkpoint"))
        try:
            _, plan = cheapest_plan(job.engine, task, job.grid, replace(job.resources.local(), checkpoint=copy, seed=0))
            start_and_stop(lambda: plan.evaluate(job.grid))
        except InputError as error:
            return str(error).replace(copy, os.fspath(folder))
    return None


def _cost_of(engine: Engine, task: Task, job: Job) -> EngineCost:
    grid, is_estimate, samples = job.grid, engine.kind is not Kind.EXACT, engine.kind is Kind.SAMPLE
    resources = job.resources.local() if job.resources.checkpoint and not samples else job.resources
    plan = engine.compile(task, resources, grid)
    if isinstance(plan, Refusal):
        return EngineCost(engine.name, is_estimate, refusal=plan.reason)
    if samples:  # A sampler's cost is not known before its first shots.
        return EngineCost(engine.name, is_estimate)
    try:
        timed = timed_seconds(plan, grid, resources)
    except LimitError as error:  # Such as noise that proves too high for a search.
        return EngineCost(engine.name, is_estimate, refusal=str(error))
    seconds = plan.cost.seconds(grid) if timed is None else timed
    return EngineCost(engine.name, is_estimate, seconds, plan.cost.memory, is_timed=timed is not None)

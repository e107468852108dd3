"""Carry out a dry run, which asks each engine what it would cost and times a small part of each long job."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace

from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.compute.trial import start_and_stop
from msdsim.engines import AUTO, Engine, Kind, cheapest_plan, engines_for
from msdsim.engines.plans import Parameters, Refusal, timed_seconds
from msdsim.experiments.simulation import require_valid_run
from msdsim.experiments.sweep import Job
from msdsim.results.costs import Costs, EngineCost


def estimate_costs(job: Job, survival: bool | None = None) -> Costs:
    """Return each engine's cost, and refuse whatever the run itself would refuse.

    The trial of a fault search draws what a run with the same seed would draw. The default seed is 0.
    """
    experiment, seed = job.experiment, job.resources.seed or 0
    require_valid_run(job, survival)
    experiment.check_target(job.resources)
    task = job.task if experiment.scoring is None or job.task.decoder is not None else experiment.scored
    with _on_a_copy(job.resources) as resources:
        chosen = engines_for(job.engine, task, resources)
        every = dict.fromkeys(engines_for(AUTO, task, resources) + chosen)
        costs = {engine: _estimate_engine_cost(engine, task, job.grid, resources) for engine in every}
        reasons = [costs[engine].refusal or "" for engine in chosen]
        refusal = " ".join(reasons) if all(reasons) else _checkpoint_refusal(task, job, resources)
    random = [detector.name for detector in experiment.random]
    return Costs(experiment.name, experiment.roles, random, len(job.grid), list(costs.values()), seed, refusal)


@contextlib.contextmanager
def _on_a_copy(resources: Resources) -> Iterator[Resources]:
    """Yield the resources with a copy of their checkpoint, so that a dry run changes nothing in it."""
    if resources.checkpoint is None:
        yield resources
        return
    with tempfile.TemporaryDirectory() as copy:
        if os.path.isdir(resources.checkpoint):
            shutil.copytree(resources.checkpoint, copy, dirs_exist_ok=True)
        yield replace(resources, checkpoint=copy)


def _checkpoint_refusal(task: Task, job: Job, on_copy: Resources) -> str | None:
    """Return why the work that is saved in the job's checkpoint would be refused, if it would."""
    # A contraction of several points saves each in a subfolder, and leaves no description in the folder itself.
    if on_copy.checkpoint is not None and os.listdir(on_copy.checkpoint):
        try:
            _, plan = cheapest_plan(
                job.engine, task, job.grid, replace(on_copy, seed=on_copy.seed or 0), may_estimate_outputs=True
            )
            start_and_stop(lambda: plan.evaluate(job.grid))
        except InputError as error:
            return str(error).replace(str(on_copy.checkpoint), str(job.resources.checkpoint))
    return None


def _estimate_engine_cost(engine: Engine, task: Task, grid: list[Parameters], resources: Resources) -> EngineCost:
    is_estimate, samples = engine.kind is not Kind.EXACT, engine.kind is Kind.SAMPLE
    plan = engine.compile(task, resources, grid)
    if isinstance(plan, Refusal):
        return EngineCost(engine.name, is_estimate, refusal=plan.reason)
    if samples:  # A sampler's cost is not known before its first shots.
        return EngineCost(engine.name, is_estimate)
    try:
        timed = timed_seconds(plan, grid, resources)
    except LimitError as error:  # For example, the noise may prove too high for a search.
        return EngineCost(engine.name, is_estimate, refusal=str(error))
    seconds = plan.cost.seconds(grid) if timed is None else timed
    return EngineCost(engine.name, is_estimate, seconds, plan.cost.memory, is_timed=timed is not None)

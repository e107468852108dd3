"""A dry run: asks each engine what it would cost, and times a small part of each long job."""

from dataclasses import replace

from msdsim.api.arguments.inputs import names_an_input
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sweeps import sweep_from
from msdsim.api.running.simulation import job_of, require_seed
from msdsim.api.setup import Setup
from msdsim.base.errors import LimitError
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Engine, Kind, engines_named
from msdsim.engines.plans import Parameters, Refusal, timed_seconds
from msdsim.results.costs import Costs, EngineCost


def costs_of(setup: Setup, request: Request, seed: int | None) -> Costs:
    """A search's trial draws what a run with that `seed` would, and the default is 0."""
    require_seed(seed)
    task, grid = setup.scored, sweep_from(request).grid([0.0])
    if task.inputs and names_an_input(request):
        job = job_of(setup, request)
        task, grid = job.task, job.grid
    resources = request.resources.local() if request.checkpoint else request.resources
    resources = replace(resources, seed=seed or 0)
    costs = [_cost_of(engine, task, grid, resources) for engine in engines_named(AUTO)]
    return Costs(setup.name, setup.roles, [detector.name for detector in setup.random], len(grid), costs, seed or 0)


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

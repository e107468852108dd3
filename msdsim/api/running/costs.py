"""A dry run: asks each engine what it would cost, and times a small part of each long job."""

from dataclasses import replace

from msdsim.api.arguments.inputs import names_an_input
from msdsim.api.arguments.request import Request
from msdsim.api.running.simulation import decoding_plan, job_of, require_valid_run
from msdsim.api.setup import Setup
from msdsim.base.errors import LimitError
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Engine, Kind, engines_named
from msdsim.engines.plans import Parameters, Refusal, timed_seconds
from msdsim.results.costs import Costs, EngineCost


def costs_of(setup: Setup, request: Request, seed: int | None, engine: str = AUTO, shots: int | None = None) -> Costs:
    """A search's trial draws what a run with that `seed` would, and the default is 0."""
    require_valid_run(setup, request, engine, shots, seed)
    if setup.task.inputs and not names_an_input(request):  # The cost does not depend on the input.
        request = replace(request, eps=0.0)
    job = job_of(setup, request)
    task, grid = setup.scored if setup.scoring else job.task, job.grid
    resources = replace(request.resources, shots=shots, seed=seed)
    if request.decoder is not None or request.stats is not None:
        asked = costs = [_decoding_cost(task, grid, request, engine, resources)]
    else:
        resources = replace(resources.local() if request.checkpoint else resources, seed=seed or 0)
        every = dict.fromkeys((*engines_named(AUTO), *engines_named(engine)))
        costs = [_cost_of(one, task, grid, resources) for one in every]
        asked = [cost for cost in costs if engine in (AUTO, cost.engine)]
    refusal = " ".join(str(one.refusal) for one in asked) if all(one.refusal for one in asked) else None
    random = [detector.name for detector in setup.random]
    return Costs(setup.name, setup.roles, random, len(grid), costs, seed or 0, refusal)


def _decoding_cost(
    task: Task, grid: list[Parameters], request: Request, engine: str, resources: Resources
) -> EngineCost:
    try:
        plan = decoding_plan(task, grid, request, engine, resources)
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

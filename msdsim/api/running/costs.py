"""A dry run: asks each engine what it would cost, and runs none."""

from msdsim.api.arguments.inputs import names_an_input
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sweeps import sweep_from
from msdsim.api.running.simulation import job_of
from msdsim.api.setup import Setup
from msdsim.engines import AUTO, Kind, engines_named
from msdsim.engines.plans import Refusal
from msdsim.results.costs import Costs, EngineCost


def costs_of(setup: Setup, request: Request) -> Costs:
    task, grid = setup.scored, sweep_from(request).grid([0.0])
    if task.inputs and names_an_input(request):
        job = job_of(setup, request)
        task, grid = job.task, job.grid
    costs = []
    for engine in engines_named(AUTO):
        plan = engine.compile(task, request.resources.local() if request.checkpoint else request.resources, grid)
        is_estimate = engine.kind is not Kind.EXACT
        if isinstance(plan, Refusal):
            costs.append(EngineCost(engine.name, is_estimate, refusal=plan.reason))
        else:
            costs.append(EngineCost(engine.name, is_estimate, plan.cost.seconds(grid), plan.cost.memory))
    return Costs(setup.name, setup.roles, [detector.name for detector in setup.random], len(grid), costs)

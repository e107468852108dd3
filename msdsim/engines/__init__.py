"""Task to outcome: the second half of the simulation road.

An engine sees a task, and nothing of codes or formulas. To add one, write a module whose `plan_for(task, resources)`
returns a `Plan` or raises `LimitError` before any memory is taken, and list it in `ENGINES`.
"""

import importlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from msdsim.base import limits
from msdsim.base.errors import LimitError, require_choice
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import stored_description
from msdsim.compute.progress import duration
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Cost, Parameters, Plan, Refusal
from msdsim.engines.precision import fewest_digits, is_resolved
from msdsim.protocol.outcome import Outcome, Response

AUTO = "auto"
SAMPLER = "tsim"  # It counts shots, and so is no `Engine`: see `sampler.py`.
# Looking for a better plan would take longer than one that is this quick, in all and for each point.
_QUICK = Cost(setup=1.0, per_point=0.05)


@dataclass(frozen=True)
class Engine:
    """`job` describes its checkpoints. One that `widens` goes past doubles where they leave too few digits.

    One with `has_backward_pass` finds every location's share of the error at once.
    """

    name: str
    job: str | None = None
    widens: bool = False
    has_backward_pass: bool = False
    finds_its_own_device: bool = False

    def compile(self, task: Task, resources: Resources) -> Plan | Refusal:
        try:
            return importlib.import_module(f"{__name__}.{self.name}").plan_for(task, resources)
        except LimitError as error:
            return Refusal(str(error).rstrip())


# In the order in which `auto` asks them.
ENGINES = (
    Engine("pauli", job="Pauli sum"),
    Engine("contraction", job="Contraction", widens=True, has_backward_pass=True),
    Engine("aer", finds_its_own_device=True),
    Engine("statevector"),
)


@dataclass(frozen=True)
class Run:
    """`seconds` is the plan's estimate, and no measurement."""

    engine: Engine
    outcomes: list[Outcome]
    seconds: float


def engines_named(name: str) -> tuple[Engine, ...]:
    """One engine, or all of them for `auto`."""
    require_choice("engine", name, [AUTO, *(engine.name for engine in ENGINES), SAMPLER])
    if name == SAMPLER:
        raise LimitError(
            f"The {SAMPLER} engine only samples. Use it with `simulate --shots N`, or use an exact engine."
        )
    return tuple(engine for engine in ENGINES if name in (AUTO, engine.name))


def cheapest_plan(name: str, task: Task, points: Sequence[Parameters], resources: Resources) -> tuple[Engine, Plan]:
    """The named engine's plan, or for `auto` the one that is expected to be done first."""
    candidates = engines_named(name)
    begun = stored_description(resources.checkpoint)
    owners = [engine for engine in candidates if begun is not None and engine.job == begun]
    plans: list[tuple[Engine, Plan]] = []
    reasons = []
    for engine in owners or candidates:
        patience = min((plan.cost.seconds(points) / len(points) for _, plan in plans), default=resources.patience)
        plan = engine.compile(task, replace(resources, patience=patience))
        if isinstance(plan, Refusal):
            reasons.append(plan.reason)
            continue
        plans.append((engine, plan))
        if plan.cost.seconds(points) < _QUICK.seconds(points):
            break
    if not plans:
        raise LimitError(" ".join([*reasons, _remedy(name, task, resources)]))
    return min(plans, key=lambda pair: pair[1].cost.seconds(points))


def _remedy(name: str, task: Task, resources: Resources) -> str:
    if name != AUTO:
        hurried = replace(resources, patience=60)
        for other in ENGINES:
            if other.name != name and not isinstance(other.compile(task, hurried), Refusal):
                return f"Use --engine {other.name}."
        return "Use --engine auto, which tries the others."
    theory = " For a code, `analyze` gives the theory." if task.inputs else ""
    sampling = f" To sample it, use --engine {SAMPLER} --shots N." if task.dimension == 2 else ""
    return f"No exact engine can run this.{sampling}{theory}"


def run(name: str, task: Task, points: Sequence[Parameters], resources: Resources) -> Run:
    """Evaluate the cheapest plan. If `auto` chose one that leaves too few digits, try one that widens."""
    return run_planned(name, task, points, resources, cheapest_plan(name, task, points, resources))


def run_planned(
    name: str, task: Task, points: Sequence[Parameters], resources: Resources, chosen: tuple[Engine, Plan]
) -> Run:
    """The same, where `cheapest_plan` has already `chosen`."""
    engine, plan = chosen
    _require_short_grid(plan, points, resources)
    best = Run(engine, plan.evaluate(points), plan.cost.seconds(points))
    if engine.widens or all(is_resolved(task, outcome) for outcome in best.outcomes):
        return best
    for wider in (other for other in engines_named(name) if other.widens):
        patience = 2 * plan.cost.seconds(points) + 60
        better = wider.compile(task, replace(resources.with_subfolder(wider.name), patience=patience))
        if not isinstance(better, Refusal) and better.cost.seconds(points) < patience:
            runs = best, Run(wider, better.evaluate(points), better.cost.seconds(points))
            best = max(runs, key=lambda run: min(fewest_digits(task, outcome) for outcome in run.outcomes))
    return best


def _require_short_grid(plan: Plan, points: Sequence[Parameters], resources: Resources) -> None:
    seconds = plan.cost.seconds(points)
    is_alone = not resources.offloaded and resources.checkpoint is None
    if is_alone and seconds > max(limits.GRID_SECONDS, 2 * plan.cost.seconds(points[:1])):
        raise LimitError(
            f"These {len(points)} points would take about {duration(seconds)} on two cores, past the limit of "
            f"{duration(limits.GRID_SECONDS)}. Give fewer values, or add --checkpoint or --scheduler."
        )


def response_points(task: Task) -> list[Parameters]:
    """With n inputs the outcome has degree n in ε, so n + 1 Chebyshev points fix it."""
    degree = len(task.inputs)
    return [Parameters(math.sin(math.pi * index / (2 * degree)) ** 2) for index in range(degree + 1)]


def simulated_response(name: str, task: Task, resources: Resources) -> Response:
    """The outcome at every ε."""
    points = response_points(task)
    _, plan = cheapest_plan(name, task, points, resources)
    return Response.through([point.eps for point in points], plan.evaluate(points), task.dimension, len(task.outputs))

"""Choose an engine for a task, and run it to get the simulated outcome.

An engine sees only a task, and nothing of codes or formulas, so its result is an independent check of the theory. To
add an engine, write a module whose `plan_for(task, resources)` returns a `Plan`, or raises `LimitError` before it takes
any memory, and list it in `ENGINES`.
"""

import enum
import functools
import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option, require_choice
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import stored_description
from msdsim.compute.progress import duration
from msdsim.compute.runner import Resources
from msdsim.engines.decoding import CONDITIONED, IMPORTANCE, IMPORTANCE_JOB, SAMPLER, SAMPLING_JOB, choose_engines
from msdsim.engines.plans import Cost, NoiseLimitedPlan, Parameters, Plan, Refusal, timed_seconds
from msdsim.engines.precision import is_resolved, require_known, sharpness
from msdsim.protocol.outcome import Outcome, Response, all_exact

AUTO = "auto"
# A plan that is this quick is taken at once, since looking for a better one would take longer than running it.
_QUICK = Cost(setup=1.0, per_point=0.05)
_MOST_TSIM_INPUTS = 30  # tsim holds the non-stabilizer part of a state as a vector on at most this many qubits.
_ESTIMATE = "`simulate`, which with noise and eps = 0 also gives the floor."


class Capability(enum.Enum):
    """A capability is a result that an engine may give besides outcomes, in one of the types of `answers.py`.

    Each value is the name of the function that computes it.
    """

    SERIES = "compute_series"  # (task, eps, order, resources, with_witness) -> ErrorSeries
    HARMFUL_SETS = "list_harmful_sets"  # (task, size, resources) -> HarmfulSets
    SHARES = "compute_savings"  # (task, point, its outcome, resources) -> Savings
    TABLE = "compute_table"  # (task, point, resources) -> SyndromeTable


class Kind(enum.Enum):
    """An engine is exact, estimates to a precision, or samples shots.

    `auto` takes an exact engine if it can, and otherwise one that estimates. It samples only if it is given shots.
    """

    EXACT = enum.auto()
    ESTIMATE = enum.auto()
    SAMPLE = enum.auto()


@dataclass(frozen=True)
class Engine:
    """This describes one engine, whose module is imported only when it is needed.

    Attributes:
        module: The module within this package that holds the function `planner`.
        offers: The module that implements each further capability.
        job: The description that its checkpoints store.
        widens: Whether it switches to ball arithmetic when doubles leave too few digits.
        finds_its_own_device: Whether its library, rather than msdsim, looks for a GPU.
        decodes: Whether it takes only tasks with a decoder. The other engines take only tasks without one.
        estimates_outputs: Whether it estimates the outputs of a task with inputs. It is offered only to callers that
            can use such an estimate.
        is_listed: Whether its name is a choice of `--engine` that stands for this entry. The other entries are reached
            only through `decoding.choose_engines`.
        is_default_sampler: Whether `auto` may also choose it for a task without a decoder, if shots are given.
    """

    name: str
    module: str
    kind: Kind = Kind.EXACT
    offers: Mapping[Capability, str] = field(default_factory=dict, compare=False)
    job: str | None = None
    widens: bool = False
    finds_its_own_device: bool = False
    planner: str = "plan_for"
    decodes: bool = False
    estimates_outputs: bool = False
    is_listed: bool = True
    is_default_sampler: bool = False

    def compile(self, task: Task, resources: Resources, points: Sequence[Parameters] = ()) -> Plan | Refusal:
        try:
            if self.kind is Kind.EXACT:
                task.require_few_observables()
            plan = getattr(importlib.import_module(f"{__name__}.{self.module}"), self.planner)(task, resources)
            if points and self.kind is not Kind.ESTIMATE:  # An estimate stops by itself at the time limit.
                trial = functools.partial(timed_seconds, plan, points, resources)
                resources.require_time(plan.cost.seconds(points), f"The {self.name} engine", trial=trial)
            if isinstance(plan, NoiseLimitedPlan):
                plan.require_runnable(points)
            _require_short_grid(plan, points, resources)
        except LimitError as error:
            return Refusal(str(error).rstrip())
        return plan


# `auto` tries the engines in this order.
ENGINES = (
    Engine("pauli", "pauli", job="Pauli sum"),
    Engine(
        "contraction",
        "contraction",
        offers={
            Capability.SERIES: "contraction.derivatives.expansion",
            Capability.SHARES: "contraction.derivatives.shares",
            Capability.TABLE: "contraction.syndromes",
        },
        job="Contraction",
        widens=True,
    ),
    Engine("aer", "aer", finds_its_own_device=True),
    Engine("statevector", "statevector"),
    Engine("amplitudes", "amplitudes", Kind.ESTIMATE, job="Amplitudes", estimates_outputs=True),
    Engine(SAMPLER, "decoding.sampled", Kind.SAMPLE, job=SAMPLING_JOB, is_default_sampler=True),
    Engine(
        "faults",
        "faults",
        Kind.ESTIMATE,
        {
            Capability.SERIES: "faults.series",
            Capability.SHARES: "faults.shares",
            Capability.HARMFUL_SETS: "faults.listing",
        },
    ),
    Engine("tsim", "sampling.libraries", Kind.SAMPLE, finds_its_own_device=True),
    Engine("contraction", "decoding.exact", decodes=True, is_listed=False),
    Engine(IMPORTANCE, "importance.plan", Kind.ESTIMATE, job=IMPORTANCE_JOB, decodes=True),
    Engine(SAMPLER, "decoding.sampled", Kind.SAMPLE, job=SAMPLING_JOB, decodes=True, is_listed=False),
    Engine(
        "stim", "decoding.sampled", Kind.SAMPLE, job=SAMPLING_JOB, planner="plan_in_stim", decodes=True, is_listed=False
    ),
    Engine("tsim", "decoding.sampled", Kind.SAMPLE, planner="plan_in_tsim", decodes=True, is_listed=False),
)


@dataclass(frozen=True)
class Run:
    """A run holds an engine's outcomes. `seconds` is the plan's estimate, and is not measured."""

    engine: Engine
    outcomes: Sequence[Outcome]
    seconds: float


def engines_named(name: str) -> tuple[Engine, ...]:
    """Return the engine with this name, or for `auto` the engines that it chooses from."""
    listed = [engine for engine in ENGINES if engine.is_listed]
    require_choice("engine", name, [AUTO, *(engine.name for engine in listed)])
    if name == AUTO:
        return tuple(engine for engine in listed if not engine.decodes and engine.kind is not Kind.SAMPLE)
    return tuple(engine for engine in listed if engine.name == name)


def engines_for(name: str, task: Task, resources: Resources) -> tuple[Engine, ...]:
    """Return the engines that may run this task, given its decoder and the shots, when `name` is asked for."""
    named = engines_named(name)
    if task.decoder is not None:
        names = choose_engines(name, task, resources)
        return tuple(engine for engine in ENGINES if engine.decodes and engine.name in names)
    if any(engine.decodes for engine in named):
        raise InputError(
            f"The {name} engine is for a decoded circuit. Add {option('decoder', CONDITIONED)} to `simulate`, or "
            f"use {option('engine', 'auto')}."
        )
    if name == AUTO and resources.shots is not None and _may_be_estimated(task):
        return tuple(one for one in ENGINES if one in named or one.is_default_sampler)
    return named


def ask(capability: Capability, name: str, task: Task, *arguments: Any, takes_estimates: bool = True) -> Any:
    """Compute a capability's result with the named engine, or if that lacks it, with the first engine that can."""
    able = [engine for engine in engines_named(name) if capability in engine.offers]
    able = able or [engine for engine in ENGINES if capability in engine.offers]
    reasons = []
    for engine in able:
        if engine.kind is Kind.EXACT or len(able) == 1 or (takes_estimates and _may_be_estimated(task)):
            module = importlib.import_module(f"{__name__}.{engine.offers[capability]}")
            try:
                if engine.kind is Kind.EXACT:
                    task.require_few_observables()
                return getattr(module, capability.value)(task, *arguments)
            except LimitError as error:
                reasons.append(str(error))
    raise LimitError(" ".join(reasons))


def _may_be_estimated(task: Task) -> bool:
    """Return whether the fault search or a sampler could apply. If not, their reasons would only clutter a refusal."""
    return task.decoder is not None or (task.dimension == 2 and not task.inputs and not task.outputs)


def cheapest_plan(
    name: str, task: Task, points: Sequence[Parameters], resources: Resources, may_estimate_outputs: bool = False
) -> tuple[Engine, Plan]:
    """Return the named engine's plan or, for `auto`, the exact plan that is expected to finish first.

    If no exact engine takes the task, `auto` returns the first plan that estimates or samples it.
    """
    takes_estimate = may_estimate_outputs and (name != AUTO or bool(task.inputs and task.outputs))
    candidates = [one for one in engines_for(name, task, resources) if takes_estimate or not one.estimates_outputs]
    if not candidates:
        raise LimitError(
            f"The {name} engine gives estimates, and this needs exact figures. Use another engine, or {_ESTIMATE}"
        )
    begun = stored_description(resources.checkpoint)
    owners = [engine for engine in candidates if begun is not None and engine.job == begun]
    plans: list[tuple[Engine, Plan]] = []
    reasons = []
    for engine in owners or candidates:
        is_apt = engine.estimates_outputs or _may_be_estimated(task)
        if name == AUTO and engine.kind is not Kind.EXACT and (plans or not is_apt):
            break
        patience = min((plan.cost.seconds(points) / len(points) for _, plan in plans), default=resources.patience)
        plan = engine.compile(task, replace(resources, patience=patience), points)
        if isinstance(plan, Refusal):
            reasons.append(plan.reason)
            continue
        plans.append((engine, plan))
        if plan.cost.seconds(points) < _QUICK.seconds(points):
            break
    if not plans:
        raise LimitError(
            " ".join([*dict.fromkeys(reasons), _remedy(name, task, resources, may_estimate_outputs)]).rstrip()
        )
    return min(plans, key=lambda pair: pair[1].cost.seconds(points))


def _remedy(name: str, task: Task, resources: Resources, may_estimate_outputs: bool) -> str:
    if task.decoder is not None:  # The decoding engines suggest their own remedies.
        return ""
    if name != AUTO:
        hurried = replace(resources, patience=60)
        for other in engines_named(AUTO):
            is_usable = other.name != name and (may_estimate_outputs or not other.estimates_outputs)
            if is_usable and not isinstance(other.compile(task, hurried), Refusal):
                return f"Use {option('engine', other.name)}."
        return f"Use {option('engine', 'auto')}, which tries the others."
    theory = " For a code, `analyze` gives the theory." if task.inputs else ""
    is_untried = task.inputs and task.outputs and not may_estimate_outputs and task.is_clifford
    estimate = f" For an estimate, try {_ESTIMATE}" if is_untried else ""
    return f"No exact engine can run this.{estimate}{_suggest_approximation(task, resources)}{theory}"


def fits_the_sampler(task: Task, resources: Resources) -> bool:
    """Return whether msdsim's own sampler could draw shots of this task."""
    return not isinstance(engines_named(SAMPLER)[0].compile(task, replace(resources, shots=1)), Refusal)


def _suggest_approximation(task: Task, resources: Resources) -> str:
    """Suggest sampling or the Pauli twirl, but only if that would make this task run."""
    from msdsim.circuits.noise.pauli_twirl import twirl_noise
    from msdsim.circuits.writers.tsim_text import write_task

    if resources.shots is None and fits_the_sampler(task, resources):
        return f" To sample it, use `simulate` with {option('shots', 'N')}."
    twirled = replace(task, circuit=twirl_noise(task.circuit))
    twirl = "" if twirled.circuit is task.circuit else option("pauli_twirl", True)
    exact = (engine for engine in engines_named(AUTO) if twirl and engine.kind is Kind.EXACT)
    if not all(isinstance(engine.compile(twirled, replace(resources, patience=60)), Refusal) for engine in exact):
        return f" With {twirl}, `simulate` runs it under Pauli noise that approximates its own."
    if len(task.inputs) > _MOST_TSIM_INPUTS:
        return ""
    try:
        write_task(twirled, 0.0)
    except InputError:
        return ""
    flags = [twirl, option("engine", "tsim"), option("shots", "N")]
    return f" To sample it, use `simulate` with {' '.join(filter(None, flags))}."


def run(name: str, task: Task, points: Sequence[Parameters], resources: Resources) -> Run:
    """Evaluate the cheapest plan. If `auto` chose one that leaves too few digits, try ball arithmetic."""
    return run_planned(name, task, points, resources, cheapest_plan(name, task, points, resources))


def run_planned(
    name: str, task: Task, points: Sequence[Parameters], resources: Resources, chosen: tuple[Engine, Plan]
) -> Run:
    """Do the same as `run`, with a plan that `cheapest_plan` has already `chosen`."""
    engine, plan = chosen
    best = Run(engine, plan.evaluate(points), plan.cost.seconds(points))
    if engine.kind is not Kind.EXACT or all(is_resolved(task, outcome) for outcome in all_exact(best.outcomes)):
        return best
    for wider in (other for other in engines_for(name, task, resources) if other.widens and not engine.widens):
        patience = 2 * plan.cost.seconds(points) + 60
        better = wider.compile(task, replace(resources.with_subfolder(wider.name), patience=patience))
        if not isinstance(better, Refusal) and better.cost.seconds(points) < patience:
            runs = best, Run(wider, better.evaluate(points), better.cost.seconds(points))
            best = max(runs, key=lambda run: min(sharpness(task, outcome) for outcome in all_exact(run.outcomes)))
    for outcome in all_exact(best.outcomes):
        require_known(task, outcome, best.engine.name)
    return best


def _require_short_grid(plan: Plan, points: Sequence[Parameters], resources: Resources) -> None:
    seconds = plan.cost.seconds(points)
    is_alone = not resources.offloaded and resources.checkpoint is None and resources.time_limit is None
    if is_alone and seconds > max(limits.GRID_SECONDS, 2 * plan.cost.seconds(points[:1])):
        raise LimitError(
            f"These {len(points)} points would take about {duration(seconds)} on two cores, past the limit of "
            f"{duration(limits.GRID_SECONDS)}. Give fewer values, or add {option('time_limit')}, "
            f"{option('checkpoint')} or {option('scheduler')}."
        )


def response_points(task: Task) -> list[Parameters]:
    """Return n + 1 Chebyshev points in ε, which determine the outcome's polynomials of degree n for n inputs."""
    degree = len(task.inputs)
    return [Parameters(math.sin(math.pi * index / (2 * degree)) ** 2) for index in range(degree + 1)]


def simulated_response(name: str, task: Task, resources: Resources) -> Response:
    """Return the outcome as a function of ε, by interpolation."""
    points = response_points(task)
    _, plan = cheapest_plan(name, task, points, resources)
    return Response.through(
        [point.eps for point in points], all_exact(plan.evaluate(points)), task.dimension, len(task.outputs)
    )

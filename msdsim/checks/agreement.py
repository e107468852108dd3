"""Holds simulation against theory, and engines against one another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from msdsim.base.balls import to_float
from msdsim.base.errors import LimitError
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import ENGINES
from msdsim.engines.plans import Parameters, Refusal
from msdsim.engines.precision import figures_of, is_resolved
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.protocol import Protocol
from msdsim.theory.responses import protocol_response

TOLERANCE = 1e-9
EPS_VALUES = (0.01, 0.1, 0.3)
CAN_ACCEPT = "the circuit can accept"
_QUICK_SECONDS = 2.5
_NEEDED_SECONDS = 40


def relative_difference(one: Outcome, other: Outcome, task: Task) -> float:
    """The largest, over the figures that both have."""
    pairs = zip(figures_of(task, one), figures_of(task, other), strict=False)
    values = [(to_float(a), to_float(b)) for a, b in pairs]
    return max(abs(a - b) / max(abs(a), abs(b)) if a != b else 0.0 for a, b in values)


def agree(one: Outcome, other: Outcome, task: Task) -> bool:
    """To `TOLERANCE`, relative, or within an engine's own bound on its rounding."""
    pairs = zip(figures_of(task, one), figures_of(task, other), strict=False)
    return not any(abs(a - b) > TOLERANCE * abs(b) for a, b in pairs)


def check_engines(
    task: Task, protocol: Protocol | None, resources: Resources, full: bool, is_needed: bool = False
) -> Iterator[Finding]:
    """Each engine against theory. With no protocol, or no theory for it, against the first engine.

    Slow engines are skipped. If a simulation `is_needed`, as the only check of the circuit, the first may take longer.
    """
    points = [Parameters(eps) for eps in EPS_VALUES] if task.inputs else [Parameters()]
    task = task if protocol is None else replace(task, observables=())  # Theory knows nothing of them.
    reference: tuple[str, list[Outcome]] | None = None
    for engine in ENGINES:
        seconds = _NEEDED_SECONDS if is_needed and reference is None else _QUICK_SECONDS
        if full:
            seconds = math.inf
        name = f"the {engine.name} engine agrees"
        plan = engine.compile(task, replace(resources, patience=seconds / len(points)))
        if isinstance(plan, Refusal):
            yield skipped(name, plan.reason)
            continue
        if plan.cost.seconds(points) > seconds:
            yield skipped(name, "This engine is slow at this size. --full runs it.")
            continue
        outcomes = plan.evaluate(points)
        reference = reference or _theory(protocol, resources)
        if reference is None:
            reference = f"the {engine.name} engine", outcomes
            middle = outcomes[len(points) // 2]
            fault = None if middle.possible else "No input is ever accepted. Check the accepted outcome."
            detail = (
                f"Success {to_float(middle.success):.6g}{' at eps = 0.1' if task.inputs else ''}, by {engine.name}."
            )
            yield judged(CAN_ACCEPT, "simulated", fault, detail)
        else:
            yield _compare(name, outcomes, *reference, task)


def _theory(protocol: Protocol | None, resources: Resources) -> tuple[str, list[Outcome]] | None:
    if protocol is None:
        return None
    try:
        response = protocol_response(protocol, protocol.target, resources)
    except LimitError:
        return None
    return "theory", [response.at(eps) for eps in EPS_VALUES]


def _compare(name: str, outcomes: Sequence[Outcome], source: str, expected: Sequence[Outcome], task: Task) -> Finding:
    def described(outcome: Outcome) -> str:
        success, *errors = (f"{to_float(figure):.9g}" for figure in figures_of(task, outcome))
        return f"{'eps_out' if task.outputs else 'p_one'} {', '.join(errors[:4]) or 'none'} and success {success}"

    places = [f"At eps = {eps}" for eps in EPS_VALUES] if task.inputs else ["As it is written"]
    pairs = list(zip(places, outcomes, expected, strict=True))
    faults = (
        f"{place} it gives {described(got)}, and {source} gives {described(wanted)}."
        for place, got, wanted in pairs
        if not agree(got, wanted, task)
    )
    fault = next(faults, None)
    if fault is None and not any(is_resolved(task, outcome) for outcome in outcomes):
        return skipped(
            name, "Its rounding leaves fewer than six digits of these figures, so agreement would mean little."
        )
    worst = max(relative_difference(got, wanted, task) for _, got, wanted in pairs)
    inputs = f", at eps = {', '.join(map(str, EPS_VALUES))}" if task.inputs else ""
    detail = f"Within {max(worst, 1e-16):.0e} of {source}, relative{inputs}."
    return judged(name, "simulated", fault, detail)

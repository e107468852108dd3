"""Compare simulation with theory, and the engines with one another.

Exact figures must agree to a relative 10⁻⁹, and estimates to five standard errors. A comparison that is too imprecise
to mean anything is reported as skipped, and never as passed.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from msdsim.base.balls import Ball, to_float
from msdsim.base.errors import InputError, LimitError, option
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Kind, engines_for, engines_named, run
from msdsim.engines.decoding import NO_DECODER, OPTIMAL
from msdsim.engines.plans import Parameters, Refusal
from msdsim.engines.precision import is_resolved, list_figures
from msdsim.protocol.estimates import Figure
from msdsim.protocol.outcome import EstimatedOutcome, ExactOutcome, Outcome, all_exact
from msdsim.protocol.protocol import Protocol
from msdsim.theory.responses import protocol_response

TOLERANCE = 1e-9
EPS_VALUES = (0.01, 0.1, 0.3)
CAN_ACCEPT = "the circuit can accept"
_QUICK_SECONDS = 2.5
_NEEDED_SECONDS = 40
MOST_STANDARD_ERRORS = 5
_OUTPUT_PRECISION = 0.05
_COARSEST_ESTIMATE = 0.15  # Above this relative standard error, agreement would mean little.
_SHOTS = 100_000


def relative_difference(one: ExactOutcome, other: ExactOutcome, task: Task) -> float:
    """Return the largest relative difference over the figures that both outcomes have."""
    pairs = zip(list_figures(task, one), list_figures(task, other), strict=False)
    values = [(to_float(a), to_float(b)) for a, b in pairs]
    return max(abs(a - b) / max(abs(a), abs(b)) if a != b else 0.0 for a, b in values)


def agree(one: Outcome, other: ExactOutcome, task: Task) -> bool:
    """Tell whether two outcomes agree, to a relative `TOLERANCE` beyond their bounds on rounding.

    An estimated outcome agrees if it is within about five standard errors.
    """
    if isinstance(one, EstimatedOutcome):
        return all(_is_consistent(*pair) for pair in pair_figures(one, other, task).values())
    pairs = zip(list_figures(task, one), list_figures(task, other), strict=False)
    return not any(abs(a - b) > TOLERANCE * abs(b) for a, b in pairs)


def pair_figures(estimated: EstimatedOutcome, exact: Outcome, task: Task) -> dict[str, tuple[Figure, Ball]]:
    """Return each estimated figure with its exact value, by name."""
    figures = {"success": (estimated.acceptance, exact.success)}
    if estimated.error is not None and (error := task.error_in(exact)) is not None:
        figures["eps_out" if task.outputs else "logical error"] = estimated.error, error
    return figures


def _is_consistent(figure: Figure, exact: Ball) -> bool:
    """Tell whether an estimate is within about five standard errors of the exact value.

    The 95% interval itself would miss one correct value in twenty.
    """
    spread = max(figure.standard_error, figure.uncertainty / 2)
    return not abs(exact - figure.value) > MOST_STANDARD_ERRORS * spread + TOLERANCE * figure.value


def check_engines(
    task: Task, protocol: Protocol | None, resources: Resources, full: bool, is_needed: bool = False
) -> Iterator[Finding]:
    """Compare each engine with theory, or with the first engine that runs if there is no protocol or no theory for it.

    Slow engines are skipped unless `full` is set. If a simulation `is_needed`, as the only check of the circuit, the
    first engine is given more time. Output states are estimated only if no exact engine has run, or with `full`.
    """
    points = _points(task)
    task = task if protocol is None else replace(task, observables=())  # Theory does not predict observables.
    reference: tuple[str, Sequence[Outcome]] | None = None
    remedy = f"A larger {option('time_limit')}" if full else option("full", True)
    for engine in engines_named(AUTO):
        is_fault_search = engine.kind is Kind.ESTIMATE and not engine.estimates_outputs
        if is_fault_search and (task.inputs or task.outputs or not task.is_noisy):
            continue
        if engine.estimates_outputs and not (task.inputs and task.outputs and (full or reference is None)):
            continue
        seconds = _NEEDED_SECONDS if is_needed and (reference is None or is_fault_search) else _QUICK_SECONDS
        if full:
            seconds = resources.time_limit or math.inf
        name = f"the {engine.name} engine agrees"
        precision = _OUTPUT_PRECISION if engine.estimates_outputs else resources.precision
        plan = engine.compile(task, replace(resources, patience=seconds / len(points), seed=0, precision=precision))
        if isinstance(plan, Refusal):
            yield skipped(name, plan.reason)
            continue
        if plan.cost.seconds(points) > seconds:
            yield skipped(name, f"This engine is slow at this size. {remedy} runs it.")
            continue
        try:
            outcomes = plan.evaluate(points)
        except LimitError as error:  # A search learns only as it runs that the noise is too high for it.
            yield skipped(name, str(error))
            continue
        reference = reference or _theory(protocol, resources)
        if reference is None:
            reference = f"the {engine.name} engine", outcomes
            middle = outcomes[len(points) // 2]
            fault = None if middle.success > 0 else "No input is ever accepted. Check the accepted outcome."
            detail = (
                f"Success {to_float(middle.success):.6g}{' at eps = 0.1' if task.inputs else ''}, by {engine.name}."
            )
            yield judged(CAN_ACCEPT, "simulated", fault, detail)
        else:
            yield _compare(name, outcomes, *reference, task)


def check_decoder(task: Task, resources: Resources) -> Iterator[Finding]:
    """Compare the table of syndromes with a plain run, and the decoder's exact score with shots.

    A decoder that cannot take the task at all is refused, as it is in a simulation.
    """
    points = _points(task)
    table_agrees, shots_agree = "the table of syndromes agrees", "sampling agrees with the decoded error"
    try:
        exact = run("contraction", task, points, resources).outcomes
    except LimitError as error:
        yield skipped(table_agrees, str(error))
        return
    bare = replace(task.without_decoder(), decoded=task.decoded)
    uncorrected, plain = (run(AUTO, bare.with_decoder(decoder), points, resources) for decoder in (NO_DECODER, None))
    yield _compare(table_agrees, uncorrected.outcomes, f"the {plain.engine.name} engine", plain.outcomes, task)
    resources = replace(resources, shots=_SHOTS, seed=0)
    samplers = (engine for engine in engines_for(AUTO, task, resources) if engine.kind is Kind.SAMPLE)
    try:
        for plan in (engine.compile(task, resources) for engine in samplers):
            if not isinstance(plan, Refusal):
                yield _compare(shots_agree, plan.evaluate(points[:1]), "the table", exact, task)
                return
            reason = "The optimal decoder exists only as the table." if task.decoder == OPTIMAL else plan.reason
        yield skipped(shots_agree, reason)
    except InputError as error:
        yield skipped(shots_agree, str(error))


def _points(task: Task) -> list[Parameters]:
    return [Parameters(eps) for eps in EPS_VALUES] if task.inputs else [Parameters()]


def _theory(protocol: Protocol | None, resources: Resources) -> tuple[str, list[ExactOutcome]] | None:
    if protocol is None:
        return None
    try:
        response = protocol_response(protocol, protocol.target, resources)
    except LimitError:
        return None
    return "theory", [response.at(eps) for eps in EPS_VALUES]


def _compare(name: str, found: Sequence[Outcome], source: str, reference: Sequence[Outcome], task: Task) -> Finding:
    """Compare outcomes with a reference. Agreement between figures that are mostly rounding counts as skipped."""
    if isinstance(found[0], EstimatedOutcome):
        return _compare_estimates(name, found, source, reference, task)
    outcomes, expected = all_exact(found), all_exact(reference)

    def described(outcome: ExactOutcome) -> str:
        success, *errors = (f"{to_float(figure):.9g}" for figure in list_figures(task, outcome))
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


def _compare_estimates(
    name: str, found: Sequence[Outcome], source: str, reference: Sequence[Outcome], task: Task
) -> Finding:
    """Compare estimated outcomes with a reference. Agreement of a very coarse estimate counts as skipped.

    An estimate shares no arithmetic with the exact engines, so it is an independent check of a circuit.
    """
    details, faults, is_coarse = [], [], False
    for point, estimated, exact in zip(_points(task), found, reference, strict=False):
        assert isinstance(estimated, EstimatedOutcome)
        place = f" at eps = {point.eps}" if task.outputs else ""
        for what, (figure, ball) in pair_figures(estimated, exact, task).items():
            against = f"{figure.value:.6g} ± {figure.standard_error:.2g}, against {to_float(ball):.6g}"
            details.append(f"{what}{place} {against}")
            is_coarse |= bool(task.outputs) and 0 < figure.value < figure.standard_error / _COARSEST_ESTIMATE
            if not _is_consistent(figure, ball):
                faults.append(f"It estimates the {details[-1]} from {source}.")
    if is_coarse and not faults:
        return skipped(name, f"Its estimate is too coarse to mean much. A larger {option('time_limit')} sharpens it.")
    return judged(name, "simulated", next(iter(faults), None), f"Estimated {'; '.join(details)} from {source}.")

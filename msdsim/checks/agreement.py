"""Holds simulation against theory, and engines against one another."""

from collections.abc import Iterator, Sequence

from msdsim.base.balls import Ball, to_float
from msdsim.base.errors import LimitError
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.circuits.circuit import Circuit
from msdsim.compute.runner import Resources
from msdsim.engines import ENGINES, load_engine, refusal
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory.responses import protocol_response

TOLERANCE = 1e-9
EPS_VALUES = (0.01, 0.1, 0.3)
QUICK_STEPS = 2**31  # About a second.


def _figures(outcome: Outcome, target: State) -> list[Ball]:
    return [outcome.success, *outcome.errors(target)] if outcome.possible else [outcome.success]


def relative_difference(one: Outcome, other: Outcome, target: State) -> float:
    """The largest, over the success and each output's ε′."""
    pairs = zip(_figures(one, target), _figures(other, target), strict=False)
    values = [(to_float(a), to_float(b)) for a, b in pairs]
    return max(abs(a - b) / max(abs(a), abs(b)) if a != b else 0.0 for a, b in values)


def agree(one: Outcome, other: Outcome, target: State) -> bool:
    """To `TOLERANCE`, relative, or within an engine's own bound on its rounding."""
    pairs = zip(_figures(one, target), _figures(other, target), strict=False)
    return not any(abs(a - b) > TOLERANCE * abs(b) for a, b in pairs)


def check_engines(
    circuit: Circuit, target: State, protocol: Protocol | None, resources: Resources, full: bool
) -> Iterator[Finding]:
    """Each engine against theory. With no protocol, or no theory for it, against the first engine."""
    reference: tuple[str, list[Outcome]] | None = None
    for engine in ENGINES:
        reason = refusal(engine, circuit, resources)
        if reason is None and not full and load_engine(engine).steps(circuit) > QUICK_STEPS:
            reason = "This engine is slow at this size. --full runs it."
        if reason is not None:
            yield skipped(f"the {engine} engine agrees", reason)
            continue
        outcomes = load_engine(engine).run(circuit, target, EPS_VALUES, resources)
        reference = reference or _theory(protocol, resources)
        if reference is None:
            reference = f"the {engine} engine", outcomes
            fault = None if outcomes[1].possible else "No input is ever accepted. Check the accepted outcome."
            success = to_float(outcomes[1].success)
            yield judged(
                "the circuit can accept",
                "simulated",
                fault,
                f"Success {success:.6g} at eps = 0.1, by {engine}.",
            )
        else:
            yield _compare(f"the {engine} engine agrees", outcomes, *reference, target)


def _theory(protocol: Protocol | None, resources: Resources) -> tuple[str, list[Outcome]] | None:
    if protocol is None:
        return None
    try:
        response = protocol_response(protocol, protocol.target, resources)
    except LimitError:
        return None
    return "theory", [response.at(eps) for eps in EPS_VALUES]


def _compare(
    name: str, outcomes: Sequence[Outcome], source: str, expected: Sequence[Outcome], target: State
) -> Finding:
    def described(outcome: Outcome) -> str:
        error = f"{to_float(outcome.worst_error(target)):.9g}" if outcome.possible else "none"
        return f"eps_out {error} and success {to_float(outcome.success):.9g}"

    pairs = list(zip(EPS_VALUES, outcomes, expected, strict=True))
    faults = (
        f"At eps = {eps} it gives {described(got)}, and {source} gives {described(wanted)}."
        for eps, got, wanted in pairs
        if not agree(got, wanted, target)
    )
    worst = max(relative_difference(got, wanted, target) for _, got, wanted in pairs)
    detail = f"Within {max(worst, 1e-16):.0e} of {source}, relative, at eps = {', '.join(map(str, EPS_VALUES))}."
    return judged(name, "simulated", next(faults, None), detail)

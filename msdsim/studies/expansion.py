"""The error and the success as series in the noise scale, and from them the fault distance and a witness.

The coefficient of sᵏ in the harm collects the sets of k faults. While no smaller set does harm, it is a sum of
probabilities, with no negative part. So the first coefficient that is not 0 gives the fewest faults that do harm.

A vote among three bits that each flip with the chance s·p is wrong with the chance 3p²s² − 2p³s³, so its fault
distance is 2.
"""

from dataclasses import dataclass, replace
from typing import Any

from msdsim.base.balls import Ball
from msdsim.base.cyclotomic import Cyclotomic
from msdsim.base.errors import InputError, log
from msdsim.circuits.channels import Channel
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.scores import scores_of
from msdsim.engines.contraction.series import Series, plan_series, require_feasible
from msdsim.engines.contraction.witness import Witness, find_witness
from msdsim.protocol.outcome import Outcome


@dataclass(frozen=True)
class Coefficient:
    """`exact` is its exact value as text, if the circuit allows one."""

    ball: Ball
    exact: str | None

    @property
    def is_nonzero(self) -> bool:
        return not self.ball.contains(0) if self.exact is None else self.exact != "0"


@dataclass(frozen=True)
class ErrorSeries:
    """`error` is None for a circuit that has none. The fault distance is that with ideal inputs."""

    success: list[Coefficient]
    error: list[Coefficient] | None
    fault_distance: int | None
    witness: Witness | None


def expanded_error(task: Task, outcome: Outcome) -> Ball | None:
    """The figure that a series is of: the logical error if there is one, and otherwise ε′."""
    if not outcome.possible or not (task.ideals or task.outputs):
        return None
    return outcome.chance_of_any(task.ideals) if task.ideals else outcome.worst_error(task.aim)


def error_series(task: Task, eps: float, order: int, resources: Resources, with_witness: bool = True) -> ErrorSeries:
    """Of the logical error if there is one, and otherwise of the ε′ of the output that is worst at low noise."""
    if order < 0:
        raise InputError(f"--order is {order}. Give a number of 0 or more.")
    for fault in task.circuit.faults():
        if isinstance(fault, Channel) and fault.kind == "kraus":
            place = f"of {fault.cause.operation}" if fault.cause else f"at line {fault.line}"
            raise InputError(f"A series is in powers of the rates, and the noise {place} has none. Use Pauli noise.")
    scores = scores_of(task, bool(task.outputs) and not task.ideals, resources, by_location=True)
    eps_values = dict.fromkeys([eps if task.inputs else 0.0, 0.0])
    plans = {value: [plan_series(score, value, order, resources) for score in scores] for value in eps_values}
    require_feasible([plan for group in plans.values() for plan in group], order)
    found = {value: [plan.series() for plan in group] for value, group in plans.items()}
    as_asked = next(iter(found.values()))
    ideal = found[0.0]
    success = _coefficients(as_asked[0].success)
    if not (task.outputs or task.ideals):
        log.warning("No observable has a value without noise, and there is no output. So only the success is expanded.")
        return ErrorSeries(success, None, None, None)
    if not success[0].is_nonzero:
        raise InputError("Without noise no run is accepted, so the error has no series. Check what is post-selected.")
    errors = [_coefficients(_ratio(one)) for one in as_asked]
    worst = max(errors, key=lambda error: [float(term.ball.mid()) if term.is_nonzero else 0 for term in error])
    harms = [_coefficients(one.harm) for one in ideal]
    distance, output = min((_first_nonzero(harm), output) for output, harm in enumerate(harms))
    _warn_if_unproved([term for harm in harms for term in harm[:distance]])
    series = ErrorSeries(success, worst, distance if distance <= order else None, None)
    if series.fault_distance is None or not with_witness:
        return series
    if (witness := find_witness(scores[output], distance, resources)) is None:
        log.warning(f"Some {distance} faults do harm, but too little for doubles to find them. There is no witness.")
    return replace(series, witness=witness)


def _coefficients(numbers: list[Any]) -> list[Coefficient]:
    return [
        Coefficient(number.ball().real, str(number)) if isinstance(number, Cyclotomic) else Coefficient(number, None)
        for number in numbers
    ]


def _ratio(series: Series) -> list[Any]:
    """The harm divided by the success, by long division."""
    quotient: list[Any] = []
    for power, rest in enumerate(series.harm):
        for earlier, known in enumerate(quotient):
            rest = rest - known * series.success[power - earlier]
        quotient.append(rest / series.success[0])
    return quotient


def _first_nonzero(series: list[Coefficient]) -> int:
    return next((power for power, term in enumerate(series) if term.is_nonzero), len(series))


def _warn_if_unproved(zeros: list[Coefficient]) -> None:
    if bounds := [float(term.ball.abs_upper()) for term in zeros if term.exact is None and not term.ball.is_zero()]:
        log.warning(
            "Some gate or state is not made of roots of unity, so the series is rounded, and its zeros are NOT proved. "
            f"Fewer faults than the fault distance may do a harm of up to {max(1e-300, *bounds) * 1.05:.2g}."
        )

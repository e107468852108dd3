"""Expand the error and the success probability in the noise scale s, and find the fault distance and a witness.

The *harm* is the probability that a run is accepted and wrong. Its coefficient of sᵏ collects the sets of k faults. As
long as no smaller set is harmful, that coefficient is a sum of probabilities with no negative term. The first nonzero
coefficient therefore gives the smallest number of faults that can cause an error.

For example, a majority vote of three bits that each flip with the probability s·p is wrong with the probability
3p²s² − 2p³s³, so its fault distance is 2.
"""

import math
from dataclasses import replace
from decimal import Decimal
from typing import Any

from msdsim.base.cyclotomic import Cyclotomic
from msdsim.base.errors import InputError, LimitError, log
from msdsim.circuits.channels import total_rate
from msdsim.circuits.circuit import Rotation, elementary_gates
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import Coefficient, ErrorSeries, ratio
from msdsim.engines.contraction.derivatives.scores import build_scores
from msdsim.engines.contraction.derivatives.series import plan_series, require_feasible
from msdsim.engines.contraction.derivatives.witness import find_witness

_WIDEST_ZERO = 1e-9  # A ball around 0 may be this wide, relative to the largest coefficient, and still count as 0.


def compute_series(task: Task, eps: float, order: int, resources: Resources, with_witness: bool) -> ErrorSeries:
    """Return the series of the task's error. With several outputs, use the one that is worst at low noise."""
    scores = build_scores(task, bool(task.outputs), resources, by_location=True)
    eps_values = dict.fromkeys([eps if task.inputs else 0.0, 0.0])
    plans = {value: [plan_series(score, value, order, resources) for score in scores] for value in eps_values}
    require_feasible([plan for group in plans.values() for plan in group], order, resources)
    found = {value: [plan.series() for plan in group] for value, group in plans.items()}
    as_asked = next(iter(found.values()))
    ideal = found[0.0]
    success = _coefficients(as_asked[0].success)
    if not (task.outputs or task.ideals):
        return ErrorSeries(success, None, None, None)
    if not success[0].is_nonzero:
        raise InputError("Without noise no run is accepted, so the error has no series. Check what is post-selected.")
    errors = [_past_rounded_angles(_coefficients(ratio(one.harm, one.success)), task) for one in as_asked]
    _require_known(success + [term for error in errors for term in error])
    worst = max(errors, key=lambda error: [float(term.ball.mid()) if term.is_nonzero else 0 for term in error])
    harms = [_past_rounded_angles(_coefficients(one.harm), task) for one in ideal]
    distance, output = min((_first_nonzero(harm), output) for output, harm in enumerate(harms))
    _warn_if_unproved([term for harm in harms for term in harm[:distance]])
    is_proved = all(term.exact for term in worst)
    series = ErrorSeries(success, worst, distance if distance <= order else None, None, errors.index(worst), is_proved)
    if series.fault_distance is None or not with_witness:
        return series
    if (witness := find_witness(scores[output], distance, resources)) is None:
        log.warning(
            f"Some set of {distance} faults causes an error, but it is too unlikely to be found in double precision. "
            "No witness is given."
        )
    return replace(series, witness=witness)


def _coefficients(numbers: list[Any]) -> list[Coefficient]:
    return [
        Coefficient(number.ball().real, str(number)) if isinstance(number, Cyclotomic) else Coefficient(number, None)
        for number in numbers
    ]


def _first_nonzero(series: list[Coefficient]) -> int:
    return next((power for power, term in enumerate(series) if term.is_nonzero), len(series))


def _warn_if_unproved(zeros: list[Coefficient]) -> None:
    if bounds := [float(term.ball.abs_upper()) for term in zeros if term.exact is None and not term.ball.is_zero()]:
        log.warning(
            "Some gate or state is not made of roots of unity, so the series is rounded, and its zeros are NOT proved. "
            f"A coefficient of lower order than the fault distance may be up to {max(1e-300, *bounds) * 1.05:.2g}."
        )


def _require_known(terms: list[Coefficient]) -> None:
    largest = max((abs(term.ball.mid()) for term in terms if term.is_nonzero), default=1)
    if any(not term.is_nonzero and not term.ball.rad() < _WIDEST_ZERO * max(1, largest) for term in terms):
        raise LimitError("The series has angles that are not exact, and rounding has lost a coefficient.")


def _past_rounded_angles(terms: list[Coefficient], task: Task) -> list[Coefficient]:
    """Set to 0 each leading coefficient that could be due to the rounding of the circuit's angles alone.

    An angle with 15 digits or more is taken to be known to one part in 10¹⁵. The harm of a set of faults is a squared
    amplitude, and an amplitude changes by at most half of each angle's uncertainty.
    """
    angles = [
        gate.radians or float(gate.half_turns) * math.pi
        for whole in task.circuit.gates()
        for gate in elementary_gates(whole)
        if isinstance(gate, Rotation) and _has_many_digits(gate.radians or float(gate.half_turns))
    ]
    bound = (sum(map(abs, angles)) * 1e-15) ** 2
    rate = 2 * float(total_rate(task.circuit.faults()))
    for power, term in enumerate(terms):
        if term.exact is not None or not abs(term.ball) <= bound:
            return terms
        terms = [*terms[:power], Coefficient(term.ball.union(-term.ball), None), *terms[power + 1 :]]
        bound *= rate / (power + 1)
    return terms


def _has_many_digits(angle: float) -> bool:
    return len(Decimal(repr(angle)).as_tuple().digits) >= 15

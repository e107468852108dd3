"""A protocol as a distillation unit for Microsoft's resource estimator.

A unit has formulas for its failure probability and its output error, in the error rates of its inputs, its Clifford
gates and its readouts. Ours are exact in the first, from theory, and add the first order of the other two, from the
circuit's series. Mixed terms are left out: they are smaller than those by a factor of the input error.
"""

from fractions import Fraction
from typing import Any

from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.locations import in_layers
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.protocol.noise import Noise
from msdsim.protocol.protocol import Protocol
from msdsim.studies.expansion import error_series
from msdsim.theory.coefficients import coefficients_of
from msdsim.theory.responses import protocol_response

_INPUT = "inputErrorRate"
_UNIT_RATE = 0.01  # Any rate serves, since only the first order is used.
_OTHER_RATES = {
    "cliffordErrorRate": Noise(gate=_UNIT_RATE, single=_UNIT_RATE),
    "readoutErrorRate": Noise(measure=_UNIT_RATE),
}
_LONGEST_FORMULA = 4000  # The estimator's parser takes 4,096 characters.


def distillation_unit(protocol: Protocol, task: Task, resources: Resources) -> dict[str, Any]:
    """An entry of the estimator's `distillationUnitSpecifications`, for a task without noise."""
    if protocol.target.name not in ("A", "H") or protocol.joint is not None:
        raise InputError(
            f"The estimator's units make T-gate states, and {protocol.code.name} makes {protocol.aim.name}. "
            "Export a protocol on A or H, such as rm15."
        )
    exact = coefficients_of(protocol_response(protocol, protocol.target, resources), protocol.target)
    # The estimator's rates are infidelities, which are half of ε.
    success, above, below = (_in_infidelity(one) for one in (exact.success, exact.numerator, exact.denominator))
    if not success[0] or above[0]:
        raise InputError(f"{protocol.code.name} does not turn perfect inputs into a perfect output, so it is no unit.")
    failure = _polynomial([int(power == 0) - term for power, term in enumerate(success)])
    above = [term / (2 * below[0]) for term in above]
    below = [term / below[0] for term in below]
    error = f"({_polynomial(above)})/({_polynomial(below)})"
    for name, noise in _OTHER_RATES.items():
        series = error_series(with_noise(task, noise, warn=False), 0.0, 1, resources, with_witness=False)
        assert series.error is not None
        failure += _term(-to_float(series.success[1].ball) / _UNIT_RATE, name)
        error += _term(to_float(series.error[1].ball) / 2 / _UNIT_RATE, name)
    if len(error) > _LONGEST_FORMULA:
        raise LimitError(f"The formulas of {protocol.code.name} are too long for the estimator. Use a shorter code.")
    circuit = task.circuit
    # A compact circuit holds one magic state at a time beside its rows.
    qubits = circuit.width - len(circuit.flags) + 1 if circuit.flags else circuit.width
    size = {"numUnitQubits": qubits, "durationInQubitCycleTime": 1 + max(layer for layer, _ in in_layers(circuit))}
    return {
        "displayName": protocol.code.name,
        "numInputTs": protocol.code.n,
        "numOutputTs": protocol.code.k,
        "failureProbabilityFormula": failure,
        "outputErrorRateFormula": error,
        "physicalQubitSpecification": size,
        "logicalQubitSpecification": size,
    }


def _in_infidelity(coefficients: list[str]) -> list[Fraction]:
    return [Fraction(coefficient) * 2**power for power, coefficient in enumerate(coefficients)]


def _term(coefficient: float, factor: str) -> str:
    sign = "-" if coefficient < 0 else "+"
    return f" {sign} {abs(coefficient):.15g}*{factor}" if coefficient else ""


def _polynomial(coefficients: list[Fraction]) -> str:
    terms = (_term(float(term), f"{_INPUT}^{power}") for power, term in enumerate(coefficients) if power)
    return (f"{float(coefficients[0]):.15g}" + "".join(terms)).removeprefix("0 + ")

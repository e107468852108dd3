"""A protocol as a distillation unit for Microsoft's resource estimator.

A unit has formulas for its failure probability and its output error, in the error rates of its inputs, its Clifford
gates and its readouts. Ours are exact in the first, from theory. The other two, alone and mixed with the first, come
from the circuit's series. For the success that is the series of its logarithm, which holds for many more faults.
"""

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.locations import in_layers
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.protocol.noise import Noise
from msdsim.protocol.protocol import Protocol
from msdsim.studies.expansion import Taylor, error_series, mixed_series
from msdsim.theory.coefficients import compute_coefficients
from msdsim.theory.responses import protocol_response

_INPUT = "inputErrorRate"
_RATES = (_INPUT, "cliffordErrorRate", "readoutErrorRate")
_UNIT_RATE = 0.01  # Any rate serves, since only the series is used.
_ORDER = 3  # At 3·10⁻³ of each rate, higher orders change the error of 15-to-1 by about a hundredth.
_LONGEST_FORMULA = 4000  # The estimator's parser takes 4,096 characters.


def distillation_unit(protocol: Protocol, task: Task, resources: Resources) -> dict[str, Any]:
    """An entry of the estimator's `distillationUnitSpecifications`, for a task without noise."""
    if protocol.target.name not in ("A", "H") or protocol.joint is not None:
        raise InputError(
            f"The estimator's units make T-gate states, and {protocol.code.name} makes {protocol.aim.name}. "
            "Export a protocol on A or H, such as rm15."
        )
    exact = compute_coefficients(protocol_response(protocol, protocol.target, resources), protocol.target)
    # The estimator's rates are infidelities, which are half of ε.
    success, above, below = (_in_infidelity(one) for one in (exact.success, exact.numerator, exact.denominator))
    if not success[0] or above[0]:
        raise InputError(f"{protocol.code.name} does not turn perfect inputs into a perfect output, so it is no unit.")
    above = [term / (2 * below[0]) for term in above]
    below = [term / below[0] for term in below]
    error = f"({_polynomial(above)})/({_polynomial(below)})"

    def task_at(rates: Sequence[float]) -> Task:
        return with_noise(task, Noise(gate=rates[0], single=rates[0], measure=rates[1]), warn=False)

    worst = error_series(task_at([_UNIT_RATE] * 2), _UNIT_RATE, 1, resources, with_witness=False).output
    series = mixed_series(task_at, [_UNIT_RATE] * 3, _ORDER, resources, worst)
    error += _with_other_rates({powers: term / 2 for powers, term in series.error.items()})
    failure = f"1 - ({_polynomial(success)})*{math.e!r}^(0{_with_other_rates(_logarithm(series.success))})"
    if max(len(error), len(failure)) > _LONGEST_FORMULA:
        raise LimitError(f"The formulas of {protocol.code.name} are too long for the estimator. Use a shorter code.")
    circuit = task.circuit
    # A compact circuit holds one magic state at a time beside its rows.
    qubits = circuit.width - len(circuit.noise_ancillas) + 1 if circuit.noise_ancillas else circuit.width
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


def _with_other_rates(series: Taylor) -> str:
    """The terms with a Clifford's or a readout's rate, as text, in powers of the infidelity and not of ε."""
    return "".join(
        _term(
            to_float(term) * 2 ** powers[0],
            "*".join(f"{name}^{power}" for name, power in zip(_RATES, powers, strict=True) if power),
        )
        for powers, term in series.items()
        if any(powers[1:])
    )


def _logarithm(series: Taylor) -> Taylor:
    """Without its constant term. Counting each term's degree is a derivative, under which (log f)′·f = f′."""
    logarithm: Taylor = {}
    for powers in sorted(series, key=sum)[1:]:
        rest = series[powers] * sum(powers)
        for lower, term in logarithm.items():
            rest -= term * sum(lower) * series.get(tuple(map(operator.sub, powers, lower)), 0)
        logarithm[powers] = rest / sum(powers) / series[(0,) * len(powers)]
    return logarithm


def _in_infidelity(coefficients: list[str]) -> list[Fraction]:
    return [Fraction(coefficient) * 2**power for power, coefficient in enumerate(coefficients)]


def _term(coefficient: float, factor: str) -> str:
    sign = "-" if coefficient < 0 else "+"
    return f" {sign} {abs(coefficient):.15g}*{factor}" if coefficient else ""


def _polynomial(coefficients: list[Fraction]) -> str:
    terms = (_term(float(term), f"{_INPUT}^{power}") for power, term in enumerate(coefficients) if power)
    return (f"{float(coefficients[0]):.15g}" + "".join(terms)).removeprefix("0 + ")

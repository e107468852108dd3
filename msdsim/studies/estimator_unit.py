"""Describe a protocol as a distillation unit for Microsoft's resource estimator.

A unit has formulas for its failure probability and its output error, in the error rates of its inputs, its Clifford
gates and its readouts. Ours are exact in the first, from theory. The other two, alone and mixed with the first, come
from the circuit's series. For the success that is the series of its logarithm, which holds for many more faults.

The estimator counts an idle step as a Clifford gate, so waits have that rate too.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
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

Terms = dict[tuple[int, ...], float]
_INPUT = "inputErrorRate"
_RATES = (_INPUT, "cliffordErrorRate", "readoutErrorRate")
_UNIT_RATE = 0.01  # Any rate serves, since only the series is used.
_ORDER = 3  # At 3·10⁻³ of each rate, higher orders change the error of 15-to-1 by about a hundredth.
_LONGEST_FORMULA = 4000  # The estimator's parser takes 4,096 characters.


@dataclass(frozen=True)
class DistillationUnit:
    """A unit is one round of distillation, with its size and its figures. All rates are infidelities.

    `success`, and `numerator` over `denominator`, are polynomials in the input's rate. The two series add the terms
    that hold another rate, to the error and to the logarithm of the success. Their powers are those of `_RATES`.
    """

    name: str
    inputs: int
    outputs: int
    qubits: int
    layers: int
    success: list[Fraction]
    numerator: list[Fraction]
    denominator: list[Fraction]
    error_series: Terms
    success_series: Terms

    def evaluate(self, *rates: float) -> tuple[float, float]:
        """Return the output error and the success, at the rates of the inputs, the Clifford gates and the readouts."""
        success, above, below = (
            sum(float(term) * rates[0] ** power for power, term in enumerate(one))
            for one in (self.success, self.numerator, self.denominator)
        )
        error, logarithm = (
            sum(term * math.prod(map(pow, rates, powers)) for powers, term in one.items())
            for one in (self.error_series, self.success_series)
        )
        return above / below + error, success * math.exp(logarithm)

    def to_specification(self) -> dict[str, Any]:
        """Return the unit as an entry of `distillationUnitSpecifications`, which the package qdk.estimator takes."""
        error = f"({_polynomial(self.numerator)})/({_polynomial(self.denominator)}){_as_text(self.error_series)}"
        failure = f"1 - ({_polynomial(self.success)})*{math.e!r}^(0{_as_text(self.success_series)})"
        if max(len(error), len(failure)) > _LONGEST_FORMULA:
            raise LimitError(f"The formulas of {self.name} are too long for the estimator. Use a shorter code.")
        size = {"numUnitQubits": self.qubits, "durationInQubitCycleTime": self.layers}
        return {
            "displayName": self.name,
            "numInputTs": self.inputs,
            "numOutputTs": self.outputs,
            "failureProbabilityFormula": failure,
            "outputErrorRateFormula": error,
            "physicalQubitSpecification": size,
            "logicalQubitSpecification": size,
        }


def compute_unit(protocol: Protocol, task: Task, resources: Resources) -> DistillationUnit:
    """Return the unit of a protocol, whose task has no noise yet."""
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

    def task_at(rates: Sequence[float]) -> Task:
        return with_noise(task, Noise(gate=rates[0], single=rates[0], idle=rates[0], measure=rates[1]), warn=False)

    worst = error_series(task_at([_UNIT_RATE] * 2), _UNIT_RATE, 1, resources, with_witness=False).output
    series = mixed_series(task_at, [_UNIT_RATE] * 3, _ORDER, resources, worst)
    circuit = task.circuit
    # A compact circuit holds one magic state at a time beside its rows.
    qubits = circuit.width - len(circuit.noise_ancillas) + 1 if circuit.noise_ancillas else circuit.width
    return DistillationUnit(
        name=protocol.code.name,
        inputs=protocol.code.n,
        outputs=protocol.code.k,
        qubits=qubits,
        layers=1 + max(layer for layer, _ in in_layers(circuit)),
        success=success,
        numerator=above,
        denominator=below,
        error_series=_keep_other_rates({powers: term / 2 for powers, term in series.error.items()}),
        success_series=_keep_other_rates(_logarithm(series.success)),
    )


def _keep_other_rates(series: Taylor) -> Terms:
    """Return the terms with a Clifford's or a readout's rate, in powers of the infidelity and not of ε."""
    return {powers: to_float(term) * 2 ** powers[0] for powers, term in series.items() if any(powers[1:])}


def _as_text(terms: Terms) -> str:
    return "".join(
        _term(term, "*".join(f"{name}^{power}" for name, power in zip(_RATES, powers, strict=True) if power))
        for powers, term in terms.items()
    )


def _logarithm(series: Taylor) -> Taylor:
    """Return the series of the logarithm, without its constant term.

    Multiplying each term by its degree is a derivative, under which (log f)′·f = f′. That is solved degree by degree.
    """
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

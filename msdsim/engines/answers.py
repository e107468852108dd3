"""Define what engines return besides outcomes: series, witnesses, each location's savings, and syndrome tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.base.balls import Ball
from msdsim.base.modular import Array
from msdsim.circuits.channels import Fault, Location

SUM_ROUNDING = 2.0**-47  # This bounds the relative rounding error of a pairwise sum of positive doubles.

# For each location, this gives the fall in the discard probability and in the error when its noise is removed. The
# second is None if no run would then be accepted.
Savings = dict[Location, tuple[Ball, Ball | None]]


@dataclass(frozen=True)
class FaultEvent:
    """A fault event is one error of a channel, given as a Pauli symbol for each of its qudits.

    For a measurement error, `error` is the amount that is added to the record.
    """

    fault: Fault
    error: tuple[int, ...]


@dataclass(frozen=True)
class Witness:
    """A witness is a set of faults, with the success probability and the error of a run that has exactly those."""

    faults: list[FaultEvent]
    success: Ball
    error: Ball


@dataclass(frozen=True)
class HarmfulSet:
    """A harmful set has one term in the error's leading coefficient. Each fault lists its equivalent errors."""

    faults: list[list[FaultEvent]]
    coefficient: float


@dataclass(frozen=True)
class HarmfulSets:
    """This lists the likeliest of the smallest harmful sets. `count` and `coefficient` are totals over all of them."""

    sets: list[HarmfulSet]
    count: int
    coefficient: float


@dataclass(frozen=True)
class Coefficient:
    """A coefficient is a ball, with its `exact` value as text if the circuit allows one."""

    ball: Ball
    exact: str | None

    @property
    def is_nonzero(self) -> bool:
        return not self.ball.contains(0) if self.exact is None else self.exact != "0"


@dataclass(frozen=True)
class ErrorSeries:
    """This holds the series of the success probability and of the error in the noise scale.

    Attributes:
        error: None for a circuit that has nothing to score.
        fault_distance: The fewest faults that cause an error with ideal inputs, or None if it exceeds the order.
        output: The position of the output that the series describes, if there are several.
        is_proved: Whether a coefficient that is given as 0 is known to be exactly 0.
    """

    success: list[Coefficient]
    error: list[Coefficient] | None
    fault_distance: int | None
    witness: Witness | None
    output: int = 0
    is_proved: bool = True


@dataclass(frozen=True)
class SyndromeTable:
    """This table gives the joint probability of acceptance, of each syndrome, and of each set of wrong observables.

    Attributes:
        chances: The probabilities, indexed by [syndrome, flips]. In each index, a set bit is a detector or an
            observable that differs from its noise-free value, and the first of them is the most significant bit. The
            entries add up to the success probability.
        detectors: The names of the detectors that make up the syndrome.
        observables: The names of the observables that have a noise-free value.
        uncertainty: A measured bound on the rounding error of any sum of entries.
        resolution: The part of that bound which does not shrink with the sum. The rest is a few units in the sum's last
            digit, so a sum that is far above `resolution` is known even if it is below `uncertainty`.
    """

    chances: Array
    detectors: list[str]
    observables: list[str]
    uncertainty: float
    resolution: float


def ratio(harm: Sequence[Any], success: Sequence[Any]) -> list[Any]:
    """Divide the series `harm` by the series `success`, by long division."""
    quotient: list[Any] = []
    for power, rest in enumerate(harm):
        for earlier, known in enumerate(quotient):
            rest = rest - known * success[power - earlier]
        quotient.append(rest / success[0])
    return quotient

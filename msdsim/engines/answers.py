"""What engines give beyond outcomes: a series with its witness, each location's savings, and a table of syndromes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.base.balls import Ball
from msdsim.base.modular import Array
from msdsim.circuits.channels import Fault, Location

SUM_ROUNDING = 2.0**-47  # A bound on the relative rounding in a pairwise sum of positive doubles.

# Without each location's noise: the fall in the discards, and in the error if any run is then accepted.
Savings = dict[Location, tuple[Ball, Ball | None]]


@dataclass(frozen=True)
class FaultEvent:
    """One error of a channel, as a symbol for each of its qudits. For a misreading, what is added to the record."""

    fault: Fault
    error: tuple[int, ...]


@dataclass(frozen=True)
class Witness:
    """With these faults and no others: the probability that a run is accepted, and the error of such a run."""

    faults: list[FaultEvent]
    success: Ball
    error: Ball


@dataclass(frozen=True)
class HarmfulSet:
    """A set of faults, with its term in the error's leading coefficient. Each fault lists its equivalent errors."""

    faults: list[list[FaultEvent]]
    coefficient: float


@dataclass(frozen=True)
class HarmfulSets:
    """The likeliest of the smallest harmful sets. `count` and `coefficient` are the totals over all of those."""

    sets: list[HarmfulSet]
    count: int
    coefficient: float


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
    """`error` is None for a circuit that has none. The fault distance is that with ideal inputs.

    Of several outputs, the series is that of the one at the position `output`. Where a series `is_proved`, a
    coefficient that is given as 0 is exactly that.
    """

    success: list[Coefficient]
    error: list[Coefficient] | None
    fault_distance: int | None
    witness: Witness | None
    output: int = 0
    is_proved: bool = True


@dataclass(frozen=True)
class SyndromeTable:
    """The probability that a run passes its checks, and then shows each syndrome with each set of wrong observables.

    Attributes:
        chances: Entry [syndrome, flips]. In each index a set bit is a detector or an observable that is off its
            reference, and the first of them is the most significant bit. The entries add up to the success.
        detectors: The names of those that make up the syndrome.
        observables: The names of those that have a reference.
        uncertainty: A measured bound on the rounding in any sum of entries.
        resolution: The part of that bound which does not shrink with the sum. The rest is a few units in the sum's
            last digit, so a sum that is far above this is known even if it is below `uncertainty`.
    """

    chances: Array
    detectors: list[str]
    observables: list[str]
    uncertainty: float
    resolution: float


def ratio(harm: Sequence[Any], success: Sequence[Any]) -> list[Any]:
    """One series divided by another, by long division."""
    quotient: list[Any] = []
    for power, rest in enumerate(harm):
        for earlier, known in enumerate(quotient):
            rest = rest - known * success[power - earlier]
        quotient.append(rest / success[0])
    return quotient

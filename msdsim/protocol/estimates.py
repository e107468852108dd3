"""Compute statistics of shots and of other estimates: counts, confidence intervals and binomial tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import flint

from msdsim.base.balls import Ball

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Counts:
    """This holds the counts of a sampled run.

    Among the accepted shots, `wrong_outputs` counts those in which each output is wrong, `ones` those in which each
    observable is 1, and `logical_errors` those in which any observable differs from its ideal value. An entry of `ones`
    is None if it was not counted. The shots that are `set_aside` were accepted but left the code space undetected, and
    the error rate does not include them.
    """

    shots: int
    accepted: int
    wrong_outputs: list[int]
    ones: Sequence[int | None]
    logical_errors: int
    set_aside: int = 0

    @property
    def scored(self) -> int:
        return self.accepted - self.set_aside

    @property
    def wrong(self) -> int:
        """Return the number of errors of the worst output or, for a circuit with no output, of logical errors."""
        return max(self.wrong_outputs, default=self.logical_errors)


@dataclass(frozen=True)
class Figure:
    """This is an estimate with its 95% interval, which extends further up than down if the tail is heavy."""

    value: float
    standard_error: float
    low: float
    high: float

    @classmethod
    def from_counts(cls, hits: int, trials: int, scale: float = 1) -> Figure:
        """Estimate `scale` times the probability of a hit."""
        value = scale * hits / trials
        low, high = binomial_interval(hits, trials)
        return cls(value, math.sqrt(value * max(0.0, scale - value) / trials), scale * low, scale * high)

    @property
    def ball(self) -> Ball:
        """Return the value as a ball whose radius is one standard error."""
        return flint.arb(self.value, self.standard_error)

    @property
    def uncertainty(self) -> float:
        """Return the distance from the value to the farther end of the interval."""
        return max(self.value - self.low, self.high - self.value)


def binomial_interval(hits: int, trials: int) -> list[float]:
    """Return the Clopper–Pearson interval, from SciPy's beta quantiles.

    `binomtest(...).proportion_ci` finds the same ends only to within 2·10⁻¹², which would leave no correct digit for 5
    hits in 10¹² trials.
    """
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(hits, trials - hits + 1, tail) if hits else 0
    high = betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1
    return [float(low), float(high)]


def binomial_p_value(tests: Sequence[tuple[int, int, float]]) -> float:
    """Test rows of (hits, trials, predicted probability), and return the least p-value times the number of tests."""
    from scipy.stats import binomtest

    p_values = [binomtest(hits, trials, min(1.0, max(0.0, p))).pvalue for hits, trials, p in tests if trials]
    return min(1.0, float(min(p_values)) * len(p_values))

"""Statistics of shots and of other estimates: counts, confidence intervals and binomial tests."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import flint

from msdsim.base.balls import Ball

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Counts:
    """Counts the accepted shots with each output wrong, each observable at 1, and any observable off its ideal.

    An entry of `ones` is None if it was not counted. The shots that are `set_aside` are accepted, but have left the
    code space unseen, so that the error does not count them.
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
        """The errors of the worst output or, for a circuit with no output, the logical errors."""
        return max(self.wrong_outputs, default=self.logical_errors)


@dataclass(frozen=True)
class Figure:
    """An estimate, with its 95% interval. That reaches further up than down where the estimate has a heavy tail."""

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
        """The value, with one standard error as its radius."""
        return flint.arb(self.value, self.standard_error)

    @property
    def uncertainty(self) -> float:
        """The distance to the far end of the interval."""
        return max(self.value - self.low, self.high - self.value)


def binomial_interval(hits: int, trials: int) -> list[float]:
    """Return the Clopper–Pearson interval, from SciPy's beta quantiles.

    `binomtest(...).proportion_ci` finds the same ends only to 2·10⁻¹², which is no digit of 5 hits in 10¹² trials.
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

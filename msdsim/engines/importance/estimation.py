"""Combine the repeats into the error and the success at every gap, with intervals, and check whether to trust them.

The error at a gap is the probability that an accepted shot is wrong and reaches that gap, divided by the probability
that it reaches that gap. The weighted shots give the first, and the plain shots give the second.

The weights have a heavy tail, and a run that misses it comes out low and also looks precise. So a standard error is
never taken to be less than the first half of the repeats predicts, no estimate is given while one repeat carries too
much of it, and each interval reaches further up by what the largest repeat added.
"""

import functools
from collections.abc import Sequence

import numpy as np

from msdsim.base.modular import Array
from msdsim.engines.importance.planting import LARGEST_SCORE
from msdsim.engines.importance.repeats import Tally, Total
from msdsim.protocol.estimates import CONFIDENCE, Figure

_LARGEST_SHARE = 0.25  # One repeat may carry at most this part of an estimate.
_LOOSEST = 0.4  # A gap with a larger relative standard error gets no row.
_FEWEST_KEPT = 10  # Neither does one that fewer plain shots reach.
_MOST_UNDESCRIBED = 0.5
_SIGNIFICANCE = 1e-5  # The estimate is refused if the plain errors at some gap are less likely than this.
_LEEWAY = 4  # That test allows the estimate to be off by this many standard errors.


def dense_tallies(rows: Array) -> Array:
    """Return one repeat's tallies by score, and its totals, as the rows of an array."""
    tallies = np.zeros((Tally.SHARES, 2 * LARGEST_SCORE + 1))
    _, kinds, indices, amounts = rows[rows[:, 1] < Tally.SHARES].T
    tallies[kinds.astype(int), indices.astype(int)] = amounts
    return tallies


class Estimate:
    """An estimate holds the figures from the repeats so far. Each array has one entry for each of the decoder's scores.

    Attributes:
        wrong: The probability that an accepted shot is wrong, and has at least that score.
        occurs: Whether any wrong shot, or any plain shot, has had just that score.
        chosen: The index of the least score that the user keeps.
        totals: The sums that `Total` lists.
    """

    def __init__(self, repeats: Sequence[Array], min_gap: int | None) -> None:
        tallies = np.array(repeats)
        self.totals = tallies[:, Tally.TOTALS].sum(axis=0)
        self.occurs = tallies[:, [Tally.WRONG, Tally.KEPT]].sum(axis=(0, 1)) > 0
        above = tallies[:, : Tally.TOTALS, ::-1].cumsum(axis=2)[:, :, ::-1]
        self._by_repeat = above[:, Tally.WRONG]
        _, self._plain_wrong, self._kept, self._scored = above.sum(axis=0)
        self.chosen = 0 if min_gap is None else int(np.clip(min_gap + LARGEST_SCORE, 0, 2 * LARGEST_SCORE))
        self.wrong = self._by_repeat.mean(axis=0)

    @functools.cached_property
    def _spread(self) -> Array:
        """Return the standard error of `wrong`."""
        count = len(self._by_repeat)
        first_half = self._by_repeat[: count // 2].std(axis=0, ddof=1) if count > 3 else 0
        return np.maximum(self._by_repeat.std(axis=0, ddof=1), first_half) / np.sqrt(count)

    @functools.cached_property
    def relative_errors(self) -> Array:
        """Return the standard error of each error, relative to it. It is infinite where nothing is known."""
        trials = self.totals[Total.PLAIN_WITH_SCORES]
        with np.errstate(all="ignore"):
            squares = (self._spread / self.wrong) ** 2 + (1 - self._scored / trials) / self._scored
        return np.where((self.wrong > 0) & (self._scored >= _FEWEST_KEPT), np.sqrt(squares), np.inf)

    @functools.cached_property
    def is_known(self) -> Array:
        """Tell for each score whether its error is known well enough to be given."""
        is_even = self._by_repeat.max(axis=0) <= _LARGEST_SHARE * self._by_repeat.sum(axis=0)
        return (self.relative_errors <= _LOOSEST) & is_even

    @property
    def is_past_every_gap(self) -> bool:
        return not self.occurs[self.chosen :].any()

    def has_reached(self, precision: float) -> bool:
        return bool(self.is_known[self.chosen] and self.relative_errors[self.chosen] <= precision)

    def error(self, at: int) -> Figure:
        from scipy.stats import t

        count, share = len(self._by_repeat), self._scored[at] / self.totals[Total.PLAIN_WITH_SCORES]
        value, relative = float(self.wrong[at] / share), float(self.relative_errors[at])
        reach = float(t.ppf((1 + CONFIDENCE) / 2, count - 1)) * relative
        tail = float((self._by_repeat[:, at].max() - self.wrong[at]) / count / share)
        return Figure(value, value * relative, max(0.0, value * (1 - reach)), min(1.0, value * (1 + reach) + tail))

    def success(self, at: int) -> Figure:
        passed = Figure.from_counts(int(self.totals[Total.ACCEPTED]), int(self.totals[Total.ATTEMPTS]))
        kept = Figure.from_counts(int(self._kept[at]), int(self.totals[Total.PLAIN_WITH_SCORES]))
        spread = float(np.hypot(passed.standard_error * kept.value, passed.value * kept.standard_error))
        return Figure(passed.value * kept.value, spread, passed.low * kept.low, passed.high * kept.high)

    def find_doubt(self) -> str | None:
        """Return the reason why the chains seem to describe the failures badly, or None if there is none."""
        from scipy.stats import poisson

        shots, seen = self.totals[Total.PLAIN], self._plain_wrong
        low, high = (shots * np.maximum(self.wrong + side * _LEEWAY * self._spread, 0) for side in (-1, 1))
        p_values = np.minimum(poisson.sf(np.floor(seen) - 1, high), poisson.cdf(np.ceil(seen), low))
        if (p_values := np.where(self.is_known, p_values, 1)).min() < _SIGNIFICANCE:
            at = p_values.argmin()
            return f"plain shots had {seen[at]:.0f} errors where its estimate expects {shots * self.wrong[at]:.3g}"
        undescribed = self.totals[Total.UNDESCRIBED] / len(self._by_repeat)
        if self.is_known[self.chosen] and undescribed > _MOST_UNDESCRIBED * self.wrong[self.chosen]:
            return f"{undescribed / self.wrong[self.chosen]:.0%} of its error comes from shots that hold no such chain"
        return None

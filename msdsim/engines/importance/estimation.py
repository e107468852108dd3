"""From the repeats to the error and the success at every gap, with their intervals, and whether to believe them.

The weights have a heavy tail, and a run that misses it comes out low and also looks precise. So a standard error is
never taken as less than the first half of the repeats predicts, no estimate is settled while one repeat carries too
much of it, and each interval reaches further up by what the largest repeat added.
"""

import functools
from collections.abc import Sequence

import numpy as np

from msdsim.base.modular import Array
from msdsim.engines.importance.planting import LARGEST_SCORE
from msdsim.engines.importance.repeats import Tally, Total
from msdsim.protocol.estimates import CONFIDENCE, Figure

_LARGEST_SHARE = 0.25  # Of one repeat in the sum of all.
_LOOSEST = 0.4  # The relative standard error of a gap that gets a row.
_FEWEST_KEPT = 10  # Plain shots at a gap that gets a row.
_MOST_UNDESCRIBED = 0.5
_SIGNIFICANCE = 1e-5  # Of a disagreement with the plain shots at one gap.
_LEEWAY = 4  # Standard errors, by which the estimate may be off in that test.


def dense_tallies(rows: Array) -> Array:
    """Return the tallies of one repeat that have few indices."""
    tallies = np.zeros((Tally.SHARES, 2 * LARGEST_SCORE + 1))
    _, kinds, indices, amounts = rows[rows[:, 1] < Tally.SHARES].T
    tallies[kinds.astype(int), indices.astype(int)] = amounts
    return tallies


class Estimate:
    """The figures from the repeats so far. An array over the scores has the sums for that score and all above it."""

    def __init__(self, repeats: Sequence[Array], min_gap: int | None) -> None:
        tallies = np.array(repeats)
        self.totals = tallies[:, Tally.TOTALS].sum(axis=0)
        self.occurs = tallies[:, [Tally.HARM, Tally.KEPT]].sum(axis=(0, 1)) > 0
        above = tallies[:, : Tally.TOTALS, ::-1].cumsum(axis=2)[:, :, ::-1]
        self._harms = above[:, Tally.HARM]
        _, self._plain_harm, self._kept, self._scored = above.sum(axis=0)
        self.chosen = (
            0 if min_gap is None else int(np.clip(min_gap + LARGEST_SCORE, 0, 2 * LARGEST_SCORE))
        )  # No score is that high.
        self.harm = self._harms.mean(axis=0)

    @functools.cached_property
    def _spread(self) -> Array:
        """The standard error of the harm."""
        count = len(self._harms)
        first_half = self._harms[: count // 2].std(axis=0, ddof=1) if count > 3 else 0
        return np.maximum(self._harms.std(axis=0, ddof=1), first_half) / np.sqrt(count)

    @functools.cached_property
    def relative_errors(self) -> Array:
        """The standard error of each error, relative to it. It is infinite where nothing is known."""
        trials = self.totals[Total.PLAIN_WITH_SCORES]
        with np.errstate(all="ignore"):
            squares = (self._spread / self.harm) ** 2 + (1 - self._scored / trials) / self._scored
        return np.where((self.harm > 0) & (self._scored >= _FEWEST_KEPT), np.sqrt(squares), np.inf)

    @functools.cached_property
    def is_known(self) -> Array:
        """Whether each score has an error that is worth giving."""
        is_even = self._harms.max(axis=0) <= _LARGEST_SHARE * self._harms.sum(axis=0)
        return (self.relative_errors <= _LOOSEST) & is_even

    @property
    def is_past_every_gap(self) -> bool:
        return not self.occurs[self.chosen :].any()

    def has_reached(self, precision: float) -> bool:
        return bool(self.is_known[self.chosen] and self.relative_errors[self.chosen] <= precision)

    def error(self, at: int) -> Figure:
        from scipy.stats import t

        count, share = len(self._harms), self._scored[at] / self.totals[Total.PLAIN_WITH_SCORES]
        value, relative = float(self.harm[at] / share), float(self.relative_errors[at])
        reach = float(t.ppf((1 + CONFIDENCE) / 2, count - 1)) * relative
        tail = float((self._harms[:, at].max() - self.harm[at]) / count / share)
        return Figure(value, value * relative, max(0.0, value * (1 - reach)), min(1.0, value * (1 + reach) + tail))

    def success(self, at: int) -> Figure:
        passed = Figure.from_counts(int(self.totals[Total.ACCEPTED]), int(self.totals[Total.ATTEMPTS]))
        kept = Figure.from_counts(int(self._kept[at]), int(self.totals[Total.PLAIN_WITH_SCORES]))
        spread = float(np.hypot(passed.standard_error * kept.value, passed.value * kept.standard_error))
        return Figure(passed.value * kept.value, spread, passed.low * kept.low, passed.high * kept.high)

    def find_doubt(self) -> str | None:
        """Return why the chains seem to describe the failures badly, if they do."""
        from scipy.stats import poisson

        shots, seen = self.totals[Total.PLAIN], self._plain_harm
        low, high = (shots * np.maximum(self.harm + side * _LEEWAY * self._spread, 0) for side in (-1, 1))
        chances = np.minimum(poisson.sf(np.floor(seen) - 1, high), poisson.cdf(np.ceil(seen), low))
        if (chances := np.where(self.is_known, chances, 1)).min() < _SIGNIFICANCE:
            at = chances.argmin()
            return f"plain shots had {seen[at]:.0f} errors where its estimate expects {shots * self.harm[at]:.3g}"
        undescribed = self.totals[Total.UNDESCRIBED] / len(self._harms)
        if self.is_known[self.chosen] and undescribed > _MOST_UNDESCRIBED * self.harm[self.chosen]:
            return f"{undescribed / self.harm[self.chosen]:.0%} of its error comes from shots that hold no such chain"
        return None

"""Estimate one sum over sets of faults in stages of growing work, with its standard error.

The sum is an exhaustive enumeration of the small sets, called the *listing*, plus an estimate of the rest from
independent repeats. The first stages calibrate the importance estimates, and each replaces the one before. Later stages
are pooled, and each doubles the work.

The repeats have a heavy-tailed distribution, so a run that misses a rare, heavy branch comes out low and also looks
precise. Three rules guard against this. A stage's standard error is never taken to be less than the previous stage
predicts. No stage ends the search while one repeat outweighs the others. The interval is extended upwards by the
contribution of the largest repeat.
"""

from dataclasses import replace

import numpy as np

from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.compute.runner import Resources
from msdsim.engines.faults.kernel import CLASSES, MOST_FAULTS, Arrays, with_guide
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.passes import TILES, TRIES_PER_SECOND, Found, Pass
from msdsim.engines.faults.problem import build_problem

_TRIES_PER_FAULT = 1000  # This sets the work of the first stage.
_CALIBRATION_STAGES = 4  # None of these stages ends a search, since the importance estimates are still poor.
_GROWTH = 3
_LISTING_TRIES_PER_FAULT = 10**5  # A listing has no variance, so one of up to this size is run early.
_LEAST_MISSED = 3e-3  # Any stage is assumed to be able to miss this fraction of the error.
_ROUNDING = 1e-12
_SMALL_REPEAT = 0.05  # A repeat below this fraction of the listed part cannot sway the sum.
_LARGEST_SHARE = 0.25  # No repeat may make up more than this fraction of the total.
SHARPER_SUCCESS = 20  # The success probability converges at once, so it is computed this many times more precisely.
_PATIENCE = 100  # A repeat gives up after this many times its planned tries.
_MOST_ODDS = 1.0  # If the odds of the faults that fire one hard bit add up to this, sets of all sizes contribute.
_FEW_FAULTS = 24  # With so few faults, all sets can be enumerated at any noise.
_TOO_NOISY = "The noise is too high for the fault search: sets of many faults dominate the error. Lower it, or sample."


class SetSum:
    """Estimate one problem's sum at each point. Each call of `deepen` runs one more stage."""

    def __init__(self, model: Model, wrong: int | None, odds: Array, seed: int, resources: Resources) -> None:
        self._problem = build_problem(model, wrong, odds.max(axis=1), resources.time_limit)
        _require_low_noise(self._problem.arrays)
        self._odds = odds
        self._seed = seed, 0 if wrong is None else 1 + wrong
        self._resources = resources
        self._stage = self._order = 0
        self._is_of_harm = wrong is not None
        self.precision = resources.precision / (1 if self._is_of_harm else SHARPER_SUCCESS)
        self._listing_tries = [1.0, float(len(odds))]
        self._threshold = 1e-3
        self._calibration = np.zeros((2, CLASSES))
        self._factors = np.ones(CLASSES)
        self._added = [np.zeros(odds.shape[1])] * 2  # This holds what each order of the listing added.
        # This upper bound on the sum comes from a settled stage before the listing last grew.
        self._ceiling = np.full(odds.shape[1], np.inf)
        self._repeats: Found | None = None
        self._pooled_tries = 0.0
        self._spread = self._predicted_spread = np.zeros(odds.shape[1])
        self.tries = self.last_tries = 0.0  # These count all tries, and those of the last stage's repeats.

    @property
    def next_tries(self) -> float:
        calibrated = min(self._stage, _CALIBRATION_STAGES)
        doublings = max(0, self._stage - _CALIBRATION_STAGES - 1)
        return _TRIES_PER_FAULT * max(1, len(self._odds)) * float(_GROWTH) ** calibrated * 2**doublings

    @property
    def is_calibrated(self) -> bool:
        return self._stage >= _CALIBRATION_STAGES

    @property
    def is_typical(self) -> bool:
        """Return whether a stage has run with the full calibration, so that later stages will resemble it."""
        return self._stage > _CALIBRATION_STAGES

    @property
    def fallback_tries(self) -> float:
        """Return the cost of the contractions so far, in tries. The next stage is expected to need as many again."""
        return self._problem.reversals.seconds * TRIES_PER_SECOND

    def deepen(self) -> None:
        if not self._stage:  # The guide is costly, so it is built only once no sum has refused the noise.
            self._problem = replace(self._problem, arrays=with_guide(self._problem.arrays))
            self._listing = Pass(self._problem, self._odds, -1, 0, 2.0**62).run("Listing", self._resources.local(), 1)
        tries = self.next_tries
        # A short stage is not worth distributing or saving, and gives the same numbers wherever it runs.
        resources = self._resources if self._stage >= _CALIBRATION_STAGES - 1 else self._resources.local()
        lists_early = self._is_of_harm and self._stage and self._problem.has_formula
        least = _LISTING_TRIES_PER_FAULT * len(self._odds) if lists_early else 0
        ceiling = self.value + 2 * self.standard_error if self.is_calibrated and self.is_settled else self._ceiling
        if has_listed_more := self._list_within(max(tries, least), resources):
            self._ceiling = ceiling
        repeat = self._tuned(tries / TILES)
        found = repeat.run("Fault search", resources)
        if found.gave_up:
            raise LimitError(_TOO_NOISY)
        earlier_tries = self._pooled_tries
        if not self.is_calibrated or has_listed_more or found.is_exact or self._repeats is None:
            self._repeats, self._pooled_tries = found, tries
        else:  # The weights come from the planned work, so that what a stage found cannot bias them.
            self._pooled_tries += tries
            self._repeats = self._repeats.pooled(found, tries / self._pooled_tries)
        self._predicted_spread = self._spread * (0 if has_listed_more else np.sqrt(earlier_tries / self._pooled_tries))
        self._spread = self.rest.std(axis=0, ddof=1) / np.sqrt(TILES)
        self.tries += found.tries
        self.last_tries = found.tries
        self._stage += 1
        self._calibrate(found, tries)

    def _calibrate(self, found: Found, tries: float) -> None:
        """Set each class's factor for later stages to the sum found below its nodes, divided by the sum predicted.

        Both sums are increased by as much as this stage could have missed, so a class in which nothing has been found
        yet keeps a positive factor.
        """
        self._calibration += tries * found.calibration.sum(axis=0).reshape(2, -1)
        predicted, seen = self._calibration + tries * max(
            self._spread.max(), self._threshold, _LEAST_MISSED * self.value.max() * self._is_of_harm
        )
        self._factors = seen / predicted

    def _list_within(self, tries: float, resources: Resources) -> bool:
        """Extend the listing while the next order is predicted to fit within `tries`, and return whether it grew."""
        before = self._order
        while (
            self._order < min(len(self._odds), MOST_FAULTS - 1)
            and self._listing_tries[-1] ** 2 / self._listing_tries[-2] < tries
        ):
            found = Pass(self._problem, self._odds, -1, self._order + 1, 2 * tries / TILES).run("Listing", resources)
            self.tries += found.tries
            if found.gave_up:
                self._listing_tries[-2] /= _GROWTH**3
                break
            self._added.append(found.sums.sum(axis=0) - self.listed)
            self._listing = found
            self._order += 1
            self._listing_tries.append(max(found.tries, 2 * self._listing_tries[-1]))
        return self._order > before

    def _tuned(self, tries: float) -> Pass:
        """Return a pass with the threshold at which a repeat takes about `tries` tries.

        The threshold is found by pilot runs, whose sums are not used.
        """
        self._threshold *= _GROWTH**2  # The new factors may favour some classes.
        for attempt in range(200):
            seed = *self._seed, self._stage
            repeat = Pass(self._problem, self._odds, self._order, MOST_FAULTS, _PATIENCE * tries, self._threshold, seed)
            repeat = replace(repeat, factors=self._factors)
            pilot = replace(repeat, seed=(*seed, attempt)).run("Pilot", self._resources.local(), tiles=1)
            if pilot.gave_up:
                raise LimitError(_TOO_NOISY)
            if pilot.is_exact or pilot.tries > tries / 2:
                break
            self._threshold /= min(4, np.sqrt(tries / max(1, pilot.tries)))
        return repeat

    @property
    def listed(self) -> Array:
        return self._listing.sums.sum(axis=0)

    @property
    def value(self) -> Array:
        return self.listed + self.rest.mean(axis=0)

    @property
    def rest(self) -> Array:
        """Return each repeat's estimate of the unlisted part, indexed by [repeat, point]."""
        assert self._repeats is not None
        return self._repeats.sums

    @property
    def by_fault(self) -> Array:
        """Return the part of the first point's sum from the sets that contain each fault, by [repeat, fault]."""
        assert self._repeats is not None
        return self._listing.by_fault.sum(axis=0) + self._repeats.by_fault

    @property
    def is_exact(self) -> bool:
        return self._order >= len(self._odds) or (self._repeats is not None and self._repeats.is_exact)

    @property
    def _shortfall(self) -> Array:
        """Return how far the estimated part lies below half of what the listing's last two orders extrapolate to.

        The extrapolation is capped by the measured upper bound, since otherwise no amount of work could refute it.
        """
        before, last = self._added[-2:]
        expected = last * np.minimum(np.divide(last, before, out=np.zeros_like(last), where=before > 0), 0.5)
        return np.maximum(0, np.minimum(expected, self._ceiling - self.listed) / 2 - self.rest.mean(axis=0))

    @property
    def standard_error(self) -> Array:
        spread = np.maximum.reduce([self._spread, self._predicted_spread, self._shortfall])
        # Short stages can agree although they all miss part of a small remainder. The precision that is claimed is
        # therefore limited by the one that was requested.
        floor = np.minimum(self.rest.mean(axis=0) + self._added[-1] / 10, self.precision / 2 * self.value)
        return _ROUNDING * self.value + (0 if self.is_exact else np.maximum(spread, floor))

    @property
    def usual_spread(self) -> Array:
        """Return the standard error without the largest repeat."""
        return np.sort(self.rest, axis=0)[:-1].std(axis=0, ddof=1) / np.sqrt(TILES)

    @property
    def tail(self) -> Array:
        """Return what the largest repeat added to the mean, since another like it may have been missed."""
        return (self.rest.max(axis=0) - self.rest.mean(axis=0)) / TILES

    @property
    def is_settled(self) -> bool:
        """Return whether the estimate may be used, which needs a finished calibration and no dominant repeat.

        A point with no noise is exempt, since its repeats are rightly 0. So is the success probability, to which rare
        sets contribute little.
        """
        is_even = self.rest.max(axis=0) < np.maximum(
            _LARGEST_SHARE * self.rest.sum(axis=0), _SMALL_REPEAT * self.listed
        )
        is_steady = self.is_calibrated and bool((is_even | ~self._odds.any(axis=0)).all())
        return self.is_exact or is_steady or (not self._is_of_harm and self._stage > 1)


def _require_low_noise(arrays: Arrays) -> None:
    odds, lists, starts, hard = arrays.odds, arrays.lists, arrays.starts, arrays.hard
    totals = np.diff(np.append(0, np.cumsum(odds[lists]))[starts])[:-1]
    is_hard = np.unpackbits(hard.astype("<u8").view(np.uint8), bitorder="little").astype(bool)
    if len(odds) > _FEW_FAULTS and totals[is_hard].max(initial=0) > _MOST_ODDS:
        raise LimitError(_TOO_NOISY)

"""One sum over sets of faults, deepened stage by stage, with how far it can be trusted.

Each sum is a listing of the small sets, plus an estimate of the rest from independent repeats. The first stages learn
the promises, and each replaces the last. Later ones are pooled, and each doubles the work.

The repeats have a heavy tail: a run that misses a rare, heavy branch comes out low and also looks precise. So a stage's
standard error is never taken as less than the stage before it predicts, no stage counts while one repeat outweighs the
others, and the interval reaches further up by what the largest repeat added.
"""

from dataclasses import replace

import numpy as np

from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.compute.runner import Resources
from msdsim.engines.faults.kernel import CLASSES, MOST_FAULTS, Arrays, with_guide
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.passes import TILES, TRIES_PER_SECOND, Found, Pass
from msdsim.engines.faults.problem import problem_of

_TRIES_PER_FAULT = 1000  # Of the first stage.
_LEARNING_STAGES = 4  # None of these ends a search, since the promises are still poor.
_GROWTH = 3
_LISTING_TRIES_PER_FAULT = 10**5  # A listing has no variance, so one of up to this size comes early.
_LEAST_MISSED = 3e-3  # Of the harm. No stage is taken to have seen every contribution that is larger than this.
_ROUNDING = 1e-12
_SMALL_REPEAT = 0.05  # Of the listed part. A smaller repeat cannot sway the sum, whatever the others are.
_LARGEST_SHARE = 0.25  # Of one repeat in the sum of all.
SHARPER_SUCCESS = 20  # The success converges at once, so it is asked for this many times the precision.
_PATIENCE = 100  # A repeat may take this many times the tries of the pilot.
_MOST_ODDS = 1.0  # Of the faults that light one hard bit. Near this, sets of every size count alike.
_FEW_FAULTS = 24  # All their sets can be listed, whatever the noise.
_TOO_NOISY = "The noise is too high for the fault search: sets of many faults carry the error. Lower it, or sample."


class SetSum:
    """One problem's sum at each point. `deepen` spends one more stage on it."""

    def __init__(self, model: Model, wrong: int | None, odds: Array, seed: int, resources: Resources) -> None:
        self._problem = problem_of(model, wrong, odds.max(axis=1), resources.time_limit)
        _require_low_noise(self._problem.arrays)
        self._odds = odds
        self._seed = seed, 0 if wrong is None else 1 + wrong
        self._resources = resources
        self._stage = self._order = 0
        self._is_of_harm = wrong is not None
        self.precision = resources.precision / (1 if self._is_of_harm else SHARPER_SUCCESS)
        self._listing_tries = [1.0, float(len(odds))]
        self._threshold = 1e-3
        self._lessons = np.zeros((2, CLASSES))
        self._factors = np.ones(CLASSES)
        self._added = [np.zeros(odds.shape[1])] * 2  # By each order of the listing.
        self._ceiling = np.full(odds.shape[1], np.inf)  # Of the sum, by a settled stage before the listing last grew.
        self._repeats: Found | None = None
        self._pooled_tries = 0.0
        self._spread = self._foretold_spread = np.zeros(odds.shape[1])
        self.tries = self.last_tries = 0.0  # In all, and of the last stage's repeats.

    @property
    def next_tries(self) -> float:
        learnt = min(self._stage, _LEARNING_STAGES)
        doublings = max(0, self._stage - _LEARNING_STAGES - 1)
        return _TRIES_PER_FAULT * max(1, len(self._odds)) * float(_GROWTH) ** learnt * 2**doublings

    @property
    def has_learnt(self) -> bool:
        return self._stage >= _LEARNING_STAGES

    @property
    def is_typical(self) -> bool:
        """Whether a stage has run with all that was learnt, so that later ones will be like it."""
        return self._stage > _LEARNING_STAGES

    @property
    def fallback_tries(self) -> float:
        """The contractions so far, as tries. The next stage is expected to take as many again."""
        return self._problem.reversals.seconds * TRIES_PER_SECOND

    def deepen(self) -> None:
        if not self._stage:  # This is costly, so it waits until no sum of the search has refused the noise.
            self._problem = replace(self._problem, arrays=with_guide(self._problem.arrays))
            self._listing = Pass(self._problem, self._odds, -1, 0, 2.0**62).run("Listing", self._resources.local(), 1)
        tries = self.next_tries
        # A short stage is not worth sending or saving, and gives the same numbers anywhere.
        resources = self._resources if self._stage >= _LEARNING_STAGES - 1 else self._resources.local()
        lists_early = self._is_of_harm and self._stage and self._problem.has_formula
        least = _LISTING_TRIES_PER_FAULT * len(self._odds) if lists_early else 0
        ceiling = self.value + 2 * self.standard_error if self.has_learnt and self.is_settled else self._ceiling
        if has_listed_more := self._list_within(max(tries, least), resources):
            self._ceiling = ceiling
        repeat = self._tuned(tries / TILES)
        found = repeat.run("Fault search", resources)
        if found.gave_up:
            raise LimitError(_TOO_NOISY)
        earlier_tries = self._pooled_tries
        if not self.has_learnt or has_listed_more or found.is_exact or self._repeats is None:
            self._repeats, self._pooled_tries = found, tries
        else:  # The weights are those of the work that was planned, so what a stage found cannot bias them.
            self._pooled_tries += tries
            self._repeats = self._repeats.pooled(found, tries / self._pooled_tries)
        self._foretold_spread = self._spread * (0 if has_listed_more else np.sqrt(earlier_tries / self._pooled_tries))
        self._spread = self.rest.std(axis=0, ddof=1) / np.sqrt(TILES)
        self.tries += found.tries
        self.last_tries = found.tries
        self._stage += 1
        self._learn(found, tries)

    def _learn(self, found: Found, tries: float) -> None:
        """Each class's factor is what was found below it, over what was foretold. It serves only later stages.

        Both gain as much as this stage could have missed, so a class that has shown nothing yet keeps a floor.
        """
        self._lessons += tries * found.lessons.sum(axis=0).reshape(2, -1)
        foretold, seen = self._lessons + tries * max(
            self._spread.max(), self._threshold, _LEAST_MISSED * self.value.max() * self._is_of_harm
        )
        self._factors = seen / foretold

    def _list_within(self, tries: float, resources: Resources) -> bool:
        """One more order, for as long as the growth so far says that it fits."""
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
        """With the threshold at which a repeat takes about that many tries. The pilots' sums are not used."""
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
        """[repeat, point]"""
        assert self._repeats is not None
        return self._repeats.sums

    @property
    def by_fault(self) -> Array:
        """[repeat, fault]: the part of the first point's sum whose sets hold that fault."""
        assert self._repeats is not None
        return self._listing.by_fault.sum(axis=0) + self._repeats.by_fault

    @property
    def is_exact(self) -> bool:
        return self._order >= len(self._odds) or (self._repeats is not None and self._repeats.is_exact)

    @property
    def _shortfall(self) -> Array:
        """How far the estimate lies below half of what the last two orders of the listing lead one to expect.

        That guess yields to the ceiling, which was measured. No amount of work could otherwise refute it.
        """
        before, last = self._added[-2:]
        expected = last * np.minimum(np.divide(last, before, out=np.zeros_like(last), where=before > 0), 0.5)
        return np.maximum(0, np.minimum(expected, self._ceiling - self.listed) / 2 - self.rest.mean(axis=0))

    @property
    def standard_error(self) -> Array:
        spread = np.maximum.reduce([self._spread, self._foretold_spread, self._shortfall])
        # Short stages miss part of a small rest, and yet agree. So no more is claimed of it than was asked for.
        floor = np.minimum(self.rest.mean(axis=0) + self._added[-1] / 10, self.precision / 2 * self.value)
        return _ROUNDING * self.value + (0 if self.is_exact else np.maximum(spread, floor))

    @property
    def usual_spread(self) -> Array:
        """The standard error without the largest repeat."""
        return np.sort(self.rest, axis=0)[:-1].std(axis=0, ddof=1) / np.sqrt(TILES)

    @property
    def tail(self) -> Array:
        """What the largest repeat added to the mean. One like it may have been missed."""
        return (self.rest.max(axis=0) - self.rest.mean(axis=0)) / TILES

    @property
    def is_settled(self) -> bool:
        """At a point with no noise, every repeat is rightly 0. The success has no rare sets that could matter."""
        is_even = self.rest.max(axis=0) < np.maximum(
            _LARGEST_SHARE * self.rest.sum(axis=0), _SMALL_REPEAT * self.listed
        )
        is_steady = self.has_learnt and bool((is_even | ~self._odds.any(axis=0)).all())
        return self.is_exact or is_steady or (not self._is_of_harm and self._stage > 1)


def _require_low_noise(arrays: Arrays) -> None:
    odds, lists, starts, hard = arrays.odds, arrays.lists, arrays.starts, arrays.hard
    totals = np.diff(np.append(0, np.cumsum(odds[lists]))[starts])[:-1]
    is_hard = np.unpackbits(hard.astype("<u8").view(np.uint8), bitorder="little").astype(bool)
    if len(odds) > _FEW_FAULTS and totals[is_hard].max(initial=0) > _MOST_ODDS:
        raise LimitError(_TOO_NOISY)

"""Decide from a pilot run which planted shots are worth completing, and which are worth decoding.

A chain is drawn in about a microsecond. Adding the shot's other faults and weighing it takes fifty times as long, and
decoding it takes ten times as long again. So most shots are dropped before each of those steps, by Russian roulette,
and the survivors' weights rise to match. The pilot's shots are never counted, so its choices cannot bias the estimate.
"""

from collections.abc import Callable

import numpy as np

from msdsim.base.modular import Array
from msdsim.engines.decoding.graph import DECIBELS
from msdsim.engines.importance.planting import (
    CHAINS_GAP,
    CHAINS_WEIGHT,
    GAP,
    LARGEST_SCORE,
    SCORE,
    WEIGHT,
    Thinning,
    hedge_gap,
)

_GAPS = np.arange(-LARGEST_SCORE, LARGEST_SCORE + 1)
_SLOPE_BELOW_ZERO = 0.4
_COST_OF_RIGHT = 0.15  # A shot that is decoded rightly needs no gap, which takes most of the time.
_OVERSAMPLING, _EASY_SUCCESS = 8, 0.04  # Below that success the other faults are slow to draw, and it falls.
_FOR_CHOSEN = 2  # The worth rises by this further factor on the way from 0 to the chosen gap.
_MOST_PAST_CHOSEN = 2  # Past the chosen gap, the worth rises by at most this factor.
_LEAST_COMPLETED = 0.45  # Any chain is completed with at least this part of the average probability.


def keep_every_shot(kappa: float) -> Thinning:
    """Return the thinning of a pilot run, which drops nothing."""
    return Thinning(kappa, np.ones(len(_GAPS)), 1.0, 1.0, 1.0, 0.0)


def choose_thinning(
    kappa: float, pilot: Array, min_gap: int, completed: float, decoded: float, success: float
) -> Thinning:
    """Return the thinning under which about so many of the pilot's shots would have been completed, and decoded."""
    by_gap = _compute_worths(pilot[:, GAP], pilot[:, WEIGHT], min_gap)
    of_chains = pilot[:, CHAINS_WEIGHT] * np.interp(pilot[:, CHAINS_GAP], _GAPS, by_gap)
    of_shots = pilot[:, WEIGHT] * np.interp(hedge_gap(pilot[:, GAP], pilot[:, SCORE]), _GAPS, by_gap)
    least = _LEAST_COMPLETED * min(1.0, completed / len(pilot))
    for_chains = _find_bar(lambda bar: (of_chains / bar).clip(least, 1).sum(), completed)
    reached = (of_chains / for_chains).clip(least, 1)
    costs = np.where(pilot[:, GAP] > 0, 1, _COST_OF_RIGHT)
    for_shots = _find_bar(lambda bar: np.minimum(reached, of_shots / bar) @ costs, decoded)
    oversampling = float(np.clip(_OVERSAMPLING * success / _EASY_SUCCESS, 1, _OVERSAMPLING))
    return Thinning(kappa, by_gap, for_chains, least, oversampling, for_shots)


def _compute_worths(gaps: Array, weights: Array, min_gap: int) -> Array:
    """Return what a unit of weight is worth at each predicted gap.

    It is the inverse of the pilot's weight at that gap or above, which would give every gap about the same relative
    precision. The chosen gap is favoured, since its precision ends the run, and past it the worth grows more slowly.
    Below 0 a decoder is seldom wrong, but it may be worse than its graph, so there the worth falls only gently.
    """
    order = np.argsort(gaps)
    # The decoder's gap is rounded, and the pilot has few shots near its largest gaps.
    above = np.interp(np.maximum(_GAPS + 1, 0), gaps[order], weights[order][::-1].cumsum()[::-1])
    worth = above[0] / above
    chosen = np.interp(min_gap, _GAPS, worth)
    worth = np.minimum(worth, chosen * np.sqrt(worth / chosen).clip(1, _MOST_PAST_CHOSEN))
    if min_gap > 0:
        worth *= _FOR_CHOSEN ** (_GAPS / min_gap).clip(0, 1)
    return worth * np.exp(_SLOPE_BELOW_ZERO * np.minimum(_GAPS, 0) / DECIBELS)


def _find_bar(count_passing: Callable[[float], float], wanted: float) -> float:
    """Return the bar that `wanted` shots pass, by bisection on its logarithm."""
    low, high = -250.0, 20.0
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if count_passing(10**middle) > wanted else (low, middle)
    return 10**high

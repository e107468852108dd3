"""Compute the curve of soft post-selection: the error against the success probability, by confidence threshold."""

import math

import numpy as np

from msdsim.base.balls import AS_GOOD_AS_ZERO
from msdsim.base.errors import log
from msdsim.base.modular import Array, run_starts
from msdsim.engines.answers import SUM_ROUNDING
from msdsim.protocol.estimates import Figure
from msdsim.protocol.outcome import Confidence, Kept

IN_DECIBELS = ("gap", "soft output")
_MOST_POINTS = 1000
_KNOWN = 100  # A sum that is this many times its rounding bound has two known digits.


def score_by_detections(detectors: Array) -> Array:
    """Return minus the number of fired detectors in each row, as the score of a decoder that gives none itself."""
    return -np.bitwise_count(detectors).sum(axis=1, dtype=float)


def sampled_tradeoff(
    confidence: Confidence, scores: Array, right: Array, wrong: Array, aside: Array, shots: int
) -> list[Kept]:
    """Return the curve from the numbers of correct, wrong and unscored shots at each score."""
    cuts, *parts = _by_score(scores, right + wrong + aside, right + wrong, wrong)
    kept, scored, harms = (part.cumsum() for part in parts)
    is_scored = scored > 0
    cuts, kept, scored, harms = cuts[is_scored], kept[is_scored], scored[is_scored], harms[is_scored]
    return [
        estimated_row(
            confidence, cuts[at], kept[at] / shots, Figure.from_counts(int(harms[at]), int(scored[at])), int(harms[at])
        )
        for at in _spread(kept, harms / scored)
    ]


def estimated_row(confidence: Confidence, cut: float, success: float, error: Figure, wrong: int | None) -> Kept:
    return Kept(
        float(success), error.value, wrong, _min_gap(confidence, cut), error.standard_error, [error.low, error.high]
    )


def _min_gap(confidence: Confidence, cut: float) -> int | None:
    return int(cut) if confidence in IN_DECIBELS else None


def exact_tradeoff(
    confidence: Confidence, scores: Array, scored: Array, wrong: Array, aside: Array, resolution: float
) -> list[Kept]:
    """Return the curve from each syndrome's probabilities of a scored run, a wrong run and an unscored run.

    Any sum of these may be off by `resolution`. Each figure is rounded to its known digits, and a point whose error has
    fewer than two is left out.
    """
    cuts, gains, *parts = _by_score(scores, scored + aside, scored, wrong)
    successes, totals, harms = (part.cumsum() for part in (gains, *parts))
    # An impossible syndrome has a probability that is only rounding, so it must not get a point of its own.
    is_real = gains > resolution
    ends = np.append(is_real[1:], True)
    cuts = cuts[np.maximum.accumulate(np.where(is_real, np.arange(len(cuts)), 0))]
    is_distinct = ends & (totals > _KNOWN * resolution)
    is_known = (harms > _KNOWN * resolution) | (resolution < AS_GOOD_AS_ZERO)
    if (hidden := successes[is_distinct & ~is_known]).size:
        log.warning(
            f"The trade-off leaves out its points up to the success {hidden[-1]:.3g}, since rounding hides their "
            f"errors, which are below {2 * _KNOWN * resolution / hidden[-1]:.1g}. Post-select more detectors, so that "
            "the table is small enough for wider arithmetic."
        )
    cuts, successes, totals, harms = (part[is_distinct & is_known] for part in (cuts, successes, totals, harms))
    errors = harms / totals
    return [
        Kept(
            _rounded(successes[at], resolution),
            _rounded(errors[at], 2 * resolution / totals[at]),
            min_gap=_min_gap(confidence, cuts[at]),
        )
        for at in _spread(successes, errors)
    ]


def _by_score(scores: Array, *parts: Array) -> list[Array]:
    """Return the distinct scores in descending order, and each part's sums over the syndromes with each score."""
    order = np.argsort(-scores, kind="stable")
    starts = run_starts(scores[order])
    return [scores[order][starts], *(np.add.reduceat(part[order], starts) for part in parts)]


def _spread(successes: Array, errors: Array) -> Array:
    """Return the indices of all points or, for a long curve, of points that are evenly spread along it."""
    if len(errors) <= _MOST_POINTS:
        return np.arange(len(errors))
    logarithms = np.log(np.maximum(errors, errors[errors > 0].min(initial=1)))
    steps = np.diff(successes) / (np.ptp(successes) or 1) + abs(np.diff(logarithms)) / (np.ptp(logarithms) or 1)
    lengths = np.append(0, steps.cumsum())
    inner = np.searchsorted(lengths, np.linspace(0, lengths[-1], _MOST_POINTS - 1, endpoint=False))
    return np.unique([*inner, len(errors) - 1])


def _rounded(value: float, uncertainty: float) -> float:
    uncertainty += SUM_ROUNDING * value
    return round(float(value), -math.ceil(math.log10(uncertainty))) if value else 0.0

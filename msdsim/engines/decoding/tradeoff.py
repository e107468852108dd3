"""Soft post-selection: the error against the success, as less and less confident syndromes are kept."""

import math

import numpy as np

from msdsim.base.balls import AS_GOOD_AS_ZERO
from msdsim.base.errors import log
from msdsim.base.modular import Array, run_starts
from msdsim.engines.answers import SUM_ROUNDING
from msdsim.protocol.outcome import Kept

_MOST_POINTS = 1000
_KNOWN = 100  # A sum that is this many times its rounding has two digits.


def score_by_detections(detectors: Array) -> Array:
    """Return the confidence of a decoder that has none of its own: minus the number of fired detectors in each row."""
    return -np.bitwise_count(detectors).sum(axis=1, dtype=float)


def sampled_tradeoff(scores: Array, kept: Array, wrong: Array, shots: int) -> list[Kept]:
    """Return the curve from the numbers of kept and of wrong shots at each score."""
    successes, harms = (part.cumsum() for part in _by_score(scores, kept, wrong))
    errors = harms / successes
    return [Kept(float(successes[at] / shots), float(errors[at]), int(harms[at])) for at in _spread(successes, errors)]


def exact_tradeoff(scores: Array, kept: Array, wrong: Array, resolution: float) -> list[Kept]:
    """Return the curve from each syndrome's probability, and its probability with an error.

    Any sum of those may be off by `resolution`. Each figure is rounded to the digits which that leaves, and a point
    whose error has fewer than two is left out.
    """
    gains, losses = _by_score(scores, kept, wrong)
    successes, harms = gains.cumsum(), losses.cumsum()
    # A syndrome that cannot occur has a probability of pure rounding, so it must not end a point of its own.
    is_distinct = np.append(gains[1:] > resolution, True) & (successes > _KNOWN * resolution)
    is_known = (harms > _KNOWN * resolution) | (resolution < AS_GOOD_AS_ZERO)
    if (hidden := successes[is_distinct & ~is_known]).size:
        log.warning(
            f"The trade-off leaves out its points up to the success {hidden[-1]:.3g}, since rounding hides their "
            f"errors, which are below {2 * _KNOWN * resolution / hidden[-1]:.1g}. Post-select more detectors, so that "
            "the table is small enough for wider arithmetic."
        )
    successes, harms = successes[is_distinct & is_known], harms[is_distinct & is_known]
    errors = harms / successes
    return [
        Kept(_rounded(successes[at], resolution), _rounded(errors[at], 2 * resolution / successes[at]))
        for at in _spread(successes, errors)
    ]


def _by_score(scores: Array, *parts: Array) -> list[Array]:
    """Sum each part over the syndromes of equal score, with the highest score first."""
    order = np.argsort(-scores, kind="stable")
    starts = run_starts(scores[order])
    return [np.add.reduceat(part[order], starts) for part in parts]


def _spread(successes: Array, errors: Array) -> Array:
    """Return the indices of all points or, for a long curve, of some that are evenly spread along it."""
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

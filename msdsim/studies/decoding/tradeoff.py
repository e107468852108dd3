"""Soft post-selection: the error against the success, as less and less confident syndromes are kept."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array, run_starts
from msdsim.protocol.outcome import Outcome

_MOST_POINTS = 1000


@dataclass(frozen=True)
class Kept:
    """The figures if only the syndromes down to some confidence are kept. `wrong` counts sampled errors."""

    p_success: float
    logical_error: float
    wrong: int | None = None


class Decoded(NamedTuple):
    """One point's result. The outcome has the observables that have a reference, after their correction."""

    outcome: Outcome
    tradeoff: list[Kept] | None
    confidence: str | None = None


def tradeoff_of(doubts: Array, kept: Array, wrong: Array, shots: int | None = None) -> list[Kept]:
    """From each syndrome's rank, its chance, and its chance of an error. With `shots` those two are counts.

    Equal `doubts` share a point. A long curve is thinned to points that are evenly spread along it.
    """
    if not len(doubts):
        return []
    order = np.argsort(doubts, kind="stable")
    starts = run_starts(doubts[order])
    successes, harms = (np.add.reduceat(part[order], starts).cumsum() for part in (kept, wrong))
    errors = harms / successes
    shown = np.arange(len(starts))
    if len(shown) > _MOST_POINTS:
        logarithms = np.log(np.maximum(errors, errors[errors > 0].min(initial=1)))
        steps = np.diff(successes) / np.ptp(successes) + abs(np.diff(logarithms)) / (np.ptp(logarithms) or 1)
        lengths = np.append(0, steps.cumsum())
        inner = np.searchsorted(lengths, np.linspace(0, lengths[-1], _MOST_POINTS - 1, endpoint=False))
        shown = np.unique([*inner, shown[-1]])
    return [
        Kept(float(successes[at] / (shots or 1)), float(errors[at]), int(harms[at]) if shots else None) for at in shown
    ]

"""Refine the fault search until it reaches the requested precision, and turn its sums into figures.

There is one sum over the accepted sets of faults, and one for each observable that can be the first wrong one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from msdsim.base.errors import LimitError, log, option
from msdsim.base.modular import Array
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.compute.trial import time_job
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.passes import TRIES_PER_SECOND, warn_of_unidentified_work
from msdsim.engines.faults.reversals import SECONDS
from msdsim.engines.faults.set_sum import SHARPER_SUCCESS, SetSum
from msdsim.engines.plans import Parameters
from msdsim.protocol.estimates import Figure
from msdsim.protocol.outcome import SearchedOutcome

_STUDENT = 2.04  # This is the 97.5% quantile of Student's distribution for the mean of 32 repeats.
_TRIAL_TRIES = 10 * TRIES_PER_SECOND
_MOST_FIRST_TRIES = _TRIAL_TRIES / 8  # The first two stages then take half of a trial.
# A search uses about this fraction of its time limit, since it stops a stage short and each stage doubles the work.
_USED_SHARE = 0.5
# These factors predict the remaining work as a multiple of the last stage's. Both were fitted on cultivation circuits.
_WORK_PER_EXCESS = 2.4  # One heavy repeat's contribution to the standard error falls as 1/work.
_WORK_PER_VARIANCE = 1.5  # The contribution of the other repeats falls as 1/√work.


@dataclass(frozen=True)
class Searched(SearchedOutcome):
    """This outcome keeps the sums that it came from, from which each location's share of the error is computed."""

    accepted: SetSum = field(repr=False, compare=False)
    harms: list[SetSum] = field(repr=False, compare=False)


class Search:
    """Refine whichever sum is furthest from the precision, until all have reached it or the time is spent."""

    def __init__(self, model: Model, points: Sequence[Parameters], resources: Resources) -> None:
        warn_of_unidentified_work(model, resources)
        odds = model.odds_at(points)
        columns = np.array(odds.each).reshape(-1, len(points))
        resources = replace(resources, device="cpu")
        self._none = odds.none
        self._precision = resources.precision
        self._most_tries = (resources.time_limit or SECONDS) * TRIES_PER_SECOND
        self._accepted, *self._harms = self._sums = [
            SetSum(model, wrong, columns, resources.seed or 0, resources)
            for wrong in (None, *range(len(model.sums) - model.checks))
        ]

    def _start(self) -> None:
        for one in self._sums:
            one.deepen()

    @property
    def _spent(self) -> float:
        return sum(one.tries + one.fallback_tries for one in self._sums)

    def _in_need(self) -> Iterator[SetSum]:
        """Yield the sum that most needs another stage. The caller runs that stage before it asks for the next."""
        while (needy := _most_in_need(self._accepted, self._harms, self._precision)) is not None:
            if self._spent + 2 * (needy.next_tries + needy.fallback_tries) > self._most_tries:
                return
            yield needy

    def estimates(self) -> list[Searched]:
        accepted, harms = self._accepted, self._harms
        self._start()
        with Progress("Fault search") as progress:
            for needy in self._in_need():
                error = _figures(accepted, harms, self._none)[0].error
                remark = f", now {error.value:.2g} ± {error.standard_error:.1g}" if error else ""
                progress.update(self._spent / (self._spent + needy.next_tries), remark)
                needy.deepen()
        if not all(one.is_exact for one in harms) and not any(one.value.any() for one in harms):
            raise LimitError(
                "The fault search found no harmful set of faults in its time, so the error is not known. "
                f"A larger {option('time_limit')} lets it search longer, and `noise --order` bounds the fault distance."
            )
        figures = _figures(accepted, harms, self._none)
        if _most_in_need(accepted, harms, self._precision) is not None:
            _warn_of_a_short_search(figures, all(one.is_settled for one in self._sums), self._precision)
        return figures

    def predict_seconds(self) -> float | None:
        """Predict the search's seconds from the standard error after the calibration stages and one more.

        Return None if there are so many faults that a trial could not get past the first stages.
        """
        if sum(one.next_tries for one in self._sums) > _MOST_FIRST_TRIES:
            return None
        self._start()
        seconds = 0.0
        spent_before = self._spent
        for needy in self._in_need():
            if needy.is_typical or self._spent > _TRIAL_TRIES:
                break
            seconds += time_job(needy.deepen)
        else:
            return seconds
        pace = seconds / (self._spent - spent_before) if seconds else 1 / TRIES_PER_SECOND
        return seconds + pace * min(max(needy.next_tries, self._tries_to_precision()), _USED_SHARE * self._most_tries)

    def _tries_to_precision(self) -> float:
        slowest = self._harms or [self._accepted]
        total = np.sum([one.value for one in slowest], axis=0)
        if not total.any():
            return math.inf

        def excess(spreads: list[Array]) -> float:
            return float((np.linalg.norm(spreads, axis=0)[total > 0] / total[total > 0]).max() / slowest[0].precision)

        diluting = _WORK_PER_EXCESS * excess([one.standard_error for one in slowest])
        averaging = _WORK_PER_VARIANCE * excess([one.usual_spread for one in slowest]) ** 2
        return max(diluting, averaging) * sum(one.last_tries for one in slowest)


def _most_in_need(accepted: SetSum, harms: list[SetSum], precision: float) -> SetSum | None:
    if not accepted.is_settled or (accepted.standard_error > accepted.precision * accepted.value).any():
        return accepted
    if unsettled := [one for one in harms if not one.is_settled]:
        return min(unsettled, key=lambda one: one.tries)
    allowed = precision**2 * (1 - SHARPER_SUCCESS**-2) * sum(one.value for one in harms) ** 2
    if np.any(sum(one.standard_error**2 for one in harms) > allowed):
        return max(harms, key=lambda one: one.standard_error.max())
    return None


def _figures(accepted: SetSum, harms: list[SetSum], none: Array) -> list[Searched]:
    """Turn the sums of odds into figures at each point, given `none`, the probability of no fault."""

    def figure(value: float, spread: float, tail: float, least: float) -> Figure:
        return Figure(value, spread, max(least, value - _STUDENT * spread), min(1.0, value + _STUDENT * spread + tail))

    figures = []
    for point, unit in enumerate(none.tolist()):
        total, its_spread, its_tail, its_least = (
            float(part[point]) for part in (accepted.value, accepted.standard_error, accepted.tail, accepted.listed)
        )
        success = figure(min(1.0, unit * total), unit * its_spread, unit * its_tail, unit * its_least)
        error = lower_bound = None
        if harms:
            harm = sum(float(one.value[point]) for one in harms)
            spread = np.linalg.norm([*(one.standard_error[point] for one in harms), harm * its_spread / total])
            # While one repeat outweighs the rest, the whole estimated part is in doubt.
            tail = sum(float(one.tail[point] if one.is_settled else one.value[point]) for one in harms)
            lower_bound = sum(float(one.listed[point]) for one in harms) / (success.high / unit)
            error = figure(harm / total, float(spread) / total, tail / total, lower_bound)
        figures.append(Searched(success, error, lower_bound, accepted, harms))
    return figures


def _warn_of_a_short_search(figures: list[Searched], is_settled: bool, precision: float) -> None:
    reached = max(
        one.standard_error / one.value for each in figures for one in (each.acceptance, each.error) if one and one.value
    )
    if is_settled and reached <= precision:
        return
    doubt = (
        ""
        if is_settled
        else " A few rare sets dominate its estimate, so the interval is widened, and may still be too low."
    )
    log.warning(
        f"The fault search ran out of time at a standard error of {reached:.2%}, where {option('precision')} asks for "
        f"{precision:.2%}.{doubt} A larger {option('time_limit')} lets it search longer."
    )

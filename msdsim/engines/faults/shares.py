"""Each location's savings, from the sets that the search has already met.

Without a location, each of its faults loses its own part of its odds. That is exact to first order in the location's
rate, so each saving is uncertain by that rate, and by the spread of the repeats.
"""

import flint
import numpy as np

from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import Savings
from msdsim.engines.faults import model_of
from msdsim.engines.faults.estimation import Searched
from msdsim.engines.plans import Parameters


def savings_of(task: Task, point: Parameters, found: Searched, _: Resources) -> Savings:
    """Without a location, the sets that hold its faults drop out of both sums.

    The repeats give each fall its spread.
    """
    model = model_of(task)
    odds = np.array(model.odds_at([point]).each).ravel()
    total = found.accepted.value[0]
    in_accepted = found.accepted.by_fault / total
    in_harm = sum((one.by_fault for one in found.harms), 0 * in_accepted) / total
    error = found.error.value if found.error else 0.0
    savings: Savings = {}
    for location, (faults, parts) in model.shares_of_faults(point).items():
        own_odds = float(odds[faults] @ parts)
        kept = 1 - in_accepted[:, faults] @ parts
        discards = found.acceptance.value * (kept * (1 + own_odds) - 1)
        fall = error - (error - in_harm[:, faults] @ parts) / kept
        savings[location] = _ball(discards, own_odds), _ball(fall, own_odds)
    return savings


def _ball(repeats: np.ndarray, relative: float) -> flint.arb:
    mean = float(repeats.mean())
    return flint.arb(mean, float(repeats.std(ddof=1) / np.sqrt(len(repeats))) + abs(mean) * relative)

"""Compute how much the error and the discards would fall without each location's noise, from a finished search.

Removing a location removes its part of the odds of each of its faults. This is exact to first order in the location's
rate, so each saving has a relative uncertainty of that rate, plus the spread of the repeats.
"""

import flint
import numpy as np

from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import Savings
from msdsim.engines.faults import build_model
from msdsim.engines.faults.estimation import Searched
from msdsim.engines.plans import Parameters


def compute_savings(task: Task, point: Parameters, found: Searched, _: Resources) -> Savings:
    """Return each location's savings, by removing the sets that contain its faults from both sums.

    The spread between the repeats gives each saving its uncertainty.
    """
    model = build_model(task)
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

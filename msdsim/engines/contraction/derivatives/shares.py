"""Compute how much the error and the discards would fall without each location's noise, from one backward pass."""

import math

import flint

from msdsim.base.balls import AS_GOOD_AS_ZERO, known_digits
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import Savings
from msdsim.engines.contraction.derivatives.scores import build_scores
from msdsim.engines.contraction.derivatives.sensitivity import PASSES, Sensitivity
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import ExactOutcome

_WANTED_DIGITS = 6  # The largest saving should have this many known digits.


def compute_savings(task: Task, point: Parameters, whole: ExactOutcome, resources: Resources) -> Savings:
    """Return each location's savings.

    The sum is linear in each channel's table, so its derivative gives the exact effect of removing that channel.
    """
    scores = build_scores(task, bool(task.outputs), resources, by_location=True)
    if task.outputs:
        errors = whole.errors(task.aim)
    else:
        errors = [whole.probability_of_any(task.ideals) if task.ideals else flint.arb(0)]
    worst = max(errors, key=lambda error: error.mid())

    def savings(is_wide: bool) -> Savings:
        passes = (Sensitivity(one.sum, [one.success, one.harm], point, is_wide, resources) for one in scores)
        by_output = [one.without_each_location() for one in passes]
        found = {}
        for location in {location: None for changes in by_output for location in changes}:
            rises = [changes.get(location, [flint.arb(0)] * 2) for changes in by_output]
            # Each output's error falls by (error·Δsuccess − Δharm)/(success + Δsuccess). Another may then be the worst.
            falls = [
                (error * success - harm) / (1 + success) + (0 if error is worst else worst - error)
                for error, (success, harm) in zip(errors, rises, strict=True)
            ]
            success_rise = rises[0][0]
            fall = min(falls, key=lambda fall: fall.mid()) if success_rise > -1 else None
            found[location] = success_rise * whole.success, fall
        return found

    found = savings(is_wide=False)
    is_vague = (task.outputs or task.ideals) and _digits_of_largest(found) < _WANTED_DIGITS
    if is_vague and not any(one.sum.obstacle_to_balls(PASSES * len(scores)) for one in scores):
        return max(savings(is_wide=True), found, key=_digits_of_largest)
    return found


def _digits_of_largest(found: Savings) -> float:
    """Return the known digits of the largest saving, or infinity if every saving is known to be 0."""
    errors = [error for _, error in found.values() if error is not None and not abs(error) < AS_GOOD_AS_ZERO]
    return known_digits(max(errors, key=lambda error: error.abs_upper())) if errors else math.inf

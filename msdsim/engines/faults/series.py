"""Compute the series in the noise scale, the fault distance and a witness, by exhaustive enumeration of faults.

A fault's odds start at the first power of the scale, so the sets of up to k faults give every coefficient through order
k. A coefficient to which no set contributes is exactly 0. The others are sums in double precision.
"""

import functools
import operator

import flint
import numpy as np

from msdsim.base.balls import Ball
from msdsim.base.errors import InternalError, LimitError, option
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import Coefficient, ErrorSeries, Witness, ratio
from msdsim.engines.faults import build_model
from msdsim.engines.faults.kernel import MOST_FAULTS
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.passes import TILES, TRIES_PER_SECOND, Found, Pass
from msdsim.engines.faults.problem import build_problem
from msdsim.engines.faults.reversals import Reversals

_SECONDS = 3600  # This limit applies unless the user gives another.
_ROUNDING = 1e-10  # This bounds the relative rounding in a sum of up to 10¹⁰ doubles.


def compute_series(task: Task, _: float, order: int, resources: Resources, with_witness: bool) -> ErrorSeries:
    """Return the series through `order`, from the sets of up to that many faults."""
    model = build_model(task)
    if order > MOST_FAULTS:
        raise LimitError(f"The fault search lists sets of up to {MOST_FAULTS} faults. Ask for a lower order.")
    odds = model.odds_as_series(order)
    columns = np.array([[float(one[power]) for power in range(order + 1)] for one in odds.each]).reshape(-1, order + 1)
    observables = range(len(model.sums) - model.checks)
    *harms, accepted = (_listed(model, wrong, columns, resources) for wrong in (*observables, None))
    total = _as_balls(accepted.sums.sum(axis=0))
    success = flint.arb_series(total, prec=order + 1) * odds.none
    successes = [Coefficient(success[power], None) for power in range(order + 1)]
    if not harms:
        return ErrorSeries(successes, None, None, None)
    error = ratio(_as_balls(np.sum([one.sums for one in harms], axis=(0, 1))), total)
    smallest = min((found for one in harms if (found := one.witness) is not None), key=len, default=None)
    return ErrorSeries(
        success=successes,
        error=[Coefficient(term, None) for term in error],
        fault_distance=None if smallest is None else len(smallest),
        witness=_confirmed(model, smallest) if smallest and with_witness else None,
        is_proved=model.rotations.are_commuting_t_gates,
    )


def _listed(model: Model, wrong: int | None, columns: Array, resources: Resources) -> Found:
    """Enumerate one sum's sets through the order of `columns`.

    The lower orders are run first. They cost little, and their growth predicts the time of the next order.
    """
    order = columns.shape[1] - 1
    problem = build_problem(model, wrong, columns[:, min(1, order)].copy(), resources.time_limit)
    most_tries = (resources.time_limit or _SECONDS) * TRIES_PER_SECOND
    tries = [float(len(columns) + 1)] * 2
    for most in range(min(order, 1), order + 1):
        steps = order + 1 - most if most > 3 else 1
        seconds = tries[-1] * (tries[-1] / tries[-2]) ** steps / TRIES_PER_SECOND
        resources.require_time(seconds, f"The listing to order {order}", "Or ask for a lower order.", _SECONDS)
        found = Pass(problem, columns, -1, most, 4 * most_tries / TILES, is_series=True).run("Listing", resources)
        if found.gave_up:
            raise LimitError(
                f"The listing to order {order} takes too long. Ask for a lower order, or give {option('time_limit')}."
            )
        tries.append(max(found.tries, tries[-1]))
    return found


def _as_balls(coefficients: Array) -> list[Ball]:
    return [flint.arb(value, _ROUNDING * abs(value)) for value in coefficients.tolist()]


def _confirmed(model: Model, faults: list[int]) -> Witness:
    """Return the witness with figures from a contraction, which is independent of the formula that found it."""
    signature = functools.reduce(operator.xor, (model.signatures[fault] for fault in faults))
    reversals = signature >> model.rotations.first_bit
    (success,) = Reversals(model.task.circuit, model.sums[: model.checks]).probabilities([(reversals, signature)])
    (right,) = Reversals(model.task.circuit, model.sums).probabilities([(reversals, signature)])
    if not success > right:
        raise InternalError("The fault search found a harmful set that a contraction does not confirm.")
    return Witness(list(map(model.earliest_error, faults)), flint.arb(success), flint.arb(1 - right / success))

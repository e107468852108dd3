"""What noisy gates do to repeated rounds: the error at which they settle, and the most noise at which they help.

With noisy gates, one round takes ε to about a + b·ε², where a is what the gates alone do. Rounds then settle at the
lower fixed point, near a, and lose from the upper one on. More noise brings the two together, until at 4ab = 1 no
input improves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import flint
import numpy as np

from msdsim.base.balls import Ball, known_digits, to_float
from msdsim.base.errors import InputError, log
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import cheapest_plan, response_points, run, simulated_response
from msdsim.engines.plans import Parameters
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.noise import Noise
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.states import State
from msdsim.theory.error_map import ErrorMap

_LEAST_GATE_NOISE = 1e-12
_SMALL_FLOOR = 1e-6  # Below this an interpolated curve may have lost digits, and the floor is found by running rounds.
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Floors:
    """See `Budget`. A circuit that takes no inputs or has no output has none of these."""

    floor: Ball | None = None
    floor_one_round: Ball | None = None
    threshold: float | None = None
    largest_gate_noise: float | None = None
    break_even_gate_noise: float | None = None


def floors_of(clean: Task, noise: Noise, eps: float, asked: str, resources: Resources) -> Floors:
    """For a task before the `noise` is placed. `asked` names an engine, or is `auto`."""
    target = clean.target

    def at_gate_noise(rate: float) -> Task:
        return with_noise(clean, replace(noise, gate=rate), warn=False)

    def error_of(task: Task, eps: float) -> Ball | None:
        return _error(run(asked, task, [Parameters(eps)], resources).outcomes[0], target)

    def gain_at_eps(rate: float) -> float:
        return _gain(eps, error_of(at_gate_noise(rate), eps))

    task = at_gate_noise(noise.gate)
    engine = cheapest_plan(asked, at_gate_noise(noise.gate or 0.001), response_points(task), resources)[0].name
    if not twirl_depolarizes(target):
        log.warning(
            f"The twirl of {target.name} does not depolarize, so the floor and the threshold are those of one round."
        )
    low, threshold = ErrorMap(simulated_response(engine, task, resources), target).working_range
    first_floor = error_of(task, 0.0)
    floor = None if low is None else flint.arb(low)
    if low is not None and low < _SMALL_FLOOR:
        floor = _settled(first_floor, lambda error: error_of(task, error))
    return Floors(
        floor=floor,
        floor_one_round=first_floor,
        threshold=threshold,
        largest_gate_noise=_largest_rate(lambda rate: _best_gain(at_gate_noise(rate), engine, resources)),
        break_even_gate_noise=_largest_rate(gain_at_eps),
    )


def _settled(error: Ball | None, next_error: Callable[[float], Ball | None]) -> Ball | None:
    """Where rounds settle, from the error after the first. If rounding hides that, so it does the floor."""
    for _ in range(_MOST_ROUNDS):
        if error is None or not known_digits(error):
            return error
        before = error
        error = next_error(to_float(before))
        if error is not None and not abs(error - before) > 1e-12 * error:
            return error.union(before)
    raise InputError(
        f"The error has not settled after {_MOST_ROUNDS} rounds from perfect inputs, so no floor is given."
    )


def _error(outcome: Outcome, target: State) -> Ball | None:
    return outcome.worst_error(target) if outcome.possible else None


def _gain(eps: float, error: Ball | None) -> float:
    """From −1 to 1, and positive if the round helps."""
    if error is None:
        return -1.0
    return (eps - to_float(error)) / (eps + to_float(error) or 1)


def _best_gain(task: Task, engine: str, resources: Resources) -> float:
    """The most that one round gains, over inputs that are not almost fully mixed."""
    from scipy.optimize import minimize_scalar

    response = simulated_response(engine, task, resources)

    def loss(eps: float) -> float:
        return -_gain(eps, _error(response.at(eps), task.target))

    grid = np.geomspace(1e-6, 0.9, 60)
    best = int(np.argmin([loss(eps) for eps in grid]))
    bounds = grid[max(0, best - 1)], grid[min(len(grid) - 1, best + 1)]
    return -minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-6 * bounds[0]}).fun


def _largest_rate(gain: Callable[[float], float]) -> float | None:
    """Where the gain falls through 0. It is sought in the logarithm, since it may be of any size."""
    from scipy.optimize import brentq

    if gain(_LEAST_GATE_NOISE) <= 0:
        return None
    most = next((rate for rate in (0.5, 0.75, 1.0) if gain(rate) <= 0), None)
    if most is None:
        return 1.0  # It helps even if every gate fails.
    logarithm = brentq(lambda logarithm: gain(np.exp(logarithm)), np.log(_LEAST_GATE_NOISE), np.log(most), xtol=1e-7)
    return float(np.exp(logarithm))

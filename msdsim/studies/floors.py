"""What noisy gates do to repeated rounds: the error at which they settle, and the most noise at which they help.

With noisy gates, one round takes ε to about a + b·ε², where a is what the gates alone do. Rounds then settle at the
lower fixed point, near a, and lose from the upper one on. More noise brings the two together, until at 4ab = 1 no
input improves.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msdsim.base.balls import Ball, optional_float, to_float
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, cheapest_plan, response_points, run, simulated_response
from msdsim.engines.plans import Parameters
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.noise import Noise
from msdsim.protocol.outcome import ExactOutcome, all_exact
from msdsim.protocol.states import State
from msdsim.theory.rounds import Round, find_floor, threshold_above

_CURVE_END = 1e-3  # How closely the end of a curve of floors is found, relative.
_LEAST_GATE_NOISE = 1e-12


@dataclass(frozen=True)
class Floors:
    """A circuit that takes no inputs or has no output has none of these.

    Attributes:
        floor: Where repeated rounds settle.
        floor_one_round: ε′ for perfect inputs.
        threshold: The ε below which rounds reach the floor.
        largest_gate_noise: The most gate noise at which one round improves some input.
        break_even_gate_noise: The same for the given input.
    """

    floor: Ball | None = None
    floor_one_round: Ball | None = None
    threshold: float | None = None
    largest_gate_noise: float | None = None
    break_even_gate_noise: float | None = None


def floors_of(clean: Task, noise: Noise, eps: float, asked: str, resources: Resources) -> Floors:
    """For a task before the `noise` is placed. `asked` names an engine, or is `auto`."""

    def at_gate_noise(rate: float) -> Task:
        return with_noise(clean, noise.at(gate=rate), warn=False)

    def error_of(task: Task, eps: float) -> Ball | None:
        return task.error_in(run(asked, task, [Parameters(eps)], resources).outcomes[0])

    def gain_at_eps(rate: float) -> float:
        return _gain(eps, error_of(at_gate_noise(rate), eps))

    gate_noise = noise.levels.get("gate", 0.0)
    task = at_gate_noise(gate_noise)
    engine = cheapest_plan(asked, at_gate_noise(gate_noise or 0.001), response_points(task), resources)[0].name
    one_round = simulated_round("this circuit", task, engine, resources, asked)
    floor = find_floor(one_round)
    return Floors(
        floor=floor,
        floor_one_round=error_of(task, 0.0),
        threshold=threshold_above(one_round, floor),
        largest_gate_noise=_largest_rate(lambda rate: _best_gain(at_gate_noise(rate), engine, resources)),
        break_even_gate_noise=_largest_rate(gain_at_eps),
    )


def simulated_round(name: str, task: Task, engine: str, resources: Resources, asked: str = AUTO) -> Round:
    """`engine` gives its response, and `asked` runs each input that this cannot serve."""

    def afresh(state: State | None, eps: float) -> ExactOutcome:
        return all_exact(run(asked, task.with_inputs(state or task.target), [Parameters(eps)], resources).outcomes)[0]

    response = simulated_response(engine, task, resources)
    return Round(name, len(task.inputs), response, afresh, task.aim, twirl_depolarizes(task.target))


def floor_at(task: Task, gate_noise: float) -> float | None:
    """The error at which repeated rounds of a noise-free task settle under that noise, if they help at all."""
    return optional_float(
        find_floor(simulated_round("this circuit", with_noise(task, Noise(gate=gate_noise)), AUTO, Resources()))
    )


def floor_curve(task: Task, rates: list[float]) -> list[tuple[float, float]]:
    """The floor at each of some rising gate noises, and last at the very noise where rounds stop helping."""
    floors = itertools.takewhile(lambda pair: pair[1] is not None, ((rate, floor_at(task, rate)) for rate in rates))
    curve = [(rate, floor) for rate, floor in floors if floor is not None]
    if 0 < len(curve) < len(rates):
        past = rates[len(curve)]
        while past > (1 + _CURVE_END) * curve[-1][0]:
            middle = (curve[-1][0] + past) / 2
            if (floor := floor_at(task, middle)) is None:
                past = middle
            else:
                curve.append((middle, floor))
    return curve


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
        return -_gain(eps, task.error_in(response.at(eps)))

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

"""Find the error at which repeated noisy rounds settle, and the largest gate noise at which a round still helps.

With noisy gates, one round takes ε to about a + b·ε², where a is the error that the gates alone cause. Repeated rounds
then converge to the lower fixed point, near a, which is the *error floor*. Above the upper fixed point, the threshold,
they make the state worse. More noise brings the two together, until at 4ab = 1 no input improves.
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

_CURVE_END = 1e-3  # The end of a curve of floors is found to this relative precision.
_LEAST_GATE_NOISE = 1e-12


@dataclass(frozen=True)
class Floors:
    """These figures describe repeated noisy rounds. All are None for a circuit with no inputs or no output.

    Attributes:
        floor: The error at which repeated rounds settle.
        floor_one_round: The output error ε′ for perfect inputs.
        threshold: The input error below which rounds converge to the floor.
        largest_gate_noise: The largest gate noise at which one round improves some input.
        break_even_gate_noise: The largest gate noise at which one round improves the given input.
    """

    floor: Ball | None = None
    floor_one_round: Ball | None = None
    threshold: float | None = None
    largest_gate_noise: float | None = None
    break_even_gate_noise: float | None = None


def compute_floors(clean: Task, noise: Noise, eps: float, asked: str, resources: Resources) -> Floors:
    """Compute the floors of the noise-free task `clean` under `noise`. `asked` is an engine's name, or `auto`."""

    def at_gate_noise(rate: float) -> Task:
        return with_noise(clean, noise.at(gate=rate), warn=False)

    def simulate_error(task: Task, eps: float) -> Ball | None:
        return task.error_in(run(asked, task, [Parameters(eps)], resources).outcomes[0])

    def gain_at_eps(rate: float) -> float:
        return _gain(eps, simulate_error(at_gate_noise(rate), eps))

    gate_noise = noise.levels.get("gate", 0.0)
    task = at_gate_noise(gate_noise)
    engine = cheapest_plan(asked, at_gate_noise(gate_noise or 0.001), response_points(task), resources)[0].name
    one_round = simulated_round("this circuit", task, engine, resources, asked)
    floor = find_floor(one_round)
    return Floors(
        floor=floor,
        floor_one_round=simulate_error(task, 0.0),
        threshold=threshold_above(one_round, floor),
        largest_gate_noise=_largest_rate(lambda rate: _best_gain(at_gate_noise(rate), engine, resources)),
        break_even_gate_noise=_largest_rate(gain_at_eps),
    )


def simulated_round(name: str, task: Task, engine: str, resources: Resources, asked: str = AUTO) -> Round:
    """Return a task as a round of distillation whose output is found by simulation.

    `engine` computes the output as a function of ε for depolarized targets. Any other input state needs a run of its
    own, which the engine `asked` makes.
    """

    def simulate_input(state: State | None, eps: float) -> ExactOutcome:
        return all_exact(run(asked, task.with_inputs(state or task.target), [Parameters(eps)], resources).outcomes)[0]

    response = simulated_response(engine, task, resources)
    return Round(name, len(task.inputs), response, simulate_input, task.aim, twirl_depolarizes(task.target))


def floor_at(task: Task, gate_noise: float) -> float | None:
    """Return the error floor of a noise-free task under this gate noise, or None if rounds do not help."""
    return optional_float(
        find_floor(simulated_round("this circuit", with_noise(task, Noise(gate=gate_noise)), AUTO, Resources()))
    )


def floor_curve(task: Task, rates: list[float]) -> list[tuple[float, float]]:
    """Return pairs of gate noise and error floor for these increasing rates, for as long as rounds help.

    Bisection then adds points up to the noise at which they stop helping.
    """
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
    """Return the relative improvement that a round makes. It lies between −1 and 1, and is positive if it helps."""
    if error is None:
        return -1.0
    return (eps - to_float(error)) / (eps + to_float(error) or 1)


def _best_gain(task: Task, engine: str, resources: Resources) -> float:
    """Return the largest gain of one round, over input errors up to 0.9."""
    from scipy.optimize import minimize_scalar

    response = simulated_response(engine, task, resources)

    def loss(eps: float) -> float:
        return -_gain(eps, task.error_in(response.at(eps)))

    grid = np.geomspace(1e-6, 0.9, 60)
    best = int(np.argmin([loss(eps) for eps in grid]))
    bounds = grid[max(0, best - 1)], grid[min(len(grid) - 1, best + 1)]
    return -minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-6 * bounds[0]}).fun


def _largest_rate(gain: Callable[[float], float]) -> float | None:
    """Return the rate at which the gain falls through 0, or None if even the least noise leaves no gain.

    The search is in the logarithm of the rate, since its order of magnitude is unknown.
    """
    from scipy.optimize import brentq

    if gain(_LEAST_GATE_NOISE) <= 0:
        return None
    most = next((rate for rate in (0.5, 0.75, 1.0) if gain(rate) <= 0), None)
    if most is None:
        return 1.0  # It helps even if every gate fails.
    logarithm = brentq(lambda logarithm: gain(np.exp(logarithm)), np.log(_LEAST_GATE_NOISE), np.log(most), xtol=1e-7)
    return float(np.exp(logarithm))

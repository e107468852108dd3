"""The cheapest sequences of distillation rounds.

Between rounds the outputs are twirled and sent to different blocks, so each round takes independent
depolarized inputs with the worst output's error.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

from msdsim.base.balls import to_float
from msdsim.protocol.outcome import Response
from msdsim.protocol.states import State


@dataclass(frozen=True)
class Step:
    """One round. `cost` is its inputs for each output, with failures counted."""

    protocol: str
    eps: float
    eps_out: float
    p_success: float
    cost: float


@dataclass(frozen=True)
class Round:
    name: str
    inputs: int
    response: Response
    target: State

    def step(self, eps: float) -> Step | None:
        outcome = self.response.at(eps)
        if not outcome.possible or not (success := to_float(outcome.success)):
            return None
        error = to_float(outcome.worst_error(self.target))
        return Step(self.name, eps, error, success, self.inputs / len(outcome.outputs) / success)


def _improving(rounds: Sequence[Round], eps: float) -> list[Step]:
    return [step for each in rounds if (step := each.step(eps)) and step.eps_out < eps]


def cheapest_sequences(
    rounds: Sequence[Round], eps: float, target: float, count: int, most_rounds: int
) -> list[list[Step]]:
    """Uniform-cost search over rounds that each lower the error.

    A sequence is dropped once `count` cheaper ones are as short and as clean, since cleaner inputs
    do not make later rounds worse.
    """
    waiting: list[tuple[float, int, float, list[Step]]] = [(1.0, 0, eps, [])]
    expanded: list[tuple[int, float]] = []
    found: list[list[Step]] = []
    pushed = 0
    while waiting and len(found) < count:
        cost, _, error, steps = heapq.heappop(waiting)
        if error <= target:
            found.append(steps)
        elif len(steps) < most_rounds and sum(n <= len(steps) and e <= error for n, e in expanded) < count:
            expanded.append((len(steps), error))
            for step in _improving(rounds, error):
                pushed += 1
                if math.isfinite(cost * step.cost):
                    heapq.heappush(waiting, (cost * step.cost, pushed, step.eps_out, [*steps, step]))
    return found


def cleanest_sequence(rounds: Sequence[Round], eps: float, target: float, most_rounds: int) -> list[Step]:
    """Always the round that lowers the error most, whatever it costs, until the target or a standstill."""
    steps: list[Step] = []
    while len(steps) < most_rounds and eps > target and (choices := _improving(rounds, eps)):
        steps.append(min(choices, key=lambda step: step.eps_out))
        eps = steps[-1].eps_out
    return steps

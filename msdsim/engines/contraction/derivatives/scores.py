"""Write a task's error as a weighted sum over a network's open forms, so that it is linear in every table.

Take one observable that should be 0. The sum is the success probability S at the open value 0, and S·⟨(−1)^parity⟩ at
the value 1. The probability that a run is accepted and wrong, which is called the *harm*, then has the weights (½, −½).
The error is the harm divided by the success probability.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np

from msdsim.base.balls import root_of_unity
from msdsim.base.modular import Array
from msdsim.base.paulis import Y_SYMBOL
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.network.building import Question, require_few_rotations
from msdsim.engines.contraction.sums import Sum


@dataclass(frozen=True)
class Score:
    """A score is a sum with two sets of weights over its open forms, as balls, which give the success and the harm."""

    sum: Sum
    harm: Array

    @property
    def success(self) -> Array:
        return _first_alone(len(self.harm))


def _first_alone(size: int) -> Array:
    return np.array([flint.acb(1)] + [flint.acb(0)] * (size - 1), object)


def build_scores(task: Task, of_outputs: bool, resources: Resources, by_location: bool = False) -> list[Score]:
    """Return a score for each output's ε′, or one for the logical error.

    The logical error is 0 if no observable has a noise-free value.
    """
    require_few_rotations(task)
    task = lowered(task)
    d = task.dimension
    known: dict[Hashable, Any] = {}
    if of_outputs and task.joint:
        size = flint.acb(task.joint.dimension) / (task.joint.dimension - 1)
        weights = np.array([size, -size] + [flint.acb(0)] * (d - 2), object)
        return [Score(Sum(task, Question(is_joint=True, by_location=by_location), resources, known), weights)]
    if of_outputs:
        sums = [Sum(task, Question(output=one, by_location=by_location), resources, known) for one in task.outputs]
        return [Score(one, _output_weights(task, is_plain=d == 2 and not one.network.is_real)) for one in sums]
    judged = tuple(task.observables[place].records for place in task.ideals)
    # The probability that a parity has a given value is the mean of ω^(power·(parity − value)) over the powers.
    means = [np.array([root_of_unity(-power * ideal, d) / d for power in range(d)]) for ideal in task.ideals.values()]
    all_ideal = functools.reduce(np.multiply.outer, means, np.array([flint.acb(1)])).ravel()
    summed = Sum(task, Question(sums=judged, by_location=by_location), resources, known)
    return [Score(summed, _first_alone(len(all_ideal)) - all_ideal)]


def _output_weights(task: Task, is_plain: bool) -> Array:
    d = task.dimension
    weights = np.array([-own.conjugate() / (d - 1) for own in task.target.expectations], object)
    weights[0] = flint.acb(1)
    if is_plain:
        weights[Y_SYMBOL] *= flint.acb(0, 1)  # Y is i·XZ.
    return weights

"""Compare a circuit's noise-free output with its target, or use that output as the target if none is named."""

import math
from dataclasses import replace

import flint
import numpy as np

from msdsim.base.balls import Ball, to_float
from msdsim.base.errors import LimitError, log
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.protocol.joint import Factor, Joint
from msdsim.protocol.outcome import ExactOutcome, all_exact
from msdsim.protocol.states import State, named_states, pure_state

_ROUNDING = 1e-12
_OWN = "its output without noise"
_MOST_SECONDS = 10  # A run that can only lead to a warning gets no more time than this.


def with_own_target(task: Task, resources: Resources) -> Task | None:
    """Return a task with no inputs, with its noise-free output as its target, or None if an output is not pure."""
    outcome = _without_noise(replace(task, joint=None), resources)
    if not outcome.possible:
        return None
    states = [outcome.state(output) for output in range(len(task.outputs))]
    if any(np.vdot(state.values, state.values).real < task.dimension * (1 - _ROUNDING) for state in states):
        return None
    first, *others = targets = [_as_target(state) for state in states]
    if all(abs(other.values - first.values).max() < _ROUNDING for other in others):
        return replace(task, target=first)
    return replace(task, joint=Joint(_OWN, task.dimension, tuple(map(Factor.of_state, targets)), _ROUNDING))


def warn_if_off_target(task: Task, resources: Resources, known: ExactOutcome | None = None) -> None:
    """Warn if the output differs from the target even without noise, which is seldom what a user means to measure.

    `known` is the noise-free outcome, if it has been computed already.
    """
    try:
        outcome = known or _without_noise(task, replace(resources, time_limit=_MOST_SECONDS))
    except LimitError:
        log.warning("The output without noise is not compared with the target, since that run would take long.")
        return
    if not outcome.possible:
        return
    size = task.aim.dimension
    fidelity = 1 - to_float(outcome.worst_error(task.aim)) * (size - 1) / size
    nearest = ""
    if task.joint is None:
        name, overlap = _nearest_named(outcome.state(0))
        nearest = f" The nearest named state is {name}, with a fidelity of {overlap:.6g}."
    if fidelity < 1 - max(1e-9, 100 * task.aim.tolerance**2):
        log.warning(f"Even without noise the output has a fidelity of {fidelity:.6g} with {task.aim.name}.{nearest}")


def _without_noise(task: Task, resources: Resources) -> ExactOutcome:
    clean = replace(task.without_noise(), observables=())
    return all_exact(run(AUTO, clean, [Parameters()], resources.local()).outcomes)[0]


def _nearest_named(state: State) -> tuple[str, float]:
    """Return the name of the known magic state that is nearest to this state, and their fidelity."""
    overlaps = {
        one.name: np.vdot(one.values, state.values).real / state.dimension for one in named_states(state.dimension)
    }
    return max(overlaps.items(), key=lambda pair: pair[1])


def _as_target(state: State) -> State:
    """Return a state as a target, in exact numbers if they can be recognised.

    A series then stays exact, and a coefficient of 0 is proved.
    """
    for named in named_states(state.dimension):
        if abs(named.values - state.values).max() < _ROUNDING:
            return named
    if state.dimension == 2 and None not in (exact := [_recognised(value.real) for value in state.values.tolist()]):
        return State(_OWN, tuple(map(flint.acb, exact)))
    if all(value.rad() < 1e-100 for value in state.expectations):
        return State(_OWN, state.expectations)
    return replace(pure_state(state.vector()), name=_OWN)


def _recognised(value: float) -> Ball | None:
    """Return the exact number among 0, ±1, ±1/√2 and ±1/√3 that equals this value within rounding, if any does."""
    if abs(value) < _ROUNDING:
        return flint.arb(0)
    roots = (flint.arb(square).rsqrt() * math.copysign(1, value) for square in (1, 2, 3))
    return next((root for root in roots if abs(float(root) - value) < _ROUNDING), None)

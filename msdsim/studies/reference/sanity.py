"""Warn about experiments that can run, but that are unlikely to be what the user means."""

import functools
import operator
from dataclasses import replace

from msdsim.base.errors import LimitError, log, option
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.circuits.conditions import KnownParities
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.engines.noise_free import find_references
from msdsim.studies.reference.scoring import STABILIZER_STATE, Scoring

_MOST_NAMED = 8


def warn_of_fixed_observables(task: Task) -> None:
    """Warn of an observable that is a sum of post-selected parities, since its error is 0 whatever the noise."""
    known = KnownParities(task.accept, task.dimension)
    for observable in task.observables:
        if known.infer_value(observable.records) is None:
            continue
        sharing = [one for one in task.accept if not set(one.records).isdisjoint(observable.records)]
        names = ", ".join(one.name or f"measurement {one.records[0]}" for one in sharing[:_MOST_NAMED])
        cause = f"post-selecting {names} fixes its value" if sharing else "it holds no measurement"
        remedy = f"Free a check with {option('postselect')} or {option('accept')}, or correct" if sharing else "Correct"
        log.warning(f"L{observable.index} can never be wrong, since {cause}. {remedy} the observable.")


def warn_if_outside_code(task: Task, first_check: int) -> None:
    """Warn if the output is not in its code even without noise.

    The task's checks from `first_check` on are the syndrome of its output blocks, which should be 0.
    """
    try:
        references = find_references(replace(task, accept=task.accept[:first_check]), task.accept[first_check:])
    except LimitError:
        log.warning(f"The output is not checked against {option('output_code')}, since that run would take long.")
        return
    if unfit := sum(one.value != 0 for one in references):
        log.warning(
            f"Even without noise, {unfit} check(s) of the output's block can fail, so the block is not in that code. "
            f"Check {option('output_code')}, and the order of the qudits in {option('output')}."
        )


def warn_of_no_magic(task: Task, scoring: Scoring | None, has_own_target: bool) -> None:
    """Warn if a circuit makes no magic state although T gates have replaced its S gates."""
    if scoring:
        cause = f"the state before the readout is {STABILIZER_STATE}" if scoring.state == STABILIZER_STATE else None
    elif task.outputs:
        is_stabilizer = has_own_target and task.joint is None and abs(task.target.values[1:]).max() > 1 - 1e-12
        cause = f"its output is {STABILIZER_STATE}" if is_stabilizer else None
    else:
        cause = None if _has_effective_rotation(task) else "no T gate changes any detector or observable"
    if cause:
        log.warning(
            f"With T for S the circuit makes no magic state: {cause}. Choose the S gates that stand for T with "
            f"{option('t_lines')}, or leave {option('t_for_s', True)} out."
        )


def _has_effective_rotation(task: Task) -> bool:
    """Return whether some rotation acts on a state that is not an eigenstate of its axis, and affects a result."""
    rotations = CliffordPart(lowered(task.without_noise()), task.sums)
    uncertain = functools.reduce(operator.or_, (*rotations.gauges, *rotations.axes), 0) >> rotations.first_bit
    return any(axis and uncertain >> at & 1 for at, axis in enumerate(rotations.axes))

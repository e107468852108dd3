"""The value that a detector or an observable has without noise, if it has one.

Stim finds this by tableau. With T gates it takes a sum, but a small one: one parity reaches only part of a circuit.
"""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

from msdsim.base.errors import LimitError
from msdsim.circuits.circuit import Measure
from msdsim.circuits.conditions import Parity
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters

_CERTAIN = 1e-12  # A value is noise-free if no other is more likely than this. Rounded angles leave less.


def noise_free_values(task: Task, parities: Sequence[Parity], certain: Sequence[Parity]) -> list[int | None]:
    """Each sum's value in the accepted runs, with ideal inputs and no noise. None where it is random.

    Those of the accepted parities that are `certain` always hold without noise, and so select nothing.
    """
    if not parities:
        return []
    clean = task.without_noise()
    known: dict[Hashable, Any] = {}
    every_run = replace(lowered(replace(clean, accept=tuple(certain))), accept=())
    operations = every_run.circuit.operations
    ends = {op.record: end for end, op in enumerate(operations, 1) if isinstance(op, Measure)}
    values = []
    for parity in parities:
        # Nothing after a parity's last measurement can change it.
        end = max((ends[record] for record in parity.records), default=0)
        values.append(_value(every_run.with_operations(operations[:end]), parity, known))

    # One that is random over all runs may still be fixed in those that are accepted.
    always = set(certain)
    if selecting := tuple(parity for parity in task.accept if parity not in always):
        accepted = replace(lowered(clean), accept=selecting)
        for place, parity in enumerate(parities):
            if values[place] is None:
                values[place] = _value(accepted, parity, known)
    return values


def _value(task: Task, parity: Parity, known: dict[Hashable, Any]) -> int | None:
    from msdsim.engines.contraction import probabilities_of
    from msdsim.engines.contraction.network import Question
    from msdsim.engines.contraction.sums import Sum

    try:
        summed = Sum(task, Question(sums=(parity.records,)), Resources(), known)
    except LimitError as error:
        raise LimitError(
            f"The noise-free value of {parity.name} at line {parity.line} is out of reach. {error} "
            f"Give its value with --postselect {parity.name}=0."
        ) from error
    if task.accept:  # No run may be accepted at all, and only a bound on the rounding can tell.
        _, balls = summed.in_doubles(Parameters(), functools.partial(probabilities_of, task.dimension, 1), Resources())
        chances = [] if balls is None else [float(ball.real.mid()) for ball in balls]
    else:
        chances = summed.rough_chances()
    return next((value for value, chance in enumerate(chances) if chance > 1 - _CERTAIN), None)

"""What one kept state costs, if a run stops at its first detection.

The *survival* after a layer is the chance that every check which is complete by then has passed. A qubit is in use
from its first operation to its last, and an output to the end. Each layer costs its qubits in use, times the chance
that a run starts it. The *expected volume* is the sum of those costs, over the success.

Two layers of three qubits, with a check after the first that passes half of the time, cost (3 + 3/2)/(1/2) = 9.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import flint
import numpy as np

from msdsim.base.balls import Ball
from msdsim.base.errors import LimitError
from msdsim.circuits.circuit import Measure
from msdsim.circuits.locations import in_layers
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import ExactOutcome

_UNASKED_SECONDS = 1.0


@dataclass(frozen=True)
class Survival:
    """`volume` is None if no run is accepted."""

    chances: list[Ball]
    volume: Ball | None


def survival_of(
    task: Task, points: Sequence[Parameters], successes: list[Ball] | None, resources: Resources, seconds: float | None
) -> list[Survival] | None:
    """How far runs get, at the cost of one run for each layer that completes a check.

    Exact `successes` spare the last run. Given the `seconds` of one run, it is None unless that is quick.
    """
    circuit = task.circuit
    timeline = list(in_layers(circuit))
    count = 1 + max((layer for layer, operation in timeline if circuit.is_physical(operation)), default=0)
    layer_of = {op.record: min(layer, count - 1) for layer, op in timeline if isinstance(op, Measure)}
    due = [max((layer_of[record] for record in parity.records), default=0) for parity in task.accept]
    if seconds is not None and seconds * len(set(due)) > _UNASKED_SECONDS:
        return None
    chances = np.full((count, len(points)), flint.arb(1), object)
    for last in sorted(set(due)):
        if last == max(due) and successes is not None:
            chances[last:] = successes
            break
        accept = tuple(parity for parity, layer in zip(task.accept, due, strict=True) if layer <= last)
        so_far = replace(task, accept=accept, outputs=(), observables=(), joint=None, decoded=(), decoder=None)
        so_far = so_far.with_operations(op for layer, op in timeline if min(layer, count - 1) <= last)
        try:
            outcomes = run(AUTO, so_far, points, resources).outcomes
        except LimitError:
            if seconds is None:
                raise
            return None
        chances[last:] = [one.success if isinstance(one, ExactOutcome) else one.acceptance.ball for one in outcomes]
    first_use = dict.fromkeys(task.inputs.keys() - circuit.noise_ancillas, 0)
    last_use = dict(first_use)
    for layer, operation in timeline:
        if circuit.is_physical(operation):
            for qudit in operation.qudits:
                first_use.setdefault(qudit, layer)
                last_use[qudit] = layer
    last_use |= dict.fromkeys(circuit.judged_qudits(task.outputs), count - 1)
    in_use = [sum(first <= layer <= last_use[qudit] for qudit, first in first_use.items()) for layer in range(count)]
    return [
        Survival(
            column,
            sum(qudits * started for qudits, started in zip(in_use, [1, *column], strict=False)) / column[-1]
            if column[-1] > 0
            else None,
        )
        for column in chances.T.tolist()
    ]

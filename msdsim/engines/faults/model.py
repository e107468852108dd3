"""Build the fault model for the search, which needs every check and observable to be deterministic without noise."""

from dataclasses import replace

from msdsim.base.errors import LimitError
from msdsim.circuits.conditions import Parity
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.engines.fault_model import FaultModel
from msdsim.engines.noise_free import find_references


class Model(FaultModel):
    """In this model the parities are the task's checks, and then the observables that have a noise-free value.

    `checks` is the number of checks.
    """

    def __init__(self, task: Task) -> None:
        if task.dimension != 2 or task.inputs or task.outputs:
            raise LimitError(
                "The fault search takes a qubit circuit with no inputs, and observables in place of an output."
            )
        task = lowered(task)
        task.require_small("the fault search")
        judged = [task.observables[place] for place in task.ideals]
        self.checks = len(task.accept)
        sums = [
            *task.accept,
            *(Parity(one.records, one.ideal or 0, f"L{one.index}", is_certain=one.is_certain) for one in judged),
        ]
        super().__init__(task, sums, "The fault search")
        _require_certain(task, sums)


def _require_certain(task: Task, sums: list[Parity]) -> None:
    doubtful = [one for one in sums if not one.is_certain]
    for parity, reference in zip(doubtful, find_references(replace(task, accept=()), doubtful), strict=True):
        if not reference.is_certain or reference.value != parity.value:
            raise LimitError(
                f"The fault search needs every check to pass without noise, and every observable to be certain. "
                f"{parity.name or f'Measurement {parity.records[0]}'} is not."
            )
    if len(task.observables) > len(task.ideals) and not task.ideals:
        raise LimitError(
            "The fault search needs an observable that is certain without noise, and has only random ones."
        )

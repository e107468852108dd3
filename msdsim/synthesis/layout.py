"""Lay out a compiled circuit: qudit i is position i of the code, and the k outputs come first."""

from collections.abc import Iterable, Sequence

from msdsim.circuits.circuit import Circuit, Measure, Operation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.protocol.states import State


def readouts(qudits: Iterable[int], first_record: int) -> list[Measure]:
    return [Measure("measure", (qudit,), record) for record, qudit in enumerate(qudits, first_record)]


def distillation_task(
    code: StabilizerCode, target: State, operations: Sequence[Operation], checks: Sequence[Measure]
) -> Task:
    """Return a task with a copy of the target on every qudit, which accepts when every check reads 0."""
    return Task(
        circuit=Circuit(code.dimension, code.n, tuple(operations)),
        inputs=dict.fromkeys(range(code.n), target),
        accept=tuple(Parity((check.record,), 0) for check in checks),
        outputs=tuple(range(code.k)),
        target=target,
    )

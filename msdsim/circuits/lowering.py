"""Passes between noise and the engines, which change no result.

For example, `if (c[0]) x q[1]` is dropped where only c[0] = 0 is accepted, and becomes a plain X where only 1 is.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.errors import LimitError, option
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import MeasurementError
from msdsim.circuits.circuit import (
    Block,
    Conditional,
    Gate,
    Measure,
    Operation,
    Pause,
    Reset,
    Rotation,
    elementary_gates,
)
from msdsim.circuits.conditions import ALWAYS, NEVER, KnownParities, LookUp, sums_in
from msdsim.circuits.gates import inverse_turns, turns_to_z, unitary
from msdsim.circuits.task import Task

_NOT_LOWERED = Block | Conditional | Pause


def lowered(task: Task) -> Task:
    """With every `Block` opened, and without pauses and the conditions that acceptance decides."""
    if not any(isinstance(operation, _NOT_LOWERED) for operation in task.circuit.operations):
        return task
    known = KnownParities(task.accept, task.dimension)
    operations: list[Operation] = []
    for operation in task.circuit.operations:
        if isinstance(operation, Conditional):
            operations += _given(known, operation)
        elif isinstance(operation, Block):
            operations += elementary_gates(operation)
        elif not isinstance(operation, Pause):
            operations.append(operation)
    return task.with_operations(operations)


def opened(operations: Iterable[Operation]) -> Iterator[Operation]:
    """With every `Block` opened, and all else as it is."""
    for operation in operations:
        if isinstance(operation, Conditional):
            yield from (replace(operation, gate=gate) for gate in elementary_gates(operation.gate))
        elif isinstance(operation, Block):
            yield from elementary_gates(operation)
        else:
            yield operation


def with_named_gates(task: Task) -> Task:
    """With each rotation as CX gates around a turn of one qubit about Z, for formats that have no others."""
    operations: list[Operation] = []
    for operation in lowered(task).circuit.operations:
        if isinstance(operation, Rotation):
            turns = turns_to_z(operation.qudits, operation.symbols)
            core = replace(operation, qudits=(0,), symbols=(Z_SYMBOL,))
            name = "t" if core.half_turns == Fraction(1, 4) and not core.radians else "rz"
            operations += [*turns, Gate(name, operation.qudits[:1], matrix=unitary(core, 2)), *inverse_turns(turns)]
        else:
            operations.append(operation)
    return task.with_operations(operations)


def without_unseen(task: Task) -> Task:
    """Without the gates, noise and resets that no later measurement and no output can see."""
    needed = set(task.outputs)
    kept = []
    for operation in reversed(task.circuit.operations):
        if isinstance(operation, Measure | MeasurementError) or not needed.isdisjoint(operation.qudits):
            kept.append(operation)
            if isinstance(operation, Reset):
                needed.difference_update(operation.qudits)
            else:
                needed.update(operation.qudits)
    return task.with_operations(reversed(kept))


def _given(known: KnownParities, conditional: Conditional) -> list[Operation]:
    condition = known.simplify(conditional.condition)
    gates = list(elementary_gates(conditional.gate))
    if condition == NEVER:
        return []
    if condition == ALWAYS:
        return [*gates]
    if not isinstance(condition, LookUp):
        for gate in gates:
            _require_few_wires(gate, controls=len(sums_in(condition)))
    return [Conditional(gate, condition) for gate in gates]


def _require_few_wires(gate: Gate | Rotation, controls: int) -> None:
    if controls + len(gate.qudits) > limits.GATE_WIRES:
        raise LimitError(
            f"The gate at line {gate.line} is past the limit of {limits.GATE_WIRES} qubits and measurements "
            f"together. Post-select some with {option('accept')}."
        )

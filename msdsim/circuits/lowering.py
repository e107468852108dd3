"""This module simplifies a noisy task for the engines, without changing any result.

A task is *lowered* once its blocks are expanded, its pauses are removed, and the conditions that post-selection decides
are resolved. For example, `if (c[0]) x q[1]` is dropped if only c[0] = 0 is accepted, and becomes a plain X if only
c[0] = 1 is. Noise must be placed first, because it depends on the blocks and the pauses.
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
from msdsim.circuits.gates import rotate_basis_to_z, undo_basis_change, unitary
from msdsim.circuits.task import Task

_NOT_LOWERED = Block | Conditional | Pause


def lowered(task: Task) -> Task:
    """Return the task with every block expanded, and without pauses or the conditions that post-selection decides."""
    if not any(isinstance(operation, _NOT_LOWERED) for operation in task.circuit.operations):
        return task
    known = KnownParities(task.accept, task.dimension)
    operations: list[Operation] = []
    for operation in task.circuit.operations:
        if isinstance(operation, Conditional):
            operations += _resolve_conditional(known, operation)
        elif isinstance(operation, Block):
            operations += elementary_gates(operation)
        elif not isinstance(operation, Pause):
            operations.append(operation)
    return task.with_operations(operations)


def opened(operations: Iterable[Operation]) -> Iterator[Operation]:
    """Yield the operations with every block expanded, and everything else unchanged."""
    for operation in operations:
        if isinstance(operation, Conditional):
            yield from (replace(operation, gate=gate) for gate in elementary_gates(operation.gate))
        elif isinstance(operation, Block):
            yield from elementary_gates(operation)
        else:
            yield operation


def with_named_gates(task: Task) -> Task:
    """Return the task with each rotation written as Clifford gates around a one-qubit rotation about Z.

    This serves the file formats that have no other rotations.
    """
    operations: list[Operation] = []
    for operation in lowered(task).circuit.operations:
        if isinstance(operation, Rotation):
            basis_change = rotate_basis_to_z(operation.qudits, operation.symbols)
            core = replace(operation, qudits=(0,), symbols=(Z_SYMBOL,))
            name = "t" if core.half_turns == Fraction(1, 4) and not core.radians else "rz"
            operations += [
                *basis_change,
                Gate(name, operation.qudits[:1], matrix=unitary(core, 2)),
                *undo_basis_change(basis_change),
            ]
        else:
            operations.append(operation)
    return task.with_operations(operations)


def without_irrelevant_operations(task: Task) -> Task:
    """Return the task without the gates, noise and resets that cannot affect any later measurement or output."""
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


def _resolve_conditional(known: KnownParities, conditional: Conditional) -> list[Operation]:
    """Return the elementary gates of a conditional gate, with its condition simplified by the known parities."""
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

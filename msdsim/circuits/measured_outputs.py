"""Outputs that a device measures against their target, in a basis in which 0 is that target."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from msdsim.base.paulis import Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.circuit import Gate, Measure, Operation, Rotation
from msdsim.circuits.task import Observable, Task
from msdsim.circuits.writers.embedding import QubitStep, preparation, undone
from msdsim.protocol.states import State

_AXES = {"ry": Y_SYMBOL, "rz": Z_SYMBOL}


def with_outputs_measured(task: Task) -> Task:
    """Add the change of basis and the measurements that an export has. Each output becomes an observable."""
    amplitudes = task.target.vector()
    first_record = 1 + max((measure.record for measure in task.circuit.measurements()), default=-1)
    operations: list[Operation] = list(task.circuit.operations)
    if task.dimension == 2:
        operations += _rotations(undone(preparation(amplitudes)), task.outputs)
    else:
        basis, _ = np.linalg.qr(np.column_stack([amplitudes, np.eye(task.dimension)]))
        operations += [Gate("unitary", (qudit,), matrix=basis.conj().T) for qudit in task.outputs]
    readouts = [Measure("measure", (qudit,), record) for record, qudit in enumerate(task.outputs, first_record)]
    return with_readouts_as_observables(task.with_operations([*operations, *readouts]), task.outputs)


def with_inputs_prepared(task: Task) -> Task:
    """Return a task on qubits that takes no inputs, and prepares their pure states without noise."""
    steps = [step for qubit, state in task.inputs.items() for step in _rotations(preparation(state.vector()), [qubit])]
    return replace(task, inputs={}).with_operations([*steps, *task.circuit.operations])


def with_readouts_as_observables(task: Task, outputs: Iterable[int]) -> Task:
    """Report the last measurement of each of these qudits as an observable, which is 0 for the target."""
    last = {measure.qudits[0]: measure.record for measure in task.circuit.measurements() if measure.is_readout}
    observables = tuple(Observable(index, (last[qudit],), 0) for index, qudit in enumerate(outputs))
    return replace(task, outputs=(), observables=observables)


def with_basis_restored(task: Task, outputs: Iterable[int], target: State) -> Task:
    """Undo, without noise, the change of basis that an export applies to these qubits before it measures them."""
    added = _rotations(preparation(target.vector()), outputs)
    circuit = task.circuit
    return replace(task, circuit=replace(circuit, operations=(*circuit.operations, *added), ideal=frozenset(added)))


def _rotations(steps: list[QubitStep], qubits: Iterable[int]) -> list[Rotation]:
    return [
        Rotation(step.name, (qubit,), (_AXES[step.name],), radians=float(step.angle or 0))
        for qubit in qubits
        for step in steps
    ]

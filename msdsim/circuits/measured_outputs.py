"""Add or undo the gates with which a device measures its outputs, in a basis in which 0 is the target."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from msdsim.base.errors import InputError, option
from msdsim.base.paulis import Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.circuit import Gate, Measure, Operation, Rotation
from msdsim.circuits.task import Observable, Task
from msdsim.circuits.writers.embedding import QubitStep, preparation, undone
from msdsim.protocol.joint import Joint
from msdsim.protocol.states import State

_AXES = {"ry": Y_SYMBOL, "rz": Z_SYMBOL, "p": Z_SYMBOL}


def with_outputs_measured(task: Task) -> Task:
    """Add the change of basis and the measurements that an export has. Each output becomes an observable."""
    amplitudes = task.target.vector()
    first_record = task.circuit.next_record
    operations: list[Operation] = list(task.circuit.operations)
    if task.joint is not None:
        operations += undo(prepare_jointly(task.joint, task.outputs))
    elif task.dimension == 2:
        operations += _rotations(undone(preparation(amplitudes)), task.outputs)
    else:
        basis, _ = np.linalg.qr(np.column_stack([amplitudes, np.eye(task.dimension)]))
        operations += [Gate("unitary", (qudit,), matrix=basis.conj().T) for qudit in task.outputs]
    readouts = [Measure("measure", (qudit,), record) for record, qudit in enumerate(task.outputs, first_record)]
    return with_readouts_as_observables(task.with_operations([*operations, *readouts]), task.outputs)


def with_decoding_on_the_device(task: Task) -> Task:
    """Return the task in which the gates that decode an output block are physical, so that they take noise."""
    return replace(task, circuit=replace(task.circuit, ideal=frozenset()))


def with_inputs_prepared(task: Task) -> Task:
    """Return a task on qubits that takes no inputs, and prepares their pure states without noise."""
    steps = [step for qubit, state in task.inputs.items() for step in _rotations(preparation(state.vector()), [qubit])]
    return replace(task, inputs={}).with_operations([*steps, *task.circuit.operations])


def with_readouts_as_observables(task: Task, outputs: Iterable[int]) -> Task:
    """Report the last measurement of each of these qudits as an observable, which is 0 for the target."""
    last = {measure.qudits[0]: measure.record for measure in task.circuit.measurements() if measure.is_readout}
    observables = tuple(Observable(index, (last[qudit],), 0) for index, qudit in enumerate(outputs))
    return replace(task, outputs=(), observables=observables, joint=None)


def with_basis_restored(task: Task, outputs: Sequence[int], target: State | Joint) -> Task:
    """Undo, without noise, the change of basis that an export applies to these qubits before it measures them."""
    added = prepare_jointly(target, outputs) if isinstance(target, Joint) else prepare_each(target, outputs)
    circuit = task.circuit
    return replace(task, circuit=replace(circuit, operations=(*circuit.operations, *added), ideal=frozenset(added)))


def prepare_each(state: State, qubits: Iterable[int]) -> list[Gate | Rotation]:
    """Return the gates that take each of these qubits from |0⟩ to a pure state."""
    return [*_rotations(preparation(state.vector()), qubits)]


def prepare_pair(state: State, pair: Sequence[int], never_leaks: bool = False) -> list[Gate | Rotation]:
    """Return the gates that take a low and a high qubit from |00⟩ to a qutrit's pure state."""
    gates: list[Gate | Rotation] = []
    for step in preparation(state.vector(), never_leaks):
        qubits = tuple(pair[part] for part in step.qubits)
        gates += [Gate("cx", qubits)] if step.name == "cx" else _rotations([step], qubits)
    return gates


def with_pairs_judged(task: Task, outputs: Sequence[int], target: State) -> Task:
    """Measure each pair of these qubits against a qutrit's target, without noise. Each qubit becomes an observable."""
    circuit = task.circuit
    pairs = zip(outputs[::2], outputs[1::2], strict=True)
    added: list[Operation] = [gate for pair in pairs for gate in undo(prepare_pair(target, pair))]
    added += [Measure("measure", (qubit,), record) for record, qubit in enumerate(outputs, circuit.next_record)]
    circuit = replace(circuit, operations=(*circuit.operations, *added), ideal=frozenset(added))
    return with_readouts_as_observables(replace(task, circuit=circuit), outputs)


def prepare_jointly(joint: Joint, qubits: Sequence[int]) -> list[Gate | Rotation]:
    """Return the gates that take these qubits from |0…0⟩ to an entangled target, as Qiskit synthesizes them."""
    from qiskit import QuantumCircuit, transpile

    if joint.levels != 2:
        raise InputError(f"Only qubits are measured against an entangled target. Leave {option('target')} out.")
    circuit = QuantumCircuit(len(qubits))
    first = 0
    for factor in joint.factors:  # Qiskit's first qubit is the least significant.
        circuit.prepare_state(factor.vector, range(first, first + factor.qudits)[::-1], normalize=True)
        first += factor.qudits
    gates: list[Gate | Rotation] = []
    for one in transpile(circuit, basis_gates=["u", "cx"], optimization_level=1, seed_transpiler=0).data:
        on = tuple(qubits[circuit.find_bit(qubit).index] for qubit in one.qubits)
        if one.name == "cx":
            gates.append(Gate("cx", on))
        else:
            tilt, last, earliest = one.params
            steps = [QubitStep(name, (0,), angle) for name, angle in (("rz", earliest), ("ry", tilt), ("rz", last))]
            gates += _rotations([step for step in steps if step.angle], on)
    return gates


def undo(gates: Sequence[Gate | Rotation]) -> list[Gate | Rotation]:
    """Return the inverse of a preparation, which has only rotations and CX gates."""
    return [replace(one, radians=-one.radians) if isinstance(one, Rotation) else replace(one) for one in gates[::-1]]


def _rotations(steps: list[QubitStep], qubits: Iterable[int]) -> list[Rotation]:
    return [
        Rotation(step.name, (qubit,), (_AXES[step.name],), radians=float(step.angle or 0))
        for qubit in qubits
        for step in steps
    ]

"""Find the smallest sets of faults that are accepted and cause an error, and describe what each does to the circuit.

A Pauli fault passes through a T gate unchanged, and turns it into T† if the two anticommute. So a set of faults is
described by the T gates that it reverses, and by the Pauli that it leaves on the data. One backward sweep of Pauli
frames gives both for every set.

The *data* are the output qubits, or else the qubits of the final readout: the unbroken run of measurements of one kind
around an observable's last measurement.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, replace

from msdsim.base.errors import LimitError
from msdsim.base.modular import set_bits
from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import Fault, MeasurementError
from msdsim.circuits.circuit import Circuit, Measure, Operation, Rotation
from msdsim.circuits.frames import Frames, is_non_clifford_rotation
from msdsim.circuits.lowering import lowered
from msdsim.circuits.measured_outputs import with_inputs_prepared, with_outputs_measured
from msdsim.circuits.rotations import split_angle
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, ask
from msdsim.engines.answers import FaultEvent, HarmfulSets


@dataclass(frozen=True)
class FaultEffect:
    """A set of faults reverses these rotations, and leaves a Pauli with these symbols on the data qubits."""

    reversed_rotations: list[Rotation]
    data_error: dict[int, int]


def find_failing_sets(task: Task, distance: int, resources: Resources) -> tuple[HarmfulSets, list[FaultEffect]]:
    """Return the likeliest harmful sets with ideal inputs, and the effect of each one's representative errors.

    Raises:
        LimitError: With the reason why the sets cannot be listed.
    """
    if task.dimension != 2 or task.joint or len(task.outputs) > 1:
        raise LimitError("They are listed only for a circuit on qubits, with observables or with one output.")
    found = ask(
        Capability.HARMFUL_SETS, AUTO, _as_written(task) if task.inputs or task.outputs else task, distance, resources
    )
    if task.outputs:  # An output's error is the strength of depolarizing noise, which is twice its infidelity.
        doubled = [replace(one, coefficient=2 * one.coefficient) for one in found.sets]
        found = replace(found, sets=doubled, coefficient=2 * found.coefficient)
    sets = [[errors[0] for errors in one.faults] for one in found.sets]
    try:
        return found, _find_effects(lowered(replace(task, accept=())), sets)
    except LimitError:  # Frames can pass a conditional Clifford gate only once post-selection has decided it.
        return found, _find_effects(lowered(task), sets)


def _as_written(task: Task) -> Task:
    """Return a task that prepares its own inputs, and whose observable says whether its output is the target."""
    task = with_inputs_prepared(with_outputs_measured(task) if task.outputs else task)

    def exact(rotation: Rotation) -> Rotation:
        half_turns, radians = split_angle(rotation.radians)
        return replace(rotation, half_turns=rotation.half_turns + half_turns, radians=radians)

    return task.with_operations(exact(one) if isinstance(one, Rotation) else one for one in task.circuit.operations)


def _find_effects(task: Task, sets: list[list[FaultEvent]]) -> list[FaultEffect]:
    """Return the effect of each set of faults, from one backward sweep of Pauli frames.

    Each fault gets a signature, and a set's signature is the XOR of those of its faults. Bit i says that rotation i is
    reversed. The higher bits hold the symbol of the Pauli on each data qubit.
    """
    circuit = task.circuit
    operations = circuit.operations
    rotations = [
        one
        for one in operations
        if isinstance(one, Rotation) and is_non_clifford_rotation(one) and one not in circuit.ideal
    ]
    bit_of = {rotation: bit for bit, rotation in enumerate(rotations)}
    moments = _find_data(task)
    data = list(moments)
    by_fault: dict[Fault, list[FaultEvent]] = {}
    for error in itertools.chain(*sets):
        by_fault.setdefault(error.fault, []).append(error)
    frames = Frames()
    signatures: dict[FaultEvent, int] = {}
    read_at: dict[int, list[int]] = {}
    for number, position in enumerate(moments.values()):
        read_at.setdefault(position, []).append(number)
    for position, operation in reversed(list(enumerate(operations))):
        for number in read_at.get(position + 1, ()):
            frames.x[data[number]] ^= X_SYMBOL << len(rotations) + 2 * number
            frames.z[data[number]] ^= Z_SYMBOL << len(rotations) + 2 * number
        if isinstance(operation, MeasurementError):
            signatures |= dict.fromkeys(by_fault.get(operation, ()), frames.records[operation.record])
        elif isinstance(operation, Fault):
            signatures |= {one: frames.signature(operation.qudits, one.error) for one in by_fault.get(operation, ())}
        elif isinstance(operation, Rotation) and operation in bit_of:
            frames.mark(operation.qudits, operation.symbols, 1 << bit_of[operation])
        elif operation not in circuit.ideal:
            frames.step_back(operation)
    effects = []
    for errors in sets:
        signature = 0
        for error in errors:
            signature ^= signatures[error]
        on_data, reversals = divmod(signature, 1 << len(rotations))
        symbols = {qubit: symbol for number, qubit in enumerate(data) if (symbol := on_data >> 2 * number & 3)}
        effects.append(FaultEffect([rotations[bit] for bit in set_bits(reversals)], symbols))
    return effects


def _find_data(task: Task) -> dict[int, int]:
    """Return each data qubit, with the position in the circuit just before which its error is taken."""
    circuit = task.circuit
    operations = circuit.operations
    if task.outputs:
        return dict.fromkeys(sorted(circuit.scored_qudits(task.outputs)), len(operations))
    last_records = {max(one.records) for one in task.observables if one.ideal is not None and one.records}
    moments: dict[int, int] = {}
    for position, last in enumerate(operations):
        if isinstance(last, Measure) and last.record in last_records:
            for side in operations[position::-1], operations[position:]:
                moments |= dict.fromkeys(_list_measured_qubits(circuit, side, last.is_readout), position)
    return dict(sorted(moments.items()))


def _list_measured_qubits(circuit: Circuit, operations: Iterable[Operation], is_readout: bool) -> set[int]:
    """Return the qubits of the leading measurements of one kind. Noise and ideal steps do not end those."""
    qubits: set[int] = set()
    for operation in operations:
        if isinstance(operation, Measure) and operation.is_readout == is_readout:
            qubits.update(operation.qudits)
        elif circuit.is_physical(operation):
            break
    return qubits - circuit.noise_ancillas

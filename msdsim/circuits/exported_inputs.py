"""Let noisy magic states enter an exported circuit, which starts from |0…0⟩ and prepares perfect ones.

A wrong input is the state orthogonal to the target, which the same gates prepare from |1⟩. In a compact circuit a wrong
input is a Z…Z that commutes with every rotation, so it too equals starting some qubits in |1⟩. The virtual operations
that are added here bring that about, and leave every gate of the device as it is.
"""

from collections.abc import Sequence
from dataclasses import replace

from msdsim.base.balls import as_typed
from msdsim.base.paulis import X_SYMBOL
from msdsim.circuits.channels import PauliChannel
from msdsim.circuits.circuit import VIRTUAL, Circuit, Gate, Operation, Pause, Rotation
from msdsim.circuits.gates import pauli_matrix
from msdsim.circuits.measured_outputs import prepare_each, prepare_pair, undo
from msdsim.circuits.noise.device_noise import OVER_ROTATION, blame, make_rotation
from msdsim.circuits.readers.own_header import without_preparation
from msdsim.circuits.writers.tabulated_checks import with_tabulated_checks
from msdsim.protocol.states import State


def with_inputs_in_place(circuit: Circuit, target: State | None) -> Circuit:
    """Return the circuit to run on copies of the `target`, or with None on |0…0⟩.

    A preparation that stands apart is left out. One that is merged with other gates stays, and is first undone. Any
    look-up that the header needs to decide acceptance is added as well.
    """
    circuit = with_tabulated_checks(circuit)
    if target is None or not (circuit.header and circuit.header.merges_preparation):
        return without_preparation(circuit, target is not None)
    return _begin_with(circuit, _as_virtual(undo(prepare_each(target, circuit.header.inputs))))


def with_depolarized_pairs(circuit: Circuit, eps: float) -> Circuit:
    """Return a routed qutrit circuit in which each input starts in the level 1 or 2, with probability ε/3 for each."""
    errors = tuple((as_typed(eps) / 3, symbols) for symbols in ((X_SYMBOL, 0), (0, X_SYMBOL)))
    return _begin_with(circuit, [PauliChannel(pair, errors) for pair in _list_input_pairs(circuit)])


def with_pure_pairs(circuit: Circuit, states: Sequence[State], target: State) -> Circuit:
    """Return a routed qutrit circuit that runs on these pure states in place of its own copies of the target."""
    assert circuit.header is not None
    gates: list[Gate | Rotation] = []
    for pair, state in zip(_list_input_pairs(circuit), states, strict=True):
        gates += prepare_pair(state, pair)
        gates += undo(prepare_pair(target, pair, never_leaks=True)) if circuit.header.merges_preparation else []
    return _begin_with(circuit, _as_virtual(gates))


def _list_input_pairs(circuit: Circuit) -> list[tuple[int, int]]:
    qubits = circuit.header.inputs if circuit.header else ()
    return list(zip(qubits[::2], qubits[1::2], strict=True))


def with_faulty_rotations(
    circuit: Circuit, columns: Sequence[tuple[int, ...]], target: State, over_rotation: float
) -> tuple[Circuit, range]:
    """Return a compact circuit that takes one input for each rotation, and the ancillas on which those enter.

    Each of `columns` lists the qubits on which a rotation's rows start.
    """
    ancillas = range(circuit.width, circuit.width + len(columns))
    added: list[Operation] = []
    for ancilla, qubits in zip(ancillas, columns, strict=True):
        added += [*undo(prepare_each(target, [ancilla])), *(Gate("cx", (ancilla, qubit)) for qubit in qubits)]
        if over_rotation and qubits:
            spread = [Gate("cx", (qubits[0], other)) for other in qubits[1:]]
            cause = blame(OVER_ROTATION, (), "the pi/8 rotations")
            error = make_rotation(qubits[:1], pauli_matrix((X_SYMBOL,), 2), 2 * over_rotation, cause)
            added += [*_as_virtual(spread), error, *_as_virtual(spread)]
    wider = replace(circuit, width=ancillas.stop, noise_ancillas=circuit.noise_ancillas.union(ancillas))
    return _begin_with(wider, added), ancillas


def _as_virtual(gates: Sequence[Gate | Rotation]) -> list[Operation]:
    return [replace(gate, label=VIRTUAL) for gate in gates]


def _begin_with(circuit: Circuit, added: list[Operation]) -> Circuit:
    """Return the circuit with these operations at its start.

    A delay before a qubit's first gate is dropped, since the real qubit spends it in |0⟩, where it cannot relax.
    """
    started: set[int] = set()
    for operation in circuit.operations:
        is_delay = isinstance(operation, Pause) and operation.name == "delay"
        if not isinstance(operation, Pause):
            started.update(operation.qudits)
        if not (is_delay and started.isdisjoint(operation.qudits)):
            added.append(operation)
    return replace(circuit, operations=tuple(added))

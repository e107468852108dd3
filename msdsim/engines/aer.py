"""Qiskit Aer's density matrix. A qudit takes ⌈log₂ d⌉ qubits, and a discarded wire's qubits are reused."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, LimitError
from msdsim.base.interrupts import holding_the_gil
from msdsim.base.limits import require_memory
from msdsim.base.modular import Array
from msdsim.base.paulis import weyl_matrices
from msdsim.circuits.circuit import Channel, Circuit, Gate
from msdsim.circuits.gates import pauli_matrix, unitary
from msdsim.compute.runner import Resources
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.states import State

MOST_QUBITS = 13
_MOST_CHANNEL_QUBITS = 4  # Aer squares a channel's matrix size.


def _slots(circuit: Circuit) -> dict[int, int]:
    """Where each wire lives from its first use on. A wire that is discarded frees its slot."""
    last_use = {wire: index for index, operation in enumerate(circuit.operations) for wire in operation.wires}
    kept = [*circuit.outputs, *circuit.accept]
    slots: dict[int, int] = {}
    free: list[int] = []
    count = 0
    for index, wires in enumerate([*(operation.wires for operation in circuit.operations), kept]):
        for wire in wires:
            if wire not in slots:
                slots[wire], count = (free.pop(), count) if free else (count, count + 1)
        free += [slots[wire] for wire in wires if last_use.get(wire) == index and wire not in kept]
    return slots


def _qubit_count(circuit: Circuit) -> int:
    return (circuit.dimension - 1).bit_length() * (max(_slots(circuit).values()) + 1)


def require_runnable(circuit: Circuit, resources: Resources) -> None:
    bits = (circuit.dimension - 1).bit_length()
    qubits = _qubit_count(circuit)
    if qubits > MOST_QUBITS:
        raise LimitError(f"The aer engine holds {MOST_QUBITS} qubits as a density matrix, and this needs {qubits}.")
    if bits * max((len(channel.wires) for channel in circuit.channels()), default=1) > _MOST_CHANNEL_QUBITS:
        raise LimitError(f"The aer engine takes noise on at most {_MOST_CHANNEL_QUBITS} qubits at once.")
    if resources.scheduler is not None or resources.checkpoint is not None:
        raise LimitError("The aer engine takes no --scheduler or --checkpoint.")
    require_memory(16 * 4**qubits, "Aer's density matrix", "")


def steps(circuit: Circuit) -> int:
    return 8 * 4 ** _qubit_count(circuit) * (len(circuit.operations) + 8 * circuit.width)


def run(circuit: Circuit, state: State, eps_values: Sequence[float], resources: Resources) -> list[Outcome]:
    from qiskit_aer import AerSimulator

    if resources.on_gpu and "GPU" not in AerSimulator().available_devices():
        raise InputError(
            "Aer finds no GPU. It needs an NVIDIA device and its GPU build: `pip install qiskit-aer-gpu`. "
            "Or use --device cpu."
        )
    simulator = AerSimulator(
        method="density_matrix",
        device=resources.device.upper(),
        max_parallel_threads=resources.threads,
        zero_threshold=0.0,
        enable_truncation=False,
    )
    outcomes = []
    for eps in eps_values:
        program = _Program(circuit, state.matrix(eps))
        with holding_the_gil():
            result = simulator.run(program.qiskit, shots=1).result()
        if not result.success:
            raise LimitError(f"Aer could not run the circuit: {result.status} Use another engine.")
        outcomes.append(Outcome.from_matrices(program.output_matrices(result.data())))
    return outcomes


@functools.cache
def _unbiased_bases(d: int) -> list[Array]:
    """The eigenvectors, as columns, of d + 1 Weyl operators whose bases are mutually unbiased."""
    generic = np.exp(0.3j)  # Turns the eigenvalues so that their real parts differ.
    operators = weyl_matrices(d)[[1, *range(d, 2 * d)]] * generic
    return [np.linalg.eigh(operator + operator.conj().T)[1] for operator in operators]


class _Program:
    """The circuit for Aer. It ends by saving all outcome probabilities, in each basis of the outputs."""

    def __init__(self, circuit: Circuit, input_matrix: Array) -> None:
        from qiskit import QuantumCircuit

        self._circuit, self._input_matrix, self._d = circuit, input_matrix, circuit.dimension
        self._bits, self._slots = (self._d - 1).bit_length(), _slots(circuit)
        self._prepared: set[int] = set()
        self.qiskit = QuantumCircuit(_qubit_count(circuit))
        for operation in circuit.operations:
            qubits = self._qubits(operation.wires)
            if isinstance(operation, Gate):
                self._append_gate(operation, qubits)
            elif isinstance(operation, Channel):
                self._append_kraus([self._embedded(part, unused) for part, unused in self._kraus(operation)], qubits)
        kept = self._qubits([*circuit.outputs, *circuit.accept])
        turned = np.eye(self._d)
        for index, basis in enumerate(_unbiased_bases(self._d)):
            for output in circuit.outputs:
                self.qiskit.unitary(self._embedded(basis.conj().T @ turned), self._qubits([output]))
            self.qiskit.save_probabilities(kept, label=str(index))
            turned = basis

    def _qubits(self, wires: Sequence[int]) -> list[int]:
        """The wires' qubits, least significant first as Qiskit has it. A wire's first use prepares it."""
        qubits = [self._slots[wire] * self._bits + bit for wire in reversed(wires) for bit in range(self._bits)]
        for wire in wires:
            if wire not in self._prepared:
                self._prepared.add(wire)
                self._prepare(wire)
        return qubits

    def _prepare(self, wire: int) -> None:
        """Replace whatever the slot holds by the wire's initial state."""
        levels = np.eye(2**self._bits)
        matrix = self._input_matrix if wire in self._circuit.inputs else np.diag(levels[0, : self._d])
        weights, vectors = np.linalg.eigh(matrix)
        weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
        states = levels[:, : self._d] @ vectors * np.sqrt(weights)
        self._append_kraus([np.outer(state, level) for state in states.T for level in levels], self._qubits([wire]))

    def _append_gate(self, gate: Gate, qubits: list[int]) -> None:
        if self._d == 2 and gate.matrix is None and not gate.condition:
            getattr(self.qiskit, gate.name)(*reversed(qubits))  # Aer has faster kernels for these.
        else:
            self.qiskit.unitary(self._embedded(unitary(gate, self._d)), qubits)

    def _append_kraus(self, operators: list[Array], qubits: list[int]) -> None:
        from qiskit.circuit import Instruction

        self.qiskit.append(Instruction("kraus", len(qubits), 0, operators), qubits)

    def _kraus(self, channel: Channel) -> list[tuple[Array, float]]:
        """Each Kraus operator, with what it does to the levels that a qudit leaves unused."""
        if channel.kind == "kraus" and channel.table is not None:
            return [(operator, 0.0) for operator in channel.table]
        amplitudes = np.sqrt(np.maximum(channel.probabilities(self._d), 0))
        return [(size * pauli_matrix(symbols, self._d), size) for symbols, size in np.ndenumerate(amplitudes) if size]

    def _embedded(self, matrix: Array, on_unused: float = 1.0) -> Array:
        wires = round(np.log(len(matrix)) / np.log(self._d))
        used = np.array(list(np.ndindex((self._d,) * wires))) @ (2**self._bits) ** np.arange(wires)[::-1]
        embedded = np.eye(2 ** (self._bits * wires), dtype=complex) * on_unused
        embedded[np.ix_(used, used)] = matrix
        return embedded

    def output_matrices(self, saved: dict[str, Any]) -> list[Array]:
        """Over d + 1 unbiased bases, Σ probability·projector is σ + Tr(σ)·I."""
        d, k, accept = self._d, len(self._circuit.outputs), self._circuit.accept
        matrices = np.zeros((k, d, d), complex)
        for index, basis in enumerate(_unbiased_bases(d)):
            accepted = np.reshape(saved[str(index)], (2**self._bits,) * (k + len(accept)))
            for value in reversed(list(accept.values())):
                accepted = accepted[..., value]
            for output in range(k):
                marginal = np.moveaxis(accepted, output, 0).reshape(2**self._bits, -1).sum(axis=1)[:d]
                matrices[output] += (basis * marginal) @ basis.conj().T - marginal.sum() / (d + 1) * np.eye(d)
        return list(matrices)

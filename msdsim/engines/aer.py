"""Simulate a circuit as a density matrix in Qiskit Aer, after `open_parities.py` has rewritten it on few wires.

A qudit takes ⌈log₂ d⌉ qubits, and the qubits of a wire that is no longer needed are reused for the next one.
Post-selection is a channel that lowers the trace, so the final trace is the success probability. Each output's state is
reconstructed from its outcome probabilities in d + 1 mutually unbiased bases, which for a qubit are those of X, Y and
Z. The result is exact up to the rounding of doubles.
"""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.interrupts import holding_the_gil
from msdsim.base.limits import require_memory
from msdsim.base.modular import Array
from msdsim.base.paulis import weyl_matrices
from msdsim.circuits.channels import Channel, KrausChannel
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import Controlled, pauli_matrix, unitary
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines.open_parities import WiredCircuit, rewrite_on_wires
from msdsim.engines.plans import Cost, Parameters
from msdsim.protocol.joint import Joint
from msdsim.protocol.outcome import ExactOutcome

MOST_QUBITS = 13
_MOST_CHANNEL_QUBITS = 4  # Aer squares a channel's matrix size.
_IMPORT_SECONDS = 1.0
_SECONDS_PER_ENTRY = 4e-9
_ENTRIES_PER_TRIAL = 2**29
_ENTRIES_PER_RUN = 2**31  # Aer cannot report progress, so a long circuit runs in parts of this much work.
_COPIES_TO_RESUME = 5  # Aer holds this many copies of the matrix while it resumes from the previous part.


def _assign_slots(circuit: WiredCircuit) -> dict[int, int]:
    """Assign each wire a slot of qubits, from its first use on. A wire that is discarded frees its slot."""
    last_use = {wire: index for index, step in enumerate(circuit.steps) for wire in step.qudits}
    kept = [*circuit.outputs, *circuit.observables]
    slots: dict[int, int] = {}
    free: list[int] = []
    count = 0
    uses = [step.qudits for step in circuit.steps] + [tuple(kept)]
    for index, wires in enumerate(uses):
        for wire in wires:
            if wire not in slots:
                if not free:
                    free.append(count)
                    count += 1
                slots[wire] = free.pop()
        free += [slots[wire] for wire in wires if last_use.get(wire) == index and wire not in kept]
    return slots


def _qubit_count(circuit: WiredCircuit, dimension: int) -> int:
    return (dimension - 1).bit_length() * (max(_assign_slots(circuit).values(), default=0) + 1)


def plan_for(task: Task, resources: Resources) -> "AerPlan":
    circuit = rewrite_on_wires(task)
    bits = (task.dimension - 1).bit_length()
    qubits = _qubit_count(circuit, task.dimension)
    if qubits > MOST_QUBITS:
        raise LimitError(
            f"The aer engine holds {MOST_QUBITS} qubits and open parities as a density matrix, and this needs {qubits}."
        )
    if any(isinstance(step, Channel) and bits * len(step.qudits) > _MOST_CHANNEL_QUBITS for step in circuit.steps):
        raise LimitError(f"The aer engine takes noise on at most {_MOST_CHANNEL_QUBITS} qubits at once.")
    if resources.scheduler is not None or resources.checkpoint is not None:
        raise LimitError(f"The aer engine takes no {option('scheduler')} or {option('checkpoint')}.")
    steps = len(circuit.steps) + 8 * qubits
    copies = 1 if 4**qubits * steps < _ENTRIES_PER_RUN else _COPIES_TO_RESUME
    memory = copies * 16 * 4**qubits
    require_memory(memory, "Aer's density matrix", "")
    cost = Cost(setup=_IMPORT_SECONDS, per_point=steps * (_SECONDS_PER_ENTRY * 4**qubits + 1e-4), memory=memory)
    return AerPlan(task, resources, cost)


@dataclass
class AerPlan:
    """The plan builds a program for each point, and runs it in parts so that an interrupt never waits long."""

    task: Task
    resources: Resources
    cost: Cost

    def trial(self, points: Sequence[Parameters]) -> float | None:
        """Predict the seconds of a run by timing evenly spaced instructions on a full-size density matrix."""
        if self.resources.on_gpu or self.cost.seconds(points) < 2 * _IMPORT_SECONDS:
            return None
        simulator = _simulator(self.resources)
        started = time.perf_counter()
        whole = _AerProgram(rewrite_on_wires(self.task), self.task.dimension, points[0].eps, self.task.joint).qiskit
        part = whole.copy_empty_like()
        for instruction in whole.data[:: math.ceil(len(whole) * 4**whole.num_qubits / _ENTRIES_PER_TRIAL)]:
            part.append(instruction)
        part.save_probabilities([0], label="trial")
        built = time.perf_counter()
        with holding_the_gil():
            simulator.run(part, shots=1).result()
        per_point = built - started + (time.perf_counter() - built) * len(whole) / len(part)
        return _IMPORT_SECONDS + per_point * len(points)

    def evaluate(self, points: Sequence[Parameters]) -> list[ExactOutcome]:
        simulator = _simulator(self.resources)
        outcomes = []
        with Progress("Aer") as progress:
            progress.update(0)
            for number, point in enumerate(points):
                circuit = rewrite_on_wires(self.task.scaled(point.noise_scale, point.rates))
                program = _AerProgram(circuit, self.task.dimension, point.eps, self.task.joint)
                saved: dict[str, Any] = {}
                for part, fraction in program.parts(saved):
                    with holding_the_gil():
                        result = simulator.run(part, shots=1).result()
                    if not result.success:
                        raise LimitError(f"Aer could not run the circuit: {result.status} Use another engine.")
                    saved |= result.data()
                    del result
                    part.clear()  # A reference cycle would otherwise keep its initial matrix in memory.
                    progress.update((number + fraction) / len(points))
                outcomes.append(program.outcome(saved))
        return outcomes


def _simulator(resources: Resources) -> Any:
    from qiskit_aer import AerSimulator

    if resources.on_gpu and "GPU" not in AerSimulator().available_devices():
        raise InputError(
            "Aer finds no GPU. It needs an NVIDIA device and its GPU build: `pip install qiskit-aer-gpu`. "
            f"Or use {option('device', 'cpu')}."
        )
    return AerSimulator(
        method="density_matrix",
        device=resources.device.upper(),
        max_parallel_threads=resources.threads,
        zero_threshold=0.0,
        enable_truncation=False,
        fusion_enable=False,  # Fusing projections that no state passes crashes Aer.
    )


@functools.cache
def _unbiased_bases(d: int) -> list[Array]:
    """Return d + 1 mutually unbiased bases, each as a matrix whose columns are eigenvectors of a Weyl operator."""
    generic = np.exp(0.3j)  # This rotates the eigenvalues so that their real parts differ.
    operators = weyl_matrices(d)[[1, *range(d, 2 * d)]] * generic
    return [np.linalg.eigh(operator + operator.conj().T)[1] for operator in operators]


class _AerProgram:
    """This is the circuit in Qiskit's form. It ends by saving the outcome probabilities in each output basis."""

    def __init__(self, circuit: WiredCircuit, dimension: int, eps: float, joint: Joint | None = None) -> None:
        from qiskit import QuantumCircuit

        self._is_joint = joint is not None
        self._circuit = circuit
        self._d = dimension
        self._eps = eps
        self._bits = (dimension - 1).bit_length()
        self._slots = _assign_slots(circuit)
        self._prepared: set[int] = set()
        self.qiskit = QuantumCircuit(_qubit_count(circuit, dimension))
        for step in circuit.steps:
            qubits = self._qubits(step.qudits)
            if isinstance(step, Channel):
                self._append_kraus([self._embedded(part, unused) for part, unused in self._kraus(step)], qubits)
            else:
                self._append_gate(step, qubits)
        # Two observables may be the same sum, and so share a wire.
        self._kept = list(dict.fromkeys([*circuit.outputs, *circuit.observables]))
        kept = self._qubits(self._kept) or [0]
        if joint is None:
            self._save_in_each_basis(kept)
        else:
            self._save_joint_fidelity(joint, kept)

    def _save_in_each_basis(self, kept: list[int]) -> None:
        previous = np.eye(self._d)
        for index, basis in enumerate(_unbiased_bases(self._d)):
            for output in self._circuit.outputs:
                self.qiskit.unitary(self._embedded(basis.conj().T @ previous), self._qubits([output]))
            self.qiskit.save_probabilities(kept, label=str(index))
            previous = basis

    def _save_joint_fidelity(self, joint: Joint, kept: list[int]) -> None:
        """Rotate each factor of a joint target to |0…0⟩, so that the probability of that state gives the fidelity."""
        outputs = iter(self._circuit.outputs)
        for factor in joint.factors:
            basis, _ = np.linalg.qr(factor.vector[:, None], mode="complete")
            wires = list(itertools.islice(outputs, factor.qudits))
            self.qiskit.unitary(self._embedded(basis.conj().T), self._qubits(wires))
        self.qiskit.save_probabilities(kept, label="0")

    def parts(self, saved: dict[str, Any]) -> Iterator[tuple[Any, float]]:
        """Yield circuits to run in turn, each with the fraction of the work that is then done.

        Each circuit after the first resumes from the density matrix in `saved`.
        """
        from qiskit.circuit import Instruction

        instructions, width = self.qiskit.data, self.qiskit.num_qubits
        size = _ENTRIES_PER_RUN // 4**width
        for start in range(0, len(instructions), size):
            part = self.qiskit.copy_empty_like()
            if start:  # Qiskit's own method would refuse a matrix whose trace is below 1.
                part.append(Instruction("set_density_matrix", width, 0, [saved.pop("state")]), range(width))
            for instruction in instructions[start : start + size]:
                part.append(instruction)
            if start + size < len(instructions):
                part.save_density_matrix(label="state")
            yield part, min(1.0, (start + size) / len(instructions))

    def _qubits(self, wires: Sequence[int]) -> list[int]:
        """Return the wires' qubits, least significant first as Qiskit orders them. Prepare a wire at its first use."""
        qubits = [self._slots[wire] * self._bits + bit for wire in reversed(wires) for bit in range(self._bits)]
        for wire in wires:
            if wire not in self._prepared:
                self._prepared.add(wire)
                self._prepare(wire)
        return qubits

    def _prepare(self, wire: int) -> None:
        """Replace whatever the slot holds by the wire's initial state."""
        levels = np.eye(2**self._bits)
        inputs = self._circuit.inputs
        matrix = inputs[wire].matrix(self._eps) if wire in inputs else np.diag(levels[0, : self._d])
        weights, vectors = np.linalg.eigh(matrix)
        weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
        states = levels[:, : self._d] @ vectors * np.sqrt(weights)
        self._append_kraus([np.outer(state, level) for state in states.T for level in levels], self._qubits([wire]))

    def _append_gate(self, gate: Gate | Controlled, qubits: list[int]) -> None:
        if self._d == 2 and isinstance(gate, Gate) and gate.matrix is None:
            getattr(self.qiskit, gate.name)(*reversed(qubits))  # Aer has faster kernels for these.
        else:
            self.qiskit.unitary(self._embedded(unitary(gate, self._d)), qubits)

    def _append_kraus(self, operators: list[Array], qubits: list[int]) -> None:
        from qiskit.circuit import Instruction

        self.qiskit.append(Instruction("kraus", len(qubits), 0, operators), qubits)

    def _kraus(self, channel: Channel) -> list[tuple[Array, float]]:
        """Return each Kraus operator, with the factor by which it multiplies the levels that no qudit uses."""
        if isinstance(channel, KrausChannel):
            return [(operator, 0.0) for operator in channel.operators]
        amplitudes = np.sqrt(np.maximum(channel.probabilities(self._d), 0))
        return [(size * pauli_matrix(symbols, self._d), size) for symbols, size in np.ndenumerate(amplitudes) if size]

    def _embedded(self, matrix: Array, on_unused: float = 1.0) -> Array:
        """Embed a matrix on qudits into one on their qubits. A qutrit, for example, leaves the state 11 unused."""
        wires = round(np.log(len(matrix)) / np.log(self._d))
        used = np.array(list(np.ndindex((self._d,) * wires))) @ (2**self._bits) ** np.arange(wires)[::-1]
        embedded = np.eye(2 ** (self._bits * wires), dtype=complex) * on_unused
        embedded[np.ix_(used, used)] = matrix
        return embedded

    def outcome(self, saved: dict[str, Any]) -> ExactOutcome:
        """Reconstruct the outcome from the saved probabilities.

        Summed over d + 1 mutually unbiased bases, probability times projector gives σ + Tr(σ)·I for an output state σ.
        """
        d, circuit = self._d, self._circuit
        probabilities = self._reshape_probabilities(saved["0"])
        parities = np.zeros((d,) * len(circuit.observables))
        for levels, probability in np.ndenumerate(probabilities):
            parities[tuple(levels[self._kept.index(wire)] for wire in circuit.observables)] += probability
        if self._is_joint:
            return ExactOutcome.from_doubles(
                [], parities, len(circuit.steps), probabilities[(0,) * len(circuit.outputs)].sum()
            )
        matrices = np.zeros((len(circuit.outputs), d, d), complex)
        for index, basis in enumerate(_unbiased_bases(d)):
            probabilities = self._reshape_probabilities(saved[str(index)])
            for output, matrix in enumerate(matrices):
                marginal = np.moveaxis(probabilities, output, 0).reshape(d, -1).sum(axis=1)
                matrix += (basis * marginal) @ basis.conj().T - marginal.sum() / (d + 1) * np.eye(d)
        return ExactOutcome.from_doubles(list(matrices), parities, len(circuit.steps))

    def _reshape_probabilities(self, saved: Array) -> Array:
        """Reshape saved probabilities to have an axis of length d for each wire that is kept."""
        probabilities = np.reshape(saved, (2**self._bits,) * len(self._kept) + (-1,)).sum(axis=-1)
        return probabilities[(slice(self._d),) * len(self._kept)]

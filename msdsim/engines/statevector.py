"""Simulate a noise-free circuit with state vectors, as a check that uses no Pauli algebra.

The inverse circuit turns |a⟩ on the outputs, with the accepted outcome on the other qudits, into a code state |ā⟩. The
unnormalised output has the entries ⟨ā|ρ^⊗n|b̄⟩, and ρ^⊗n is applied as n one-qudit matrices. The result is exact up to
the rounding of doubles.

For `CX 0 1; M 1`, accepted at 0, the code states are |00⟩ and |11⟩. So the entries of the output's density matrix are
the squares of the input's.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import LimitError, option
from msdsim.base.limits import require_memory
from msdsim.base.modular import Array
from msdsim.circuits.deferral import Deferred, defer
from msdsim.circuits.gates import unitary
from msdsim.circuits.task import Task
from msdsim.compute.jit import kernel
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.compute.trial import time_job
from msdsim.engines.plans import Cost, Parameters
from msdsim.protocol.joint import Joint
from msdsim.protocol.outcome import ExactOutcome

MOST_AMPLITUDES = 2**24  # This total over all code states allows 23 qubits, or 14 qutrits, with one output.
_MOST_CODE_STATES = 2**10
_SECONDS_PER_STEP = 3.5e-9
_TRIAL_PASSES = 4

_Block = tuple[tuple[int, ...], Array]


def plan_for(task: Task, resources: Resources) -> "StatevectorPlan":
    if task.is_noisy:
        raise LimitError("The statevector engine takes no gate or measurement noise.")
    if resources.offloaded or resources.checkpoint is not None:
        raise LimitError(
            f"The statevector engine takes no {option('device', 'gpu')}, {option('scheduler')} or "
            f"{option('checkpoint')}."
        )
    circuit = defer(task)
    d = task.dimension
    if d**circuit.width > MOST_AMPLITUDES:
        raise _too_many_amplitudes(d, 2 * circuit.width - min(circuit.width, len(circuit.accept)))
    return StatevectorPlan(circuit, task.joint, resources)


def _too_many_amplitudes(dimension: int, exponent: int) -> LimitError:
    return LimitError(
        f"The statevector engine holds 2^24 amplitudes (23 qubits), and this needs {dimension}^{exponent}."
    )


class StatevectorPlan:
    """The plan runs the circuit backwards from each accepted basis state, and takes the inputs' matrix elements."""

    def __init__(self, circuit: Deferred, joint_target: Joint | None, resources: Resources) -> None:
        self._joint_target = joint_target
        self._circuit = circuit
        self._resources = resources
        d = circuit.dimension
        equations = np.zeros((len(circuit.accept), circuit.width + 1), np.int64)
        for row, parity in zip(equations, circuit.accept, strict=True):
            np.add.at(row, list(parity.records), 1)
            row[-1] = parity.value
        self._equations, self._fixed = modular.row_reduce(equations, d, circuit.width)
        # The open wires are the outputs, and then those that are discarded or that post-selection leaves free.
        self._open = [*circuit.outputs, *(w for w in range(circuit.width) if w not in (*self._fixed, *circuit.outputs))]
        amplitudes = d ** (circuit.width + len(self._open))
        states = d ** len(self._open)
        if amplitudes > MOST_AMPLITUDES:
            raise _too_many_amplitudes(d, circuit.width + len(self._open))
        if states > _MOST_CODE_STATES:
            raise LimitError(
                f"The statevector engine holds {_MOST_CODE_STATES:,} code states, and the {len(self._open)} qudits "
                f"that are output or discarded need {d}^{len(self._open)}."
            )
        require_memory(2 * 16 * amplitudes, "The statevector engine", "")
        per_pass = _SECONDS_PER_STEP * d * amplitudes + 1e-4 * states
        self.cost = Cost(
            setup=per_pass * sum(len(gate.qudits) > 1 for gate in circuit.gates()),
            per_point=per_pass * circuit.width + 1e-5 * states**2,
            memory=2 * 16 * amplitudes,
        )

    def trial(self, points: Sequence[Parameters]) -> float:
        """Predict the seconds of a run by timing a few evenly spaced steps of each kind, on full-size vectors."""
        d = self._circuit.dimension
        vectors = np.ones((d ** len(self._open), d**self._circuit.width), complex)

        def seconds(blocks: list[_Block]) -> float:
            some = blocks[:: 1 + len(blocks) // _TRIAL_PASSES]
            spent = sum(time_job(functools.partial(self._pass, vectors, block)) for block in some)
            return spent * len(blocks) / max(1, len(some))

        products = time_job(lambda: [_inner(vectors[0], right) for right in vectors]) * len(vectors)
        return seconds(self._inverse()) + len(points) * (seconds(self._initial_states(0.0)) + products)

    def evaluate(self, points: Sequence[Parameters]) -> list[ExactOutcome]:
        circuit = self._circuit
        d = self._circuit.dimension
        levels = self._accepted_levels()
        strides = d ** np.arange(circuit.width)
        vectors = np.zeros((len(levels), d**circuit.width), complex)
        if not self._equations[len(self._fixed) :, -1].any():  # Otherwise the parities contradict one another.
            vectors[np.arange(len(levels)), levels @ strides] = 1
        inverse = self._inverse()
        passes = len(inverse) + len(points) * circuit.width
        done = itertools.count(1)

        with Progress("Statevector") as progress:

            def transform(rows: Array, blocks: Sequence[_Block]) -> None:
                for block in blocks:  # Gates run one at a time, so that an interrupt never waits long.
                    self._pass(rows, block)
                    progress.update(next(done) / passes)

            transform(vectors, inverse)
            outcomes = []
            weighted = np.empty_like(vectors)
            for point in points:
                weighted[:] = vectors
                transform(weighted, self._initial_states(point.eps))
                joint = np.array([[_inner(left, right) for right in weighted] for left in vectors])
                outcomes.append(self._outcome(joint, levels, len(inverse)))
        return outcomes

    def _inverse(self) -> list[_Block]:
        gates = reversed(list(self._circuit.gates()))
        return _fuse_gates((gate.qudits, unitary(gate, self._circuit.dimension).conj().T) for gate in gates)

    def _pass(self, vectors: Array, block: _Block) -> None:
        """Apply one gate or one input state to every vector, in place."""
        wires, matrix = block
        d = self._circuit.dimension
        for _ in run_tiles(functools.partial(_apply_block, matrix, d ** np.array(wires), d), vectors, self._resources):
            pass

    def _accepted_levels(self) -> Array:
        """Return each accepted basis state, as a row with the level of each wire."""
        d = self._circuit.dimension
        solved = self._equations[: len(self._fixed)]
        levels = np.zeros((d ** len(self._open), self._circuit.width), np.int64)
        levels[:, self._open] = list(np.ndindex((d,) * len(self._open)))
        levels[:, self._fixed] = (solved[:, -1] - levels @ solved[:, :-1].T) % d
        return levels

    def _initial_states(self, eps: float) -> list[_Block]:
        inputs = self._circuit.inputs
        ancilla = np.diag(np.eye(self._circuit.dimension)[0])
        return [
            ((wire,), inputs[wire].matrix(eps) if wire in inputs else ancilla) for wire in range(self._circuit.width)
        ]

    def _outcome(self, joint: Array, levels: Array, steps: int) -> ExactOutcome:
        circuit = self._circuit
        d = self._circuit.dimension
        parities = np.zeros((d,) * len(circuit.observables))
        for state, probability in zip(levels, joint.diagonal().real, strict=True):
            parities[tuple(state[list(wires)].sum() % d for wires in circuit.observables)] += probability
        if self._joint_target is not None:
            vector = self._joint_target.vector()
            outputs = np.einsum("iaja->ij", joint.reshape((len(vector), len(joint) // len(vector)) * 2))
            return ExactOutcome.from_doubles([], parities, steps, np.vdot(vector, outputs @ vector).real)
        return ExactOutcome.from_doubles(
            [_trace_to_output(joint, j, d) for j in range(len(circuit.outputs))], parities, steps
        )


def _inner(left: Array, right: Array, piece: int = 2**12) -> complex:
    """Return the inner product, summed in pieces so that the rounding error grows slowly with the length."""
    return np.add.reduce([np.vdot(left[at : at + piece], right[at : at + piece]) for at in range(0, len(left), piece)])


def _trace_to_output(joint: Array, output: int, d: int) -> Array:
    shape = (d**output, d, len(joint) // d ** (output + 1))
    return np.einsum("aibajb->ij", joint.reshape(shape + shape))


def _fuse_gates(blocks: Iterable[_Block]) -> list[_Block]:
    """Fold each one-qudit gate into the next larger gate on its wire."""
    waiting: dict[int, Array] = {}
    fused = []
    for wires, matrix in blocks:
        identity = np.eye(round(len(matrix) ** (1 / len(wires))))
        matrix = matrix @ functools.reduce(np.kron, [waiting.pop(wire, identity) for wire in wires])
        if len(wires) == 1:
            waiting[wires[0]] = matrix
        else:
            fused.append((wires, matrix))
    return fused + [((wire,), matrix) for wire, matrix in waiting.items()]


def _apply_block(matrix: Array, strides: Array, d: int, vector: Array) -> None:
    offsets = np.array(list(np.ndindex((d,) * len(strides)))) @ strides
    _apply(vector, np.ascontiguousarray(matrix, complex), offsets.astype(np.uint64), np.sort(strides), d)


@kernel
def _apply(vector: Array, matrix: Array, offsets: Array, strides: Array, d: int) -> None:
    """Multiply each set of amplitudes at `base + offsets` by the matrix. `strides` must be in ascending order."""
    gathered = np.empty(len(offsets), np.complex128)
    base = 0
    boundaries = strides.copy()  # At these values `base` would next carry into each wire's digit.
    while base < len(vector):
        for index in range(len(offsets)):
            gathered[index] = vector[np.uint64(base) + offsets[index]]
        for row in range(len(offsets)):
            total = 0j
            for index in range(len(offsets)):
                total += matrix[row, index] * gathered[index]
            vector[np.uint64(base) + offsets[row]] = total
        base += 1
        skipped = 0
        while skipped < len(strides) and base == boundaries[skipped]:
            base += (d - 1) * strides[skipped]
            skipped += 1
        for wire in range(skipped):
            boundaries[wire] = base + strides[wire]

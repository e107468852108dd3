"""The second witness: code states as vectors, and no Pauli algebra.

The inverse circuit turns |a⟩ on the outputs and the accepted outcome on the rest into a vector |ā⟩.
The unnormalised output is ⟨ā|ρ^⊗n|b̄⟩, and ρ^⊗n is n one-qudit matrices.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

from msdsim.base.errors import LimitError
from msdsim.base.limits import require_memory
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.gates import unitary
from msdsim.compute.jit import kernel
from msdsim.compute.runner import Resources, run_tiles
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.states import State

MOST_AMPLITUDES = 2**24  # Over all code states: 23 qubits, or 14 qutrits, with one output.
_MOST_CODE_STATES = 2**10

_Block = tuple[tuple[int, ...], Array]


def _open_wires(circuit: Circuit) -> list[int]:
    """The outputs, then the wires that are discarded."""
    return [
        *circuit.outputs,
        *(w for w in range(circuit.width) if w not in circuit.accept and w not in circuit.outputs),
    ]


def require_runnable(circuit: Circuit, resources: Resources) -> None:
    if any(circuit.channels()):
        raise LimitError("The statevector engine takes no gate or measurement noise.")
    if resources.offloaded or resources.checkpoint is not None:
        raise LimitError("The statevector engine takes no --device gpu, --scheduler or --checkpoint.")
    d, open_wires = circuit.dimension, len(_open_wires(circuit))
    if d ** (circuit.width + open_wires) > MOST_AMPLITUDES:
        raise LimitError(
            "The statevector engine holds 2^24 amplitudes (23 qubits), "
            f"and this needs {d}^{circuit.width + open_wires}."
        )
    if d**open_wires > _MOST_CODE_STATES:
        raise LimitError(
            f"The statevector engine holds {_MOST_CODE_STATES:,} code states, and the {open_wires} qudits that are "
            f"output or discarded need {d}^{open_wires}."
        )
    require_memory(2 * 16 * d ** (circuit.width + open_wires), "The statevector engine", "")


def steps(circuit: Circuit) -> int:
    amplitudes = circuit.dimension ** (circuit.width + len(_open_wires(circuit)))
    return 4 * circuit.dimension * amplitudes * (circuit.gate_count(2) + 3 * circuit.width)


def run(circuit: Circuit, state: State, eps_values: Sequence[float], resources: Resources) -> list[Outcome]:
    d, open_wires = circuit.dimension, _open_wires(circuit)
    strides = d ** np.arange(circuit.width)
    inverse = _fused((gate.wires, unitary(gate, d).conj().T) for gate in reversed(list(circuit.gates())))
    vectors = np.zeros((d ** len(open_wires), d**circuit.width), complex)
    accepted = sum(value * strides[wire] for wire, value in circuit.accept.items())
    for vector, values in zip(vectors, np.ndindex((d,) * len(open_wires)), strict=True):
        vector[accepted + strides[open_wires] @ values] = 1

    def transform(rows: Array, blocks: Sequence[_Block]) -> Array:
        for wires, matrix in blocks:  # One gate at a time, so that an interrupt never waits long.
            for _ in run_tiles(functools.partial(_apply_block, matrix, strides[list(wires)], d), rows, resources):
                pass
        return rows

    transform(vectors, inverse)
    outcomes = []
    for eps in eps_values:
        mixed, ancilla = state.matrix(eps), np.diag(np.eye(d)[0])
        factors = [((wire,), mixed if wire in circuit.inputs else ancilla) for wire in range(circuit.width)]
        weighted = transform(vectors.copy(), factors)
        joint = np.array([[_inner(left, right) for right in weighted] for left in vectors])
        outcomes.append(Outcome.from_matrices([_reduced(joint, output, d) for output in range(len(circuit.outputs))]))
    return outcomes


def _inner(left: Array, right: Array, piece: int = 2**12) -> complex:
    """In pieces, which keeps the rounding error from growing with the length."""
    return np.add.reduce([np.vdot(left[at : at + piece], right[at : at + piece]) for at in range(0, len(left), piece)])


def _reduced(joint: Array, output: int, d: int) -> Array:
    shape = (d**output, d, len(joint) // d ** (output + 1))
    return np.einsum("aibajb->ij", joint.reshape(shape + shape))


def _fused(blocks: Iterable[_Block]) -> list[_Block]:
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
    """Multiply each set of amplitudes at `base + offsets` by the matrix. `strides` ascend."""
    gathered, base = np.empty(len(offsets), np.complex128), 0
    boundaries = strides.copy()  # Where `base` would next run into a digit of each wire.
    while base < len(vector):
        for index in range(len(offsets)):
            gathered[index] = vector[np.uint64(base) + offsets[index]]
        for row in range(len(offsets)):
            total = 0j
            for index in range(len(offsets)):
                total += matrix[row, index] * gathered[index]
            vector[np.uint64(base) + offsets[row]] = total
        base, skipped = base + 1, 0
        while skipped < len(strides) and base == boundaries[skipped]:
            base += (d - 1) * strides[skipped]
            skipped += 1
        for wire in range(skipped):
            boundaries[wire] = base + strides[wire]

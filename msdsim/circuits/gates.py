"""Each gate's unitary, and the action on Paulis that follows from it.

With ω = exp(2πi/d): `h` is the Fourier transform; `s` is diag(1, i) for qubits and ω^(j²/2) for odd
d; `mul` takes |j⟩ to |power·j⟩; `cx` takes |j, k⟩ to |j, k + j⟩; `cz` is ω^(jk). In a matrix, the
first wire is the most significant digit.
"""

import functools
import itertools

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis, weyl_matrices
from msdsim.circuits.circuit import Gate

_TOLERANCE = 1e-9
_MOST_TABULATED = 1024


def unitary(gate: Gate, dimension: int) -> Array:
    """The matrix on `gate.wires`, its conditions included."""
    matrix = _named_unitary(gate.name, gate.power, dimension) if gate.matrix is None else gate.matrix
    for _, value in reversed(gate.condition):
        chosen = np.diag(np.arange(dimension) == value)
        matrix = np.kron(chosen, matrix) + np.kron(np.eye(dimension) - chosen, np.eye(len(matrix)))
    return matrix


def _named_unitary(name: str, power: int, d: int) -> Array:
    def omega(exponents: Array) -> Array:
        return np.exp(2j * np.pi * (exponents % d) / d) if d > 2 else (-1.0 + 0j) ** exponents

    levels = np.arange(d)
    first, second = divmod(np.arange(d * d), d)
    match name:
        case "x" | "z" | "y":
            return weyl_matrices(d)[power % d * {"x": d, "z": 1, "y": d + 1}[name]]
        case "h":
            return omega(power * np.outer(levels, levels)) / np.sqrt(d)
        case "s" if d > 2:
            return np.diag(omega(power * levels**2 * ((d + 1) // 2)))
        case "s" | "sdg":
            return np.diag([1, 1j if name == "s" else -1j])
        case "mul":
            return np.eye(d, dtype=complex)[:, power * levels % d]
        case "cx":
            return np.eye(d * d, dtype=complex)[:, first * d + (second + power * first) % d]
        case "cz":
            return np.diag(omega(power * first * second))
    raise ValueError(f"No gate is named {name}.")


def first_qubit_leading(matrices: Array) -> Array:
    """Reorder matrices from Qiskit or Stim, whose first qubit is the least significant."""
    qubits = matrices.shape[-1].bit_length() - 1
    order = np.arange(2**qubits).reshape((2,) * qubits).T.ravel()
    return matrices[..., order[:, None], order]


def pauli_matrix(symbols: Array | tuple[int, ...], dimension: int) -> Array:
    return functools.reduce(np.kron, weyl_matrices(dimension)[list(symbols)])


def clifford_images(gate: Gate, dimension: int, backwards: bool = False) -> Paulis | None:
    """U·P·U† (or U†·P·U) for P in X₀ …, Z₀ … on the gate's wires. None if it is not a Clifford."""
    matrix = None if gate.matrix is None else np.asarray(gate.matrix, complex).tobytes()
    values = tuple(value for _, value in gate.condition)
    return _images(gate.name, gate.power, matrix, len(gate.qudits), values, dimension, backwards)


@functools.lru_cache(maxsize=4096)
def _images(
    name: str, power: int, matrix: bytes | None, arity: int, values: tuple[int, ...], d: int, backwards: bool
) -> Paulis | None:
    given = None if matrix is None else np.frombuffer(matrix, complex).reshape(d**arity, -1)
    forward = unitary(Gate(name, (), power, given, tuple(enumerate(values))), d)
    left, right = (forward.conj().T, forward) if backwards else (forward, forward.conj().T)
    wires = arity + len(values)
    places = d ** np.arange(wires)[::-1]
    # A Pauli is known from |0⟩ and from each wire's |1⟩. A generic vector then confirms it.
    probes = np.column_stack([np.eye(d**wires)[:, [0, *places]], np.exp(1j * np.arange(1, d**wires + 1) ** 1.5)])
    rows, phases = [], []
    for generator in Paulis.from_vectors(d, np.eye(2 * wires, dtype=np.int64)).symbols:
        moved = left @ (pauli_matrix(generator, d) @ (right @ probes))
        peaks = abs(moved[:, :-1]).argmax(axis=0)
        amplitudes = moved[peaks, np.arange(wires + 1)]
        symbols = _power_of_omega(amplitudes[1:] / amplitudes[0], d) + d * modular.digits(peaks[0], d, wires)[::-1]
        expected = pauli_matrix(symbols, d) @ probes
        phase = _power_of_omega(amplitudes[0] / expected[peaks[0], 0], d)
        if abs(moved - np.exp(2j * np.pi * phase / d) * expected).max() > _TOLERANCE:
            return None
        rows.append(symbols)
        phases.append(phase)
    return Paulis.from_symbols(d, np.array(rows), np.array(phases))


def _power_of_omega(value: Array, dimension: int) -> Array:
    return np.round(np.angle(value) * dimension / (2 * np.pi)).astype(np.int64) % dimension


def conjugate(paulis: Paulis, gate: Gate, backwards: bool = False) -> None:
    """Carry `paulis` through a Clifford gate, in place."""
    images = clifford_images(gate, paulis.dimension, backwards)
    if images is None:
        raise ValueError(f"{gate.name} is not a Clifford gate.")
    wires, d = list(gate.wires), paulis.dimension
    if d ** len(images) > _MOST_TABULATED:
        moved = images.images_of(paulis.on_qudits(wires))
        paulis.x[:, wires], paulis.z[:, wires], paulis.phase[:] = moved.x, moved.z, moved.phase
        return
    table = _every_image(images)
    rows = sum(
        part[:, wire] * d**place for place, (part, wire) in enumerate(itertools.product((paulis.x, paulis.z), wires))
    )
    for column, wire in enumerate(wires):
        paulis.x[:, wire], paulis.z[:, wire] = table.x[rows, column], table.z[rows, column]
    paulis.phase[:] = (paulis.phase + table.phase[rows]) % d


@functools.lru_cache(maxsize=4096)
def _every_image(images: Paulis) -> Paulis:
    """The image of each Pauli on a gate's wires, whose X|Z digits give its row."""
    d, digits = images.dimension, len(images)
    return images.images_of(Paulis.from_vectors(d, modular.digits(np.arange(d**digits), d, digits)))

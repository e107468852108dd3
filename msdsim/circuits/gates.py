"""This module gives the unitary of each gate, and derives from it how a Clifford gate conjugates Paulis.

With ω = exp(2πi/d), the named gates are defined as follows. `h` is the Fourier transform. `s` is diag(1, i) for qubits,
and has the phases ω^(j²/2) for odd d. `mul` takes |j⟩ to |power·j⟩, `cx` takes |j, k⟩ to |j, k + j⟩, and `cz` has the
phases ω^(jk). In a matrix, the first qudit is the most significant digit of the index.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL, Paulis, weyl_matrices
from msdsim.circuits.circuit import Block, Conditional, Gate, Operation, Reset, Rotation, Unitary, elementary_gates
from msdsim.circuits.conditions import Condition

_TOLERANCE = 1e-9
_MOST_TABULATED = 1024
_BASIS_CHANGES_TO_Z = {Z_SYMBOL: (), X_SYMBOL: ("h",), Y_SYMBOL: ("sdg", "h")}

Cases = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Controlled:
    """A controlled gate acts only if the values of the wires in `controls` match one of `cases`."""

    gate: Gate
    controls: tuple[int, ...]
    cases: Cases

    @property
    def qudits(self) -> tuple[int, ...]:
        return (*self.controls, *self.gate.qudits)


def controlled_gates(gates: Sequence[Gate], wires: Sequence[int], cases: Sequence[tuple[int, ...]]) -> list[Controlled]:
    """Return the gates, each controlled on `wires` having the values of one of `cases`.

    A wire may be listed twice, when a condition writes the same sum in two ways. It then controls the gate once, and
    any case that gives it two different values is dropped as impossible.
    """
    controls = tuple(dict.fromkeys(wires))
    if len(controls) >= limits.GATE_WIRES:
        raise LimitError(f"Only the contraction engine supports a look-up table on {len(controls)} bits.")
    possible = [case for case in cases if len(set(zip(wires, case, strict=True))) == len(controls)]
    distinct = tuple(tuple(case[wires.index(wire)] for wire in controls) for case in possible)
    return [Controlled(gate, controls, distinct) for gate in gates]


def gates_on(gate: Gate | Rotation, wires: tuple[int, ...]) -> list[Gate]:
    """Return the operation moved to other wires, with a rotation converted to plain gates."""
    placed = gate if wires == gate.qudits else replace(gate, qudits=wires)
    return rotation_gates(placed) if isinstance(placed, Rotation) else [placed]


def unitary(gate: Unitary | Controlled, dimension: int) -> Array:
    """Return the matrix of a gate on its own qudits, in the order of `gate.qudits`."""
    match gate:
        case Controlled():
            return controlled_matrix(unitary(gate.gate, dimension), len(gate.controls), gate.cases, dimension)
        case Rotation():
            half_angle = (math.pi * float(gate.half_turns % 4) + gate.radians) / 2
            pauli = pauli_matrix(gate.symbols, 2)
            return math.cos(half_angle) * np.eye(len(pauli)) - 1j * math.sin(half_angle) * pauli
        case Block():
            return _product(gate, dimension)
    return _named_unitary(gate.name, gate.power, dimension) if gate.matrix is None else gate.matrix


def controlled_matrix(matrix: Array, controls: int, cases: Cases, dimension: int) -> Array:
    """Return the matrix that applies `matrix` only if the leading `controls` qudits match one of `cases`."""
    chosen = np.diag([case in cases for case in np.ndindex((dimension,) * controls)])
    return np.kron(chosen, matrix) + np.kron(np.eye(len(chosen)) - chosen, np.eye(len(matrix)))


def _product(block: Block, d: int) -> Array:
    """Return the matrix of a block, by multiplying those of its parts."""
    size = d ** len(block.qudits)
    product = np.eye(size, dtype=complex).reshape((d,) * len(block.qudits) + (size,))
    for gate in elementary_gates(block):
        axes = [block.qudits.index(qudit) for qudit in gate.qudits]
        leading = range(len(gate.qudits))
        moved = np.moveaxis(product, axes, leading)
        applied = unitary(gate, d) @ moved.reshape(d ** len(axes), -1)
        product = np.moveaxis(applied.reshape(moved.shape), leading, axes)
    return product.reshape(size, size)


def rotate_basis_to_z(qubits: Sequence[int], symbols: Sequence[int]) -> list[Gate]:
    """Return Clifford gates that map a product of Paulis to Z on the first of its qubits."""
    gates = []
    for qubit, symbol in zip(qubits, symbols, strict=True):
        for name in _BASIS_CHANGES_TO_Z[symbol]:
            gates.append(Gate(name, (qubit,)))
    for qubit in qubits[1:]:
        gates.append(Gate("cx", (qubit, qubits[0])))
    return gates


def undo_basis_change(gates: Sequence[Gate]) -> list[Gate]:
    """Return the gates that undo a change of basis from `rotate_basis_to_z`."""
    return [Gate("s", gate.qudits) if gate.name == "sdg" else gate for gate in reversed(gates)]


def rotation_gates(rotation: Rotation) -> list[Gate]:
    """Decompose a rotation into gates that each act on at most two qubits."""
    basis_change = rotate_basis_to_z(rotation.qudits, rotation.symbols) if len(rotation.qudits) > 2 else []
    core = replace(rotation, qudits=rotation.qudits[:1], symbols=(Z_SYMBOL,)) if basis_change else rotation
    return [
        *basis_change,
        Gate(core.name, core.qudits, matrix=unitary(core, 2), line=core.line),
        *undo_basis_change(basis_change),
    ]


def controlled_pauli(control: int, target: int, symbol: int) -> Gate:
    """Return the qubit gate CX, CY or CZ that applies the Pauli `symbol` to the target."""
    matrix = None  # CX and CZ are known by name.
    if symbol == Y_SYMBOL:
        matrix = controlled_matrix(weyl_matrices(2)[Y_SYMBOL], controls=1, cases=((1,),), dimension=2)
    return Gate("c" + "izxy"[symbol], (control, target), matrix=matrix)


def _named_unitary(name: str, power: int, d: int) -> Array:
    """Return the matrix of a named gate in any prime dimension. For qubits these are the usual gates."""

    def omega(exponents: Array) -> Array:
        return np.exp(2j * np.pi * (exponents % d) / d) if d > 2 else (-1.0 + 0j) ** exponents

    levels = np.arange(d)
    first, second = divmod(np.arange(d * d), d)
    match name:
        case "x" | "z" | "y":
            symbol = {"x": d, "z": 1, "y": d + 1}[name]
            return weyl_matrices(d)[power % d * symbol]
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
    """Convert matrices from the order of Qiskit and Stim, in which the first qubit is the least significant."""
    qubits = matrices.shape[-1].bit_length() - 1
    order = np.arange(2**qubits).reshape((2,) * qubits).T.ravel()
    return matrices[..., order[:, None], order]


def pauli_matrix(symbols: Array | tuple[int, ...], dimension: int) -> Array:
    return functools.reduce(np.kron, weyl_matrices(dimension)[list(symbols)])


def clifford_images(gate: Gate | Controlled, dimension: int, backwards: bool = False) -> Paulis | None:
    """Return the images U·P·U† of the Paulis X₀, X₁, …, Z₀, Z₁, … on a gate's qudits, or None if it is not Clifford.

    With `backwards`, the images are U†·P·U.
    """
    core = gate.gate if isinstance(gate, Controlled) else gate
    cases = gate.cases if isinstance(gate, Controlled) else ((),)
    matrix = None if core.matrix is None else np.asarray(core.matrix, complex).tobytes()
    return _images(core.name, core.power, matrix, len(core.qudits), len(gate.qudits), cases, dimension, backwards)


@functools.lru_cache(maxsize=4096)
def _images(
    name: str, power: int, matrix: bytes | None, arity: int, wires: int, cases: Cases, d: int, backwards: bool
) -> Paulis | None:
    """Compute the result of `clifford_images` from hashable arguments, so that it can be cached."""
    forward = _named_unitary(name, power, d) if matrix is None else np.frombuffer(matrix, complex).reshape(d**arity, -1)
    if wires > arity:
        forward = controlled_matrix(forward, wires - arity, cases, d)
    left, right = (forward.conj().T, forward) if backwards else (forward, forward.conj().T)
    places = d ** np.arange(wires)[::-1]
    # A Pauli is determined by its action on |0…0⟩ and on each state with a single 1. A generic vector then checks that
    # the image really is that Pauli.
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


def is_clifford(gate: Unitary, dimension: int) -> bool:
    """Return whether every elementary part of the gate is a Clifford gate."""
    return all(
        part.is_clifford if isinstance(part, Rotation) else clifford_images(part, dimension) is not None
        for part in elementary_gates(gate)
    )


def pauli_symbols(gate: Unitary, dimension: int) -> tuple[int, ...] | None:
    """Return the gate's symbol on each qudit if it is a Pauli up to a phase, and None otherwise."""
    if isinstance(gate, Rotation):
        if gate.radians or gate.half_turns.denominator != 1:
            return None
        return gate.symbols if gate.half_turns % 2 else (0,) * len(gate.symbols)
    images = clifford_images(gate, dimension) if isinstance(gate, Gate) else None
    if images is None or (images.vectors != np.eye(len(images))).any():
        return None
    z, minus_x = images.phase.reshape(2, -1)  # Conjugation by XˣZᶻ multiplies X by ωᶻ, and Z by ω⁻ˣ.
    return tuple((z + dimension * (-minus_x % dimension)).tolist())


def _power_of_omega(value: Array, dimension: int) -> Array:
    return np.round(np.angle(value) * dimension / (2 * np.pi)).astype(np.int64) % dimension


def conjugate(paulis: Paulis, gate: Gate | Controlled, backwards: bool = False) -> None:
    """Conjugate `paulis` by a Clifford gate, in place."""
    d = paulis.dimension
    before = [paulis.z[:, wire] + d * paulis.x[:, wire] for wire in gate.qudits]
    after = carried(before, gate, d, backwards)
    for position, wire in enumerate(gate.qudits):
        paulis.x[:, wire], paulis.z[:, wire] = divmod(after[position], d)
    paulis.phase[:] = (paulis.phase + after[-1]) % d


def carried(symbols: Sequence[Array], gate: Gate | Controlled, dimension: int, backwards: bool) -> Array:
    """Conjugate some Paulis by a Clifford gate, where `symbols[i][j]` is Pauli j's symbol on the gate's qudit i.

    The result has the same layout, with one more row at the end that holds the phase which each Pauli gains.
    """
    images = clifford_images(gate, dimension, backwards)
    if images is None:
        raise ValueError(f"{gate} is not a Clifford gate.")
    if dimension ** (2 * len(symbols)) > _MOST_TABULATED:
        return _image_symbols(images, np.transpose(symbols))
    entries = symbols[0]
    for next_symbols in symbols[1:]:
        entries = entries * dimension**2 + next_symbols
    return _symbol_table(images).take(entries, axis=1)


def _image_symbols(images: Paulis, symbols: Array) -> Array:
    moved = images.map_paulis(Paulis.from_symbols(images.dimension, symbols))
    return np.vstack([moved.symbols.T, moved.phase])


@functools.lru_cache(maxsize=4096)
def _symbol_table(images: Paulis) -> Array:
    """Tabulate the image of every Pauli on a gate's wires, one per column, with the first wire varying slowest."""
    return _image_symbols(images, np.array(list(np.ndindex((images.dimension**2,) * images.width))))


_SWAP = np.eye(4, dtype=complex)[[0, 2, 1, 3]]


def only_if(condition: Condition, steps: Sequence[Operation], spares: Mapping[int, int]) -> list[Operation]:
    """Return operations that apply resets or channels to some qubits only in the runs where a condition holds.

    Only gates can be conditional. The `steps` therefore act unconditionally on spare qubits, and each qubit is
    conditionally swapped with its spare before the steps and again after them.
    """
    swaps = [Conditional(Gate("swap", pair, matrix=_SWAP), condition) for pair in spares.items()]
    return [*swaps, *steps, *swaps, *(Reset("reset", (spare,)) for spare in spares.values())]

"""This module defines the extra gates of Braket, Quantinuum's hqslib1.inc and Qiskit's legacy library.

It also defines Braket's noise channels. In a matrix, the first qubit is the most significant.
"""

import itertools
import math
import re
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.base.paulis import IXYZ_SYMBOLS, X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import BitFlip, Channel, Depolarizing, KrausChannel, PauliChannel
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import pauli_matrix

# These are other names for standard gates.
ALIASES = {
    **{
        "CX": "cx",
        "U": "u",
        "phase": "p",
        "cphase": "cp",
        "gphase": "global_phase",
        "c3sqrtx": "c3sx",
        "rc3x": "rcccx",
    },
    **{"i": "id", "si": "sdg", "ti": "tdg", "v": "sx", "vi": "sxdg", "cv": "csx", "cnot": "cx", "ccnot": "ccx"},
    **{"phaseshift": "p", "cphaseshift": "cp", "xx": "rxx", "yy": "ryy", "zz": "rzz", "prx": "r"},
    **{"U1q": "r", "Rz": "rz", "RZZ": "rzz"},
}
NOISE_PREFIX = "braket_noise_"
_TRACE_SLACK = 1e-9  # Matrices that are typed in decimals preserve the trace only approximately.


def _rotate(generator: Array, angle: float) -> Array:
    """Return exp(−i·angle·G/2) for a generator G whose square is the identity."""
    return math.cos(angle / 2) * np.eye(len(generator)) - 1j * math.sin(angle / 2) * generator


def _equator(phi: float) -> Array:
    """Return the operator cos(φ)·X + sin(φ)·Y."""
    return np.array([[0, np.exp(-1j * phi)], [np.exp(1j * phi), 0]])


def _about_pairs(xx: float, yy: float, zz: float) -> Array:
    def about(symbol: int, angle: float) -> Array:
        return _rotate(pauli_matrix((symbol, symbol), 2), angle)

    return about(X_SYMBOL, xx) @ about(Y_SYMBOL, yy) @ about(Z_SYMBOL, zz)


def _phase_at(state: int) -> Callable[[float], Array]:
    return lambda angle: np.diag(np.where(np.arange(4) == state, np.exp(1j * angle), 1))


# Each entry has the number of angles, the number of qubits, and a function that returns the matrix.
MATRICES: dict[str, tuple[int, int, Callable[..., Array]]] = {
    "u0": (1, 1, lambda _: np.eye(2, dtype=complex)),
    "c4x": (0, 5, lambda: np.eye(32, dtype=complex)[[*range(30), 31, 30]]),
    "ZZ": (0, 2, lambda: _about_pairs(0, 0, math.pi / 2)),
    "Rxxyyzz": (3, 2, _about_pairs),
    "gpi": (1, 1, _equator),
    "gpi2": (1, 1, lambda phi: _rotate(_equator(phi), math.pi / 2)),
    "ms": (3, 2, lambda first, second, angle: _rotate(np.kron(_equator(first), _equator(second)), angle)),
    "xy": (1, 2, lambda angle: _about_pairs(-angle / 2, -angle / 2, 0)),
    "pswap": (1, 2, lambda angle: np.diag(np.exp(1j * angle * np.array([0, 1, 1, 0])))[[0, 2, 1, 3]]),
    **{f"cphaseshift{state:02b}": (1, 2, _phase_at(state)) for state in range(3)},
}
_NOISE_SHAPES = {
    **dict.fromkeys(["bit_flip", "phase_flip", "depolarizing", "amplitude_damping", "phase_damping"], (1, 1)),
    **dict.fromkeys(["two_qubit_depolarizing", "two_qubit_dephasing"], (1, 2)),
    "pauli_channel": (3, 1),
    "generalized_amplitude_damping": (2, 1),
}


def braket_noise(name: str, numbers: list[float], qubits: tuple[int, ...], line: int) -> Channel:
    """Return the channel of a `#pragma braket noise NAME(...)`."""
    if name == "kraus":
        return KrausChannel(qubits, _operators(numbers, qubits, line), line=line)
    rates = list(map(as_typed, numbers))
    if _NOISE_SHAPES.get(name) != (len(rates), len(qubits)):
        raise InputError(
            f"The noise `{name[:40]}` at line {line} is not known with {len(rates)} number(s) and {len(qubits)} "
            f"qubit(s). Use one of {', '.join(_NOISE_SHAPES)}."
        )
    if not all(0 <= rate <= 1 for rate in rates) or (name == "pauli_channel" and sum(rates) > 1):
        raise InputError(f"The noise at line {line} has rates that are not valid probabilities. Correct them.")
    if name.endswith("damping"):
        return KrausChannel(qubits, _damping(name, *numbers), line=line)
    if name == "bit_flip" or name.endswith("depolarizing"):
        return (BitFlip if name == "bit_flip" else Depolarizing)(qubits, rates[0], line=line)
    errors: list[tuple[Fraction, tuple[int, ...]]]
    if name == "pauli_channel":
        errors = [(rate, (symbol,)) for rate, symbol in zip(rates, IXYZ_SYMBOLS[1:], strict=True)]
    else:
        only_z = list(itertools.product((0, 1), repeat=len(qubits)))[1:]
        errors = [(rates[0] / len(only_z), symbols) for symbols in only_z]
    return PauliChannel(qubits, tuple(errors), line=line)


def braket_unitary(numbers: list[float], qubits: tuple[int, ...], line: int) -> Gate:
    matrix, *others = _operators(numbers, qubits, line)
    if others:
        raise InputError(f"The unitary at line {line} has several matrices. Give one.")
    return Gate("unitary", qubits, matrix=matrix, line=line)


def matrix_parts(text: str) -> list[float] | None:
    """Parse square matrices such as `[[0, -1im], [1im, 0]]`, or return None if the text is malformed.

    The result is their number of rows, followed by the real and the imaginary part of each entry.
    """
    text = re.sub(r"\s", "", text).replace("im", "j")
    if not (text.startswith("[[") and text.endswith("]]")):
        return None
    matrices = [[row.split(",") for row in matrix.split("],[")] for matrix in text[2:-2].split("]],[[")]
    side = len(matrices[0])
    if any(list(map(len, matrix)) != [side] * side for matrix in matrices):
        return None
    try:
        entries = [complex(entry) for matrix in matrices for row in matrix for entry in row]
    except ValueError:
        return None
    return [side, *(part for entry in entries for part in (entry.real, entry.imag))]


def _operators(numbers: list[float], qubits: tuple[int, ...], line: int) -> Array:
    """Rebuild the matrices from the result of `matrix_parts`, and check that they preserve the trace."""
    side = 2 ** len(qubits)
    if numbers[:1] != [side] or (len(numbers) - 1) % (2 * side**2):
        raise InputError(f"The matrices at line {line} do not act on {len(qubits)} qubit(s). Correct them.")
    operators = np.array(numbers[1:], float).view(complex).reshape(-1, side, side)
    if not abs(np.einsum("kij,kil->jl", operators.conj(), operators) - np.eye(side)).max() < _TRACE_SLACK:
        raise InputError(f"The matrices at line {line} do not keep the trace to nine decimals. Give more digits.")
    return operators


def _damping(name: str, gamma: float, ground_weight: float = 1.0) -> Array:
    """Return the Kraus operators of a damping channel. A share `ground_weight` of the decay is towards |0⟩."""
    kept = np.diag([1, math.sqrt(1 - gamma)])
    lost = math.sqrt(gamma) * np.array([[0, 1], [0, 0]])
    if name == "phase_damping":
        return np.array([kept, np.diag([0, math.sqrt(gamma)])], complex)
    decay = np.array([kept, lost], complex)
    return (
        decay
        if ground_weight == 1
        else np.concatenate([decay * math.sqrt(ground_weight), decay[:, ::-1, ::-1] * math.sqrt(1 - ground_weight)])
    )

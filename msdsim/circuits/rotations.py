"""This module decomposes standard qubit gates into Pauli rotations, so that their angles stay exact.

Global phases are dropped. A gate that applies the phase exp(iφ) when k commuting Paulis are all −1 is a product of 2ᵏ −
1 rotations by ±φ/2ᵏ⁻¹, one about each product of those Paulis. For example, CS is T ⊗ T followed by T† about Z ⊗ Z.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from msdsim.circuits.circuit import Block, Rotation, Unitary

_Angle = Any  # An angle is a fraction of π in Stim's dialect, and is in radians in OpenQASM.
_Decomposition = list[
    tuple[str, _Angle]
]  # Each rotation, in time order, has a Pauli letter for each qubit and an angle.

_ROUNDING = 1e-14  # In floating point, an expression such as 3*pi/8 is this close to its exact value.
_FINEST_FRACTION = 2**20 * 45


def _phase_where_all(letters: str, phase: _Angle) -> _Decomposition:
    """Return the rotations that apply a phase when the Paulis in `letters`, one on each qubit, are all −1."""
    choices = list(itertools.product(*(("I", letter) for letter in letters)))[1:]
    size = phase / 2 ** (len(letters) - 1)
    return [("".join(choice), size if (len(choice) - choice.count("I")) % 2 else -size) for choice in choices]


def _controlled(letter: str, angle: _Angle) -> _Decomposition:
    return [("I" + letter, angle / 2), ("Z" + letter, -angle / 2)]


def _euler(pi: _Angle, theta: _Angle, phi: _Angle, lam: _Angle) -> _Decomposition:
    """Return the rotations of U(θ, φ, λ).

    If θ is a multiple of π, only φ + λ or φ − λ matters. The two are then combined, since the result may be a Clifford
    angle even though neither φ nor λ is.
    """
    poles = theta / pi
    if poles != round(poles):
        return [("Z", lam), ("Y", theta), ("Z", phi)]
    return [("Y", theta), ("Z", phi - lam if round(poles) % 2 else phi + lam)]


# Each function takes the value of π in the unit of the angles, followed by the gate's parameters.
_DECOMPOSITIONS: dict[str, Callable[..., _Decomposition]] = {
    "t": lambda pi: [("Z", pi / 4)],
    "tdg": lambda pi: [("Z", -pi / 4)],
    "rx": lambda pi, angle: [("X", angle)],
    "ry": lambda pi, angle: [("Y", angle)],
    **dict.fromkeys(["rz", "p", "u1"], lambda pi, angle: [("Z", angle)]),
    "rxx": lambda pi, angle: [("XX", angle)],
    "ryy": lambda pi, angle: [("YY", angle)],
    "rzz": lambda pi, angle: [("ZZ", angle)],
    "rzx": lambda pi, angle: [("ZX", angle)],
    **dict.fromkeys(["u", "u3"], _euler),
    "u2": lambda pi, phi, lam: _euler(pi, pi / 2, phi, lam),
    "r": lambda pi, theta, phi: _euler(pi, theta, phi - pi / 2, pi / 2 - phi),
    "crx": lambda pi, angle: _controlled("X", angle),
    "cry": lambda pi, angle: _controlled("Y", angle),
    "crz": lambda pi, angle: _controlled("Z", angle),
    **dict.fromkeys(["cp", "cu1"], lambda pi, angle: _phase_where_all("ZZ", angle)),
    "cs": lambda pi: _phase_where_all("ZZ", pi / 2),
    "csdg": lambda pi: _phase_where_all("ZZ", -pi / 2),
    "csx": lambda pi: _phase_where_all("ZX", pi / 2),
    "ch": lambda pi: [("IY", -pi / 4), *_phase_where_all("ZZ", pi), ("IY", pi / 4)],
    "ccz": lambda pi: _phase_where_all("ZZZ", pi),
    "ccx": lambda pi: _phase_where_all("ZZX", pi),
}


def has_decomposition(name: str) -> bool:
    """Return whether the gate with this name has a decomposition into Pauli rotations."""
    return name in _DECOMPOSITIONS


def from_radians(name: str, angles: Sequence[float], qubits: tuple[int, ...], line: int) -> Unitary:
    """Return a gate of Qiskit's standard library as Pauli rotations, given its angles in radians."""
    return _assemble(name, _decompose_exactly(name, tuple(angles)), qubits, line)


def from_half_turns(
    name: str, standard_name: str, angles: Sequence[Fraction], qubits: tuple[int, ...], line: int
) -> Unitary:
    """Return the gate `standard_name` as Pauli rotations that are called `name`, given its angles in units of π."""
    parts = [(letters, angle, 0.0) for letters, angle in _DECOMPOSITIONS[standard_name](Fraction(1), *angles)]
    return _assemble(name, parts, qubits, line)


@functools.lru_cache(maxsize=4096)
def _decompose_exactly(name: str, angles: tuple[float, ...]) -> list[tuple[str, Fraction, float]]:
    return [(letters, *split_angle(angle)) for letters, angle in _DECOMPOSITIONS[name](math.pi, *angles)]


def split_angle(radians: float) -> tuple[Fraction, float]:
    """Return the `half_turns` and the `radians` of a `Rotation` by this angle. One of the two is zero."""
    if abs(radians) < 1e3:  # For larger angles, a double is too coarse to identify a multiple of π.
        steps = round(radians / math.pi * _FINEST_FRACTION)
        if abs(radians - steps * math.pi / _FINEST_FRACTION) < _ROUNDING:
            return Fraction(steps, _FINEST_FRACTION), 0.0
    return Fraction(0), radians


def _assemble(name: str, parts: list[tuple[str, Fraction, float]], qubits: tuple[int, ...], line: int) -> Unitary:
    rotations = []
    for letters, half_turns, radians in parts:
        support = tuple(qubit for qubit, letter in zip(qubits, letters, strict=True) if letter != "I")
        rotations.append(
            Rotation(name, support, parse_pauli_letters(letters.replace("I", "")), half_turns, radians, line=line)
        )
    return rotations[0] if len(rotations) == 1 else Block(name, qubits, tuple(rotations), line=line)


def parse_pauli_letters(letters: Sequence[str]) -> tuple[int, ...]:
    """Convert Pauli letters, such as "XZ", to their symbols."""
    return tuple(map("IZXY".index, letters))

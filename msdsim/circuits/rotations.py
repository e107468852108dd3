"""Standard qubit gates as rotations about Paulis, so that their angles stay exact. Global phases are dropped.

A gate that gives the phase exp(iφ) where k commuting Paulis are all −1 is a product of 2ᵏ − 1 rotations, by
±φ/2ᵏ⁻¹, one about each product of those Paulis. So CS is T ⊗ T, and then T† about Z ⊗ Z.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from msdsim.circuits.circuit import Block, Rotation, Unitary

_Angle = Any  # Fractions of π in Stim's dialect, and radians in OpenQASM.
_Turns = list[tuple[str, _Angle]]  # In time order: a letter for each qubit, and an angle.

_ROUNDING = 1e-14  # An expression such as 3*pi/8 is this near to its multiple of π.
_FINEST_FRACTION = 2**20 * 45


def _phase_where_all(letters: str, phase: _Angle) -> _Turns:
    choices = list(itertools.product(*(("I", letter) for letter in letters)))[1:]
    size = phase / 2 ** (len(letters) - 1)
    return [("".join(choice), size if (len(choice) - choice.count("I")) % 2 else -size) for choice in choices]


def _controlled(letter: str, angle: _Angle) -> _Turns:
    return [("I" + letter, angle / 2), ("Z" + letter, -angle / 2)]


def _euler(pi: _Angle, theta: _Angle, phi: _Angle, lam: _Angle) -> _Turns:
    """At a pole only one of φ ± λ matters, and it may be a Clifford's angle where neither of the two is."""
    poles = theta / pi
    if poles != round(poles):
        return [("Z", lam), ("Y", theta), ("Z", phi)]
    return [("Y", theta), ("Z", phi - lam if round(poles) % 2 else phi + lam)]


# Each takes the value of π in the angles' unit, and then the gate's parameters.
_RECIPES: dict[str, Callable[..., _Turns]] = {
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


def has_recipe(name: str) -> bool:
    return name in _RECIPES


def from_radians(name: str, angles: Sequence[float], qubits: tuple[int, ...], line: int) -> Unitary:
    """A gate of Qiskit's standard library."""
    return _assembled(name, _exact_turns(name, tuple(angles)), qubits, line)


def from_half_turns(name: str, recipe: str, angles: Sequence[Fraction], qubits: tuple[int, ...], line: int) -> Unitary:
    """The same, under a name of its own, with angles in units of π."""
    turns = [(letters, angle, 0.0) for letters, angle in _RECIPES[recipe](Fraction(1), *angles)]
    return _assembled(name, turns, qubits, line)


@functools.lru_cache(maxsize=4096)
def _exact_turns(name: str, angles: tuple[float, ...]) -> list[tuple[str, Fraction, float]]:
    return [(letters, *split_angle(angle)) for letters, angle in _RECIPES[name](math.pi, *angles)]


def split_angle(radians: float) -> tuple[Fraction, float]:
    """`half_turns` and `radians` for a `Rotation`. One of the two is zero."""
    if abs(radians) < 1e3:  # Past that, doubles are too coarse to tell.
        steps = round(radians / math.pi * _FINEST_FRACTION)
        if abs(radians - steps * math.pi / _FINEST_FRACTION) < _ROUNDING:
            return Fraction(steps, _FINEST_FRACTION), 0.0
    return Fraction(0), radians


def _assembled(name: str, turns: list[tuple[str, Fraction, float]], qubits: tuple[int, ...], line: int) -> Unitary:
    rotations = []
    for letters, half_turns, radians in turns:
        turned = tuple(qubit for qubit, letter in zip(qubits, letters, strict=True) if letter != "I")
        rotations.append(Rotation(name, turned, symbols_of(letters.replace("I", "")), half_turns, radians, line=line))
    return rotations[0] if len(rotations) == 1 else Block(name, qubits, tuple(rotations), line=line)


def symbols_of(letters: Sequence[str]) -> tuple[int, ...]:
    return tuple(map("IZXY".index, letters))

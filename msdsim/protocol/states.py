"""Represent one-qudit states by the expectations of the Weyl operators, in ball arithmetic."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import flint
import numpy as np

from msdsim.base import limits
from msdsim.base.balls import Ball, complex_ball, high_precision, real_ball, root_of_unity
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.base.paulis import weyl_matrices

# Typed numbers are rounded, so equalities hold only to about these tolerances.
_ROUNDING = 1e-12
_TYPING_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class State:
    """This is a one-qudit state ρ, with `expectations[symbol]` equal to Tr(ρ·W).

    A figure that is derived from them counts as zero if it is below `tolerance`.
    """

    name: str
    expectations: tuple[Ball, ...]
    tolerance: float = 0.0

    @property
    def dimension(self) -> int:
        return math.isqrt(len(self.expectations))

    @functools.cached_property
    def values(self) -> Array:
        return np.array([complex(value) for value in self.expectations])

    def matrix(self, eps: float = 0.0) -> Array:
        """Return the density matrix, depolarized by ε."""
        d = self.dimension
        # A state is Σ conj(⟨W⟩)·W/d over the Weyl operators.
        pure = (self.values.conj() @ weyl_matrices(d).reshape(d * d, -1)).reshape(d, d) / d
        return (1 - eps) * pure + eps * np.eye(d) / d if eps else pure

    def depolarized(self, eps: float) -> State:
        identity, *others = self.expectations
        kept = 1 - real_ball(eps)
        return State(self.name, (identity, *(value * kept for value in others)), self.tolerance) if eps else self

    def vector(self) -> Array:
        """Return the leading eigenvector, with its first nonzero amplitude positive."""
        amplitudes = np.linalg.eigh(self.matrix())[1][:, -1]
        first = amplitudes[np.flatnonzero(abs(amplitudes) > 1e-9)[0]]
        return amplitudes * abs(first) / first

    def compute_error(self, expectations: Sequence[Ball]) -> Ball:
        """Return Tr(σ)·(1 − F)·d/(d − 1), where F is the fidelity of an unnormalised σ with this pure state.

        The expectations of σ may be numbers or polynomials.
        """
        overlap = sum(value * weight for value, weight in zip(expectations[1:], self._overlap_weights, strict=True))
        return expectations[0] - overlap

    @functools.cached_property
    @high_precision()
    def _overlap_weights(self) -> list[Ball]:
        return [own.conjugate() / (self.dimension - 1) for own in self.expectations[1:]]


def _from_bloch(name: str, x: Ball, y: Ball, z: Ball, tolerance: float = 0.0) -> State:
    return State(name, tuple(map(flint.acb, (1, z, x, y))), tolerance)


def _from_entries(name: str, entry: Callable[[int, int], Ball], d: int, tolerance: float) -> State:
    trace = sum(entry(level, level) for level in range(d))
    roots = [root_of_unity(power, 2 * d) for power in range(2 * d)]
    expectations = []
    for x, z in (divmod(symbol, d) for symbol in range(d * d)):
        half_turns = x * z * (1 if d == 2 else d + 1)
        terms = (entry(j, (j + x) % d) * roots[(2 * z * j + half_turns) % (2 * d)] for j in range(d))
        expectations.append(sum(terms) / trace)
    return State(name, tuple(expectations), tolerance)


def _pure(name: str, amplitudes: Sequence[complex | Ball], tolerance: float = 0.0) -> State:
    balls = [a if isinstance(a, flint.acb) else complex_ball(a) for a in amplitudes]
    return _from_entries(name, lambda row, column: balls[row] * balls[column].conjugate(), len(balls), tolerance)


def _t_gate_state(d: int) -> State:
    """Return the qudit T gate applied to |+⟩.

    Its phases are ninth roots of unity for a qutrit, and otherwise ω^(j³).
    """
    return _pure(f"T{d}", [root_of_unity(level**3, 9 if d == 3 else d) for level in range(d)])


def _along(name: str, *direction: int) -> State:
    length = flint.arb(sum(direction)).sqrt()
    x, y, z = (component / length for component in direction)
    return _from_bloch(name, x, y, z)


NAMED_STATES: dict[str, Callable[[], State]] = {
    "T": lambda: _along("T", 1, 1, 1),
    "H": lambda: _along("H", 1, 0, 1),
    "A": lambda: _along("A", 1, 1, 0),
    "strange": lambda: _pure("strange", [0, 1, -1]),
    "norell": lambda: _pure("norell", [0, 1, 1]),
    "H+": lambda: _pure("H+", [1 + flint.acb(3).sqrt(), 1, 1]),
    **{
        f"T{d}": functools.partial(_t_gate_state, d)
        for d in range(3, limits.CIRCUIT_DIMENSION + 1)
        if limits.is_prime(d)
    },
}
DEFAULT_STATES = {2: "T", 3: "strange"}


@functools.cache
@high_precision()
def named_state(name: str) -> State:
    if name not in NAMED_STATES:  # The name is that of the T state in a dimension that is not supported.
        limits.require_dimension(int(name[1:]), limits.CIRCUIT_DIMENSION)
    return NAMED_STATES[name]()


@high_precision()
def bloch_state(vector: Sequence[float]) -> State:
    if len(vector) != 3 or not all(map(math.isfinite, vector)):
        raise InputError(f"The Bloch vector is {list(vector)}. Give three finite numbers, as in 0.5,0.5,0.5.")
    if (length := math.hypot(*vector)) > 1 + _TYPING_SLACK:
        raise InputError(f"The Bloch vector has length {length:.6g}, and no state is longer than 1. Scale it down.")
    x, y, z = map(real_ball, vector)
    # A vector just longer than 1 is a pure state that was rounded up.
    scale = (x * x + y * y + z * z).sqrt() if length > 1 else 1
    return _from_bloch(
        "Bloch " + ",".join(f"{value:g}" for value in vector), x / scale, y / scale, z / scale, _ROUNDING
    )


@high_precision()
def pure_state(amplitudes: Array) -> State:
    """Return the state with these amplitudes, which need not be normalised."""
    limits.require_dimension(len(amplitudes), limits.CIRCUIT_DIMENSION)
    if not np.isfinite(amplitudes).all() or not amplitudes.any():
        raise InputError("The state's amplitudes are all zero or not finite. Give a vector such as 0,1,-1.")
    return _pure("the given state", amplitudes.tolist(), _ROUNDING)


def exact_state(amplitudes: Sequence[Ball]) -> State:
    limits.require_dimension(len(amplitudes), limits.CIRCUIT_DIMENSION)
    if all(amplitude.contains(0) for amplitude in amplitudes):
        raise InputError("The state's amplitudes are all zero. Give a vector such as 0,1,-1.")
    return _pure("the given state", amplitudes)


@high_precision()
def mixed_state(matrix: Array) -> State:
    """Return the state with this density matrix.

    Allow for rounded entries, and refuse anything further from a state.
    """
    if not np.isfinite(matrix).all():
        raise InputError("The density matrix has an entry that is NaN or infinite. Give finite numbers.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The density matrix has shape {matrix.shape}. Give d rows of d numbers.")
    limits.require_dimension(len(matrix), limits.CIRCUIT_DIMENSION)
    if abs(matrix - matrix.conj().T).max() > _TYPING_SLACK:
        raise InputError("The density matrix is not Hermitian. Make entry (i, j) the conjugate of entry (j, i).")
    if abs(np.trace(matrix) - 1) > 10 * _TYPING_SLACK:
        raise InputError(f"The density matrix has trace {np.trace(matrix).real:.6g}. Scale it to trace 1.")
    hermitian = (matrix + matrix.conj().T) / 2
    if (lowest := np.linalg.eigvalsh(hermitian)[0]) < -_TYPING_SLACK:
        raise InputError(f"The density matrix has the eigenvalue {lowest:.3g}. A state has none below 0.")
    # This is a rounded state of low rank. Its negative eigenvalue could give a negative error.
    if lowest < -_ROUNDING / 100:
        weights, vectors = np.linalg.eigh(hermitian)
        hermitian = vectors * np.maximum(weights, 0) @ vectors.conj().T
    return _from_entries("the given density matrix", lambda i, j: complex_ball(hermitian[i, j]), len(matrix), _ROUNDING)


def named_states(dimension: int) -> list[State]:
    names = [name for name in NAMED_STATES if not name[1:].isdigit() or name == f"T{dimension}"]
    return [state for state in map(named_state, names) if state.dimension == dimension]

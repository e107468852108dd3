"""Represent Pauli operators with exact phases, on qudits of any prime dimension d.

W(x, z) is the Weyl operator: i^(xz)·XˣZᶻ for a qubit, so that W(1, 1) = Y, and ω^(xz/2)·XˣZᶻ
for odd d, with ω = exp(2πi/d). Its *symbol* is the integer z + d·x. So for qubits I, Z, X and Y are 0 to 3, and
−XZ on two qubits is the row x = (1, 0), z = (0, 1) with the phase 1.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array

Z_SYMBOL = 1
X_SYMBOL = 2  # This is the symbol of a qubit's X. In dimension d, the symbol of X is d.
Y_SYMBOL = 3
IXYZ_SYMBOLS = [0, X_SYMBOL, Y_SYMBOL, Z_SYMBOL]


@dataclass(frozen=True, eq=False)
class Paulis:
    """This is a list of operators, in which row r is ω^phase[r] times W(x[r, q], z[r, q]) on each qudit q."""

    dimension: int
    x: Array
    z: Array
    phase: Array

    @classmethod
    def from_vectors(cls, dimension: int, vectors: Array, phase: Any = 0) -> Paulis:
        """Build the operators from rows that are laid out as X|Z."""
        reduced = np.asarray(vectors, np.int64) % dimension
        x = reduced[:, : reduced.shape[1] // 2]
        z = reduced[:, reduced.shape[1] // 2 :]
        return cls(dimension, x, z, (np.zeros(len(x), np.int64) + phase) % dimension)

    @classmethod
    def from_symbols(cls, dimension: int, symbols: Array, phase: Any = 0) -> Paulis:
        return cls.from_vectors(dimension, np.hstack(divmod(np.asarray(symbols), dimension)), phase)

    @classmethod
    def on_single_qudits(cls, dimension: int, width: int, placed: Sequence[tuple[int, int]]) -> Paulis:
        """Build one single-qudit operator for each (qudit, symbol)."""
        symbols = np.zeros((len(placed), width), np.int64)
        for row, (qudit, symbol) in enumerate(placed):
            symbols[row, qudit] = symbol
        return cls.from_symbols(dimension, symbols)

    @classmethod
    def stack(cls, *parts: Paulis) -> Paulis:
        return cls.from_vectors(
            parts[0].dimension,
            np.vstack([part.vectors for part in parts]),
            np.concatenate([part.phase for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> Paulis:
        rows = np.atleast_1d(np.arange(len(self))[rows])
        return Paulis(self.dimension, self.x[rows], self.z[rows], self.phase[rows])

    @property
    def width(self) -> int:
        return self.x.shape[1]

    @property
    def vectors(self) -> Array:
        return np.concatenate([self.x, self.z], axis=1)

    @property
    def symbols(self) -> Array:
        return self.z + self.dimension * self.x

    @property
    def weights(self) -> Array:
        return np.count_nonzero(self.x | self.z, axis=1)

    def with_phase(self, phase: Any) -> Paulis:
        return Paulis.from_vectors(self.dimension, self.vectors, phase)

    def on_qudits(self, qudits: Sequence[int]) -> Paulis:
        return Paulis(self.dimension, self.x[:, list(qudits)], self.z[:, list(qudits)], self.phase)

    def commutators(self, other: Paulis) -> Array:
        """Return the matrix of the exponents c with P·Q = ω^c·Q·P, for each P in this list and each Q in `other`."""
        return modular.matmul(np.hstack([self.z, -self.x]), other.vectors.T, self.dimension)

    def products(self, powers: Array, quarter_turns: Any = 0) -> Paulis:
        """Return, for each row of `powers`, the product of these operators raised to those powers.

        For odd d the product is symmetrised, so that phases add. It is the plain product when the factors commute. For
        qubits it is the ordered product times i^quarter_turns, which must be Hermitian. So give one factor of i for
        each pair X·Z that stands for Y.
        """
        d = self.dimension
        powers = np.atleast_2d(powers) % d
        x = modular.matmul(powers, self.x, d)
        z = modular.matmul(powers, self.z, d)
        if d > 2:
            return Paulis(d, x, z, modular.matmul(powers, self.phase, d))
        # Moving one factor's Z past a later factor's X gives a sign, which is i².
        crossings = np.triu(modular.matmul(self.z, self.x.T, 2), 1)
        swaps = (modular.matmul(powers, crossings, 2) * powers).sum(axis=1)
        turns = powers @ self.powers_of_i() + 2 * swaps + quarter_turns - (x & z).sum(axis=1)
        return Paulis(d, x, z, turns % 4 // 2)

    def powers_of_i(self) -> Array:
        """Return the exponent m that writes each row of qubit operators as iᵐ·XˣZᶻ."""
        return (2 * self.phase + (self.x & self.z).sum(axis=1)) % 4

    def map_paulis(self, paulis: Paulis) -> Paulis:
        """Apply the Clifford map whose images of X₀ … X_(k−1), Z₀ … Z_(k−1) are these rows."""
        mapped = self.products(paulis.vectors, (paulis.x & paulis.z).sum(axis=1))
        return mapped.with_phase(mapped.phase + paulis.phase)

    def phase_offsets(self, candidates: Paulis) -> tuple[Array, Array]:
        """Return the c that makes each candidate ω^c times a product of these operators, and whether one exists."""
        powers, found = modular.express(candidates.vectors, self.vectors, self.dimension)
        return (candidates.phase - self.products(powers).phase) % self.dimension, found

    def labels(self) -> list[str]:
        """Return qubit rows as Stim writes them (`-XZZXI`), and qudit rows as spaced factors (`w2 X Z2 XZ I`)."""
        return [self._label(row) for row in range(len(self))]

    def _label(self, row: int) -> str:
        phase = self.phase[row]
        sites = zip(self.x[row].tolist(), self.z[row].tolist(), strict=True)
        if self.dimension == 2:
            return "+-"[phase] + "".join("IZXY"[z + 2 * x] for x, z in sites)
        words = [_power("X", x) + _power("Z", z) or "I" for x, z in sites]
        return " ".join([f"w{phase}", *words] if phase else words)


def _power(letter: str, exponent: int) -> str:
    if exponent == 0:
        return ""
    return letter if exponent == 1 else f"{letter}{exponent}"


def negated_symbol(symbol: Any, dimension: int) -> Any:
    """Return the symbol of the inverse Weyl operator."""
    return -symbol % dimension + dimension * (-(symbol // dimension) % dimension)


def symbols_up_to_inverse(dimension: int) -> list[int]:
    """Return one non-identity symbol from each pair {W, W†}. The other's expectation is the complex conjugate."""
    return [symbol for symbol in range(1, dimension**2) if symbol <= negated_symbol(symbol, dimension)]


@functools.cache
def weyl_matrices(dimension: int) -> Array:
    """Return the d² Weyl matrices, indexed by symbol."""
    d = dimension
    levels = np.arange(dimension)
    matrices = np.zeros((d * d, d, d), complex)
    for symbol in range(d * d):
        x, z = divmod(symbol, d)
        if d == 2:
            column_phases = 1j ** (x * z) * (-1.0) ** (z * levels)
        else:
            column_phases = np.exp(2j * np.pi * ((z * levels + x * z * (d + 1) // 2) % d) / d)
        matrices[symbol, (levels + x) % d, levels] = column_phases
    return matrices

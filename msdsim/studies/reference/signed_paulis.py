"""Represent Pauli products whose signs depend on earlier measurement results, as those of a code's operators do."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from msdsim.base.paulis import IXYZ_SYMBOLS
from msdsim.circuits.circuit import Measure
from msdsim.circuits.conditions import Parity


@dataclass(frozen=True)
class SignedPauli:
    """This is a `stim.PauliString` whose sign is flipped by each of `records` that reads 1."""

    pauli: Any
    records: frozenset[int] = frozenset()

    def __mul__(self, other: SignedPauli) -> SignedPauli:
        return SignedPauli(self.pauli * other.pauli, self.records ^ other.records)

    def anticommutes(self, other: SignedPauli) -> bool:
        return not self.pauli.commutes(other.pauli)

    @functools.cached_property
    def qubits(self) -> tuple[int, ...]:
        return tuple(self.pauli.pauli_indices())

    @functools.cached_property
    def symbols(self) -> tuple[int, ...]:
        return tuple(IXYZ_SYMBOLS[self.pauli[qubit]] for qubit in self.qubits)

    @property
    def bits(self) -> int:
        """Return the product without its sign, as two bits for each qubit."""
        return sum(symbol << 2 * qubit for qubit, symbol in zip(self.qubits, self.symbols, strict=True))

    def measured(self, record: int) -> tuple[Measure, Parity]:
        """Return its measurement into that record, and the parity that is 0 for the eigenvalue +1."""
        measure = Measure("mpp", self.qubits, record, self.symbols, inverted=self.pauli.sign == -1)
        return measure, Parity((*sorted(self.records), record), name="a logical operator")


def multiply(factors: Iterable[SignedPauli]) -> SignedPauli:
    return functools.reduce(operator.mul, factors)

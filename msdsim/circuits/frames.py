"""This module finds the effect of every possible Pauli error in a qubit circuit, in one backward pass.

The caller assigns a bit to each detector, observable or rotation that it wants to track. The *signature* of a Pauli
error is the integer whose set bits are those that the error affects, so the signature of a product is the XOR of those
of its factors. A Pauli passes through a rotation unchanged, and *reverses* the rotation's angle if it anticommutes with
its axis. In `R 0; T 0; M 0`, an X after the reset turns the T into T† and flips the result.

The fault search, the feed-forward for T gates and the noise-free reference run are all built on this pass.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from msdsim.base.errors import LimitError
from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL, Paulis
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import list_cases, sums_in
from msdsim.circuits.gates import clifford_images, pauli_symbols


class Frames:
    """This holds the signatures of X and Z on each qubit, and of a flip of each record, at one point in the circuit.

    That point starts at the end of the circuit, and each call of `step_back` moves it before one more lowered
    operation.
    """

    def __init__(self) -> None:
        self.x: dict[int, int] = defaultdict(int)
        self.z: dict[int, int] = defaultdict(int)
        self.records: dict[int, int] = defaultdict(int)

    def watch(self, records: Iterable[int], bits: int) -> None:
        """Add `bits` to the signature of every earlier error that flips this sum of records."""
        for record in records:
            self.records[record] ^= bits

    def signature(self, qubits: Sequence[int], symbols: Sequence[int]) -> int:
        """Return the signature of a product of Paulis that is applied at the current point."""
        bits = 0
        for qubit, symbol in zip(qubits, symbols, strict=True):
            if symbol & X_SYMBOL:
                bits ^= self.x[qubit]
            if symbol & Z_SYMBOL:
                bits ^= self.z[qubit]
        return bits

    def mark(self, qubits: Sequence[int], symbols: Sequence[int], bits: int) -> None:
        """Add `bits` to the signature of every earlier error that anticommutes with this product of Paulis."""
        for qubit, symbol in zip(qubits, symbols, strict=True):
            if symbol & Z_SYMBOL:
                self.x[qubit] ^= bits
            if symbol & X_SYMBOL:
                self.z[qubit] ^= bits

    def find_gauge(self, operation: Operation) -> int:
        """Return the signature of the stabilizer that a reset or a measurement creates, or 0 for any other operation.

        The current point must be just after the operation. Applying a stabilizer leaves the state unchanged, so any sum
        that such a *gauge* operator would flip must be random.
        """
        if isinstance(operation, Reset):
            return self.signature(operation.qudits, (operation.symbol,))
        return self.signature(operation.qudits, operation.symbols) if isinstance(operation, Measure) else 0

    def step_back(self, operation: Operation) -> None:
        """Move the current point to just before the operation.

        A non-Clifford rotation is treated as the identity. To track whether it is reversed, the caller can `mark` its
        axis.
        """
        match operation:
            case Gate():
                if (images := clifford_images(operation, 2)) is None:
                    raise _make_unsupported_error(operation.name, operation.line)
                qubits = operation.qudits
                after = [self.signature(qubits, symbols) for symbols in _list_symbols(images)]
                self.x.update(zip(qubits, after, strict=False))
                self.z.update(zip(qubits, after[len(qubits) :], strict=True))
            case Rotation() if operation.is_clifford and operation.half_turns.denominator == 2:
                self.mark(operation.qudits, operation.symbols, self.signature(operation.qudits, operation.symbols))
            case Measure():
                self.mark(operation.qudits, operation.symbols, self.records[operation.record])
            case Reset():
                self.x[operation.qudits[0]] = self.z[operation.qudits[0]] = 0
            case Conditional():
                symbols = pauli_symbols(operation.gate, 2)
                sums = sums_in(operation.condition)
                if symbols is None or len(sums) != 1 or len(list_cases(operation.condition, 2)) != 1:
                    raise _make_unsupported_error(f"if … {operation.gate.name}", operation.gate.line)
                self.watch(sums[0], self.signature(operation.qudits, symbols))


def _make_unsupported_error(name: str, line: int | None) -> LimitError:
    return LimitError(
        f"`{name}` at line {line} is not a Clifford gate, a Pauli rotation, or a Pauli that is controlled by one "
        "parity."
    )


@functools.lru_cache(maxsize=4096)
def _list_symbols(images: Paulis) -> list[list[int]]:
    return images.symbols.tolist()


def is_non_clifford_rotation(operation: Operation) -> bool:
    """Return whether the operation is a non-Clifford rotation, such as T."""
    return isinstance(operation, Rotation) and not operation.is_clifford


def anticommuting_gate(qubits: Sequence[int], symbols: Sequence[int], line: int | None = None) -> Gate:
    """Return a noise-free Pauli gate that reverses a rotation about this product of Paulis."""
    return Gate("x" if symbols[0] & Z_SYMBOL else "z", (qubits[0],), line=line, is_noiseless=True)

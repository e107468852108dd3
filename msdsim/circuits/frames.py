"""Carries Pauli errors through a qubit circuit, all at once and backwards, to learn what each one changes.

The caller gives each thing of interest a bit: a detector, an observable, a rotation. A Pauli's *signature* is then the
integer whose set bits it flips, and signatures add modulo 2. A Pauli passes through a rotation unchanged, and
*reverses* it if the two anticommute. In `R 0; T 0; M 0`, an X after the reset reverses the T and flips the result.

The fault search, the feed-forward for T gates and the reference run all start from this sweep.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence

from msdsim.base.errors import LimitError
from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL, Paulis
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import cases_of, sums_in
from msdsim.circuits.gates import clifford_images, pauli_symbols


class Frames:
    """The signature of an X and of a Z on each qubit, and of a wrong value in each record, at one moment.

    That moment starts at the circuit's end, and each `step_back` moves it before one more lowered operation.
    """

    def __init__(self) -> None:
        self.x: dict[int, int] = defaultdict(int)
        self.z: dict[int, int] = defaultdict(int)
        self.records: dict[int, int] = defaultdict(int)

    def watch(self, records: Iterable[int], bits: int) -> None:
        """From now on, whatever flips this sum of records has these bits."""
        for record in records:
            self.records[record] ^= bits

    def signature(self, qubits: Sequence[int], symbols: Sequence[int]) -> int:
        bits = 0
        for qubit, symbol in zip(qubits, symbols, strict=True):
            if symbol & X_SYMBOL:
                bits ^= self.x[qubit]
            if symbol & Z_SYMBOL:
                bits ^= self.z[qubit]
        return bits

    def mark(self, qubits: Sequence[int], symbols: Sequence[int], bits: int) -> None:
        """From now on, whatever anticommutes with this product has these bits."""
        for qubit, symbol in zip(qubits, symbols, strict=True):
            if symbol & Z_SYMBOL:
                self.x[qubit] ^= bits
            if symbol & X_SYMBOL:
                self.z[qubit] ^= bits

    def gauge_of(self, operation: Operation) -> int:
        """The signature of the stabilizer that a reset or a measurement leaves, for the moment just after it.

        Inserting a stabilizer changes nothing, so whatever such a *gauge* flips is random.
        """
        if isinstance(operation, Reset):
            return self.signature(operation.qudits, (operation.symbol,))
        return self.signature(operation.qudits, operation.symbols) if isinstance(operation, Measure) else 0

    def step_back(self, operation: Operation) -> None:
        """A rotation that is no Clifford is passed as if it were absent. The caller may `mark` its axis."""
        match operation:
            case Gate():
                if (images := clifford_images(operation, 2)) is None:
                    raise _not_a_frame(operation.name, operation.line)
                qubits = operation.qudits
                after = [self.signature(qubits, symbols) for symbols in _symbols_of(images)]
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
                if symbols is None or len(sums) != 1 or len(cases_of(operation.condition, 2)) != 1:
                    raise _not_a_frame(f"if … {operation.gate.name}", operation.gate.line)
                self.watch(sums[0], self.signature(operation.qudits, symbols))


def _not_a_frame(name: str, line: int | None) -> LimitError:
    return LimitError(
        f"`{name}` at line {line} is no Clifford gate, no rotation about a Pauli, and no Pauli that one parity "
        "controls."
    )


@functools.lru_cache(maxsize=4096)
def _symbols_of(images: Paulis) -> list[list[int]]:
    return images.symbols.tolist()


def is_turn(operation: Operation) -> bool:
    """Whether it is a rotation that is no Clifford, such as T."""
    return isinstance(operation, Rotation) and not operation.is_clifford


def anticommuting_gate(qubits: Sequence[int], symbols: Sequence[int], line: int | None = None) -> Gate:
    """A noise-free Pauli that reverses a rotation about this product."""
    return Gate("x" if symbols[0] & Z_SYMBOL else "z", (qubits[0],), line=line, is_noiseless=True)

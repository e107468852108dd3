"""Build the noise-free steps that msdsim adds to a circuit in order to score it.

They use only Clifford gates, rotations and Pauli feed-forward, so that every engine can run them, and a series or a
budget needs no special case.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import Channel, MeasurementError
from msdsim.circuits.circuit import Circuit, Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Parity, reduced
from msdsim.circuits.frames import Frames, anticommuting_gate
from msdsim.circuits.lowering import opened
from msdsim.studies.reference.logical_qubit import ROUNDING, with_clifford_proxy_angles
from msdsim.studies.reference.signed_paulis import SignedPauli


def opposite(bit: Parity) -> Parity:
    """Return the negation of a bit."""
    return replace(bit, value=1 - bit.value)


class IdealSteps:
    """This appends ideal steps to a circuit's body. A classical bit is a `Parity`, and is true where that holds."""

    def __init__(self, circuit: Circuit, body: Sequence[Operation]) -> None:
        self._circuit = circuit
        self._operations = list(body)
        self._written = set(body)
        self._records = itertools.count(circuit.next_record)
        self._ancilla = circuit.width
        self._uses_ancilla = False

    def finish(self, closing: Sequence[Operation]) -> Circuit:
        """Return the circuit, with these operations after the ideal steps."""
        circuit = self._circuit
        added = frozenset(self._operations) - self._written
        circuit = replace(circuit, operations=(*self._operations, *closing), ideal=added)
        if self._uses_ancilla:
            return replace(circuit, width=circuit.width + 1, noise_ancillas=circuit.noise_ancillas | {self._ancilla})
        return circuit

    def measure(self, operator: SignedPauli) -> Parity:
        """Measure an operator, and return the bit that is true for its eigenvalue +1."""
        measure, parity = operator.measured(next(self._records))
        self._operations.append(measure)
        return parity

    def rotate(self, axis: SignedPauli, angle: float) -> None:
        """Rotate by this angle about a signed Pauli product, with an exact angle if it is a multiple of π/4."""
        angle *= axis.pauli.sign.real
        eighths = round(4 * angle / math.pi)
        if abs(angle - eighths * math.pi / 4) > ROUNDING:
            steps = [Rotation("ideal", axis.qubits, axis.symbols, radians=angle)]
        elif abs(eighths) == 1:
            steps = [Rotation("ideal", axis.qubits, axis.symbols, Fraction(eighths, 4))]
        else:  # The T and the Clifford part stay apart, since the fault search is quickest with T gates.
            halves = (Fraction(eighths % 2, 4), Fraction(eighths // 2, 2))
            steps = [Rotation("ideal", axis.qubits, axis.symbols, half_turns) for half_turns in halves if half_turns]
        self._reversed_where(Parity(tuple(sorted(axis.records)), 1), steps)

    def both(self, first: Parity, second: Parity) -> Parity:
        """Return the AND of two bits a and b.

        Four T gates on an ancilla in |+⟩ have the signs +1, −(−1)^a, −(−1)^b and (−1)^(a+b). They cancel, unless both
        bits are true. Then they make a Z.
        """
        differ = Parity(reduced(first.records + second.records, 2), 1 ^ first.value ^ second.value)
        self._prepare_ancilla(len(self._operations))
        for sign, bit in (1, Parity((), 1)), (-1, first), (-1, second), (1, differ):
            self._reversed_where(bit, [Rotation("ideal", (self._ancilla,), (Z_SYMBOL,), Fraction(sign, 4))])
        return Parity((self._measure_ancilla(),), 1)

    def any_of(self, bits: Sequence[Parity]) -> Parity:
        """Return the OR of these bits."""
        return opposite(functools.reduce(self.both, map(opposite, bits)))

    def track_flips(self, operator: SignedPauli) -> Parity | None:
        """Return the bit that says whether a run's faults have flipped the operator, or None if none can.

        This must be the first step. An ancilla in |+⟩ controls the operator, carried back, on both sides of each
        channel, and so gains a Z from each error that anticommutes with it. A measurement whose error would flip the
        operator is made once more, without noise.
        """
        flipping = _flipping_faults(self._operations, operator)
        if not flipping:
            return None
        misread = {fault.record for fault in flipping if isinstance(fault, MeasurementError)}
        operations: list[Operation] = []
        records: list[int] = []
        for operation in self._operations:
            if isinstance(operation, Measure) and operation.record in misread:
                operations.append(copy := replace(operation, record=next(self._records)))
                records += [operation.record, copy.record]
            controlled = [Gate(name, (self._ancilla, qubit)) for name, qubit in flipping.get(operation, ())]
            operations += [*controlled, operation, *map(replace, reversed(controlled))]
        self._operations = operations
        self._prepare_ancilla(0)
        return Parity(reduced([*records, self._measure_ancilla()], 2), 1)

    def _prepare_ancilla(self, position: int) -> None:
        self._uses_ancilla = True
        self._operations.insert(position, Reset("reset", (self._ancilla,), X_SYMBOL))

    def _measure_ancilla(self) -> int:
        record = next(self._records)
        self._operations.append(Measure("measure", (self._ancilla,), record, (X_SYMBOL,)))
        return record

    def _reversed_where(self, bit: Parity, rotations: list[Rotation]) -> None:
        """Add rotations about one axis, which are reversed in the runs where the bit is true."""
        if rotations and bit != Parity((), 1):
            flip = Conditional(anticommuting_gate(rotations[0].qudits, rotations[0].symbols), bit)
            self._operations += [flip, *rotations, replace(flip)]
        else:
            self._operations += rotations


def _flipping_faults(body: Sequence[Operation], operator: SignedPauli) -> dict[Operation, list[tuple[str, int]]]:
    """Return the faults that can flip the operator, each with the controlled Paulis that detect such an error.

    The operator is carried back through the circuit with S for T, where Stim would find it deterministic. If it is
    random there, as X is on S|+⟩, it is carried back through the circuit without its rotations.
    """
    operations = list(opened(body))
    for clifford in with_clifford_proxy_angles(operations), operations:
        frames = Frames()
        frames.watch(operator.records, 1)
        frames.mark(operator.qubits, operator.symbols, 1)
        flipping: dict[Operation, list[tuple[str, int]]] = {}
        is_random = False
        for operation in reversed(clifford):
            if isinstance(operation, Channel):
                parts = ("cz", frames.x), ("cx", frames.z)
                if gates := [(name, qubit) for qubit in operation.qudits for name, flips in parts if flips[qubit]]:
                    flipping[operation] = gates
            elif isinstance(operation, MeasurementError) and frames.records[operation.record]:
                flipping[operation] = []
            is_random |= bool(frames.find_gauge(operation))
            frames.step_back(operation)
        if not (is_random or any(frames.z.values())):
            break
    return flipping

"""Find the logical qubit that a circuit's last measurements read, and its state without noise.

The logical operators come from the circuit itself. Without its non-Clifford rotations, the circuit prepares a
stabilizer state. The true state keeps all of those stabilizers but one, and that one is a logical operator.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from msdsim.base.errors import LimitError
from msdsim.base.modular import Echelon, set_bits
from msdsim.circuits.acceptance import Reference
from msdsim.circuits.circuit import Measure, Operation, Rotation
from msdsim.circuits.clifford_part import CliffordPart, clifford_part_to_stim
from msdsim.circuits.conditions import Parity, Records
from msdsim.circuits.frames import is_non_clifford_rotation
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Observable, Task
from msdsim.engines.noise_free import find_references
from msdsim.studies.reference.readout import Readout
from msdsim.studies.reference.signed_paulis import SignedPauli, multiply

ROUNDING = 1e-10  # Rounding may change a noise-free expectation value, and so an angle, by this much.


@dataclass(frozen=True)
class LogicalQubit:
    """This describes an encoded qubit just before its readout.

    Attributes:
        axes: Its logical X, Y and Z. The circuit reads Z.
        stabilizers: The generators of the code's stabilizer group.
        bloch: Its Bloch vector without noise.
    """

    axes: tuple[SignedPauli, SignedPauli, SignedPauli]
    stabilizers: list[SignedPauli]
    bloch: list[float]


class PreparedState:
    """This is the noise-free state that a circuit has prepared just before one candidate for its readout."""

    def __init__(self, task: Task, readout: Readout) -> None:
        self._task = task
        self._closing = {one.record: one for one in readout.closing if isinstance(one, Measure)}
        earlier = tuple(parity for parity in task.accept if self._closing.keys().isdisjoint(parity.records))
        self._clean = lowered(replace(task, accept=earlier).with_operations(readout.body).without_noise())
        self._free_record = task.circuit.next_record

    def logical_qubit(self, observable: Observable) -> LogicalQubit | None:
        """Return None unless the observable reads one logical qubit in a pure state, which no check disturbs.

        Raises:
            LimitError: If the state needs more than one logical qubit. No longer readout could then do better.
        """
        read = self._read_by(observable.records)
        if not read.qubits:
            return None
        others = replace(self._task, observables=tuple(one for one in self._task.observables if one is not observable))
        checks = list(map(self._read_by, others.sums))
        every_generator = self._stabilizers(self._clean.circuit.operations)
        joined = _joined_to(set(read.qubits), every_generator)
        is_one_qubit = False
        for generators in [joined] if len(joined) == len(every_generator) else [joined, every_generator]:
            if (code := self._code(read, generators)) is None:
                continue
            is_one_qubit = True
            found = self._logical_qubit(read, *code)
            # A rotation may entangle qubits that the Clifford part leaves apart. The conjugate then reaches them.
            if found and len(wider := _joined_to({*read.qubits, *found.axes[0].qubits}, every_generator)) > len(
                generators
            ):
                found = self._logical_qubit(read, *code) if (code := self._code(read, wider)) else None
            if found and not any(check.anticommutes(axis) for check in checks for axis in found.axes):
                return found
        if not is_one_qubit:
            raise LimitError("The state before the readout is not that of one logical qubit.")
        return None

    def references(self, commuting: Sequence[SignedPauli]) -> list[Reference]:
        """Return the value that each of these operators has without noise."""
        return find_references(*self._measuring(commuting))

    def commuting_form(self, axis: SignedPauli, stabilizers: list[SignedPauli]) -> SignedPauli:
        """Return the same logical operator, in a form that commutes with the circuit's rotations if there is one.

        The error is the same either way, but the fault search is far quicker with rotations that commute.
        """
        checks = [parity.records for parity in self._clean.accept if parity.is_certain]
        stabilizers = [*map(self._read_by, checks), *stabilizers]
        task, parities = self._measuring([axis, *stabilizers])
        rotations = CliffordPart(task, [parity.records for parity in parities])
        crossed, *others = (
            sum((one >> bit & 1) << at for at, one in enumerate(rotations.axes)) for bit in range(len(parities))
        )
        chosen = [stabilizers[at] for at in _combination(others, crossed) or []]
        signs = (-1 if found.value else 1 for found in self.references(chosen))
        return multiply(
            [axis, *(SignedPauli(one.pauli * sign, one.records) for one, sign in zip(chosen, signs, strict=True))]
        )

    def _read_by(self, records: Records) -> SignedPauli:
        """Return the operator that a sum of records measures. Its earlier records only set the sign."""
        import stim

        total = stim.PauliString(self._task.circuit.width)
        for measure in (self._closing[record] for record in records if record in self._closing):
            factor = stim.PauliString(len(total))
            for qubit, symbol in zip(measure.qudits, measure.symbols, strict=True):
                factor[qubit] = "IZXY"[symbol]
            total *= -factor if measure.inverted else factor
        return SignedPauli(total, frozenset(records).difference(self._closing))

    def _stabilizers(self, operations: Iterable[Operation]) -> list[SignedPauli]:
        """Return the stabilizers of the state that the Clifford operations prepare, in reduced echelon form."""
        import stim

        circuit, records = clifford_part_to_stim(self._clean, operations)
        width = stim.PauliString(self._task.circuit.width)
        flows = [
            SignedPauli(width * flow.output_copy(), frozenset(records[at] for at in flow.measurements_copy()))
            for flow in circuit.flow_generators()
        ]
        basis = Echelon()
        for at, flow in enumerate(flows):
            basis.add(flow.bits, 1 << at)
        factors = (basis.residue(row ^ 1 << pivot, label)[1] for pivot, (row, label) in basis.rows.items())
        return [multiply(flows[at] for at in set_bits(chosen)) for chosen in factors]

    def _measuring(self, operators: Sequence[SignedPauli]) -> tuple[Task, list[Parity]]:
        """Return the noise-free task followed by measurements of these operators, and the parity that reads each."""
        pairs = [one.measured(record) for record, one in enumerate(operators, self._free_record)]
        operations = [*self._clean.circuit.operations, *(measure for measure, _ in pairs)]
        return self._clean.with_operations(operations), [parity for _, parity in pairs]

    def _code(
        self, read: SignedPauli, generators: list[SignedPauli]
    ) -> tuple[SignedPauli | None, list[SignedPauli]] | None:
        """Split the generators into at most one logical operator and the true stabilizers, if that can be done."""
        references = self.references(generators)
        kept = [one for one, found in zip(generators, references, strict=True) if found.is_certain]
        lost = [one for one, found in zip(generators, references, strict=True) if not found.is_certain]
        if clashing := list(filter(read.anticommutes, kept)):  # The logical state is a stabilizer state.
            kept, lost = [one for one in kept if not one.anticommutes(read)], clashing
        products = [one * lost[0] for one in lost[1:]]
        if not all(one.is_certain for one in self.references(products)):
            return None
        return next(iter(lost), None), [*kept, *products]

    def _logical_qubit(
        self, read: SignedPauli, logical: SignedPauli | None, stabilizers: list[SignedPauli]
    ) -> LogicalQubit | None:
        """Complete the logical operators and measure the Bloch vector. Return None unless the state is pure."""
        if logical is None or any(map(read.anticommutes, stabilizers)):
            return None
        conjugate = logical if logical.anticommutes(read) else self._conjugate(read, stabilizers)
        if conjugate is None:
            return None
        product = conjugate * read
        axes = conjugate, SignedPauli(1j * product.pauli, product.records), read
        bloch = [2 * self.references([axis])[0].probability_of_zero - 1 for axis in axes]
        return LogicalQubit(axes, stabilizers, bloch) if math.hypot(*bloch) > 1 - ROUNDING else None

    def _conjugate(self, read: SignedPauli, stabilizers: list[SignedPauli]) -> SignedPauli | None:
        """Return an operator that anticommutes with `read`, and commutes with the stabilizers.

        With S for T the circuit prepares another stabilizer state. Its stabilizers are tried first, since they come
        with the records that set their signs.
        """
        import stim

        with_s = self._stabilizers(with_clifford_proxy_angles(self._clean.circuit.operations))
        qubits = sorted({qubit for one in (read, *stabilizers) for qubit in one.qubits})
        identity = read.pauli * read.pauli
        singles = [SignedPauli(stim.PauliString(f"{letter}{qubit}") * identity) for qubit in qubits for letter in "XZ"]
        candidates = [*with_s, *singles]
        others = [read, *stabilizers]
        rows = [sum(one.anticommutes(other) << at for at, other in enumerate(others)) for one in candidates]
        chosen = _combination(rows, 1)
        if chosen is None:
            return None
        conjugate = multiply(candidates[at] for at in chosen)
        return SignedPauli(conjugate.pauli / conjugate.pauli.sign, conjugate.records)


def with_clifford_proxy_angles(operations: Iterable[Operation]) -> list[Operation]:
    """Replace each non-Clifford rotation by the one by π/2 about its axis, as S replaces T."""
    return [
        replace(one, half_turns=Fraction(1, 2), radians=0.0)
        if isinstance(one, Rotation) and is_non_clifford_rotation(one)
        else one
        for one in operations
    ]


def _combination(rows: Sequence[int], wanted: int) -> list[int] | None:
    """Return the positions of rows whose XOR is `wanted`. Earlier rows are preferred."""
    basis = Echelon()
    for at, row in enumerate(rows):
        basis.add(row, 1 << at)
    rest, chosen = basis.reduced(wanted)
    return None if rest else list(set_bits(chosen))


def _joined_to(qubits: set[int], generators: list[SignedPauli]) -> list[SignedPauli]:
    """Return the generators of the tensor factors that these qubits touch. Other qubits hold no part of the state."""
    supports = [set(one.qubits) for one in generators]
    size = 0
    while size < len(qubits):
        size = len(qubits)
        touching = [at for at, support in enumerate(supports) if not qubits.isdisjoint(support)]
        qubits.update(*(supports[at] for at in touching))
    return [generators[at] for at in touching]

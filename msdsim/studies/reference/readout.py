"""Scores the logical state before a random readout.

Authors who simulate with S for T end with a noise-free readout of logical Y. With real T gates the state is T|+⟩, and
that readout is random. The error is then the infidelity of the logical state just before it. So an ideal rotation is
put there, which takes the noise-free state to the readout's own axis. The observable becomes certain, its error is
that infidelity, and every engine and study can take the new task as it takes any other.

The logical operators are found from the circuit itself. Its skeleton leaves a stabilizer state. Of those stabilizers,
the true state keeps all but one, and that one is a logical operator.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from msdsim.base.errors import LimitError
from msdsim.base.paulis import IXYZ_SYMBOLS
from msdsim.circuits.acceptance import Reference
from msdsim.circuits.channels import Fault, Misreading
from msdsim.circuits.circuit import Conditional, Measure, Operation, Pause, Rotation
from msdsim.circuits.conditions import Parity, Records
from msdsim.circuits.frames import Echelon, anticommuting_gate, is_turn, set_bits
from msdsim.circuits.lowering import lowered
from msdsim.circuits.skeleton import Turns, in_stim
from msdsim.circuits.task import Observable, Task
from msdsim.engines.noise_free import references_of

_ROUNDING = 1e-10  # Of a noise-free expectation, and so of an angle.
_NAMED = {(0, 0, 1): "a stabilizer state", (0, 1, 1): "A = T|+>", (1, 1, 1): "T"}  # By a Bloch vector's direction.


@dataclass(frozen=True)
class Scoring:
    """`task` has that infidelity as its logical error. It post-selects `added_checks` more stabilizers, ideally."""

    task: Task
    observable: int
    state: str
    added_checks: int


@dataclass(frozen=True)
class _Signed:
    """A `stim.PauliString`, whose sign is flipped by each of some earlier records."""

    pauli: Any
    records: frozenset[int] = frozenset()

    def __mul__(self, other: _Signed) -> _Signed:
        return _Signed(self.pauli * other.pauli, self.records ^ other.records)

    def clashes(self, other: _Signed) -> bool:
        return not self.pauli.commutes(other.pauli)

    @property
    def qubits(self) -> tuple[int, ...]:
        return tuple(self.pauli.pauli_indices())

    @property
    def symbols(self) -> tuple[int, ...]:
        return tuple(IXYZ_SYMBOLS[self.pauli[qubit]] for qubit in self.qubits)

    @property
    def bits(self) -> int:
        return sum(symbol << 2 * qubit for qubit, symbol in zip(self.qubits, self.symbols, strict=True))

    def measured(self, record: int) -> tuple[Measure, Parity]:
        readout = Measure("mpp", self.qubits, record, self.symbols, inverted=self.pauli.sign == -1)
        return readout, Parity((*sorted(self.records), record), name="a logical operator")


def scoring_of(task: Task) -> Scoring | None:
    """None unless just one observable is random, and a last, noise-free product reads it of one logical qubit."""
    random = [observable for observable in task.observables if observable.ideal is None]
    if len(random) != 1 or task.outputs or task.inputs or task.dimension != 2 or not random[0].records:
        return None
    strict, lenient = (_split(task, max(random[0].records), passes_gates) for passes_gates in (False, True))
    for body, readout in [strict] if strict[1] == lenient[1] else [strict, lenient]:
        try:
            if scoring := _Readout(task, random[0], body, readout).scoring():
                return scoring
        except LimitError:  # No skeleton follows some gate.
            break
    return None


def _split(task: Task, last_record: int, passes_gates: bool) -> tuple[list[Operation], list[Measure]]:
    """What makes the state, and the noise-free measurements that end the circuit. What follows those is dropped.

    With `passes_gates`, a measurement counts as last even before a gate on other qubits.
    """
    operations = task.circuit.operations
    positions = {op: at for at, op in enumerate(operations) if isinstance(op, Measure)}
    last_of = {qubit: measure for measure in positions for qubit in measure.qudits}
    end = next(at for measure, at in positions.items() if measure.record == last_record)

    def is_over(qubit: int, position: int) -> bool:
        last = last_of.get(qubit)
        return position > end if last is None else position > max(positions[last], 0 if last.is_readout else end)

    body: list[Operation] = []
    readout: list[Measure] = []
    busy: set[int] = set()
    unfit: set[int] = set()  # Records that are noisy, or fed back.
    is_closed = False
    for position, operation in reversed(list(enumerate(operations))):
        if (
            isinstance(operation, Measure)
            and not is_closed
            and operation.record not in unfit
            and busy.isdisjoint(operation.qudits)
        ):
            readout.append(operation)
        elif isinstance(operation, Pause):
            body.append(operation)
        elif isinstance(operation, Measure | Misreading) or not all(is_over(q, position) for q in operation.qudits):
            body.append(operation)
            busy.update(operation.qudits)
            unfit.update(
                operation.records if isinstance(operation, Conditional) else [getattr(operation, "record", -1)]
            )
            is_closed |= not (passes_gates or isinstance(operation, Fault | Measure))
    return body[::-1], readout[::-1]


class _Readout:
    """One attempt to find the logical qubit that a task's last measurements read."""

    def __init__(self, task: Task, observable: Observable, body: list[Operation], readout: list[Measure]) -> None:
        self._task = task
        self._observable = observable
        self._body = body
        self._readout = {measure.record: measure for measure in readout}
        earlier = tuple(parity for parity in task.accept if self._readout.keys().isdisjoint(parity.records))
        self._clean = lowered(replace(task, accept=earlier).with_operations(self._body).without_noise())
        self._free_record = 1 + max(measure.record for measure in task.circuit.measurements())

    def scoring(self) -> Scoring | None:
        read = self._read_by(self._observable.records)
        if not read.qubits or read.pauli.sign.imag:
            return None
        skeleton = self._stabilizers(self._clean.circuit.operations)
        joined = _joined_to(read, skeleton)
        for generators in [joined] if len(joined) == len(skeleton) else [joined, skeleton]:
            if (found := self._logical_qubit(read, generators)) is not None:
                return self._scored(read, *found)
        return None

    def _read_by(self, records: Records) -> _Signed:
        import stim

        total = stim.PauliString(self._task.circuit.width)
        for measure in (self._readout[record] for record in records if record in self._readout):
            factor = stim.PauliString(len(total))
            for qubit, symbol in zip(measure.qudits, measure.symbols, strict=True):
                factor[qubit] = "IZXY"[symbol]
            total *= -factor if measure.inverted else factor
        return _Signed(total, frozenset(records).difference(self._readout))

    def _stabilizers(self, operations: Iterable[Operation]) -> list[_Signed]:
        """Of the state that the skeleton leaves, in reduced echelon form."""
        import stim

        circuit, records = in_stim(self._clean, operations)
        width = stim.PauliString(self._task.circuit.width)
        rows: dict[int, _Signed] = {}
        for flow in circuit.flow_generators():
            row = _Signed(width * flow.output_copy(), frozenset(records[at] for at in flow.measurements_copy()))
            bits = row.bits
            row = _product([row, *(rows[pivot] for pivot in set_bits(bits) if pivot in rows)])
            if bits := row.bits:
                pivot = next(set_bits(bits))
                has_it = [at for at, other in rows.items() if IXYZ_SYMBOLS[other.pauli[pivot // 2]] >> pivot % 2 & 1]
                rows |= {at: rows[at] * row for at in has_it} | {pivot: row}
        return list(rows.values())

    def _measuring(self, operators: Sequence[_Signed]) -> tuple[Task, list[Parity]]:
        pairs = [one.measured(record) for record, one in enumerate(operators, self._free_record)]
        operations = [*self._clean.circuit.operations, *(readout for readout, _ in pairs)]
        return self._clean.with_operations(operations), [parity for _, parity in pairs]

    def _references(self, commuting: Sequence[_Signed]) -> list[Reference]:
        return references_of(*self._measuring(commuting))

    def _logical_qubit(
        self, read: _Signed, generators: list[_Signed]
    ) -> tuple[_Signed, list[_Signed], list[float]] | None:
        """A logical operator that anticommutes with `read`, the stabilizers, and the Bloch vector: see `_axes`."""
        references = self._references(generators)
        kept = [one for one, found in zip(generators, references, strict=True) if found.is_certain]
        lost = [one for one, found in zip(generators, references, strict=True) if not found.is_certain]
        if clashing := [one for one in kept if one.clashes(read)]:  # The logical state is a stabilizer state.
            kept, lost = [one for one in kept if not one.clashes(read)], clashing
        if not lost:
            return None
        stabilizers = [*kept, *(one * lost[0] for one in lost[1:])]
        if any(map(read.clashes, stabilizers)) or not all(
            one.is_certain for one in self._references(stabilizers[len(kept) :])
        ):
            return None
        partner = lost[0] if lost[0].clashes(read) else self._partner(read, stabilizers)
        if partner is None:
            return None
        bloch = [2 * self._references([axis])[0].chance_of_zero - 1 for axis in _axes(partner, read)]
        checks = (self._read_by(records) for records in self._checked_sums())
        is_untouched = not any(check.clashes(partner) or check.clashes(read) for check in checks)
        return (partner, stabilizers, bloch) if math.hypot(*bloch) > 1 - _ROUNDING and is_untouched else None

    def _checked_sums(self) -> list[Records]:
        others = (one for one in self._task.observables if one is not self._observable)
        return [*(parity.records for parity in self._task.accept), *(one.records for one in others)]

    def _partner(self, read: _Signed, stabilizers: list[_Signed]) -> _Signed | None:
        """With S for T the state is another stabilizer state, whose stabilizers bring their frames with them."""
        import stim

        operations = self._clean.circuit.operations
        with_s = (
            replace(op, half_turns=Fraction(1, 2), radians=0.0) if isinstance(op, Rotation) and is_turn(op) else op
            for op in operations
        )
        qubits = sorted({qubit for one in (read, *stabilizers) for qubit in one.qubits})
        singles = [
            _Signed(stim.PauliString(f"{letter}{qubit}") * (read.pauli * read.pauli))
            for qubit in qubits
            for letter in "XZ"
        ]
        candidates = [*self._stabilizers(with_s), *singles]
        rows = [sum(one.clashes(other) << at for at, other in enumerate([read, *stabilizers])) for one in candidates]
        chosen = _combination(rows, 1)
        if chosen is None:
            return None
        partner = _product(candidates[at] for at in chosen)
        return _Signed(partner.pauli / partner.pauli.sign, partner.records)

    def _scored(self, read: _Signed, partner: _Signed, stabilizers: list[_Signed], bloch: list[float]) -> Scoring:
        """Adds ideal steps before the readout, which turn the noise-free state onto it. A 1 there is then an error."""
        checked = Echelon(self._read_by(records).bits for records in self._checked_sums())
        unmeasured = [one for one in stabilizers if checked.add(one.bits)]
        added: list[Operation] = []
        accept = list(self._task.accept)
        for number, (one, found) in enumerate(zip(unmeasured, self._references(unmeasured), strict=True)):
            measure, parity = one.measured(self._free_record + number)
            added.append(measure)
            accept.append(replace(parity, value=found.value or 0, name=f"S{number}", is_certain=True))
        axes = _axes(partner, read)
        for axis, angle in _turns_onto_z(*bloch):
            added += _rotation(self._straightened(axes[axis], stabilizers), angle)
        task = self._task
        circuit = replace(
            task.circuit, operations=(*self._body, *added, *self._readout.values()), ideal=frozenset(added)
        )
        certain = replace(self._observable, ideal=0, is_certain=True)
        observables = tuple(certain if one is self._observable else one for one in task.observables)
        scored = replace(task, circuit=circuit, accept=tuple(accept), observables=observables)
        return Scoring(scored, self._observable.index, _name_of(bloch), len(unmeasured))

    def _straightened(self, axis: _Signed, stabilizers: list[_Signed]) -> _Signed:
        """The same logical operator, in a form that commutes with the circuit's rotations if there is one.

        The figure is the same either way, but the fault search is far quicker with rotations that commute.
        """
        checks = [parity.records for parity in self._clean.accept if parity.is_certain]
        stabilizers = [*map(self._read_by, checks), *stabilizers]
        task, parities = self._measuring([axis, *stabilizers])
        turns = Turns(task, [parity.records for parity in parities])
        crossed, *others = (
            sum((one >> bit & 1) << turn for turn, one in enumerate(turns.axes)) for bit in range(len(parities))
        )
        chosen = [stabilizers[at] for at in _combination(others, crossed) or []]
        signs = (-1 if found.value else 1 for found in self._references(chosen))
        return _product(
            [axis, *(_Signed(one.pauli * sign, one.records) for one, sign in zip(chosen, signs, strict=True))]
        )


def _product(factors: Iterable[_Signed]) -> _Signed:
    return functools.reduce(operator.mul, factors)


def _combination(rows: Sequence[int], wanted: int) -> list[int] | None:
    """The positions of rows whose XOR is `wanted`. Earlier rows are preferred."""
    basis = Echelon()
    for at, row in enumerate(rows):
        basis.add(row, 1 << at)
    rest, chosen = basis.reduced(wanted)
    return None if rest else list(set_bits(chosen))


def _joined_to(read: _Signed, generators: list[_Signed]) -> list[_Signed]:
    """Those of the tensor factors that the readout touches. Other qubits are no part of the logical state."""
    qubits = set(read.qubits)
    supports = [set(one.qubits) for one in generators]
    size = 0
    while size < len(qubits):
        size = len(qubits)
        touching = [at for at, support in enumerate(supports) if not qubits.isdisjoint(support)]
        qubits.update(*(supports[at] for at in touching))
    return [generators[at] for at in touching]


def _axes(partner: _Signed, read: _Signed) -> tuple[_Signed, _Signed, _Signed]:
    """A logical X, Y and Z, of which Z is what the circuit reads."""
    product = partner * read
    return partner, _Signed(1j * product.pauli, product.records), read


def _turns_onto_z(x: float, y: float, z: float) -> list[tuple[int, float]]:
    """The fewest rotations that take a Bloch vector to +Z, each as an axis and an angle."""
    if abs(y) < _ROUNDING:
        return [(1, -math.atan2(x, z))]
    if abs(x) < _ROUNDING:
        return [(0, math.atan2(y, z))]
    return [(2, -math.atan2(y, x)), (1, -math.atan2(math.hypot(x, y), z))]


def _rotation(axis: _Signed, angle: float) -> list[Operation]:
    angle *= axis.pauli.sign.real
    eighths = round(4 * angle / math.pi)
    if abs(angle - eighths * math.pi / 4) > _ROUNDING:
        steps = [Rotation("ideal", axis.qubits, axis.symbols, radians=angle)]
    else:  # A T and a Clifford apart, since the fault search is quickest with T gates.
        halves = (Fraction(eighths % 2, 4), Fraction(eighths // 2, 2))
        steps = [Rotation("ideal", axis.qubits, axis.symbols, half_turns) for half_turns in halves if half_turns]
    if not axis.records:
        return [*steps]
    flip = Conditional(anticommuting_gate(axis.qubits, axis.symbols), Parity(tuple(sorted(axis.records)), 1))
    return [flip, *steps, replace(flip)]


def _name_of(bloch: list[float]) -> str:
    direction = sorted(abs(value) / max(map(abs, bloch)) for value in bloch)
    for named, name in _NAMED.items():
        if math.dist(named, direction) < math.sqrt(_ROUNDING):
            return name if sum(named) == 1 else f"{name}, up to a Clifford"
    return f"the state with the Bloch vector {', '.join(f'{value:.6g}' for value in bloch)}, where Z is the readout"

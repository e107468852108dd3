"""Rewrites a task for a density matrix, so that few wires are alive at once.

A record is never stored. Each sum of records that the task reads has a wire, from its first record until its last
use, and a measurement adds its result to those wires. A detector's wire is projected on its value as soon as it is
complete. So a hundred rounds of syndrome extraction take no more wires than two.

For `M 0; H 0; M 0` with the two results' sum as a detector, one spare wire takes both by CX, and is then projected on
0.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import Channel, KrausChannel, MeasurementError, PauliChannel
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Records, cases_of, reduced, sums_in
from msdsim.circuits.gates import Controlled, controlled_gates, gates_on, inverse_turns, turns_to_z
from msdsim.circuits.lowering import lowered, without_unseen
from msdsim.circuits.renumbering import list_qudits
from msdsim.circuits.task import Task
from msdsim.protocol.states import State

Step = Gate | Controlled | Channel


@dataclass(frozen=True)
class Wired:
    """Steps on wires that start in `inputs` or in |0⟩. Channels project too, so the trace at the end is the success."""

    steps: list[Step]
    inputs: dict[int, State]
    outputs: tuple[int, ...]
    observables: tuple[int, ...]


def wired(task: Task) -> Wired:
    return _Wiring(without_unseen(lowered(task))).result()


class _Wiring:
    """One pass over a task.

    Each sum of results gets a wire at its first measurement, and frees it after its last use.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._d = task.dimension
        self._steps: list[Step] = []
        self._wires = {qudit: qudit for qudit in (*list_qudits(task.circuit), *task.inputs, *task.outputs)}
        self._width = task.circuit.width
        self._sum_wires: dict[Records, int] = {}
        self._demands: dict[Records, set[int]] = defaultdict(set)
        self._misreadings: dict[int, list[MeasurementError]] = defaultdict(list)
        for parity in task.accept:
            self._demands[reduced(parity.records, self._d)].add(parity.value)
        self._read = {reduced(observable.records, self._d) for observable in task.observables}
        for operation in task.circuit.operations:
            if isinstance(operation, Conditional):
                self._read.update(reduced(records, self._d) for records in sums_in(operation.condition))
            elif isinstance(operation, MeasurementError):
                self._misreadings[operation.record].append(operation)
        self._sums_with: dict[int, list[Records]] = defaultdict(list)
        for records in sorted({*self._read, *self._demands}, key=lambda records: records[::-1]):
            for record in set(records):
                self._sums_with[record].append(records)  # Those that close first come first.

    def result(self) -> Wired:
        task = self._task
        operations = self._task.circuit.operations
        if () in self._demands:
            self._project(self._fresh_wire(), self._demands[()])
        for operation, is_last in zip(operations, _last_uses(task), strict=True):
            self._add(operation, is_last)
        observables = tuple(self._sum_wire(observable.records) for observable in task.observables)
        return Wired(self._steps, dict(task.inputs), self._wires_of(task.outputs), observables)

    def _fresh_wire(self) -> int:
        self._width += 1
        return self._width - 1

    def _wires_of(self, qudits: Sequence[int]) -> tuple[int, ...]:
        return tuple(self._wires[qudit] for qudit in qudits)

    def _sum_wire(self, records: Records) -> int:
        records = reduced(records, self._d)
        if records not in self._sum_wires:
            self._sum_wires[records] = self._fresh_wire()
        return self._sum_wires[records]

    def _add(self, operation: Operation, is_last: bool) -> None:
        match operation:
            case Gate() | Rotation():
                self._steps += gates_on(operation, self._wires_of(operation.qudits))
            case Conditional(gate=Gate() | Rotation() as gate):
                wires = [self._sum_wire(records) for records in sums_in(operation.condition)]
                gates = gates_on(gate, self._wires_of(gate.qudits))
                self._steps += controlled_gates(gates, wires, cases_of(operation.condition, self._d))
            case Reset():
                wire = self._wires[operation.qudits[0]] = self._fresh_wire()
                self._steps += inverse_turns(turns_to_z((wire,), (operation.symbol,)))
            case Measure():
                self._add_measurement(operation, is_last)
            case Channel():
                self._add_channel(replace(operation, qudits=self._wires_of(operation.qudits)))

    def _add_channel(self, channel: Channel) -> None:
        if not isinstance(channel, PauliChannel) or len(channel.errors) != 1 or len(channel.qudits) <= 2 or self._d > 2:
            self._steps.append(channel)
            return
        ((chance, symbols),) = channel.errors  # One long product is Z on one qubit, in another basis.
        if factors := [(wire, symbol) for wire, symbol in zip(channel.qudits, symbols, strict=True) if symbol]:
            turns = turns_to_z(*zip(*factors, strict=True))
            self._steps += [
                *turns,
                PauliChannel(factors[0][:1], ((chance, (Z_SYMBOL,)),)),
                *inverse_turns(turns),
            ]

    def _add_measurement(self, measure: Measure, is_last: bool) -> None:
        """A result that is only post-selected needs no wire, and a qudit that is not used again becomes the wire."""
        wires = self._wires_of(measure.qudits) or (self._fresh_wire(),)
        turns = turns_to_z(wires, measure.symbols or (Z_SYMBOL,))
        if measure.inverted:
            turns.append(Gate("x", wires[:1]))
        self._steps += turns
        sums = self._sums_with[measure.record]
        if sums == [(measure.record,)] and sums[0] not in self._read:
            self._post_select(wires[0], measure.record)
        elif is_last:
            self._steps += [fault.as_channel(wires[0]) for fault in self._misreadings[measure.record]]
            self._hand_over(wires[0], measure.record)
        else:
            self._steps.append(_measurement(wires[0], np.ones(self._d)))
            self._report(wires[0], measure.record)
        if not is_last:
            self._steps += inverse_turns(turns)

    def _reports(self, record: int) -> Array:
        """Entry [was, says], over all of a record's misreadings."""
        reports = np.eye(self._d)
        for fault in self._misreadings[record]:
            reports = reports @ np.array(fault.reports(self._d), float)
        return reports

    def _post_select(self, wire: int, record: int) -> None:
        """A record that is only accepted or not needs no wire."""
        wanted = _allowed(self._demands[record,], self._d)
        self._steps.append(_measurement(wire, self._reports(record) @ wanted))

    def _hand_over(self, wire: int, record: int) -> None:
        """The measured qudit is not needed again, so it becomes the wire of a sum that opens here."""
        heir = next((s for s in self._sums_with[record] if s not in self._sum_wires and s.count(record) == 1), None)
        for records in self._sums_with[record]:
            if records != heir:
                self._add_to(records, wire, records.count(record))
                self._close(records, record)
        if heir is not None:
            self._sum_wires[heir] = wire
            self._close(heir, record)

    def _report(self, wire: int, record: int) -> None:
        """A wrong report reaches every sum alike. So the first sum takes it, and passes its own change on."""
        if not self._sums_with[record]:
            return
        first, *others = self._sums_with[record]
        holder = self._sum_wire(first)
        inverse = pow(first.count(record), -1, self._d)
        for records in others:
            self._add_to(records, holder, -records.count(record) * inverse)
        if any(fault.rate_of_one is not None for fault in self._misreadings[record]):
            reports = self._reports(record)
            basis = np.eye(2)
            cases = [np.kron(np.diag(basis[was]), np.roll(basis, says, 0)) for was, says in np.ndindex(2, 2)]
            self._steps.append(KrausChannel((wire, holder), np.array(cases) * np.sqrt(reports).reshape(4, 1, 1)))
        else:
            self._add_to(first, wire, first.count(record))
            self._steps += [fault.as_channel(holder) for fault in self._misreadings[record]]
        for records in others:
            self._add_to(records, holder, records.count(record) * inverse)
        for records in self._sums_with[record]:
            self._close(records, record)

    def _add_to(self, records: Records, wire: int, coefficient: int) -> None:
        self._steps.append(Gate("cx", (wire, self._sum_wire(records)), coefficient % self._d))

    def _close(self, records: Records, record: int) -> None:
        if record == records[-1] and records in self._demands:
            self._project(self._sum_wire(records), self._demands[records])

    def _project(self, wire: int, values: set[int]) -> None:
        self._steps.append(_measurement(wire, _allowed(values, self._d)))


def _allowed(values: set[int], dimension: int) -> Array:
    """A sum that must have two different values can have none."""
    return np.array([float(values == {level}) for level in range(dimension)])


def _measurement(wire: int, chances: Array) -> Channel:
    """Measures a wire, and keeps each result with its chance."""
    return KrausChannel((wire,), np.array([np.diag(row) for row in np.diag(np.sqrt(chances))]))


def _last_uses(task: Task) -> list[bool]:
    """For each operation, whether its qudits' state is never needed again."""
    needed = set(task.outputs)
    last = []
    for operation in reversed(task.circuit.operations):
        last.append(needed.isdisjoint(operation.qudits))
        if isinstance(operation, Reset):
            needed.difference_update(operation.qudits)
        else:
            needed.update(operation.qudits)
    return last[::-1]

"""Rewrite a task for a density-matrix simulator, so that few wires are in use at once.

No measurement result is stored by itself. Each sum of results that the task reads has a wire, from its first
measurement until its last use, and a measurement adds its result to those wires. A detector's wire is projected on its
accepted value as soon as the sum is complete. So a hundred rounds of syndrome extraction take no more wires than two.

Take `M 0; H 0; M 0`, with the sum of the two results as a detector. One spare wire receives both results by CX gates,
and is then projected on 0.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import Channel, KrausChannel, MeasurementError, PauliChannel
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Records, list_cases, reduced, sums_in
from msdsim.circuits.gates import Controlled, controlled_gates, gates_on, rotate_basis_to_z, undo_basis_change
from msdsim.circuits.lowering import lowered, without_irrelevant_operations
from msdsim.circuits.renumbering import list_qudits
from msdsim.circuits.task import Task
from msdsim.protocol.states import State

Step = Gate | Controlled | Channel


@dataclass(frozen=True)
class WiredCircuit:
    """This circuit has only gates and channels, on wires that start in the states `inputs` or in |0⟩.

    Its channels include the post-selection, so the final trace is the success probability.
    """

    steps: list[Step]
    inputs: dict[int, State]
    outputs: tuple[int, ...]
    observables: tuple[int, ...]


def rewrite_on_wires(task: Task) -> WiredCircuit:
    return _Wiring(without_irrelevant_operations(lowered(task))).result()


class _Wiring:
    """This rewrites a task in one pass over its operations.

    Each sum of results gets a wire at its first measurement, and frees it after its last use.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._d = task.dimension
        self._steps: list[Step] = []
        self._wires = {qudit: qudit for qudit in (*list_qudits(task.circuit), *task.inputs, *task.outputs)}
        self._width = task.circuit.width
        self._sum_wires: dict[Records, int] = {}
        self._accepted_values: dict[Records, set[int]] = defaultdict(set)
        self._measurement_errors: dict[int, list[MeasurementError]] = defaultdict(list)
        for parity in task.accept:
            self._accepted_values[reduced(parity.records, self._d)].add(parity.value)
        self._read = {reduced(observable.records, self._d) for observable in task.observables}
        for operation in task.circuit.operations:
            if isinstance(operation, Conditional):
                self._read.update(reduced(records, self._d) for records in sums_in(operation.condition))
            elif isinstance(operation, MeasurementError):
                self._measurement_errors[operation.record].append(operation)
        self._sums_with: dict[int, list[Records]] = defaultdict(list)
        for records in sorted({*self._read, *self._accepted_values}, key=lambda records: records[::-1]):
            for record in set(records):
                self._sums_with[record].append(records)  # The sums that are completed first come first.

    def result(self) -> WiredCircuit:
        task = self._task
        operations = self._task.circuit.operations
        if () in self._accepted_values:
            self._project(self._fresh_wire(), self._accepted_values[()])
        for operation, is_last in zip(operations, _last_uses(task), strict=True):
            self._add(operation, is_last)
        observables = tuple(self._sum_wire(observable.records) for observable in task.observables)
        return WiredCircuit(self._steps, dict(task.inputs), self._look_up_wires(task.outputs), observables)

    def _fresh_wire(self) -> int:
        self._width += 1
        return self._width - 1

    def _look_up_wires(self, qudits: Sequence[int]) -> tuple[int, ...]:
        return tuple(self._wires[qudit] for qudit in qudits)

    def _sum_wire(self, records: Records) -> int:
        records = reduced(records, self._d)
        if records not in self._sum_wires:
            self._sum_wires[records] = self._fresh_wire()
        return self._sum_wires[records]

    def _add(self, operation: Operation, is_last: bool) -> None:
        match operation:
            case Gate() | Rotation():
                self._steps += gates_on(operation, self._look_up_wires(operation.qudits))
            case Conditional(gate=Gate() | Rotation() as gate):
                wires = [self._sum_wire(records) for records in sums_in(operation.condition)]
                gates = gates_on(gate, self._look_up_wires(gate.qudits))
                self._steps += controlled_gates(gates, wires, list_cases(operation.condition, self._d))
            case Reset():
                wire = self._wires[operation.qudits[0]] = self._fresh_wire()
                self._steps += undo_basis_change(rotate_basis_to_z((wire,), (operation.symbol,)))
            case Measure():
                self._add_measurement(operation, is_last)
            case Channel():
                self._add_channel(replace(operation, qudits=self._look_up_wires(operation.qudits)))

    def _add_channel(self, channel: Channel) -> None:
        if not isinstance(channel, PauliChannel) or len(channel.errors) != 1 or len(channel.qudits) <= 2 or self._d > 2:
            self._steps.append(channel)
            return
        ((probability, symbols),) = channel.errors  # In another basis, a Pauli product is Z on one qubit.
        if factors := [(wire, symbol) for wire, symbol in zip(channel.qudits, symbols, strict=True) if symbol]:
            basis_change = rotate_basis_to_z(*zip(*factors, strict=True))
            self._steps += [
                *basis_change,
                PauliChannel(factors[0][:1], ((probability, (Z_SYMBOL,)),)),
                *undo_basis_change(basis_change),
            ]

    def _add_measurement(self, measure: Measure, is_last: bool) -> None:
        """Add a measurement, with as few new wires as possible.

        A result that is only post-selected needs no wire, and a qudit that is not used again becomes the wire itself.
        """
        wires = self._look_up_wires(measure.qudits) or (self._fresh_wire(),)
        basis_change = rotate_basis_to_z(wires, measure.symbols or (Z_SYMBOL,))
        if measure.inverted:
            basis_change.append(Gate("x", wires[:1]))
        self._steps += basis_change
        sums = self._sums_with[measure.record]
        if sums == [(measure.record,)] and sums[0] not in self._read:
            self._post_select(wires[0], measure.record)
        elif is_last:
            self._steps += [fault.as_channel(wires[0]) for fault in self._measurement_errors[measure.record]]
            self._hand_over(wires[0], measure.record)
        else:
            self._steps.append(_measurement(wires[0], np.ones(self._d)))
            self._report(wires[0], measure.record)
        if not is_last:
            self._steps += undo_basis_change(basis_change)

    def _confusion_matrix(self, record: int) -> Array:
        """Return the probability of each [true result, reported result], after all errors of this measurement."""
        confusion = np.eye(self._d)
        for fault in self._measurement_errors[record]:
            confusion = confusion @ np.array(fault.reports(self._d), float)
        return confusion

    def _post_select(self, wire: int, record: int) -> None:
        """Project the measured wire directly, for a result that is post-selected and otherwise unused."""
        wanted = _allowed(self._accepted_values[record,], self._d)
        self._steps.append(_measurement(wire, self._confusion_matrix(record) @ wanted))

    def _hand_over(self, wire: int, record: int) -> None:
        """Add a result to its sums, and reuse the measured qudit as the wire of a sum that starts here."""
        reusing = next((s for s in self._sums_with[record] if s not in self._sum_wires and s.count(record) == 1), None)
        for records in self._sums_with[record]:
            if records != reusing:
                self._add_to(records, wire, records.count(record))
                self._close(records, record)
        if reusing is not None:
            self._sum_wires[reusing] = wire
            self._close(reusing, record)

    def _report(self, wire: int, record: int) -> None:
        """Add a result to its sums, and leave the measured qudit in place.

        A measurement error must reach every sum alike. So only the first sum receives the noisy result, and the others
        receive the change in the first.
        """
        if not self._sums_with[record]:
            return
        first, *others = self._sums_with[record]
        holder = self._sum_wire(first)
        inverse = pow(first.count(record), -1, self._d)
        for records in others:
            self._add_to(records, holder, -records.count(record) * inverse)
        if any(fault.rate_of_one is not None for fault in self._measurement_errors[record]):
            confusion = self._confusion_matrix(record)
            basis = np.eye(2)
            cases = [
                np.kron(np.diag(basis[actual]), np.roll(basis, reported, 0)) for actual, reported in np.ndindex(2, 2)
            ]
            self._steps.append(KrausChannel((wire, holder), np.array(cases) * np.sqrt(confusion).reshape(4, 1, 1)))
        else:
            self._add_to(first, wire, first.count(record))
            self._steps += [fault.as_channel(holder) for fault in self._measurement_errors[record]]
        for records in others:
            self._add_to(records, holder, records.count(record) * inverse)
        for records in self._sums_with[record]:
            self._close(records, record)

    def _add_to(self, records: Records, wire: int, coefficient: int) -> None:
        self._steps.append(Gate("cx", (wire, self._sum_wire(records)), coefficient % self._d))

    def _close(self, records: Records, record: int) -> None:
        if record == records[-1] and records in self._accepted_values:
            self._project(self._sum_wire(records), self._accepted_values[records])

    def _project(self, wire: int, values: set[int]) -> None:
        self._steps.append(_measurement(wire, _allowed(values, self._d)))


def _allowed(values: set[int], dimension: int) -> Array:
    """Return 1 for the accepted level and 0 for the others. No level is accepted if two values are demanded."""
    return np.array([float(values == {level}) for level in range(dimension)])


def _measurement(wire: int, probabilities: Array) -> Channel:
    """Return a channel that measures a wire, and keeps each result with the given probability."""
    return KrausChannel((wire,), np.array([np.diag(row) for row in np.diag(np.sqrt(probabilities))]))


def _last_uses(task: Task) -> list[bool]:
    """Tell, for each operation, whether the state of its qudits is never needed again."""
    needed = set(task.outputs)
    last = []
    for operation in reversed(task.circuit.operations):
        last.append(needed.isdisjoint(operation.qudits))
        if isinstance(operation, Reset):
            needed.difference_update(operation.qudits)
        else:
            needed.update(operation.qudits)
    return last[::-1]

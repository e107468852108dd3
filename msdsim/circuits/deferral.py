"""This module defers measurements, rewriting a task as gates and channels on wires that are measured at the end.

A qudit moves to a fresh wire when it is reset, or used again after a measurement. Feedback becomes a gate that is
controlled by the measured wires. For example, `M 0; H 0` becomes a CX from wire 0 to a fresh wire 1, followed by H on
wire 1. The rewrite changes no probability. The Pauli engine, the statevector engine, the tableau checks and the writers
all work on this form.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from msdsim.base.errors import LimitError
from msdsim.base.paulis import X_SYMBOL
from msdsim.circuits.channels import BitFlip, Channel, ErrorChain, MeasurementError, PauliChannel
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Parity, Records, coefficients, list_cases, sums_in
from msdsim.circuits.gates import (
    Controlled,
    controlled_gates,
    controlled_pauli,
    gates_on,
    rotate_basis_to_z,
    undo_basis_change,
)
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.protocol.states import State

WireStep = Gate | Controlled | Channel | Measure
_MOST_ERROR_ANCILLAS = 4  # A channel on this many wires has a table of 4⁴ entries.


@dataclass(frozen=True, eq=False)
class Deferred:
    """This is a `Task` whose measurements are deferred, so that its parities and observables are sums of wires.

    A `Measure` among its steps only marks where the measurement was in the original circuit.
    """

    dimension: int
    width: int
    steps: tuple[WireStep, ...]
    inputs: Mapping[int, State]
    accept: tuple[Parity, ...]
    outputs: tuple[int, ...]
    observables: tuple[Records, ...]

    def gates(self) -> Iterator[Gate | Controlled]:
        return (step for step in self.steps if isinstance(step, Gate | Controlled))

    def plain_gates(self) -> Iterator[Gate]:
        """Yield each gate, stripped of any control by measurement results."""
        return (step.gate if isinstance(step, Controlled) else step for step in self.gates())

    def channels(self) -> Iterator[Channel]:
        return (step for step in self.steps if isinstance(step, Channel))

    @property
    def has_feedback(self) -> bool:
        return any(isinstance(step, Controlled) for step in self.steps)

    @property
    def accepted_wires(self) -> list[int]:
        """Return the wires that take part in some post-selected parity."""
        return list(dict.fromkeys(wire for parity in self.accept for wire in parity.records))

    @property
    def two_qudit_depth(self) -> int:
        levels = [0] * self.width
        for gate in self.gates():
            level = max(levels[wire] for wire in gate.qudits)
            if isinstance(gate, Gate) and len(gate.qudits) > 1:
                level += 1
            for wire in gate.qudits:
                levels[wire] = level
        return max(levels)


@functools.lru_cache(maxsize=8)
def defer(task: Task) -> Deferred:
    """Return the task with its measurements deferred.

    Wire i is qudit i, provided that no qudit is reset or used again after its measurement, and no index is skipped.
    """
    return _Deferral(lowered(task)).result()


@dataclass
class _Readout:
    """This holds the steps of one measurement. If its qudit is used again, a copy is made ahead of its errors."""

    wire: int
    basis_change: list[Gate]
    steps: list[WireStep]


class _Deferral:
    """This performs the rewrite in one pass over a task, keeping track of the wire that holds each qudit."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._width = 0
        self._runs: list[list[WireStep]] = [[]]  # Each measurement has a list of its own, which may still grow.
        self._readouts: dict[int, _Readout] = {}  # These are keyed by record.
        self._just_read: dict[int, _Readout] = {}  # These are keyed by qudit.
        self._starts_with_reset: dict[int, bool] = {}
        for operation in task.circuit.operations:
            for qudit in operation.qudits:
                self._starts_with_reset.setdefault(qudit, isinstance(operation, Reset))
        used = sorted({*self._starts_with_reset, *task.inputs, *task.outputs})
        self._wires = {qudit: self._fresh_wire() for qudit in used}

    def result(self) -> Deferred:
        task = self._task
        inputs = {self._wires[qudit]: state for qudit, state in task.inputs.items()}
        for operation in task.circuit.operations:
            self._add(operation)
        outputs = self._resolve_wires(task.outputs)
        return Deferred(
            dimension=task.dimension,
            width=self._width,
            steps=tuple(step for run in self._runs for step in run),
            inputs=inputs,
            accept=tuple(Parity(self._measured_wires(parity.records), parity.value) for parity in task.accept),
            outputs=outputs,
            observables=tuple(self._measured_wires(observable.records) for observable in task.observables),
        )

    def _fresh_wire(self) -> int:
        self._width += 1
        return self._width - 1

    def _measured_wires(self, records: Records) -> Records:
        return tuple(self._readouts[record].wire for record in records)

    def _resolve_wires(self, qudits: Sequence[int]) -> tuple[int, ...]:
        """Return the current wire of each qudit. A qudit that has just been measured is first copied to a fresh one."""
        wires = []
        for qudit in qudits:
            if readout := self._just_read.pop(qudit, None):
                copy = self._wires[qudit] = self._fresh_wire()
                undone = [replace(gate, qudits=(copy,)) for gate in undo_basis_change(readout.basis_change)]
                readout.steps[:0] = [Gate("cx", (readout.wire, copy)), *undone]
            wires.append(self._wires[qudit])
        return tuple(wires)

    def _emit(self, *steps: WireStep) -> None:
        self._runs[-1] += steps

    def _add(self, operation: Operation) -> None:
        match operation:
            case Gate() | Rotation():
                self._emit(*gates_on(operation, self._resolve_wires(operation.qudits)))
            case Conditional():
                self._add_conditional(operation)
            case Measure():
                self._add_measurement(operation)
            case Reset():
                self._add_reset(operation)
            case MeasurementError():
                readout = self._readouts[operation.record]
                readout.steps.insert(-1, operation.as_channel(readout.wire))  # The error precedes the measurement.
            case Channel():
                wires = self._resolve_wires(operation.qudits)
                self._add_channel(operation if wires == operation.qudits else replace(operation, qudits=wires))

    def _add_conditional(self, conditional: Conditional) -> None:
        assert isinstance(conditional.gate, Gate | Rotation)
        gates = gates_on(conditional.gate, self._resolve_wires(conditional.qudits))
        wires = [self._compute_sum(records) for records in sums_in(conditional.condition)]
        self._emit(*controlled_gates(gates, wires, list_cases(conditional.condition, self._task.dimension)))

    def _compute_sum(self, records: Records) -> int:
        """Return a wire whose value is this sum of records, computing it on a fresh wire if need be."""
        if len(records) == 1:
            return self._readouts[records[0]].wire
        total = self._fresh_wire()
        terms = coefficients(self._measured_wires(records), self._task.dimension)
        self._emit(*(Gate("cx", (wire, total), coefficient) for wire, coefficient in terms.items()))
        return total

    def _add_measurement(self, measure: Measure) -> None:
        wires = self._resolve_wires(measure.qudits)
        if measure.is_readout:
            wire = wires[0]
            basis_change = rotate_basis_to_z(wires, measure.symbols)
        else:  # A product is read through an ancilla.
            wire = self._fresh_wire()
            factors = (controlled_pauli(wire, *factor) for factor in zip(wires, measure.symbols, strict=True))
            basis_change = [Gate("h", (wire,)), *factors, Gate("h", (wire,))]
        if measure.inverted:
            basis_change.append(Gate("x", (wire,)))
        self._emit(*basis_change)
        readout = self._readouts[measure.record] = _Readout(
            wire, basis_change, [Measure("measure", (wire,), measure.record)]
        )
        self._runs += [readout.steps, []]
        if measure.is_readout:
            self._just_read[measure.qudits[0]] = readout

    def _add_reset(self, reset: Reset) -> None:
        (qudit,) = reset.qudits
        self._just_read.pop(qudit, None)
        if qudit in self._task.inputs or not self._starts_with_reset[qudit]:
            self._wires[qudit] = self._fresh_wire()
        self._starts_with_reset[qudit] = False
        self._emit(*undo_basis_change(rotate_basis_to_z((self._wires[qudit],), (reset.symbol,))))

    def _add_channel(self, channel: Channel) -> None:
        """Add a channel, expressing a correlated error as the random flip of an ancilla that controls its Paulis.

        This avoids a table of probabilities whose size is exponential in the number of the error's qubits.
        """
        if not isinstance(channel, ErrorChain) or (len(channel.errors) > 1 and len(channel.qudits) <= 2):
            self._emit(channel)
            return
        errors = channel.exclusive_errors()
        if len(errors) > _MOST_ERROR_ANCILLAS:
            raise LimitError(
                f"The correlated error at line {channel.line} has {len(errors)} cases, and only the contraction "
                f"engine takes more than {_MOST_ERROR_ANCILLAS} on this many qubits."
            )
        ancillas = tuple(self._fresh_wire() for _ in errors)
        self._emit(_flip_at_most_one(ancillas, [probability for probability, _ in errors]))
        for ancilla, (_, symbols) in zip(ancillas, errors, strict=True):
            factors = zip(channel.qudits, symbols, strict=True)
            self._emit(*(controlled_pauli(ancilla, wire, symbol) for wire, symbol in factors if symbol))


def _flip_at_most_one(ancillas: tuple[int, ...], probabilities: list[Fraction]) -> Channel:
    """Return a channel that flips at most one of the ancillas, each with its own probability."""
    if len(ancillas) == 1:
        return BitFlip(ancillas, probabilities[0])
    flips = [tuple(X_SYMBOL if ancilla == flipped else 0 for ancilla in ancillas) for flipped in ancillas]
    return PauliChannel(ancillas, tuple(zip(probabilities, flips, strict=True)))

"""This module collects a circuit's operations as a reader finds them, and enforces the limits on a circuit's size."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import Channel, MeasurementError
from msdsim.circuits.circuit import Circuit, Conditional, Measure, Operation, Pause, Reset, Unitary
from msdsim.circuits.conditions import ALWAYS, Condition, Parity
from msdsim.circuits.gates import only_if

_STATEMENT_LINE = re.compile(r"(?m)^[ \t]*([^\s#][^#\n]*)")


def require_operations(count: int, line: int) -> None:
    if count > limits.OPERATIONS:
        raise LimitError(
            f"At line {line} the circuit passes the limit of {limits.OPERATIONS} operations, with its loops "
            "and gates expanded. Give a shorter circuit."
        )


def require_qubits(count: int, line: int) -> None:
    if count > limits.CIRCUIT_QUBITS:
        raise LimitError(
            f"At line {line} the circuit passes the limit of {limits.CIRCUIT_QUBITS} qubits or bits. Use fewer."
        )


def require_nesting(depth: int, line: int) -> None:
    if depth > limits.NESTING:
        raise LimitError(f"At line {line} the circuit passes the limit of {limits.NESTING} nested levels. Flatten it.")


def require_distinct(qubits: Sequence[int], line: int | None) -> None:
    if len(set(qubits)) < len(qubits):
        raise InputError(f"The operation at line {line} names one qubit twice. Correct it.")


def require_unconditional(name: str, condition: Condition, line: int) -> None:
    if condition is not ALWAYS:
        raise InputError(
            f"The conditional `{name}` at line {line} is not supported: earlier results decide whether it runs, "
            "through a branch or a jump such as `break`. Make it unconditional."
        )


def statement_lines(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    """Yield the number and the content of each line, from the offset `start` on, that is not blank or a comment."""
    number, position = 1, 0
    for match in _STATEMENT_LINE.finditer(text, start):
        number += text.count("\n", position, match.start())
        position = match.start()
        yield number, match[1].strip()


class Recorder:
    """Every reader writes its operations to a recorder, which numbers the records and enforces the size limit."""

    def __init__(self, dimension: int = 2) -> None:
        self.dimension = dimension
        self.operations: list[Operation] = []
        self.records = 0
        self.detectors: list[Parity] = []
        self.observables: dict[int, Parity] = {}
        self.names: dict[int, str] = {}
        self.noise_ancillas: set[int] = set()
        self.heralds: dict[int, int] = {}
        self._conditions: dict[int, Condition] = {}  # These are the conditions of conditional resets, by position.
        self._count = 0
        self._rounded: dict[int, float] = {}  # This holds, by line, an angle that was read as a multiple of π/2.

    def spend(self, count: int, line: int) -> None:
        """Count operations towards the limit, and raise `LimitError` once it is exceeded."""
        self._count += count
        require_operations(self._count, line)

    def expect(self, count: int, line: int) -> None:
        """Raise `LimitError` if `count` more operations would exceed the limit, before a loop or a gate is expanded."""
        require_operations(self._count + count, line)

    def snap_angle(self, angle: float, line: int) -> float:
        """Return the exact multiple of π/2 if the angle is its correct rounding to four or more decimals.

        Any other angle is returned unchanged. For example, 3.1416 becomes π, but 3.1415 does not.
        """
        quarters = round(angle / (math.pi / 2))
        decimals = len(repr(float(angle)).partition(".")[2])
        exact = quarters * math.pi / 2
        if quarters and 4 <= decimals <= 13 and abs(angle) < 1e3 and round(exact, decimals) == angle:
            self._rounded.setdefault(line, angle)
            return exact
        return angle

    def gate(self, gate: Unitary, condition: Condition = ALWAYS) -> None:
        require_distinct(gate.qudits, gate.line)
        self.operations.append(gate if condition == ALWAYS else Conditional(gate, condition))

    def channel(self, channel: Channel) -> None:
        require_distinct(channel.qudits, channel.line)
        self.operations.append(channel)

    def reset(self, qubit: int, line: int, symbol: int = Z_SYMBOL) -> None:
        self.operations.append(Reset("reset", (qubit,), symbol, line=line))

    def reset_if(self, condition: Condition, qubit: int, line: int) -> None:
        self.reset(qubit, line)
        if condition != ALWAYS:
            if self.dimension != 2:
                raise InputError(f"The conditional `reset` at line {line} is for qubits only. Make it unconditional.")
            self._conditions[len(self.operations) - 1] = condition

    def pause(self, pause: Pause) -> None:
        if self.dimension == 2:  # A file that holds qutrits in pairs of qubits has no noise model, and no layers.
            self.operations.append(pause)

    def readout(self, qubit: int, line: int) -> int:
        """Record a measurement of Z, and return the number of its record."""
        self.measure(Measure("measure", (qubit,), self.records, line=line))
        return self.records - 1

    def measure(self, measure: Measure, error_rate: Fraction = Fraction(0)) -> None:
        """Record a measurement, which reports a wrong result with probability `error_rate`."""
        self.operations.append(measure)
        if error_rate:
            self.operations.append(MeasurementError(measure.record, error_rate, line=measure.line))
        self.records += 1

    def circuit(self, may_be_empty: bool = False) -> Circuit:
        """Finish recording, and return the circuit.

        Conditional resets share one noise ancilla, which is numbered after all the other qudits.
        """
        used = [
            qudit for operation in self.operations if not isinstance(operation, Pause) for qudit in operation.qudits
        ]
        if not (used or may_be_empty):
            raise InputError("The circuit has no operations. Give an OpenQASM, Stim or sdim file.")
        if self._rounded:
            line, angle = next(iter(self._rounded.items()))
            log.warning(
                f"Rounded angles on {len(self._rounded)} line(s), such as {angle} at line {line}, are taken as the "
                "nearest multiples of pi/2. To keep one as it is, write it as pi/2 plus the difference."
            )
        width = max([*used, *self.names], default=-1) + 1
        if self._conditions:
            self.noise_ancillas.add(width)
            self.operations = [step for at in range(len(self.operations)) for step in self._expanded(at, width)]
            width += 1
        return Circuit(
            dimension=self.dimension,
            width=width,
            operations=tuple(self.operations),
            detectors=tuple(self.detectors),
            observables=dict(sorted(self.observables.items())),
            names=self.names,
            noise_ancillas=frozenset(self.noise_ancillas),
            heralds=self.heralds,
        )

    def _expanded(self, position: int, spare: int) -> list[Operation]:
        """Return the operation at a position, with a conditional reset rewritten to act on the `spare` qubit."""
        operation = self.operations[position]
        if not isinstance(operation, Reset) or position not in self._conditions:
            return [operation]
        on_the_spare = replace(operation, qudits=(spare,), stands_for=operation.qudits)
        return only_if(self._conditions[position], [on_the_spare], {operation.qudits[0]: spare})

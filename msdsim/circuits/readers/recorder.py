"""Collects a circuit's operations as a reader meets them, and holds the readers to the stated limits."""

import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import Channel, Misreading
from msdsim.circuits.circuit import Circuit, Conditional, Measure, Operation, Reset, Unitary
from msdsim.circuits.conditions import ALWAYS, Condition, Parity

_STATEMENT_LINE = re.compile(r"(?m)^[ \t]*([^\s#][^#\n]*)")


def require_operations(count: int, line: int) -> None:
    if count > limits.OPERATIONS:
        raise LimitError(
            f"At line {line} the circuit passes the limit of {limits.OPERATIONS} operations, with its loops "
            "and gates expanded. Give a shorter circuit."
        )


def require_qubits(count: int, line: int) -> None:
    if count > limits.CIRCUIT_QUBITS:
        raise LimitError(f"At line {line} the circuit passes the limit of {limits.CIRCUIT_QUBITS} qubits or bits.")


def require_nesting(depth: int, line: int) -> None:
    if depth > limits.NESTING:
        raise LimitError(f"At line {line} the circuit passes the limit of {limits.NESTING} nested levels. Flatten it.")


def require_distinct(qubits: Sequence[int], line: int | None) -> None:
    if len(set(qubits)) < len(qubits):
        raise InputError(f"The operation at line {line} names one qubit twice. Correct it.")


def statement_lines(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    """The number and the content of each line from `start` on that holds more than a `#` comment."""
    number, position = 1, 0
    for match in _STATEMENT_LINE.finditer(text, start):
        number += text.count("\n", position, match.start())
        position = match.start()
        yield number, match[1].strip()


class Recorder:
    def __init__(self, dimension: int = 2) -> None:
        self.dimension = dimension
        self.operations: list[Operation] = []
        self.records = 0
        self.detectors: list[Parity] = []
        self.observables: dict[int, Parity] = {}
        self.names: dict[int, str] = {}
        self.flags: set[int] = set()
        self._count = 0
        self._rounded: dict[int, float] = {}  # By line, an angle that was taken as a quarter turn.

    def spend(self, count: int, line: int) -> None:
        self._count += count
        require_operations(self._count, line)

    def expect(self, count: int, line: int) -> None:
        """Refuse a loop or a gate before expanding it."""
        require_operations(self._count + count, line)

    def unrounded(self, angle: float, line: int) -> float:
        """A multiple of π/2 that was written to four decimals or more, such as 1.5708, is that multiple."""
        quarters = round(angle / (math.pi / 2))
        decimals = len(repr(float(angle)).partition(".")[2])
        exact = quarters * math.pi / 2
        if quarters and 4 <= decimals <= 13 and abs(angle) < 1e3 and abs(angle - exact) < 10.0**-decimals:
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

    def readout(self, qubit: int, line: int) -> int:
        """Measure Z, and return the record."""
        self.measure(Measure("measure", (qubit,), self.records, line=line))
        return self.records - 1

    def measure(self, measure: Measure, wrong: Fraction = Fraction(0)) -> None:
        self.operations.append(measure)
        if wrong:
            self.operations.append(Misreading(measure.record, wrong, line=measure.line))
        self.records += 1

    def circuit(self) -> Circuit:
        used = [qudit for operation in self.operations for qudit in operation.qudits]
        if not used:
            raise InputError("The circuit has no operations. Give an OpenQASM, Stim or sdim file.")
        if self._rounded:
            line, angle = next(iter(self._rounded.items()))
            log.warning(
                f"Rounded angles on {len(self._rounded)} line(s), such as {angle} at line {line}, are taken as the "
                "multiples of pi/2 that they round. To keep one as it is, write it as pi/2 plus the difference."
            )
        return Circuit(
            dimension=self.dimension,
            width=max([*used, *self.names]) + 1,
            operations=tuple(self.operations),
            detectors=tuple(self.detectors),
            observables=dict(sorted(self.observables.items())),
            names=self.names,
            flags=frozenset(self.flags),
        )

"""Records a program on qubits that are measured, reset and reused, as operations on wires that are not."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Channel, Gate, Measure, Operation

Condition = tuple[tuple[int, int], ...]  # Pairs of a measurement's wire and its value.
_STATEMENT_LINE = re.compile(r"(?m)^[ \t]*([^\s#][^#\n]*)")


@dataclass
class Measurement:
    """`before` takes the copy that keeps the state, should the qubit be used again."""

    wire: int
    turns: tuple[str, ...]
    before: list[Operation] = field(default_factory=list)
    operations: list[Operation] = field(default_factory=list)

    def turned_back(self, wire: int) -> list[Operation]:
        """The gates that undo the change of basis."""
        return [Gate("s" if name == "sdg" else name, (wire,), ideal=True) for name in reversed(self.turns)]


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


def statement_lines(text: str, start: int = 0) -> Iterator[tuple[int, str]]:
    """The number and the content of each line from `start` on that holds more than a `#` comment."""
    number, position = 1, 0
    for match in _STATEMENT_LINE.finditer(text, start):
        number, position = number + text.count("\n", position, match.start()), match.start()
        yield number, match[1].strip()


class Recorder:
    """Its qubits are qudits where the dimension is not 2."""

    def __init__(self, dimension: int = 2) -> None:
        self.dimension, self.unit = dimension, "qubit" if dimension == 2 else "qudit"
        self.steps: list[Operation | Measurement] = []
        self.measurements: list[Measurement] = []
        self.names: dict[int, str] = {}  # Declared qubits, such as `syn[2]`.
        self.first_wires: dict[int, int] = {}
        self.wires: dict[int, int] = {}
        self.reset_first: set[int] = set()
        self.spent: set[int] = set()  # Qubits with no gate since their last measurement or reset.
        self.latest: dict[int, Measurement] = {}  # Measurements after which nothing has touched the qubit.
        self.width = 0
        self._count = 0

    def spend(self, count: int, line: int) -> None:
        self._count += count
        require_operations(self._count, line)

    def expect(self, count: int, line: int) -> None:
        """Refuse a loop or a gate before expanding it."""
        require_operations(self._count + count, line)

    def fresh_wire(self) -> int:
        self.width += 1
        return self.width - 1

    def wire(self, qubit: int) -> int:
        if qubit not in self.wires:
            self.first_wires[qubit] = self.wires[qubit] = self.fresh_wire()
        if measurement := self.latest.pop(qubit, None):
            copy = self.wires[qubit] = self.fresh_wire()
            measurement.before.append(Gate("cx", (measurement.wire, copy), ideal=True))
            measurement.before += measurement.turned_back(copy)
        return self.wires[qubit]

    def require_distinct(self, qubits: Sequence[int], line: int) -> None:
        if len(set(qubits)) < len(qubits):
            raise InputError(f"The operation at line {line} names one qubit twice. Correct it.")

    def _distinct_wires(self, qubits: Sequence[int], line: int) -> tuple[int, ...]:
        self.require_distinct(qubits, line)
        return tuple(map(self.wire, qubits))

    def gate(
        self,
        name: str,
        matrix: Array | None,
        qubits: Sequence[int],
        line: int,
        condition: Condition = (),
        power: int = 1,
    ) -> None:
        wires = self._distinct_wires(qubits, line)
        self.spent.difference_update(qubits)
        self.steps.append(Gate(name, wires, power, matrix, condition, False, line, tuple(qubits)))

    def end_call(self, name: str) -> None:
        """The gates since the last such call were one statement. A recorder that joins gates needs to know."""

    def finish(self) -> None:
        """The program is over."""

    def channel(
        self,
        qubits: Sequence[int],
        line: int,
        kind: str,
        rate: Fraction = Fraction(0),
        table: Array | None = None,
    ) -> None:
        self.steps.append(Channel(kind, self._distinct_wires(qubits, line), rate, table))

    def reset(self, qubit: int, turns: Sequence[str] = ()) -> None:
        """Start a new wire in |0⟩, and turn it to another basis with the named gates."""
        if qubit not in self.wires:
            self.reset_first.add(qubit)
        self.latest.pop(qubit, None)
        self.wires[qubit] = self.fresh_wire()
        self.spent.add(qubit)
        self.steps += [Gate(name, (self.wires[qubit],), ideal=True) for name in turns]

    def measure(self, qubit: int, turns: tuple[str, ...] = (), flip: Fraction = Fraction(0)) -> int:
        """Measure Z after the named gates, and return the wire that holds the result."""
        wire = self.wire(qubit)
        self.steps += [Gate(name, (wire,), ideal=True) for name in turns]
        self.spent.add(qubit)
        self.latest[qubit] = self.measure_wire(wire, flip, qubit, turns)
        return wire

    def measure_wire(
        self, wire: int, flip: Fraction, qubit: int | None = None, turns: tuple[str, ...] = ()
    ) -> Measurement:
        noise = [Channel("flip", (wire,), flip)] if flip else []
        measurement = Measurement(wire, turns, operations=[*noise, Measure(wire, qubit)])
        self.steps.append(measurement)
        self.measurements.append(measurement)
        return measurement

"""The one circuit type, for every dimension.

Measurement is deferred: a measured wire is only ever used again as a control. Readers give a reset
or a reused qubit a fresh wire, so engines need no other case.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from msdsim.base.modular import Array

# The comments around the gates of an exported file that make its inputs.
PREPARATION_BEGINS = "Preparation of the magic states begins."
PREPARATION_ENDS = "Preparation of the magic states ends."
# The comment that marks an OpenQASM file as one on qutrits.
QUTRIT_ENCODING = "Encoding: qutrit i is q[2i] (low) and q[2i+1] (high); its level is low + 2*high, and 11 is unused."


@dataclass(frozen=True, eq=False)
class Gate:
    """A named gate raised to `power` (see `gates.py`), or one given by its `matrix`.

    It acts only if each (wire, value) in `condition` holds. An `ideal` gate is bookkeeping: it has
    no noise and takes no time. `labels` are the user's numbers for the qudits, where those differ.
    """

    name: str
    qudits: tuple[int, ...]
    power: int = 1
    matrix: Array | None = None
    condition: tuple[tuple[int, int], ...] = ()
    ideal: bool = False
    line: int | None = None
    labels: tuple[int, ...] | None = None

    @property
    def wires(self) -> tuple[int, ...]:
        return (*(wire for wire, _ in self.condition), *self.qudits)

    @property
    def place(self) -> str:
        """How noise rates name this gate, such as `cx:0,1`."""
        return f"{self.name}:{','.join(map(str, self.labels or self.qudits))}"


@dataclass(frozen=True)
class Measure:
    qudit: int
    label: int | None = None

    @property
    def wires(self) -> tuple[int, ...]:
        return (self.qudit,)


@dataclass(frozen=True, eq=False)
class Channel:
    """Noise. `kind` is one of:

    - `depolarize`: a non-identity Pauli with total probability `rate`;
    - `flip`: a power of X with total probability `rate`;
    - `pauli`: `table[symbols]` is the probability of each Pauli;
    - `kraus`: `table` lists Kraus operators.

    `cause` is the index, in the noiseless circuit, of the operation that brings it.
    """

    kind: str
    wires: tuple[int, ...]
    rate: Fraction = Fraction(0)
    table: Array | None = None
    cause: int | None = None

    def probabilities(self, dimension: int) -> Array:
        if self.table is not None:
            return self.table
        table = np.zeros((dimension**2,) * len(self.wires))
        errors = table.reshape(-1)[:: dimension if self.kind == "flip" else 1]
        errors[:] = float(self.rate) / (len(errors) - 1)
        errors[0] = float(1 - self.rate)
        return table


Operation = Gate | Measure | Channel


@dataclass(frozen=True, eq=False)
class Circuit:
    """Magic states enter on `inputs`, and other wires start in |0⟩. `accept` maps measured wires to values."""

    dimension: int
    width: int
    operations: tuple[Operation, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    accept: Mapping[int, int]

    def gates(self) -> Iterator[Gate]:
        return (operation for operation in self.operations if isinstance(operation, Gate))

    def channels(self) -> Iterator[Channel]:
        return (operation for operation in self.operations if isinstance(operation, Channel))

    def without_noise(self) -> Circuit:
        return replace(self, operations=tuple(op for op in self.operations if not isinstance(op, Channel)))

    def gate_count(self, qudits: int) -> int:
        return sum(len(gate.qudits) == qudits and not gate.ideal for gate in self.gates())

    @property
    def two_qudit_depth(self) -> int:
        levels = [0] * self.width
        for gate in self.gates():
            level = max(levels[wire] for wire in gate.wires) + (len(gate.qudits) > 1 and not gate.ideal)
            for wire in gate.wires:
                levels[wire] = level
        return max(levels)

"""This module reads a program on pairs of qubits as a circuit on qutrits, in the encoding of `writers/embedding.py`.

A qutrit's levels are three of the four states of its pair, and the state 11 is unused. Each qutrit gate is taken to be
the shortest sequence of whole statements after which no pair can be in that state.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import Circuit, Gate, Unitary, standard_gates
from msdsim.circuits.conditions import ALWAYS, Condition
from msdsim.circuits.gates import unitary
from msdsim.circuits.readers.recorder import Recorder, require_distinct

_MOST_QUTRITS = 3
_LEAK = 1e-9


@functools.cache
def _used_rows(qutrits: int) -> Array:
    """Return a mask of the qubits' basis states in which no pair is in the state 11."""
    return functools.reduce(np.kron, [np.arange(4) < 3] * qutrits)


@functools.cache
def _rows_by_gate_state(qutrits: int, axes: tuple[int, ...]) -> Array:
    """Return the indices of the qubits' basis states, reordered so that the qubits in `axes` are most significant."""
    return np.moveaxis(np.arange(4**qutrits).reshape((2, 2) * qutrits), axes, range(len(axes))).ravel()


@dataclass(eq=False)
class _Run:
    """This accumulates consecutive qubit gates that do not yet form a gate on qutrits.

    `columns` maps each basis state of the qutrits to a state of their qubits. The first qutrit's high qubit is the most
    significant.
    """

    qutrits: list[int]
    columns: Array
    line: int

    def apply(self, matrix: Array, qubits: Sequence[int]) -> None:
        axes = [2 * self.qutrits.index(qubit // 2) + 1 - qubit % 2 for qubit in qubits]
        rows = _rows_by_gate_state(len(self.qutrits), tuple(axes))
        self.columns[rows] = (matrix @ self.columns[rows].reshape(len(matrix), -1)).reshape(self.columns.shape)

    def gate_matrix(self) -> Array | None:
        """Return the matrix on the qutrits, or None if the gates so far leak into the unused state."""
        used = _used_rows(len(self.qutrits))
        return self.columns[used] if abs(self.columns[~used]).max() < _LEAK else None

    def leak(self) -> InputError:
        return InputError(
            f"The gates from line {self.line} on take qutrit {' or '.join(map(str, self.qutrits))} to the unused state "
            "11. Qutrit i is qubits 2i (low) and 2i + 1 (high); write each of its gates as one `gate` definition."
        )


class QutritPairs(Recorder):
    """This recorder collects qubit gates until they form a gate on qutrits, and then records that gate."""

    def __init__(self) -> None:
        super().__init__(dimension=3)
        self._runs: dict[int, _Run] = {}
        self._halves: dict[int, tuple[str, int]] = {}  # These pairs have had only one qubit measured or reset so far.

    def gate(self, gate: Unitary, condition: Condition = ALWAYS) -> None:
        if condition != ALWAYS:
            raise InputError(
                f"The gate at line {gate.line} is conditional, which is unsupported on qutrits. Use {option('accept')}."
            )
        require_distinct(gate.qudits, gate.line)
        touched = [self._extend_run(part, gate.line or 0) for part in standard_gates(gate)]
        for run in dict.fromkeys(self._runs[qutrit] for qutrit in touched):
            if (matrix := run.gate_matrix()) is not None:
                super().gate(Gate(gate.name, tuple(run.qutrits), matrix=matrix, line=run.line))
                for qutrit in run.qutrits:
                    del self._runs[qutrit]

    def _extend_run(self, gate: Unitary, line: int) -> int:
        """Merge the pending gates on this gate's qutrits, and apply it to them. Return one of those qutrits."""
        parts = []
        for qutrit in dict.fromkeys(qubit // 2 for qubit in gate.qudits):
            self._require_whole(qutrit)
            parts.append(self._runs.get(qutrit) or _Run([qutrit], np.eye(4, 3, dtype=complex), line))
        parts = list(dict.fromkeys(parts))
        qutrits = [qutrit for part in parts for qutrit in part.qutrits]
        first_line = min(part.line for part in parts)
        if len(qutrits) > _MOST_QUTRITS:
            raise InputError(
                f"The gates from line {first_line} to line {line} join more than {_MOST_QUTRITS} qutrits before they "
                "are clear of the unused state 11. Write each qutrit gate as one `gate` definition."
            )
        run = _Run(qutrits, functools.reduce(np.kron, [part.columns for part in parts]), first_line)
        run.apply(unitary(gate, 2), gate.qudits)
        self._runs |= dict.fromkeys(run.qutrits, run)
        return run.qutrits[0]

    def channel(self, channel: Channel) -> None:
        raise InputError(
            f"The noise at line {channel.line} is on qubits, in a circuit of qutrits. Use the noise options."
        )

    def readout(self, qubit: int, line: int) -> int:
        if self._completes("measured", qubit):
            super().readout(qubit // 2, line)
        return qubit  # The number does not matter, since any condition on this record is refused.

    def reset(self, qubit: int, line: int, symbol: int = Z_SYMBOL) -> None:
        if self._completes("reset", qubit):
            super().reset(qubit // 2, line)

    def circuit(self, may_be_empty: bool = False) -> Circuit:
        if self._runs:
            raise next(iter(self._runs.values())).leak()
        for qutrit in self._halves:
            self._require_whole(qutrit)
        self.names = {qubit // 2: name for qubit, name in self.names.items() if qubit % 2 == 0}
        return super().circuit(may_be_empty)

    def _completes(self, action: str, qubit: int) -> bool:
        """Note that a qubit is measured or reset, and return whether that completes the action on its pair."""
        qutrit = qubit // 2
        if qutrit in self._runs:
            raise self._runs[qutrit].leak()
        if self._halves.get(qutrit) == (action, qubit ^ 1):
            del self._halves[qutrit]
            return True
        self._require_whole(qutrit)
        self._halves[qutrit] = action, qubit
        return False

    def _require_whole(self, qutrit: int) -> None:
        if qutrit in self._halves:
            action, qubit = self._halves[qutrit]
            raise InputError(
                f"Qubit {qubit} is {action} without qubit {qubit ^ 1}, which shares its qutrit. "
                "Apply the operation to both."
            )

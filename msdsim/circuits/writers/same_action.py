"""Check that a routed circuit with feedback acts exactly as the unrouted one, at any width.

Each measurement, each conditional gate, and the X and Z of each output is carried back to the start through the
unconditional gates, where it becomes a sum of Paulis. Two circuits act alike on every input and for every outcome if
those operators are the same, have the same conditions, and differ in order only where they commute. The sums stay short
as long as the circuit has few non-Clifford gates, all of them on one qubit.
"""

import cmath
import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import stim

from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Conditional, Gate, Measure, Unitary
from msdsim.circuits.conditions import Condition, list_cases, sums_in
from msdsim.circuits.gates import is_clifford, unitary
from msdsim.circuits.task import Task
from msdsim.circuits.writers.feedback import remove_look_up_qubit

PauliSum = dict[str, complex]  # The keys are Pauli strings as Stim prints them, with the sign +.
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_DECIMALS = 6
_MOST_TERMS = 4**5


def find_other_action(routed: Task, unrouted: Task, starts: Sequence[int]) -> str | None:
    """Describe how the two tasks differ, or return None. Qubit i of the unrouted one starts on qubit `starts[i]`."""
    if list(routed.inputs) != [starts[qubit] for qubit in unrouted.inputs]:
        return "Its inputs are not on the qubits that its header names."
    width = max(routed.circuit.width, 1 + max(starts))
    ours, theirs = _Action(routed, range(width), width), _Action(unrouted, starts, width)
    if ours.events.keys() != theirs.events.keys():
        return "Its measurements, its conditional gates or its outputs are not those of the protocol."
    if ours.checks != theirs.checks or ours.observables != theirs.observables:
        return "It accepts or reports other results than the protocol does."
    position = {key: number for number, key in enumerate(theirs.events)}
    for (first, one), (second, other) in itertools.combinations(ours.events.items(), 2):
        if position[first] > position[second] and _round(_multiply(one, other)) != _round(_multiply(other, one)):
            return "Two of its operations that do not commute are in the wrong order."
    return None


class _Action:
    """This holds what a task does, in terms of operators at its start.

    Attributes:
        events: The operator of each measurement, conditional gate and output Pauli, in order, by a key that names it.
    """

    def __init__(self, task: Task, starts: Sequence[int], width: int) -> None:
        task, look_ups = remove_look_up_qubit(task)
        self.events: dict[Hashable, PauliSum] = {}
        self._inverse = stim.Tableau(width)
        self._non_cliffords: list[PauliSum] = []
        self._repeats: Counter[Hashable] = Counter()
        self._measurements: dict[int, Hashable] = {}
        # Qiskit splits and merges one-qubit gates freely, so a run of them with one condition counts as one gate.
        self._runs: dict[int, tuple[Hashable, Array]] = {}
        for operation in task.circuit.operations:
            qubits = [starts[qubit] for qubit in operation.qudits]
            if isinstance(operation, Measure):
                self._end_runs(qubits)
                self._measurements[operation.record] = self._add_event("measure", self._carry(_PAULIS[3], qubits[0]))
            elif isinstance(operation, Conditional):
                self._extend_run(self._name_condition(operation.condition), operation.gate, qubits)
            elif isinstance(operation, Unitary) and len(qubits) == 1:
                self._extend_run(None, operation, qubits)
            elif isinstance(operation, Unitary):
                self._end_runs(qubits)
                if not self._apply_clifford(unitary(operation, 2), qubits):
                    raise LimitError(f"The gate `{operation.name}` is not a Clifford gate.")
        self._end_runs(list(self._runs))
        for (number, qubit), axis in itertools.product(enumerate(task.outputs), (1, 3)):
            self._add_event(("output", number, axis), self._carry(_PAULIS[axis], starts[qubit]))
        self.checks = {*map(self._name_condition, task.accept), *map(self._name_condition, look_ups)}
        self.observables = [{self._measurements[record] for record in one.records} for one in task.observables]

    def _name_condition(self, condition: Condition) -> Hashable:
        sums = [frozenset(self._measurements[record] for record in records) for records in sums_in(condition)]
        return frozenset(frozenset(zip(sums, case, strict=True)) for case in list_cases(condition, 2))

    def _extend_run(self, condition: Hashable, gate: Unitary, qubits: list[int]) -> None:
        if len(qubits) > 1:
            raise LimitError("A conditional gate acts on several qubits.")
        if self._runs.get(qubits[0], (condition,))[0] != condition:
            self._end_runs(qubits)
        self._runs[qubits[0]] = condition, unitary(gate, 2) @ self._runs.get(qubits[0], (None, _PAULIS[0]))[1]

    def _end_runs(self, qubits: list[int]) -> None:
        for qubit in filter(self._runs.__contains__, qubits):
            condition, matrix = self._runs.pop(qubit)
            if condition is not None:
                gate = self._carry(matrix, qubit)
                phase = cmath.exp(-1j * cmath.phase(gate[min(gate)]))
                self._add_event(condition, {pauli: phase * value for pauli, value in gate.items()})
            elif not self._apply_clifford(matrix, [qubit]):
                self._non_cliffords.append(self._expand(matrix, qubit))

    def _apply_clifford(self, matrix: Array, qubits: list[int]) -> bool:
        inverse = _invert_clifford(tuple(np.round(matrix, 12).ravel()), len(qubits))
        if inverse is not None:
            self._inverse.prepend(inverse, qubits)
        return inverse is not None

    def _expand(self, matrix: Array, qubit: int) -> PauliSum:
        """Return a one-qubit operator, carried back through the Clifford gates alone."""
        inverse = self._inverse
        paulis = [stim.PauliString(len(inverse)), inverse.x_output(qubit), inverse.y_output(qubit)]
        values = np.einsum("pij,ji->p", _PAULIS, matrix) / 2
        return _collect(zip([*paulis, inverse.z_output(qubit)], values.tolist(), strict=True))

    def _carry(self, matrix: Array, qubit: int) -> PauliSum:
        """Return a one-qubit operator, carried back through all the unconditional gates."""
        operator = self._expand(matrix, qubit)
        for gate in reversed(self._non_cliffords):
            operator = _multiply({pauli: value.conjugate() for pauli, value in gate.items()}, _multiply(operator, gate))
            if len(operator) > _MOST_TERMS:
                raise LimitError("The circuit has too many non-Clifford gates.")
        return operator

    def _add_event(self, kind: Hashable, operator: PauliSum) -> Hashable:
        name = kind, _round(operator)
        self._repeats[name] += 1
        self.events[key := (name, self._repeats[name])] = operator
        return key


@functools.lru_cache(maxsize=1024)
def _invert_clifford(entries: tuple[complex, ...], qubits: int) -> stim.Tableau | None:
    matrix = np.reshape(entries, (2**qubits, -1))
    if not is_clifford(Gate("unitary", tuple(range(qubits)), matrix=matrix), 2):
        return None
    return stim.Tableau.from_unitary_matrix(matrix, endian="big").inverse()


def _collect(terms: Iterable[tuple[stim.PauliString, complex]]) -> PauliSum:
    total: PauliSum = defaultdict(complex)
    for pauli, value in terms:
        total[str(pauli / pauli.sign)] += value * pauli.sign
    return {pauli: value for pauli, value in total.items() if abs(value) > 1e-9}


def _multiply(left: PauliSum, right: PauliSum) -> PauliSum:
    first, second = ([(stim.PauliString(pauli), value) for pauli, value in one.items()] for one in (left, right))
    return _collect((p * q, a * b) for p, a in first for q, b in second)


def _round(operator: PauliSum) -> Hashable:
    parts = ((pauli, round(one.real, _DECIMALS), round(one.imag, _DECIMALS)) for pauli, one in operator.items())
    return frozenset(part for part in parts if any(part[1:]))

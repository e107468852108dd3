"""Encode a Clifford circuit on qubits, so that each qubit becomes a block of a code.

A magic state is *injected*: it starts on the block's first qubit, and the code's decoder runs backwards. Gates are
transversal. A measurement reads every qubit of its block, which gives the Z checks as detectors and the logical result
as one more parity. The outputs remain blocks, which `blocks.py` decodes.

On Steane blocks, `CX 0 1; M 1` becomes two encoders, seven CX gates and seven readouts. Three sums of four readouts are
detectors, and the sum of all seven is the result.
"""

from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Paulis
from msdsim.circuits.circuit import (
    Circuit,
    Conditional,
    Gate,
    Measure,
    Operation,
    Pause,
    Reset,
    Unitary,
    elementary_gates,
)
from msdsim.circuits.conditions import AllOf, Condition, Parity, Records, reduced
from msdsim.circuits.gates import gates_on, rotate_basis_to_z, undo_basis_change
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode, css_generators
from msdsim.synthesis.blocks import lightest_errors, look_up, place_on_block, with_group_signs
from msdsim.synthesis.decoder import decoding_gates
from msdsim.synthesis.transversal import transversal_gates


def encoded_task(task: Task, code: StabilizerCode, corrects: bool) -> Task:
    """Return the task with each qubit encoded in the code.

    With `corrects`, the result of a measured block is corrected by look-up. Otherwise its syndrome must be trivial.
    """
    if task.dimension != 2 or code.dimension != 2 or code.k != 1:
        raise InputError(
            f"{option('encode')} takes a circuit on qubits, and a qubit code with one logical qubit, such as steane."
        )
    if task.is_noisy:
        raise InputError(
            f"{option('encode')} takes a circuit without noise of its own. The noise options apply to the physical "
            "gates."
        )
    if task.circuit.width * code.n > limits.CIRCUIT_QUBITS:
        raise LimitError(f"The encoded circuit has {task.circuit.width * code.n} qubits, past {limits.CIRCUIT_QUBITS}.")
    return _Encoder(task, code, corrects).result()


class _Encoder:
    """The encoder rewrites each operation on blocks. It encodes a block just before its first use."""

    def __init__(self, task: Task, code: StabilizerCode, corrects: bool) -> None:
        self._task = task
        self._code = code
        self._corrects = corrects
        self._operations: list[Operation] = []
        self._detectors: list[Parity] = []
        self._results: dict[int, Parity] = {}  # Each logical record is 0 where its parity holds.
        self._records = 0
        self._started: set[int] = set()
        self._ancilla = task.circuit.width * code.n

    def result(self) -> Task:
        task = self._task
        for operation in task.circuit.operations:
            if not isinstance(operation, Pause):
                self._add(operation)
        outputs = [qubit for output in task.outputs for qubit in self._block(output)]
        observables = tuple(replace(one, records=self._observed(one.records)) for one in task.observables)
        ancillas = frozenset([self._ancilla] if any(op.qudits == (self._ancilla,) for op in self._operations) else [])
        return replace(
            task,
            circuit=Circuit(2, self._ancilla + len(ancillas), tuple(self._operations), noise_ancillas=ancillas),
            inputs={qubit * self._code.n: state for qubit, state in task.inputs.items()},
            accept=(*self._detectors, *(self._logical(parity, number) for number, parity in enumerate(task.accept))),
            outputs=tuple(outputs),
            observables=observables,
        )

    def _block(self, qubit: int) -> list[int]:
        """Return the physical qubits of a logical qubit, and emit the block's encoder if this is its first use."""
        block = list(range(qubit * self._code.n, (qubit + 1) * self._code.n))
        if qubit not in self._started:
            self._started.add(qubit)
            self._operations += [place_on_block(_inverse(gate), block) for gate in reversed(decoding_gates(self._code))]
        return block

    def _physical(self, gate: Gate) -> list[Gate]:
        physical = transversal_gates(self._code, gate)
        positions = [position for qubit in gate.qudits for position in self._block(qubit)]
        return [replace(place_on_block(one, positions), line=gate.line) for one in physical]

    def _add(self, operation: Operation) -> None:
        if isinstance(operation, Reset):
            (qubit,) = operation.qudits
            first = qubit * self._code.n
            self._operations += [Reset("reset", (first + position,)) for position in range(self._code.n)]
            self._operations += undo_basis_change(rotate_basis_to_z((first,), (operation.symbol,)))
            self._started.discard(qubit)
        elif isinstance(operation, Measure):
            self._measure(operation)
        elif isinstance(operation, Conditional | Unitary):
            whole = operation.gate if isinstance(operation, Conditional) else operation
            for gate in (part for one in elementary_gates(whole) for part in gates_on(one, one.qudits)):
                physical = self._physical(gate)
                if isinstance(operation, Conditional):
                    self._operations += [Conditional(one, self._condition(operation.condition)) for one in physical]
                else:
                    self._operations += physical

    def _measure(self, measure: Measure) -> None:
        """Measure the whole block. Its checks either become detectors, or correct the result."""
        code = self._code
        if not measure.is_readout or code.css_checks is None or code.logicals.x[1].any():
            raise InputError(
                f"{code.name} has no transversal `{measure.name}`: that takes one qubit, and a CSS code whose "
                "logical Z is made of Z alone. Encode in a code such as steane or qr:23."
            )
        turns = rotate_basis_to_z(measure.qudits, measure.symbols)
        for gate in turns:
            self._add(gate)
        block = self._block(measure.qudits[0])
        records = np.arange(self._records, self._records + code.n)
        self._operations += [
            Measure("measure", (q,), r, line=measure.line) for q, r in zip(block, records.tolist(), strict=True)
        ]
        self._records += code.n
        checks = with_group_signs(code, css_generators(2, code.css_checks[0][:0], code.css_checks[1]))
        result = Parity(
            _select_records(records, code.logicals.z[1]), (int(code.logicals.phase[1]) + measure.inverted) % 2
        )
        if self._corrects:
            result = self._corrected(result, checks, records)
        else:
            for row, sign in zip(checks.z, checks.phase.tolist(), strict=True):
                self._detectors.append(Parity(_select_records(records, row), sign, f"D{len(self._detectors)}"))
        self._results[measure.record] = result
        if self._is_used_again(measure):
            raise InputError(
                f"The qubit that is measured at line {measure.line} is used again, and its block is spent. "
                "Reset it first."
            )

    def _is_used_again(self, measure: Measure) -> bool:
        operations = self._task.circuit.operations
        later = (op for op in operations[operations.index(measure) + 1 :] if measure.qudits[0] in op.qudits)
        return not isinstance(next(later, None), Reset | None)

    def _corrected(self, raw: Parity, checks: Paulis, records: Array) -> Parity:
        """Return the logical result after correction by look-up.

        A noise-free ancilla receives the raw result, and is flipped if the looked-up error would have changed it.
        """
        flip = Gate("x", (self._ancilla,))
        record = self._records
        changes = lightest_errors(checks, (X_SYMBOL,)).commutators(self._code.logicals[1])[:, 0]
        self._operations += [
            Conditional(flip, Parity(raw.records, 1 - raw.value)),
            Conditional(flip, look_up([_select_records(records, row) for row in checks.z], changes, checks.phase)),
            Measure("measure", (self._ancilla,), record),
            Reset("reset", (self._ancilla,)),
        ]
        self._records += 1
        return Parity((record,), 0)

    def _logical(self, parity: Parity, number: int = 0) -> Parity:
        parts = [self._results[record] for record in parity.records]
        records = reduced((record for part in parts for record in part.records), 2)
        return Parity(records, (parity.value + sum(part.value for part in parts)) % 2, f"L{number}")

    def _observed(self, records: Records) -> Records:
        """Return the physical records of a logical observable.

        A sum of records has no constant term, so a record that is always 1 is added where one is needed.
        """
        parity = self._logical(Parity(records))
        if not parity.value:
            return parity.records
        ancilla = (self._ancilla,)
        self._operations += [Measure("measure", ancilla, self._records, inverted=True), Reset("reset", ancilla)]
        self._records += 1
        return (*parity.records, self._records - 1)

    def _condition(self, condition: Condition) -> Condition:
        if isinstance(condition, AllOf):
            return AllOf(tuple(map(self._condition, condition.parts)), condition.negated)
        assert isinstance(condition, Parity)
        return self._logical(condition)


def _select_records(records: Array, row: Array) -> Records:
    return tuple(records[row > 0].tolist())


def _inverse(gate: Gate) -> Gate:
    return Gate("sdg", gate.qudits) if gate.name == "s" else gate

"""Separate the classical logic of a compiled circuit from its gates, so that a device's controller can evaluate it.

The simulator corrects a measured block by computing the look-up on a spare qubit, which no device would do. This module
removes that qubit, and states each condition as a table: the parities that it reads, and the values of those parities
for which it holds. A condition for acceptance is evaluated on the counts afterwards, so it needs no feedback at all.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

from msdsim.base import limits
from msdsim.base.errors import LimitError, option
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation
from msdsim.circuits.conditions import Condition, LookUp, Parity, list_cases, sums_in
from msdsim.circuits.deferral import Deferred, defer
from msdsim.circuits.lowering import with_named_gates
from msdsim.circuits.task import Task


def separate_feedback(task: Task) -> tuple[Deferred, dict[Gate, LookUp], tuple[LookUp, ...]]:
    """Return the circuit without conditions, each conditional gate's condition, and the checks that need a look-up.

    The conditions and the checks name each measurement by its wire.
    """
    task, checks = remove_look_up_qubit(task)
    task = with_named_gates(task)
    operations: list[Operation] = []
    conditions: dict[Gate, LookUp] = {}
    for operation in task.circuit.operations:
        if not isinstance(operation, Conditional):
            operations.append(operation)
        elif isinstance(operation.gate, Gate) and operation.gate.power:
            operations.append(gate := replace(operation.gate))  # The copy is a key that no other operation shares.
            conditions[gate] = _tabulate_feedback(operation.condition, task.dimension)
    circuit = defer(task.with_operations(operations))
    # A compiled circuit neither skips nor reuses a qudit, so its gates keep their identity on the wires.
    assert conditions.keys() <= set(circuit.steps)
    wires = {step.record: step.qudits[0] for step in circuit.steps if isinstance(step, Measure)}
    on_wires = {gate: renumber(condition, wires) for gate, condition in conditions.items()}
    return circuit, on_wires, tuple(renumber(check, wires) for check in checks)


def renumber(table: LookUp, numbers: Mapping[int, int]) -> LookUp:
    """Return the same condition, with each measurement under its new number."""
    return LookUp(tuple(tuple(numbers[one] for one in records) for records in table.sums), table.cases)


def _tabulate_feedback(condition: Condition, dimension: int) -> LookUp:
    if len(sums := sums_in(condition)) >= limits.GATE_WIRES:
        raise LimitError(
            f"The feedback would look up {len(sums)} parities, and a file holds tables of up to "
            f"{limits.GATE_WIRES - 1}. Use {option('decode', 'discard')}, or a smaller code such as steane."
        )
    return LookUp(tuple(sums), frozenset(list_cases(condition, dimension)))


def remove_look_up_qubit(task: Task) -> tuple[Task, list[LookUp]]:
    """Return the task without the spare qubit of `synthesis/encoded.py`, and the checks that read that qubit."""
    circuit = task.circuit
    look_ups = (one for one in circuit.operations if isinstance(one, Conditional) and isinstance(one.condition, LookUp))
    spares = {one.qudits for one in look_ups if circuit.noise_ancillas.issuperset(one.qudits)}
    flips: list[Condition] = []
    flips_by_record: dict[int, list[Condition]] = {}

    def substitute(condition: Condition) -> Condition:
        if not isinstance(condition, Parity) or flips_by_record.keys().isdisjoint(condition.records):
            return condition
        terms = [term for one in condition.records for term in flips_by_record.get(one, [Parity((one,), 1)])]
        return _tabulate_sum(terms, condition.value)

    operations: list[Operation] = []
    for operation in circuit.operations:
        if operation.qudits not in spares:
            operations.append(
                Conditional(operation.gate, substitute(operation.condition))
                if isinstance(operation, Conditional)
                else operation
            )
        elif isinstance(operation, Conditional):
            flips.append(operation.condition)
        elif isinstance(operation, Measure):
            flips_by_record[operation.record], flips = flips, []
    checks = list(map(substitute, task.accept))
    task = replace(task, accept=tuple(check for check in checks if isinstance(check, Parity)))
    return task.with_operations(operations), [check for check in checks if isinstance(check, LookUp)]


def _tabulate_sum(terms: Sequence[Condition], value: int) -> LookUp:
    """Return the condition that the number of terms which hold has the parity `value`."""
    tables = [(sums_in(term), set(list_cases(term, 2))) for term in terms]
    sums = list(dict.fromkeys(records for own, _ in tables for records in own))
    cases = (
        case
        for case in itertools.product((0, 1), repeat=len(sums))
        if sum(tuple(case[sums.index(records)] for records in own) in held for own, held in tables) % 2 == value
    )
    return LookUp(tuple(sums), frozenset(cases))

"""This module renumbers the qudits and the measurement records of a circuit, without changing what it does.

Editing uses it to fit new measurements between existing ones. It is also applied before a circuit is passed to Stim,
whose memory grows with the largest qubit index: a circuit on qubits 0 and 10,000 reaches Stim as one on qubits 0 and 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from msdsim.circuits.channels import MeasurementError
from msdsim.circuits.circuit import Block, Circuit, Conditional, Measure, Operation
from msdsim.circuits.conditions import AllOf, Condition, LookUp, Parity, Records
from msdsim.circuits.task import Task

Numbers = Mapping[int, int]  # This maps old numbers to new ones. A number that it lacks stays as it is.


def _map(numbers: tuple[int, ...], new: Numbers) -> tuple[int, ...]:
    return tuple([new.get(number, number) for number in numbers])


def renumber_parity(parity: Parity, records: Numbers) -> Parity:
    return replace(parity, records=tuple(sorted(_map(parity.records, records))))


def _renumber_condition(condition: Condition, records: Numbers) -> Condition:
    if isinstance(condition, AllOf):
        return replace(condition, parts=tuple(_renumber_condition(part, records) for part in condition.parts))
    if isinstance(condition, LookUp):
        sums: tuple[Records, ...] = tuple(_map(one, records) for one in condition.sums)
        return replace(condition, sums=sums)
    return renumber_parity(condition, records)


def renumber_operation(operation: Any, qudits: Numbers, records: Numbers, lines: int = 0) -> Operation:
    """Return the operation with new qudit and record numbers, and with `lines` added to its line number.

    Operations are compared by identity, so a nonzero shift of the lines always returns a new object.
    """
    changes: dict[str, Any] = {}
    if isinstance(operation, Conditional):
        changes["gate"] = renumber_operation(operation.gate, qudits, records, lines)
    elif lines:
        changes["line"] = operation.line and operation.line + lines
    if isinstance(operation, Block):
        changes["body"] = tuple(renumber_operation(part, qudits, records, lines) for part in operation.body)
    if not isinstance(operation, Conditional) and not qudits.keys().isdisjoint(operation.qudits):
        changes["qudits"] = _map(operation.qudits, qudits)
    if isinstance(operation, Measure | MeasurementError) and operation.record in records:
        changes["record"] = records[operation.record]
    if records and (condition := getattr(operation, "condition", None)):
        changes["condition"] = _renumber_condition(condition, records)
    if lines and (cause := getattr(operation, "cause", None)) and cause.line:
        changes["cause"] = cause._replace(line=cause.line + lines)
    if lines and (origins := getattr(operation, "origins", ())):
        changes["origins"] = tuple(origin._replace(line=origin.line + lines) for origin in origins)
    return replace(operation, **changes) if changes else operation


def list_qudits(circuit: Circuit) -> set[int]:
    """Return the indices of the qudits in use, including the noise ancillas."""
    return {qudit for operation in circuit.operations for qudit in operation.qudits}


def close_gaps(task: Task) -> tuple[Task, list[int]]:
    """Renumber the qudits consecutively if most indices are unused. Return the task and each qudit's former index."""
    used = sorted({*list_qudits(task.circuit), *task.inputs, *task.outputs})
    if task.circuit.width <= 2 * len(used):
        return task, list(range(task.circuit.width))
    return renumber_qudits(task, {old: new for new, old in enumerate(used)}), used


def renumber_qudits(task: Task, new: Numbers) -> Task:
    """Return the task with its qudits renumbered. `new` must have an entry for every qudit in use."""
    circuit = task.circuit
    moved = {operation: renumber_operation(operation, new, {}) for operation in circuit.operations}
    circuit = replace(
        circuit,
        width=1 + max(new.values(), default=-1),
        operations=tuple(moved[operation] for operation in circuit.operations),
        noise_ancillas=frozenset(new[qudit] for qudit in circuit.noise_ancillas if qudit in new),
        ideal=frozenset(moved.get(operation, operation) for operation in circuit.ideal),
    )
    inputs = {new[qudit]: state for qudit, state in task.inputs.items()}
    return replace(task, circuit=circuit, inputs=inputs, outputs=_map(task.outputs, new))

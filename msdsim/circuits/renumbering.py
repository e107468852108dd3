"""Gives the qudits and the measurement records of a circuit other numbers, which changes nothing that it does.

Editing uses this to make room for new measurements. Stim's simulators use it because their memory grows with the
largest index, so that a circuit on the qubits 0 and 10,000 reaches them as one on the qubits 0 and 1.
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
    """Return the operation with the new numbers, and that many `lines` further down its file.

    Operations are told apart by identity, so any shift of the lines returns a copy.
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
    """Return the qudits that some operation names, the noise ancillas included."""
    return {qudit for operation in circuit.operations for qudit in operation.qudits}


def close_gaps(task: Task) -> tuple[Task, list[int]]:
    """Number the qudits in use from 0 if most numbers are unused, and return each qudit's former number too."""
    used = sorted({*list_qudits(task.circuit), *task.inputs, *task.outputs})
    if task.circuit.width <= 2 * len(used):
        return task, list(range(task.circuit.width))
    return renumber_qudits(task, {old: new for new, old in enumerate(used)}), used


def renumber_qudits(task: Task, new: Numbers) -> Task:
    """Return the task on other qudits. `new` gives a number to every qudit that is in use."""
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

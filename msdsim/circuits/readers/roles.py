"""Decides what a circuit file does not say: its inputs, its outputs and the outcome that accepts."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log
from msdsim.circuits.circuit import Circuit, Gate, Operation
from msdsim.circuits.gates import clifford_images
from msdsim.circuits.readers.recorder import Measurement, Recorder

QubitList = str | int | Sequence[int | str]
MOST_GATE_WIRES = 6  # A gate with its controls and conditions is a dense matrix.


@dataclass(frozen=True)
class Roles:
    """What the user has said, and the (n, k) of the protocol that the circuit should run, if any."""

    inputs: QubitList | None = None
    outputs: QubitList | None = None
    accept: str | Sequence[int | str] | None = None
    shape: tuple[int, int] | None = None


def assign_roles(recorded: Recorder, roles: Roles) -> Circuit:
    if not recorded.steps:
        raise InputError("The circuit has no operations. Give an OpenQASM, Stim or sdim file.")
    inputs = _inputs(recorded, roles)
    outputs = _outputs(recorded, roles, inputs)
    # A final measurement of an output only reads it out, so the simulation stops before it.
    readouts = [recorded.latest.pop(qubit) for qubit in outputs if qubit in recorded.latest]
    unread = {measurement.wire for measurement in readouts}
    accept = _accept(recorded, roles.accept, unread)
    for qubit in inputs + outputs:
        if qubit not in recorded.wires:
            recorded.wire(qubit)

    operations: list[Operation] = []
    for step in recorded.steps:
        if isinstance(step, Measurement):
            operations += step.turned_back(step.wire) if step.wire in unread else step.before + step.operations
        elif isinstance(step, Gate) and step.condition:
            operations += _given_acceptance(step, accept, unread)
        else:
            operations.append(step)
    wires = (
        tuple(recorded.first_wires[qubit] for qubit in inputs),
        tuple(recorded.wires[qubit] for qubit in outputs),
    )
    circuit = Circuit(recorded.dimension, recorded.width, tuple(operations), *wires, accept)
    _warn_of_own_preparation(circuit)
    return circuit


def _inputs(recorded: Recorder, roles: Roles) -> list[int]:
    if roles.inputs is not None:
        inputs = _qubits(recorded, roles.inputs, "--inputs")
        for qubit in recorded.reset_first.intersection(inputs):
            raise InputError(f"--inputs names qubit {qubit}, which is reset before any use. Leave one of the two out.")
    else:
        inputs = sorted(recorded.first_wires)
        declared = sorted(recorded.names.keys() - recorded.reset_first)
        if recorded.spent.issuperset(inputs) or (roles.shape and roles.shape[0] == len(declared)):
            inputs = declared or inputs
    if not inputs:
        raise InputError("Every qubit is reset before use, so no magic state enters. Remove the inputs' resets.")
    if roles.shape and roles.shape[0] != len(inputs):
        raise InputError(
            f"The protocol takes {roles.shape[0]} magic states, and the circuit has {len(inputs)} inputs. "
            "Name them with --inputs, in the order of the code's positions."
        )
    return inputs


def _outputs(recorded: Recorder, roles: Roles, inputs: list[int]) -> list[int]:
    wanted = roles.shape[1] if roles.shape else 1
    if roles.outputs is not None:
        outputs = _qubits(recorded, roles.outputs, "--output")
        if roles.shape and len(outputs) != wanted:
            raise InputError(f"The protocol has {wanted} output(s), and --output names {len(outputs)}. Correct it.")
        return outputs
    outputs = sorted({*recorded.wires, *inputs} - recorded.spent)
    if len(outputs) != wanted:
        raise InputError(
            f"The circuit leaves {len(outputs)} {recorded.unit}s unmeasured, so its output is ambiguous. "
            "Name it with --output, as in --output 0."
        )
    return outputs


def _qubits(recorded: Recorder, given: QubitList, flag: str) -> list[int]:
    """Numbers, ranges such as `0-4`, registers, and entries such as `syn[2]`."""
    items = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    known = recorded.names.keys() or range(max(recorded.wires, default=0) + 1)
    qubits: list[int] = []
    for item in (str(item).strip() for item in items):
        if span := re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", item):
            named = list(range(int(span[1]), int(span[2] or span[1]) + 1))
        else:
            named = [qubit for qubit, name in recorded.names.items() if item in (name, name.split("[")[0])]
        if not named or not all(qubit in known and qubit not in qubits for qubit in named):
            raise InputError(
                f"{flag} names `{item}`, which is repeated or not in the circuit. "
                f"Give distinct {recorded.unit}s from 0 to {max(known)}, or registers."
            )
        qubits += named
    if not 0 < len(qubits) <= limits.CODE_LENGTH:
        raise InputError(f"{flag} names {len(qubits)} qubits. Name from 1 to {limits.CODE_LENGTH}.")
    return qubits


def _accept(recorded: Recorder, given: str | Sequence[int | str] | None, unread: set[int]) -> dict[int, int]:
    wires = [measurement.wire for measurement in recorded.measurements if measurement.wire not in unread]
    if given is None:
        fed_back = {wire for step in recorded.steps if isinstance(step, Gate) for wire, _ in step.condition}
        return {wire: 0 for wire in wires if wire not in fed_back}
    d, text = recorded.dimension, ",".join(map(str, np.ravel(given))).lower()
    values = re.findall(r"[^\s,]" if d < 10 else r"[^\s,]+", text)
    if len(values) != len(wires) or not {*values} <= {*map(str, range(d)), "x"}:
        raise InputError(
            f"--accept is `{given}`, and the circuit has {len(wires)} measurements besides its output. Give "
            f"a value from 0 to {d - 1}, or x for any, for each, in the order in which the file makes them."
        )
    return {wire: int(value) for wire, value in zip(wires, values, strict=True) if value != "x"}


def _given_acceptance(gate: Gate, accept: dict[int, int], unread: set[int]) -> list[Operation]:
    """A condition on a post-selected measurement is a constant."""
    if any(wire in unread for wire, _ in gate.condition):
        raise InputError(
            f"The gate at line {gate.line} depends on a measurement of the output. Choose another --output."
        )
    if any(accept.get(wire, value) != value for wire, value in gate.condition):
        return []
    gate = replace(gate, condition=tuple(pair for pair in gate.condition if pair[0] not in accept))
    if len(gate.wires) > MOST_GATE_WIRES:
        raise LimitError(
            f"The gate at line {gate.line} is past the limit of {MOST_GATE_WIRES} qubits and measurements "
            "together. Post-select some with --accept."
        )
    return [gate]


def _warn_of_own_preparation(circuit: Circuit) -> None:
    waiting, prepared = set(circuit.inputs), set()
    for gate in circuit.gates():
        if len(gate.wires) > 1:
            waiting.difference_update(gate.wires)
        elif gate.qudits[0] in waiting and clifford_images(gate, circuit.dimension) is None:
            prepared.add(gate.qudits[0])
    if prepared == set(circuit.inputs):
        log.warning(
            "Every input starts with a non-Clifford gate. The inputs are already magic states, "
            "so remove those gates if they prepare them, or export with `bare`."
        )

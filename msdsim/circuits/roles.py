"""This module determines which qudits of a circuit are its inputs and which are its outputs.

The user's choices come first. By default, the inputs are the qudits that are used without being reset first, and the
outputs are those that are left unmeasured. An ambiguous case raises `InputError`.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from msdsim.base import limits
from msdsim.base.errors import InputError, log, option
from msdsim.circuits.channels import Channel, MeasurementError
from msdsim.circuits.circuit import (
    BARRIER,
    Circuit,
    Conditional,
    Measure,
    Operation,
    Pause,
    Reset,
    Unitary,
)
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.noise.placement import place_noise
from msdsim.circuits.readers.own_header import list_block_qubits
from msdsim.circuits.task import Task
from msdsim.protocol.noise_rules import SiteKind
from msdsim.protocol.states import State

QubitList = str | int | Sequence[int | str]


@dataclass(frozen=True)
class RoleOverrides:
    """This holds what the user or the protocol specifies about a circuit's inputs and outputs.

    Attributes:
        inputs: The input qudits that the user named.
        outputs: The output qudits that the user named.
        shape: The (n, k) of the protocol that the circuit is meant to implement, if there is one.
        as_written: If true, the circuit starts from |0…0⟩ and has no inputs.
        output_count: The expected number of output qudits, if it is known.
    """

    inputs: QubitList | None = None
    outputs: QubitList | None = None
    shape: tuple[int, int] | None = None
    as_written: bool = False
    output_count: int | None = None


def assign_roles(circuit: Circuit, roles: RoleOverrides, target: State) -> Task:
    """Return a task with the target state on each input. It accepts every run until `acceptance.py` adds checks.

    Any noise from `add_noise` is placed again, because inputs idle from the start, outputs idle until the end, and an
    output's final measurement is left out.
    """
    bare, noises = circuit.split_off_noise()
    usage = _Usage(bare)
    inputs = [] if roles.as_written else _choose_inputs(bare, usage, roles)
    outputs = tuple(_choose_outputs(bare, usage, roles, inputs))
    _warn_of_own_preparation(bare, inputs)
    if inputs or outputs:
        _warn_of_missing_waits(bare)
        circuit = _without_readouts(bare, outputs)
        for noise in noises:
            circuit, _ = place_noise(circuit, noise, inputs, outputs)
    return Task(replace(circuit, added_noise=None), dict.fromkeys(inputs, target), (), outputs, target)


def _warn_of_missing_waits(circuit: Circuit) -> None:
    noises = circuit.added_noise.noises if circuit.added_noise else ()
    if any(rule.selector is SiteKind.IDLE for noise in noises for rule in noise.rules):
        log.warning(
            "The circuit was changed after its idle noise was added, so its inputs take no idle noise before their "
            "first gates, nor its outputs after their last. To include that noise, add the noise last."
        )


class _Usage:
    """This records which qudits are used, which are reset before their first use, and which end measured or reset."""

    def __init__(self, circuit: Circuit) -> None:
        self.used: set[int] = set()
        self.reset_first: set[int] = set()
        self.finished: set[int] = set()  # These have had no gate since their last measurement or reset.
        for operation in circuit.operations:
            if isinstance(operation, Pause):
                continue
            if isinstance(operation, Reset):
                self.reset_first.update(set(operation.qudits) - self.used - circuit.noise_ancillas)
            self.used.update(set(operation.qudits) - circuit.noise_ancillas)
            if isinstance(operation, Reset) or (isinstance(operation, Measure) and operation.is_readout):
                self.finished.update(operation.qudits)
            elif isinstance(operation, Unitary | Conditional) and circuit.is_physical(operation):
                self.finished.difference_update(operation.qudits)

    def default_inputs(self, circuit: Circuit, wanted: int | None) -> list[int]:
        """Return the qudits that are used without being reset first.

        A qudit that is declared but never used counts too, if no other could be the output or the protocol needs that
        many inputs.
        """
        inputs = sorted(self.used - self.reset_first)
        declared = sorted(circuit.names.keys() - self.reset_first)
        if self.finished.issuperset(inputs) or wanted == len(declared):
            return declared or inputs
        return inputs


def _choose_inputs(circuit: Circuit, usage: _Usage, roles: RoleOverrides) -> list[int]:
    """Return the inputs that the user names, or else the qudits that are used without being reset first."""
    if roles.inputs is not None:
        inputs = _parse_qudits(circuit, roles.inputs, option("inputs"))
        if reset := usage.reset_first.intersection(inputs):
            raise InputError(
                f"{option('inputs')} names qubit {min(reset)}, which is reset before any use. "
                "Remove the reset, or do not name that qubit."
            )
    else:
        inputs = usage.default_inputs(circuit, roles.shape[0] if roles.shape else None)
    if not inputs:
        raise InputError(
            "Every qubit is reset before use, so no magic state enters. Remove the inputs' resets, "
            f"or simulate the circuit as it is written, with no {option('eps')}."
        )
    if roles.shape and roles.shape[0] != len(inputs):
        raise InputError(
            f"The protocol takes {roles.shape[0]} magic states, and the circuit has {len(inputs)} inputs. "
            f"Name them with {option('inputs')}, in the order of the code's positions."
        )
    return inputs


def _choose_outputs(circuit: Circuit, usage: _Usage, roles: RoleOverrides, inputs: list[int]) -> list[int]:
    """Return the outputs that the user names, or else the unmeasured qudits, provided that their number is right."""
    wanted = roles.output_count or 1
    if roles.outputs is not None:
        outputs = _parse_qudits(circuit, roles.outputs, option("output"))
        if roles.shape and len(outputs) != wanted:
            raise InputError(
                f"The protocol has {wanted} output(s), and {option('output')} names {len(outputs)}. Correct it."
            )
        return outputs
    if block := list_block_qubits(circuit.header):
        if len(block) != wanted:
            raise InputError(
                f"This export's output is encoded on {len(block)} qubits. Give the code that it was encoded in, as in "
                f"{option('output_code', 'steane')}, and leave out {option('encode')}."
            )
        return list(block)
    unmeasured = sorted({*usage.used, *inputs} - usage.finished)
    if roles.output_count is None and _has_no_output(circuit, len(unmeasured), roles.as_written):
        return []
    if len(unmeasured) != wanted:
        raise InputError(
            f"The circuit leaves {len(unmeasured)} {name_qudit(circuit.dimension)}s unmeasured, so its output is "
            f"ambiguous. Name it with {option('output')}, as in {option('output', 0)}."
        )
    return unmeasured


def _has_no_output(circuit: Circuit, unmeasured: int, as_written: bool) -> bool:
    """Return whether the circuit is scored without an output qudit.

    A circuit with observables needs no output, unless it has inputs and leaves exactly one qudit unmeasured.
    """
    if circuit.observables:
        return as_written or unmeasured != 1
    return as_written and (unmeasured == 0 or (unmeasured > 1 and bool(circuit.detectors)))


def name_qudit(dimension: int) -> str:
    """Return the word for a qudit of this dimension, such as "qutrit"."""
    return {2: "qubit", 3: "qutrit"}.get(dimension, "qudit")


def _parse_qudits(circuit: Circuit, given: QubitList, flag: str) -> list[int]:
    """Parse a list of qudits, whose items are indices, ranges such as `0-4`, registers, or entries such as `syn[2]`."""
    if isinstance(given, str):
        given = given.split(",")
    items = given if isinstance(given, Iterable) else [given]
    known = circuit.names.keys() or range(min(circuit.noise_ancillas, default=circuit.width))
    qubits: list[int] = []
    for item in (str(item).strip() for item in items):
        if span := re.fullmatch(r"([0-9]{1,8})(?:-([0-9]{1,8}))?", item):
            named = list(range(int(span[1]), int(span[2] or span[1]) + 1)[: limits.CIRCUIT_QUBITS])
        else:
            named = [qubit for qubit, name in circuit.names.items() if item in (name, name.split("[")[0])]
        if not named or not all(qubit in known and qubit not in qubits for qubit in named):
            raise InputError(
                f"{flag} names `{item}`, which is repeated or not in the circuit. "
                f"Give distinct {name_qudit(circuit.dimension)}s from 0 to {max(known)}, or registers."
            )
        qubits += named
    if not 0 < len(qubits) <= limits.CODE_LENGTH:
        raise InputError(f"{flag} names {len(qubits)} qubits. Name from 1 to {limits.CODE_LENGTH}.")
    return qubits


def _without_readouts(circuit: Circuit, outputs: tuple[int, ...]) -> Circuit:
    """Return the circuit without each output's final measurement, so that the output is the state just before it.

    The noise and the resets that follow that measurement are removed too. If a later channel also acts on a qudit that
    is still in use, it is kept, with a spare qudit in the output's place.
    """
    readouts: dict[int, int] = {}  # This holds the position of each output's final measurement.
    for position, operation in enumerate(circuit.operations):
        for qudit in set(operation.qudits).intersection(outputs):
            if isinstance(operation, Measure) and operation.is_readout:
                readouts[qudit] = position
            elif circuit.is_physical(operation) and not isinstance(operation, Reset):
                readouts.pop(qudit, None)
    spares = {qudit: circuit.width + number for number, qudit in enumerate(readouts)}
    kept: list[Operation] = []
    left_out: set[int] = set()
    for position, operation in enumerate(circuit.operations):
        gone = {qudit for qudit in operation.qudits if position >= readouts.get(qudit, position + 1)}
        if isinstance(operation, Conditional) and operation.records & left_out:
            raise InputError(
                f"The gate at line {operation.gate.line} depends on a measurement of the output. "
                f"Choose another {option('output')}."
            )
        if isinstance(operation, Pause):
            kept += [] if gone and operation.name != BARRIER else [operation]
        elif gone and isinstance(operation, Measure):
            left_out.add(operation.record)
        elif isinstance(operation, Channel) and gone and len(gone) < len(operation.qudits):
            kept.append(replace(operation, qudits=tuple(spares[q] if q in gone else q for q in operation.qudits)))
        elif not gone and not (isinstance(operation, MeasurementError) and operation.record in left_out):
            kept.append(operation)
    return replace(circuit, width=circuit.width + len(spares), operations=tuple(kept))


def _warn_of_own_preparation(circuit: Circuit, inputs: list[int]) -> None:
    """Warn if the circuit seems to prepare magic states on qudits that already start in magic states."""
    waiting, prepared = set(inputs), set()
    for gate in circuit.gates():
        if len(gate.qudits) > 1:
            waiting.difference_update(gate.qudits)
        elif waiting.intersection(gate.qudits) and not is_clifford(gate, circuit.dimension):
            prepared.add(gate.qudits[0])
    if inputs and prepared == set(inputs) and not (circuit.header and circuit.header.merges_preparation):
        log.warning(
            "Every input starts with a non-Clifford gate, and the inputs are already magic states. If those gates "
            f"prepare them, leave out {option('eps')}, so that the circuit runs as it is written."
        )

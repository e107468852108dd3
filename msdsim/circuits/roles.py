"""Decides which qudits of a circuit are its inputs and its outputs, where the user has not said."""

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
from msdsim.circuits.task import Task
from msdsim.protocol.noise_rules import SiteKind
from msdsim.protocol.states import State

QubitList = str | int | Sequence[int | str]


@dataclass(frozen=True)
class RoleOverrides:
    """What the user has said, and the (n, k) of the protocol that the circuit should run, if any.

    A circuit that runs `as_written` starts from |0…0⟩, and has no inputs. `output_count` is how many
    qudits the output is expected to have, if that is known.
    """

    inputs: QubitList | None = None
    outputs: QubitList | None = None
    shape: tuple[int, int] | None = None
    as_written: bool = False
    output_count: int | None = None


def assign_roles(circuit: Circuit, roles: RoleOverrides, target: State) -> Task:
    """Return a task with the target on each input. It accepts every run: see `acceptance.py`.

    Noise from `add_noise` is placed again, since inputs and outputs wait longer, and an output's readout is left out.
    """
    bare, noises = circuit.split_off_noise()
    usage = _Usage(bare)
    inputs = [] if roles.as_written else _inputs(bare, usage, roles)
    outputs = tuple(_outputs(bare, usage, roles, inputs))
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
            "The circuit was changed after its idle noise was added, so its inputs and outputs take no noise for their "
            "first and last waits. To count those, add the noise last."
        )


class _Usage:
    """What becomes of each qudit: whether it is reset before its first use, and whether it ends measured."""

    def __init__(self, circuit: Circuit) -> None:
        self.used: set[int] = set()
        self.reset_first: set[int] = set()
        self.spent: set[int] = set()  # With no gate since their last measurement or reset.
        for operation in circuit.operations:
            if isinstance(operation, Pause):
                continue
            if isinstance(operation, Reset):
                self.reset_first.update(set(operation.qudits) - self.used - circuit.noise_ancillas)
            self.used.update(set(operation.qudits) - circuit.noise_ancillas)
            if isinstance(operation, Reset) or (isinstance(operation, Measure) and operation.is_readout):
                self.spent.update(operation.qudits)
            elif isinstance(operation, Unitary | Conditional) and circuit.is_physical(operation):
                self.spent.difference_update(operation.qudits)

    def default_inputs(self, circuit: Circuit, wanted: int | None) -> list[int]:
        """A declared qudit that nothing touches is an input only if it must be the output, or the protocol needs it."""
        inputs = sorted(self.used - self.reset_first)
        declared = sorted(circuit.names.keys() - self.reset_first)
        if self.spent.issuperset(inputs) or wanted == len(declared):
            return declared or inputs
        return inputs


def _inputs(circuit: Circuit, usage: _Usage, roles: RoleOverrides) -> list[int]:
    """Those that the user names, or else the qudits that are used with no reset first."""
    if roles.inputs is not None:
        inputs = _named_qudits(circuit, roles.inputs, option("inputs"))
        if reset := usage.reset_first.intersection(inputs):
            raise InputError(
                f"{option('inputs')} names qubit {min(reset)}, which is reset before any use. Leave one of the two out."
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


def _outputs(circuit: Circuit, usage: _Usage, roles: RoleOverrides, inputs: list[int]) -> list[int]:
    """Those that the user names, or else the qudits that end unmeasured, if there are just as many as are wanted."""
    wanted = roles.output_count or 1
    if roles.outputs is not None:
        outputs = _named_qudits(circuit, roles.outputs, option("output"))
        if roles.shape and len(outputs) != wanted:
            raise InputError(
                f"The protocol has {wanted} output(s), and {option('output')} names {len(outputs)}. Correct it."
            )
        return outputs
    unmeasured = sorted({*usage.used, *inputs} - usage.spent)
    if roles.output_count is None and _has_no_output(circuit, len(unmeasured), roles.as_written):
        return []
    if len(unmeasured) != wanted:
        raise InputError(
            f"The circuit leaves {len(unmeasured)} {unit_of(circuit.dimension)}s unmeasured, so its output is "
            f"ambiguous. Name it with {option('output')}, as in {option('output', 0)}."
        )
    return unmeasured


def _has_no_output(circuit: Circuit, unmeasured: int, as_written: bool) -> bool:
    """Observables take the place of an output, unless there are inputs and just one qudit is left."""
    if circuit.observables:
        return as_written or unmeasured != 1
    return as_written and (unmeasured == 0 or (unmeasured > 1 and bool(circuit.detectors)))


def unit_of(dimension: int) -> str:
    return {2: "qubit", 3: "qutrit"}.get(dimension, "qudit")


def _named_qudits(circuit: Circuit, given: QubitList, flag: str) -> list[int]:
    """Numbers, ranges such as `0-4`, registers, and entries such as `syn[2]`."""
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
                f"Give distinct {unit_of(circuit.dimension)}s from 0 to {max(known)}, or registers."
            )
        qubits += named
    if not 0 < len(qubits) <= limits.CODE_LENGTH:
        raise InputError(f"{flag} names {len(qubits)} qubits. Name from 1 to {limits.CODE_LENGTH}.")
    return qubits


def _without_readouts(circuit: Circuit, outputs: tuple[int, ...]) -> Circuit:
    """An output's last measurement only reads it out, so the output is the state before it.

    The noise and the resets that follow are left out with it. Noise that it shares with a qudit that is still in use
    falls on a spare qudit in its place.
    """
    readouts: dict[int, int] = {}  # Each output's last measurement, by its position.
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

"""Runs a Stim program into a `Recorder`. Stim parses each line; blocks are followed here, to keep lines and limits."""

import functools
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, log
from msdsim.base.modular import Array
from msdsim.base.paulis import IXYZ_SYMBOLS
from msdsim.circuits.circuit import Channel, Gate
from msdsim.circuits.gates import first_qubit_leading
from msdsim.circuits.readers.recorder import (
    Recorder,
    require_nesting,
    require_operations,
    require_qubits,
    statement_lines,
)

_OWN_GATES = {"X": "x", "Y": "y", "Z": "z", "H": "h", "S": "s", "S_DAG": "sdg", "CX": "cx", "CZ": "cz"}
_TO_Z = {"X": ("h",), "Y": ("sdg", "h"), "Z": ()}
_FROM_Z = {"X": ("h",), "Y": ("h", "s"), "Z": ()}
_FEEDBACK = {("CX", 0): "x", ("CY", 0): "y", ("CZ", 0): "z", ("CZ", 1): "z", ("XCZ", 1): "x", ("YCZ", 1): "y"}
_ANNOTATIONS = {
    "TICK",
    "QUBIT_COORDS",
    "SHIFT_COORDS",
    "DETECTOR",
    "OBSERVABLE_INCLUDE",
    "I_ERROR",
    "II_ERROR",
}
_NON_CLIFFORD_TAG = re.compile(r"T\b|R_?[XYZ]|U3")


@dataclass
class _Block:
    line: int
    repeats: int = 1
    items: list["tuple[int, str] | _Block"] = field(default_factory=list)
    cost: int = 0


def record(text: str) -> Recorder:
    program, whole = _Program(), _blocks(text)
    _count_operations(whole)
    program.run(whole)
    if re.search(r"(?mi)^[ \t]*DETECTOR", text):
        log.warning("DETECTOR lines are ignored: a run is accepted on its raw measurements. See --accept.")
    return program.recorder


def exact_text(circuit: Any, depth: int = 0) -> str:
    """A `stim.Circuit` as text. Stim's own printing would round each probability to six digits."""
    require_nesting(depth, 1)
    lines = []
    for step in circuit:
        if step.name == "REPEAT":
            lines.append(f"REPEAT {step.repeat_count} {{\n{exact_text(step.body_copy(), depth + 1)}\n}}")
        else:
            lines.append(re.sub(r"\([^()]*\)(?=[^()]*$)", f"({str(step.gate_args_copy())[1:-1]})", str(step)))
    return "\n".join(lines) + "\n" * (depth == 0)


def _blocks(text: str) -> _Block:
    stack = [_Block(1)]
    for number, line in statement_lines(text):
        if repeat := re.fullmatch(r"(?i)REPEAT(?:\[[^\]]*\])? +([0-9]{1,30}) *\{", line):
            stack.append(_Block(number, int(repeat[1])))
            require_nesting(len(stack), number)
        elif line == "}" and len(stack) > 1:
            block = stack.pop()
            stack[-1].items.append(block)
            stack[-1].cost += block.repeats * max(1, block.cost)
        else:
            stack[-1].items.append((number, line))
            stack[-1].cost += max(1, (len(line.split()) + line.count("*") - 1) // 2)
        require_operations(stack[-1].cost, number)
    if len(stack) > 1:
        raise InputError(f"The REPEAT block at line {stack[-1].line} is never closed. Add its `}}`.")
    return stack[0]


def _count_operations(block: _Block) -> int:
    """Exactly, where `_blocks` has only bounded them. A limit near the end of a long file is then met early."""
    count = 0
    for item in block.items:
        if isinstance(item, _Block):
            line, count = item.line, count + item.repeats * _count_operations(item)
        else:
            line, (_, groups, width) = item[0], _parsed(*item)
            count += len(groups)
            require_qubits(width, line)
        require_operations(count, line)
    return count


def _parsed(line: int, text: str) -> tuple[Any, list[list[Any]], int]:
    try:
        return _instruction(text)
    except (ValueError, IndexError, TypeError) as error:
        reason = str(error).splitlines()[0][:200] if isinstance(error, ValueError) else "it is not an instruction"
        raise InputError(f"Cannot read line {line} as Stim: {reason}. Give Stim, OpenQASM or sdim's text.") from None


@functools.lru_cache(maxsize=2**14)
def _instruction(text: str) -> tuple[Any, list[list[Any]], int]:
    """Stim's instruction, the targets of each of its operations, and how many qubits it needs."""
    import stim

    if "{" in text:
        raise ValueError("a block must open with `REPEAT n {` on a line of its own")
    circuit = stim.Circuit(text + "\n")
    instruction = circuit[0]
    if instruction.name in _ANNOTATIONS:
        return instruction, [], 0
    return instruction, instruction.target_groups(), circuit.num_qubits


@functools.cache
def _matrix(name: str) -> Array | None:
    """Stim gives single precision, so each part is rounded to the nearest value that a Clifford has."""
    import stim

    if name in _OWN_GATES:
        return None
    parts = stim.gate_data(name).unitary_matrix.astype(complex).view(float)
    return first_qubit_leading((np.sign(parts) * np.sqrt(np.round(4 * parts**2) / 4)).view(complex))


class _Program:
    def __init__(self) -> None:
        self.recorder = Recorder()

    def run(self, block: _Block) -> None:
        for _ in range(block.repeats):
            for item in block.items:
                if isinstance(item, _Block):
                    self.run(item)
                else:
                    self._run_line(*item)

    def _run_line(self, line: int, text: str) -> None:
        instruction, groups, _ = _parsed(line, text)
        if _NON_CLIFFORD_TAG.match(instruction.tag):
            raise InputError(
                f"The tag in `{instruction.name}[{instruction.tag[:40]}]` at line {line} marks a non-Clifford "
                "gate, which Stim's format does not define. Write the circuit in OpenQASM."
            )
        for group in groups:
            self._apply(instruction, group, line)

    def _apply(self, instruction: Any, group: list[Any], line: int) -> None:
        name, rates, recorder = instruction.name, instruction.gate_args_copy(), self.recorder
        qubits = [target.qubit_value for target in group if target.qubit_value is not None]
        rate = as_typed(rates[0]) if rates else Fraction(0)
        inverted = ("x",) * (sum(target.is_inverted_result_target for target in group) % 2)
        if len(qubits) < len(group):
            self._feed_back(name, group, qubits, line)
        elif single := re.fullmatch(r"(M?)(R?)([XY]?)", name) if name[0] in "MR" else None:
            if single[1]:
                recorder.measure(qubits[0], _TO_Z[single[3] or "Z"] + inverted, rate)
            if single[2]:
                recorder.reset(qubits[0], _FROM_Z[single[3] or "Z"])
        elif name in ("MPP", "MXX", "MYY", "MZZ"):
            letters = [target.pauli_type if name == "MPP" else name[1] for target in group]
            self._measure_product(letters, qubits, inverted, rate, line)
        elif name in ("DEPOLARIZE1", "DEPOLARIZE2"):
            recorder.channel(qubits, line, "depolarize", rate)
        elif name == "X_ERROR":
            recorder.channel(qubits, line, "flip", rate)
        elif name in ("Y_ERROR", "Z_ERROR", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2"):
            errors = [rates[0] * (letter == name[0]) for letter in "XYZ"] if len(rates) == 1 else rates
            table = np.empty((4,) * len(qubits))
            table[np.ix_(*[IXYZ_SYMBOLS] * len(qubits))] = np.reshape([1 - sum(errors), *errors], table.shape)
            recorder.channel(qubits, line, "pauli", table=table)
        elif name == "E":
            coin = recorder.fresh_wire()
            recorder.steps.append(Channel("flip", (coin,), rate))
            self._control([target.pauli_type for target in group], qubits, coin)
        elif _is_plain_gate(name):
            recorder.gate(_OWN_GATES.get(name, name.lower()), _matrix(name), qubits, line)
        else:
            raise InputError(
                f"The instruction {name} at line {line} is not supported. Write it with other instructions."
            )

    def _control(self, letters: list[str], qubits: list[int], wire: int) -> None:
        for letter, target in zip(letters, list(map(self.recorder.wire, qubits)), strict=True):
            self.recorder.steps.append(Gate(f"c{letter.lower()}", (wire, target), 1, _matrix(f"C{letter}"), ideal=True))

    def _measure_product(
        self, letters: list[str], qubits: list[int], inverted: tuple[str, ...], rate: Fraction, line: int
    ) -> None:
        if len(set(qubits)) < len(qubits):
            raise InputError(f"The product at line {line} names one qubit twice. Multiply those factors out.")
        ancilla = self.recorder.fresh_wire()
        self.recorder.steps.append(Gate("h", (ancilla,), ideal=True))
        self._control(letters, qubits, ancilla)
        self.recorder.steps += [Gate(name, (ancilla,), ideal=True) for name in ("h", *inverted)]
        self.recorder.measure_wire(ancilla, rate)

    def _feed_back(self, name: str, group: list[Any], qubits: list[int], line: int) -> None:
        side = int(group[0].qubit_value is not None)
        control, made = group[side], self.recorder.measurements
        if (name, side) not in _FEEDBACK or not qubits or not control.is_measurement_record_target:
            raise InputError(f"The control at line {line} is not supported. Write feedback as `CX rec[-1] 0`.")
        if not 0 < -control.value <= len(made):
            raise InputError(f"rec[{control.value}] at line {line} reaches past the {len(made)} measurements so far.")
        self.recorder.gate(_FEEDBACK[name, side], None, qubits, line, ((made[control.value].wire, 1),))


@functools.cache
def _is_plain_gate(name: str) -> bool:
    import stim

    gate = stim.gate_data(name)
    return gate.is_unitary and not gate.takes_pauli_targets

"""This module reads a Stim program into a `Recorder`.

`REPEAT` blocks are unrolled here, and not by Stim, so that each operation keeps its line number and a loop that is too
long is refused before it is expanded.
"""

import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, log
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import Fault, MeasurementError
from msdsim.circuits.circuit import (
    ANNOTATION,
    BLOCK_EDGE,
    TICK,
    Circuit,
    Conditional,
    Gate,
    Measure,
    Operation,
    Pause,
    Rotation,
)
from msdsim.circuits.conditions import Parity, reduced
from msdsim.circuits.gates import first_qubit_leading
from msdsim.circuits.pauli_observables import PauliTargets, add_pauli_readouts
from msdsim.circuits.readers.recorder import (
    Recorder,
    require_nesting,
    require_operations,
    require_qubits,
    statement_lines,
)
from msdsim.circuits.readers.stim_dialect import (
    BEYOND_TWO_LEVELS,
    EXTRA_GATES,
    NOISELESS_TAG,
    PARITIES,
    PRODUCT_ROTATIONS,
    Instruction,
    parse_line,
)
from msdsim.circuits.readers.stim_noise import HERALDED_NOISE, LOSSES, PLAIN_NOISE, NoiseRecorder
from msdsim.circuits.rotations import from_half_turns, parse_pauli_letters

_OWN_GATES = {"X": "x", "Y": "y", "Z": "z", "H": "h", "S": "s", "S_DAG": "sdg", "CX": "cx", "CZ": "cz"}
# This maps a gate, and the position of the record among its two targets, to the Pauli that the record controls.
_FEEDBACK = {("CX", 0): "x", ("CY", 0): "y", ("CZ", 0): "z", ("CZ", 1): "z", ("XCZ", 1): "x", ("YCZ", 1): "y"}
_CYCLIC_PAIRS = (X_SYMBOL, Y_SYMBOL), (Y_SYMBOL, Z_SYMBOL), (Z_SYMBOL, X_SYMBOL)  # XY is iZ, and so on.
_MEASURE_OR_RESET = re.compile(r"(?=[MR])(M?)(R?)([XY]?)")
_REPEAT = re.compile(r"(?i)REPEAT(?:\[([^\]]*)\])? +([0-9]{1,30}) *\{")
_TAG = re.compile(r"(?m)^[ \t]*\w{1,40}\[[^\]\n]*\]")


@dataclass
class _Block:
    """This is a REPEAT block, or the whole file. `cost` estimates the number of operations in one pass through it."""

    line: int
    repeats: int = 1
    items: list["tuple[int, str] | _Block"] = field(default_factory=list)
    cost: int = 0
    is_noiseless: bool = False


def record(text: str, earlier_records: int | None = None) -> Circuit:
    """Read a whole program, or a fragment that is to follow `earlier_records` measurements.

    Unlike a program, a fragment may consist of annotations alone.
    """
    whole = _blocks(text)
    qubits: set[int] = set()
    _count_operations(whole, qubits)
    program = _StimReader(1 + max(qubits, default=-1), earlier_records or 0)
    program.run(whole)
    return program.circuit(may_be_empty=earlier_records is not None)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with its line number.

    A block may open or close on the same line as another instruction. Braces and # inside a tag are replaced by
    underscores, so that they are not mistaken for syntax.
    """
    for number, line in statement_lines(_TAG.sub(lambda tag: re.sub("[#{}]", "_", tag[0]), text)):
        pieces = re.split(r"(?<=[{}])", line) if "{" in line or "}" in line else [line]
        for piece in pieces:
            if piece.strip():
                yield number, piece.strip()


def _blocks(text: str) -> _Block:
    """Parse the file into a tree of blocks. A loop that exceeds the limit on operations is refused before unrolling."""
    stack = [_Block(1)]
    for number, line in _statements(text):
        if repeat := _REPEAT.fullmatch(line):
            is_noiseless = stack[-1].is_noiseless or bool(NOISELESS_TAG.search(repeat[1] or ""))
            stack.append(_Block(number, int(repeat[2]), is_noiseless=is_noiseless))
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


def _count_operations(block: _Block, qubits: set[int]) -> int:
    """Count the operations exactly and collect the `qubits`, so that limits are checked before anything is built."""
    count = 0
    for item in block.items:
        if isinstance(item, _Block):
            line = item.line
            count += item.repeats * _count_operations(item, qubits)
        else:
            line = item[0]
            instruction = parse_line(*item)
            if instruction.name not in PARITIES:
                count += len(instruction.groups)
            if instruction.name not in ("MPAD", "QUBIT_COORDS"):
                qubits.update(instruction.qubits)
                require_qubits(len(qubits), line)
        require_operations(count, line)
    return count


@functools.cache
def _matrix(name: str) -> Array | None:
    """Return the matrix of one of Stim's Clifford gates, or None if `gates.py` knows the gate by name.

    Stim gives single precision, so each real and imaginary part is rounded to the nearest value that can occur in a
    Clifford gate.
    """
    import stim

    if name in _OWN_GATES:
        return None
    parts = stim.gate_data(name).unitary_matrix.astype(complex).view(float)
    return first_qubit_leading((np.sign(parts) * np.sqrt(np.round(4 * parts**2) / 4)).view(complex))


class _StimReader:
    """This holds the state of a Stim program while it is read, such as its observables and its coordinate shift."""

    def __init__(self, width: int, earlier_records: int) -> None:
        self._recorder = Recorder()
        self._recorder.records = self._first_record = earlier_records
        self._noise = NoiseRecorder(self._recorder, first_ancilla=width)
        self._observed: dict[int, list[int]] = {}  # This holds each observable's records so far.
        self._sweep_lines: list[int] = []
        self._first_lines: dict[int, int] = {}
        self._coordinates: dict[int, tuple[float, ...]] = {}
        self._shift: tuple[Fraction, ...] = ()
        # These come from READOUT_NOISE lines, and are keyed by record.
        self._readout_errors: dict[int, list[MeasurementError]] = {}
        self._used_records: set[int] = set()

    def run(self, block: _Block) -> None:
        for item in block.items:
            if isinstance(item, _Block):
                for _ in range(item.repeats):
                    self._recorder.pause(Pause(BLOCK_EDGE, ()))
                    self.run(item)
                self._recorder.pause(Pause(BLOCK_EDGE, (), is_noiseless=item.is_noiseless))
            else:
                self._run_line(parse_line(*item), item[0], block.is_noiseless)

    def _run_line(self, instruction: Instruction, line: int, is_noiseless: bool) -> None:
        operations = self._recorder.operations
        first = len(operations)
        if instruction.name == "SHIFT_COORDS":
            self._shift = _added(self._shift, instruction.arguments)
        for group in instruction.groups:
            self._apply(instruction, group, line)
        if instruction.name == "TICK":
            operations.append(Pause(TICK, (), line=line))
        elif len(operations) == first and first and getattr(operations[-1], "name", "") in (TICK, BLOCK_EDGE):
            operations.append(Pause(ANNOTATION, (), line=line))
        if instruction.tag or is_noiseless:
            is_noiseless = is_noiseless or bool(NOISELESS_TAG.search(instruction.tag))
            operations[first:] = [_tagged(new, instruction.tag, is_noiseless) for new in operations[first:]]

    def circuit(self, may_be_empty: bool) -> Circuit:
        recorder = self._recorder
        self._noise.end_chain()
        self._noise.require_heralded()
        if self._sweep_lines:
            line = self._sweep_lines[0]
            log.warning(f"Sweep bits, as at line {line}, are taken as 0, as Stim does when it is given none.")
        if self._readout_errors:
            recorder.operations = list(self._with_readout_errors(recorder.operations))
        for index, records in self._observed.items():
            recorder.observables[index] = Parity(reduced(records, 2), 0, f"L{index}", self._first_lines[index])
        targets = [one for one in recorder.operations if isinstance(one, PauliTargets)]
        circuit = recorder.circuit(may_be_empty or bool(targets))
        width = max([circuit.width, *(1 + qubit for one in targets for qubit in one.product)])
        return add_pauli_readouts(replace(circuit, width=width, coordinates=self._coordinates))

    def _with_readout_errors(self, operations: list[Operation]) -> Iterator[Operation]:
        """Yield the operations with each `READOUT_NOISE` moved up to its measurement, after any error of its own."""
        for operation, following in itertools.zip_longest(operations, operations[1:]):
            yield operation
            if isinstance(operation, Measure | MeasurementError) and not isinstance(following, MeasurementError):
                yield from self._readout_errors.get(operation.record, [])

    def _apply(self, instruction: Instruction, group: list[Any], line: int) -> None:
        """Record the action of one instruction on one group of its targets."""
        name = instruction.name
        arguments = instruction.arguments
        recorder = self._recorder
        group = [target for target in group if not target.is_combiner]
        qubits = tuple([qubit for target in group if (qubit := target.qubit_value) is not None])
        if name in PARITIES:
            self._annotate(instruction, group, line)
        elif name == "QUBIT_COORDS":
            self._coordinates[qubits[0]] = self._shifted(arguments)
        elif name == "READOUT_NOISE":
            self._add_readout_error(arguments, group[0], line)
        elif len(qubits) < len(group):
            self._feed_back(name, group, qubits, line)
        elif name in _plain_gates():
            recorder.gate(Gate(_OWN_GATES.get(name, name.lower()), qubits, matrix=_matrix(name), line=line))
        elif name in PLAIN_NOISE:
            self._noise.plain(name, arguments, qubits, line)
        elif name in HERALDED_NOISE:
            self._noise.heralded(name, arguments, qubits[0], line)
        elif name in LOSSES:
            self._noise.lose(name, arguments[0], qubits[0], line)
        elif name in LOSSES.values():
            self._noise.herald(name, arguments, qubits[0], line)
        elif name in BEYOND_TWO_LEVELS or "[" in name:
            raise InputError(
                f"{name} at line {line} is noise of another tool's own, such as loss or leakage, which no engine can "
                "simulate. Write it as Pauli noise, or as LOSS or LEAKAGE with a herald that is post-selected."
            )
        elif name in ("E", "ELSE_CORRELATED_ERROR"):
            self._noise.correlated(arguments[0], _symbols_by_qubit(group), name != "E", line)
        elif name in EXTRA_GATES:
            recorder.gate(from_half_turns(name.lower(), EXTRA_GATES[name].recipe, arguments, qubits, line))
        elif name in PRODUCT_ROTATIONS:
            angle = PRODUCT_ROTATIONS[name] or arguments[0]
            qubits, symbols, is_negative = _product(group, line)
            if qubits:
                recorder.gate(Rotation(name.lower(), qubits, symbols, -angle if is_negative else angle, line=line))
        elif name in ("MPP", "MXX", "MYY", "MZZ", "MPAD") or _MEASURE_OR_RESET.fullmatch(name):
            self._measure_or_reset(instruction, group, qubits, line)
        else:
            raise InputError(
                f"The instruction {name} at line {line} is not supported. Write it with other instructions."
            )

    def _measure_or_reset(self, instruction: Instruction, group: list[Any], qubits: tuple[int, ...], line: int) -> None:
        name = instruction.name
        recorder = self._recorder
        error_rate = sum(instruction.arguments, Fraction(0))
        record = recorder.records
        if name == "MPAD":  # Its target is the value of its record.
            recorder.measure(Measure("mpad", (), record, (), inverted=bool(qubits[0]), line=line), error_rate)
        elif single := _MEASURE_OR_RESET.fullmatch(name):
            measures, resets, basis = single.groups()
            symbols = parse_pauli_letters(basis or "Z")
            if measures:
                recorder.measure(
                    Measure("measure", qubits, record, symbols, _is_inverted(group), line=line), error_rate
                )
            if resets:
                self._noise.require_heralded(qubits[0])
                recorder.reset(qubits[0], line, symbols[0])
        elif name == "MPP":
            qubits, symbols, is_negative = _product(group, line)
            recorder.measure(Measure("mpp", qubits, record, symbols, is_negative, line=line), error_rate)
        else:
            symbols = parse_pauli_letters(name.removeprefix("M"))
            recorder.measure(Measure(name.lower(), qubits, record, symbols, _is_inverted(group), line=line), error_rate)

    def _resolve_record(self, target: Any, line: int) -> int:
        """Return the absolute number of the record to which a `rec` target refers, and note that it has been used."""
        made = self._recorder.records
        if not 0 < -target.value <= made:
            raise InputError(
                f"rec[{target.value}] at line {line} reaches past the {made} measurements so far. "
                "Move the line after its measurement."
            )
        self._used_records.add(made + target.value)
        return made + target.value

    def _add_readout_error(self, rates: tuple[Fraction, ...], target: Any, line: int) -> None:
        """Record a `READOUT_NOISE`, which is allowed only if nothing has used the result yet."""
        was_used = self._recorder.records + target.value in self._used_records
        record = self._resolve_record(target, line)
        if was_used or record < self._first_record or record in self._recorder.heralds:
            raise InputError(
                f"READOUT_NOISE at line {line} changes a herald, or a result that is already in use. Move it up to "
                "its measurement, or remove it."
            )
        self._used_records.remove(record)
        rate_of_one = None if rates[0] == rates[-1] else rates[1]
        self._readout_errors.setdefault(record, []).append(MeasurementError(record, rates[0], rate_of_one, line=line))

    def _annotate(self, instruction: Instruction, targets: list[Any], line: int) -> None:
        records = [self._resolve_record(target, line) for target in targets if target.is_measurement_record_target]
        detectors = self._recorder.detectors
        if instruction.name == "DETECTOR":
            coordinates = self._shifted(instruction.arguments)
            name = f"D{len(detectors)}"
            detectors.append(Parity(reduced(records, 2), 0, name, line, instruction.tag, coordinates))
            return
        index = int(instruction.arguments[0])
        self._observed.setdefault(index, []).extend(records)
        self._first_lines.setdefault(index, line)
        if paulis := [target for target in targets if not target.is_measurement_record_target]:
            product = {qubit: symbol for qubit, symbol in _symbols_by_qubit(paulis).items() if symbol}
            self._recorder.pause(
                PauliTargets(
                    ANNOTATION, (), line=line, observable=index, product=product, inverted=_is_inverted(paulis)
                )
            )

    def _shifted(self, coordinates: tuple[Fraction, ...]) -> tuple[float, ...]:
        return tuple(map(float, _added(coordinates, self._shift)[: len(coordinates)]))

    def _feed_back(self, name: str, group: list[Any], qubits: tuple[int, ...], line: int) -> None:
        side = 0 if group[0].qubit_value is None else 1
        if any(target.is_sweep_bit_target for target in group):
            self._sweep_lines.append(line)
            return
        if (name, side) not in _FEEDBACK or not qubits or not group[side].is_measurement_record_target:
            raise InputError(f"The control at line {line} is not supported. Write feedback as `CX rec[-1] 0`.")
        self._recorder.gate(
            Gate(_FEEDBACK[name, side], qubits, line=line), Parity((self._resolve_record(group[side], line),), 1)
        )


def _added(one: tuple[Fraction, ...], other: tuple[Fraction, ...]) -> tuple[Fraction, ...]:
    return tuple(a + b for a, b in itertools.zip_longest(one, other, fillvalue=Fraction(0)))


def _tagged(operation: Operation, tag: str, is_noiseless: bool) -> Operation:
    if isinstance(operation, Conditional):
        return replace(operation, gate=replace(operation.gate, tag=tag, is_noiseless=is_noiseless))
    return operation if isinstance(operation, Fault) else replace(operation, tag=tag, is_noiseless=is_noiseless)


def _is_inverted(group: list[Any]) -> bool:
    return sum(target.is_inverted_result_target for target in group) % 2 == 1


def _product(group: list[Any], line: int) -> tuple[tuple[int, ...], tuple[int, ...], bool]:
    """Return a Pauli product's qubits and symbols, and whether it is negative. Factors on one qubit are multiplied."""
    by_qubit: dict[int, int] = {}
    power_of_i = 0
    for target, symbol in zip(group, parse_pauli_letters([target.pauli_type for target in group]), strict=True):
        earlier = by_qubit.get(target.qubit_value, 0)
        if earlier not in (0, symbol):
            power_of_i += 1 if (earlier, symbol) in _CYCLIC_PAIRS else -1
        by_qubit[target.qubit_value] = earlier ^ symbol
    if power_of_i % 2:
        raise InputError(f"The product at line {line} is not Hermitian. Correct its factors.")
    factors = {qubit: symbol for qubit, symbol in by_qubit.items() if symbol}
    return tuple(factors), tuple(factors.values()), _is_inverted(group) != (power_of_i % 4 == 2)


def _symbols_by_qubit(group: list[Any]) -> dict[int, int]:
    """Return the symbol of a Pauli product on each of its qubits, ignoring its phase."""
    by_qubit: dict[int, int] = {}
    for target, symbol in zip(group, parse_pauli_letters([target.pauli_type for target in group]), strict=True):
        by_qubit[target.qubit_value] = by_qubit.get(target.qubit_value, 0) ^ symbol
    return by_qubit


@functools.cache
def _plain_gates() -> frozenset[str]:
    import stim

    return frozenset(
        name for name, gate in stim.gate_data().items() if gate.is_unitary and not gate.takes_pauli_targets
    )

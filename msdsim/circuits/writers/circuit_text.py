"""Write a circuit in Stim's language with T gates, so that reading the text gives the same circuit back.

Each instruction keeps its tag, and stays one instruction wherever the language has a name for it, so that noise which
is added later falls in the same places. Noise ancillas do not appear: heralded errors, losses and chains of correlated
errors are written as the instructions that they came from. Loops stay unrolled, and each pass is a `REPEAT 1` block,
since a block's edge ends a layer of a noise model.
"""

import functools
import math
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from msdsim.base.errors import LimitError, log
from msdsim.base.paulis import IXYZ_SYMBOLS, X_SYMBOL
from msdsim.circuits.channels import Depolarizing, ErrorChain, Fault, MeasurementError, PauliChannel
from msdsim.circuits.circuit import (
    ANNOTATION,
    BARRIER,
    BLOCK_EDGE,
    PREPARATION_BEGINS,
    PREPARATION_ENDS,
    TICK,
    Block,
    Circuit,
    Conditional,
    Gate,
    Measure,
    Operation,
    Pause,
    Reset,
    Rotation,
    elementary_gates,
)
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.lowering import opened
from msdsim.circuits.pauli_observables import PauliTargets, remove_pauli_readouts
from msdsim.circuits.readers.stim_dialect import EXTRA_GATES, NOISELESS_TAG, PRODUCT_ROTATIONS
from msdsim.circuits.readers.stim_noise import LOSSES
from msdsim.circuits.rotations import from_half_turns
from msdsim.circuits.writers.tsim_text import OperationWriter, format_arguments, format_product

_NAME = re.compile(r"\w+")
_LINE = re.compile(r"(\w+(?:\[[^\]]*\])?(?:\([^)]*\))?)(.*)")  # This splits a line before its targets.
_NEVER_JOINED = re.compile(r"(E|ELSE_\w+|DETECTOR|OBSERVABLE_INCLUDE|TICK|REPEAT|\w+_COORDS)\b|}")
_Z_BASIS = re.compile(r"^(M|R|MR)Z\b")  # Authors leave this letter out.
_ESCAPES = str.maketrans({"\\": r"\B", "]": r"\C", "\n": r"\n", "\r": r"\r"})


def write_text(circuit: Circuit) -> str:
    """Return the text. A circuit that the language cannot hold is refused with a `LimitError`."""
    if circuit.dimension != 2:
        raise LimitError(f"Stim's language holds qubits only, and this circuit has dimension {circuit.dimension}.")
    if any(isinstance(one, Pause) and one.name == BARRIER for one in circuit.operations):
        log.warning("Stim's language has no barriers, so idle noise that is added to the text ignores them.")
    return "".join(f"{line}\n" for line in _TextWriter(remove_pauli_readouts(circuit)).write())


class _TextWriter(OperationWriter):
    """The writer makes one pass over a circuit.

    A detector is written as soon as its measurements have been made and all earlier detectors have been written.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._misreadings: dict[int, list[MeasurementError]] = {}
        for fault in circuit.faults():
            if isinstance(fault, MeasurementError):
                self._misreadings.setdefault(fault.record, []).append(fault)
        # A measurement's own argument holds only a symmetric error, and a herald has no such argument.
        heralds = {one.record for one in circuit.measurements() if not circuit.is_physical(one)}
        self._apart = heralds | {
            record for record, own in self._misreadings.items() if any(one.rate_of_one is not None for one in own)
        }
        super().__init__(one for record, own in self._misreadings.items() if record not in self._apart for one in own)
        self._circuit = circuit
        self._lines: list[str] = []
        self._joinable: tuple[str, int] | None = None  # This is the last line's instruction, and its source line.
        self._detectors = list(circuit.detectors[::-1])
        self._observables = sorted(circuit.observables.items(), key=lambda item: item[1].records[-1:], reverse=True)
        self._held: dict[int, list[str]] = {}  # These lines wait for the next use of a noise ancilla.
        self._is_in_noiseless_block = False

    def write(self) -> list[str]:
        if header := self._circuit.header:  # The gates of a preparation have a tag, so none need lie between its marks.
            marks = [PREPARATION_BEGINS, PREPARATION_ENDS] * header.prepares_inputs
            self._lines += (f"# {comment}" for comment in (*header.comments, *marks))
        for qubit, coordinates in sorted(self._circuit.coordinates.items()):
            self._add(f"QUBIT_COORDS{format_arguments(coordinates)} {qubit}")
        operations = self._circuit.operations
        edges = [at for at, one in enumerate(operations) if isinstance(one, Pause) and one.name == BLOCK_EDGE]
        for start, stop in zip([-1, *edges], [*edges, len(operations)], strict=True):
            body = operations[start + 1 : stop]
            if start < 0 or stop == len(operations):
                self._write_run(body)
            elif body or self._lines[-1:] != ["}"]:
                self._is_in_noiseless_block = getattr(operations[stop], "is_noiseless", False)
                self._add(f"REPEAT{'[noiseless]' * self._is_in_noiseless_block} 1 {{")
                self._write_run(body)
                self._add("}")
                self._is_in_noiseless_block = False
        return self._lines

    def _write_run(self, operations: Sequence[Operation]) -> None:
        """Write operations among which no block starts or ends."""
        steps = [one for one in operations if not isinstance(one, MeasurementError)]
        joined_reset = None
        for operation, following in zip(steps, [*steps[1:], None], strict=False):
            if operation is joined_reset:
                continue
            if not isinstance(operation, Measure | Reset | Fault):
                self._write_parities()
            if isinstance(operation, Pause):
                self._write_pause(operation, is_last=following is None)
            elif not self._circuit.noise_ancillas.isdisjoint(operation.qudits):
                self._write_ancilla_step(operation)
            elif isinstance(operation, Measure) and _is_its_reset(operation, following):
                joined_reset = following
                self._write_operation(operation, (f"MR{line[1:]}" for line in self.format(operation)))
            else:
                self._write_operation(operation, self._format_whole(operation))
            if isinstance(operation, Measure) and operation.record in self._apart:
                for fault in self._misreadings.get(operation.record, ()):
                    rates = (fault.rate,) if fault.rate_of_one is None else (fault.rate, fault.rate_of_one)
                    self._add(f"READOUT_NOISE{format_arguments(rates)} rec[-1]")
        self._write_parities()

    def _add(self, text: str, source_line: int | None = None) -> None:
        """Add a line, or add its targets to the last one if both come from one instruction."""
        if text.startswith("E(") and any(held[0].startswith("ELSE") for held in self._held.values()):
            raise LimitError(
                "One correlated error lies inside another one's chain, which Stim's language cannot hold. Insert it "
                "before or after that chain."
            )
        head, targets = _LINE.fullmatch(text).groups() if source_line else ("", "")  # type: ignore[union-attr]
        key = (head, source_line) if source_line and not _NEVER_JOINED.match(text) else None
        if key and key == self._joinable:
            self._lines[-1] += targets
        else:
            self._lines.append(text)
        self._joinable = key

    def _write_operation(self, operation: Operation, lines: Iterator[str]) -> None:
        named = operation.gate if isinstance(operation, Conditional) else operation
        tag = getattr(named, "tag", "")
        if getattr(named, "is_noiseless", False) and not (self._is_in_noiseless_block or NOISELESS_TAG.search(tag)):
            tag = f"{tag}__IMMUNE_TO_NOISE__" if tag else "noiseless"
        for line in lines:
            self._add(_add_tag(_Z_BASIS.sub(r"\1", line), tag), named.line)

    def _write_pause(self, pause: Pause, is_last: bool) -> None:
        if isinstance(pause, PauliTargets):
            product = format_product([*pause.product], [*pause.product.values()], " ")
            self._add(f"OBSERVABLE_INCLUDE({pause.observable}) {'!' * (pause.inverted and bool(product))}{product}")
        elif pause.name == TICK:
            self._write_operation(pause, iter(["TICK"]))
        elif pause.name == ANNOTATION and is_last:  # A noise model lets every qubit wait in a layer that is not empty.
            self._add("SHIFT_COORDS(0)")

    def _write_parities(self) -> None:
        while self._detectors and self.has_written(self._detectors[-1].records):
            detector = self._detectors.pop()
            self._add(_add_tag(self.format_detector(detector), detector.tag))
        while self._observables and self.has_written(self._observables[-1][1].records):
            index, observable = self._observables.pop()
            self._add(f"OBSERVABLE_INCLUDE({index}) {self.targets(observable.records)}".rstrip())

    def _format_whole(self, operation: Operation) -> Iterator[str]:
        """Yield one instruction if the language has one for the operation, and otherwise its parts."""
        targets = " ".join(map(str, operation.qudits))
        if isinstance(operation, Gate | Rotation | Block) and (name := _find_name(operation)):
            yield f"{name} {targets}"
        elif isinstance(operation, Rotation):
            name = next((key for key, turn in PRODUCT_ROTATIONS.items() if turn == _get_angle(operation)), None)
            if name is None or operation.name == "r_pauli":
                name = f"R_PAULI{format_arguments([_get_angle(operation)])}"
            yield f"{name} {format_product(operation.qudits, operation.symbols)}"
        elif isinstance(operation, Block):
            yield from (line for part in operation.body for line in self._format_whole(part))
        elif isinstance(operation, Measure) and operation.name in ("mxx", "myy", "mzz", "mpp"):
            (line,) = self.format(operation)
            rate = "".join(re.findall(r"\(.*\)", line))
            sign = "!" * operation.inverted
            product = format_product(operation.qudits, operation.symbols)
            if operation.name == "mpp":  # The empty product is written as X0*X0.
                yield f"MPP{rate} {sign}{product or 'X0*X0'}"
            else:
                yield f"{operation.name.upper()}{rate} {sign}{targets}"
        elif isinstance(operation, Depolarizing) and len(operation.qudits) == 3:
            yield f"DEPOLARIZE3{format_arguments([operation.total_rate(2)])} {targets}"
        elif type(operation) is PauliChannel and len(operation.qudits) == len(operation.errors) == 1:
            ((probability, (symbol,)),) = operation.errors
            yield from [f"{'IZXY'[symbol]}_ERROR{format_arguments([probability])} {targets}"] * operation.repeats
        else:
            yield from (line for part in opened([operation]) for line in self.format(part, has_cy=True))

    def _write_ancilla_step(self, operation: Operation) -> None:
        """Write an operation on a noise ancilla as the instruction that it came from.

        That instruction is held back until the ancilla is measured as a herald, or is reset.
        """
        ancillas = self._circuit.noise_ancillas
        if isinstance(operation, ErrorChain) and operation.origins:
            self._write_chain(operation)
        elif isinstance(operation, ErrorChain):
            self._held[operation.qudits[0]] = [format_arguments([rate]) for rate, _ in operation.errors]
        elif isinstance(operation, PauliChannel) and _is_heralded(operation, ancillas):
            by_symbol = {symbols[0]: rate for rate, symbols in operation.errors}
            rates = [by_symbol.get(symbol, Fraction(0)) for symbol in IXYZ_SYMBOLS]
            name, rates = ("ERASE", [4 * rates[0]]) if len(set(rates)) == 1 else ("PAULI_CHANNEL_1", rates)
            self._held[operation.qudits[1]] = [f"HERALDED_{name}{format_arguments(rates)} {operation.qudits[0]}"]
        elif isinstance(operation, Measure):
            held = self._held.pop(operation.qudits[0], [])
            if operation.label:
                herald, qubit = operation.label.split()
                (loss,) = (name for name, own in LOSSES.items() if own == herald)
                held = [*(f"{loss}{rate} {qubit}" for rate in held), operation.label]
            for line in held or ["MPAD 0"]:
                self._add(line, operation.line)
            self.count_record(operation.record)
        elif isinstance(operation, Reset) and not operation.stands_for:
            for line in self._held.pop(operation.qudits[0], ()):
                self._add(line)
        elif not (isinstance(operation, Gate) and operation.qudits[0] in self._held):
            raise LimitError(
                "Stim's language holds no conditional reset, and no noise that depends on a condition. Make such "
                "operations unconditional."
            )

    def _write_chain(self, chain: ErrorChain) -> None:
        for number, ((rate, symbols), origin) in enumerate(zip(chain.errors, chain.origins, strict=True)):
            product = format_product(origin.qudits, origin.symbols, " ")
            line = f"{'ELSE_CORRELATED_ERROR' if number else 'E'}{format_arguments([rate])} {product}"
            flipped = {qubit for qubit, symbol in zip(chain.qudits, symbols, strict=True) if symbol}
            if ancillas := flipped & self._circuit.noise_ancillas:
                self._held[min(ancillas)] = [line]
            else:
                self._add(line)


def _is_heralded(channel: PauliChannel, ancillas: frozenset[int]) -> bool:
    is_shaped = [qubit in ancillas for qubit in channel.qudits] == [False, True]
    return is_shaped and all(symbols[1] == X_SYMBOL for _, symbols in channel.errors)


def _is_its_reset(measure: Measure, reset: Operation | None) -> bool:
    """Return whether the two are one `MR`, which a noise model treats as one operation."""
    if not (isinstance(reset, Reset) and measure.is_readout and measure.line):
        return False
    return (reset.line, reset.qudits, (reset.symbol,)) == (measure.line, measure.qudits, measure.symbols)


def _add_tag(line: str, tag: str) -> str:
    return _NAME.sub(lambda name: f"{name[0]}[{tag.translate(_ESCAPES)}]", line, count=1) if tag else line


def _get_angle(rotation: Rotation) -> Fraction | float:
    """Return the angle in units of π."""
    return rotation.half_turns + rotation.radians / math.pi if rotation.radians else rotation.half_turns


def _find_name(gate: Gate | Rotation | Block) -> str | None:
    """Return the instruction, with its angles, that is this whole gate on qubit targets."""
    if isinstance(gate, Gate):
        if gate.matrix is None or not is_clifford(gate, 2):
            return None
        return _find_clifford_name(gate.matrix.astype(complex).tobytes(), len(gate.qudits))
    if gate.name.upper() in PRODUCT_ROTATIONS or getattr(gate, "custom", False):
        return None
    parts = list(elementary_gates(gate))
    if not all(isinstance(part, Rotation) for part in parts):
        return None
    angles = [_get_angle(part) for part in parts]  # type: ignore[arg-type]
    # U3(θ, φ, λ) is three rotations about Z, Y and Z, or two where θ is a multiple of π.
    choices = {0: [], 1: angles[:1], 3: [*angles[-2:], angles[0] if len(angles) == 3 else 0]}
    for name, known in sorted(EXTRA_GATES.items(), key=lambda item: item[0] != gate.name.upper()):
        if known.qubits == len(gate.qudits) and len(own := choices[known.angles]) == known.angles:
            named = from_half_turns(name, known.recipe, [Fraction(angle) for angle in own], gate.qudits, 0)
            if list(map(_describe, elementary_gates(named))) == list(map(_describe, parts)):
                return name + format_arguments(own)
    return None


def _describe(rotation: Any) -> tuple[object, ...]:
    return rotation.qudits, rotation.symbols, float(_get_angle(rotation))


@functools.lru_cache(maxsize=1024)
def _find_clifford_name(matrix: bytes, qubits: int) -> str | None:
    """Return the name of Stim's gate with the same tableau as this Clifford matrix, if it has one."""
    import stim

    tableau = stim.Tableau.from_unitary_matrix(np.frombuffer(matrix, complex).reshape(2**qubits, -1), endian="big")
    plain = (one for one in stim.gate_data().values() if one.is_unitary and not one.takes_pauli_targets)
    return next((one.name for one in plain if one.tableau == tableau), None)

"""Write a whole task on qubits in tsim's dialect of Stim, with its inputs prepared and its outputs measured.

Each accepted parity becomes a detector that must be 0. The observables come first, and then each output's
measurement against its target, as one more observable.
"""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import Y_SYMBOL
from msdsim.circuits.channels import Channel, ErrorChain, Fault, KrausChannel, MeasurementError
from msdsim.circuits.circuit import ERASURE_TAG, TICK, Conditional, Gate, Measure, Operation, Pause, Reset, Rotation
from msdsim.circuits.conditions import LookUp, Parity, Records, list_cases, sums_in
from msdsim.circuits.gates import clifford_images, pauli_symbols, unitary
from msdsim.circuits.lowering import lowered, opened
from msdsim.circuits.renumbering import close_gaps
from msdsim.circuits.task import Task
from msdsim.circuits.writers.stim_text import noise_instruction
from msdsim.protocol.joint import Factor, Joint
from msdsim.protocol.states import State

_WIDEST_NOISE = 5


def write_task(task: Task, eps: float, detectors: Sequence[Parity] | None = None) -> str:
    """Return the task's text, with its inputs depolarized by `eps`.

    Any `detectors` that are given are written in place of the checks. The checks alone still decide which conditions
    can be dropped.
    """
    if task.dimension != 2:
        raise LimitError("tsim samples qubits only.")
    if task.circuit.width > limits.CIRCUIT_QUBITS:  # A narrower task keeps its text, which identifies saved counts.
        task, _ = close_gaps(task)
    return "\n".join(_TaskWriter(lowered(task)).lines(eps, task.accept if detectors is None else detectors)) + "\n"


def write_circuit(task: Task) -> str:
    """Write a user's own circuit, with its layers, and with its author's numbers for detectors and observables."""
    if task.dimension != 2:
        raise LimitError("Stim's language holds qubits only.")
    return "\n".join(_TaskWriter(task).as_written()) + "\n"


class OperationWriter:
    """This writer formats lowered operations in order.

    It keeps each record's position, since Stim counts back to name one.
    """

    def __init__(self, faults: Iterable[Fault]) -> None:
        """Keep the measurement errors among `faults`, which become the arguments of their measurements."""
        self._positions: dict[int, int] = {}
        self._written = 0
        self._wrong: dict[int, Fraction] = {}
        for fault in faults:
            if isinstance(fault, MeasurementError):
                if fault.rate_of_one is not None:
                    raise LimitError(
                        f"tsim takes no readout error that depends on the result. Add {option('pauli_twirl', True)}, "
                        "which takes the mean of its two rates."
                    )
                earlier = self._wrong.get(fault.record, Fraction(0))
                self._wrong[fault.record] = earlier + fault.rate - 2 * earlier * fault.rate

    def count_record(self, record: int) -> None:
        self._positions[record] = self._written
        self._written += 1

    def has_written(self, records: Records) -> bool:
        return all(record in self._positions for record in reversed(records))

    def format_detector(self, detector: Parity) -> str:
        return f"DETECTOR{format_arguments(detector.coordinates)} {self.targets(detector.records)}"

    def targets(self, records: Records) -> str:
        return " ".join(f"rec[{self._positions[record] - self._written}]" for record in records)

    def format(self, operation: Operation, has_cy: bool = False) -> Iterator[str]:
        """Yield the operation's lines. clifft has no CY of a record, so a Y is fed as X and Z unless `has_cy`."""
        match operation:
            case Gate():
                yield from _clifford_lines(operation)
            case Rotation():
                half_turns = float(operation.half_turns) + operation.radians / math.pi
                product = format_product(operation.qudits, operation.symbols)
                if operation.is_clifford:
                    yield from [f"SPP {product}"] * int(2 * operation.half_turns % 4)
                else:
                    yield _rotation_line(product, half_turns)
            case Conditional():
                yield from self._feedback(operation, has_cy)
            case Reset():
                yield f"R{'IZXY'[operation.symbol]} {operation.qudits[0]}"
            case Measure():
                wrong = f"({float(self._wrong[operation.record])!r})" if operation.record in self._wrong else ""
                sign = "!" if operation.inverted else ""
                symbols = operation.symbols
                if len(symbols) == 1:
                    yield f"M{'IZXY'[symbols[0]]}{wrong} {sign}{operation.qudits[0]}"
                elif symbols:
                    yield f"MPP{wrong} {sign}{format_product(operation.qudits, symbols)}"
                else:
                    yield f"MPAD{wrong} {int(operation.inverted)}"
                self.count_record(operation.record)
            case Channel():
                yield from _noise_lines(operation)

    def _feedback(self, conditional: Conditional, has_cy: bool) -> Iterator[str]:
        """Yield a conditional Pauli.

        Stim feeds back only from one record, so a parity becomes one line for each record.
        """
        if isinstance(conditional.condition, LookUp):
            raise LimitError(f"Stim's language has no look-up tables. Use {option('decode', 'discard')}.")
        gate = conditional.gate
        sums = sums_in(conditional.condition)
        cases = list_cases(conditional.condition, 2)
        symbols = pauli_symbols(gate, 2)
        if symbols is None or len(sums) > 1 or len(cases) != 1:
            raise LimitError(
                f"tsim's feedback is a Pauli that depends on one parity, and the gate at line {gate.line} is not."
            )
        for qubit, symbol in zip(gate.qudits, symbols, strict=True):
            if symbol:
                factors = itertools.product(
                    "Y" if has_cy and symbol == Y_SYMBOL else ("", "Z", "X", "XZ")[symbol],
                    self.targets(sums[0]).split(),
                )
                yield from (f"C{letter} {target} {qubit}" for letter, target in factors)
                if cases == [(0,)]:
                    yield f"{'IZXY'[symbol]} {qubit}"


class _TaskWriter(OperationWriter):
    """This writer adds a task's inputs, checks and observables around its operations."""

    def __init__(self, task: Task) -> None:
        super().__init__(task.circuit.faults())
        self._task = task

    def lines(self, eps: float, detectors: Sequence[Parity]) -> Iterator[str]:
        """Yield the lines. Every detector is 0 in an accepted run, and an output's observables are 0 for the target."""
        task = self._task
        for qubit, state in task.inputs.items():
            yield from _prepared(state, qubit, eps)
        for operation in task.circuit.operations:
            yield from self.format(operation)
        if any(parity.value for parity in detectors):
            yield "MPAD 1"  # Adding this constant turns a parity that must be 1 into one that must be 0.
            self._written += 1
        for parity in detectors:
            yield f"DETECTOR {self.targets(parity.records)}{' rec[-1]' if parity.value else ''}"
        for place, observable in enumerate(task.observables):
            yield f"OBSERVABLE_INCLUDE({place}) {self.targets(observable.records)}"
        outputs = iter(task.outputs)
        places = itertools.count(len(task.observables))
        for factor in (task.joint or Joint.copies(task.target, len(task.outputs))).factors:
            qubits = list(itertools.islice(outputs, factor.qudits))
            for line in _measured_against(factor, qubits):
                yield line
                if line.startswith("M"):
                    yield f"OBSERVABLE_INCLUDE({next(places)}) rec[-1]"

    def as_written(self) -> Iterator[str]:
        circuit = self._task.circuit
        waiting = list(circuit.detectors[::-1])
        yield from (f"R {qubit}" for qubit in sorted(circuit.noise_ancillas))  # Otherwise they would pass for inputs.
        for operation in opened(circuit.operations):
            yield from (["TICK"] if isinstance(operation, Pause) and operation.name == TICK else self.format(operation))
            while waiting and self.has_written(waiting[-1].records):
                line = self.format_detector(detector := waiting.pop())
                # This one tag decides what else is post-selected.
                yield line.replace("DETECTOR", f"DETECTOR[{ERASURE_TAG}]") if detector.tag == ERASURE_TAG else line
        for index, observable in circuit.observables.items():
            if self.has_written(observable.records):
                yield f"OBSERVABLE_INCLUDE({index}) {self.targets(observable.records)}"


def _prepared(state: State, qubit: int, eps: float) -> Iterator[str]:
    """Yield the lines that prepare a pure state, and then depolarize it until its Bloch vector has the right length."""
    theta, phi, length = _bloch_angles(state)
    if _is_t_gate_state(theta, phi):
        yield from [f"H {qubit}", f"T {qubit}"]
    else:
        yield f"U3({theta!r}, {phi!r}, 0) {qubit}"
    is_pure = length >= 1 - 1e-15
    weight = eps if is_pure else 1 - (1 - eps) * length
    if weight:
        yield f"DEPOLARIZE1({0.75 * weight!r}) {qubit}"


def _is_t_gate_state(theta: float, phi: float) -> bool:
    return (round(theta, 14), round(phi, 14)) == (0.5, 0.25)


def _measured_against(target: Factor, qubits: list[int]) -> list[str]:
    """Return measurements that all read 0 for the target.

    A stabilizer state of one qubit needs no gate that Stim lacks.
    """
    if len(qubits) > 1:
        return [*_undone_phases(target.vector, qubits), *(f"MX {qubit}" for qubit in qubits)]
    state = State("", tuple(target.expectations.flat))
    for letter, value in zip("ZXY", state.values.real[1:].tolist(), strict=True):
        if abs(value) > 1 - 1e-15:
            return [f"M{letter} {'!' if value < 0 else ''}{qubits[0]}"]
    theta, phi, _ = _bloch_angles(state)
    if _is_t_gate_state(theta, phi):
        return [f"T_DAG {qubits[0]}", f"MX {qubits[0]}"]
    return [f"U3({-theta!r}, 0, {-phi!r}) {qubits[0]}", f"M {qubits[0]}"]


def _undone_phases(amplitudes: Array, qubits: list[int]) -> Iterator[str]:
    """Yield the rotations that take the state to |+…+⟩. Its phases are a sum of ± angles, one for each product of Z."""
    if np.ptp(abs(amplitudes)) > 1e-12:
        raise LimitError(
            "An entangled target is measured only if its amplitudes are all of one size, as for CCZ and CS."
        )
    phases = np.angle(np.round(amplitudes / amplitudes[0], 14) + 0j)
    values = np.array(list(np.ndindex((2,) * len(qubits))))
    for product in values[1:]:
        signs = (-1) ** (values @ product)
        angle = 2 * float(phases @ signs) / len(phases)
        if half_turns := round(angle / math.pi, 13):
            yield _rotation_line(format_product(qubits, product.tolist()), half_turns)


def _bloch_angles(state: State) -> tuple[float, float, float]:
    """Return the Bloch vector's polar angle and azimuth, in units of π, and its length."""
    _, z, x, y = state.values.real.tolist()
    return math.atan2(math.hypot(x, y), z) / math.pi, math.atan2(y, x) / math.pi, math.hypot(x, y, z)


def format_arguments(numbers: Sequence[Fraction | float]) -> str:
    """Return the numbers in brackets with every digit, or nothing if there are none."""
    return f"({', '.join(repr(float(number)).removesuffix('.0') for number in numbers)})" if numbers else ""


def format_product(qubits: Sequence[int], symbols: Sequence[int], joint: str = "*") -> str:
    return joint.join(f"{'IZXY'[symbol]}{qubit}" for qubit, symbol in zip(qubits, symbols, strict=True) if symbol)


def _rotation_line(product: str, half_turns: float) -> str:
    """Return the line for a rotation, by a gate's name where it has one, since tsim simulates those faster."""
    named = {0.25: "TPP", -0.25: "TPP_DAG"}
    half_turns = (half_turns + 1) % 2 - 1 if abs(half_turns) > 1 else half_turns
    if half_turns in named and re.fullmatch(r"Z\d+", product):
        return f"{named[half_turns].replace('PP', '')} {product[1:]}"
    return f"{named.get(half_turns, f'R_PAULI({half_turns!r})')} {product}"


def _clifford_lines(gate: Gate) -> Iterator[str]:
    if gate.matrix is None:
        yield f"{gate.name.upper().replace('SDG', 'S_DAG')} {' '.join(map(str, gate.qudits))}"
        return
    if clifford_images(gate, 2) is None:
        raise LimitError(f"tsim has no gate like `{gate.name}` at line {gate.line}. Write it with rotations.")
    for step in _in_named_gates(unitary(gate, 2).astype(complex).tobytes(), len(gate.qudits)):
        yield f"{step.name} {' '.join(str(gate.qudits[target.value]) for target in step.targets_copy())}"


@functools.lru_cache(maxsize=1024)
def _in_named_gates(matrix: bytes, qubits: int) -> list[Any]:
    import stim

    entries = np.frombuffer(matrix, complex).reshape(2**qubits, -1)
    return list(stim.Tableau.from_unitary_matrix(entries, endian="big").to_circuit())


def _as_chain(channel: Channel) -> Iterator[tuple[float, tuple[int, ...]]]:
    """Yield each error with its probability, given that none of the errors before it has happened."""
    if isinstance(channel, ErrorChain):
        yield from ((float(probability), symbols) for probability, symbols in channel.errors)
        return
    left = 1.0
    for symbols, probability in np.ndenumerate(channel.probabilities(2)):
        if any(symbols) and probability:
            yield min(1.0, float(probability / left)), symbols
            left -= probability


def _noise_lines(channel: Channel) -> Iterator[str]:
    if not channel.qudits:
        return
    if isinstance(channel, ErrorChain) or (
        not isinstance(channel, KrausChannel) and 2 < len(channel.qudits) <= _WIDEST_NOISE
    ):
        for number, (probability, symbols) in enumerate(_as_chain(channel)):
            name = "ELSE_CORRELATED_ERROR" if number else "E"
            yield f"{name}({probability!r}) {format_product(channel.qudits, symbols, ' ')}"
    elif len(channel.qudits) > 2:
        raise LimitError(
            f"Noise on more than {_WIDEST_NOISE} qubits at once is not written, since each error takes a line."
        )
    else:
        yield f"{noise_instruction(channel)} {' '.join(map(str, channel.qudits))}"

"""The two noise models of Gidney's papers, layer by layer, with the rates that his package stimflow gives them.

A layer's operations each take their own noise, and every qubit that none of them touches takes idle noise. A first
or a last layer of `MPP` is ideal: it stands for the code's own preparation, or for its perfect readout.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import Cause, Channel, Fault, Misreading
from msdsim.circuits.circuit import (
    BLOCK_EDGE,
    TICK,
    Circuit,
    Conditional,
    Gate,
    Measure,
    Operation,
    Pause,
    Reset,
    Unitary,
)
from msdsim.circuits.gates import pauli_symbols
from msdsim.circuits.task import Task
from msdsim.protocol.noise import MODEL_FLAG


@dataclass(frozen=True)
class _Model:
    """Multiples of the rate. `slow_layer` is added to `idle` in a layer that measures or resets.

    A two-qubit gate has the rate itself, and so has the depolarizing noise after a measurement.
    """

    single: Fraction
    idle: Fraction
    slow_layer: Fraction
    misreading: Fraction
    reset: Fraction
    bases: tuple[int, ...]


_ONE = Fraction(1)
_MODELS = {
    "uniform": _Model(_ONE, _ONE, Fraction(0), _ONE, _ONE, (X_SYMBOL, Y_SYMBOL, Z_SYMBOL)),
    "si1000": _Model(_ONE / 10, _ONE / 10, 2 * _ONE, 5 * _ONE, 2 * _ONE, (Z_SYMBOL,)),
}
_PAULIS = ("i", "x", "y", "z")


def opposite_state(reset: Reset, rate: Fraction, cause: Cause, flag: str) -> Channel:
    """The error that makes a reset prepare the other state of its basis. For a qudit, any other."""
    if reset.symbol == X_SYMBOL:
        return Channel("pauli", reset.qudits, errors=((rate, (Z_SYMBOL,)),), cause=cause, flag=flag)
    return Channel("flip", reset.qudits, rate, cause=cause, flag=flag)


def with_preset(task: Task, name: str, rate: float) -> Task:
    circuit = task.circuit
    model = _MODELS[name]
    if task.dimension != 2 or rate * max(model.misreading, _ONE) > 1:
        raise InputError(f"The model {name} is for qubits, at a rate of up to {float(1 / model.misreading):g}.")
    operations = circuit.operations
    first, stop = _noisy_span(circuit)
    if first >= stop:
        raise InputError(f"The model {name} leaves a first and a last `MPP` ideal, and the circuit has nothing else.")
    qubits = {*task.inputs, *(q for one in operations if circuit.is_physical(one) for q in one.qudits)}
    layers = _Layers(circuit, name, as_typed(rate), sorted(qubits))
    return task.with_operations([*operations[:first], *layers.noisy(operations[first:stop]), *operations[stop:]])


def describe_ideal_layers(circuit: Circuit) -> list[str]:
    """Return a sentence for each end of the circuit that a preset leaves without noise."""
    first, stop = _noisy_span(circuit)
    sentences = []
    for end, operations in ("first", circuit.operations[:first]), ("last", circuit.operations[stop:]):
        if lines := [one.line for one in operations if isinstance(one, Measure) and circuit.is_physical(one)]:
            sentences.append(f"The noise model leaves the {end} layer of MPP ideal, from line {lines[0]}.")
    return sentences


def _noisy_span(circuit: Circuit) -> tuple[int, int]:
    operations = circuit.operations
    return _ideal_length(circuit, operations), len(operations) - _ideal_length(circuit, operations[::-1])


def _ideal_length(circuit: Circuit, operations: Sequence[Operation]) -> int:
    """Count the leading operations that take no noise: one layer of `MPP`, and whatever no device would run.

    With no TICKs, that layer ends at a product which could not be measured along with the others.
    """
    has_ticks = circuit.has_ticks
    products: list[dict[int, int]] = []
    is_over = False
    for count, operation in enumerate(operations):
        if isinstance(operation, Pause):
            if operation.name == BLOCK_EDGE:
                return count
            is_over |= operation.name == TICK and bool(products)
        elif circuit.is_physical(operation):
            if is_over or not (isinstance(operation, Measure) and operation.name == "mpp"):
                return count
            product = dict(zip(operation.qudits, operation.symbols, strict=True))
            if not has_ticks and any(product == other or _anticommute(product, other) for other in products):
                return count
            products.append(product)
    return len(operations)


def _anticommute(first: dict[int, int], second: dict[int, int]) -> bool:
    return sum(symbol != second.get(qubit, symbol) for qubit, symbol in first.items()) % 2 == 1


class _Layers:
    """Cuts operations into layers, and adds one model's noise to each."""

    def __init__(self, circuit: Circuit, name: str, rate: Fraction, qubits: list[int]) -> None:
        self._circuit = circuit
        self._name = name
        self._model = _MODELS[name]
        self._rate = rate
        self._qubits = qubits
        self._index = 0

    def noisy(self, operations: Sequence[Operation]) -> Iterator[Operation]:
        layers = list(self._cut(operations))
        count = sum(takes_time for _, takes_time in layers)
        if count * len(self._qubits) > limits.IDLE_CHANNELS:
            raise LimitError(
                f"The model {self._name} gives noise to each of {len(self._qubits):,} qubits in each of {count:,} "
                f"layers, past the limit of {limits.IDLE_CHANNELS:,} places. Give a shorter circuit, or use "
                f"{option('idle_noise')}, which joins a qubit's consecutive waits."
            )
        for layer, takes_time in layers:
            yield from self._noisy_layer(layer) if takes_time else layer

    def _cut(self, operations: Sequence[Operation]) -> Iterator[tuple[list[Operation], bool]]:
        """Yield each layer, and whether it takes time. With no TICKs, a layer ends where a qubit is used again."""
        has_ticks = self._circuit.has_ticks
        layer: list[Operation] = []
        busy: set[int] = set()
        for operation in operations:
            if isinstance(operation, Pause) and operation.name in (TICK, BLOCK_EDGE):
                yield layer, (bool(layer) or operation.name == TICK) and not operation.is_noiseless
                yield [operation], False
                layer, busy = [], set()
                continue
            if not has_ticks and self._takes_noise(operation):
                if not busy.isdisjoint(operation.qudits) and not _is_part_of_mr(operation, layer):
                    yield layer, True
                    layer, busy = [], set()
                busy.update(operation.qudits)
            layer.append(operation)
        if layer:
            yield layer, True

    def _takes_noise(self, operation: Operation) -> bool:
        """A Pauli that a result controls is kept in software."""
        if isinstance(operation, Conditional) and pauli_symbols(operation.gate, 2) is not None:
            return False
        named = operation.gate if isinstance(operation, Conditional) else operation
        return self._circuit.is_physical(operation) and bool(named.qudits) and not getattr(named, "is_noiseless", False)

    def _noisy_layer(self, layer: list[Operation]) -> Iterator[Operation]:
        """Each operation with its errors, and then those of the qubits that the layer leaves idle."""
        acting = [operation for operation in layer if self._takes_noise(operation)]
        # A Pauli merges with any other gate on its qubit alone, and then has no noise of its own.
        merged = {one.qudits for one in acting if isinstance(one, Unitary) and not _is_pauli(one)}
        for position, operation in enumerate(layer):
            yield operation
            if not self._takes_noise(operation) or (_is_pauli(operation) and operation.qudits in merged):
                continue
            if _is_pauli(operation):
                merged.add(operation.qudits)
            named = operation.gate if isinstance(operation, Conditional) else operation
            assert not isinstance(named, Fault | Pause)
            cause = Cause(self._index, named.place, named.line, named.qudits)
            self._index += 1
            yield from self._faults_after(
                named, cause, _is_part_of_mr(operation, layer[max(0, position - 2) : position])
            )
        touched = {qubit for operation in acting for qubit in operation.qudits}
        is_slow = any(isinstance(operation, Measure | Reset) for operation in acting)
        line = next((operation.line for operation in layer if not isinstance(operation, Conditional)), None)
        for qubit in self._qubits:
            if qubit not in touched:
                cause = Cause(self._index, f"wait:{qubit}", line, (qubit,))
                for multiple in self._model.idle, self._model.slow_layer * is_slow:
                    yield from self._depolarizing((qubit,), multiple, cause)

    def _faults_after(self, operation: Unitary | Measure | Reset, cause: Cause, is_part_of_mr: bool) -> Iterator[Fault]:
        """An operation that the model has no rule for is refused, since no rate for it would be the authors'."""
        model = self._model
        bases = (operation.symbol,) if isinstance(operation, Reset) else getattr(operation, "symbols", ())
        if len(operation.qudits) > 2 or not (isinstance(operation, Unitary) or {*bases} <= {*model.bases}):
            raise InputError(
                f"The model {self._name} has no rule for `{operation.name}` at line {operation.line}. It takes gates "
                f"on one or two qubits, and resets and measurements {'in Z' if len(model.bases) == 1 else 'of those'}. "
                "Write it with such operations, or tag it [noiseless]."
            )
        if isinstance(operation, Reset) and not is_part_of_mr:
            error = opposite_state(operation, self._rate * model.reset, cause, MODEL_FLAG)
            yield replace(error, multiple=model.reset)
            return
        if isinstance(operation, Measure):
            rate = self._rate * model.misreading
            yield Misreading(operation.record, rate, cause=cause, flag=MODEL_FLAG, multiple=model.misreading)
        is_single_gate = isinstance(operation, Unitary) and len(operation.qudits) == 1
        yield from self._depolarizing(operation.qudits, model.single if is_single_gate else _ONE, cause)

    def _depolarizing(self, qubits: tuple[int, ...], multiple: Fraction, cause: Cause) -> Iterator[Channel]:
        if multiple:
            yield Channel("depolarize", qubits, self._rate * multiple, cause=cause, flag=MODEL_FLAG, multiple=multiple)


def _is_pauli(operation: Operation) -> bool:
    return isinstance(operation, Gate) and operation.name in _PAULIS


def _is_part_of_mr(operation: Operation, before: list[Operation]) -> bool:
    """Whether it is the reset of Stim's `MR`, which has a measurement's noise, and no reset's."""
    return isinstance(operation, Reset) and any(
        isinstance(one, Measure) and (one.line, one.qudits) == (operation.line, operation.qudits) for one in before[-2:]
    )

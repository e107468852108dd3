"""This module finds the sites at which noise can occur: a circuit's operations, and the waits of its idle qudits.

Results depend on when a qudit counts as idle, and there are two conventions. `idle_while_in_use` is used for the noise
options and for a user's rules, and `idle_in_every_layer` for Gidney's uniform and SI1000 models. Each yields the
circuit's operations in order, with a `Site` in place of every operation that can take noise.
"""

import bisect
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option
from msdsim.circuits.channels import LAST_WAIT, WAIT, Cause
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
from msdsim.circuits.schedule import Timing, schedule
from msdsim.protocol.noise_rules import NoiseRule, SiteKind

Instruction = Unitary | Measure | Reset | Pause


class Site(NamedTuple):
    """A site is either one operation in its layer, or the wait of one idle qudit through one or more layers.

    No noise rule applies to a site whose `kind` is None.
    """

    kind: SiteKind | None
    cause: Cause
    qudits: tuple[int, ...]
    layers: Sequence[int]
    operation: Operation | None = None

    @property
    def written_qudits(self) -> tuple[int, ...]:
        """Return the qudits as the file names them. These differ from `qudits` only for a conditional reset."""
        return self.cause.qudits if self.operation else self.qudits


def get_instruction(operation: Operation) -> Instruction:
    """Return the gate inside a conditional gate, or else the operation itself, which must not be noise."""
    return operation.gate if isinstance(operation, Conditional) else operation  # type: ignore[return-value]


def _classify(instruction: Instruction) -> SiteKind | None:
    if instruction.is_noiseless or isinstance(instruction, Pause):
        return None
    if isinstance(instruction, Unitary):
        return SiteKind.ONE_QUBIT if len(instruction.qudits) == 1 else SiteKind.TWO_QUBIT
    return SiteKind.MEASURE if isinstance(instruction, Measure) else SiteKind.RESET


_EAGER = Timing(lambda operation, _: 0 if isinstance(operation, Measure | Reset) else 1, is_eager=True)


def idle_while_in_use(
    circuit: Circuit,
    operations: Iterable[Operation],
    inputs: Collection[int],
    outputs: tuple[int, ...],
    rules: Sequence[NoiseRule],
) -> Iterator[Operation | Site]:
    """Yield the sites of a circuit in which a qudit idles between its operations, and an output until the end.

    Consecutive idle layers form one site. If there are no TICKs, gates run as early as they can, and measurements and
    resets take no time. An input then idles from the start, whereas any other qudit is prepared just before it is
    needed, both initially and after a reset.

    To save time, layers and sites are computed only if one of the `rules` could need them.
    """
    selectors = {rule.selector for rule in rules}
    is_timed = SiteKind.IDLE in selectors or any(rule.layers is not None for rule in rules)
    # A selector that is a string belongs to a gate's name or to a Qiskit model, and either may match any kind of site.
    needs_every_site = is_timed or any(isinstance(selector, str) for selector in selectors)
    has_ticks = circuit.has_ticks
    timeline = list(schedule(circuit, operations, _EAGER)) if is_timed else zip(itertools.repeat(0), operations)
    counted = _find_counted_layers(circuit, timeline) if isinstance(timeline, list) else ()
    free_from = {} if has_ticks else dict.fromkeys(inputs, 0)

    def waits(qudits: tuple[int, ...], until: float, cause: Cause) -> Iterator[Site]:
        for qudit in qudits:
            if free_from.get(qudit, until) < until:
                first, stop = bisect.bisect_left(counted, free_from[qudit]), bisect.bisect_left(counted, until)
                if first < stop:
                    yield Site(SiteKind.IDLE, cause, (qudit,), counted[first:stop])

    number = 0
    for layer, operation in timeline:
        is_physical = circuit.is_physical(operation)
        stands_for = operation.stands_for if isinstance(operation, Reset) else ()
        if not (is_physical or stands_for or isinstance(operation, Pause)):
            yield operation
            continue
        instruction = get_instruction(operation)
        kind, qudits = _classify(instruction), instruction.qudits
        number += is_physical
        if not (needs_every_site or kind in selectors):
            yield operation
            continue
        cause = Cause(number - is_physical, instruction.name, instruction.line, stands_for or qudits)
        if is_physical and counted:
            if isinstance(operation, Reset) and not has_ticks:
                free_from.pop(qudits[0], None)
            else:
                yield from waits(qudits, layer, cause)
                for qudit in qudits:
                    free_from[qudit] = layer + (has_ticks or not isinstance(operation, Measure))
        yield Site(kind, cause, qudits, (layer,), operation)
    yield from waits(outputs, float("inf"), Cause(number, LAST_WAIT, None, outputs))


def _find_counted_layers(circuit: Circuit, timeline: list[tuple[int, Operation]]) -> Sequence[int]:
    """Return the layers in which an idle qudit takes noise, which excludes those with only noiseless operations."""
    physical = [(layer, get_instruction(one)) for layer, one in timeline if circuit.is_physical(one)]
    if not circuit.has_ticks:
        return range(max((layer + isinstance(one, Unitary) for layer, one in physical), default=0))
    noisy = {layer for layer, one in physical if not one.is_noiseless}
    noiseless = {layer for layer, one in physical if one.is_noiseless and one.qudits} - noisy
    ticks = [one for _, one in timeline if isinstance(one, Pause) and one.name == TICK]
    counted = [layer for layer, tick in enumerate(ticks) if not tick.is_noiseless and layer not in noiseless]
    return [*counted, len(ticks)] if len(ticks) in noisy else counted


def idle_in_every_layer(circuit: Circuit, inputs: Collection[int], model: str) -> Iterator[Operation | Site]:
    """Yield the sites of a circuit in which a qubit idles in every layer that does not act on it, as in stimflow.

    This includes the layers before the qubit's first use. If there are no TICKs, a layer ends where a qubit is used
    again. A first or a last layer of `MPP` takes no noise, because it represents the ideal preparation or readout of a
    code.
    """
    operations = circuit.operations
    first, stop = _find_noisy_span(circuit)
    if first >= stop:
        raise InputError(f"The model {model} leaves a first and a last `MPP` ideal, and the circuit has nothing else.")
    qubits = sorted({*inputs, *(qubit for one in operations if circuit.is_physical(one) for qubit in one.qudits)})
    timing = Timing(_duration_in_a_model, boundaries=(TICK, BLOCK_EDGE))
    timeline = itertools.groupby(schedule(circuit, operations[first:stop], timing), key=lambda pair: pair[0])
    layers = [[operation for _, operation in group] for _, group in timeline]
    count = sum(map(_takes_time, layers))
    if count * len(qubits) > limits.IDLE_CHANNELS:
        raise LimitError(
            f"The model {model} gives noise to each of {len(qubits):,} qubits in each of {count:,} layers, past the "
            f"limit of {limits.IDLE_CHANNELS:,} places. Give a shorter circuit, or use {option('idle_noise')}, which "
            "joins a qubit's consecutive waits."
        )
    yield from operations[:first]
    number = 0
    for position, layer in enumerate(layers):
        if not _takes_time(layer):
            yield from layer
            continue
        ending = [layer.pop()] if _is_boundary(layer[-1]) else []
        acting = {one for one in layer if circuit.is_physical(one) and _runs_on_hardware(one)}
        kinds = _classify_layer(layer, acting, model)
        for operation in layer:
            if kind := kinds.get(operation):
                named = get_instruction(operation)
                cause = Cause(number, named.name, named.line, named.qudits)
                yield Site(kind, cause, named.qudits, (position,), operation)
                number += 1
            else:
                yield operation
        busy = {qubit for operation in acting for qubit in operation.qudits}
        is_slow = any(isinstance(operation, Measure | Reset) for operation in acting)
        line = next((operation.line for operation in layer if not isinstance(operation, Conditional)), None)
        for qubit in itertools.filterfalse(busy.__contains__, qubits):
            cause = Cause(number, WAIT, line, (qubit,))
            yield Site(SiteKind.IDLE, cause, cause.qudits, (position,))
            if is_slow:
                yield Site(SiteKind.SLOW_IDLE, cause, cause.qudits, (position,))
        yield from ending
    yield from operations[stop:]


def _classify_layer(layer: list[Operation], acting: set[Operation], model: str) -> dict[Operation, SiteKind | None]:
    """Return the kind of site of each operation in a layer that takes noise.

    A Pauli gate is merged with any other one-qubit gate on the same qubit, and then has no noise of its own.
    """
    kinds: dict[Operation, SiteKind | None] = {}
    has_a_gate = {one.qudits for one in acting if isinstance(one, Unitary) and not _is_pauli(one)}
    for position, operation in enumerate(layer):
        if operation not in acting or (_is_pauli(operation) and operation.qudits in has_a_gate):
            continue
        if _is_pauli(operation):
            has_a_gate.add(operation.qudits)
        instruction = get_instruction(operation)
        if len(instruction.qudits) > 2:  # The published models define no rate for such an operation.
            raise InputError(
                f"The model {model} has no rule for `{instruction.name}` at line {instruction.line}. It takes gates, "
                "resets and measurements on one or two qubits. Write it with such operations, or tag it [noiseless]."
            )
        is_part_of_mr = _is_part_of_mr(operation, layer[max(0, position - 2) : position])
        kinds[operation] = SiteKind.RESET_OF_MR if is_part_of_mr else _classify(instruction)
    return kinds


def _duration_in_a_model(operation: Operation, earlier: Sequence[Operation]) -> int | None:
    return 1 if _runs_on_hardware(operation) and not _is_part_of_mr(operation, earlier) else None


def _runs_on_hardware(operation: Operation) -> bool:
    """Return whether an operation occupies its qubits. A classically controlled Pauli is tracked in software."""
    if isinstance(operation, Conditional) and pauli_symbols(operation.gate, 2) is not None:
        return False
    return bool(operation.qudits) and not get_instruction(operation).is_noiseless


def _is_boundary(operation: Operation) -> bool:
    return isinstance(operation, Pause) and operation.name in (TICK, BLOCK_EDGE)


def _takes_time(layer: list[Operation]) -> bool:
    """Return whether idle qubits take noise in a layer. An empty layer counts only if a TICK ends it."""
    last = layer[-1]
    if isinstance(last, Pause) and _is_boundary(last):
        return not last.is_noiseless and (len(layer) > 1 or last.name == TICK)
    return True


def _is_pauli(operation: Operation) -> bool:
    return isinstance(operation, Gate) and operation.name in ("i", "x", "y", "z")


def _is_part_of_mr(operation: Operation, earlier: Sequence[Operation]) -> bool:
    """Return whether the operation is the reset of Stim's `MR`, which runs in the same layer as its measurement."""
    return isinstance(operation, Reset) and any(
        isinstance(one, Measure) and (one.line, one.qudits) == (operation.line, operation.qudits)
        for one in earlier[-2:]
    )


def describe_ideal_layers(circuit: Circuit) -> list[str]:
    """Return a sentence for each end of the circuit that `idle_in_every_layer` leaves without noise."""
    first, stop = _find_noisy_span(circuit)
    sentences = []
    for end, operations in ("first", circuit.operations[:first]), ("last", circuit.operations[stop:]):
        if lines := [one.line for one in operations if isinstance(one, Measure) and circuit.is_physical(one)]:
            sentences.append(f"The noise model leaves the {end} layer of MPP ideal, from line {lines[0]}.")
    return sentences


def _find_noisy_span(circuit: Circuit) -> tuple[int, int]:
    """Return the start and the end of the range of operations that lies between the ideal layers of `MPP`."""
    operations = circuit.operations
    return _count_ideal(circuit, operations), len(operations) - _count_ideal(circuit, operations[::-1])


def _count_ideal(circuit: Circuit, operations: Sequence[Operation]) -> int:
    """Count the leading operations that take no noise: one layer of `MPP`, and anything that is not physical.

    If there are no TICKs, that layer ends at the first product that repeats an earlier one or anticommutes with it.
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

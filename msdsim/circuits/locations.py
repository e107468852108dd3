"""Says what and where each noise location of a circuit is, for budgets and witnesses."""

from collections.abc import Iterator
from dataclasses import dataclass

from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import Fault, Location, Misreading, location_of
from msdsim.circuits.circuit import TICK, Circuit, Measure, Operation, Pause, Reset

_ONE_PAULI: dict[tuple[int, ...], str] = {(Z_SYMBOL,): "z_error", (X_SYMBOL,): "x_error", (Y_SYMBOL,): "y_error"}


@dataclass(frozen=True)
class Place:
    """`index` counts the noiseless operations, and is None for a file's own noise, whose `kind` is the channel's."""

    index: int | None
    operation: str
    kind: str
    line: int | None
    qudits: tuple[int, ...]
    layer: int


def in_layers(circuit: Circuit) -> Iterator[tuple[int, Operation]]:
    """Each operation with its layer. The layers are a file's TICKs.

    With none, operations that follow one another on distinct qudits share a layer, and resets and noise take no time.
    """
    layer = 0
    busy: set[int] = set()
    has_ticks = circuit.has_ticks
    for operation in circuit.operations:
        if not has_ticks and circuit.is_physical(operation) and not isinstance(operation, Reset):
            if not busy.isdisjoint(operation.qudits):
                layer += 1
                busy.clear()
            busy.update(operation.qudits)
        yield layer, operation
        if isinstance(operation, Pause) and operation.name == TICK:
            layer += 1


def places_of(circuit: Circuit) -> dict[Location, Place]:
    """Noise from the flags takes the place of the operation that caused it, and a file's own channel its own."""
    places: dict[Location, Place] = {}
    measured: dict[int, tuple[int, ...]] = {}
    for layer, operation in in_layers(circuit):
        if isinstance(operation, Measure):
            measured[operation.record] = operation.qudits
        elif isinstance(operation, Fault) and (cause := operation.cause):
            kind = cause.operation.partition(":")[0]
            places[cause] = Place(
                index=cause.index,
                operation=cause.operation,
                kind=kind,
                line=cause.line,
                qudits=cause.qudits,
                layer=layer,
            )
        elif isinstance(operation, Fault):
            touched = measured[operation.record] if isinstance(operation, Misreading) else operation.qudits
            kind = _kind_of(operation, circuit)
            qudits = tuple(q for q in touched if q not in circuit.flags)
            name = f"{kind}:{','.join(map(str, qudits))}"
            places[location_of(operation)] = Place(
                index=None, operation=name, kind=kind, line=operation.line, qudits=qudits, layer=layer
            )
    return places


def _kind_of(fault: Fault, circuit: Circuit) -> str:
    """Near to Stim's names."""
    if isinstance(fault, Misreading):
        return "misreading"
    if fault.kind == "pauli" and not circuit.flags.isdisjoint(fault.qudits):
        return "heralded_error"
    if fault.kind == "pauli" and len(fault.errors) == 1 and circuit.dimension == 2:
        return _ONE_PAULI.get(fault.errors[0][1], "pauli_channel")
    names = {"flip": "x_error", "chain": "correlated_error", "pauli": "pauli_channel", "kraus": "kraus"}
    return names.get(fault.kind, f"depolarize{len(fault.qudits)}")

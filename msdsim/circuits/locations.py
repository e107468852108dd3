"""This module describes each noise location of a circuit, so that error budgets and fault witnesses can name it."""

from collections.abc import Iterator
from dataclasses import dataclass

from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import (
    BitFlip,
    ErrorChain,
    Fault,
    KrausChannel,
    Location,
    MeasurementError,
    PauliChannel,
    get_noise_location,
)
from msdsim.circuits.circuit import Circuit, Measure, Operation
from msdsim.circuits.schedule import AS_WRITTEN, schedule

_ONE_PAULI: dict[tuple[int, ...], str] = {(Z_SYMBOL,): "z_error", (X_SYMBOL,): "x_error", (Y_SYMBOL,): "y_error"}


@dataclass(frozen=True)
class Place:
    """A place says where a noise location is, and what kind of noise it has.

    Attributes:
        index: The position of the operation that causes the noise, among the operations that are not noise. It is None
            for a channel that is written in the file.
        operation: The name that reports show, such as `cx:0,1`.
        kind: The name of that operation, or the kind of channel if it is written in the file.
        line: The line in the file.
        qudits: The qudits of the operation or the channel, without any noise ancillas.
        layer: The layer in which the noise acts.
    """

    index: int | None
    operation: str
    kind: str
    line: int | None
    qudits: tuple[int, ...]
    layer: int


def in_layers(circuit: Circuit) -> Iterator[tuple[int, Operation]]:
    """Yield each operation with its layer, numbered as in reports and in `Circuit.insert`."""
    return schedule(circuit, circuit.operations, AS_WRITTEN)


def describe_locations(circuit: Circuit) -> dict[Location, Place]:
    """Return the place of each noise location. Noise from a rule takes the place of the operation that caused it."""
    places: dict[Location, Place] = {}
    measured: dict[int, tuple[int, ...]] = {}
    for layer, operation in in_layers(circuit):
        if isinstance(operation, Measure):
            measured[operation.record] = operation.qudits
        elif isinstance(operation, Fault) and (cause := operation.cause):
            places[cause] = Place(
                index=cause.number,
                operation=cause.operation,
                kind=cause.name,
                line=cause.line,
                qudits=cause.qudits,
                layer=layer,
            )
        elif isinstance(operation, Fault):
            touched = measured[operation.record] if isinstance(operation, MeasurementError) else operation.qudits
            kind = _name_channel(operation, circuit)
            qudits = tuple(q for q in touched if q not in circuit.noise_ancillas)
            name = f"{kind}:{','.join(map(str, qudits))}"
            places[get_noise_location(operation)] = Place(
                index=None, operation=name, kind=kind, line=operation.line, qudits=qudits, layer=layer
            )
    return places


def _name_channel(fault: Fault, circuit: Circuit) -> str:
    """Return the name of the kind of a channel that is written in the file. Most follow Stim's names."""
    match fault:
        case MeasurementError():
            return "misreading"
        case BitFlip():
            return "x_error"
        case KrausChannel():
            return "kraus"
        case ErrorChain():
            return "correlated_error"
        case PauliChannel() if not circuit.noise_ancillas.isdisjoint(fault.qudits):
            return "heralded_error"
        case PauliChannel(errors=[(_, symbols)]) if circuit.dimension == 2:
            return _ONE_PAULI.get(symbols, "pauli_channel")
        case PauliChannel():
            return "pauli_channel"
    return f"depolarize{len(fault.qudits)}"

"""This module inserts one circuit into another, keeping the meaning of every detector, observable and feed-forward.

The result behaves as if the text of one circuit had been pasted into that of the other, the *host*, with every later
`rec` target corrected. No TICK is added or removed, and observables with the same index multiply. Unlike in pasted
text, the new detectors and lines are numbered after all of the host's, so that references to the host's detectors and
lines stay valid.
"""

import itertools
from dataclasses import replace

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.circuit import BLOCK_EDGE, TICK, Circuit, Conditional, Measure, Operation, Pause
from msdsim.circuits.conditions import Parity, reduced
from msdsim.circuits.frames import is_non_clifford_rotation
from msdsim.circuits.locations import in_layers
from msdsim.circuits.pauli_observables import PauliTargets, add_pauli_readouts, remove_pauli_readouts
from msdsim.circuits.readers import read_fragment
from msdsim.circuits.renumbering import Numbers, list_qudits, renumber_operation, renumber_parity


def insert(host: Circuit, layer: int | None, other: Circuit | str) -> Circuit:
    """Return the host with `other` inserted before a layer, or appended if `layer` is None.

    If `other` is text, a `rec` target that reaches back past its own measurements refers to the host's earlier ones.
    """
    host = remove_pauli_readouts(host)
    position = len(host.operations) if layer is None else _find_start(host, layer)
    earlier = _list_records(host.operations[:position])
    other = remove_pauli_readouts(read_fragment(other, len(earlier)) if isinstance(other, str) else other)
    _require_compatible(host, other)

    # Inserted text numbers the host's earlier measurements consecutively from 0, and so does the result.
    own = _list_records(other.operations)
    numbers = itertools.count()
    host_records = dict(zip(earlier, numbers))  # noqa: B905
    own_records = dict(zip(own, numbers))  # noqa: B905
    host_records |= zip(_list_records(host.operations[position:]), numbers)  # noqa: B905

    # The noise ancillas of both circuits are renumbered to follow every qubit that either one uses.
    qudits = _list_own_qudits(host) | _list_own_qudits(other)
    first_ancilla = 1 + max([*qudits, *host.names, *other.names], default=-1)
    if len(qudits) > limits.CIRCUIT_QUBITS:
        raise LimitError(f"The two circuits pass the limit of {limits.CIRCUIT_QUBITS} qubits. Reuse some qubits.")
    host = _renumber(host, host_records, first_ancilla, lines=0)
    other = _renumber(other, own_records, host.width, lines=_find_last_line(host))

    added = [replace(one, name=f"D{index}") for index, one in enumerate(other.detectors, len(host.detectors))]
    if (header := host.header) and header.accept:
        header = replace(header, accept=tuple(renumber_parity(one, host_records) for one in header.accept))
    observables = dict(other.observables) | dict(host.observables)
    for index in host.observables.keys() & other.observables.keys():
        records = reduced(host.observables[index].records + other.observables[index].records, host.dimension)
        observables[index] = replace(observables[index], records=records)
    return add_pauli_readouts(
        Circuit(
            dimension=host.dimension,
            width=other.width,
            operations=(*host.operations[:position], *other.operations, *host.operations[position:]),
            detectors=(*host.detectors, *added),
            observables=dict(sorted(observables.items())),
            names={**other.names, **host.names},
            noise_ancillas=host.noise_ancillas | other.noise_ancillas,
            heralds={**host.heralds, **other.heralds},
            header=header,
            notes=tuple(dict.fromkeys(host.notes + other.notes)),
            added_noise=host.added_noise or other.added_noise,
            coordinates={**other.coordinates, **host.coordinates},
        )
    )


def _find_start(circuit: Circuit, layer: int) -> int:
    """Return the position of a layer's first operation. The layer after the last one starts at the end."""
    numbered = list(in_layers(circuit))
    count = 1 + max((own for own, operation in numbered if circuit.is_physical(operation)), default=0)
    if not 0 <= layer <= count:
        raise InputError(
            f"There is no layer {layer}, since the circuit has {count} layer(s). Give a number from 0 to {count}."
        )
    operations = circuit.operations
    position = next((at for at, (own, _) in enumerate(numbered) if own >= layer), len(operations))
    # A noise model starts a layer at the edge of a REPEAT block too, so the layer's operations come after that edge.
    for at in range(position, len(operations)):
        if not isinstance(pause := operations[at], Pause) or pause.name == TICK:
            break
        position = at + 1 if pause.name == BLOCK_EDGE else position
    # Without TICKs, a layer may start between a T gate and the feed-forward Paulis around it, which must stay together.
    for start in position - 1, position - 2:
        if start >= 0 and _is_conjugated_rotation(operations[start : start + 3]):
            return start if start == position - 1 else start + 3
    return position


def _is_conjugated_rotation(operations: tuple[Operation, ...]) -> bool:
    """Return whether three operations are a non-Clifford rotation between its two feed-forward Paulis."""
    flips = [one for one in operations[::2] if isinstance(one, Conditional) and one.gate.is_noiseless]
    return len(flips) == 2 and is_non_clifford_rotation(operations[1])


def _list_records(operations: tuple[Operation, ...]) -> list[int]:
    return [operation.record for operation in operations if isinstance(operation, Measure)]


def _list_own_qudits(circuit: Circuit) -> set[int]:
    observed = (one.product for one in circuit.operations if isinstance(one, PauliTargets))
    return list_qudits(circuit).union(*observed) - circuit.noise_ancillas


def _require_compatible(host: Circuit, other: Circuit) -> None:
    if host.dimension != other.dimension:
        raise InputError(
            f"One circuit has dimension {host.dimension}, and the other {other.dimension}. Join circuits of one "
            "dimension, and read OpenQASM for qutrits with `Circuit.read(source, dimension=3)`."
        )
    if sum(not isinstance(one, Pause) for one in (*host.operations, *other.operations)) > limits.OPERATIONS:
        raise LimitError(f"The two circuits pass the limit of {limits.OPERATIONS} operations. Join shorter ones.")


def _find_last_line(circuit: Circuit) -> int:
    parts = [*circuit.operations, *circuit.detectors, *circuit.observables.values()]
    return max((getattr(part, "gate", part).line or 1 for part in parts), default=1)  # type: ignore[union-attr]


def _renumber(circuit: Circuit, records: Numbers, first_ancilla: int, lines: int) -> Circuit:
    """Return the circuit with new record numbers, its noise ancillas moved, and its lines shifted by `lines`."""
    ancillas = {old: new for new, old in enumerate(sorted(circuit.noise_ancillas), first_ancilla)}
    records = {old: new for old, new in records.items() if old != new}

    def move(parity: Parity) -> Parity:
        return replace(renumber_parity(parity, records), line=parity.line and parity.line + lines)

    return replace(
        circuit,
        width=first_ancilla + len(ancillas),
        operations=tuple(renumber_operation(one, ancillas, records, lines) for one in circuit.operations),
        detectors=tuple(map(move, circuit.detectors)),
        observables={index: move(one) for index, one in circuit.observables.items()},
        noise_ancillas=frozenset(ancillas.values()),
        heralds={records.get(record, record): line + lines for record, line in circuit.heralds.items()},
    )

"""This module converts Stim's observables with Pauli targets to operations that any engine can run, and back again.

`OBSERVABLE_INCLUDE(0) X0` multiplies an observable by a Pauli at that point in the circuit, without measuring anything.
It is implemented as a Hadamard test: the observable gets an ancilla in |+⟩, which controls each of its Paulis and is
measured in the X basis at the end. If the Paulis of two observables anticommute, as a logical X and Z do, their
ancillas pick up a phase, which a CZ between them cancels. If all the Pauli targets come at the end of the circuit, one
product for each observable, they are measured directly and need no ancilla.
"""

import contextlib
import itertools
from dataclasses import dataclass, field, replace

from msdsim.base.errors import LimitError
from msdsim.base.paulis import X_SYMBOL
from msdsim.circuits.circuit import Circuit, Gate, Measure, Operation, Pause, Reset
from msdsim.circuits.frames import Frames
from msdsim.circuits.gates import controlled_pauli
from msdsim.circuits.lowering import opened

_ADDED = "(observable)"  # This labels the operations that are added here.


@dataclass(frozen=True, eq=False)
class PauliTargets(Pause):
    """This annotation multiplies an observable by a product of Paulis, given as a symbol for each qubit."""

    observable: int = 0
    product: dict[int, int] = field(default_factory=dict)
    inverted: bool = False


def add_pauli_readouts(circuit: Circuit) -> Circuit:
    """Add the operations that give each observable the value of its Pauli targets."""
    operations = circuit.operations
    targets = [one for one in operations if isinstance(one, PauliTargets)]
    if not targets:
        return circuit
    last = max((at for at, one in enumerate(operations) if not isinstance(one, Pause)), default=0)
    used = [one.record for one in circuit.measurements()]
    first = 1 + max([*used, *(record for one in circuit.observables.values() for record in one.records)], default=-1)
    records = {index: at for at, index in enumerate(dict.fromkeys(one.observable for one in targets), first)}
    observables = {
        index: replace(one, records=(*one.records, records[index])) if index in records else one
        for index, one in circuit.observables.items()
    }
    circuit = replace(circuit, observables=observables)
    if len(targets) == len(records) and targets[0] not in operations[:last]:
        readouts = [_measure_directly(one, records[one.observable]) for one in targets]
        return replace(circuit, operations=(*operations, *readouts))
    return _add_hadamard_tests(circuit, records)


def _measure_directly(targets: PauliTargets, record: int) -> Measure:
    qubits, symbols = tuple(targets.product), tuple(targets.product.values())
    return Measure("mpp", qubits, record, symbols, targets.inverted, line=targets.line, label=_ADDED, is_noiseless=True)


def _add_hadamard_tests(circuit: Circuit, records: dict[int, int]) -> Circuit:
    """Add an ancilla for each observable in `records`, whose final measurement gives the observable's record."""
    ancillas = list(range(circuit.width, circuit.width + len(records)))
    ancilla_of = dict(zip(records, ancillas, strict=True))
    body: list[Operation] = []
    for operation in circuit.operations:
        body.append(operation)
        if isinstance(operation, PauliTargets):
            gates = (
                controlled_pauli(ancilla_of[operation.observable], *factor) for factor in operation.product.items()
            )
            body += (replace(gate, line=operation.line, label=_ADDED) for gate in gates)
    frames = Frames()
    for bit, (index, record) in enumerate(records.items()):
        observable = circuit.observables[index]
        body.append(Measure("measure", (ancillas[bit],), record, (X_SYMBOL,), line=observable.line, label=_ADDED))
        frames.watch(observable.records, 1 << bit)
    start: list[Operation] = [Reset("reset", (ancilla,), X_SYMBOL, label=_ADDED) for ancilla in ancillas]
    # If a frame cannot be propagated through some gate, a phase may remain. The reference run then finds that the
    # observable is random.
    with contextlib.suppress(LimitError):
        for operation in reversed(list(opened(body))):
            frames.step_back(operation)
        for one, other in itertools.combinations_with_replacement(ancillas, 2):
            if frames.x[one] >> other - circuit.width & 1:
                start.append(
                    Gate("s", (one,), label=_ADDED) if one == other else Gate("cz", (one, other), label=_ADDED)
                )
    width = circuit.width + len(ancillas)
    return replace(
        circuit, width=width, operations=(*start, *body), noise_ancillas=circuit.noise_ancillas.union(ancillas)
    )


def remove_pauli_readouts(circuit: Circuit) -> Circuit:
    """Undo `add_pauli_readouts`, so that the circuit has only the measurements that its author wrote."""
    added = {one for one in circuit.operations if getattr(one, "label", None) == _ADDED}
    if not added:
        return circuit
    records = {one.record for one in added if isinstance(one, Measure)}
    observables = {
        index: replace(one, records=tuple(record for record in one.records if record not in records))
        for index, one in circuit.observables.items()
    }
    return replace(
        circuit,
        operations=tuple(one for one in circuit.operations if one not in added),
        observables=observables,
        noise_ancillas=circuit.noise_ancillas.difference(*(one.qudits for one in added)),
    )

"""Carries what a Clifford circuit measures and outputs back to its inputs."""

from collections.abc import Callable, Sequence

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.circuits.circuit import Channel, Circuit, Gate
from msdsim.circuits.gates import clifford_images, conjugate


def first_non_clifford(circuit: Circuit) -> str | None:
    """A description of the first gate that is not a Clifford, with its line if it has one."""
    for gate in circuit.gates():
        if clifford_images(gate, circuit.dimension, backwards=True) is None:
            line = "" if gate.line is None else f" on line {gate.line}"
            return f"{'the conditional' if gate.condition else 'the'} gate `{gate.name}`{line}"
    return None


def pull_back(
    circuit: Circuit,
    output_paulis: Sequence[tuple[int, int]],
    at_channel: Callable[[Channel, Paulis], None] | None = None,
) -> Paulis:
    """The accepted outcome's generators, then each (wire, symbol), as operators before the circuit.

    `at_channel` sees the rows on each channel's wires, as they pass it.
    """
    placed = [(wire, 1) for wire in circuit.accept] + list(output_paulis)
    rows = Paulis.on_single_qudits(circuit.dimension, circuit.width, placed)
    rows.phase[: len(circuit.accept)] = -np.array(list(circuit.accept.values()), np.int64) % circuit.dimension
    for operation in reversed(circuit.operations):
        if isinstance(operation, Gate):
            conjugate(rows, operation, backwards=True)
        elif isinstance(operation, Channel) and at_channel is not None:
            at_channel(operation, rows.on_qudits(operation.wires))
    return rows


def kept_by_ancillas(circuit: Circuit, rows: Paulis) -> tuple[Array, Array]:
    """An ancilla in |0⟩ keeps only the products of `pull_back`'s rows that have no X on it.

    Returns the powers that give generators of the measured group and then each output Pauli, and
    which output Paulis have such a product at all.
    """
    d, measured = circuit.dimension, len(circuit.accept)
    on_ancillas = np.delete(rows.x, circuit.inputs, axis=1)
    group = modular.null_space(on_ancillas[:measured].T, d)
    repairs, repairable = modular.express(-on_ancillas[measured:], on_ancillas[:measured], d)
    outputs = np.hstack([repairs, np.eye(len(repairs), dtype=np.int64)]) * repairable[:, None]
    return np.vstack([np.pad(group, ((0, 0), (0, len(repairs)))), outputs]), repairable

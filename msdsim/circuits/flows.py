"""This module expresses the measurements and outputs of a Clifford circuit as Pauli operators on its inputs.

It works in the Heisenberg picture, conjugating each Pauli by the gates in reverse order. For example, a measurement of
Z on qubit 1 after `CX 0 1` is a measurement of Z ⊗ Z before it.
"""

from collections.abc import Sequence

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import Measure
from msdsim.circuits.conditions import Records
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.gates import Controlled, carried, clifford_images


def first_non_clifford(circuit: Deferred) -> str | None:
    """Describe the first gate that is not Clifford, with its line if it has one, or return None."""
    for step in circuit.gates():
        if clifford_images(step, circuit.dimension, backwards=True) is None:
            gate = step.gate if isinstance(step, Controlled) else step
            kind = "gate" if gate is step else "conditional gate"
            line = "" if gate.line is None else f" on line {gate.line}"
            return f"the {kind} `{gate.name}`{line}"
    return None


def pull_back(
    circuit: Deferred, output_paulis: Sequence[tuple[int, int]], sums: Sequence[Records] = ()
) -> tuple[Paulis, Array]:
    """Propagate the checks, some sums of wires and some output Paulis back to the start of a Clifford circuit.

    Returns:
        The operators at the start, with one row for each post-selected parity, then for Z on each of `sums`, and then
            for each (wire, symbol) in `output_paulis`. With them comes an array [row, site] of the symbol that each row
            has at each noise site. The sites are the wires of the last channel, then those of the one before it, and so
            on.
    """
    d = circuit.dimension
    read = [parity.records for parity in circuit.accept] + list(sums)
    row_count = len(read) + len(output_paulis)
    at_the_end = np.zeros((circuit.width, row_count), np.int64)
    for row, wires in enumerate(read):
        for wire in wires:
            at_the_end[wire, row] += 1  # The symbol of a power of Z is that power.
    at_the_end %= d
    for row, (wire, symbol) in enumerate(output_paulis, len(read)):
        at_the_end[wire, row] = symbol
    phases = np.zeros(row_count, np.int64)
    phases[: len(circuit.accept)] = [-parity.value for parity in circuit.accept]

    by_wire = list(at_the_end)
    at_channels = []
    for step in reversed(circuit.steps):
        if isinstance(step, Measure):
            continue
        symbols = [by_wire[wire] for wire in step.qudits]
        if isinstance(step, Channel):
            at_channels += symbols
            continue
        moved = carried(symbols, step, d, backwards=True)
        for position, wire in enumerate(step.qudits):
            by_wire[wire] = moved[position]
        phases += moved[-1]
    x, z = divmod(np.array(by_wire).T, d)
    return Paulis(d, x, z, phases % d), np.array(at_channels, np.int64).reshape(-1, row_count).T


def kept_by_ancillas(circuit: Deferred, rows: Paulis) -> tuple[Array, Array]:
    """Find the products of the rows from `pull_back` that have no X on any ancilla.

    The ancillas start in |0⟩, so every other product has the expectation value 0.

    Returns:
        The exponents of the rows in each product, first for the generators of the group that is measured on the inputs,
            and then for each output Pauli. With them comes a mask of the output Paulis for which such a product exists.
    """
    d = circuit.dimension
    measured = len(circuit.accept)
    on_ancillas = np.delete(rows.x, list(circuit.inputs), axis=1)
    group = modular.null_space(on_ancillas[:measured].T, d)
    repairs, repairable = modular.express(-on_ancillas[measured:], on_ancillas[:measured], d)
    outputs = np.hstack([repairs, np.eye(len(repairs), dtype=np.int64)]) * repairable[:, None]
    checks = np.hstack([group, np.zeros((len(group), len(repairs)), np.int64)])
    return np.vstack([checks, outputs]), repairable

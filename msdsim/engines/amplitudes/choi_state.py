"""Turn a post-selected Clifford circuit into one graph state, whose overlaps are the circuit's amplitudes.

Each accepted parity is carried back to the inputs. So are each output's X and Z, which are paired with X and Z⁻¹ on a
reference qudit. Together they stabilize the circuit's Choi state |Ψ⟩, and ⟨t|K|e⟩ is proportional to ⟨Ψ|t*, e⟩, where K
takes the inputs to the accepted outputs. Whatever the circuit discards leaves that state mixed, and further qudits then
purify it. Every stabilizer state is a graph state up to gates on single qudits, in any prime dimension.

The qudits are numbered with the outputs' references first, then the inputs, and then the purifying qudits.
"""

from dataclasses import dataclass

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.base.paulis import Z_SYMBOL, Paulis, weyl_matrices
from msdsim.circuits.circuit import Gate
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.flows import pull_back
from msdsim.circuits.gates import conjugate, unitary


@dataclass(frozen=True, eq=False)
class ChoiState:
    """This describes a circuit's Choi state by its stabilizers, before it is purified.

    Attributes:
        stabilizers: Independent generators, on the references and the inputs.
        detector_values: For each detector, its fault-free value minus its accepted value. A detector is a product of
            checks that no input can change.
        at_channels: Each stabilizer and then each detector, on the wires of the channels in `pull_back`'s order.
        mixed_success: The success probability for maximally mixed inputs, if the detectors pass. Probabilities are held
            in this unit, in which a typical squared amplitude is near 1.
    """

    stabilizers: Paulis
    detector_values: Array
    at_channels: Paulis
    mixed_success: float


@dataclass(frozen=True, eq=False)
class GraphState:
    """A graph state is given by its weighted `edges` and by a `local` matrix on each qudit.

    Its overlap with a product of kets is the sum over x of ω^(Σ edges[i, j]·xᵢxⱼ/2)·Π (local[i]·ketᵢ)[xᵢ].
    """

    edges: Array
    local: Array


def build_choi_state(circuit: Deferred) -> ChoiState:
    """Propagate the checks and outputs back, and keep their products that do not vanish on the ancillas in |0⟩."""
    d, outputs, checks = circuit.dimension, len(circuit.outputs), len(circuit.accept)
    rows, symbols = pull_back(circuit, [(wire, symbol) for wire in circuit.outputs for symbol in (d, Z_SYMBOL)])
    on_references = np.zeros((len(rows), outputs), np.int64)
    on_references[checks:] = np.kron(np.eye(outputs, dtype=np.int64), [[d], [d - 1]])
    paired = Paulis.from_symbols(d, np.hstack([on_references, rows.symbols]), rows.phase)
    kept = modular.null_space(np.delete(rows.x, list(circuit.inputs), axis=1).T, d)
    group = paired.products(kept).on_qudits([*range(outputs), *(outputs + wire for wire in circuit.inputs)])
    independent = modular.independent_rows(group.vectors, d)
    certain = modular.null_space(group.vectors.T, d)
    powers = np.vstack([kept[independent], modular.matmul(certain, kept, d)])
    return ChoiState(
        stabilizers=group[independent] if independent else group[:0],
        detector_values=group.products(certain).phase,
        at_channels=Paulis.from_vectors(d, modular.matmul(powers, np.hstack(divmod(symbols, d)), d)),
        mixed_success=float(d) ** (len(certain) - checks),
    )


def purify(stabilizers: Paulis) -> Paulis:
    """Return the stabilizers of a pure state, by entangling each remaining logical qudit with a new qudit."""
    d = stabilizers.dimension
    while len(stabilizers) < stabilizers.width:
        commutant = Paulis.from_vectors(d, modular.null_space(np.hstack([stabilizers.z, -stabilizers.x]), d))
        commutators = commutant.commutators(commutant)
        first, second = np.argwhere(commutators)[0]
        grown = Paulis.stack(stabilizers, commutant[first], commutant[second])
        # X and this power of Z on the new qudit undo the pair's commutator.
        on_new = np.zeros((len(grown), 1), np.int64)
        on_new[-2:, 0] = d, commutators[first, second]
        stabilizers = Paulis.from_symbols(d, np.hstack([grown.symbols, on_new]), grown.phase)
    return stabilizers


def build_graph_state(stabilizers: Paulis) -> GraphState:
    """Write a pure stabilizer state as a graph state with single-qudit gates.

    Fourier transforms on some qudits make the X part of the generators invertible. Once it is reduced to the identity,
    the Z part is the graph.
    """
    d, count = stabilizers.dimension, stabilizers.width
    rotated = Paulis.from_vectors(d, stabilizers.vectors, stabilizers.phase)
    local = np.tile(np.eye(d, dtype=complex), (count, 1, 1))
    for qudit in sorted(set(range(count)) - set(modular.row_reduce(rotated.x, d)[1])):
        fourier = Gate("h", (qudit,))
        conjugate(rotated, fourier)
        local[qudit] = unitary(fourier, d)
    standard = rotated.products(modular.express(np.eye(count, dtype=np.int64), rotated.x, d)[0])
    loops = standard.z.diagonal()
    for qudit in range(count):
        # Without the edges, the qudit is in the eigenstate of its generator, which is the sum of the orbit of |0⟩.
        generator = np.exp(2j * np.pi * standard.phase[qudit] / d) * weyl_matrices(d)[d + loops[qudit]]
        eigenstate = sum(np.linalg.matrix_power(generator, power)[:, 0] for power in range(d)) / np.sqrt(d)
        local[qudit] *= np.conj(eigenstate)[:, None]
    return GraphState((np.diag(loops) - standard.z) % d, local)

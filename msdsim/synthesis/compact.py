"""Build a triorthogonal protocol from π/8 rotations, on one qubit for each row of its matrix (Litinski, 2019).

Each column is a rotation exp(−iπ/8·Z…Z) on the rows where it has a 1, and takes one magic state. An error in that state
is one more Z…Z. So 15-to-1 is 15 rotations on five qubits.
"""

from fractions import Fraction

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, option
from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import ErrorChain
from msdsim.circuits.circuit import Circuit, Gate, Operation, Reset, Rotation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.task import Task
from msdsim.codes.triorthogonal import find_triorthogonal_matrix
from msdsim.protocol.protocol import Protocol
from msdsim.synthesis.adaptive import closing_operations

_T = Fraction(1, 4)  # The T gate's angle, in units of π.


def compact_task(protocol: Protocol, over_rotation: float = 0.0, eps: float | None = None) -> Task:
    """Return the compact circuit of a triorthogonal protocol on qubits.

    Without `eps`, each magic state is an input on a noise ancilla. That ancilla is rotated so that a wrong input reads
    1, and then controls the error Z…Z, so one task serves every ε. With `eps`, the errors are noise channels and there
    are no inputs, which is the form to export. Each rotation is by π/8 + `over_rotation`.
    """
    matrix = find_triorthogonal_matrix(protocol.code)
    if matrix.dimension != 2:
        raise InputError(
            f"{option('compact', True)} is for qubits, and {protocol.code.name} has dimension {matrix.dimension}. "
            f"Use {option('correct', True)}."
        )
    width, inputs = matrix.rows.shape
    operations: list[Operation] = [Reset("reset", (qubit,), X_SYMBOL) for qubit in range(width)]
    for ancilla, column in enumerate(matrix.rows.T, width):
        if not (qubits := tuple(np.flatnonzero(column).tolist())):
            continue
        symbols = (Z_SYMBOL,) * len(qubits)
        operations.append(Rotation("t", qubits, symbols, _T, 2 * over_rotation))
        if eps is None:
            operations += [Rotation("tdg", (ancilla,), (Z_SYMBOL,), -_T), Gate("h", (ancilla,))]
            operations += [Gate("cz", (ancilla, qubit)) for qubit in qubits]
        elif eps:
            operations.append(ErrorChain(qubits, ((as_typed(eps) / 2, symbols),)))
    closing, checks = closing_operations(matrix, first_record=0)
    ancillas = range(width, width + inputs if eps is None else width)
    return Task(
        circuit=Circuit(2, ancillas.stop, (*operations, *closing), noise_ancillas=frozenset(ancillas)),
        inputs=dict.fromkeys(ancillas, protocol.target),
        accept=tuple(Parity((check.record,), 0) for check in checks),
        outputs=tuple(range(len(matrix.outputs))),
        target=protocol.target,
        joint=protocol.joint,
    )

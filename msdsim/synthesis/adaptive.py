"""The textbook circuit of a triorthogonal code, which accepts every Z syndrome.

Inputs in the A state are Σ ω^|v|·|v⟩ with ω = exp(iπ/4). An information set of the triorthogonal
matrix stays, and each other qubit is measured against its parity over that set. A mismatch turns
ω^parity into ω^−parity, which an S gate on the parity undoes. Fixed Cliffords then leave a T gate
on each output, and the X checks are measured.
"""

import itertools

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Conditional, Gate, Measure, Operation
from msdsim.circuits.conditions import Parity
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import triorthogonal_rows
from msdsim.synthesis.layout import readouts


def adaptive_circuit(code: StabilizerCode) -> tuple[list[Operation], list[Measure]]:
    """The operations, and those of its measurements that must read 0."""
    matrix = np.vstack(triorthogonal_rows(code))
    kept, pivots = len(matrix), modular.row_reduce(matrix, 2)[1]
    # The inputs are alike, so the information set may take the first qubits.
    matrix = matrix[:, pivots + sorted(set(range(code.n)) - set(pivots))]
    parities = modular.row_basis(matrix, 2)
    operations: list[Operation] = []
    for record, qubit in enumerate(range(kept, code.n)):
        members = np.flatnonzero(parities[:, qubit]).tolist()
        operations += [*(Gate("cx", (member, qubit)) for member in members), Measure("measure", (qubit,), record)]
        if members:
            gather = [Gate("cx", (member, members[0])) for member in members[1:]]
            operations += [*gather, Conditional(Gate("s", (members[0],)), Parity((record,), 1)), *gather]
    operations += _unmix(matrix[:, :kept].T)

    for qubit, row in enumerate(matrix):
        if quarter_turns := ((qubit < code.k) - int(row.sum())) // 2 % 4:
            operations.append(Gate(["s", "z", "sdg"][quarter_turns - 1], (qubit,)))
    operations += [Gate("cz", (a, b)) for a, b in itertools.combinations(range(kept), 2) if matrix[a] @ matrix[b] % 4]
    checks = readouts(range(code.k, kept), first_record=code.n - kept)
    return [*operations, *(Gate("h", check.qudits) for check in checks), *checks], checks


def _unmix(holds: Array) -> list[Gate]:
    """CX gates after which qubit a holds coefficient a, where it now holds the parity `holds[a]`."""
    holds, gates = holds.copy(), []

    def add(control: int, target: int) -> None:
        holds[target] ^= holds[control]
        gates.append(Gate("cx", (control, target)))

    for column in range(len(holds)):
        if not holds[column, column]:
            add(column + int(holds[column:, column].argmax()), column)
        for other in np.flatnonzero(holds[:, column]).tolist():
            if other != column:
                add(column, other)
    return gates

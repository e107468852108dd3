"""Build the textbook circuit of a triorthogonal code, which accepts every Z syndrome and corrects it.

Inputs in the A state are Σ ω^|v|·|v⟩ with ω = exp(iπ/4). The qubits of an information set of the triorthogonal matrix
are kept. Each other qubit is compared, by a measurement, with the parity over that set that its column names. A
mismatch turns ω^parity into ω^−parity, which an S gate on the parity undoes. Fixed Cliffords then leave a T gate on
each output, and the X checks are measured.

For qudits, a value p has the phase p³. A mismatch m turns that into (p + m)³, and the difference is a Clifford phase.
"""

import itertools

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Block, Conditional, Gate, Measure, Operation
from msdsim.circuits.conditions import Parity
from msdsim.codes.triorthogonal import Triorthogonal, find_triorthogonal_matrix
from msdsim.protocol.phase_states import gates_to_t_state
from msdsim.protocol.protocol import Protocol
from msdsim.synthesis.layout import readouts


def adaptive_circuit(protocol: Protocol) -> tuple[list[Operation], list[Measure]]:
    """Return the circuit's operations, and those of its measurements that must read 0."""
    code = protocol.code
    matrix = find_triorthogonal_matrix(protocol.code)
    d = code.dimension
    kept = len(matrix.rows)
    pivots = modular.row_reduce(matrix.rows, code.dimension)[1]
    # The inputs are alike, so the information set may take the first qudits.
    rows = matrix.rows[:, pivots + sorted(set(range(code.n)) - set(pivots))]
    parities = modular.row_basis(rows, d)
    frame = gates_to_t_state(protocol.target) or []
    operations: list[Operation] = [Gate(name, (qudit,), power) for qudit in range(code.n) for name, power in frame]
    for record, qudit in enumerate(range(kept, code.n)):
        operations += _transfer_phase(qudit, parities[:, qudit], record, d)
    operations += _invert_parities(rows[:, :kept].T, d)
    closing, checks = closing_operations(matrix, first_record=code.n - kept)
    inverses = [(name, pow(power, -1, d) if name == "mul" else -power % d) for name, power in reversed(frame)]
    restored = [Gate(name, (output,), power) for output in range(code.k) for name, power in inverses]
    return [*operations, *closing, *restored], checks


def _transfer_phase(qudit: int, parity: Array, record: int, d: int) -> list[Operation]:
    """Return operations that transfer one input's phase onto a parity of the information set."""
    members = np.flatnonzero(parity).tolist()
    compare = [Gate("cx", (member, qudit), int(-parity[member] % d)) for member in members]
    operations: list[Operation] = [*compare, Measure("measure", (qudit,), record)]
    if not members:
        return operations
    holder = members[0]
    factor = int(parity[members[0]])
    powers = {member: int(parity[member]) * pow(factor, -1, d) % d for member in members[1:]}
    operations += [Gate("cx", (member, holder), power) for member, power in powers.items()]
    operations += [
        Conditional(_repair(holder, factor, mismatch, d), Parity((record,), mismatch)) for mismatch in range(1, d)
    ]
    return operations + [Gate("cx", (member, holder), -power % d) for member, power in powers.items()]


def _repair(holder: int, factor: int, mismatch: int, d: int) -> Gate | Block:
    """Return the Clifford that undoes a mismatch m on the parity p = factor·holder.

    A qudit's phase is off by 3·m·p² + 3·m²·p, in units of 2π/d, or of 2π/9 for a qutrit.
    """
    if d == 2:
        return Gate("s", (holder,))
    three = 1 if d == 3 else 3
    powers = {"s": -2 * three * mismatch * factor**2 % d, "z": -three * mismatch**2 * factor % d}
    return Block("repair", (holder,), tuple(Gate(name, (holder,), power) for name, power in powers.items()))


def closing_operations(matrix: Triorthogonal, first_record: int) -> tuple[list[Operation], list[Measure]]:
    """Return the Clifford correction that follows the T gates, with the readout of the checks, and those readouts.

    The operations act on one qudit for each row of the matrix.
    """
    d = matrix.dimension
    rows = matrix.rows
    outputs = len(matrix.outputs)
    gates = []
    for qudit, row in enumerate(rows):
        # A row of weight w has had w T gates. It should keep one if w is odd, and the rest make S gates in pairs.
        if d == 2 and (s_count := -(int(row.sum()) // 2) % 4):
            gates.append(Gate(["s", "z", "sdg"][s_count - 1], (qudit,)))
        if d == 3 and (z_count := -(int((row**3).sum()) // 3) % 3):  # Three T gates of a qutrit are Z.
            gates.append(Gate("z", (qudit,), z_count))
    if d == 2:
        for first, second in itertools.combinations(range(len(rows)), 2):
            # Each shared column brings one CS†. A pair that shares an odd number should keep one CS.
            shared_columns = int(rows[first] @ rows[second])
            if shared_columns % 4 in (1, 2):
                gates.append(Gate("cz", (first, second)))
    checks = readouts(range(outputs, len(rows)), first_record)
    return [*gates, *(Gate("h", check.qudits) for check in checks), *checks], checks


def _invert_parities(holds: Array, d: int) -> list[Gate]:
    """Return gates that leave coefficient a on qudit a, given that it starts with the parity `holds[a]` of them."""
    holds = holds.copy()
    gates = []

    def add(control: int, target: int, power: int) -> None:
        holds[target] = (holds[target] + power * holds[control]) % d
        gates.append(Gate("cx", (control, target), power % d))

    for column in range(len(holds)):
        if not holds[column, column]:
            add(column + int(holds[column:, column].argmax()), column, 1)
        if (inverse := pow(int(holds[column, column]), -1, d)) != 1:
            holds[column] = holds[column] * inverse % d
            gates.append(Gate("mul", (column,), inverse))
        for other in np.flatnonzero(holds[:, column]).tolist():
            if other != column:
                add(column, other, -int(holds[other, column]))
    return gates

"""Writes Stim's format, with noise. Stim has no magic states, so the inputs are left to the reader."""

from msdsim.base.errors import InputError
from msdsim.base.paulis import IXYZ_SYMBOLS
from msdsim.circuits.circuit import Channel, Gate, Operation
from msdsim.circuits.writers.program import Program


def write(program: Program, format: str = "stim") -> str:
    if program.circuit.dimension != 2:
        raise InputError(
            f"Stim has qubits only, and {program.name} has dimension {program.circuit.dimension}. "
            "Use --format cirq or sdim, or qasm2 or qasm3 for qutrits."
        )
    lines = [f"# {line}" for line in program.header(prepared=False)]
    lines += [f"{_instruction(op)} {' '.join(map(str, op.wires))}" for op in program.circuit.operations]
    return "\n".join(lines) + "\n"


def _instruction(operation: Operation) -> str:
    if isinstance(operation, Gate):
        return operation.name.upper().replace("SDG", "S_DAG")
    if not isinstance(operation, Channel):
        return "M"
    if operation.kind == "kraus":
        raise InputError("Stim holds Pauli noise only, and this noise model has another kind. Leave it out.")
    if operation.table is None:
        name = "X_ERROR" if operation.kind == "flip" else f"DEPOLARIZE{len(operation.wires)}"
        return f"{name}({float(operation.rate)!r})"
    table = operation.table
    for axis in range(table.ndim):
        table = table.take(IXYZ_SYMBOLS, axis)
    return f"PAULI_CHANNEL_{table.ndim}({', '.join(repr(max(0.0, rate)) for rate in table.ravel()[1:].tolist())})"

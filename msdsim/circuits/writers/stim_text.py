"""Write Stim's format, with noise. Stim has no magic states, so the inputs are left to the reader."""

from msdsim.base.errors import InputError, option
from msdsim.base.paulis import IXYZ_SYMBOLS
from msdsim.circuits.channels import BitFlip, Channel, KrausChannel, UniformChannel
from msdsim.circuits.circuit import Gate
from msdsim.circuits.deferral import WireStep
from msdsim.circuits.writers.program import Program


def write(program: Program, format: str = "stim") -> str:
    if program.circuit.dimension != 2:
        raise InputError(
            f"Stim has qubits only, and {program.name} has dimension {program.circuit.dimension}. "
            f"Use {option('format', 'cirq')} or sdim, or qasm2 or qasm3 for qutrits."
        )
    lines = [f"# {line}" for line in program.header(prepared=False)]
    lines += [f"{_instruction(step)} {' '.join(map(str, step.qudits))}" for step in program.circuit.steps]
    return "\n".join(lines) + "\n"


def _instruction(step: WireStep) -> str:
    if isinstance(step, Gate):
        return step.name.upper().replace("SDG", "S_DAG")
    return noise_instruction(step) if isinstance(step, Channel) else "M"


def noise_instruction(channel: Channel) -> str:
    """Return Stim's instruction for a channel on one or two qubits, without its targets."""
    if isinstance(channel, KrausChannel):
        raise InputError(
            f"Stim holds Pauli noise only, and there is noise of another kind. Add {option('pauli_twirl', True)}, "
            "which approximates it."
        )
    if isinstance(channel, UniformChannel):
        name = "X_ERROR" if isinstance(channel, BitFlip) else f"DEPOLARIZE{len(channel.qudits)}"
        return f"{name}({float(channel.total_rate(2))!r})"
    table = channel.probabilities(2)
    for axis in range(table.ndim):
        table = table.take(IXYZ_SYMBOLS, axis)
    return f"PAULI_CHANNEL_{table.ndim}({', '.join(repr(max(0.0, rate)) for rate in table.ravel()[1:].tolist())})"

"""Fits an exported circuit to a device's gates and couplings, through Qiskit's transpiler."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from msdsim.base.errors import InputError, option
from msdsim.circuits.circuit import PREPARATION_BEGINS, PREPARATION_ENDS
from msdsim.circuits.readers.coupling import read_coupling
from msdsim.circuits.writers import qasm
from msdsim.circuits.writers.embedding import QubitStep, preparation, undone
from msdsim.circuits.writers.program import Program

_SEED = 1


@dataclass(frozen=True)
class Routed:
    """`bare` is `text` without the preparation and the readout, and is what gets verified."""

    text: str
    bare: str
    inputs: list[int]
    outputs: list[int]


def route(program: Program, format: str, basis: str | Sequence[str] | None, coupling: Any) -> Routed:
    """The preparation and the readout are fitted apart from the core, so that the core alone can be checked."""
    from qiskit import QiskitError, QuantumCircuit, qasm2, transpile

    circuit = program.circuit
    if circuit.dimension != 2 or not format.startswith("qasm") or circuit.has_feedback:
        raise InputError(
            f"{option('basis')} and {option('coupling')} serve qubit circuits without {option('correct', True)}, as "
            "qasm2 or qasm3."
        )
    device = None if coupling is None else read_coupling(coupling, circuit.width)
    gates = re.findall(r"\w+", basis.lower()) if isinstance(basis, str) else list(basis or ["u3", "cx"])
    unmeasured = replace(circuit, steps=tuple(circuit.gates()))
    source = qasm2.loads(qasm.write(Program("", unmeasured, program.target, prepares_inputs=False), "qasm2"))
    options = {"basis_gates": gates, "seed_transpiler": _SEED, "optimization_level": 1}

    def fitted(steps: list[QubitStep], qubits: list[int], width: int) -> Any:
        part = QuantumCircuit(width)
        for qubit in qubits:
            for step in steps:
                getattr(part, step.name)(step.angle, qubit)
        return transpile(part, **options)

    try:
        core = transpile(source, coupling_map=device, **options)
        start = core.layout.initial_index_layout(filter_ancillas=True) if core.layout else list(circuit.inputs)
        end = core.layout.final_index_layout() if core.layout else list(circuit.inputs)
        outputs = [end[wire] for wire in circuit.outputs]
        steps = preparation(program.target.vector())
        prepare, readout = (
            fitted(steps, start, core.num_qubits),
            fitted(undone(steps), outputs, core.num_qubits),
        )
    except (QiskitError, ValueError) as error:
        reason = str(error).split(".")[0].strip("'\"")[:200]
        raise InputError(
            f"Qiskit cannot fit the circuit to the device: {reason}. Check {option('basis')} and {option('coupling')}."
        ) from error

    measured = [end[wire] for wire in circuit.accepted_wires]
    header = [
        program.header(program.prepares_inputs)[0],
        f"Input: code positions 0, 1, ... are qubits {_listed(start)}, "
        f"{'' if program.prepares_inputs else 'not '}prepared here.",
        f"Output: qubit {_listed(outputs)}.",
        f"Accept: all zeros on qubits {_listed(measured)}.",
    ]
    bare = _dump(format, header, None, [core], measured)
    if program.measures_outputs:
        header.append("The first bits read the outputs, in a basis in which 0 is the target.")
    parts = [core, readout] if program.measures_outputs else [core]
    read = outputs + measured if program.measures_outputs else measured
    text = _dump(format, header, prepare if program.prepares_inputs else None, parts, read)
    return Routed(text=text, bare=bare, inputs=start, outputs=outputs)


def _listed(qubits: list[int]) -> str:
    return ",".join(map(str, qubits))


def _dump(format: str, header: list[str], prepare: Any, parts: list[Any], measured: list[int]) -> str:
    from qiskit import QuantumCircuit, qasm2, qasm3

    whole = QuantumCircuit(parts[0].num_qubits, len(measured))
    if prepare is not None:
        whole.compose(prepare, inplace=True)
    for part in parts:
        whole.compose(part, inplace=True)
    whole.measure(measured, range(len(measured)))
    first, *lines = (qasm2 if format == "qasm2" else qasm3).dumps(whole).strip().split("\n")
    if prepare is not None:  # The instructions come last, one to a line.
        start = len(lines) - len(whole)
        lines[start : start + len(prepare)] = [
            f"// {PREPARATION_BEGINS}",
            *lines[start : start + len(prepare)],
            f"// {PREPARATION_ENDS}",
        ]
    return "\n".join([first, *(f"// {line}" for line in header), *lines]) + "\n"

"""Write Cirq's JSON, with native qudits. Each distinct gate's matrix is stored once."""

import functools
from typing import Any

import numpy as np

from msdsim.base.errors import import_extra, option
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import unitary
from msdsim.circuits.writers.program import Program


def write(program: Program, format: str = "cirq") -> str:
    cirq = import_extra("cirq", "qudit", option("format", "cirq"))
    circuit = program.circuit
    d = program.circuit.dimension
    qudits = cirq.LineQid.range(circuit.width, dimension=d)

    def boxed(name: str, matrix: Array, arity: int) -> Any:
        gate = cirq.MatrixGate(np.round(matrix, 14) + 0j, name=name, qid_shape=(d,) * arity)
        return cirq.CircuitOperation(cirq.FrozenCircuit(gate.on(*qudits[:arity])))

    @functools.cache
    def named(name: str, power: int, arity: int) -> Any:
        return boxed(name + (f"^{power}" if power > 1 else ""), unitary(Gate(name, (), power), d), arity)

    operations = []
    if program.prepares_inputs:
        prepare = boxed("prepare", _unitary_from_zero(program.target.vector()), 1)
        operations += [prepare.with_qubits(qudits[wire]) for wire in circuit.inputs]
    for gate in circuit.plain_gates():
        operations.append(named(gate.name, gate.power, len(gate.qudits)).with_qubits(*(qudits[w] for w in gate.qudits)))
    operations.append(cirq.measure(*(qudits[wire] for wire in circuit.accepted_wires), key="syndrome"))
    # JSON has no comments, so the header is the circuit's tags.
    tagged = cirq.Circuit(operations, tags=program.header(program.prepares_inputs))
    return cirq.to_json(tagged, indent=None, separators=(",", ":")) + "\n"


def _unitary_from_zero(vector: Array) -> Array:
    """Return the reflection that exchanges |0⟩ and a vector whose first amplitude is real."""
    mirror = np.eye(len(vector))[0] - vector
    length = np.vdot(mirror, mirror).real
    return np.eye(len(vector)) - (2 / length if length > 1e-20 else 0) * np.outer(mirror, mirror.conj())

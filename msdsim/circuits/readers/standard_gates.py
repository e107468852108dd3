"""This module looks up standard gates by name: Qiskit's, with its own matrices, and those of `vendor_gates.py`."""

import functools
from typing import Any

from msdsim.base.modular import Array
from msdsim.circuits import rotations
from msdsim.circuits.circuit import Gate, Unitary
from msdsim.circuits.gates import first_qubit_leading, unitary
from msdsim.circuits.readers.vendor_gates import MATRICES

_OWN_GATES = {"x": 1, "y": 1, "z": 1, "h": 1, "s": 1, "sdg": 1, "cx": 2, "cz": 2}  # These need no import of Qiskit.


def standard_gate(name: str, angles: tuple[float, ...], qubits: tuple[int, ...], line: int) -> Unitary:
    """Return a standard gate, as Pauli rotations if it has such a decomposition, and otherwise by name or matrix."""
    if rotations.has_decomposition(name):
        return rotations.from_radians(name, angles, qubits, line)
    return Gate(name, qubits, matrix=None if name in _OWN_GATES else standard_matrix(name, angles), line=line)


def standard_shape(name: str) -> tuple[int, int] | None:
    """Return the numbers of angles and of qubits that a gate takes, or None if no standard gate has this name."""
    if name in _OWN_GATES:
        return 0, _OWN_GATES[name]
    if name in MATRICES:
        return MATRICES[name][:2]
    gate = _qiskit_gates().get(name)
    return None if gate is None else (len(gate.params), gate.num_qubits)


def is_standard(operation: Any) -> bool:
    """Return whether a Qiskit instruction is a standard gate, and not a user's own gate with a standard name."""
    gate = _qiskit_gates().get(operation.name)
    return gate is not None and getattr(operation, "base_class", None) is gate.base_class


@functools.lru_cache(maxsize=4096)
def standard_matrix(name: str, angles: tuple[float, ...]) -> Array:
    """Return a standard gate's matrix, including the global phase, which matters when the gate is controlled."""
    if name in _OWN_GATES:
        return unitary(Gate(name, ()), 2)
    if name in MATRICES:
        return MATRICES[name][2](*angles)
    return first_qubit_leading(_qiskit_gates()[name].base_class(*angles).to_matrix())


@functools.cache
def _qiskit_gates() -> dict[str, Any]:
    from qiskit.circuit import Gate as QiskitGate
    from qiskit.circuit.library import C3XGate, get_standard_gate_name_mapping

    gates = get_standard_gate_name_mapping() | {"c3x": C3XGate()}
    return {name: gate for name, gate in gates.items() if isinstance(gate, QiskitGate)}

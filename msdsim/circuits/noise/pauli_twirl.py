"""Replace each channel by its Pauli twirl, which keeps the diagonal of its process matrix and drops the rest.

Amplitude damping by γ so becomes X and Y with γ/4 each, and a little Z. A readout's two error rates become their mean.
Pauli noise is far cheaper to simulate, but the figures are then approximate.
"""

from dataclasses import replace

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.circuits.channels import KrausChannel, MeasurementError, PauliChannel
from msdsim.circuits.circuit import Circuit, Operation
from msdsim.circuits.gates import pauli_matrix

APPROXIMATE = "These figures are APPROXIMATE: each channel is replaced by its Pauli twirl."
_ROUNDING = 1e-30  # This is the square of an amplitude's rounding error.


def has_other_than_pauli_noise(circuit: Circuit) -> bool:
    return any(
        isinstance(one, KrausChannel) or getattr(one, "rate_of_one", None) is not None for one in circuit.faults()
    )


def twirl_noise(circuit: Circuit) -> Circuit:
    """Return the circuit with Pauli noise alone, and with a note of that if anything has changed."""
    if not has_other_than_pauli_noise(circuit):
        return circuit
    return replace(circuit, operations=tuple(map(_twirl, circuit.operations)), notes=(*circuit.notes, APPROXIMATE))


def _twirl(operation: Operation) -> Operation:
    if isinstance(operation, MeasurementError) and operation.rate_of_one is not None:
        return replace(operation, rate=(operation.rate + operation.rate_of_one) / 2, rate_of_one=None)
    if not isinstance(operation, KrausChannel):
        return operation
    _, *errors = np.ndindex((4,) * len(operation.qudits))
    paulis = np.array([pauli_matrix(symbols, 2) for symbols in errors])
    amplitudes = np.einsum("pij,kij->pk", paulis.conj(), operation.operators) / paulis.shape[1]
    rates = (abs(amplitudes) ** 2).sum(axis=1).tolist()
    kept = tuple((as_typed(rate), symbols) for rate, symbols in zip(rates, errors, strict=True) if rate > _ROUNDING)
    return PauliChannel(operation.qudits, kept, repeats=operation.repeats, line=operation.line, cause=operation.cause)

"""Reads a Qiskit Aer `NoiseModel` as channels. Pauli errors stay Pauli, so the exact engine can take them."""

import itertools
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, log
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Channel, Circuit, Gate, Measure
from msdsim.circuits.gates import first_qubit_leading, pauli_matrix

_Key = tuple[str, tuple[int, ...] | None]  # An instruction's name, and its qubits or None for all.
_ROUNDING = 1e-13


class ModelChannels:
    def __init__(self, model: Any, circuit: Circuit) -> None:
        from qiskit.quantum_info import Kraus
        from qiskit_aer.noise import NoiseModel, QuantumError

        if not isinstance(model, NoiseModel) or circuit.dimension != 2:
            raise InputError("`noise_model` takes a qiskit_aer.noise.NoiseModel, for a circuit on qubits.")
        self._kraus: dict[_Key, Array] = {}
        for error in model.to_dict()["errors"]:
            if error["type"] == "roerror":
                names, operators = ["readout"], _readout_kraus(np.array(error["probabilities"]))
            else:
                channel = Kraus(QuantumError.from_dict(error))
                names, operators = error["operations"], first_qubit_leading(np.array(channel.data))
            for name, qubits in itertools.product(names, error.get("gate_qubits", [None])):
                self._kraus[name, None if qubits is None else tuple(qubits)] = operators
        known = {name for name, _ in self._kraus}
        if spared := sorted({gate.name for gate in circuit.gates() if not gate.ideal} - known):
            log.warning(f"The noise model has no error for the circuit's gates {', '.join(spared)}.")
        if "reset" in known or getattr(model, "_custom_noise_passes", None):
            log.warning("The noise model's errors on resets and delays are not applied.")

    def after(self, gate: Gate) -> list[Channel]:
        return self._lookup(gate.name, gate.labels or gate.qudits, gate.qudits)

    def before(self, measure: Measure) -> list[Channel]:
        labels = measure.wires if measure.label is None else (measure.label,)
        return self._lookup("measure", labels, measure.wires) + self._lookup("readout", labels, measure.wires)

    def _lookup(self, name: str, labels: tuple[int, ...], wires: tuple[int, ...]) -> list[Channel]:
        operators = self._kraus.get((name, labels), self._kraus.get((name, None)))
        if operators is None:
            return []
        if operators.shape[1] != 2 ** len(wires):
            raise InputError(f"The noise model's error on `{name}` does not act on {len(wires)} qubit(s). Correct it.")
        return [_channel(operators, wires)]


def _readout_kraus(reported: Array) -> Array:
    """A channel before the measurement that gives the same reports."""
    if reported.shape != (2, 2):
        raise InputError("The noise model has a readout error on several qubits. Give one for each qubit.")
    if reported[0, 1] == reported[1, 0]:
        return np.array([np.eye(2), np.eye(2)[::-1]]) * np.sqrt(reported[0])[:, None, None]
    basis = np.eye(2)
    return np.array(
        [np.sqrt(reported[was, says]) * np.outer(basis[says], basis[was]) for was, says in np.ndindex(2, 2)]
    )


def _channel(operators: Array, wires: tuple[int, ...]) -> Channel:
    paulis = np.array([pauli_matrix(symbols, 2) for symbols in np.ndindex((4,) * len(wires))])
    amplitudes = np.einsum("kij,pji->kp", operators, paulis) / operators.shape[1]
    process = amplitudes.T @ amplitudes.conj()
    if abs(process - np.diag(process.diagonal())).max() > _ROUNDING:
        return Channel("kraus", wires, table=operators)
    return Channel("pauli", wires, table=process.diagonal().real.reshape((4,) * len(wires)))

"""Read a Qiskit Aer `NoiseModel`, and find an instruction's errors in it as Aer does.

An error follows its gate or reset, and comes before its measurement. A gate with a label is looked up by that
label alone. Pauli errors stay Pauli, so that every exact engine can take them.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.circuits.channels import Cause, Channel, Fault, KrausChannel, MeasurementError, PauliChannel
from msdsim.circuits.circuit import ANNOTATION, BARRIER, BLOCK_EDGE, PART, TICK, Measure, Operation, Pause, Unitary
from msdsim.circuits.conditions import ALWAYS
from msdsim.circuits.gates import first_qubit_leading, only_if, pauli_matrix
from msdsim.circuits.noise.sites import Instruction, get_instruction

_Key = tuple[str, tuple[int, ...] | None]  # This is an instruction's name, with its qubits or None for all.
_READOUT = "readout"
_ROUNDING = 5e-16


class ModelErrors:
    """This holds a model's errors by instruction. It remembers which were used, to warn of the others.

    An error that depends on a condition acts on ancillas from `first_spare` up, and `spares` counts those.
    """

    def __init__(self, model: Any, dimension: int, first_spare: int) -> None:
        from qiskit.circuit import Delay
        from qiskit_aer.noise import NoiseModel, RelaxationNoisePass

        if not isinstance(model, NoiseModel) or dimension != 2:
            raise InputError("`noise_model` takes a qiskit_aer.noise.NoiseModel, for a circuit on qubits.")
        # The public `to_dict` fails on Lindblad errors, and `from_dict` on errors that hold rotations.
        self._errors: dict[_Key, Any] = {(name, None): error for name, error in model._default_quantum_errors.items()}
        for name, by_qubits in model._local_quantum_errors.items():
            self._errors |= {(name, tuple(qubits)): error for qubits, error in by_qubits.items()}
        self._errors |= {(_READOUT, tuple(qubits)): error for qubits, error in model._local_readout_errors.items()}
        if model._default_readout_error is not None:
            self._errors[_READOUT, None] = model._default_readout_error
        if any(name == _READOUT and error.number_of_qubits > 1 for (name, _), error in self._errors.items()):
            raise InputError("The noise model has a readout error on several qubits. Give one for each qubit.")
        self._passes = model._custom_noise_passes
        for one in self._passes:
            if not isinstance(one, RelaxationNoisePass) or list(one._ops) != [Delay]:
                raise InputError(
                    f"The noise model has a pass of its own, {type(one).__name__}, which cannot be placed. "
                    "Run that pass on the circuit yourself, and give the model without it."
                )
        self._names = {name for name, _ in self._errors}
        self._channels: dict[_Key, Channel] = {}
        self._used: set[_Key] = set()
        self._spared: set[str] = set()
        self._first_spare = first_spare
        self.spares = 0

    def names(self, gate: Unitary) -> bool:
        return (gate.label or gate.name) in self._names

    def runs_whole(self, gate: Unitary) -> bool:
        """Return whether Aer runs this gate as one instruction, as it does `mcx`.

        The gate's parts then have no errors.
        """
        return gate.name in _list_aer_gates()

    def add_errors(self, operation: Operation, cause: Cause, before: list[Operation], after: list[Operation]) -> None:
        """Add the model's errors to those that come before the operation, and to those that follow it."""
        instruction = get_instruction(operation)
        if instruction.is_noiseless:
            return
        is_on_a_spare = instruction.qudits != cause.qudits  # A conditional reset acts on a spare qubit.
        channels = self._find_channels(
            replace(instruction, qudits=cause.qudits) if is_on_a_spare else instruction, cause
        )
        condition = getattr(operation, "condition", ALWAYS)
        if isinstance(instruction, Measure):
            before += channels
            after += self._find_misreadings(instruction, cause)
        elif is_on_a_spare:
            after += [replace(channel, qudits=instruction.qudits) for channel in channels]
        elif condition == ALWAYS or not channels:
            after += channels
        else:
            spare_of = {qudit: spare for spare, qudit in enumerate(instruction.qudits, self._first_spare)}
            self.spares = max(self.spares, len(spare_of))
            on_spares = [replace(channel, qudits=tuple(spare_of[q] for q in channel.qudits)) for channel in channels]
            after += only_if(condition, on_spares, spare_of)

    def _find_channels(self, operation: Instruction, cause: Cause) -> list[Channel]:
        if operation.label == PART or operation.name in (TICK, BLOCK_EDGE, ANNOTATION, BARRIER):
            return []
        is_delay = isinstance(operation, Pause) and operation.name == "delay"
        relaxation = self._relaxation(operation, cause) if isinstance(operation, Pause) and is_delay else []
        return self._named_errors(operation, cause) + relaxation

    def _relaxation(self, delay: Pause, cause: Cause) -> list[Channel]:
        """Return the relaxation that Aer's own passes give for a delay of that length on that qubit."""
        from qiskit.circuit import Delay
        from qiskit.exceptions import QiskitError

        if self._passes and delay.duration is None:
            raise InputError(f"The model relaxes a qubit in the delay at line {delay.line}. Give that a fixed length.")
        try:
            errors = [one._func(Delay(*delay.duration or ()), list(delay.qudits)) for one in self._passes]
        except (QiskitError, IndexError) as error:
            raise InputError(f"The model has no relaxation for the delay at line {delay.line}: {error}") from error
        return [
            replace(build_channel(error), qudits=delay.qudits, cause=cause) for error in errors if error is not None
        ]

    def _named_errors(self, operation: Instruction, cause: Cause) -> list[Channel]:
        name = operation.label or operation.name
        key = self._find(name, operation.qudits)
        if key is None:
            if isinstance(operation, Unitary) and name not in self._names:
                self._spared.add(name)
            return []
        if self._errors[key].num_qubits != len(operation.qudits):
            raise InputError(
                f"The noise model's error on `{name}` does not act on {len(operation.qudits)} qubit(s). Correct it."
            )
        if key not in self._channels:
            self._channels[key] = build_channel(self._errors[key])
        return [replace(self._channels[key], qudits=operation.qudits, cause=cause)]

    def _find_misreadings(self, measure: Measure, cause: Cause) -> list[Fault]:
        key = self._find(_READOUT, measure.qudits) if len(measure.qudits) == 1 else None
        if key is None:
            return []
        (_, of_zero), (of_one, _) = (map(as_typed, row) for row in self._errors[key].probabilities)
        return [MeasurementError(measure.record, of_zero, None if of_one == of_zero else of_one, cause=cause)]

    def _find(self, name: str, qubits: tuple[int, ...]) -> _Key | None:
        key = next((key for key in ((name, qubits), (name, None)) if key in self._errors), None)
        if key is not None:
            self._used.add(key)
        return key

    def warnings(self) -> list[str]:
        warnings = []
        if self._spared:
            warnings.append(f"The noise model has no error for the circuit's gates {', '.join(sorted(self._spared))}.")
        unused = [
            name if qubits is None else f"{name}:{','.join(map(str, qubits))}"
            for name, qubits in self._errors
            if (name, qubits) not in self._used
        ]
        if unused:
            more = f", and {len(unused) - 8} more" if len(unused) > 8 else ""
            warnings.append(f"These errors of the noise model matched nothing: {', '.join(unused[:8])}{more}.")
        return warnings


@functools.cache
def _list_aer_gates() -> frozenset[str]:
    from qiskit_aer import AerSimulator

    return frozenset(AerSimulator(method="statevector").configuration().basis_gates)


def build_channel(error: Any) -> Channel:
    """Return an Aer error, or anything else that Qiskit takes for a channel, as a channel on qubits 0, 1, …"""
    from qiskit.quantum_info import SuperOp

    if hasattr(error, "to_quantum_error"):
        error = error.to_quantum_error()
    # Taken case by case, a small probability is not lost beside a large one.
    cases = zip(error.probabilities, error.circuits, strict=True) if hasattr(error, "circuits") else [(1.0, error)]
    qubits = tuple(range(error.num_qubits))
    every_pauli = list(np.ndindex((4,) * len(qubits)))
    paulis = np.array([pauli_matrix(symbols, 2) for symbols in every_pauli])
    process = np.sum([probability * _process_matrix(SuperOp(case).data, paulis) for probability, case in cases], axis=0)
    if np.count_nonzero(process - np.diag(process.diagonal())):
        weights, vectors = np.linalg.eigh(process)
        kept = weights > _ROUNDING
        return KrausChannel(qubits, np.tensordot((vectors[:, kept] * np.sqrt(weights[kept])).T, paulis, 1))
    rates = zip(process.diagonal().real.tolist()[1:], every_pauli[1:], strict=True)
    return PauliChannel(qubits, tuple((as_typed(rate), pauli) for rate, pauli in rates if rate > 0))


def _process_matrix(superoperator: Array, paulis: Array) -> Array:
    """Return the matrix χ with E(ρ) = Σ χ[p, q]·P·ρ·Q. Qiskit's superoperator is Σ conj(K) ⊗ K."""
    size = paulis.shape[1]
    paulis = first_qubit_leading(paulis)
    tensor = superoperator.reshape((size,) * 4)
    process = np.einsum("aibj,pij,qab->pq", tensor, paulis.conj(), paulis, optimize=True) / size**2
    return np.where(abs(process) > _ROUNDING, process, 0)

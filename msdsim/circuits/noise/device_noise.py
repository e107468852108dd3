"""Place a device's noise on a circuit of its own gates, as Qiskit Aer builds that noise from a backend.

A gate is followed by depolarizing noise, and then by relaxation for its duration. The depolarizing part is just enough
to make up the gate's reported error. A qubit also relaxes while it waits, and each readout has its two error rates.

Relaxation is split into amplitude damping, which T1 causes, and the pure dephasing that makes up T2. Each channel's
`Cause` is the entry of the calibration that it comes from, so that a budget can say which entry to improve.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Z_SYMBOL
from msdsim.circuits.channels import Cause, Channel, Depolarizing, KrausChannel, MeasurementError, PauliChannel
from msdsim.circuits.circuit import BARRIER, Circuit, Conditional, Measure, Operation, Pause, Reset, Unitary
from msdsim.circuits.devices.calibration import Device, Instruction, Qubit, describe_qubits, name_place
from msdsim.circuits.devices.ibm_properties import SECONDS
from msdsim.circuits.devices.timing import Step, find_waits
from msdsim.circuits.gates import only_if, pauli_matrix
from msdsim.circuits.noise.sites import get_instruction

T1, T2, READOUT, GATE_ERROR, OVER_ROTATION = "T1", "T2", "readout", "gate error", "over-rotation"
_SYMMETRIC = ("cz", "rzz")
_X, _Z, _ONE = pauli_matrix((X_SYMBOL,), 2), pauli_matrix((Z_SYMBOL,), 2), np.diag([0, 1])
# A gate that turns too far by the angle δ is preceded by exp(−iδG/2), with this G. The first qubit leads.
GENERATORS = {
    **dict.fromkeys(["x", "sx", "rx"], _X),
    "rz": _Z,
    "cz": np.kron(_ONE, _Z - np.eye(2)),
    "cx": np.kron(_ONE, _X - np.eye(2)),
    "ecr": np.kron(_Z, _X),
    "rzz": np.kron(_Z, _Z),
}


def blame(cause: str, qubits: tuple[int, ...], gate: str = "") -> Cause:
    """Return the `Cause` that all the channels from one entry of the calibration share."""
    place = tuple(sorted(qubits)) if gate in _SYMMETRIC else qubits
    return Cause(None, f"{cause} of {gate}" if gate else cause, None, place)


def add_device_noise(circuit: Circuit, device: Device, inputs: Collection[int], outputs: Collection[int]) -> Circuit:
    """Return the noisy circuit. A qubit that is not one of the `inputs` rests in |0⟩ until its first gate.

    The `outputs` wait until the last check has been read.
    """
    if circuit.dimension != 2:
        raise InputError(f"{option('backend')} describes qubits, and the circuit has qudits. Use the noise options.")
    active = {qubit for one in circuit.operations if circuit.is_physical(one) for qubit in one.qudits} | {*inputs}
    steps = {one: step for one in circuit.operations if (step := _find_step(one, circuit, device, active))}
    idle = find_waits(list(steps.values()), device)
    waits = dict(zip(steps, idle.before, strict=True))
    last_step = {qubit: operation for operation, step in steps.items() for qubit in step.qubits if qubit in outputs}
    operations: list[Operation] = []
    started: set[int] = set()
    spares = 0
    for operation in circuit.operations:
        if (step := steps.get(operation)) is None:
            operations.append(operation)
            continue
        for qubit, wait in zip(step.qubits, waits[operation], strict=True):
            operations += _relax(qubit, device, wait) if qubit in started else []
        instruction = get_instruction(operation)
        if isinstance(instruction, Pause):
            relaxing = [qubit for qubit in step.qubits if qubit in started or qubit in inputs]
            operations += [operation, *(one for qubit in relaxing for one in _relax(qubit, device, step.duration))]
        else:
            started.update(step.qubits)
            before, after = list(_over_rotate(instruction, device)), list(_list_errors(instruction, device))
            if isinstance(operation, Conditional) and (before or after):
                spares = max(spares, len(step.qubits))
                spare_of = {qubit: spare for spare, qubit in enumerate(step.qubits, circuit.width)}
                before, after = (_if_it_fires(operation, errors, spare_of) for errors in (before, after))
            operations += [*before, operation, *after]
        for qubit in step.qubits:
            if last_step.get(qubit) is operation and (qubit in started or qubit in inputs):
                operations += _relax(qubit, device, idle.at_the_end[qubit])
    _require_gates_found(device, steps)
    ancillas = circuit.noise_ancillas.union(range(circuit.width, circuit.width + spares))
    return replace(circuit, operations=tuple(operations), width=circuit.width + spares, noise_ancillas=ancillas)


def _find_step(operation: Operation, circuit: Circuit, device: Device, active: set[int]) -> Step | None:
    """Return what the scheduler needs of an operation, or None if the device does not run it."""
    if isinstance(operation, Pause):
        qubits = tuple(qubit for qubit in operation.qudits if qubit in active)
        if not qubits or operation.name not in (BARRIER, "delay"):
            return None
        return Step(qubits, (), 0.0 if operation.name == BARRIER else _read_delay(operation, circuit, device))
    if not circuit.is_physical(operation) or (instruction := get_instruction(operation)).is_noiseless:
        return None
    records = operation.records if isinstance(operation, Conditional) else ()
    bits = (operation.record,) if isinstance(operation, Measure) else tuple(records)
    return Step(instruction.qudits, bits, _look_up(instruction, device).duration or 0.0)


def _read_delay(delay: Pause, circuit: Circuit, device: Device) -> float:
    length, unit = delay.duration or (0.0, "")
    if scale := (SECONDS | {"dt": device.dt}).get(unit):
        return length * scale
    if circuit.header:  # An export's delays only spell out its schedule, which is found again.
        return 0.0
    raise InputError(f"The delay at line {delay.line} has no length that this calibration can tell. Give it in ns.")


def _look_up(operation: Operation, device: Device) -> Instruction:
    instruction = get_instruction(operation)
    place = instruction.name, instruction.qudits
    # A measurement or a reset in another basis than Z stands for several instructions.
    symbols = instruction.symbols if isinstance(instruction, Measure) else (getattr(instruction, "symbol", Z_SYMBOL),)
    if place in device.instructions and symbols == (Z_SYMBOL,):
        return device.instructions[place]
    if isinstance(instruction, Reset) and not any(name == "reset" for name, _ in device.instructions):
        raise InputError(
            f"{device.name} lists no reset, and the circuit has one at line {instruction.line}. Leave out a reset at "
            "the start, where every qubit is in |0⟩. For a later one, give IBM's properties JSON or a Qiskit backend."
        )
    parts = [*((qubit,) for qubit in place[1]), tuple(sorted(place[1]))]
    reasons = [f"{describe_qubits(part)} {device.left_out[part]}" for part in parts if part in device.left_out]
    reason = reasons[0] if reasons else f"its gates are {', '.join(device.gate_names)}, on its own couplings"
    raise InputError(
        f"{device.name} cannot run `{name_place(place)}` at line {instruction.line}: {reason}. Fit the circuit to the "
        f"device first: export a protocol with {option('backend')}, or use Qiskit's `transpile`."
    )


def _list_errors(operation: Operation, device: Device) -> Iterator[Operation]:
    instruction, entry = get_instruction(operation), _look_up(operation, device)
    qubits, duration = instruction.qudits, entry.duration or 0.0
    if isinstance(instruction, Measure):
        of_zero, of_one = map(as_typed, device.qubits[qubits[0]].misreads or (0.0, 0.0))
        if of_zero or of_one:
            of_one_alone = None if of_one == of_zero else of_one
            yield MeasurementError(instruction.record, of_zero, of_one_alone, cause=blame(READOUT, qubits))
        return
    if isinstance(instruction, Unitary) and entry.error:
        # Relaxation alone has this process fidelity, and the reported error is that of the two channels together.
        size = 2 ** len(qubits)
        relaxed = math.prod(_compute_fidelity(device.qubits[qubit], duration) for qubit in qubits)
        wanted = 1 - entry.error * (size + 1) / size
        if wanted < relaxed:
            rate = (relaxed - wanted) / (relaxed - size**-2) * (1 - size**-2)
            yield Depolarizing(qubits, as_typed(min(1.0, rate)), cause=blame(GATE_ERROR, qubits, instruction.name))
    for qubit in qubits:
        yield from _relax(qubit, device, duration)


def _find_decay_rates(qubit: Qubit) -> tuple[float, float]:
    """Return 1/T1 and 1/T2. With no T2, the coherence decays by T1 alone."""
    of_energy = 1 / qubit.t1 if qubit.t1 else 0.0
    return of_energy, 1 / qubit.t2 if qubit.t2 else of_energy / 2


def _compute_fidelity(qubit: Qubit, seconds: float) -> float:
    of_energy, of_coherence = _find_decay_rates(qubit)
    return (1 + math.exp(-seconds * of_energy) + 2 * math.exp(-seconds * of_coherence)) / 4


def _relax(qubit: int, device: Device, seconds: float) -> Iterator[Channel]:
    of_energy, of_coherence = _find_decay_rates(device.qubits[qubit])
    if decay := -math.expm1(-seconds * of_energy):
        operators = np.array([[[1, 0], [0, math.sqrt(1 - decay)]], [[0, math.sqrt(decay)], [0, 0]]], complex)
        yield KrausChannel((qubit,), operators, cause=blame(T1, (qubit,)))
    if (flip := -math.expm1(-seconds * (of_coherence - of_energy / 2)) / 2) > 0:
        yield PauliChannel((qubit,), ((as_typed(flip), (Z_SYMBOL,)),), cause=blame(T2, (qubit,)))


def make_rotation(qubits: tuple[int, ...], generator: Array, angle: float, cause: Cause) -> KrausChannel:
    """Return the coherent error exp(−i·angle·generator/2) as a channel."""
    values, vectors = np.linalg.eigh(generator)
    return KrausChannel(qubits, np.array([vectors * np.exp(-0.5j * angle * values) @ vectors.conj().T]), cause=cause)


def _list_keys(operation: Operation) -> list[str]:
    """Return the names by which an angle error may be given for a gate, the most specific first."""
    name, qubits = get_instruction(operation).name, operation.qudits
    return [name_place((name, qubits)), *([name_place((name, qubits[::-1]))] if name in _SYMMETRIC else []), name]


def _over_rotate(operation: Operation, device: Device) -> Iterator[Operation]:
    *_, name = keys = _list_keys(operation)
    if angle := next((device.angle_errors[key] for key in keys if key in device.angle_errors), 0):
        yield make_rotation(operation.qudits, GENERATORS[name], angle, blame(OVER_ROTATION, operation.qudits, name))


def _require_gates_found(device: Device, operations: Collection[Operation]) -> None:
    keys = {key: None for one in operations for key in _list_keys(one) if key.partition(":")[0] in GENERATORS}
    if unused := sorted(device.angle_errors.keys() - keys):
        raise InputError(
            f"{option('angle_errors')} names `{unused[0]}`, and the circuit has no such gate on the device. Name one "
            f"of {', '.join(sorted(keys, key=lambda key: (':' in key, key))[:12])}."
        )


def _if_it_fires(gate: Conditional, errors: list[Operation], spare_of: dict[int, int]) -> list[Operation]:
    on_spares = [
        replace(one, qudits=tuple(spare_of[q] for q in one.qudits)) for one in errors if isinstance(one, Channel)
    ]
    return only_if(gate.condition, on_spares, spare_of) if errors else []

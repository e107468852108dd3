"""Convert between a `Device` and Qiskit's `Target`, which its transpiler takes."""

from typing import Any

from qiskit.circuit import Gate, IfElseOp
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, Target

from msdsim.base.errors import InputError, option
from msdsim.circuits.devices.calibration import MEASURE, OPTIONAL, Device, Instruction, Qubit, require_size
from msdsim.circuits.devices.ibm_properties import choose_misreads


def from_target(target: Any, name: str) -> Device:
    """Return the device that has the target's standard gates on one or two qubits, its measurement and its reset."""
    standard = get_standard_gate_name_mapping()
    instructions = {}
    misreads = {}
    for kind in sorted(target.operation_names):
        if isinstance(standard.get(kind), Gate) or kind in (MEASURE, "reset"):
            for qubits, given in target[kind].items():
                if qubits is not None and len(qubits) <= 2:
                    error = getattr(given, "error", None)
                    instructions[kind, tuple(qubits)] = Instruction(error, getattr(given, "duration", None))
                    if kind == MEASURE:
                        both = (getattr(given, key, None) for key in ("prob_meas1_prep0", "prob_meas0_prep1"))
                        misreads[qubits[0]] = choose_misreads(next(both), next(both), error)
    if not any(len(qubits) == 2 for _, qubits in instructions):
        raise InputError(
            f"The backend {name} lists no couplings of its qubits, so it is no device's calibration. Give one that "
            f"does, or export with {option('basis')} and {option('coupling')}."
        )
    require_size(target.num_qubits)
    times = target.qubit_properties or [None] * target.num_qubits
    qubits = {
        index: Qubit(getattr(own, "t1", None), getattr(own, "t2", None), misreads.get(index))
        for index, own in enumerate(times)
    }
    has_feedback = "if_else" in target.operation_names
    return Device(name, target.num_qubits, qubits, dict(sorted(instructions.items())), target.dt, has_feedback)


def to_target(device: Device) -> Any:
    """Return the usable part of the device. Its qubits keep their numbers."""
    standard = get_standard_gate_name_mapping()
    by_name: dict[str, dict[tuple[int, ...], Any]] = {}
    for (name, qubits), entry in device.instructions.items():
        error = sum(device.qubits[qubits[0]].misreads or ()) / 2 if name == MEASURE else entry.error
        by_name.setdefault(name, {})[qubits] = InstructionProperties(entry.duration or 0.0, error or 0.0)
    target = Target(num_qubits=device.size)
    for name in sorted(by_name.keys() - set(OPTIONAL)):
        target.add_instruction(standard[name], by_name[name])
    target.add_instruction(IfElseOp, name="if_else")
    return target

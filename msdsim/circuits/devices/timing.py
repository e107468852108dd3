"""Find how long each qubit waits, with Qiskit's scheduler, which runs every instruction as late as it can.

A qubit is then prepared just in time, and the last measurements run together.
"""

from collections.abc import Sequence
from typing import NamedTuple

from msdsim.circuits.devices.calibration import Device

_PICOSECOND = 1e-12


class Step(NamedTuple):
    """A step holds an instruction's qubits, the bits that it writes or waits for, and its duration in seconds."""

    qubits: tuple[int, ...]
    bits: tuple[int, ...]
    duration: float


class Waits(NamedTuple):
    """This holds the seconds for which qubits are idle.

    Attributes:
        before: For each qubit of each step, the time since that qubit's previous step or since the start.
        at_the_end: For each qubit, the time from its last step until every step is done.
    """

    before: list[list[float]]
    at_the_end: dict[int, float]


def find_waits(steps: Sequence[Step], device: Device) -> Waits:
    """Schedule the steps, and return the waits that the schedule leaves."""
    from qiskit.circuit import Instruction, QuantumRegister
    from qiskit.dagcircuit import DAGCircuit
    from qiskit.transpiler import InstructionDurations
    from qiskit.transpiler.passes import ALAPScheduleAnalysis

    # The scheduler takes no conditional gate. So each step stands as an opaque instruction that is named by its length,
    # and each bit as one more qubit, which makes a conditional gate wait for its measurement.
    tick = device.dt or _PICOSECOND
    lengths = [round(step.duration / tick) for step in steps]
    operands = [(*step.qubits, *(-1 - bit for bit in step.bits)) for step in steps]
    used = set().union(*operands)
    register = QuantumRegister(len(used), "q")
    wires = dict(zip(used, register, strict=True))
    graph = DAGCircuit()
    graph.add_qreg(register)
    nodes = [
        graph.apply_operation_back(Instruction(f"step_{length}", len(own), 0, []), [wires[one] for one in own])
        for own, length in zip(operands, lengths, strict=True)
    ]
    durations = InstructionDurations([(f"step_{length}", None, length, "dt") for length in set(lengths)], dt=tick)
    scheduler = ALAPScheduleAnalysis(durations)
    scheduler.run(graph)
    starts = scheduler.property_set["node_start_time"]
    free_from = dict.fromkeys(used, 0)
    waits = []
    for step, node, length in zip(steps, nodes, lengths, strict=True):
        waits.append([(starts[node] - free_from[qubit]) * tick for qubit in step.qubits])
        free_from.update(dict.fromkeys(step.qubits, starts[node] + length))
    end = max(free_from.values(), default=0)
    return Waits(waits, {qubit: (end - free) * tick for qubit, free in free_from.items() if qubit >= 0})

"""Score a routed circuit under its device's noise, so that layouts can be ranked.

A simulated score is the output error from perfect inputs, so it does not depend on ε. Whether a circuit is within reach
is decided by counts of steps and not by a clock, so every machine gives the same scores.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from msdsim.circuits.devices.calibration import MEASURE, Device
from msdsim.circuits.exported_inputs import with_pure_pairs
from msdsim.circuits.noise.pauli_twirl import twirl_noise
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.writers.routing import Routed
from msdsim.compute.runner import Resources
from msdsim.engines import engines_named
from msdsim.engines.plans import Parameters, Refusal
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.read_back import build_task, list_infidelities, read_routed
from msdsim.protocol.noise import Noise
from msdsim.protocol.noise_rules import DeviceRule
from msdsim.protocol.outcome import all_exact


class Method(NamedTuple):
    """A method is one way to simulate a candidate.

    Attributes:
        most_qubits: The widest circuit that is tried, since a contraction takes long to find out that it is too wide.
        most_seconds: The limit on one simulation, by the engine's count of steps.
    """

    engine: str
    is_twirled: bool
    most_qubits: int
    most_seconds: float


DENSITY_MATRIX = Method("aer", False, 13, 2.0)
CONTRACTION = Method("contraction", False, 18, 4.0)
TWIRLED = Method("contraction", True, 50, 1.0)


class Score(NamedTuple):
    """A score holds the output error, which is infinite if no run is accepted, and the counted seconds that it took."""

    error: float
    seconds: float


def simulate_layout(routed: Routed, experiment: ExperimentDefinition, device: Device, method: Method) -> Score | None:
    """Return the circuit's output error by that method, or None if the circuit is out of the method's reach."""
    program = routed.program
    # The gates of embedded qutrits are not Clifford gates, so the twirl does not extend the reach for them.
    most_qubits = min(method.most_qubits, CONTRACTION.most_qubits) if program.span == 2 else method.most_qubits
    if len({qubit for _, qubits in routed.list_instructions() for qubit in qubits}) > most_qubits:
        return None
    has_inputs = not program.prepares_inputs and bool(program.circuit.inputs)
    task = build_task(read_routed(routed, None), experiment, has_inputs)
    if has_inputs and program.span == 2:
        targets = [program.target] * len(program.circuit.inputs)
        task = replace(task, circuit=with_pure_pairs(task.circuit, targets, program.target))
    task = with_noise(task, Noise(DeviceRule(device)))
    if method.is_twirled:
        task = replace(task, circuit=twirl_noise(task.circuit))
    plan = engines_named(method.engine)[0].compile(task, Resources(patience=method.most_seconds))
    if isinstance(plan, Refusal) or plan.cost.per_point > method.most_seconds:
        return None
    (outcome,) = all_exact(plan.evaluate([Parameters()]))
    levels = experiment.task.aim.dimension
    infidelity = max(list_infidelities(task, outcome, experiment)) if outcome.possible else math.inf
    return Score(infidelity * levels / (levels - 1), plan.cost.per_point)


def sum_error_rates(routed: Routed, device: Device) -> float:
    """Return the sum of the error rates of the circuit's gates and readouts, which estimates how layouts rank."""
    return sum(
        sum(device.qubits[qubits[0]].misreads or ()) / 2
        if name == MEASURE
        else device.instructions[name, qubits].error or 0.0
        for name, qubits in routed.list_instructions()
    )

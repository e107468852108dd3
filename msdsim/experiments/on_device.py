"""Fit a protocol to hardware, which is a calibrated device or only a set of gates and couplings.

Qiskit does the routing. No routed circuit is returned before its text has been read back and checked.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

from msdsim.base.errors import InputError, option
from msdsim.circuits.devices.calibration import Device
from msdsim.circuits.measured_outputs import prepare_jointly, undo, with_decoding_on_the_device
from msdsim.circuits.readers.coupling import read_coupling
from msdsim.circuits.task import Task
from msdsim.circuits.writers import require_writable
from msdsim.circuits.writers.feedback import separate_feedback
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.routing import Routed, Router, may_resynthesize
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.read_back import build_task, read_routed, require_verified
from msdsim.synthesis.compact import compact_task

_SEEDS = 8  # This many routings are tried where there is no noise to judge them by.


@dataclass(frozen=True)
class Hardware:
    """An export must keep to this `device`, or else to these gates and couplings. None sets no constraint."""

    basis: str | list[str] | None = None
    coupling: Any = None
    device: Device | None = None


def task_to_export(experiment: ExperimentDefinition, eps: float = 0.0, measures_outputs: bool = False) -> Task:
    """Return what a device would run. A compact circuit has its inputs' errors, at `eps`, on its rotations.

    To measure an encoded output, the device decodes its block too.
    """
    if experiment.recipe.compact and experiment.protocol:
        return compact_task(experiment.protocol, experiment.recipe.over_rotation or 0.0, eps)
    return with_decoding_on_the_device(experiment.task) if measures_outputs else experiment.as_laid_out


def make_program(experiment: ExperimentDefinition, task: Task, bare: bool, measures_outputs: bool) -> Program:
    """Return the program for the result of `task_to_export`, to which noise may have been added."""
    is_entangled = measures_outputs and task.joint is not None
    if is_entangled and task.joint:
        task = task.with_operations([*task.circuit.operations, *undo(prepare_jointly(task.joint, task.outputs))])
    is_block = experiment.recipe.encode and not measures_outputs
    name = experiment.task.aim.name + (", as a block of its code" if is_block else "")
    circuit, conditions, look_ups = separate_feedback(task)
    return Program(
        experiment.name, circuit, task.target, not bare, measures_outputs, name, is_entangled, conditions, look_ups
    )


def route(
    experiment: ExperimentDefinition,
    hardware: Hardware,
    format: str,
    bare: bool = False,
    measures_outputs: bool = False,
) -> Routed:
    """Return the protocol's circuit on that hardware, once its text in that format has been read back and checked."""
    assert experiment.protocol is not None
    if (d := experiment.task.dimension) > 3:
        raise InputError(
            f"{experiment.name} has qudits of dimension {d}, and only qubits and qutrits are fitted to hardware. Leave "
            f"out {option('backend')}, {option('basis')} and {option('coupling')}. A file for it needs "
            f"{option('format', 'cirq')} or sdim."
        )
    if hardware.device and experiment.recipe.over_rotation:  # On a device that is noise, and no part of the program.
        recipe = replace(experiment.recipe, over_rotation=None)
        experiment = replace(experiment, recipe=recipe, task=compact_task(experiment.protocol))
    task = task_to_export(experiment, measures_outputs=measures_outputs)
    program = make_program(experiment, task, bare, measures_outputs)
    require_writable(program, format)
    if hardware.device is None:
        routed = _route_with_fewest_gates(program, hardware)
    else:
        from msdsim.experiments.layouts import choose_layout

        routed = choose_layout(experiment, program, hardware.device)
    require_verified(routed, experiment, format)
    return routed


def _route_with_fewest_gates(program: Program, hardware: Hardware) -> Routed:
    """Return the routing with the fewest two-qubit gates among several that Qiskit makes."""
    router, basis, width = Router(program, merges=False), hardware.basis, program.span * program.circuit.width
    gates = re.findall(r"\w+", basis.lower()) if isinstance(basis, str) else list(basis or ["u3", "cx"])
    constraints = {
        "basis_gates": gates + ["if_else"] * bool(program.conditions),
        "coupling_map": None if hardware.coupling is None else read_coupling(hardware.coupling, width),
    }
    levels = (1, 3) if may_resynthesize(program) else (1,)
    seeds = range(1 if hardware.coupling is None else _SEEDS)
    routings = (router.route(level, seed, **constraints) for level in levels for seed in seeds)
    return min(routings, key=lambda routed: routed.circuit.num_nonlocal_gates())


def fit_to_device(experiment: ExperimentDefinition, device: Device) -> ExperimentDefinition:
    """Return the experiment on the circuit that `export` writes for this device. Its noise is still to be placed."""
    if experiment.task.dimension == 3:
        raise InputError(
            f"{experiment.name} runs on pairs of the device's qubits, whose noise leaves its output outside the three "
            f"levels of a qutrit, so this command cannot describe that output. With {option('backend')}, `export` "
            "writes the circuit and states its output error, and `estimate` predicts its counts."
        )
    routed = route(experiment, Hardware(device=device), "qasm3")
    circuit = read_routed(routed, "qasm3")
    task = build_task(circuit, experiment, has_inputs=True, over_rotation=experiment.recipe.over_rotation)
    task = replace(task, circuit=replace(task.circuit, notes=routed.notes))
    return replace(experiment, task=task, as_laid_out=task, is_routed=True)

"""Fits a protocol to hardware: to a calibrated device, or to a set of gates and couplings alone."""

import re
from dataclasses import dataclass, replace
from typing import Any

from msdsim.base.errors import InputError, option
from msdsim.circuits.deferral import defer
from msdsim.circuits.devices.calibration import Device
from msdsim.circuits.lowering import with_named_gates
from msdsim.circuits.measured_outputs import prepare_jointly, undo
from msdsim.circuits.readers.coupling import read_coupling
from msdsim.circuits.task import Task
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.routing import MOST_MERGED_QUBITS, Routed, Router
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.read_back import build_task, read_routed, require_verified
from msdsim.synthesis.compact import compact_task

_SEEDS = 8  # This many routings are tried where there is no noise to judge them by.


@dataclass(frozen=True)
class Hardware:
    """What an export must keep to: a `device`, or else gates and couplings. None leaves either of those as it is."""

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


def with_decoding_on_the_device(task: Task) -> Task:
    return replace(task, circuit=replace(task.circuit, ideal=frozenset()))


def make_program(experiment: ExperimentDefinition, task: Task, bare: bool, measures_outputs: bool) -> Program:
    """Return the experiment's `task_to_export`, which may have noise by now, with what its file must say."""
    if experiment.recipe.corrects_blocks:
        raise InputError(f"A device's circuit holds no look-up table. Use {option('decode', 'discard')}.")
    is_entangled = measures_outputs and task.joint is not None
    if is_entangled and task.joint:
        task = task.with_operations([*task.circuit.operations, *undo(prepare_jointly(task.joint, task.outputs))])
    is_block = experiment.recipe.encode and not measures_outputs
    name = experiment.task.aim.name + (", as a block of its code" if is_block else "")
    circuit = defer(with_named_gates(task))
    return Program(experiment.name, circuit, task.target, not bare, measures_outputs, name, is_entangled)


def route(
    experiment: ExperimentDefinition,
    hardware: Hardware,
    format: str,
    bare: bool = False,
    measures_outputs: bool = False,
) -> Routed:
    """Return the protocol's circuit on that hardware, once its text in that format has been read back and checked."""
    assert experiment.protocol is not None
    if hardware.device and experiment.recipe.over_rotation:  # On a device that is noise, and no part of the program.
        recipe = replace(experiment.recipe, over_rotation=None)
        experiment = replace(experiment, recipe=recipe, task=compact_task(experiment.protocol))
    task = task_to_export(experiment, measures_outputs=measures_outputs)
    program = make_program(experiment, task, bare, measures_outputs)
    if hardware.device is None:
        routed = _route_with_fewest_gates(program, hardware)
    else:
        from msdsim.experiments.layouts import choose_layout

        routed = choose_layout(experiment, program, hardware.device)
    require_verified(routed, experiment, format)
    return routed


def _route_with_fewest_gates(program: Program, hardware: Hardware) -> Routed:
    router, basis, width = Router(program, merges=False), hardware.basis, program.circuit.width
    gates = re.findall(r"\w+", basis.lower()) if isinstance(basis, str) else list(basis or ["u3", "cx"])
    constraints = {
        "basis_gates": gates + ["if_else"] * program.circuit.has_feedback,
        "coupling_map": None if hardware.coupling is None else read_coupling(hardware.coupling, width),
    }
    levels = (1, 3) if width <= MOST_MERGED_QUBITS else (1,)
    seeds = range(1 if hardware.coupling is None else _SEEDS)
    routings = (router.route(level, seed, **constraints) for level in levels for seed in seeds)
    return min(routings, key=lambda routed: routed.circuit.num_nonlocal_gates())


def fit_to_device(experiment: ExperimentDefinition, device: Device) -> ExperimentDefinition:
    """Return the experiment on the circuit that `export` writes for this device. Its noise is still to be placed."""
    routed = route(experiment, Hardware(device=device), "qasm3")
    circuit = read_routed(routed, "qasm3")
    task = build_task(circuit, experiment, has_inputs=True, over_rotation=experiment.recipe.over_rotation)
    task = replace(task, circuit=replace(task.circuit, notes=routed.notes))
    return replace(experiment, task=task, as_laid_out=task, is_routed=True)

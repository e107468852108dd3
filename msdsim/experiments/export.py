"""Writes an experiment's circuit in other tools' languages."""

from dataclasses import dataclass
from typing import Any

from msdsim.base.errors import InputError, option, silenced
from msdsim.base.files import one_line
from msdsim.checks.circuit_flows import check_flows
from msdsim.circuits.deferral import defer
from msdsim.circuits.lowering import with_named_gates
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.readers import read_circuit
from msdsim.circuits.task import Task
from msdsim.circuits.writers import write_program
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.compute.runner import Resources
from msdsim.experiments.definition import ExperimentDefinition, Overrides
from msdsim.experiments.own_circuit import define_from_circuit
from msdsim.experiments.recipe import Recipe
from msdsim.experiments.sweep import Job
from msdsim.protocol.noise import Noise
from msdsim.protocol.protocol import Protocol
from msdsim.synthesis.compact import compact_task


@dataclass(frozen=True)
class Hardware:
    """The gates and the couplings that an export must keep to. None leaves either as it is."""

    basis: str | list[str] | None = None
    coupling: Any = None


def task_to_export(experiment: ExperimentDefinition, eps: float = 0.0) -> Task:
    """Return what a device would run. A compact circuit has its inputs' errors, at `eps`, on its rotations."""
    if experiment.recipe.compact and experiment.protocol:
        return compact_task(experiment.protocol, experiment.recipe.over_rotation or 0.0, eps)
    return experiment.as_laid_out


def write_gates(
    experiment: ExperimentDefinition,
    format: str,
    bare: bool = False,
    measure_output: bool = False,
    device: Hardware | None = None,
) -> str:
    """Write the gates and measurements alone, with perfect inputs, for a device or for another compiler."""
    task = with_noise(task_to_export(experiment), experiment.noise)
    name = experiment.task.aim.name + (", as a block of its code" if experiment.recipe.encode else "")
    program = Program(experiment.name, defer(with_named_gates(task)), task.target, not bare, measure_output, name)
    text = write_program(program, format)
    return _routed(experiment.protocol, program, format, device) if experiment.protocol and device else text


def write_whole(job: Job) -> str:
    """Write the circuit with its preparation, its detectors, and an observable for each output's measurement."""
    experiment = job.experiment
    eps, *others = job.inputs.eps_values or [0.0]
    if others or job.inputs.state is not experiment.target:
        raise InputError(f"A file holds one depolarized input. Give one value of {option('eps')}.")
    task = task_to_export(experiment, eps) if experiment.recipe.compact else experiment.task
    header = [
        f"msdsim: distillation with {one_line(experiment.name)}, from inputs with eps = {eps!r}.",
        "A run is accepted if every detector is 0.",
        "Each output is then measured without noise, and all observables are 0 for the target, "
        f"{one_line(task.aim.name)}.",
    ]
    return "".join(f"# {line}\n" for line in header) + write_task(with_noise(task, experiment.noise), eps)


def _routed(protocol: Protocol, program: Program, format: str, device: Hardware) -> str:
    """The text is read back, and must still measure the code and output its logical operators."""
    from msdsim.circuits.writers.routing import route

    routed = route(program, format, device.basis, device.coupling)
    roles = Overrides(inputs=routed.inputs, output=routed.outputs)
    with silenced():
        circuit = read_circuit(routed.bare)
        task = define_from_circuit(circuit, None, None, Recipe(protocol.target), roles, Noise(), Resources()).task
    for finding in check_flows(protocol, task):
        if finding.status != "passed":
            raise InputError(
                f"The routed circuit could not be verified, so it is not written. {finding.detail} "
                f"Choose a {option('basis')} whose gates can stay Clifford, such as rz,sx,cx."
            )
    return routed.text

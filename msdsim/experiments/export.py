"""Write an experiment's circuit in other tools' languages, alone or as a weighted set that prepares noisy inputs."""

import json
import math
from typing import Any, NamedTuple

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.files import one_line
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.writers import require_writable, write_program
from msdsim.circuits.writers.routing import Routed
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.on_device import Hardware, make_program, route, task_to_export
from msdsim.experiments.read_back import list_input_wires
from msdsim.experiments.sweep import Job


class Weighted(NamedTuple):
    """This is one circuit of a set that prepares noisy inputs. Its `flipped` qubits start as if in |1⟩."""

    weight: float
    flipped: list[int]
    routed: Routed


def write_gates(experiment: ExperimentDefinition, format: str, bare: bool, measure_output: bool) -> str:
    """Write the gates and measurements alone, with perfect inputs, for another compiler or simulator."""
    task = with_noise(task_to_export(experiment, measures_outputs=measure_output), experiment.noise)
    return write_program(make_program(experiment, task, bare, measure_output), format)


def build_gates(experiment: ExperimentDefinition, bare: bool, measure_output: bool) -> Any:
    """Return the circuit of `write_gates` as a `qiskit.QuantumCircuit`."""
    from msdsim.circuits.writers.qiskit_circuit import build_circuit

    task = with_noise(task_to_export(experiment, measures_outputs=measure_output), experiment.noise)
    return build_circuit(make_program(experiment, task, bare, measure_output))


def fit_gates(experiment: ExperimentDefinition, hardware: Hardware, format: str, bare: bool, measure: bool) -> Routed:
    """Return the circuit of `write_gates` fitted to the hardware. Noise is refused, since OpenQASM cannot hold it."""
    task = with_noise(task_to_export(experiment), experiment.noise)
    require_writable(make_program(experiment, task, bare, False), format)
    return route(experiment, hardware, format, bare, measure)


def write_whole(job: Job) -> str:
    """Write the circuit with its preparation, its detectors, and an observable for each output's measurement."""
    experiment, eps = job.experiment, get_one_eps(job)
    task = (
        task_to_export(experiment, eps) if experiment.recipe.compact and not experiment.is_routed else experiment.task
    )
    noisy = with_noise(task, experiment.noise)
    header = [
        f"msdsim: distillation with {one_line(experiment.name)}, from inputs with eps = {eps!r}.",
        "A run is accepted if every detector is 0.",
        "Each output is then measured without noise, and all observables are 0 for the target, "
        f"{one_line(task.aim.name)}.",
        *noisy.circuit.notes,
    ]
    return "".join(f"# {line}\n" for line in header) + write_task(noisy, eps)


def get_one_eps(job: Job) -> float:
    eps, *others = job.inputs.eps_values or [0.0]
    if others or job.inputs.state is not job.experiment.target:
        raise InputError(f"A file holds one depolarized input. Give one value of {option('eps')}.")
    return eps


def weigh_flips(experiment: ExperimentDefinition, eps: float) -> dict[frozenset[int], float]:
    """Return the probability of each set of qubits that start in |1⟩.

    A depolarized input of dimension d is in each of its d − 1 wrong states with probability ε/d.
    """
    weights: dict[frozenset[int], float] = {frozenset(): 1.0}
    d = experiment.task.dimension
    for wires in list_input_wires(experiment) if eps else ():
        errors = [wires] if d == 2 else [(2 * wires[0],), (2 * wires[0] + 1,)]
        before, weights = weights, {}
        for flips, weight in before.items():
            wrong = [(flips.symmetric_difference(error), eps / d) for error in errors]
            for after, probability in (flips, 1 - len(errors) * eps / d), *wrong:
                weights[after] = weights.get(after, 0.0) + weight * probability
        if len(weights) > limits.WEIGHTED_CIRCUITS:
            raise LimitError(
                f"Noisy inputs for {experiment.name} take more than {limits.WEIGHTED_CIRCUITS} circuits. Leave "
                f"{option('eps')} out, or use a smaller protocol, such as rm15 with {option('compact', True)}."
            )
    return weights


def list_weighted(routed: Routed, weights: dict[frozenset[int], float]) -> list[Weighted]:
    """Return the circuit for each set of flips. The one with perfect inputs comes first."""
    return [
        Weighted(weight, sorted(routed.starts[wire] for wire in wires), routed.with_flips(wires))
        for wires, weight in weights.items()
    ]


def write_weighted(circuits: list[Weighted], eps: float, format: str) -> str:
    assert math.isclose(sum(one.weight for one in circuits), 1)
    entries = [{"weight": one.weight, "flipped": one.flipped, "qasm": one.routed.write(format)} for one in circuits]
    return json.dumps({"eps": eps, "format": format, "circuits": entries}, indent=1) + "\n"

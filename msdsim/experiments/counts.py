"""Compares a device's counts with the prediction for the circuit that it ran."""

from dataclasses import replace
from typing import Any

from msdsim.base.balls import error_bound, to_float
from msdsim.base.errors import InputError, option
from msdsim.circuits.circuit import Circuit, Conditional
from msdsim.circuits.conditions import Parity
from msdsim.circuits.measured_outputs import with_outputs_measured, with_readouts_as_observables
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.readers.count_file import parse_counts
from msdsim.circuits.readers.own_header import without_preparation
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.experiments.sweep import Job
from msdsim.protocol.estimates import binomial_p_value
from msdsim.protocol.outcome import ExactOutcome
from msdsim.results.counts import Estimate
from msdsim.results.points import Point, point_of, point_without_output, to_infidelity
from msdsim.studies.shots import summarise_counts

_SIGNIFICANCE = 1e-3


def compare_counts(job: Job, counts: Any, last_bit_first: bool | None, as_run: Circuit | None) -> Estimate:
    """Without the circuit `as_run`, the prediction is for the unrouted export."""
    task, inputs = job.experiment.task, job.inputs
    d = task.dimension
    if len(inputs.eps_values) > 1 or d > 3:
        raise InputError(
            f"Counts come from qubits or embedded qutrits at one input. Give one value of {option('eps')}."
        )
    if task.joint is not None:
        raise InputError(f"Counts are of outputs that are each measured alone, and {task.joint.name} is entangled.")
    span = d - 1  # Bits to a qudit. The outputs' bits come first, and then those of the syndrome.
    outputs = len(task.outputs)
    by_bits = parse_counts(counts, span * (task.circuit.width - len(task.circuit.noise_ancillas)), last_bit_first)

    syndrome = slice(span * outputs, span * (outputs + len(task.accept)))
    accepted = {bits: count for bits, count in by_bits.items() if "1" not in bits[syndrome]}
    wrong = []
    for output in range(outputs):
        own_bits = slice(span * output, span * (output + 1))
        wrong.append(sum(count for bits, count in accepted.items() if "1" in bits[own_bits]))
    sample = summarise_counts(sum(by_bits.values()), sum(accepted.values()), max(wrong), d)

    engine, predicted = _predict(job, as_run)
    tests = [(sample.accepted, sample.shots, predicted.p_success)]
    for count, error in zip(wrong, predicted.eps_out_each or [], strict=False):
        tests.append((count, sample.accepted, to_infidelity(error, d)))
    p_value = binomial_p_value(tests)
    return Estimate(
        **vars(sample),
        protocol=job.experiment.name,
        engine=engine,
        predicted=predicted,
        p_value=p_value,
        consistent=p_value >= _SIGNIFICANCE,
        _is_unrouted=as_run is None,
    )


def _predict(job: Job, as_run: Circuit | None) -> tuple[str, Point]:
    """Return the engine's name, and what the device should measure. The noise of the outputs' readout counts too."""
    inputs, noise = job.inputs, job.experiment.noise
    task = job.experiment.task.with_inputs(inputs.state)
    if as_run is not None:
        task = _exported_task(as_run, task, bool(job.sweep.inputs))
    elif noise:
        task = with_outputs_measured(task)
    simulated = run(AUTO, with_noise(task, noise), job.grid, Resources())
    (outcome,) = simulated.outcomes
    d, eps, places = task.dimension, (inputs.errors or [0.0])[0], range(len(task.observables))
    if isinstance(outcome, ExactOutcome):
        point = point_of(outcome, task.target, eps)
        wrong = [outcome.probability_of_any({place: 0}) for place in places if outcome.possible]
    else:  # The fault search estimates only how often any output is wrong.
        point = point_without_output(eps, d, outcome.acceptance.value)
        wrong = [task.error_in(outcome) for _ in places if outcome.error]
    if errors := [probability * d / (d - 1) for probability in wrong]:
        each = list(map(to_float, errors))
        figures = {"eps_out": max(each), "infidelity_out": to_infidelity(max(each), d), "eps_out_each": each}
        point = replace(point, uncertainty=max(map(error_bound, errors)), **figures)  # type: ignore[arg-type]
    return simulated.engine.name, point


def _exported_task(circuit: Circuit, compiled: Task, has_inputs: bool) -> Task:
    """Return the task of an exported circuit. Given an input state, that takes the place of its own preparation."""
    header = circuit.header
    if not (header and header.measures_outputs and header.outputs):
        raise InputError(
            f"Only a circuit that was exported with {option('measure_output', True)} says which bits read its "
            "outputs. Give that file, with its opening comments."
        )
    measures = list(circuit.measurements())
    if len(measures) != compiled.circuit.width - len(compiled.circuit.noise_ancillas):
        raise InputError(
            f"The circuit has {len(measures)} measurements, and is no export of this protocol. "
            "Give the protocol and the options of the export."
        )
    qubits = (header.inputs or range(len(compiled.inputs))) if has_inputs else ()
    inputs = dict(zip(qubits, compiled.inputs.values(), strict=False))
    fed_back = {record for one in circuit.operations if isinstance(one, Conditional) for record in one.records}
    checked = (one.record for one in measures if one.qudits[0] not in header.outputs and one.record not in fed_back)
    task = Task(
        without_preparation(circuit, has_inputs),
        inputs,
        tuple(Parity((record,)) for record in checked),
        (),
        compiled.target,
    )
    return with_readouts_as_observables(task, header.outputs)

"""Compare a device's counts with the prediction for the circuit that it ran.

The prediction is a simulation that includes the noise of the outputs' own readout. The comparison is an exact binomial
test of the number of accepted shots, and one of the number of wrong shots for each output.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.balls import error_bound, to_float
from msdsim.base.errors import InputError, LimitError, log, option, silenced
from msdsim.circuits.channels import MeasurementError
from msdsim.circuits.circuit import Circuit, Header
from msdsim.circuits.conditions import LookUp
from msdsim.circuits.exported_inputs import with_depolarized_pairs
from msdsim.circuits.measured_outputs import with_decoding_on_the_device, with_outputs_measured
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.readers.circuit_set import CircuitSet
from msdsim.circuits.readers.count_file import parse_counts
from msdsim.circuits.readers.count_forms import list_results
from msdsim.circuits.readers.own_metadata import find_starts, is_moved
from msdsim.circuits.task import Observable, Task
from msdsim.circuits.writers.feedback import renumber
from msdsim.circuits.writers.program import Program
from msdsim.circuits.writers.tabulated_checks import describe_checks
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.export import get_one_eps
from msdsim.experiments.on_device import Hardware, make_program, route, task_to_export
from msdsim.experiments.read_back import build_task, find_difference, group_observables, read_routed
from msdsim.experiments.sweep import Job
from msdsim.protocol.estimates import binomial_p_value
from msdsim.protocol.noise import Noise
from msdsim.protocol.noise_rules import TwirlRule
from msdsim.protocol.outcome import ExactOutcome
from msdsim.results.counts import Estimate, WithoutReadout
from msdsim.results.points import Point, build_point, point_without_output, to_infidelity
from msdsim.studies.shots import summarise_counts

_SIGNIFICANCE = 1e-3
_SECONDS_TO_COMPARE = 10


def compare_counts(
    job: Job, counts: Any, last_bit_first: bool | None, as_run: Circuit | None, circuits: CircuitSet
) -> Estimate:
    """Return the measured figures, the prediction, and the test of one against the other.

    `as_run` is the circuit that the device ran, and `circuits` holds the object that it was read from. Without
    it, the prediction is for the circuit that `export` writes.
    """
    experiment, made = job.experiment, circuits.first
    if len(job.inputs.eps_values) > 1 or experiment.task.dimension > 3:
        raise InputError(
            f"Counts come from qubits or embedded qutrits at one input. Give one value of {option('eps')}."
        )
    levels = experiment.task.aim.dimension
    program = make_program(experiment, task_to_export(experiment, measures_outputs=True), False, True)
    if as_run is not None:
        as_run = _with_roles(as_run, made, program, bool(job.sweep.inputs))
    width = program.span * len(program.wires_by_bit)
    by_circuit = [Counter(parse_counts(one, width, last_bit_first)) for one in list_results(counts)]
    circuits.require_shared_out([one.total() for one in by_circuit])
    by_bits = sum(by_circuit, Counter[str]())
    accepted, wrong = _count_wrong_outputs(by_bits, program)
    sample = summarise_counts(sum(by_bits.values()), accepted, max(wrong), levels)

    if as_run is not None:
        if job.sweep.inputs and hasattr(made, "clbits"):
            _require_inputs_found(as_run, made, experiment)
        _warn_of_another_protocol(as_run, experiment)
    elif device := experiment.noise.device:
        as_run = read_routed(route(experiment, Hardware(device=device), "qasm3", measures_outputs=True), "qasm3")
    noiseless = _task_as_run(job, as_run)
    task = with_noise(noiseless, experiment.noise)
    untwirled = _without_twirl(noiseless, experiment.noise) or task
    engine, predicted = _predict(job, task)
    tests = [(sample.accepted, sample.shots, predicted.p_success)]
    for count, error in zip(wrong, predicted.eps_out_each or [], strict=False):
        tests.append((count, sample.accepted, to_infidelity(error, levels)))
    p_value = binomial_p_value(tests)
    has_one_readout = len(task.observables) == len(wrong)
    without_readout = _take_readout_out(task, untwirled, accepted, wrong, predicted) if has_one_readout else None
    return Estimate(
        **vars(sample),
        protocol=experiment.name,
        engine=engine,
        predicted=predicted,
        p_value=p_value,
        consistent=p_value >= _SIGNIFICANCE,
        without_readout=without_readout,
        _is_unrouted=as_run is None,
        _measure=job.measure,
    )


def _count_wrong_outputs(by_bits: dict[str, int], program: Program) -> tuple[int, list[int]]:
    """Count the accepted shots, and those among them in which each output is wrong. An entangled output is one."""
    circuit = program.circuit
    span, checks = program.span, program.checks
    first_bit = {wire: span * place for place, wire in enumerate(program.wires_by_bit)}
    groups = [circuit.outputs] if program.is_entangled else [(wire,) for wire in circuit.outputs]

    def is_set(bits: str, wire: int) -> bool:
        return "1" in bits[first_bit[wire] : first_bit[wire] + span]

    def passes(bits: str, check: LookUp) -> bool:
        """Test one check. A qutrit must always read 0, so its levels 1 and 2 need not be told apart."""
        return tuple(sum(is_set(bits, wire) for wire in wires) % 2 for wires in check.sums) in check.cases

    accepted = {bits: count for bits, count in by_bits.items() if all(passes(bits, check) for check in checks)}
    wrong = [sum(n for bits, n in accepted.items() if any(is_set(bits, wire) for wire in group)) for group in groups]
    return sum(accepted.values()), wrong


def _with_roles(circuit: Circuit, made: Any, program: Program, has_inputs: bool) -> Circuit:
    """Return the circuit with a header. A Qiskit object may have none, but its classical bits are the export's."""
    records = list(circuit.measurements())
    if not (hasattr(made, "clbits") or (circuit.header and circuit.header.measures_outputs and circuit.header.outputs)):
        raise InputError(
            f"Only a circuit that was exported with {option('measure_output', True)} says which bits read its "
            "outputs. Give that file, with its opening comments."
        )
    bits = [made.find_bit(one.clbits[0]).index for one in getattr(made, "data", ()) if one.name == "measure"]
    wires = program.list_qubits(program.wires_by_bit)
    if len(records) != len(wires) or not (circuit.header or sorted(bits) == list(range(len(wires)))):
        raise InputError(
            f"The circuit has {len(records)} measurements, and is no export of this protocol with "
            f"{option('measure_output', True)}. Give the protocol and the options of the export."
        )
    if circuit.header:
        return circuit
    reads = {wires[bit]: measure for bit, measure in zip(bits, records, strict=True)}
    width = program.span * program.circuit.width
    starts = find_starts(made)
    if has_inputs and len(starts) != width:
        raise InputError(
            f"The circuit does not say on which qubits its inputs start, so it takes no {option('eps')}. Give the "
            "exported text, or what `to_qiskit` or `transpile` returned."
        )
    # By default, every measurement must read 0 unless it is fed back or reads an output.
    checks = [] if program.accepts_zeros else program.checks
    records_by_wire = {wire: measure.record for wire, measure in reads.items()}
    header = Header(
        "",
        outputs=tuple(reads[qubit].qudits[0] for qubit in program.list_qubits(program.circuit.outputs)),
        inputs=tuple(starts[qubit] for qubit in program.list_qubits(program.circuit.inputs) or range(width))
        if has_inputs
        else (),
        comments=tuple(describe_checks(renumber(check, records_by_wire) for check in checks)),
        measures_outputs=True,
        merges_preparation=True,
    )
    return replace(circuit, header=header)


def _require_inputs_found(circuit: Circuit, made: Any, experiment: ExperimentDefinition) -> None:
    """Refuse noisy inputs for a Qiskit circuit in which they cannot be placed.

    A circuit remembers only its last layout, so after two more its inputs may be on other qubits than it says.
    """
    if experiment.task.dimension == 3 and "starts" not in made.metadata:
        raise InputError(
            f"This circuit can prepare only perfect qutrits, so it takes no {option('eps')}. Give {option('eps')} to "
            "`to_qiskit` as well, and run the circuits that it returns."
        )
    if is_moved(made) and find_difference(build_task(circuit, experiment, has_inputs=True), experiment):
        raise InputError(
            "The circuit does not run the protocol from the qubits that its layout names, so it takes no "
            f"{option('eps')}. Transpile what `to_qiskit` returned only once, and give the options of that export."
        )


def _warn_of_another_protocol(circuit: Circuit, experiment: ExperimentDefinition) -> None:
    """Warn if the circuit, without noise, does not do what the protocol and its options say.

    The prediction follows the circuit's gates, so an option such as the state or the syndrome would otherwise be
    ignored, or would be mixed with those of the export.
    """
    assert circuit.header is not None
    over_rotation = _get_added_over_rotation(experiment)
    has_inputs = bool(circuit.header.target or circuit.header.inputs or over_rotation)  # Else their places are unknown.
    try:
        with silenced():
            task = build_task(circuit, experiment, has_inputs, over_rotation)
            has_other_size = len(task.inputs) not in (0, len(experiment.task.inputs))
            differs = has_other_size or find_difference(task, experiment, _SECONDS_TO_COMPARE, has_inputs)
    except LimitError:
        log.warning("The circuit is too large to be compared with the protocol, so it is taken to be its export.")
        return
    if differs:
        log.warning(
            f"Without noise, the circuit does not give the figures of {experiment.name} with these options. The "
            f"prediction follows the circuit's own gates. Give the protocol, {option('state')}, {option('syndrome')} "
            f"and {option('over_rotation')} as for the export."
        )


def _get_added_over_rotation(experiment: ExperimentDefinition) -> float | None:
    """Return the over-rotation that counts as noise. Without a device, an export holds it in its own gates."""
    return experiment.recipe.over_rotation if experiment.noise.device else None


def _task_as_run(job: Job, as_run: Circuit | None) -> Task:
    """Return the task without the noise that the options add. Where that can matter, its outputs are measured."""
    experiment, state = job.experiment, job.inputs.state
    if as_run is None:
        task = with_decoding_on_the_device(experiment.task.with_inputs(state))
        return with_outputs_measured(task) if experiment.noise else task
    if experiment.task.dimension == 3:
        if state is not experiment.target:
            raise InputError(
                f"Qutrits in a routed circuit take only depolarized inputs. Give {option('eps')} in place of "
                f"{option('density')}."
            )
        eps = get_one_eps(job)
        return build_task(with_depolarized_pairs(as_run, eps) if eps else as_run, experiment, has_inputs=False)
    over_rotation = _get_added_over_rotation(experiment)
    return build_task(as_run, experiment, bool(job.sweep.inputs or over_rotation), over_rotation).with_inputs(state)


def _without_twirl(task: Task, noise: Noise) -> Task | None:
    """Return the task with the noise that a Pauli twirl stands in for, or None if there is no twirl."""
    kept = [rule for rule in noise.own_rules if not isinstance(rule, TwirlRule)]
    if len(kept) == len(noise.own_rules):
        return None
    return with_noise(task, Noise(kept, **noise._keywords()), warn=False)


def _predict(job: Job, task: Task) -> tuple[str, Point]:
    """Return the engine's name, and what the device should measure. The noise of the outputs' readout counts too."""
    simulated = run(AUTO, task, job.grid, Resources())
    (outcome,) = simulated.outcomes
    aim, eps = job.experiment.task.aim, (job.inputs.errors or [0.0])[0]
    groups = group_observables(task, job.experiment)
    if isinstance(outcome, ExactOutcome):
        point = build_point(outcome, aim, eps)
        wrong = [outcome.probability_of_any(group) for group in groups if outcome.possible]
    else:  # The fault search estimates only how often any output is wrong.
        point = point_without_output(eps, job.experiment.task.dimension, outcome.acceptance.value)
        wrong = [task.error_in(outcome) for _ in groups if outcome.error]
    d = aim.dimension
    if errors := [probability * d / (d - 1) for probability in wrong]:
        each = list(map(to_float, errors))
        figures = {"eps_out": max(each), "infidelity_out": to_infidelity(max(each), d), "eps_out_each": each}
        point = replace(point, uncertainty=max(map(error_bound, errors)), **figures)  # type: ignore[arg-type]
    return simulated.engine.name, point


def _take_readout_out(
    task: Task, untwirled: Task, accepted: int, wrong: list[int], predicted: Point
) -> WithoutReadout | None:
    """Return the worst output's error before its own readout, from the counts and as predicted.

    The counts are corrected with the readout of the `untwirled` task, even if the prediction used its Pauli twirl.
    """
    if not (accepted and task.observables and predicted.eps_out_each):
        return None
    figures = []
    for observable, count, expected in zip(task.observables, wrong, predicted.eps_out_each, strict=True):
        sample = summarise_counts(accepted, accepted, count, task.dimension)
        measured = _undo_readout(untwirled, observable, [sample.eps_out, *(sample.eps_out_interval or ())])
        if not measured or not (wanted := _undo_readout(task, observable, [expected])):
            return None
        figures.append(measured + wanted)
    error, low, high, _ = max(figures)
    return WithoutReadout(error, [low, high], max(one[-1] for one in figures))


def _undo_readout(task: Task, observable: Observable, errors: list[Any]) -> list[float] | None:
    """Return each error with the readout's part taken out, or None if the readout carries no information.

    An output that is wrong with probability e reads as wrong with probability (1 − e)·P(1|0) + e·(1 − P(0|1)), and this
    is solved for e.
    """
    d = task.dimension
    reports = np.eye(d)
    for fault in task.circuit.faults():
        if isinstance(fault, MeasurementError) and fault.record in observable.records:
            reports = reports @ np.array(fault.reports(d), float)
    if (contrast := reports[0, 0] - reports[1, 0]) <= 0:
        return None
    corrected = (np.array(errors) - reports[0, 1:].sum() * d / (d - 1)) / contrast
    return list(map(float, np.clip(corrected, 0, d / (d - 1))))

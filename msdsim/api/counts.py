"""`estimate`: a device's counts against the prediction."""

from dataclasses import replace
from typing import Unpack

from msdsim.api.arguments.inputs import names_an_input
from msdsim.api.arguments.options import InputOptions, NoiseOptions, ProtocolOptions, public
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CircuitSource, CodeSource, CountSource
from msdsim.api.setup import Setup, load_setup, with_circuit_read
from msdsim.base.balls import error_bound, to_float
from msdsim.base.errors import InputError, option, require_choice
from msdsim.circuits.circuit import Conditional
from msdsim.circuits.conditions import Parity
from msdsim.circuits.measured_outputs import with_outputs_measured, with_readouts_as_observables
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.readers.count_file import parse_counts
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.results.counts import Estimate
from msdsim.results.points import Point, infidelity_of, point_of
from msdsim.studies.shots import p_value_of, sample_of

_SIGNIFICANCE = 1e-3


class EstimateOptions(ProtocolOptions, InputOptions, NoiseOptions, total=False):
    pass


@public
def estimate(
    protocol: CodeSource,
    counts: CountSource,
    *,
    bit_order: str | None = None,
    circuit: CircuitSource | None = None,
    **options: Unpack[EstimateOptions],
) -> Estimate:
    """ε′ and success from the counts of a circuit that was exported with `measure_output`.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        counts: A file of counts, a mapping from outcomes to counts, a list of shots, or a device's result.
        bit_order: `qiskit` if bit 0 is written last, or `stim` if it is written first. By default the form decides,
            and where it cannot, bit 0 is last.
        circuit: The export that was run. Without it, the prediction is for the unrouted circuit.

    Returns:
        The measured figures with their intervals, the prediction, and whether the two are consistent.

    >>> estimate("qr:5", {"00000": 1290, "00001": 18, "01100": 8692}, eps=0.1).consistent
    True
    """
    request = with_circuit_read(Request(circuit=circuit, **options))
    require_choice("bit order", bit_order or "qiskit", ["qiskit", "stim"])
    request.require_one_noise()
    experiment = load_setup(protocol, replace(request, circuit=None), Resources())
    task, inputs = experiment.task, experiment.inputs
    d = task.dimension
    if len(inputs.eps_values) > 1 or d > 3:
        raise InputError(
            f"Counts come from qubits or embedded qutrits at one input. Give one value of {option('eps')}."
        )
    if task.joint is not None:
        raise InputError(f"Counts are of outputs that are each measured alone, and {task.joint.name} is entangled.")
    span = d - 1  # Bits to a qudit. The outputs' bits come first, and then those of the syndrome.
    outputs = len(task.outputs)
    source = counts.get_counts() if hasattr(counts, "get_counts") else counts
    last_bit_first = None if bit_order is None else bit_order == "qiskit"
    by_bits = parse_counts(source, span * (task.circuit.width - len(task.circuit.flags)), last_bit_first)

    syndrome = slice(span * outputs, span * (outputs + len(task.accept)))
    accepted = {bits: count for bits, count in by_bits.items() if "1" not in bits[syndrome]}
    wrong = []
    for output in range(outputs):
        own_bits = slice(span * output, span * (output + 1))
        wrong.append(sum(count for bits, count in accepted.items() if "1" in bits[own_bits]))
    sample = sample_of(sum(by_bits.values()), sum(accepted.values()), max(wrong), d)

    engine, predicted = _predict(experiment, request)
    tests = [(sample.accepted, sample.shots, predicted.p_success)]
    for count, error in zip(wrong, predicted.eps_out_each or [], strict=False):
        tests.append((count, sample.accepted, infidelity_of(error, d)))
    p_value = p_value_of(tests)
    return Estimate(
        **vars(sample),
        protocol=experiment.name,
        engine=engine,
        predicted=predicted,
        p_value=p_value,
        consistent=p_value >= _SIGNIFICANCE,
        _is_unrouted=circuit is None,
    )


def _predict(experiment: Setup, request: Request) -> tuple[str, Point]:
    """Return the engine's name, and what the device should measure. The noise of the outputs' readout counts too."""
    inputs = experiment.inputs
    task = experiment.task.with_inputs(inputs.state)
    if request.circuit is not None:
        with request.circuit.naming():
            task = _as_run(task, request)
    elif request.noise:
        task = with_outputs_measured(task)
    points = [Parameters(eps) for eps in inputs.eps_values or [0.0]]
    simulated = run(AUTO, with_noise(task, request.noise), points, Resources())
    (outcome,) = simulated.outcomes
    point = point_of(outcome, task.target, (inputs.errors or [0.0])[0])
    if task.observables and outcome.possible:
        d = task.dimension
        errors = [outcome.chance_of_any({place: 0}) * d / (d - 1) for place in range(len(task.observables))]
        each = list(map(to_float, errors))
        figures = {"eps_out": max(each), "infidelity_out": infidelity_of(max(each), d), "eps_out_each": each}
        point = replace(point, uncertainty=max(map(error_bound, errors)), **figures)  # type: ignore[arg-type]
    return simulated.engine.name, point


def _as_run(compiled: Task, request: Request) -> Task:
    """Return the task of an exported circuit. Given an input state, that takes the place of its own preparation."""
    has_inputs = names_an_input(request)
    circuit = request.circuit.circuit(compiled.dimension, keeps_preparation=not has_inputs)
    header = circuit.header
    if not (header and header.measures_outputs and header.outputs and compiled.dimension == 2):
        raise InputError(
            f"Only a qubit circuit that was exported with {option('measure_output', True)} says which bits read its "
            "outputs. Give that file, with its opening comments."
        )
    measures = list(circuit.measurements())
    if len(measures) != compiled.circuit.width - len(compiled.circuit.flags) or request.compact:
        raise InputError(
            f"It has {len(measures)} measurements, and is not an export of this protocol that takes magic states. "
            "Give the protocol and the options of the export."
        )
    qubits = (header.inputs or range(len(compiled.inputs))) if has_inputs else ()
    inputs = dict(zip(qubits, compiled.inputs.values(), strict=False))
    fed_back = {record for one in circuit.operations if isinstance(one, Conditional) for record in one.records}
    checked = (one.record for one in measures if one.qudits[0] not in header.outputs and one.record not in fed_back)
    task = Task(circuit, inputs, tuple(Parity((record,)) for record in checked), (), compiled.target)
    return with_readouts_as_observables(task, header.outputs)

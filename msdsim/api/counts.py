"""`estimate`: a device's counts against the prediction."""

from typing import Unpack

from msdsim.api.arguments.options import InputOptions, NoiseOptions, ProtocolOptions, public
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource, CountSource
from msdsim.api.setup import load_setup
from msdsim.base.errors import InputError, option, require_choice
from msdsim.circuits.noise.placement import with_noise
from msdsim.circuits.readers.count_file import parse_counts
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.results.counts import Estimate
from msdsim.results.points import infidelity_of, point_of
from msdsim.studies.shots import p_value_of, sample_of

_SIGNIFICANCE = 1e-3


class EstimateOptions(ProtocolOptions, InputOptions, NoiseOptions, total=False):
    pass


@public
def estimate(
    protocol: CodeSource, counts: CountSource, *, bit_order: str | None = None, **options: Unpack[EstimateOptions]
) -> Estimate:
    """ε′ and success from the counts of a circuit that was exported with `measure_output`.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        counts: A file of counts, a mapping from outcomes to counts, a list of shots, or a device's result.
        bit_order: `qiskit` if bit 0 is written last, or `stim` if it is written first. By default the form decides,
            and where it cannot, bit 0 is last.

    Returns:
        The measured figures with their intervals, the prediction, and whether the two are consistent.

    >>> estimate("qr:5", {"00000": 1290, "00001": 18, "01100": 8692}, eps=0.1).consistent
    True
    """
    request = Request(**options)
    require_choice("bit order", bit_order or "qiskit", ["qiskit", "stim"])
    noise = request.noise
    resources = Resources()
    experiment = load_setup(protocol, request, resources)
    inputs = experiment.inputs
    d = experiment.target.dimension
    task = with_noise(experiment.task.with_inputs(inputs.state), noise)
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

    simulated = run(AUTO, task, [Parameters(eps) for eps in inputs.eps_values or [0.0]], resources)
    predicted = point_of(simulated.outcomes[0], experiment.target, (inputs.errors or [0.0])[0])
    tests = [(sample.accepted, sample.shots, predicted.p_success)]
    for count, error in zip(wrong, predicted.eps_out_each or [], strict=False):
        tests.append((count, sample.accepted, infidelity_of(error, d)))
    p_value = p_value_of(tests)
    return Estimate(
        **vars(sample),
        protocol=experiment.name,
        engine=simulated.engine.name,
        predicted=predicted,
        p_value=p_value,
        consistent=p_value >= _SIGNIFICANCE,
    )

"""Read one of our own exports back as a task, and check that a routed one still runs its protocol.

A Clifford circuit is checked by its tableau, and an encoded one with feedback or look-ups by `same_action.py`. Both
work at any width. Any other circuit is simulated on inputs that all differ, and must give the success probability and
the errors of the unrouted circuit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, LimitError, option, silenced
from msdsim.base.interrupts import holding_the_gil
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.checks.circuit_flows import check_flows
from msdsim.circuits.circuit import Circuit
from msdsim.circuits.conditions import Parity
from msdsim.circuits.deferral import Deferred, defer
from msdsim.circuits.exported_inputs import with_faulty_rotations, with_inputs_in_place, with_pure_pairs
from msdsim.circuits.gates import unitary
from msdsim.circuits.measured_outputs import (
    with_outputs_measured,
    with_pairs_judged,
    with_readouts_as_observables,
)
from msdsim.circuits.readers import read_circuit
from msdsim.circuits.readers.own_header import with_own_header
from msdsim.circuits.task import Task
from msdsim.circuits.writers.routing import Routed
from msdsim.codes.triorthogonal import find_triorthogonal_matrix
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.protocol.outcome import ExactOutcome, all_exact
from msdsim.protocol.states import DEFAULT_STATES, State, bloch_state, named_state, pure_state
from msdsim.synthesis.blocks import with_decoded_outputs, with_standard_logicals

_TOLERANCE = 1e-6  # Qiskit's synthesis may drop a rotation that is nearly the identity.
_ROUNDING = 1e-10  # Perfect inputs may give an error of 0, which no relative tolerance covers.
_MOST_SECONDS = 120
_MOST_EMBEDDED_QUBITS = 25  # Their state vector takes 512 MB.


def list_input_wires(experiment: ExperimentDefinition) -> list[tuple[int, ...]]:
    """Return, for each magic state, the wires of the export that start in |1⟩ if that state is wrong."""
    if not (experiment.recipe.compact and experiment.protocol):
        return [(wire,) for wire in experiment.as_laid_out.inputs]
    return [tuple(np.flatnonzero(one).tolist()) for one in find_triorthogonal_matrix(experiment.protocol.code).rows.T]


def build_task(
    circuit: Circuit, experiment: ExperimentDefinition, has_inputs: bool, over_rotation: float | None = None
) -> Task:
    """Return the task of an export of this experiment, by its header. Measured outputs become observables.

    `over_rotation` is a coherent error of a compact circuit's rotations that the circuit itself does not hold. A task
    on embedded qutrits never has inputs, since a task's inputs are single qudits: see `exported_inputs.py`.
    """
    header, compiled = circuit.header, experiment.task
    assert header is not None
    inputs: Sequence[int] = ()
    is_embedded = compiled.dimension == 3
    if experiment.recipe.compact and has_inputs:
        starts = header.inputs or range(circuit.width)
        columns = [tuple(starts[wire] for wire in wires) for wires in list_input_wires(experiment)]
        circuit, inputs = with_faulty_rotations(circuit, columns, compiled.target, over_rotation or 0.0)
    elif not is_embedded:
        circuit = with_inputs_in_place(circuit, compiled.target if has_inputs else None)
        inputs = (header.inputs or range(len(compiled.inputs))) if has_inputs else ()
    free = circuit.fed_back_records
    checked = (one.record for one in circuit.measurements() if one.record not in free)
    if header.measures_outputs:
        last = {one.qudits[0]: one.record for one in circuit.measurements()}
        if not last.keys() >= set(header.outputs):
            raise InputError("The circuit does not measure the outputs that its header names. Export it again.")
        free.update(last[qubit] for qubit in header.outputs)
    accept = (circuit.header or header).accept or tuple(Parity((record,)) for record in checked)
    target = named_state(DEFAULT_STATES[2]) if is_embedded else compiled.target  # Pairs are judged as observables.
    task = Task(circuit, dict.fromkeys(inputs, target), accept, header.outputs, target)
    if header.measures_outputs:
        return with_readouts_as_observables(task, header.outputs)
    if is_embedded:
        return with_pairs_judged(task, header.outputs, compiled.target)
    if (code := experiment.recipe.encode) and len(task.outputs) > len(compiled.outputs):
        task = with_decoded_outputs(task, with_standard_logicals(code), corrects=experiment.recipe.corrects_blocks)
    return replace(task, joint=compiled.joint)


def read_routed(routed: Routed, format: str | None) -> Circuit:
    """Read the circuit from its text in that format, or with None from the Qiskit object, which is quicker."""
    with silenced():
        if format is None:
            circuit = with_own_header(read_circuit(routed.circuit), "".join(f"// {one}\n" for one in routed.header()))
        else:
            circuit = read_circuit(routed.write(format))
    assert circuit.header is not None
    # A header leaves the qubits of an encoded output for the user to name.
    return replace(circuit, header=replace(circuit.header, outputs=circuit.header.outputs or tuple(routed.outputs)))


def group_observables(task: Task, experiment: ExperimentDefinition) -> list[dict[int, int]]:
    """Return, for each output, the observables that all read 0 if it is right. Entangled outputs count as one."""
    places = list(task.ideals)
    is_embedded = task.dimension != experiment.task.dimension
    size = max(1, len(places)) if experiment.task.joint else 1 + is_embedded
    return [dict.fromkeys(places[first : first + size], 0) for first in range(0, len(places), size)]


def list_infidelities(task: Task, outcome: ExactOutcome, experiment: ExperimentDefinition) -> list[float]:
    """Return the probability that each output of an accepted run is wrong."""
    if task.observables:
        return [to_float(outcome.probability_of_any(group)) for group in group_observables(task, experiment)]
    return [to_float(error) * (1 - 1 / task.aim.dimension) for error in outcome.errors(task.aim)]


def require_verified(routed: Routed, experiment: ExperimentDefinition, format: str) -> None:
    """Refuse a routed circuit whose text, once it is read back, does not run the experiment's protocol."""
    try:
        with silenced():
            fault = _find_fault(routed, experiment, format)
    except LimitError as error:
        raise LimitError(
            f"The routed circuit is too large to be verified, so it is not written. Export it without "
            f"{option('backend')}, {option('basis')} and {option('coupling')}, and transpile that yourself."
        ) from error
    except InputError as error:
        fault = str(error)
    if fault:
        raise InputError(
            f"The routed circuit could not be verified, so it is not written. {fault} Choose other gates, such as "
            f"{option('basis', 'rz,sx,cx')}."
        )


def _find_fault(routed: Routed, experiment: ExperimentDefinition, format: str) -> str | None:
    """Return a description of the way in which the routed circuit fails to run the protocol, or None."""
    assert experiment.protocol is not None
    program = routed.program
    if experiment.recipe.encode and (program.conditions or program.look_ups) and routed.sections is not None:
        from msdsim.circuits.writers.same_action import find_other_action

        unrouted = with_outputs_measured(experiment.task) if program.measures_outputs else experiment.task
        task = build_task(read_routed(routed, format), experiment, has_inputs=True)
        return find_other_action(task, unrouted, routed.starts)
    if routed.sections is not None and not experiment.protocol.adaptive and not program.is_entangled:
        core = build_task(read_routed(routed.keep_core(), format), experiment, has_inputs=True)
        findings = list(check_flows(experiment.protocol, core))
        if all(finding.status != "skipped" for finding in findings):
            return next((finding.detail for finding in findings if finding.status != "passed"), None)
    return find_difference(build_task(read_routed(routed, format), experiment, has_inputs=True), experiment)


def find_difference(
    task: Task, experiment: ExperimentDefinition, seconds: float = _MOST_SECONDS, has_inputs: bool = True
) -> str | None:
    """Describe how an export's figures differ from those of the unrouted circuit, or return None if they agree.

    Without `has_inputs`, the task prepares its own, so both are compared on perfect inputs.
    """
    unrouted = experiment.task
    count = len(unrouted.inputs)
    states = _draw_inputs(unrouted.target, count) if has_inputs else [unrouted.target] * count
    if unrouted.dimension == 3 and has_inputs:
        task = replace(task, circuit=with_pure_pairs(task.circuit, states, unrouted.target))
    found, wanted = (_probe(one, states, experiment, seconds) for one in (task, unrouted))
    if len(found) == len(wanted) and np.allclose(found, wanted, rtol=_TOLERANCE, atol=0 if has_inputs else _ROUNDING):
        return None
    return f"Its success and its errors are {np.round(found, 6)}, and should be {np.round(wanted, 6)}."


def _draw_inputs(target: State, count: int) -> list[State]:
    """Return states near the target, each in another direction. Those of qutrits are pure, for a statevector."""
    random = np.random.default_rng(0)
    if target.dimension == 3:
        vectors = target.vector() + random.uniform(-0.2, 0.2, (count, 3, 2)) @ [1, 1j]
        return [pure_state(vector / np.linalg.norm(vector)) for vector in vectors]
    bloch = np.array([target.values[symbol].real for symbol in (X_SYMBOL, Y_SYMBOL, Z_SYMBOL)])
    return [bloch_state((0.9 * bloch + offset).tolist()) for offset in random.uniform(-0.03, 0.03, (count, 3))]


def _probe(task: Task, states: list[State], experiment: ExperimentDefinition, seconds: float) -> list[float]:
    """Return the success probability and each output's infidelity, on these inputs."""
    if task.dimension != experiment.task.dimension and not task.circuit.fed_back_records:
        return _probe_pairs(defer(task))
    task = replace(task, inputs=dict(zip(task.inputs, states, strict=bool(task.inputs))))
    (outcome,) = all_exact(run(AUTO, task, [Parameters()], Resources(time_limit=seconds)).outcomes)
    if not outcome.possible:
        return [0.0]
    return [to_float(outcome.success), *list_infidelities(task, outcome, experiment)]


def _probe_pairs(circuit: Deferred) -> list[float]:
    """Return the same figures for embedded qutrits, from Aer's state vector.

    Aer fuses their thousands of small gates, which makes it far faster here than any of the engines.
    """
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    if circuit.width > _MOST_EMBEDDED_QUBITS:
        raise LimitError(f"The state vector would have {circuit.width} qubits.")
    program = QuantumCircuit(circuit.width)
    for gate in circuit.plain_gates():
        program.unitary(unitary(gate, 2), gate.qudits[::-1])
    outputs = [wire for (wire,) in circuit.observables]
    program.save_probabilities([*outputs, *circuit.accepted_wires])
    with holding_the_gil():
        result = AerSimulator(method="statevector", zero_threshold=0.0).run(program, shots=1).result()
    accepted = result.data()["probabilities"][: 2 ** len(outputs)]
    if not (success := accepted.sum()):
        return [0.0]
    is_wrong = (np.arange(len(accepted)) >> first & 3 > 0 for first in range(0, len(outputs), 2))
    return [success, *(accepted[wrong].sum() / success for wrong in is_wrong)]

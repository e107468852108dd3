"""Reads one of our own exports back as a task, and checks that a routed one still runs its protocol.

A Clifford circuit is checked by its tableau, at any width. Any other is simulated on inputs that all differ, and must
give the success and the errors of the unrouted circuit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, LimitError, option, silenced
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.checks.circuit_flows import check_flows
from msdsim.circuits.circuit import Circuit, Conditional
from msdsim.circuits.conditions import Parity
from msdsim.circuits.exported_inputs import with_faulty_rotations, with_inputs_in_place
from msdsim.circuits.measured_outputs import with_readouts_as_observables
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
from msdsim.protocol.states import bloch_state
from msdsim.synthesis.blocks import with_decoded_outputs, with_standard_logicals

_TOLERANCE = 1e-6  # Qiskit's synthesis may drop a rotation that is nearly the identity.
_MOST_SECONDS = 120


def list_input_wires(experiment: ExperimentDefinition) -> list[tuple[int, ...]]:
    """Return, for each magic state, the wires of the export that start in |1⟩ if that state is wrong."""
    if not (experiment.recipe.compact and experiment.protocol):
        return [(wire,) for wire in experiment.as_laid_out.inputs]
    return [tuple(np.flatnonzero(one).tolist()) for one in find_triorthogonal_matrix(experiment.protocol.code).rows.T]


def build_task(
    circuit: Circuit, experiment: ExperimentDefinition, has_inputs: bool, over_rotation: float | None = None
) -> Task:
    """Return the task of an export of this experiment, by its header. Measured outputs become observables.

    `over_rotation` is a coherent error of a compact circuit's rotations that the circuit itself does not hold.
    """
    header, compiled = circuit.header, experiment.task
    assert header is not None
    inputs: Sequence[int] = ()
    if experiment.recipe.compact and has_inputs:
        starts = header.inputs or range(circuit.width)
        columns = [tuple(starts[wire] for wire in wires) for wires in list_input_wires(experiment)]
        circuit, inputs = with_faulty_rotations(circuit, columns, compiled.target, over_rotation or 0.0)
    else:
        circuit = with_inputs_in_place(circuit, compiled.target if has_inputs else None)
        inputs = (header.inputs or range(len(compiled.inputs))) if has_inputs else ()
    free = {record for one in circuit.operations if isinstance(one, Conditional) for record in one.records}
    checked = (one.record for one in circuit.measurements() if one.record not in free)
    if header.measures_outputs:
        last = {one.qudits[0]: one.record for one in circuit.measurements()}
        if not last.keys() >= set(header.outputs):
            raise InputError("The circuit does not measure the outputs that its header names. Export it again.")
        free.update(last[qubit] for qubit in header.outputs)
    accept = header.accept or tuple(Parity((record,)) for record in checked)
    task = Task(circuit, dict.fromkeys(inputs, compiled.target), accept, header.outputs, compiled.target)
    if header.measures_outputs:
        return with_readouts_as_observables(task, header.outputs)
    if (code := experiment.recipe.encode) and len(task.outputs) > len(compiled.outputs):
        task = with_decoded_outputs(task, with_standard_logicals(code), corrects=False)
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


def list_infidelities(task: Task, outcome: ExactOutcome, is_entangled: bool) -> list[float]:
    """Return how often each output of an accepted run is wrong. Entangled outputs count as one."""
    if task.observables:
        groups = [task.ideals] if is_entangled else [{place: 0} for place in task.ideals]
        return [to_float(outcome.probability_of_any(group)) for group in groups]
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
    assert experiment.protocol is not None
    if routed.sections is not None and not experiment.protocol.adaptive and not routed.program.is_entangled:
        core = build_task(read_routed(routed.keep_core(), format), experiment, has_inputs=True)
        findings = list(check_flows(experiment.protocol, core))
        if all(finding.status != "skipped" for finding in findings):
            return next((finding.detail for finding in findings if finding.status != "passed"), None)
    task = build_task(read_routed(routed, format), experiment, has_inputs=True)
    return find_difference(task, experiment, routed.program.is_entangled)


def find_difference(task: Task, experiment: ExperimentDefinition, is_entangled: bool) -> str | None:
    """Say how the figures of an export that takes inputs differ from those of the unrouted circuit, if they do."""
    found = _probe(task, is_entangled)
    wanted = _probe(experiment.task, is_entangled=False)
    if len(found) == len(wanted) and np.allclose(found, wanted, rtol=_TOLERANCE, atol=0):
        return None
    return f"Its success and its errors are {np.round(found, 6)}, and should be {np.round(wanted, 6)}."


def _probe(task: Task, is_entangled: bool) -> list[float]:
    """Return the success and the errors on inputs that lie near the target, each in another direction."""
    target = np.array([task.target.values[symbol].real for symbol in (X_SYMBOL, Y_SYMBOL, Z_SYMBOL)])
    offsets = np.random.default_rng(0).uniform(-0.03, 0.03, (len(task.inputs), 3))
    states = [bloch_state((0.9 * target + offset).tolist()) for offset in offsets]
    task = replace(task, inputs=dict(zip(task.inputs, states, strict=True)))
    (outcome,) = all_exact(run(AUTO, task, [Parameters()], Resources(time_limit=_MOST_SECONDS)).outcomes)
    if not outcome.possible:
        return [0.0]
    return [to_float(outcome.success), *list_infidelities(task, outcome, is_entangled)]

"""Prove, by tableau, that a Clifford circuit measures a code's signed stabilizers and outputs its logical operators.

Each measurement, and each output's X and Z, is propagated back to the inputs. For example, `CX 0 1; M 1` measures ZZ,
and its output's X and Z come from XX and ZI. Those are the logical operators of the code ⟨ZZ⟩.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.circuits.circuit import Conditional
from msdsim.circuits.conditions import LookUp
from msdsim.circuits.deferral import Deferred, defer
from msdsim.circuits.flows import first_non_clifford, kept_by_ancillas, pull_back
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode, build_code
from msdsim.compute.runner import Resources
from msdsim.protocol.cliffords import relabelled
from msdsim.protocol.protocol import Protocol

MEASURES = "the circuit measures the signed stabilizer group"
CARRIES = "the circuit outputs the logical operators"
_MOST_COMPARED_WORDS = 2**30


@dataclass(frozen=True)
class _Flows:
    """The flows are a circuit's measurements and outputs, propagated back to its inputs.

    Attributes:
        measured: The operators on the inputs that post-selection fixes.
        logicals: The operators that become X on each output, and then those that become Z.
        defined: For each of those, whether it is an operator on the inputs at all, given the ancillas in |0⟩.
    """

    measured: Paulis
    logicals: Paulis
    defined: Array


def _flows(circuit: Deferred) -> _Flows:
    placed = [(wire, symbol) for symbol in (circuit.dimension, 1) for wire in circuit.outputs]
    rows, _ = pull_back(circuit, placed)
    powers, defined = kept_by_ancillas(circuit, rows)
    on_inputs = rows.products(powers).on_qudits(list(circuit.inputs))
    return _Flows(on_inputs[: -len(placed)], on_inputs[-len(placed) :], defined)


def check_flows(protocol: Protocol, task: Task, outputs: Sequence[Sequence[Array]] = ()) -> Iterator[Finding]:
    """Check that the circuit measures the code's stabilizers, and that it outputs the code's logical operators.

    Unless the logical operators are given, those of the circuit may differ by a Clifford that leaves the fidelity
    unchanged. That is tested on `outputs[j]`, which are states of the protocol's output j, or else on the target.
    """
    has_look_up = any(
        isinstance(op, Conditional) and isinstance(op.condition, LookUp) for op in task.circuit.operations
    )
    has_feedback = protocol.adaptive or has_look_up
    if has_feedback or (gate := first_non_clifford(circuit := defer(task.without_noise()))):
        reason = "Feedback" if has_feedback else str(gate).capitalize()
        yield from (
            skipped(name, f"{reason} is not a Clifford, so only simulation can check the circuit.")
            for name in (MEASURES, CARRIES)
        )
        return
    code = protocol.code
    flows = _flows(circuit)
    detail = f"All {len(code.generators)} generators, with their signs, and nothing else."
    fault = _measurement_fault(code, flows.measured)
    yield judged(MEASURES, "certified", fault and f"{fault} {_what_it_measures(code, flows.measured)}", detail)
    faults = (_logical_fault(protocol, flows, j, outputs[j] if outputs else []) for j in range(code.k))
    detail = "Logical X and Z arrive on each output" + ("." if code.logicals_given else ", with the output correction.")
    yield judged(CARRIES, "certified", next(filter(None, faults), None), detail)


def _measurement_fault(code: StabilizerCode, measured: Paulis) -> str | None:
    offsets, found = measured.phase_offsets(code.generators)
    wrong = "sign" if code.dimension == 2 else "phase"
    faults = [
        f"Generator {row + 1} (`{label}`) is "
        + (f"measured with the wrong {wrong}." if found[row] else "not measured.")
        for row, label in enumerate(code.generators.labels())
        if offsets[row] or not found[row]
    ]
    offsets, found = code.generators.phase_offsets(measured)
    if not faults:
        for row in np.flatnonzero(offsets | ~found):
            faults.append(f"The circuit also demands `{measured[row].labels()[0]}`, which is not a stabilizer.")
    if len(faults) > 3:
        faults[3:] = [f"So are {len(faults) - 3} more."]
    return " ".join(faults) or None


def _what_it_measures(code: StabilizerCode, measured: Paulis) -> str:
    """Say whether the code that the circuit measures is the protocol's, up to signs or to local equivalence."""
    from msdsim.checks.equivalence import find_equivalence

    try:
        own = build_code("the circuit's code", measured)
    except InputError:
        return "What the circuit measures is no code with an output."
    if own.k == code.k and own.generators.phase_offsets(code.generators)[1].all():
        return "The circuit measures this code with other signs."
    try:
        if own.dimension ** len(own.generators) > _MOST_COMPARED_WORDS and own.k == code.k:
            raise LimitError
        found = find_equivalence(code, own, Resources())
    except LimitError:
        return "The circuit measures another code, which is too large to test for equivalence here."
    if isinstance(found, str):
        return f"The circuit measures another code, which is not equivalent to {code.name}. {found}"
    return (
        f"The circuit measures another code, which is equivalent to {code.name} by local Cliffords, with positions "
        f"0, 1, ... on its inputs {','.join(map(str, found.permutation))}."
    )


def _logical_fault(protocol: Protocol, flows: _Flows, output: int, states: Sequence[Array]) -> str | None:
    """Describe how one output's X and Z differ from the code's, or return None if no difference changes ε′."""
    code = protocol.code
    pair = [output, protocol.code.k + output]
    own = code.logicals[pair]
    carried = flows.logicals[pair]
    powers, found = modular.express(carried.vectors, np.vstack([own.vectors, code.generators.vectors]), code.dimension)
    lost = np.flatnonzero(~(found & flows.defined[pair]))
    if len(lost):
        row = lost[0]
        source = f"`{carried[row].labels()[0]}`" if flows.defined[pair[row]] else "no operator on the inputs"
        return f"{'XZ'[row]} of output {output} comes from {source}, not from logical `{own[row].labels()[0]}`."
    # This one-qudit Clifford expresses the circuit's X and Z in terms of the code's.
    frame = Paulis.from_vectors(code.dimension, powers[:, :2])
    phases = []
    for row in 0, 1:
        offsets, _ = Paulis.stack(own.map_paulis(frame[row]), code.generators).phase_offsets(carried[row])
        phases.append(offsets[0])
    frame = frame.with_phase(phases)
    differing = np.flatnonzero((frame.vectors != np.eye(2)).any(axis=1) | (frame.phase != 0))
    aim = protocol.target.values.conj()
    probes = np.array(states or [protocol.target.values])
    is_harmless = np.allclose(relabelled(probes, frame) @ aim, probes @ aim, rtol=0, atol=1e-9)
    if not len(differing) or (is_harmless and not code.logicals_given):
        return None
    row = differing[0]
    return (
        f"The output correction is wrong: {'XZ'[row]} of output {output} should be logical {'XZ'[row]} "
        f"(`{own[row].labels()[0]}`), and is logical {frame[row].labels()[0]}."
    )


def with_logicals_of(protocol: Protocol, task: Task) -> Protocol:
    """Return the protocol with the logical operators that the circuit outputs, if the code leaves them open.

    A code file with several outputs need not fix their basis, so a user's circuit may choose one.
    """
    code = protocol.code
    if code.k == 1 or code.logicals_given or code.default_state:
        return protocol
    circuit = defer(task.without_noise())
    if first_non_clifford(circuit):
        return protocol
    flows = _flows(circuit)
    if not flows.defined.all() or _measurement_fault(code, flows.measured):
        return protocol
    return replace(protocol, code=replace(code, logicals=flows.logicals, logicals_given=True), depends_on_basis=False)

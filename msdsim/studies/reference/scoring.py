"""Define the error of a logical state whose readout is random even without noise.

Authors who simulate with S for T end with a readout of logical Y. With real T gates the state is T|+⟩, and that
readout is random. The error is then the infidelity of the logical state just before it. So an ideal rotation is put
there, which takes the noise-free state to the readout's own axis. The observable becomes deterministic, its error is
that infidelity, and every engine and study can take the new task as it takes any other.

A state outside the code space has no infidelity of its own, so three rules decide what such a run counts as:

- If a stabilizer that the user has freed fires, the run is wrong.
- Otherwise, if an unmeasured stabilizer fires and the faults have not flipped the observable, the run is discarded.
- If they have flipped it, the run is kept. It has suffered one of the two logical Paulis that anticommute with the
  readout, and the choice of the conjugate operator decides which. It is wrong, unless both leave the same infidelity.

A task with a decoder is scored after the decoder's correction, which only its engines know. So it gets just the
rotation and the measurements of the unmeasured stabilizers, with a `LogicalState` that names them.
"""

import collections
import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option
from msdsim.circuits.channels import MeasurementError
from msdsim.circuits.conditions import Parity
from msdsim.circuits.renumbering import close_gaps, renumber_qudits
from msdsim.circuits.task import LogicalState, Observable, Task
from msdsim.studies.reference.code_space import find_open_stabilizers, free_detectors
from msdsim.studies.reference.ideal_steps import IdealSteps, opposite
from msdsim.studies.reference.logical_qubit import ROUNDING, LogicalQubit, PreparedState
from msdsim.studies.reference.readout import Readout, candidate_readouts
from msdsim.studies.reference.signed_paulis import SignedPauli

STABILIZER_STATE = "a stabilizer state"
_NAMED = {(0, 0, 1): STABILIZER_STATE, (0, 1, 1): "A = T|+>", (1, 1, 1): "T"}  # The keys are Bloch directions.
# More stabilizers than this are merged into one bit, since each observable doubles the size of a contraction's result.
_MOST_SEPARATE_BITS = 6


@dataclass(frozen=True)
class Scoring:
    """This says how the state before a random readout is scored.

    Attributes:
        task: A task whose logical error is the state's infidelity. Its first observables are the circuit's own.
        observable: The index of the random observable.
        state: The name of the noise-free state.
        readout: The qubits on which the readout acts.
        added_checks: The number of unmeasured stabilizers that are post-selected ideally.
        freed_checks: The number of freed stabilizers, each of which makes a run wrong if it fires.
        has_noisy_readout: Whether the readout has errors of its own, which are no part of the state's.
    """

    task: Task
    observable: int
    state: str
    readout: tuple[int, ...]
    added_checks: int
    freed_checks: int
    has_noisy_readout: bool


def find_scoring(task: Task) -> Scoring | None:
    """Return how to score a task's logical state.

    The result is None unless exactly one observable is random, and its last measurements read one logical qubit.
    """
    random = [observable for observable in task.observables if observable.ideal is None]
    if len(random) != 1 or task.outputs or task.inputs or task.dimension != 2 or not random[0].records:
        return None
    dense, numbers = close_gaps(task)  # Stim's Pauli strings have an entry for every index.
    if dense is not task:
        former = dict(enumerate([*numbers, task.circuit.width]))  # The ideal steps may add one ancilla.
        return (found := find_scoring(dense)) and replace(
            found, task=renumber_qudits(found.task, former), readout=tuple(former[qubit] for qubit in found.readout)
        )
    try:
        candidates = candidate_readouts(task, random[0])
        shortest = _first_scoring(task, random[0], candidates)
    except LimitError:  # Pauli frames cannot follow some gate, or the state is not that of one logical qubit.
        return None
    if shortest and free_detectors(task):
        # Feed-forward measurements would destroy a freed stabilizer that they split, and so hide its errors.
        with contextlib.suppress(LimitError):
            longest = _first_scoring(task, random[0], collections.deque(candidates, maxlen=1))
            return longest if longest and longest.freed_checks > shortest.freed_checks else shortest
    return shortest


def _first_scoring(task: Task, observable: Observable, candidates: Iterable[list[Readout]]) -> Scoring | None:
    """Return the scoring for the first candidate readout that reads one logical qubit.

    Qubits that are measured before the readout are not part of the state, unless measuring them first would collapse
    it. If no stabilizer can fire, that choice makes no difference, and the first way to split the circuit is used.
    """
    for ways in candidates:
        found = None
        for readout in ways:
            state = PreparedState(task, readout)
            try:
                qubit = state.logical_qubit(observable)
            except LimitError:
                if readout is ways[-1] and found is None:
                    raise
                continue
            score = _score if task.decoder is None else _score_after_correction
            found = score(task, observable, readout, state, qubit) if qubit else found
            if found and not (found.added_checks or found.freed_checks):
                break
        if found:
            return found
    return None


def _score(task: Task, observable: Observable, readout: Readout, state: PreparedState, qubit: LogicalQubit) -> Scoring:
    """Add the ideal steps that check the code space, and that rotate the noise-free state onto the readout."""
    read = qubit.axes[2]
    freed, unmeasured = find_open_stabilizers(task, readout, qubit.stabilizers)
    steps = IdealSteps(task.circuit, readout.body)
    is_flipped = steps.track_flips(read) if unmeasured else None
    most_bits = max(1, min(_MOST_SEPARATE_BITS, (limits.EXACT_OBSERVABLES - len(task.observables)) // 2))

    def fired(stabilizers: list[SignedPauli], most: int) -> list[Parity]:
        values = (1 - (reference.value or 0) for reference in state.references(stabilizers))
        bits = [replace(steps.measure(one), value=value) for one, value in zip(stabilizers, values, strict=True)]
        return bits if len(bits) <= most else [steps.any_of(bits)]

    failures = fired(freed, most_bits)
    discards = fired(unmeasured, most_bits if is_flipped or failures else len(unmeasured))
    if discards and (reasons_to_keep := [*failures, *([is_flipped] if is_flipped else [])]):
        x, y, _ = qubit.bloch
        failures = failures + (discards if abs(x * x - y * y) > ROUNDING else [])
        may_discard = opposite(steps.any_of(reasons_to_keep))
        discards = [steps.both(bit, may_discard) for bit in discards]
    for axis, angle in _rotations_onto_z(*qubit.bloch):
        steps.rotate(state.commuting_form(qubit.axes[axis], qubit.stabilizers), angle)
    is_noisy = _has_errors(readout, observable)
    records = steps.measure(read).records if is_noisy else observable.records
    deterministic = replace(observable, records=records, ideal=0, is_certain=True)

    checks = (replace(opposite(bit), name=f"S{number}", is_certain=True) for number, bit in enumerate(discards))
    own = (deterministic if one is observable else one for one in task.observables)
    first_index = 1 + max(task.circuit.observables)
    added = (Observable(index, bit.records, 1 - bit.value, True) for index, bit in enumerate(failures, first_index))
    return Scoring(
        task=replace(
            task, circuit=steps.finish(readout.closing), accept=(*task.accept, *checks), observables=(*own, *added)
        ),
        observable=observable.index,
        state=_name_state(qubit.bloch),
        readout=read.qubits,
        added_checks=len(unmeasured),
        freed_checks=len(freed),
        has_noisy_readout=is_noisy,
    )


def _score_after_correction(
    task: Task, observable: Observable, readout: Readout, state: PreparedState, qubit: LogicalQubit
) -> Scoring:
    """Add the one ideal rotation, about the conjugate operator, that turns the noise-free state onto the readout."""
    (axis, angle), *others = _rotations_onto_z(*qubit.bloch)
    if others or abs(math.cos(angle)) < math.sqrt(ROUNDING):
        raise InputError(
            f"With {option('decoder')}, a state is scored if one rotation about a logical Pauli takes it to the "
            f"readout, as for T|+> that is read in X or Y. Here the state is {_name_state(qubit.bloch)}, and none "
            "does by less than a right angle. Read it in another basis, or end the circuit with an ideal check of its "
            "state."
        )
    half_turns = round(angle / math.pi)  # A half turn only changes the value that counts as right.
    angle -= half_turns * math.pi
    unmeasured = find_open_stabilizers(task, readout, qubit.stabilizers).unmeasured
    steps = IdealSteps(task.circuit, readout.body)
    stabilizers = tuple(
        replace(steps.measure(one), value=reference.value or 0, is_certain=True)
        for one, reference in zip(unmeasured, state.references(unmeasured), strict=True)
    )
    steps.rotate(state.commuting_form(qubit.axes[axis], qubit.stabilizers), angle)
    is_noisy = _has_errors(readout, observable)
    records = steps.measure(qubit.axes[2]).records if is_noisy else observable.records
    deterministic = replace(observable, records=records, ideal=half_turns % 2, is_certain=True)
    scored = replace(
        task,
        circuit=steps.finish(readout.closing),
        observables=tuple(deterministic if one is observable else one for one in task.observables),
        state=LogicalState(observable.index, abs(angle), observable.records, stabilizers),
    )
    return Scoring(
        scored, observable.index, _name_state(qubit.bloch), qubit.axes[2].qubits, len(unmeasured), 0, is_noisy
    )


def _has_errors(readout: Readout, observable: Observable) -> bool:
    """Return whether any of the observable's final measurements can report a wrong result."""
    return any(isinstance(one, MeasurementError) and one.record in observable.records for one in readout.closing)


def _rotations_onto_z(x: float, y: float, z: float) -> list[tuple[int, float]]:
    """Return the fewest rotations that take a Bloch vector to +Z, each as an axis and an angle."""
    if abs(y) < ROUNDING:
        return [(1, -math.atan2(x, z))]
    if abs(x) < ROUNDING:
        return [(0, math.atan2(y, z))]
    return [(2, -math.atan2(y, x)), (1, -math.atan2(math.hypot(x, y), z))]


def _name_state(bloch: list[float]) -> str:
    """Return the name of the state with this Bloch vector, or else a description of the vector."""
    direction = sorted(abs(value) / max(map(abs, bloch)) for value in bloch)
    for named, name in _NAMED.items():
        if math.dist(named, direction) < math.sqrt(ROUNDING):
            return name if sum(named) == 1 else f"{name}, up to a Clifford"
    return f"the state with the Bloch vector {', '.join(f'{value:.6g}' for value in bloch)}, where Z is the readout"

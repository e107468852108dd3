"""Convert an engine's series, witness and failing sets into the fields that `noise --order` gives."""

from collections.abc import Iterable
from dataclasses import replace

from msdsim.base.balls import to_float
from msdsim.base.errors import LimitError, log, silenced
from msdsim.circuits.channels import LAST_WAIT, WAIT, ErrorChain, MeasurementError, get_noise_location
from msdsim.circuits.locations import describe_locations
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO
from msdsim.engines.answers import Coefficient, FaultEvent
from msdsim.results.series import EquivalentFault, FailingSet, MixedTerm, ReversedGate, SeriesFields, WitnessFault
from msdsim.studies.expansion import error_series, scale_and_input_series
from msdsim.studies.failing_sets import find_failing_sets


def series_fields(
    task: Task, eps: float, order: int, resources: Resources, engine: str = AUTO, as_written: Task | None = None
) -> SeriesFields:
    """Expand a task's error and success in the noise scale.

    Exact text is given only if every coefficient has it, so that no list mixes proved and rounded terms. If the task
    has more checks than the circuit, `as_written` gives the success.
    """
    found = error_series(task, eps, order, resources, engine=engine)
    if as_written is not None:
        found = replace(found, success=error_series(as_written, eps, order, resources, engine=engine).success)
    if task.metric is None:
        log.warning("No observable has a value without noise, and there is no output. So only the success is expanded.")
    is_exact = all(term.exact for term in [*found.success, *(found.error or [])])
    witness = found.witness

    def exact(terms: list[Coefficient] | None) -> list[str] | None:
        return [str(term.exact) for term in terms] if terms and is_exact else None

    fields = SeriesFields(
        order=order,
        series=None if found.error is None else [to_float(term.ball) for term in found.error],
        series_exact=exact(found.error),
        success_series=[to_float(term.ball) for term in found.success],
        success_series_exact=exact(found.success),
        fault_distance=found.fault_distance,
        witness=None if witness is None else list(_describe_faults(task, witness.faults).values()),
        witness_p_success=None if witness is None else to_float(witness.success),
        witness_error=None if witness is None else to_float(witness.error),
        mixed_series=_mixed_terms(task, order, resources, found.output) if task.inputs and task.metric else None,
        _series=found,
    )
    return _with_failing_sets(fields, task, resources)


def _with_failing_sets(fields: SeriesFields, task: Task, resources: Resources) -> SeriesFields:
    if not fields.fault_distance:
        return fields
    try:
        found, effects = find_failing_sets(task, fields.fault_distance, resources)
    except LimitError as error:
        return replace(fields, failing_sets_note=f"The failing sets are left out. {error}")
    equivalents = {errors[0]: len(errors) for one in found.sets for errors in one.faults}
    described = _describe_faults(task, equivalents)
    times = {error: time for time, error in enumerate(described)}
    sets = []
    for one, effect in zip(found.sets, effects, strict=True):
        errors = sorted((errors[0] for errors in one.faults), key=times.__getitem__)
        sets.append(
            FailingSet(
                faults=[EquivalentFault(**vars(described[error]), equivalents=equivalents[error]) for error in errors],
                reversed_gates=[
                    ReversedGate(gate.line, gate.place, [*gate.qudits]) for gate in effect.reversed_rotations
                ],
                data_error="*".join(f"{'IZXY'[symbol]}{qubit}" for qubit, symbol in effect.data_error.items()) or "I",
                coefficient=one.coefficient,
                share=one.coefficient / found.coefficient,
            )
        )
    note = (
        f"The list is cut: it has the likeliest {len(sets)} of {found.count} sets." if len(sets) < found.count else None
    )
    return replace(fields, failing_sets=sets, failing_set_count=found.count, failing_sets_note=note)


def _describe_faults(task: Task, events: Iterable[FaultEvent]) -> dict[FaultEvent, WitnessFault]:
    """Return the faults in time order and in the terms of the user's file: a line, its qudits, and a Pauli on them."""
    circuit = task.circuit
    d = task.dimension
    listed = {}
    places = describe_locations(circuit)
    times = {fault: time for time, fault in enumerate(circuit.faults())}
    for one in sorted(events, key=lambda one: times[one.fault]):
        place = places[get_noise_location(one.fault)]
        line = place.line
        if isinstance(one.fault, MeasurementError):
            name = place.operation
            qudits = place.qudits
            pauli = "flip" if d == 2 else f"flip+{one.error[0]}"
        else:
            is_wait = one.fault.is_idle and place.kind not in (LAST_WAIT, WAIT)
            name = f"the wait before {place.operation}" if is_wait else place.operation
            qudits, error = one.fault.qudits, one.error
            if isinstance(one.fault, ErrorChain) and one.fault.origins:
                case = next(at for at, (weight, own) in enumerate(one.fault.errors) if weight and own == error)
                line, qudits, error = one.fault.origins[case]
                name = f"{place.kind}:{','.join(map(str, qudits))}"
            symbols = {q: symbol for q, symbol in zip(qudits, error, strict=True) if q not in circuit.noise_ancillas}
            words = ("IZXY"[symbol] if d == 2 else f"X{symbol // d}Z{symbol % d}" for symbol in symbols.values())
            qudits = tuple(symbols)
            pauli = ("" if d == 2 else " ").join(words)
        listed[one] = WitnessFault(line, name, list(qudits), pauli)
    return listed


def _mixed_terms(task: Task, order: int, resources: Resources, output: int) -> list[MixedTerm]:
    with silenced():  # The plain series has given any warning.
        terms = scale_and_input_series(task, order, resources, output).error
    return [MixedTerm(*powers, to_float(ball)) for powers, ball in terms.items() if not ball.contains(0)]  # type: ignore[call-arg]

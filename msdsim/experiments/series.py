"""Turns an engine's series and witness into what `noise --order` shows."""

from dataclasses import replace

from msdsim.base.balls import to_float
from msdsim.base.errors import log, silenced
from msdsim.circuits.channels import LAST_WAIT, WAIT, ErrorChain, Misreading, location_of
from msdsim.circuits.locations import places_of
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO
from msdsim.engines.answers import Coefficient, Struck
from msdsim.results.series import MixedTerm, SeriesFields, WitnessFault
from msdsim.studies.expansion import error_series, scale_and_input_series


def series_fields(
    task: Task, eps: float, order: int, resources: Resources, engine: str = AUTO, as_written: Task | None = None
) -> SeriesFields:
    """Exact text is given only if every coefficient has it, so that no list mixes proved and rounded terms.

    Where the task has more checks than the circuit, `as_written` gives the success.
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

    return SeriesFields(
        order=order,
        series=None if found.error is None else [to_float(term.ball) for term in found.error],
        series_exact=exact(found.error),
        success_series=[to_float(term.ball) for term in found.success],
        success_series_exact=exact(found.success),
        fault_distance=found.fault_distance,
        witness=None if witness is None else _in_time_order(task, witness.faults),
        witness_p_success=None if witness is None else to_float(witness.success),
        witness_error=None if witness is None else to_float(witness.error),
        mixed_series=_mixed_terms(task, order, resources, found.output) if task.inputs and task.metric else None,
        _series=found,
    )


def _in_time_order(task: Task, struck: list[Struck]) -> list[WitnessFault]:
    """The faults in the terms of the user's file: a line, its qudits, and a Pauli on them."""
    circuit = task.circuit
    d = task.dimension
    listed = []
    places = places_of(circuit)
    times = {fault: time for time, fault in enumerate(circuit.faults())}
    for one in sorted(struck, key=lambda one: times[one.fault]):
        place = places[location_of(one.fault)]
        line = place.line
        if isinstance(one.fault, Misreading):
            name = place.operation
            qudits = place.qudits
            pauli = "flip" if d == 2 else f"flip+{one.error[0]}"
        else:
            is_wait = one.fault.is_idle and place.kind not in (LAST_WAIT, WAIT)
            name = f"the wait before {place.operation}" if is_wait else place.operation
            qudits, error = one.fault.qudits, one.error
            if isinstance(one.fault, ErrorChain) and one.fault.origins:
                case = next(at for at, (chance, own) in enumerate(one.fault.errors) if chance and own == error)
                line, qudits, error = one.fault.origins[case]
                name = f"{place.kind}:{','.join(map(str, qudits))}"
            symbols = {q: symbol for q, symbol in zip(qudits, error, strict=True) if q not in circuit.flags}
            words = ("IZXY"[symbol] if d == 2 else f"X{symbol // d}Z{symbol % d}" for symbol in symbols.values())
            qudits = tuple(symbols)
            pauli = ("" if d == 2 else " ").join(words)
        listed.append(WitnessFault(line, name, list(qudits), pauli))
    return listed


def _mixed_terms(task: Task, order: int, resources: Resources, output: int) -> list[MixedTerm]:
    with silenced():  # The plain series has given any warning.
        terms = scale_and_input_series(task, order, resources, output).error
    return [MixedTerm(*powers, to_float(ball)) for powers, ball in terms.items() if not ball.contains(0)]  # type: ignore[call-arg]

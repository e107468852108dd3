"""What `noise --order` and `noise --proxy` show: series, witnesses, and the Clifford proxy."""

from dataclasses import dataclass, field, replace

from msdsim.api.result import Block
from msdsim.base.balls import error_bound, optional_float, to_float
from msdsim.base.errors import InputError
from msdsim.checks.finding import Finding
from msdsim.checks.stim_proxy import check_in_stim
from msdsim.circuits.channels import Misreading, location_of
from msdsim.circuits.locations import places_of
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import run
from msdsim.engines.contraction.witness import Struck
from msdsim.engines.plans import Parameters
from msdsim.protocol.states import State, bloch_state
from msdsim.report.tables import Cell, Table, shown, shown_ball
from msdsim.studies.expansion import Coefficient, ErrorSeries, error_series, expanded_error

_LONGEST_EXACT = 70  # Characters of a coefficient in a table.


@dataclass(frozen=True)
class WitnessFault:
    """`pauli` has a letter for each of `qudits`, or in an odd dimension a word such as `X1Z2`.

    For a wrong readout it is `flip`, or `flip+2` if that is added to a qudit's result.
    """

    line: int | None
    operation: str
    qudits: list[int]
    pauli: str


@dataclass(frozen=True, kw_only=True)
class SeriesFields:
    """`series[k]` is the coefficient of sᵏ in the error at the noise scale s. `series_exact` has it as exact text.

    `witness` is `fault_distance` faults. With those alone a run is accepted with the chance `witness_p_success`,
    and then has the error `witness_error`.
    """

    order: int | None = None
    series: list[float] | None = None
    series_exact: list[str] | None = None
    success_series: list[float] | None = None
    success_series_exact: list[str] | None = None
    fault_distance: int | None = None
    witness: list[WitnessFault] | None = None
    witness_p_success: float | None = None
    witness_error: float | None = None
    _series: ErrorSeries | None = field(default=None, repr=False, compare=False)

    def _series_blocks(self, error_name: str) -> list[Block]:
        if self._series is None:
            return []
        columns = {error_name: self._series.error, "p_success": self._series.success}
        shown_columns = {name: terms for name, terms in columns.items() if terms is not None}
        rows: list[list[Cell]] = [
            [power, *map(_shown_term, terms)] for power, terms in enumerate(zip(*shown_columns.values(), strict=True))
        ]
        return [Table(["power of the noise scale", *shown_columns], rows), *self._witness_blocks()]

    def _distance_text(self) -> str:
        if self.series is None:
            return shown(None)
        bound = "" if self.series_exact else " (lower orders are small, and not proved 0)"
        return f"above {self.order}{bound}" if self.fault_distance is None else f"{self.fault_distance}{bound}"

    def _witness_blocks(self) -> list[Block]:
        if self.series is None:
            return []
        if self.fault_distance == 0:
            return ["Fault distance: 0. The error is not 0 even without noise, and with ideal inputs."]
        if not self.witness:
            return [f"Fault distance: {self._distance_text()}."]
        rows = [(one.line, one.operation, ",".join(map(str, one.qudits)), one.pauli) for one in self.witness]
        return [
            f"Fault distance: {self._distance_text()}. With these faults alone, {shown(self.witness_p_success, 6)} "
            f"of the runs are accepted, and their error is {shown(self.witness_error, 6)}:",
            Table(["line", "operation", "qudits", "fault"], rows),
        ]


def _shown_term(term: Coefficient) -> str:
    rounded = shown_ball(term.ball, 9)
    if term.exact is None:
        is_hidden = term.ball.contains(0) and term.ball.rad()
        return f"< {max(1e-300, 1.05 * float(term.ball.abs_upper())):.2g}" if is_hidden else rounded
    return rounded if term.exact == rounded or len(term.exact) > _LONGEST_EXACT else f"{rounded} = {term.exact}"


def series_fields(task: Task, eps: float, order: int, resources: Resources) -> SeriesFields:
    found = error_series(task, eps, order, resources)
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
        _series=found,
    )


def _in_time_order(task: Task, struck: list[Struck]) -> list[WitnessFault]:
    circuit = task.circuit
    d = task.dimension
    listed = []
    places = places_of(circuit)
    times = {fault: time for time, fault in enumerate(circuit.faults())}
    for one in sorted(struck, key=lambda one: times[one.fault]):
        place = places[location_of(one.fault)]
        if isinstance(one.fault, Misreading):
            name = place.operation
            qudits = place.qudits
            pauli = "flip" if d == 2 else f"flip+{one.error[0]}"
        else:
            is_wait = one.fault.flag == "idle_noise" and place.line is not None
            name = f"the wait before {place.operation}" if is_wait else place.operation
            symbols = {
                q: symbol for q, symbol in zip(one.fault.qudits, one.error, strict=True) if q not in circuit.flags
            }
            words = ("IZXY"[symbol] if d == 2 else f"X{symbol // d}Z{symbol % d}" for symbol in symbols.values())
            qudits = tuple(symbols)
            pauli = ("" if d == 2 else " ").join(words)
        listed.append(WitnessFault(place.line, name, list(qudits), pauli))
    return listed


@dataclass(frozen=True)
class Proxy(SeriesFields):
    """The circuit with S for T. `error` is its logical error, or the ε′ of its output against its noise-free state."""

    error: float | None
    uncertainty: float | None
    p_success: float
    checks: list[Finding]


def proxy_of(task: Task, order: int, engine: str, resources: Resources) -> Proxy:
    """For the proxy's own task, with its noise."""
    if task.outputs:
        task = replace(task, target=_noise_free_output(task, engine, resources))
    fields = series_fields(task, 0.0, order, resources)
    outcome = run(engine, task, [Parameters()], resources).outcomes[0]
    ball = expanded_error(task, outcome)
    error = optional_float(ball)
    success = to_float(outcome.success)
    checks = check_in_stim(task, success, error, fields.fault_distance, order)
    return Proxy(error, None if ball is None else error_bound(ball), success, checks, **vars(fields))


def _noise_free_output(task: Task, engine: str, resources: Resources) -> State:
    outcome = run(engine, task.without_noise(), [Parameters()], resources).outcomes[0]
    vectors = set()
    if outcome.possible:
        for output in range(len(task.outputs)):
            _, z, x, y = outcome.state(output).values.real.round(9).tolist()
            vectors.add((x, y, z))
    if len(vectors) != 1 or 1 not in map(abs, vector := vectors.pop()):
        raise InputError("Without noise the proxy's outputs are not one pure state, so they have no target. Name one.")
    return bloch_state(vector)

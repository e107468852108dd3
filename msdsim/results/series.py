"""What `noise --order` and `noise --proxy` show: series, witnesses, and the Clifford proxy."""

from dataclasses import dataclass, field

from msdsim.checks.finding import Finding
from msdsim.engines.answers import Coefficient, ErrorSeries
from msdsim.report.tables import Cell, Table, shown, shown_ball
from msdsim.results.points import Measure
from msdsim.results.result import Block, Detail

_LONGEST_EXACT = 70  # Characters of a coefficient in a table.
_MOST_SHOWN = 5  # The text shows this many failing sets, and the JSON all that are listed.


@dataclass(frozen=True)
class WitnessFault:
    """`pauli` has a letter for each of `qudits`, or in an odd dimension a word such as `X1Z2`.

    For a wrong readout it is `flip`, or `flip+2` if that is added to a qudit's result.
    """

    line: int | None
    operation: str
    qudits: list[int]
    pauli: str


@dataclass(frozen=True)
class EquivalentFault(WitnessFault):
    """The likeliest of `equivalents` errors, at various places, which all have the same effect on a run."""

    equivalents: int


@dataclass(frozen=True)
class ReversedGate:
    """A T gate, or another non-Clifford rotation, that a set of faults turns into its inverse."""

    line: int | None
    operation: str
    qudits: list[int]


@dataclass(frozen=True)
class FailingSet:
    """A smallest set of faults that is accepted and does harm.

    Attributes:
        faults: The faults, in time order.
        reversed_gates: The T gates that these faults turn into T†, or the other way round.
        data_error: The Pauli that they leave on the data before its readout, such as `X0*Z3`, or `I` for none.
        coefficient: The set's term in the first coefficient of the error's series that is not 0, with ideal inputs.
        share: That term as a part of the whole coefficient.
    """

    faults: list[EquivalentFault]
    reversed_gates: list[ReversedGate]
    data_error: str
    coefficient: float
    share: float


@dataclass(frozen=True)
class MixedTerm:
    """coefficient · ε^input_power · s^noise_power, in the input error ε and the noise scale s."""

    input_power: int
    noise_power: int
    coefficient: float


@dataclass(frozen=True, kw_only=True)
class SeriesFields:
    """`series[k]` is the coefficient of sᵏ in the error at the noise scale s. `series_exact` has it as exact text.

    `witness` is `fault_distance` faults. With those alone a run is accepted with the chance `witness_p_success`,
    and then has the error `witness_error`. With inputs, `mixed_series` has the error's terms that are not 0, in the
    input error and the noise together, through the same total order.

    `failing_sets` has the likeliest of the `failing_set_count` harmful sets of `fault_distance` faults. If that list is
    cut or left out, `failing_sets_note` says so.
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
    failing_sets: list[FailingSet] | None = None
    failing_set_count: int | None = None
    failing_sets_note: str | None = None
    mixed_series: list[MixedTerm] | None = None
    _series: ErrorSeries | None = field(default=None, repr=False, compare=False)

    def _series_blocks(self, error_name: str, measure: Measure) -> list[Block]:
        if self._series is None:
            return []
        error = self._series.error
        if error is not None and measure.is_infidelity:  # The exact text is that of ε, so it cannot be shown.
            factor = measure.output_factor
            error = [term if term.exact == "0" else Coefficient(term.ball * factor, None) for term in error]
        columns = {name: terms for name, terms in ((error_name, error), ("p_success", self._series.success)) if terms}

        def table(with_exact: bool) -> Table:
            cells = ([_shown_term(term, with_exact) for term in terms] for terms in zip(*columns.values(), strict=True))
            rows: list[list[Cell]] = [[power, *row] for power, row in enumerate(cells)]
            return Table(["power of the noise scale", *columns], rows)

        mixed = [
            (term.input_power, term.noise_power, measure.convert_coefficient(term.coefficient, term.input_power))
            for term in self.mixed_series or []
        ]
        header = [f"power of {measure.input_name}", "power of the noise scale", error_name]
        together = [Table(header, mixed)] if mixed else []
        return [
            *self._witness_blocks(measure),
            *self._failing_blocks(),
            Detail([table(with_exact=True), *together], [table(with_exact=False)]),
        ]

    def _failing_blocks(self) -> list[Block]:
        if not self.failing_sets:
            return [self.failing_sets_note] if self.failing_sets_note else []
        sets, count = self.failing_sets[:_MOST_SHOWN], self.failing_set_count
        rows = [(f"{one.share:.1%}", _list_faults(one), _list_gates(one), one.data_error) for one in sets]
        part = f" The likeliest {len(sets)} have {sum(one.share for one in sets):.1%} of the leading term:"
        return [
            f"Failing sets: {count} of that size.{'' if len(sets) == count else part}",
            Table(["share", "faults (line: fault)", "reversed T gates (line: qubits)", "error on the data"], rows),
        ]

    def _distance_text(self) -> str:
        if self.series is None:
            return shown(None)
        bound = "" if self._series and self._series.is_proved else " (lower orders are small, and not proved 0)"
        return f"above {self.order}{bound}" if self.fault_distance is None else f"{self.fault_distance}{bound}"

    def _witness_blocks(self, measure: Measure) -> list[Block]:
        if self.series is None:
            return []
        if self.fault_distance == 0:
            return ["Fault distance: 0. The error is not 0 even without noise, and with ideal inputs."]
        if not self.witness:
            return [f"Fault distance: {self._distance_text()}."]
        rows = [(one.line, one.operation, ",".join(map(str, one.qudits)), one.pauli) for one in self.witness]
        distance = f"Fault distance: {self._distance_text()}."
        blocks: list[Block] = [
            f"{distance} With these faults alone, a run is accepted with probability "
            f"{shown(self.witness_p_success, 6)}, and its error is "
            f"{shown(measure.convert_output(self.witness_error), 6)}:",
            Table(["line", "operation", "qudits", "fault"], rows),
        ]
        return [Detail(blocks, [distance])] if self.failing_sets else blocks  # The failing sets are witnesses too.


def _list_faults(failing: FailingSet) -> str:
    def word(fault: WitnessFault) -> str:
        if fault.pauli == "flip":
            return f"flip {','.join(map(str, fault.qudits))}"
        return "*".join(f"{letter}{q}" for letter, q in zip(fault.pauli, fault.qudits, strict=True) if letter != "I")

    return "; ".join(f"{shown(fault.line)}: {word(fault) or 'I'}" for fault in failing.faults)


def _list_gates(failing: FailingSet) -> str:
    by_line: dict[int | None, list[str]] = {}
    for gate in failing.reversed_gates:
        by_line.setdefault(gate.line, []).append("*".join(map(str, gate.qudits)))
    return "; ".join(f"{shown(line)}: {','.join(qubits)}" for line, qubits in by_line.items()) or "none"


def _shown_term(term: Coefficient, with_exact: bool) -> str:
    rounded = shown_ball(term.ball, 9)
    if term.exact is None:
        is_hidden = term.ball.contains(0) and not term.ball.is_zero()
        return f"< {max(1e-300, 1.05 * float(term.ball.abs_upper())):.2g}" if is_hidden else rounded
    is_shown = with_exact and term.exact != rounded and len(term.exact) <= _LONGEST_EXACT
    return f"{rounded} = {term.exact}" if is_shown else rounded


@dataclass(frozen=True)
class Proxy(SeriesFields):
    """The circuit with S for T. `error` is its logical error, or the ε′ of its output against its noise-free state."""

    error: float | None
    uncertainty: float | None
    p_success: float
    checks: list[Finding]

"""This module defines what `noise --order` and `noise --proxy` add: series, failing sets and the Clifford proxy."""

from dataclasses import dataclass, field

from msdsim.checks.finding import Finding
from msdsim.engines.answers import Coefficient, ErrorSeries
from msdsim.report.tables import Cell, Table, shown, shown_ball
from msdsim.results.points import Measure
from msdsim.results.result import Block, Detail

_LONGEST_EXACT = 70  # A table leaves out an exact coefficient with more characters than this.
_MOST_SHOWN = 5  # The text shows this many failing sets, and the JSON all that are listed.


@dataclass(frozen=True)
class WitnessFault:
    """This record locates one fault in the user's circuit.

    Attributes:
        line: The line of the file, if the circuit has one.
        operation: The operation that the fault belongs to.
        qudits: The qudits that it acts on.
        pauli: A letter for each qubit, or in an odd dimension a word such as `X1Z2` for each qudit. A measurement error
            is `flip`, or for example `flip+2` if 2 is added to a qudit's result.
    """

    line: int | None
    operation: str
    qudits: list[int]
    pauli: str


@dataclass(frozen=True)
class EquivalentFault(WitnessFault):
    """This fault is the likeliest of several errors, at various places, which all have the same effect on a run.

    Attributes:
        equivalents: The number of those errors.
    """

    equivalents: int


@dataclass(frozen=True)
class ReversedGate:
    """This record locates a T gate, or another non-Clifford rotation, that a set of faults turns into its inverse.

    Attributes:
        line: The line of the file, if the circuit has one.
        operation: The gate.
        qudits: The qudits that it acts on.
    """

    line: int | None
    operation: str
    qudits: list[int]


@dataclass(frozen=True)
class FailingSet:
    """A failing set is a smallest set of faults that passes every check and causes an error.

    Attributes:
        faults: The faults, in time order.
        reversed_gates: The T gates that these faults turn into T†, or the other way round.
        data_error: The Pauli that they leave on the data before its readout, such as `X0*Z3`, or `I` for none.
        coefficient: The set's contribution to the leading coefficient of the error's series, with ideal inputs.
        share: That contribution as a fraction of the whole coefficient.
    """

    faults: list[EquivalentFault]
    reversed_gates: list[ReversedGate]
    data_error: str
    coefficient: float
    share: float


@dataclass(frozen=True)
class MixedTerm:
    """This is one term of the error's series in both the input error ε and the noise scale s.

    Attributes:
        input_power: The power of ε.
        noise_power: The power of s.
        coefficient: The coefficient of the term.
    """

    input_power: int
    noise_power: int
    coefficient: float


@dataclass(frozen=True, kw_only=True)
class SeriesFields:
    """These fields expand the error in the noise scale s, which multiplies every rate. They need `order`.

    Attributes:
        order: The highest power of s.
        series: The coefficients of s⁰, s¹ and so on in the error.
        series_exact: The same as exact text, if every coefficient is known exactly.
        success_series: The coefficients of the success probability.
        success_series_exact: The same as exact text.
        fault_distance: The fewest faults that pass every check and cause an error. It is None if that exceeds `order`.
        witness: One such set of faults.
        witness_p_success: The probability that a run with exactly those faults is accepted.
        witness_error: The error of such a run.
        failing_sets: The likeliest harmful sets of `fault_distance` faults.
        failing_set_count: The number of all such sets.
        failing_sets_note: A sentence that says so if that list is cut or left out.
        mixed_series: With inputs, the error's nonzero terms in ε and s together, through the same total order.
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
    """The Clifford proxy is the circuit with S in place of each T. It has the same series fields as a budget.

    Attributes:
        error: Its logical error, or the ε′ of its output relative to the state that it makes without noise.
        uncertainty: A bound on the numerical error of `error`.
        p_success: The probability that a run is accepted.
        checks: The comparisons of these figures with Stim's samples and with Stim's search.
    """

    error: float | None
    uncertainty: float | None
    p_success: float
    checks: list[Finding]

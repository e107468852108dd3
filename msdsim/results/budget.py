"""This module defines the result of `noise`, and how it is printed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.report.tables import Cell, Table, shown, shown_estimate, shown_within
from msdsim.results.points import Measure
from msdsim.results.result import Block, Detail, Tabular, verbose_hint
from msdsim.results.roles import Roles
from msdsim.results.series import Proxy, SeriesFields
from msdsim.results.shares import Share, Total, share_blocks
from msdsim.results.shots import ESTIMATE_DIGITS, INTERVAL, keep_inside, shown_interval, shown_lower_bound

_BRIEF_ROWS = 5


@dataclass(frozen=True)
class Budget(Tabular, SeriesFields):
    """An error budget attributes a circuit's error to its noise. `msdsim.noise_budget` returns it.

    With `order`, it also has the series of the error, the fault distance and the failing sets. A figure that is within
    its uncertainty of 0 is given as 0, and one that does not exist for this circuit is None.

    Attributes:
        protocol: The name of the code, or "the circuit".
        engine: The engine that computed the error.
        eps: The error of the input states, if the circuit takes any.
        eps_out: The error ε′ of the output, if the circuit has one.
        floor: The error at which repeated noisy rounds settle.
        floor_one_round: The output error of one round with perfect inputs.
        threshold: The threshold of the protocol under this noise.
        largest_gate_noise: The largest `gate_noise` at which a round still improves some input. Other noise stays as it
            is given.
        break_even_gate_noise: The largest `gate_noise` at which a round still improves the input `eps`.
        shares: Each noise location's share of the error, the largest first. On a device, each share is that of one
            entry of its calibration.
        roles: What was taken as inputs and outputs, what was post-selected, and why.
        uncertainty: A bound on the numerical error of `eps_out`, or without an output of `logical_error`.
        floor_uncertainty: A bound on the numerical error of both floors.
        logical_error: The probability that an accepted run is wrong, for a circuit with observables.
        p_success: The probability that a run is accepted.
        by_cause: On a device, the effect of removing all calibration entries of one kind.
        by_line: The shares, summed over each line of the file.
        by_kind: The shares, summed over each kind of operation.
        by_qudit: The shares, summed over each qudit.
        proxy: The figures of the circuit with S in place of T, if they were asked for.
        is_estimate: Whether the error and the shares are estimates from the fault search.
        standard_error: The standard error of an estimated error.
        error_interval: The 95% interval of an estimated error.
        lower_bound: The part of an estimated error that the fault search enumerated exhaustively.
        seed: The seed of an estimate.

    Examples:
        >>> import msdsim
        >>> budget = msdsim.noise_budget("qr:5", eps=0.05, gate_noise=0.001)
        >>> round(budget.floor, 5), len(budget.shares)
        (0.00228, 6)
    """

    protocol: str
    engine: str
    eps: float | None
    eps_out: float | None
    floor: float | None
    floor_one_round: float | None
    threshold: float | None
    largest_gate_noise: float | None
    break_even_gate_noise: float | None
    shares: list[Share]
    roles: Roles
    uncertainty: float | None
    floor_uncertainty: float | None
    logical_error: float | None
    p_success: float
    by_cause: list[Total]
    by_line: list[Total]
    by_kind: list[Total]
    by_qudit: list[Total]
    proxy: Proxy | None
    is_estimate: bool
    standard_error: float | None
    error_interval: list[float] | None
    lower_bound: float | None
    seed: int | None
    _success_uncertainty: float | None = field(repr=False, compare=False)
    _has_rounds: bool = field(repr=False, compare=False)
    _measure: Measure = field(repr=False, compare=False)

    def _failed(self) -> bool:
        return self.proxy is not None and any(check.status == "failed" for check in self.proxy.checks)

    def _rows(self) -> Sequence[Any]:
        return self.shares

    def _blocks(self) -> list[Block]:
        measure, error_name = self._error_measure, self._error_name
        more = ["the exact series"] if self.series_exact else []
        more += ["more locations, and their totals"] if self.shares else []
        return [
            f"{self.protocol}, {self.engine} engine",
            Table(["figure", "value"], self._figures(), 6),
            *self._series_blocks(error_name, measure),
            *self._proxy_blocks(error_name),
            *self._share_blocks(),
            *self._notes(),
            *([verbose_hint(", ".join(more))] if more else []),
        ]

    def _notes(self) -> list[Block]:
        """Return what a reader must know to interpret the figures. A comparison prints these too."""
        notes: list[Block] = []
        if self.is_estimate:
            notes.append(f"The error and its shares are ESTIMATED, by the {self.engine} engine with seed {self.seed}.")
        for check in self.proxy.checks if self.proxy else ():
            line = f"{check.name} of the proxy {check.status.replace('failed', 'FAILED')}: {check.detail}."
            notes.append(Detail([line]) if check.status == "passed" else line)
        return [*notes, *self.roles._lines()]

    @property
    def _error_measure(self) -> Measure:
        """Return the measure of the error. A logical error is a probability, and is never converted."""
        return self._measure if self.roles.outputs else Measure()

    @property
    def _error_name(self) -> str:
        return self._measure.output_name if self.roles.outputs else "logical_error"

    def _share_blocks(self) -> list[Block]:
        totals = {"kind": self.by_kind, "line": self.by_line, "qudit": self.by_qudit}
        if self.by_cause:
            totals = {"cause": self.by_cause, "qubit": self.by_qudit}
        factor = self._error_measure.output_factor
        shares = [
            replace(one, eps_out_saved=one.eps_out_saved * factor, uncertainty=one.uncertainty * factor)
            for one in self.shares
        ]
        brief = share_blocks(shares[:_BRIEF_ROWS], {}, self._error_name)
        if len(shares) > _BRIEF_ROWS:
            brief.insert(0, f"The {_BRIEF_ROWS} largest of {len(shares)} shares of the error:")
        by, parts = next(iter(totals.items()))
        if len(parts) > 1:
            brief.append(f"By {by}: {', '.join(f'{one.name} {one.share:.0%}' for one in parts[:_BRIEF_ROWS])}.")
        return [Detail(share_blocks(shares, totals, self._error_name), brief)]

    def _summary(self) -> Table:
        """Return this result's row in a comparison of several circuits."""
        figures = [("engine", self.engine), *self._figures(), ("fault distance", self._distance_text())]
        if proxy := self.proxy:
            figures += [
                ("error with S", shown_within(proxy.error, proxy.uncertainty, 6)),
                ("fault distance with S", proxy._distance_text()),
            ]
        return Table([name for name, _ in figures], [[value for _, value in figures]])

    def _figures(self) -> list[tuple[str, Cell]]:
        measure, name = self._error_measure, self._error_name

        def known(value: float | None, uncertainty: float | None) -> str:
            return shown_within(measure.convert_output(value), measure.convert_output(uncertainty), 6)

        given = f"{self._measure.input_name} = {shown(self._measure.convert_input(self.eps))}"
        error = self.eps_out if self.roles.outputs else self.logical_error
        figures: list[tuple[str, Cell]] = [
            (name if self.eps is None else f"{name} at {given}", known(error, self.uncertainty)),
            ("p_success", shown_within(self.p_success, self._success_uncertainty, 6)),
        ]
        if self.is_estimate:
            interval = measure.convert_interval(self.error_interval)
            value, spread = map(measure.convert_output, (error, self.standard_error))
            figures = [
                (f"{name}, ESTIMATED", keep_inside(shown_estimate(value, spread, 6), value, interval)),
                (INTERVAL, shown_interval(interval, ESTIMATE_DIGITS)),
                ("lower bound", shown_lower_bound(measure.convert_output(self.lower_bound))),
                ("p_success", shown_estimate(self.p_success, self._success_uncertainty, 6)),
            ]
        if not self._has_rounds:
            return figures
        return [
            *figures,
            ("floor of one round, from perfect inputs", known(self.floor_one_round, self.floor_uncertainty)),
            ("floor of repeated rounds", known(self.floor, self.floor_uncertainty)),
            ("threshold under this noise", measure.convert_input(self.threshold)),
            ("largest gate noise that helps any input", self.largest_gate_noise),
            (f"largest gate noise that helps {given}", self.break_even_gate_noise),
        ]

    def _proxy_blocks(self, error_name: str) -> list[Block]:
        if (proxy := self.proxy) is None:
            return []
        error = self.eps_out if self.roles.outputs else self.logical_error
        rows = [
            ("with T gates", shown_within(error, self.uncertainty, 4), self.p_success, self._distance_text()),
            ("with S for T", shown_within(proxy.error, proxy.uncertainty, 4), proxy.p_success, proxy._distance_text()),
        ]
        return [Table(["circuit", error_name, "p_success", "fault distance"], rows, 6)]

"""What `noise` gives, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from msdsim.report.tables import Cell, Table, shown, shown_within
from msdsim.results.result import Block, Tabular
from msdsim.results.roles import Roles
from msdsim.results.series import Proxy, SeriesFields
from msdsim.results.shares import Share, Total, share_blocks
from msdsim.results.shots import INTERVAL, shown_interval


@dataclass(frozen=True)
class Budget(Tabular, SeriesFields):
    """`floor` is where repeated rounds settle, and `floor_one_round` is ε′ for perfect inputs.

    `largest_gate_noise` is the most `gate_noise`, other noise as given, at which some input still improves.
    `break_even_gate_noise` is the same for the input `eps`. `uncertainty` bounds the error in `eps_out`, or without
    one in `logical_error`, and `floor_uncertainty` that in both floors. A figure within its bound of 0 is given as 0.
    Where the fault search gave the figures they are estimates, as in a simulation's points, and so are the shares.
    On a device, each share is that of an entry of its calibration, and `by_cause` removes all entries of one kind.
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

    def _failed(self) -> bool:
        return self.proxy is not None and any(check.status == "failed" for check in self.proxy.checks)

    def _rows(self) -> Sequence[Any]:
        return self.shares

    def _blocks(self) -> list[Block]:
        totals = {"kind": self.by_kind, "line": self.by_line, "qudit": self.by_qudit}
        if self.by_cause:
            totals = {"cause": self.by_cause, "qubit": self.by_qudit}
        series_of = self.roles.metric or "logical_error"
        return [
            f"{self.protocol}, {self.engine} engine",
            *self.roles._lines(),
            Table(["figure", "value"], self._figures(), 6),
            *self._series_blocks(series_of),
            *self._proxy_blocks(series_of),
            *share_blocks(self.shares, totals, "eps_out" if self.roles.outputs else "logical_error"),
        ]

    def _summary(self) -> Table:
        """Its row in a comparison."""
        figures = [("engine", self.engine), *self._figures(), ("fault distance", self._distance_text())]
        return Table([name for name, _ in figures], [[value for _, value in figures]])

    def _figures(self) -> list[tuple[str, Cell]]:
        at_eps = "" if self.eps is None else f" at eps = {shown(self.eps)}"
        name, error = ("eps_out", self.eps_out) if self.roles.outputs else ("logical_error", self.logical_error)
        figures: list[tuple[str, Cell]] = [(name + at_eps, shown_within(error, self.uncertainty, 6))]
        figures.append(("p_success", shown_within(self.p_success, self._success_uncertainty, 6)))
        if self.is_estimate:
            figures[0] = f"{name}, ESTIMATED", shown_within(error, self.standard_error, 6)
            figures += [
                (INTERVAL, shown_interval(self.error_interval, 3)),
                ("lower bound", shown(self.lower_bound, 3)),
            ]
        if not self._has_rounds:
            return figures
        return [
            *figures,
            ("floor of one round, from perfect inputs", shown_within(self.floor_one_round, self.floor_uncertainty, 6)),
            ("floor of repeated rounds", shown_within(self.floor, self.floor_uncertainty, 6)),
            ("threshold under this noise", self.threshold),
            ("largest gate noise that helps any input", self.largest_gate_noise),
            (f"largest gate noise that helps eps = {shown(self.eps)}", self.break_even_gate_noise),
        ]

    def _proxy_blocks(self, error_name: str) -> list[Block]:
        if (proxy := self.proxy) is None:
            return []
        error = self.eps_out if self.roles.outputs else self.logical_error
        rows = [
            ("as written", shown_within(error, self.uncertainty, 4), self.p_success, self._distance_text()),
            ("with S for T", shown_within(proxy.error, proxy.uncertainty, 4), proxy.p_success, proxy._distance_text()),
        ]
        checks = (
            f"{one.name} of the proxy {one.status.replace('failed', 'FAILED')}: {one.detail}." for one in proxy.checks
        )
        return [Table(["circuit", error_name, "p_success", "fault distance"], rows, 6), *checks]

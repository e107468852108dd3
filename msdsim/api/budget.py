"""`noise`: what a circuit's own noise does to it, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

from msdsim.api.experiment import Experiment, load_experiment
from msdsim.api.faults import Proxy, SeriesFields, proxy_of, series_fields
from msdsim.api.inputs import names_an_input
from msdsim.api.options import CircuitOptions, LayoutOptions, NoiseOptions, ProtocolOptions, public
from msdsim.api.request import Request
from msdsim.api.result import Block, Tabular
from msdsim.api.roles import Roles, roles_of
from msdsim.api.shares import Share, Total, share_blocks, shares_of, totals_of
from msdsim.api.sources import CodeSource, Values
from msdsim.base.balls import error_bound, optional_float, to_float
from msdsim.base.errors import InputError, log
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.proxy import with_plain_readout, with_s_for_t
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import run
from msdsim.engines.plans import Parameters
from msdsim.report.tables import Cell, Table, shown, shown_within
from msdsim.studies.floors import Floors, floors_of
from msdsim.studies.savings import error_of, savings_of

_DEFAULT_EPS = 0.01
_PROXY_ORDER = 3


class BudgetOptions(ProtocolOptions, LayoutOptions, NoiseOptions, CircuitOptions, total=False):
    eps: Values | None
    infidelity: Values | None
    workers: int | None


@dataclass(frozen=True)
class Budget(Tabular, SeriesFields):
    """`floor` is where repeated rounds settle, and `floor_one_round` is ε′ for perfect inputs.

    `largest_gate_noise` is the most `gate_noise`, other noise as given, at which some input still improves.
    `break_even_gate_noise` is the same for the input `eps`. `uncertainty` bounds the error in `eps_out`, or without
    one in `logical_error`, and `floor_uncertainty` that in both floors. A figure within its bound of 0 is given as 0.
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
    by_line: list[Total]
    by_kind: list[Total]
    by_qudit: list[Total]
    proxy: Proxy | None
    _has_rounds: bool = field(repr=False, compare=False)

    def _failed(self) -> bool:
        return self.proxy is not None and any(check.status == "failed" for check in self.proxy.checks)

    def _rows(self) -> Sequence[Any]:
        return self.shares

    def _blocks(self) -> list[Block]:
        totals = {"kind": self.by_kind, "line": self.by_line, "qudit": self.by_qudit}
        series_of = "eps_out" if self.logical_error is None else "logical_error"
        return [
            f"{self.protocol}, {self.engine} engine",
            str(self.roles),
            Table(["figure", "value"], self._figures(), 6),
            *self._series_blocks(series_of),
            *self._proxy_blocks(series_of),
            *share_blocks(self.shares, totals, "eps_out" if self.roles.outputs else "logical_error"),
        ]

    def _figures(self) -> list[tuple[str, Cell]]:
        at_eps = "" if self.eps is None else f" at eps = {shown(self.eps)}"
        name, error = ("eps_out", self.eps_out) if self.roles.outputs else ("logical_error", self.logical_error)
        figures: list[tuple[str, Cell]] = [(name + at_eps, shown_within(error, self.uncertainty, 6))]
        figures.append(("p_success", self.p_success))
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
        error = self.eps_out if self.logical_error is None else self.logical_error
        rows = [
            ("as written", shown_within(error, self.uncertainty, 4), self.p_success, self._distance_text()),
            ("with S for T", shown_within(proxy.error, proxy.uncertainty, 4), proxy.p_success, proxy._distance_text()),
        ]
        checks = (
            f"{one.name} of the proxy {one.status.replace('failed', 'FAILED')}: {one.detail}." for one in proxy.checks
        )
        return [Table(["circuit", error_name, "p_success", "fault distance"], rows, 6), *checks]


@public
def noise_budget(
    protocol: CodeSource | None = None,
    *,
    engine: str = "auto",
    order: int | None = None,
    proxy: bool = False,
    **options: Unpack[BudgetOptions],
) -> Budget:
    """Why a circuit fails: each location's share of the error, the fault distance, and the floors of a protocol.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code. Or give `circuit`.
        engine: What gives the error itself. With any but `auto` and `contraction`, each share takes a run of its own.
        order: Expand the error and the success to this power of the noise scale, and find the fault distance.
        proxy: Also run the circuit with S in place of T, to order 3 unless `order` is given.

    Returns:
        The error and the success, the shares and their totals, and whichever of the rest the circuit has.

    >>> budget = noise_budget("qr:5", eps=0.05, gate_noise=0.001, order=1)
    >>> len(budget.shares), 0 < budget.floor < 0.01, budget.fault_distance
    (6, True, 1)
    """
    request = Request(**options)
    resources, noise = request.resources, request.noise
    order = _PROXY_ORDER if proxy and order is None else order
    experiment, eps = load_at_one_input(protocol, request, resources, engine, prefers_as_written=order is not None)
    task = with_noise(experiment.task, noise)
    proxy_task = with_noise(_proxy_task(task, request, resources), noise, warn=False) if proxy else None
    series = SeriesFields() if order is None else series_fields(task, eps, order, resources)
    has_rounds = task.inputs and task.outputs and task.joint is None
    floors = floors_of(experiment.task, noise, eps, engine, resources) if has_rounds else Floors()
    whole = run(engine, task, [Parameters(eps)], resources)
    (outcome,) = whole.outcomes
    error = error_of(task, outcome)
    shares = shares_of(savings_of(task, eps, whole, engine, resources))
    floor_bounds = [error_bound(ball) for ball in (floors.floor, floors.floor_one_round) if ball is not None]
    return Budget(
        protocol=experiment.name,
        engine=whole.engine.name,
        eps=eps if task.inputs else None,
        eps_out=optional_float(error) if task.outputs else None,
        floor=optional_float(floors.floor),
        floor_one_round=optional_float(floors.floor_one_round),
        threshold=floors.threshold,
        largest_gate_noise=floors.largest_gate_noise,
        break_even_gate_noise=floors.break_even_gate_noise,
        shares=shares,
        roles=roles_of(task),
        uncertainty=None if error is None else error_bound(error),
        floor_uncertainty=max(floor_bounds, default=None),
        logical_error=to_float(outcome.chance_of_any(task.ideals)) if task.ideals and outcome.possible else None,
        p_success=to_float(outcome.success),
        by_line=totals_of(shares, lambda share: [share.line]),
        by_kind=totals_of(shares, lambda share: [share.kind]),
        by_qudit=totals_of(shares, lambda share: share.qudits or [None]),
        proxy=None if proxy_task is None or order is None else proxy_of(proxy_task, order, engine, resources),
        _has_rounds=bool(has_rounds),
        **vars(series),
    )


def _proxy_task(task: Task, request: Request, resources: Resources) -> Task:
    if task.inputs:
        raise InputError(
            "--proxy is for a circuit that makes its own states with T gates. Give --circuit, and no --eps."
        )
    for rewrite in with_s_for_t, with_plain_readout:
        proxy = load_experiment(None, request, resources, as_written=True, rewrite=rewrite).task
        if proxy.ideals.keys() >= task.ideals.keys():
            if rewrite is with_plain_readout:
                log.warning("With S for T an observable is random, so the proxy drops the T gates around its readout.")
            return proxy
    raise InputError("With S for T an observable is random, so the proxy has no logical error. Leave --proxy out.")


def load_at_one_input(
    protocol: CodeSource | None, request: Request, resources: Resources, engine: str, prefers_as_written: bool
) -> tuple[Experiment, float]:
    """With no input flag a circuit takes inputs at the default ε, unless it shows that it makes its own states."""
    takes_inputs = names_an_input(request) or request.inputs is not None or protocol is not None
    as_written = None  # The circuit decides.
    if takes_inputs:
        as_written = False
    elif prefers_as_written:
        as_written = True
    experiment = load_experiment(protocol, request, resources, engine, as_written)
    if len(experiment.inputs.eps_values) > 1 or experiment.inputs.state is not experiment.target:
        raise InputError("Shares are taken at one depolarized input. Give one value of --eps.")
    (eps,) = experiment.inputs.eps_values or [_DEFAULT_EPS]
    return experiment, eps if experiment.task.inputs else 0.0

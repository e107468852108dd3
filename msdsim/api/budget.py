"""`noise`: what a circuit's own noise does to a protocol."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from msdsim.api.experiment import load_experiment
from msdsim.api.options import (
    CircuitOptions,
    NoiseOptions,
    ProtocolOptions,
    Values,
    noise_from,
    public,
    resources_from,
)
from msdsim.api.result import Block, Result
from msdsim.api.roles import Roles, roles_of
from msdsim.base.balls import to_float
from msdsim.base.errors import InputError
from msdsim.circuits.channels import Cause
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines import cheapest_plan, response_points, run, simulated_response
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.states import State
from msdsim.report.tables import Table, shown
from msdsim.theory.error_map import noisy_range

_DEFAULT_EPS = 0.01
_GATE_NOISE_RANGE = 1e-12, 0.5
_SHOWN_SHARES = 20


class BudgetOptions(ProtocolOptions, NoiseOptions, CircuitOptions, total=False):
    eps: Values | None
    infidelity: Values | None
    workers: int | None


@dataclass(frozen=True)
class Share:
    """How far ε′ falls without the noise of one operation, and that as a part of all such falls."""

    index: int | None
    operation: str
    line: int | None
    eps_out_saved: float
    share: float


@dataclass(frozen=True)
class Budget(Result):
    """`floor` is where repeated rounds settle, and `floor_one_round` is ε′ for perfect inputs.

    `largest_gate_noise` is the most `gate_noise`, other noise as given, at which some input still improves.
    `break_even_gate_noise` is the same for the input `eps`.
    """

    protocol: str
    engine: str
    eps: float
    eps_out: float | None
    floor: float | None
    floor_one_round: float | None
    threshold: float | None
    largest_gate_noise: float | None
    break_even_gate_noise: float | None
    shares: list[Share]
    roles: Roles

    def _blocks(self) -> list[Block]:
        figures = [
            (f"eps_out at eps = {shown(self.eps)}", self.eps_out),
            ("floor of one round, from perfect inputs", self.floor_one_round),
            ("floor of repeated rounds", self.floor),
            ("threshold under this noise", self.threshold),
            ("largest gate noise that helps any input", self.largest_gate_noise),
            (f"largest gate noise that helps eps = {shown(self.eps)}", self.break_even_gate_noise),
        ]
        blocks: list[Block] = [
            f"{self.protocol}, {self.engine} engine",
            str(self.roles),
            Table(["figure", "value"], figures, 6),
        ]
        rows = [(s.index, s.operation, s.line, s.eps_out_saved, f"{s.share:.1%}") for s in self.shares[:_SHOWN_SHARES]]
        if rows:
            blocks.append(Table(["index", "operation", "line", "eps_out saved without its noise", "share"], rows, 4))
        return blocks + [f"--json lists all {len(self.shares)} shares."] * (len(self.shares) > _SHOWN_SHARES)


@public
def noise_budget(protocol: Any = None, *, engine: str = "auto", **options: Unpack[BudgetOptions]) -> Budget:
    """The error floor, the largest gate noise at which the protocol helps, and each gate's share of the error.

    >>> budget = noise_budget("qr:5", eps=0.05, gate_noise=0.001)
    >>> len(budget.shares), 0 < budget.floor < 0.01
    (6, True)
    """
    resources, noise = resources_from(options), noise_from(options)
    experiment = load_experiment(protocol, options, resources, engine)
    if len(experiment.inputs.eps_values) > 1 or experiment.inputs.state is not experiment.target:
        raise InputError("Shares are taken at one depolarized input. Give one value of --eps.")
    eps, target = (experiment.inputs.eps_values or [_DEFAULT_EPS])[0], experiment.target
    if not experiment.task.outputs:
        raise InputError("`noise` follows an output qudit, and this circuit has none. Name one with --output.")
    task = with_noise(experiment.task, noise)

    def at_gate_noise(rate: float) -> Task:
        return with_noise(experiment.task, replace(noise, gate=rate), warn=False)

    engine = cheapest_plan(engine, at_gate_noise(noise.gate or 0.001), response_points(task), resources)[0].name

    def error_of(changed: Task, eps: float = eps) -> float | None:
        return _error(run(engine, changed, [Parameters(eps)], resources).outcomes[0], target)

    floor, threshold = noisy_range(simulated_response(engine, task, resources), target)
    eps_out = error_of(task)
    return Budget(
        protocol=experiment.name,
        engine=engine,
        eps=eps,
        eps_out=eps_out,
        floor=floor,
        floor_one_round=error_of(task, 0.0),
        threshold=threshold,
        largest_gate_noise=_largest_rate(lambda rate: _best_gain(at_gate_noise(rate), engine, resources)),
        break_even_gate_noise=_largest_rate(lambda rate: _gain(eps, error_of(at_gate_noise(rate)))),
        shares=_shares(task, eps_out, error_of),
        roles=roles_of(task),
    )


def _error(outcome: Outcome, target: State) -> float | None:
    return to_float(outcome.worst_error(target)) if outcome.possible else None


def _gain(eps: float, error: float | None) -> float:
    return -1.0 if error is None else (eps - error) / (eps + error or 1)


def _best_gain(task: Task, engine: str, resources: Resources) -> float:
    """The most that one round gains, over inputs that are not almost fully mixed."""
    from scipy.optimize import minimize_scalar

    response = simulated_response(engine, task, resources)

    def loss(eps: float) -> float:
        return -_gain(eps, _error(response.at(eps), task.target))

    grid = np.geomspace(1e-6, 0.9, 60)
    best = int(np.argmin([loss(eps) for eps in grid]))
    bounds = grid[max(0, best - 1)], grid[min(len(grid) - 1, best + 1)]
    return -minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-6 * bounds[0]}).fun


def _largest_rate(gain: Callable[[float], float]) -> float | None:
    from scipy.optimize import brentq

    least, most = _GATE_NOISE_RANGE
    if gain(least) <= 0:
        return None
    return (
        most
        if gain(most) > 0
        else float(np.exp(brentq(lambda log: gain(np.exp(log)), *np.log([least, most]), xtol=1e-7)))
    )


def _shares(task: Task, whole: float | None, error_of: Callable[[Task], float | None]) -> list[Share]:
    causes = list(dict.fromkeys(fault.cause for fault in task.circuit.faults()))
    saved = {}

    def without(cause: Cause | None) -> Task:
        return task.without_noise(lambda fault: fault.cause == cause)

    with Progress("Shares") as progress:
        for done, cause in enumerate(causes if whole is not None else [], 1):
            saved[cause] = (whole or 0) - (error_of(without(cause)) or 0)
            progress.update(done / len(causes))
    total = sum(saved.values()) or 1.0
    shares = [
        Share(cause.index, cause.operation, cause.line, fall, fall / total)
        if cause
        else Share(None, "the file's own noise", None, fall, fall / total)
        for cause, fall in saved.items()
    ]
    return sorted(shares, key=lambda share: -share.eps_out_saved)

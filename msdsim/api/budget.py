"""`noise`: what a circuit's own noise does to a protocol."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import flint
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
from msdsim.base.balls import Ball, error_bound, known_digits, to_float
from msdsim.base.errors import InputError, log
from msdsim.circuits.channels import Cause
from msdsim.circuits.noisy import with_noise
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines import cheapest_plan, response_points, run, simulated_response
from msdsim.engines.plans import Parameters
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.states import State
from msdsim.report.tables import Table, shown, shown_within
from msdsim.theory.error_map import ErrorMap

_DEFAULT_EPS = 0.01
_LEAST_GATE_NOISE = 1e-12
_SMALL_FLOOR = 1e-6  # Below this an interpolated curve may have lost digits, and the floor is found by running rounds.
_MOST_ROUNDS = 200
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
    `break_even_gate_noise` is the same for the input `eps`. `uncertainty` bounds the error in `eps_out`, and
    `floor_uncertainty` that in both floors. A figure within its bound of 0 is given as 0.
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
    uncertainty: float | None
    floor_uncertainty: float | None

    def _blocks(self) -> list[Block]:
        figures = [
            (f"eps_out at eps = {shown(self.eps)}", shown_within(self.eps_out, self.uncertainty, 6)),
            ("floor of one round, from perfect inputs", shown_within(self.floor_one_round, self.floor_uncertainty, 6)),
            ("floor of repeated rounds", shown_within(self.floor, self.floor_uncertainty, 6)),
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

    asked = engine
    engine = cheapest_plan(engine, at_gate_noise(noise.gate or 0.001), response_points(task), resources)[0].name

    def error_of(changed: Task, eps: float = eps) -> Ball | None:
        outcome = run(asked, changed, [Parameters(eps)], resources).outcomes[0]
        return outcome.worst_error(target) if outcome.possible else None

    if not twirl_depolarizes(target):
        log.warning(
            f"The twirl of {target.name} does not depolarize, so the floor and the threshold are those of one round."
        )
    low, threshold = ErrorMap(simulated_response(engine, task, resources), target).working_range
    eps_out, first_floor = error_of(task), error_of(task, 0.0)
    floor = None if low is None else flint.arb(low)
    if low is not None and low < _SMALL_FLOOR:
        floor = _settled(first_floor, lambda error: error_of(task, error))
    floors = [ball for ball in (floor, first_floor) if ball is not None]
    return Budget(
        protocol=experiment.name,
        engine=engine,
        eps=eps,
        eps_out=_figure(eps_out),
        floor=_figure(floor),
        floor_one_round=_figure(first_floor),
        threshold=threshold,
        largest_gate_noise=_largest_rate(lambda rate: _best_gain(at_gate_noise(rate), engine, resources)),
        break_even_gate_noise=_largest_rate(lambda rate: _gain(eps, _figure(error_of(at_gate_noise(rate))))),
        shares=_shares(task, eps_out, error_of),
        roles=roles_of(task),
        uncertainty=None if eps_out is None else error_bound(eps_out),
        floor_uncertainty=max(map(error_bound, floors), default=None),
    )


def _figure(ball: Ball | None) -> float | None:
    return None if ball is None else to_float(ball)


def _settled(error: Ball | None, next_error: Callable[[float], Ball | None]) -> Ball | None:
    """Where rounds settle, from the error after the first. If rounding hides that, so it does the floor."""
    for _ in range(_MOST_ROUNDS):
        if error is None or not known_digits(error):
            return error
        error, before = next_error(to_float(error)), error
        if error is not None and not abs(error - before) > 1e-12 * error:
            return error.union(before)
    raise InputError(
        f"The error has not settled after {_MOST_ROUNDS} rounds from perfect inputs, so no floor is given."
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

    if gain(_LEAST_GATE_NOISE) <= 0:
        return None
    most = next((rate for rate in (0.5, 0.75, 1.0) if gain(rate) <= 0), None)
    if most is None:
        return 1.0  # It helps even if every gate fails.
    return float(np.exp(brentq(lambda log: gain(np.exp(log)), *np.log([_LEAST_GATE_NOISE, most]), xtol=1e-7)))


def _shares(task: Task, whole: Ball | None, error_of: Callable[[Task], Ball | None]) -> list[Share]:
    causes = list(dict.fromkeys(fault.cause for fault in task.circuit.faults()))
    saved = {}

    def without(cause: Cause | None) -> Task:
        return task.without_noise(lambda fault: fault.cause == cause)

    with Progress("Shares") as progress:
        for done, cause in enumerate(causes if whole is not None else [], 1):
            if (rest := error_of(without(cause))) is None:
                source = cause.operation if cause else "the file"
                log.warning(f"Without the noise of {source} no run is accepted, so it has no share.")
            else:
                saved[cause] = to_float(whole - rest)
            progress.update(done / len(causes))
    total = sum(saved.values()) or 1.0
    shares = [
        Share(cause.index, cause.operation, cause.line, fall, fall / total)
        if cause
        else Share(None, "the file's own noise", None, fall, fall / total)
        for cause, fall in saved.items()
    ]
    return sorted(shares, key=lambda share: -share.eps_out_saved)

"""One point of a simulation: from an exact outcome, or from a sampler's counts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass, replace
from typing import Any

import flint

from msdsim.base.balls import Ball, error_bound, optional_float, to_float
from msdsim.checks.agreement import relative_difference
from msdsim.circuits.task import Task
from msdsim.protocol.estimates import Counts, Estimates
from msdsim.protocol.noise import RULES
from msdsim.protocol.outcome import Outcome
from msdsim.results.points import Point, empty_point, infidelity_of, joint_infidelity, point_of
from msdsim.studies.decoding.tradeoff import Kept
from msdsim.studies.shots import CircuitSample, circuit_sample_of


@dataclass(frozen=True)
class ObservablePoint:
    """`p_one` is the chance of parity 1 in an accepted run. `ideal` is the parity without noise, if it has one.

    If it has none, `p_one_ideal` is the chance of 1 without noise.
    """

    index: int
    p_one: float | None
    ideal: int | None
    p_one_ideal: float | None = None


_Rates: Any = make_dataclass("_Rates", [(rule.flag, float | None, None) for rule in RULES], frozen=True, kw_only=True)


@dataclass(frozen=True)
class SimulatedPoint(Point, _Rates):
    """The figures of a circuit at one input and one noise. The noise flags that were given have their values here.

    Attributes:
        analytic: Theory's point. `difference` is the largest relative gap to it.
        logical_error: The chance that an accepted run has any observable off its `ideal`, after any decoding. Where
            there is no `eps_out`, `uncertainty` bounds the rounding in this, and in each `p_one`.
        is_estimate: False for an exact engine. An estimated error has a `standard_error`, and a 95% `error_interval`.
        lower_bound: The part of the error that the fault search listed in full.
        error_with_s: With `t_for_s`: the error of the circuit with its S gates.
        tradeoff: With a decoder: the figures as more and more syndromes are kept, the most confident first.
        confidence: What ranks the syndromes in `tradeoff`: "gap", "posterior" or "detection count".
        survival: The chance that a run is still accepted after each layer.
        expected_volume: The qubit-layers that one kept state costs, if a run stops at its first detection.
    """

    analytic: Point | None = None
    difference: float | None = None
    sample: CircuitSample | None = None
    noise_scale: float = 1.0
    observables: list[ObservablePoint] = field(default_factory=list)
    logical_error: float | None = None
    bias: float | str | None = None
    model_bias: float | str | None = None
    gate_rates: dict[str, float] = field(default_factory=dict, hash=False)
    noise_model: str | None = None
    is_estimate: bool = False
    standard_error: float | None = None
    error_interval: list[float] | None = None
    lower_bound: float | None = None
    p_success_standard_error: float | None = None
    error_with_s: float | None = None
    tradeoff: list[Kept] | None = None
    confidence: str | None = None
    survival: list[float] | None = None
    expected_volume: float | None = None
    _balls: dict[str, Ball] = field(default_factory=dict, repr=False, compare=False)  # By a table's heading.


def simulated_point(
    task: Task, outcome: Outcome, theory: Outcome | None, eps: float | None, noise: Mapping[str, Any]
) -> SimulatedPoint:
    """From any engine's outcome. `eps` is the inputs' error, or None with no inputs. `noise` has fields by name."""
    if outcome.counts is not None:
        return _sampled_point(task, outcome.counts, eps, noise)
    if outcome.estimates is not None:
        return _estimated_point(task, outcome.estimates, noise)
    return _exact_point(task, outcome, theory, eps, noise)


def with_error_of(point: SimulatedPoint, scored: SimulatedPoint) -> SimulatedPoint:
    """The figures of a circuit as it is written, with the error from the run that scores its state."""
    balls = point._balls | {name: ball for name, ball in scored._balls.items() if name == "logical_error"}
    sample = point.sample
    if sample and scored.sample:
        of_error = ("wrong", "logical_error", "logical_error_interval")
        sample = replace(sample, **{name: getattr(scored.sample, name) for name in of_error})
    of_error_too = ("logical_error", "standard_error", "error_interval", "lower_bound")
    return replace(
        point,
        uncertainty=max(filter(None, (point.uncertainty, scored.uncertainty)), default=scored.uncertainty),
        is_estimate=point.is_estimate or scored.is_estimate,
        sample=sample,
        _balls=balls,
        **{name: getattr(scored, name) for name in of_error_too},
    )


def observable_points(task: Task, chances: Iterable[float | None] | None = None) -> list[ObservablePoint]:
    pairs = zip(task.observables, chances or [None] * len(task.observables), strict=True)
    return [ObservablePoint(one.index, chance, one.ideal, one.p_one_ideal) for one, chance in pairs]


def _estimated_point(task: Task, estimates: Estimates, noise: Mapping[str, Any]) -> SimulatedPoint:
    """`uncertainty` reaches the far end of the error's interval."""
    success, error = estimates.success, estimates.error
    point = SimulatedPoint(
        **vars(replace(empty_point(None, 2), p_success=success.value)),
        **noise,
        observables=observable_points(task),
        is_estimate=True,
        p_success_standard_error=success.standard_error,
        _balls={"p_success": flint.arb(success.value, success.standard_error)},
    )
    if error is None:
        return point
    if len(task.observables) == 1:
        point = replace(point, observables=observable_points(task, [abs(task.ideals[0] - error.value)]))
    return replace(
        point,
        logical_error=error.value,
        uncertainty=max(error.value - error.low, error.high - error.value),
        standard_error=error.standard_error,
        error_interval=[error.low, error.high],
        lower_bound=estimates.lower_bound,
        _balls=point._balls | {"logical_error": flint.arb(error.value, error.standard_error)},
    )


def _exact_point(
    task: Task, outcome: Outcome, theory: Outcome | None, eps: float | None, noise: Mapping[str, Any]
) -> SimulatedPoint:
    point = point_of(outcome, task.aim, eps)
    balls = {"p_success": outcome.success}
    if outcome.possible:
        balls |= {f"p_one L{one.index}": outcome.chance_of_any({at: 0}) for at, one in enumerate(task.observables)}
        if task.ideals:
            balls["logical_error"] = outcome.chance_of_any(task.ideals)
        if task.outputs:
            error = outcome.worst_error(task.aim)
            d = task.aim.dimension
            balls |= {"eps_out": error, "infidelity_out": error * (d - 1) / d}
            if task.joint:
                balls["infidelity_joint"] = balls["infidelity_out"]
        else:
            others = [ball for name, ball in balls.items() if name != "p_success"] or [outcome.success]
            point = replace(point, uncertainty=max(map(error_bound, others)))
    values = {name: to_float(ball) for name, ball in balls.items()} if task.observables else {}
    return SimulatedPoint(
        **vars(point),
        analytic=point_of(theory, task.aim, eps) if theory else None,
        difference=relative_difference(outcome, theory, task) if theory else None,
        observables=observable_points(task, (values.get(f"p_one L{one.index}") for one in task.observables)),
        logical_error=values.get("logical_error"),
        **noise,
        _balls=balls,
    )


def with_joint_infidelity(
    point: SimulatedPoint, together: Task, outcome: Outcome, theory: Outcome | None
) -> SimulatedPoint:
    """From the outcomes of the same point, with the outputs held against their joint target."""
    ball = joint_infidelity(outcome, together.aim)
    point = replace(point, infidelity_joint=optional_float(ball), _balls=point._balls | {"infidelity_joint": ball})
    if theory is None or point.analytic is None:
        return point
    return replace(
        point,
        analytic=replace(point.analytic, infidelity_joint=optional_float(joint_infidelity(theory, together.aim))),
        difference=max(point.difference or 0.0, relative_difference(outcome, theory, together)),
    )


def _sampled_point(task: Task, counts: Counts, eps: float | None, noise: Mapping[str, Any]) -> SimulatedPoint:
    """Estimates. `uncertainty` reaches the far end of the error's interval."""
    sample = circuit_sample_of(task, counts)
    d = task.aim.dimension
    point = replace(empty_point(eps, task.dimension), p_success=sample.p_success)
    error = sample.logical_error
    interval = sample.logical_error_interval
    if sample.eps_out is not None:
        error, interval = sample.eps_out, sample.eps_out_interval
        each = [wrong / counts.accepted * d / (d - 1) for wrong in counts.wrong_outputs]
        point = replace(point, eps_out=error, infidelity_out=infidelity_of(error, d), eps_out_each=each)
        if task.joint or len(task.outputs) == 1:
            point = replace(point, infidelity_joint=point.infidelity_out)
    if error is not None and interval is not None:
        point = replace(point, uncertainty=max(error - interval[0], interval[1] - error))
    scale = d / (d - 1) if task.outputs else 1
    spread = None if error is None else math.sqrt(error * max(0.0, scale - error) / counts.accepted)
    return SimulatedPoint(
        **vars(point),
        sample=sample,
        **noise,
        observables=observable_points(task, (one.p_one for one in sample.observables)),
        is_estimate=True,
        standard_error=spread,
        error_interval=interval,
        logical_error=sample.logical_error,
    )

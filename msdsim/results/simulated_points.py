"""Convert the outcome of any engine, exact, estimated or sampled, into one point of a simulation."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, make_dataclass, replace
from typing import Any, Self

from msdsim.base.balls import Ball, error_bound, optional_float, to_float
from msdsim.checks.agreement import pair_figures, relative_difference
from msdsim.circuits.task import Task
from msdsim.protocol.estimates import Counts, Figure
from msdsim.protocol.noise import RULES
from msdsim.protocol.outcome import (
    Confidence,
    EstimatedOutcome,
    ExactOutcome,
    Kept,
    Outcome,
    SampledOutcome,
    SearchedOutcome,
    StratifiedOutcome,
    WeightedOutcome,
)
from msdsim.protocol.sources import ErrorSources
from msdsim.results.points import Point, build_point, joint_infidelity, point_without_output, to_infidelity
from msdsim.studies.shots import CircuitSample, summarise_circuit_counts
from msdsim.studies.survival import Survival


@dataclass(frozen=True)
class ObservablePoint:
    """This record holds the figures of one observable that is not post-selected.

    Attributes:
        index: The observable's index in the circuit.
        p_one: The probability that its parity is 1 in an accepted run.
        ideal: Its parity without noise, or None if that is random.
        p_one_ideal: For a random observable, the probability of parity 1 without noise.
    """

    index: int
    p_one: float | None
    ideal: int | None
    p_one_ideal: float | None = None


@dataclass(frozen=True)
class Enclosures:
    """These are a point's figures with their error bounds, which determine how many digits are printed.

    `p_one` is keyed by the observable's index.
    """

    p_success: Ball | None = None
    eps_out: Ball | None = None
    infidelity_out: Ball | None = None
    infidelity_joint: Ball | None = None
    logical_error: Ball | None = None
    p_one: Mapping[int, Ball] = field(default_factory=dict)
    error_with_s: Ball | None = None
    expected_volume: Ball | None = None


_Rates: Any = make_dataclass("_Rates", [(rule.flag, float | None, None) for rule in RULES], frozen=True, kw_only=True)


@dataclass(frozen=True)
class SimulatedPoint(Point, _Rates):
    """A simulated point holds the figures of a circuit at one input and one level of noise.

    It has every field of `Point`, and a field such as `gate_noise` with the value of each noise flag that was given.

    Attributes:
        analytic: The point that theory predicts, if there is one.
        difference: The largest relative difference between the simulation and theory.
        sample: The counts of the shots, if any were drawn.
        noise_scale: The factor by which every rate was multiplied.
        observables: The figures of each observable that is not post-selected.
        logical_error: The probability that some observable of an accepted run differs from its `ideal`, after any
            decoding. For a magic state with a random readout, it is that state's infidelity. Without an `eps_out`,
            `uncertainty` bounds the rounding error of this figure and of each `p_one`.
        bias: The value of the option `bias`. Infinity is the text "inf".
        model_bias: The value of the option `model_bias`, in the same form.
        gate_rates: The rates that were given for particular gates.
        noise_model: The preset noise model with its rate, such as "uniform:0.001".
        is_estimate: Whether the figures are estimated or sampled. It is False for an exact engine.
        standard_error: The standard error of an estimated error.
        error_interval: The 95% interval of an estimated error.
        lower_bound: The part of the error that the fault search enumerated exhaustively.
        p_success_standard_error: The standard error of an estimated success probability.
        order: From the amplitudes engine, the power in the exact leading term ε′ ≈ coefficient·ε^order, if it was
            found.
        coefficient: The coefficient of that term.
        floor: From the amplitudes engine at ε = 0 with noise, an estimate of the ε at which repeated rounds settle.
        floor_standard_error: The standard error of that floor.
        error_with_s: With `t_for_s`, the error of the circuit with its original S gates.
        tradeoff: With a decoder, the figures as more and more syndromes are kept, the most confident first.
        confidence: What ranks the syndromes in `tradeoff`: "gap", "soft output", "posterior" or "detection count".
        min_gap: The least gap, in decibels, of the runs that the other figures keep, if one is given.
        left_out: The total probability of the errors that the graph of `conditioned-matching` cannot represent.
        sources: From importance sampling, the error's shares by stage, line and kind, and its likeliest chains.
        survival: The probability that a run is still accepted after each layer.
        expected_volume: The qubits times the layers that one accepted state costs, if a run stops at its first
            detection.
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
    order: int | None = None
    coefficient: float | None = None
    floor: float | None = None
    floor_standard_error: float | None = None
    error_with_s: float | None = None
    tradeoff: list[Kept] | None = None
    confidence: Confidence | None = None
    min_gap: int | None = None
    left_out: float | None = None
    sources: ErrorSources | None = None
    survival: list[float] | None = None
    expected_volume: float | None = None
    _enclosures: Enclosures = field(default=Enclosures(), repr=False, compare=False)

    @property
    def _is_sampled(self) -> bool:
        """Return whether the figures come from shots alone."""
        return self._enclosures.p_success is None

    def _enclosing(self, **balls: Any) -> Self:
        return replace(self, _enclosures=replace(self._enclosures, **balls))


def simulated_point(
    task: Task, outcome: Outcome, theory: ExactOutcome | None, eps: float | None, noise: Mapping[str, Any]
) -> SimulatedPoint:
    """Build a point from any engine's outcome.

    `eps` is the inputs' error, or None without inputs. `noise` holds the point's noise fields by name.
    """
    confidence, curve, left_out = outcome.tradeoff or (None, None, None)
    shared = {"tradeoff": curve, "confidence": confidence, "min_gap": task.min_gap, "left_out": left_out, **noise}
    if isinstance(outcome, ExactOutcome):
        return _exact_point(task, outcome, theory, eps, shared)
    point = replace(_estimated_point(task, outcome, eps), **shared)
    if theory is None:
        return point
    pairs = [(figure.value, to_float(ball)) for figure, ball in pair_figures(outcome, theory, task).values()]
    difference = max(abs(a - b) / max(a, b) if a != b else 0.0 for a, b in pairs)
    return replace(point, analytic=build_point(theory, task.aim, eps), difference=difference)


def with_scored_error(point: SimulatedPoint, scored: SimulatedPoint) -> SimulatedPoint:
    """Combine the figures of the circuit as it is written with the error from the run that scores its state."""
    sample = point.sample
    if sample and scored.sample:
        of_error = ("wrong", "logical_error", "logical_error_interval")
        sample = replace(sample, **{name: getattr(scored.sample, name) for name in of_error})
    of_error_too = ("logical_error", "standard_error", "error_interval", "lower_bound")
    return replace(
        point._enclosing(logical_error=scored._enclosures.logical_error),
        uncertainty=max(filter(None, (point.uncertainty, scored.uncertainty)), default=scored.uncertainty),
        is_estimate=point.is_estimate or scored.is_estimate,
        sample=sample,
        **{name: getattr(scored, name) for name in of_error_too},
    )


def without_ones(point: SimulatedPoint, written: Task) -> SimulatedPoint:
    """Remove each `p_one`, since a run that scores a state does not measure the observables as they are `written`."""
    sample = point.sample and replace(point.sample, observables=[])
    return replace(point._enclosing(p_one={}), observables=observable_points(written), sample=sample)


def with_survival(point: SimulatedPoint, survival: Survival) -> SimulatedPoint:
    """Add the survival and the expected volume. A run that is discarded for its gap costs as much as a kept one."""
    success: Ball = point._enclosures.p_success
    if point._is_sampled and point.sample:
        success = Figure.from_counts(point.sample.accepted, point.sample.shots).ball
    volume = survival.volume_of_a_run / success if point.p_success and success > 0 else None
    of_a_run = float(survival.volume_of_a_run)
    curve = point.tradeoff and [replace(kept, expected_volume=of_a_run / kept.p_success) for kept in point.tradeoff]
    return replace(
        point._enclosing(expected_volume=volume),
        survival=list(map(float, survival.chances)),
        expected_volume=None if volume is None else float(volume),
        tradeoff=curve,
    )


def observable_points(task: Task, probabilities: Iterable[float | None] | None = None) -> list[ObservablePoint]:
    pairs = zip(task.observables, probabilities or [None] * len(task.observables), strict=True)
    return [ObservablePoint(one.index, probability, one.ideal, one.p_one_ideal) for one, probability in pairs]


def _exact_point(
    task: Task, outcome: ExactOutcome, theory: ExactOutcome | None, eps: float | None, shared: Mapping[str, Any]
) -> SimulatedPoint:
    point = build_point(outcome, task.aim, eps)
    balls = Enclosures(outcome.success)
    if outcome.possible:
        ones = {one.index: outcome.probability_of_any({at: 0}) for at, one in enumerate(task.observables)}
        wrong = outcome.probability_of_any(task.ideals) if task.ideals else None
        error = infidelity = None
        if task.outputs:
            error = outcome.worst_error(task.aim)
            infidelity = error * (task.aim.dimension - 1) / task.aim.dimension
        else:
            figures = [ball for ball in (*ones.values(), wrong) if ball is not None] or [outcome.success]
            point = replace(point, uncertainty=max(map(error_bound, figures)))
        balls = Enclosures(outcome.success, error, infidelity, task.joint and infidelity, wrong, ones)
    return SimulatedPoint(
        **vars(point),
        analytic=build_point(theory, task.aim, eps) if theory else None,
        difference=relative_difference(outcome, theory, task) if theory else None,
        observables=observable_points(task, map(to_float, balls.p_one.values()) if balls.p_one else None),
        logical_error=optional_float(balls.logical_error),
        _enclosures=balls,
        **shared,
    )


def with_joint_infidelity(
    point: SimulatedPoint, together: Task, outcome: ExactOutcome, theory: ExactOutcome | None
) -> SimulatedPoint:
    """Add the infidelity of all outputs together, from outcomes in which they are compared with their joint target."""
    ball = joint_infidelity(outcome, together.aim)
    point = replace(point._enclosing(infidelity_joint=ball), infidelity_joint=optional_float(ball))
    if theory is None or point.analytic is None:
        return point
    return replace(
        point,
        analytic=replace(point.analytic, infidelity_joint=optional_float(joint_infidelity(theory, together.aim))),
        difference=max(point.difference or 0.0, relative_difference(outcome, theory, together)),
    )


def _estimated_point(task: Task, outcome: EstimatedOutcome, eps: float | None) -> SimulatedPoint:
    point = SimulatedPoint(
        **vars(point_without_output(eps, task.dimension, outcome.acceptance.value)), is_estimate=True
    )
    if error := outcome.error:
        interval = [error.low, error.high]
        point = replace(
            point, uncertainty=error.uncertainty, standard_error=error.standard_error, error_interval=interval
        )
    if isinstance(outcome, SampledOutcome):
        return _with_counts(point, task, outcome.counts)
    if isinstance(outcome, StratifiedOutcome):
        return _with_output_errors(point, task, outcome)
    # An estimate knows how often an observable is 1 only if no other can be the wrong one.
    ones = [abs(task.ideals[0] - error.value)] if error and len(task.observables) == 1 else None
    return replace(
        point,
        observables=observable_points(task, ones),
        logical_error=error.value if error else None,
        lower_bound=outcome.lower_bound if isinstance(outcome, SearchedOutcome) else None,
        sources=outcome.sources if isinstance(outcome, WeightedOutcome) else None,
        p_success_standard_error=outcome.acceptance.standard_error,
        _enclosures=Enclosures(outcome.acceptance.ball, logical_error=error and error.ball),
    )


def _with_output_errors(point: SimulatedPoint, task: Task, outcome: StratifiedOutcome) -> SimulatedPoint:
    point = replace(
        point._enclosing(p_success=outcome.acceptance.ball),
        p_success_standard_error=outcome.acceptance.standard_error,
        order=outcome.order,
        coefficient=outcome.coefficient,
    )
    if (error := outcome.error) is None:
        return point
    infidelity = to_infidelity(error.value, task.dimension)
    return replace(
        point._enclosing(eps_out=error.ball, infidelity_out=error.ball * to_infidelity(1, task.dimension)),
        eps_out=error.value,
        infidelity_out=infidelity,
        eps_out_each=list(outcome.errors),
        infidelity_joint=infidelity if len(task.outputs) == 1 else None,
        floor=outcome.floor.value if outcome.floor else None,
        floor_standard_error=outcome.floor.standard_error if outcome.floor else None,
    )


def _with_counts(point: SimulatedPoint, task: Task, counts: Counts) -> SimulatedPoint:
    sample = summarise_circuit_counts(task, counts)
    observables = observable_points(task, (one.p_one for one in sample.observables))
    point = replace(point, sample=sample, observables=observables, logical_error=sample.logical_error)
    if sample.eps_out is None:
        return point
    d = task.aim.dimension
    infidelity = to_infidelity(sample.eps_out, d)
    return replace(
        point,
        eps_out=sample.eps_out,
        infidelity_out=infidelity,
        eps_out_each=[wrong / counts.accepted * d / (d - 1) for wrong in counts.wrong_outputs],
        infidelity_joint=infidelity if task.joint or len(task.outputs) == 1 else None,
    )

"""One point of a simulation: from an exact outcome, or from a sampler's counts."""

from dataclasses import dataclass, field, replace

from msdsim.api.points import Point, empty_point, infidelity_of, joint_infidelity, point_of
from msdsim.base.balls import Ball, error_bound, optional_float, to_float
from msdsim.checks.agreement import relative_difference
from msdsim.circuits.task import Task
from msdsim.engines.plans import Parameters
from msdsim.engines.sampler import Counts
from msdsim.protocol.outcome import Outcome
from msdsim.studies.shots import CircuitSample, circuit_sample_of


@dataclass(frozen=True)
class ObservablePoint:
    """`p_one` is the chance of parity 1 in an accepted run. `ideal` is the parity without noise, if it has one."""

    index: int
    p_one: float | None
    ideal: int | None


@dataclass(frozen=True)
class SimulatedPoint(Point):
    """`analytic` is theory's point, and `difference` the largest relative gap to it.

    `logical_error` is the chance that an accepted run has any observable off its `ideal`. Where there is no `eps_out`,
    `uncertainty` bounds the error in that, and in each `p_one`. The noise flags that were given have their values here.
    """

    analytic: Point | None = None
    difference: float | None = None
    sample: CircuitSample | None = None
    noise_scale: float = 1.0
    observables: list[ObservablePoint] = field(default_factory=list)
    logical_error: float | None = None
    gate_noise: float | None = None
    single_noise: float | None = None
    measure_noise: float | None = None
    idle_noise: float | None = None
    bias: float | str | None = None
    gate_rates: dict[str, float] = field(default_factory=dict, hash=False)
    _balls: dict[str, Ball] = field(default_factory=dict, repr=False, compare=False)  # By a table's heading.


def exact_point(
    task: Task, outcome: Outcome, theory: Outcome | None, eps: float | None, place: Parameters
) -> SimulatedPoint:
    """`eps` is the inputs' error, or None if there are no inputs."""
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
        observables=[ObservablePoint(o.index, values.get(f"p_one L{o.index}"), o.ideal) for o in task.observables],
        logical_error=values.get("logical_error"),
        noise_scale=place.noise_scale,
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


def sampled_point(task: Task, counts: Counts, eps: float | None, place: Parameters) -> SimulatedPoint:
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
    pairs = zip(task.observables, sample.observables, strict=True)
    observables = [ObservablePoint(one.index, sampled.p_one, one.ideal) for one, sampled in pairs]
    return SimulatedPoint(
        **vars(point),
        sample=sample,
        noise_scale=place.noise_scale,
        observables=observables,
        logical_error=sample.logical_error,
    )

"""From numbers of shots to ε′ and success, with exact binomial confidence intervals.

If 1,308 of 10,000 shots are accepted, and 18 of those have a wrong qubit, the success is 0.1308 and ε′ is 2·18/1308.
"""

from dataclasses import dataclass, replace

import numpy as np

from msdsim.base.balls import to_float
from msdsim.circuits.task import Task
from msdsim.protocol.estimates import Counts, binomial_interval
from msdsim.protocol.outcome import ExactOutcome


@dataclass(frozen=True)
class Sample:
    """`wrong` counts the accepted shots whose output, measured against the target, was not the target."""

    shots: int
    accepted: int
    wrong: int
    p_success: float
    p_success_interval: list[float]
    eps_out: float | None
    eps_out_interval: list[float] | None


@dataclass(frozen=True)
class SampledObservable:
    """How often an observable was 1, among the accepted shots."""

    index: int
    p_one: float | None
    p_one_interval: list[float] | None


@dataclass(frozen=True)
class CircuitSample(Sample):
    """For a circuit with no output, `wrong` counts the accepted shots with an observable off its ideal value."""

    logical_error: float | None
    logical_error_interval: list[float] | None
    observables: list[SampledObservable]


def circuit_sample_of(task: Task, counts: Counts) -> CircuitSample:
    def estimate(hits: int | None, shots: int = counts.accepted) -> tuple[float | None, list[float] | None]:
        return (hits / shots, binomial_interval(hits, shots)) if shots and hits is not None else (None, None)

    sample = summarise_counts(counts.shots, counts.accepted, counts.wrong, task.aim.dimension)
    error, interval = estimate(counts.logical_errors, counts.scored) if task.ideals else (None, None)
    pairs = zip(task.observables, counts.ones, strict=True)
    return CircuitSample(
        **vars(sample if task.outputs else replace(sample, eps_out=None, eps_out_interval=None)),
        logical_error=error,
        logical_error_interval=interval,
        observables=[SampledObservable(observable.index, *estimate(ones)) for observable, ones in pairs],
    )


def summarise_counts(shots: int, accepted: int, wrong: int, dimension: int) -> Sample:
    scale = dimension / (dimension - 1)
    error = scale * wrong / accepted if accepted else None
    interval = [scale * end for end in binomial_interval(wrong, accepted)] if accepted else None
    return Sample(
        shots=shots,
        accepted=accepted,
        wrong=wrong,
        p_success=accepted / shots,
        p_success_interval=binomial_interval(accepted, shots),
        eps_out=error,
        eps_out_interval=interval,
    )


def drawn_counts(task: Task, outcome: ExactOutcome, shots: int, random: np.random.Generator) -> Counts:
    """Shots from the exact probabilities. Of the outputs, only the worst is measured."""
    accepted = int(random.binomial(shots, min(1.0, to_float(outcome.success))))
    wrong_outputs = []
    ones = [0] * len(task.observables)
    logical_errors = 0
    if task.outputs:
        d = task.aim.dimension
        error = to_float(outcome.worst_error(task.aim)) if outcome.possible else 0
        wrong_outputs = [int(random.binomial(accepted, np.clip(error * (d - 1) / d, 0, 1)))]
    if task.observables and outcome.possible and outcome.parities is not None:
        total = sum(outcome.parities.flat)
        probabilities = np.array([max(0.0, to_float(probability / total)) for probability in outcome.parities.flat])
        drawn = random.multinomial(accepted, probabilities / probabilities.sum()).reshape(outcome.parities.shape)
        ones = [accepted - int(drawn.take(0, axis).sum()) for axis in range(drawn.ndim)]
        as_ideal = drawn[tuple(task.ideals.get(axis, slice(None)) for axis in range(drawn.ndim))]
        logical_errors = accepted - int(as_ideal.sum())
    return Counts(shots, accepted, wrong_outputs, ones, logical_errors)

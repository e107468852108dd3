"""Estimate the output error and the success probability from counts, with exact binomial confidence intervals.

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
    """These are the counts of a number of shots, and the estimates that follow from them.

    Attributes:
        shots: The number of attempts.
        accepted: The number of attempts that passed every check.
        wrong: The number of accepted shots whose output, measured in the target's basis, was not the target.
        p_success: The fraction of attempts that were accepted.
        p_success_interval: Its 95% confidence interval.
        eps_out: The estimated output error, or None if no shot was accepted.
        eps_out_interval: Its 95% confidence interval.
    """

    shots: int
    accepted: int
    wrong: int
    p_success: float
    p_success_interval: list[float]
    eps_out: float | None
    eps_out_interval: list[float] | None


@dataclass(frozen=True)
class SampledObservable:
    """This says how often one observable was 1 among the accepted shots.

    Attributes:
        index: The observable's index.
        p_one: The fraction of accepted shots in which it was 1, or None if no shot was accepted.
        p_one_interval: Its 95% confidence interval.
    """

    index: int
    p_one: float | None
    p_one_interval: list[float] | None


@dataclass(frozen=True)
class CircuitSample(Sample):
    """This sample also has the figures of a circuit's observables.

    If the circuit has no output, `wrong` counts the accepted shots in which an observable differs from its ideal value.

    Attributes:
        logical_error: The fraction of scored shots in which some observable differs from its ideal value.
        logical_error_interval: Its 95% confidence interval.
        observables: The statistics of each observable.
    """

    logical_error: float | None
    logical_error_interval: list[float] | None
    observables: list[SampledObservable]


def summarise_circuit_counts(task: Task, counts: Counts) -> CircuitSample:
    """Return the estimates that follow from a task's counts."""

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
    """Return the estimates from three counts. The error ε′ is d/(d − 1) times the fraction of wrong outputs."""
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


def draw_counts(task: Task, outcome: ExactOutcome, shots: int, random: np.random.Generator) -> Counts:
    """Draw counts at random from an outcome's exact probabilities. Of several outputs, only the worst is measured."""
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

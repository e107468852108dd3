"""From numbers of shots to ε′ and success, with exact binomial confidence intervals."""

from dataclasses import dataclass

CONFIDENCE = 0.95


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


def sample_of(shots: int, accepted: int, wrong: int, dimension: int) -> Sample:
    scale = dimension / (dimension - 1)
    error = scale * wrong / accepted if accepted else None
    interval = [scale * end for end in _interval(wrong, accepted)] if accepted else None
    return Sample(shots, accepted, wrong, accepted / shots, _interval(accepted, shots), error, interval)


def _interval(hits: int, trials: int) -> list[float]:
    """Clopper and Pearson's."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(hits, trials - hits + 1, tail) if hits else 0
    return [float(low), float(betaincinv(hits + 1, trials - hits, 1 - tail) if hits < trials else 1)]


def shown_interval(interval: list[float] | None) -> str | None:
    return f"{interval[0]:.4g} to {interval[1]:.4g}" if interval else None

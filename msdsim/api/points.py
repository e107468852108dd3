"""The figures of one round at one input, from either road."""

from dataclasses import dataclass, field

from msdsim.base.balls import to_float
from msdsim.base.modular import Array
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.states import State
from msdsim.theory.wigner import negativity, wigner_function


@dataclass(frozen=True)
class Point:
    """With several outputs, all but `eps_out_each` describe the worst. A value that does not exist is None.

    `uncertainty` bounds the rounding error in `eps_out`. `wigner[x][z]` is the Wigner function, for odd d.
    """

    eps: float
    infidelity: float
    p_success: float
    eps_out: float | None
    infidelity_out: float | None
    eps_out_each: list[float] | None
    uncertainty: float | None
    bloch: list[float] | None
    wigner: list[list[float]] | None
    wigner_negativity: float | None
    density_matrix: Array | None = field(repr=False, compare=False)


def infidelity_of(eps: float, dimension: int) -> float:
    return eps * (dimension - 1) / dimension


def point_of(outcome: Outcome, target: State, eps: float) -> Point:
    d = target.dimension
    if not outcome.possible:
        return Point(eps, infidelity_of(eps, d), 0.0, None, None, None, None, None, None, None, None)
    balls = outcome.errors(target)
    errors = list(map(to_float, balls))
    worst = errors.index(max(errors))
    state = outcome.state(worst)
    wigner = wigner_function(state.values) if d > 2 else None
    return Point(
        eps,
        infidelity_of(eps, d),
        to_float(outcome.success),
        errors[worst],
        infidelity_of(errors[worst], d),
        errors,
        float(balls[worst].rad()),
        [to_float(state.expectations[symbol].real) for symbol in (2, 3, 1)] if d == 2 else None,
        None if wigner is None else wigner.tolist(),
        None if wigner is None else negativity(wigner),
        state.matrix(),
    )


def measure_names(as_infidelity: bool) -> tuple[str, str]:
    """The fields, and so the column headings, of the measure in which the user gave the input."""
    return ("infidelity", "infidelity_out") if as_infidelity else ("eps", "eps_out")

"""The figures of one round at one input, from theory or from a simulation."""

import sys
from dataclasses import dataclass, field
from typing import Any, Self

from msdsim.base.balls import Ball, error_bound, to_float
from msdsim.base.errors import InternalError, LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.outcome import ExactOutcome
from msdsim.protocol.states import State
from msdsim.theory.wigner import negativity, wigner_function

_PHYSICAL_SLACK = 1e-11  # An input that is typed as a pure state may be this far from one.


@dataclass(frozen=True)
class Point:
    """With several outputs, all but `eps_out_each` describe the worst. A value that does not exist is None.

    `uncertainty` bounds the rounding error in `eps_out`. `wigner[x][z]` is the Wigner function, for odd d.
    `infidelity_joint` is that of all outputs together. Against an entangled target they count as one output.
    """

    eps: float | None
    infidelity: float | None
    p_success: float
    eps_out: float | None = None
    infidelity_out: float | None = None
    eps_out_each: list[float] | None = None
    uncertainty: float | None = None
    bloch: list[float] | None = None
    wigner: list[list[float]] | None = None
    wigner_negativity: float | None = None
    density_matrix: Array | None = field(default=None, repr=False, compare=False)
    infidelity_joint: float | None = None


def to_infidelity(eps: float, dimension: int) -> float:
    return eps * (dimension - 1) / dimension


def point_without_output(eps: float | None, dimension: int, p_success: float) -> Point:
    """`eps` is None for a circuit that takes no inputs."""
    return Point(eps, None if eps is None else to_infidelity(eps, dimension), p_success)


def joint_infidelity(outcome: ExactOutcome, together: Aim) -> Ball | None:
    return outcome.worst_error(together) * (together.dimension - 1) / together.dimension if outcome.possible else None


def point_of(outcome: ExactOutcome, target: Aim, eps: float | None) -> Point:
    """Turns balls into doubles. A figure outside its physical range, or too small for a double, is never given."""
    d = target.dimension
    levels = target.levels if isinstance(target, Joint) else d
    _require_physical("success", outcome.success, 1)
    if outcome.possible and outcome.success < sys.float_info.min:
        raise LimitError(
            f"The success is {outcome.success.mid().str(3, radius=False)}, which no double can hold, and it would "
            "pass for 0. Post-select less, or give a smaller code."
        )
    point = point_without_output(eps, levels, to_float(outcome.success) if outcome.possible else 0.0)
    if not (outcome.possible and outcome.outputs):
        return point
    balls = outcome.errors(target)
    for ball in balls:
        _require_physical("eps_out", ball, d / (d - 1))
    errors = list(map(to_float, balls))
    worst = errors.index(max(errors))
    infidelity = to_infidelity(errors[worst], d)
    return Point(
        point.eps,
        point.infidelity,
        point.p_success,
        eps_out=errors[worst],
        infidelity_out=infidelity,
        eps_out_each=errors,
        uncertainty=error_bound(balls[worst]),
        infidelity_joint=infidelity if len(errors) == 1 else None,
        **({} if isinstance(target, Joint) else _views_of(outcome.state(worst))),
    )


def _views_of(state: State) -> dict[str, Any]:
    """The fields of a point that show one qudit's state."""
    if state.dimension == 2:
        bloch = [to_float(state.expectations[symbol].real) for symbol in (X_SYMBOL, Y_SYMBOL, Z_SYMBOL)]
        return {"bloch": bloch, "density_matrix": state.matrix()}
    wigner = wigner_function(state.values)
    return {"wigner": wigner.tolist(), "wigner_negativity": negativity(wigner), "density_matrix": state.matrix()}


def _require_physical(name: str, ball: Ball, most: float) -> None:
    if ball < -_PHYSICAL_SLACK or ball > most + _PHYSICAL_SLACK:
        raise InternalError(
            f"The computed {name} is {float(ball.mid()):.6g}, outside its physical range of 0 to {most:.6g}."
        )


@dataclass(frozen=True)
class Measure:
    """Errors are computed as ε, and printed in the measure in which the user gave the input error.

    `input_factor` and `output_factor` convert ε to that measure. They differ where several outputs count as one state.
    """

    is_infidelity: bool = False
    input_factor: float = 1.0
    output_factor: float = 1.0

    @classmethod
    def choose(cls, is_infidelity: bool, input_dimension: int, output_dimension: int) -> Self:
        factors = to_infidelity(1, input_dimension), to_infidelity(1, output_dimension)
        return cls(True, *factors) if is_infidelity else cls()

    @property
    def input_name(self) -> str:
        return "infidelity" if self.is_infidelity else "eps"

    @property
    def output_name(self) -> str:
        return f"{self.input_name}_out"

    def convert_input(self, eps: float | None) -> float | None:
        return None if eps is None else eps * self.input_factor

    def convert_output(self, eps: float | None) -> float | None:
        return None if eps is None else eps * self.output_factor

    def convert_interval(self, interval: list[float] | None) -> list[float] | None:
        return interval and [end * self.output_factor for end in interval]

    def convert_coefficient(self, coefficient: float, power: int) -> float:
        """Convert the coefficient of ε^power in a series for the output error."""
        return coefficient * self.output_factor / self.input_factor**power

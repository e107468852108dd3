"""This module converts the outcome of one round, from theory or from a simulation, into plain figures."""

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
    """A point holds the figures of one round at one input. A figure that does not exist is None.

    With several outputs, the fields describe the worst one unless they say otherwise. Outputs that are compared with an
    entangled target count as one.

    Attributes:
        eps: The input error ε, which is the weight of the fully mixed state.
        infidelity: The infidelity of the input, ε(d − 1)/d.
        p_success: The probability that a run is accepted.
        eps_out: The output error ε′ = (1 − F)·d/(d − 1), where F is the accepted output's fidelity with the target.
        infidelity_out: The infidelity 1 − F of the output.
        eps_out_each: The error of each output.
        uncertainty: A bound on the rounding error of `eps_out`.
        bloch: The Bloch vector of a qubit output.
        wigner: The Wigner function `wigner[x][z]` of an output of odd dimension.
        wigner_negativity: The negativity of that Wigner function.
        density_matrix: The density matrix of the output. It is not in the JSON.
        infidelity_joint: The infidelity of all outputs together.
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
    """Return a point with only its input error and its success. `eps` is None for a circuit with no inputs."""
    return Point(eps, None if eps is None else to_infidelity(eps, dimension), p_success)


def joint_infidelity(outcome: ExactOutcome, together: Aim) -> Ball | None:
    return outcome.worst_error(together) * (together.dimension - 1) / together.dimension if outcome.possible else None


def build_point(outcome: ExactOutcome, target: Aim, eps: float | None) -> Point:
    """Convert an outcome from ball arithmetic to doubles.

    A figure outside its physical range, or a success that is too small for a double, raises an error.
    """
    d = target.dimension
    levels = target.levels if isinstance(target, Joint) else d
    _require_physical("success", outcome.success, 1)
    if outcome.possible and outcome.success < sys.float_info.min:
        raise LimitError(
            f"The success is {outcome.success.mid().str(3, radius=False)}, which no double can hold, so it would be "
            "mistaken for 0. Post-select less, or give a smaller code."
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
        **({} if isinstance(target, Joint) else _describe_state(outcome.state(worst))),
    )


def _describe_state(state: State) -> dict[str, Any]:
    """Return the fields of a point that describe one qudit's state."""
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

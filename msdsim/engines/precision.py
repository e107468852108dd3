"""Says how many digits of an outcome's figures are known."""

import math

from msdsim.base.balls import AS_GOOD_AS_ZERO, Ball, known_digits
from msdsim.base.errors import LimitError, option
from msdsim.circuits.task import Task
from msdsim.protocol.outcome import ExactOutcome

WANTED_DIGITS = 6
_TINY = 1e-9  # The widest bound within which a figure may be given as 0.


def list_figures(task: Task, outcome: ExactOutcome) -> list[Ball]:
    """The success, and then every error and probability that a result shows."""
    if not outcome.possible:
        return [outcome.success]
    errors = outcome.errors(task.aim)
    if outcome.parities is None:  # Theory has no observables.
        return [outcome.success, *errors]
    probabilities = [outcome.probability_of_any({place: 0}) for place in range(len(task.observables))]
    wrong = [outcome.probability_of_any(task.ideals)] if task.ideals else []
    return [outcome.success, *errors, *probabilities, *wrong]


def fewest_digits(task: Task, outcome: ExactOutcome) -> float:
    rounded = (figure for figure in list_figures(task, outcome) if not figure.rad() < AS_GOOD_AS_ZERO)
    return min(map(known_digits, rounded), default=math.inf)


def is_resolved(task: Task, outcome: ExactOutcome) -> bool:
    return fewest_digits(task, outcome) >= WANTED_DIGITS


def sharpness(task: Task, outcome: ExactOutcome) -> tuple[float, float]:
    """Orders outcomes of one point, with the better known last."""
    return fewest_digits(task, outcome), -max(float(figure.rad()) for figure in list_figures(task, outcome))


def require_known(task: Task, outcome: ExactOutcome, engine: str) -> None:
    """A figure that rounding has lost would otherwise be given as 0."""
    for figure in list_figures(task, outcome):
        if figure.contains(0) and not figure.rad() < _TINY:
            raise LimitError(
                f"In the {engine} engine, rounding leaves a figure anywhere from 0 to {float(figure.abs_upper()):.2g}, "
                f"so none is given. {option('engine', 'auto')} tries wider arithmetic, for gates and rates that are "
                "exact."
            )

"""Determine how many digits of an exact outcome survive rounding.

Each figure is a ball, which is a value with a bound on its error. A figure that rounding has lost is refused.
"""

import math

from msdsim.base.balls import AS_GOOD_AS_ZERO, Ball, known_digits
from msdsim.base.errors import LimitError, option
from msdsim.circuits.task import Task
from msdsim.protocol.outcome import ExactOutcome

WANTED_DIGITS = 6
_TINY = 1e-9  # A figure may be reported as 0 only if its error bound is below this.


def list_figures(task: Task, outcome: ExactOutcome) -> list[Ball]:
    """Return the success probability, and then every error and probability that a result shows."""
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
    """Return a sort key for outcomes of the same point, which is larger for the more precisely known."""
    return fewest_digits(task, outcome), -max(float(figure.rad()) for figure in list_figures(task, outcome))


def require_known(task: Task, outcome: ExactOutcome, engine: str) -> None:
    """Raise `LimitError` if rounding has lost a figure, which would otherwise be reported as 0."""
    for figure in list_figures(task, outcome):
        if figure.contains(0) and not figure.rad() < _TINY:
            raise LimitError(
                f"In the {engine} engine, rounding leaves a figure anywhere from 0 to {float(figure.abs_upper()):.2g}, "
                f"so none is given. {option('engine', 'auto')} tries wider arithmetic, for gates and rates that are "
                "exact."
            )

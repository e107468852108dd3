"""Choose the noise scales at which to plot a task, and find the leading terms of its error and its discard rate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msdsim.base.balls import Ball, to_float
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.circuits.channels import Channel, total_rate
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.studies.expansion import error_series

_MOST_ORDER = 5
_DECADES = 3
_POINTS = 13


@dataclass(frozen=True)
class Term:
    """This is the term size·s^power of a series in the noise scale s."""

    power: int
    size: float


def default_scales(task: Task) -> list[float]:
    """Return noise scales that span three decades, evenly spaced in the logarithm.

    They end before a run has ten faults on average, and before any channel fails half of the time.
    """
    faults = list(task.circuit.faults())
    rates = [total_rate([fault]) / (fault.repeats if isinstance(fault, Channel) else 1) for fault in faults]
    if not max(rates):
        raise InputError(
            f"The noise scale multiplies rates, and this circuit's noise has none. Add {option('gate_noise', 0.001)}."
        )
    limit = min(10 / total_rate(faults), 1 / (2 * max(rates)))
    highest = 10 ** (math.floor(2 * math.log10(limit)) / 2)  # It is rounded down to half a decade.
    return np.geomspace(highest / 10**_DECADES, highest, _POINTS).tolist()


def leading_terms(task: Task, eps: float, resources: Resources) -> tuple[Term | None, Term | None]:
    """Return the leading terms of the error and of the discard rate, with None for one that is not found.

    The order of the expansion rises until the error has a nonzero term.
    """
    of_error = of_discards = None
    for order in range(1, _MOST_ORDER + 1):
        try:
            series = error_series(task, eps, order, resources, with_witness=False)
        except LimitError as error:
            log.warning(f"A leading term is not drawn. {error}")
            break
        constant, *higher = (term.ball for term in series.success)
        of_discards = _first_term([1 - constant, *(-term for term in higher)])
        of_error = _first_term([term.ball for term in series.error or []])
        if series.error is None or of_error is not None:
            break
    else:
        log.warning(f"The error's leading term is past order {_MOST_ORDER}, and is not drawn.")
    return of_error, of_discards


def _first_term(coefficients: Sequence[Ball]) -> Term | None:
    """Return the first term whose coefficient is provably not 0."""
    return next((Term(power, to_float(ball)) for power, ball in enumerate(coefficients) if not ball.contains(0)), None)

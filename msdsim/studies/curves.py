"""The numbers behind a curve against noise: where to take its points, its leading terms, and a protocol's floors."""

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
    """size·s^power, in the noise scale s."""

    power: int
    size: float


def default_scales(task: Task) -> list[float]:
    """Up to where a run has about ten faults, or some channel fails every other time."""
    faults = list(task.circuit.faults())
    rates = [total_rate([fault]) / (fault.repeats if isinstance(fault, Channel) else 1) for fault in faults]
    if not max(rates):
        raise InputError(
            f"The noise scale multiplies rates, and this circuit's noise has none. Add {option('gate_noise', 0.001)}."
        )
    limit = min(10 / total_rate(faults), 1 / (2 * max(rates)))
    highest = 10 ** (math.floor(2 * math.log10(limit)) / 2)  # A whole number of half decades.
    return np.geomspace(highest / 10**_DECADES, highest, _POINTS).tolist()


def leading_terms(task: Task, eps: float, resources: Resources) -> tuple[Term | None, Term | None]:
    """Of the error, and of the discard rate. The order rises until the error has one."""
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
    return next((Term(power, to_float(ball)) for power, ball in enumerate(coefficients) if not ball.contains(0)), None)

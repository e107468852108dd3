"""Expand a task's error and success probability as power series.

An engine computes the series in the noise scale. A series in several rates and the input error together is interpolated
from such one-variable series, in ball arithmetic, so that each coefficient has a rigorous error bound.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import flint

from msdsim.base import limits
from msdsim.base.balls import Ball, as_typed, real_ball
from msdsim.base.errors import InputError, LimitError, option
from msdsim.circuits.channels import Depolarizing, KrausChannel, total_rate
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, ask
from msdsim.engines.answers import ErrorSeries

Taylor = dict[tuple[int, ...], Ball]  # This maps the exponents of each monomial to its coefficient.


def error_series(
    task: Task, eps: float, order: int, resources: Resources, with_witness: bool = True, engine: str = AUTO
) -> ErrorSeries:
    """Return the series in powers of the noise scale through this order, with the fault distance."""
    if order < 0:
        raise InputError(f"{option('order')} is {order}. Give a number of 0 or more.")
    for fault in task.circuit.faults():
        if isinstance(fault, KrausChannel):
            place = f"of {fault.cause.operation}" if fault.cause else f"at line {fault.line}"
            raise InputError(
                f"A series is in powers of the rates, and the noise {place} has none. Use Pauli noise, or approximate "
                f"it with {option('pauli_twirl', True)}."
            )
    if order > limits.SERIES_ORDER:
        raise LimitError(
            f"{option('order')} {order} is past the limit of order {limits.SERIES_ORDER}. Ask for a lower order."
        )
    return ask(Capability.SERIES, engine, task, eps, order, resources, with_witness)


@dataclass(frozen=True)
class MixedSeries:
    """These are series in several variables. The first is the input error ε, and the others are noise rates."""

    success: Taylor
    error: Taylor


def mixed_series(
    task_at: Callable[[Sequence[float]], Task],
    units: Sequence[float],
    order: int,
    resources: Resources,
    output: int = 0,
) -> MixedSeries:
    """Return the series for one output in ε and in several rates, through a total order.

    `task_at` builds the task at given rates. `units` has the largest value at which each variable is evaluated, with
    that of ε first. Input errors count as faults. If all variables grow along one ray in proportion to s, the
    coefficient of sᵏ is a homogeneous polynomial of degree k in the ray's direction. Enough rays therefore determine
    every coefficient.
    """
    rays = _list_exponents(len(units), max(1, order))
    scale = 2 ** math.ceil(math.log2(max(1, order)))  # A power of two keeps each rate a short decimal.
    directions = [[as_typed(unit) * step / scale for unit, step in zip(units, ray, strict=True)] for ray in rays]
    found = []
    for eps, *rates in directions:
        task = _with_input_faults(task_at(list(map(float, rates))), eps)
        task = task if task.joint else replace(task, outputs=task.outputs[output : output + 1])
        found.append(error_series(task, 0.0, order, resources, with_witness=False))
    success: Taylor = {}
    error: Taylor = {}
    for degree in range(order + 1):
        success |= _fit_homogeneous(directions, degree, [one.success[degree].ball for one in found])
        error |= _fit_homogeneous(directions, degree, [one.error[degree].ball for one in found if one.error])
    return MixedSeries(success, error)


def scale_and_input_series(task: Task, order: int, resources: Resources, output: int) -> MixedSeries:
    """Return the series for one output in the input error ε and the noise scale."""
    unit = 10.0 ** math.floor(math.log10(min(0.1, float(total_rate(task.circuit.faults())) or 0.1)))
    return mixed_series(lambda scale: task.scaled(scale[0]), [unit, 1.0], order, resources, output)


def _with_input_faults(task: Task, eps: Fraction) -> Task:
    """Return the task with a depolarizing channel of weight ε on each input, which the noise scale then multiplies."""
    paulis = task.dimension**2
    faults = [Depolarizing((qudit,), eps * (paulis - 1) / paulis) for qudit in task.inputs if eps]
    return task.with_operations([*faults, *task.circuit.operations])


def _list_exponents(variables: int, degree: int) -> list[tuple[int, ...]]:
    """List the exponents of every monomial of this total degree."""
    return [powers for powers in itertools.product(range(degree + 1), repeat=variables) if sum(powers) == degree]


def _fit_homogeneous(directions: list[list[Fraction]], degree: int, values: list[Ball]) -> Taylor:
    """Fit a homogeneous polynomial to its values in these directions.

    There may be more directions than terms, so this solves the normal equations. Ball arithmetic bounds their rounding
    error.
    """
    terms = _list_exponents(len(directions[0]), degree)
    monomials = [[real_ball(math.prod(map(pow, ray, powers))) for powers in terms] for ray in directions]
    matrix = flint.arb_mat(monomials)
    solved = (matrix.transpose() * matrix).solve(matrix.transpose() * flint.arb_mat([[value] for value in values]))
    return dict(zip(terms, solved.entries(), strict=True))

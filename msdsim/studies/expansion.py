"""A task's error and success as series: in the noise scale, or in several rates and the input error together."""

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

Taylor = dict[tuple[int, ...], Ball]  # The coefficient of each product of powers.


def error_series(
    task: Task, eps: float, order: int, resources: Resources, with_witness: bool = True, engine: str = AUTO
) -> ErrorSeries:
    """In powers of the noise scale, with the fault distance."""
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
    """In the input error ε, which comes first, and then in each rate."""

    success: Taylor
    error: Taylor


def mixed_series(
    task_at: Callable[[Sequence[float]], Task],
    units: Sequence[float],
    order: int,
    resources: Resources,
    output: int = 0,
) -> MixedSeries:
    """Through a total order, for one output. `task_at` gives the task at some rates, which are at most their `units`.

    Input errors count as faults. Along a ray through the rates, the coefficient of sᵏ is a homogeneous polynomial of
    degree k in the ray's direction, and enough rays fix it. The first unit is that of ε.
    """
    rays = _powers(len(units), max(1, order))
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
        success |= _homogeneous(directions, degree, [one.success[degree].ball for one in found])
        error |= _homogeneous(directions, degree, [one.error[degree].ball for one in found if one.error])
    return MixedSeries(success, error)


def scale_and_input_series(task: Task, order: int, resources: Resources, output: int) -> MixedSeries:
    """In ε and the noise scale."""
    unit = 10.0 ** math.floor(math.log10(min(0.1, float(total_rate(task.circuit.faults())) or 0.1)))
    return mixed_series(lambda scale: task.scaled(scale[0]), [unit, 1.0], order, resources, output)


def _with_input_faults(task: Task, eps: Fraction) -> Task:
    paulis = task.dimension**2
    faults = [Depolarizing((qudit,), eps * (paulis - 1) / paulis) for qudit in task.inputs if eps]
    return task.with_operations([*faults, *task.circuit.operations])


def _powers(variables: int, degree: int) -> list[tuple[int, ...]]:
    return [powers for powers in itertools.product(range(degree + 1), repeat=variables) if sum(powers) == degree]


def _homogeneous(directions: list[list[Fraction]], degree: int, values: list[Ball]) -> Taylor:
    """There may be more rays than terms, so it solves the normal equations. In balls that loses nothing."""
    terms = _powers(len(directions[0]), degree)
    monomials = [[real_ball(math.prod(map(pow, ray, powers))) for powers in terms] for ray in directions]
    matrix = flint.arb_mat(monomials)
    solved = (matrix.transpose() * matrix).solve(matrix.transpose() * flint.arb_mat([[value] for value in values]))
    return dict(zip(terms, solved.entries(), strict=True))

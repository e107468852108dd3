"""Find the *reference* of a detector or an observable, which is its value without noise if that is deterministic.

For a Clifford circuit a stabilizer tableau gives the reference. A parity that T gates affect needs a contraction, but a
small one, since one parity depends on only part of a circuit.
"""

import functools
import math
import operator
from collections.abc import Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from msdsim.base.errors import LimitError, option
from msdsim.circuits.acceptance import Reference
from msdsim.circuits.circuit import Conditional, Measure, Rotation
from msdsim.circuits.clifford_part import CliffordPart, run_clifford_part
from msdsim.circuits.conditions import Parity
from msdsim.circuits.lowering import lowered, opened
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters

_FEWEST_FOR_A_TABLEAU = 200  # With fewer operations, a few contractions are quicker than starting Stim.
# Up to this many parities get a contraction each. More of them share one, if the circuit is narrow.
_MOST_SEPARATE = 128
_CERTAIN = 1e-12  # A value is deterministic if the others are less likely than this, which allows for rounded angles.


def find_references(task: Task, parities: Sequence[Parity]) -> list[Reference]:
    """Return each parity's reference in the accepted runs, with ideal inputs and no noise."""
    if not parities:
        return []
    clean = task.without_noise()
    references = _as_written(clean, parities)
    random = [place for place, reference in enumerate(references) if reference.value is None]
    if random and (rounded := _with_rounded_angles(clean)) is not None:
        for place, found in zip(random, _as_written(rounded, [parities[place] for place in random]), strict=True):
            if found.value is not None:
                references[place] = replace(references[place], value=found.value, is_rounded=True)
    return references


def _as_written(clean: Task, parities: Sequence[Parity]) -> list[Reference]:
    """Return the references with the circuit's angles as they are written.

    Deterministic checks select nothing, so all runs are considered first. A parity that is random over all runs may
    still be fixed by the random checks, so it is computed again with those.
    """
    known: dict[Hashable, Any] = {}
    every_run = replace(lowered(replace(clean, accept=tuple(one for one in clean.accept if one.is_certain))), accept=())
    operations = every_run.circuit.operations
    ends = {op.record: end for end, op in enumerate(operations, 1) if isinstance(op, Measure)}
    references = []
    at_once = _by_backward_pass(every_run, parities, _by_tableau(every_run, parities))
    for parity, found in zip(parities, at_once, strict=True):
        # Nothing after a parity's last measurement can change it.
        end = max((ends[record] for record in parity.records), default=0)
        references.append(found or _by_contraction(every_run.with_operations(operations[:end]), parity, known))
    if selecting := tuple(parity for parity in clean.accept if not parity.is_certain):
        accepted = replace(lowered(clean), accept=selecting)
        for place, parity in enumerate(parities):
            if references[place].value is None:
                references[place] = _by_contraction(accepted, parity, known)
    return references


def _by_tableau(task: Task, parities: Sequence[Parity]) -> list[Reference | None]:
    """Return the reference of each parity that commutes with every rotation on its way, and None for the others.

    Most parities of a wide circuit are of the first kind.
    """
    unknown: list[Reference | None] = [None] * len(parities)
    if task.dimension != 2 or task.inputs or len(task.circuit.operations) < _FEWEST_FOR_A_TABLEAU:
        return unknown
    try:
        rotations = CliffordPart(task, [parity.records for parity in parities])
    except LimitError:
        return unknown
    rotated, random = (functools.reduce(operator.or_, rows, 0) for rows in (rotations.axes, rotations.gauges))
    results = run_clifford_part(task, task.circuit.operations)
    for place, parity in enumerate(parities):
        if not rotated >> place & 1:
            value = sum(results[record] for record in parity.records) % 2
            unknown[place] = Reference(None, 0.5) if random >> place & 1 else Reference(value, 1.0 - value)
    return unknown


def _by_backward_pass(task: Task, parities: Sequence[Parity], found: list[Reference | None]) -> list[Reference | None]:
    """Fill in the missing references by one backward pass if they are many, since each may depend on every round."""
    missing = [parity.records for parity, reference in zip(parities, found, strict=True) if reference is None]
    if len(missing) <= _MOST_SEPARATE:
        return found
    from msdsim.engines.contraction.derivatives.marginals import compute_marginals

    try:
        references = map(_reference_from, compute_marginals(task, missing) or [])
    except LimitError:  # Separate contractions may avoid the limit, and otherwise name the parity that meets it.
        return found
    return [reference or next(references, None) for reference in found]


def _with_rounded_angles(task: Task) -> Task | None:
    """Return the task with every angle rounded to the nearest multiple of π/4, or None if that changes nothing."""
    operations = list(opened(task.circuit.operations))
    rounded = list(map(_rounded, operations))
    return None if all(map(operator.is_, operations, rounded)) else task.with_operations(rounded)


def _rounded(operation: Any) -> Any:
    if isinstance(operation, Conditional):
        return operation if (gate := _rounded(operation.gate)) is operation.gate else replace(operation, gate=gate)
    if not isinstance(operation, Rotation) or (not operation.radians and (4 * operation.half_turns).denominator == 1):
        return operation
    eighths = round(4 * (operation.half_turns + operation.radians / math.pi))
    return replace(operation, half_turns=Fraction(eighths, 4), radians=0.0)


def _by_contraction(task: Task, parity: Parity, known: dict[Hashable, Any]) -> Reference:
    """Return the reference of a parity that T gates affect, which a tableau cannot give."""
    from msdsim.engines.contraction import invert_expectations
    from msdsim.engines.contraction.network.building import Question
    from msdsim.engines.contraction.sums import Sum

    try:
        summed = Sum(task, Question(sums=(parity.records,)), Resources(), known)
    except LimitError as error:
        raise LimitError(
            f"The noise-free value of {parity.name} at line {parity.line} is out of reach. {error} "
            f"Give its value with {option('postselect')} {parity.name}=0."
        ) from error
    if task.accept:  # The success probability may be 0, and only a bound on the rounding can tell.
        _, balls = summed.in_doubles(
            Parameters(), functools.partial(invert_expectations, task.dimension, 1), Resources()
        )
        probabilities = [] if balls is None else [float(ball.real.mid()) for ball in balls]
    else:
        probabilities = summed.rough_probabilities()
    return _reference_from(probabilities)


def _reference_from(probabilities: list[float]) -> Reference:
    value = next((value for value, probability in enumerate(probabilities) if probability > 1 - _CERTAIN), None)
    return Reference(value, probabilities[0] if probabilities else math.nan)

"""The contraction engine: the exact sum over Pauli terms, done in pieces.

The Pauli sum visits every term, so each detector and each T gate doubles its time. But a term is a product of small
tables, and so the sum can be taken a few variables at a time. Wan and Zapirain (arXiv:2609.18922) first found exact
cultivation error rates in this way, with a route written for one circuit. Here the route is found by search.

    network/ → planning/ → evaluation/ → derivatives/        `sums.py` takes one question through the first three.

A *form* is a linear combination of the sum's variables, and a *site* is a table over a few forms. A *leaf* is a product
of sites, and the start of the tree in which tables are merged. An *edge* of that tree has the forms that a merged table
still shares with the rest. A *slice* fixes some forms, so that every table fits in memory. A *shadow* is the same sum
with coarser rounding, which measures the result's own.
"""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import flint
import numpy as np

from msdsim.base import limits
from msdsim.base.balls import PRECISION, fourier
from msdsim.base.errors import log
from msdsim.base.modular import Array
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.compute.trial import announce
from msdsim.engines.contraction.evaluation.rounded import SHARED_BYTES
from msdsim.engines.contraction.network.building import Question, require_few_rotations
from msdsim.engines.contraction.sums import LinearMap, Normalised, Sum
from msdsim.engines.plans import Cost, Parameters, timed_seconds
from msdsim.engines.precision import WANTED_DIGITS, fewest_digits, is_resolved, sharpness
from msdsim.protocol.outcome import ExactOutcome

_AMPLE_DIGITS = 11  # Wanted where wide arithmetic takes no more than `_QUICK_BALLS` seconds.
_QUICK_BALLS = 0.5
_WIDENINGS = (1, 4, 16)  # Of the working precision. The last has a bit for each of the most rotations.


def plan_for(task: Task, resources: Resources) -> "ContractionPlan":
    require_few_rotations(task)
    return ContractionPlan(lowered(task), resources)


class ContractionPlan:
    """One sum for each output, and one for the observables. Each gives its figures as ratios to the success."""

    def __init__(self, task: Task, resources: Resources) -> None:
        self._task = task
        self._resources = resources
        questions = [Question(is_joint=True)] if task.joint else [Question(output=qudit) for qudit in task.outputs]
        self._outputs = len(questions)
        if task.observables or not task.outputs:
            questions.append(Question(sums=tuple(observable.records for observable in task.observables)))
        known: dict[Hashable, Any] = {}
        self.sums = [Sum(task, question, resources, known) for question in questions]
        self._maps = [self._linear_map(question, one) for question, one in zip(questions, self.sums, strict=True)]
        slice_bytes = max(one.slice_bytes for one in self.sums)
        if not resources.on_gpu:  # Its slices were cut to fit.
            limits.require_memory(SHARED_BYTES + slice_bytes, "One slice of the contraction", "")
        seconds = sum(one.seconds for one in self.sums)
        per_slice = max(one.seconds / one.stages.slices for one in self.sums)
        self.cost = Cost(per_point=seconds, memory=SHARED_BYTES + slice_bytes, per_report=per_slice)

    def _linear_map(self, question: Question, one: Sum) -> LinearMap:
        """From the sum's values to an output's Pauli expectations, or to the observables' probabilities."""
        d = self._task.dimension
        if question.is_joint:
            return lambda values: values[:2]
        if question.output is None:
            return functools.partial(probabilities_of, d, len(question.sums))
        if d == 2 and not one.stages.network.is_real:
            return lambda values: (values.T * np.array([1, 1, 1, 1j], values.dtype)).T  # Y is i·XZ.
        return lambda values: values

    def evaluate(self, points: Sequence[Parameters]) -> list[ExactOutcome]:
        slices = sum(one.stages.slices for one in self.sums)
        steps = sum(one.stages.steps for one in self.sums)
        announce(
            f"Contraction: 2^{np.log2(float(steps) + 1):.1f} steps a point, in {slices} slices",
            self.cost.seconds(points),
            functools.partial(timed_seconds, self, points, self._resources),
        )
        with Progress("Contraction") as progress:
            rounded = [self._in_doubles(point, len(points), progress) for point in points]
        return list(map(self._sharpened, points, rounded))

    def _in_doubles(self, point: Parameters, points: int, progress: Progress) -> ExactOutcome:
        results = []
        for number, (one, linear_map) in enumerate(zip(self.sums, self._maps, strict=True)):
            name = f"eps-{point.eps!r}-{point.noise_name}-sum-{number}"
            resources = self._resources if points == 1 and number == 0 else self._resources.with_subfolder(name)
            with progress.part(one.seconds / (points * self.cost.per_point) if one.seconds else 0):
                results.append(one.in_doubles(point, linear_map, resources))
        return self._outcome(results)

    def _sharpened(self, point: Parameters, outcome: ExactOutcome) -> ExactOutcome:
        """Run again in wider arithmetic if doubles leave too few digits, and return the sharper outcome."""
        digits = fewest_digits(self._task, outcome)
        is_quick = (
            all(one.has_exact_tables for one in self.sums)
            and sum(one.seconds_in_balls for one in self.sums) < _QUICK_BALLS
        )
        if digits >= (_AMPLE_DIGITS if is_quick else WANTED_DIGITS):
            return outcome
        for widening in _WIDENINGS:
            obstacles = (one.obstacle_to_balls(passes=len(self.sums) * widening) for one in self.sums)
            if (obstacle := next(filter(None, obstacles), None)) is not None:
                break
            pairs = zip(self.sums, self._maps, strict=True)
            wide = self._outcome([one.in_balls(point, to, widening * PRECISION) for one, to in pairs])
            outcome = max(wide, outcome, key=functools.partial(sharpness, self._task))
            if is_resolved(self._task, wide):
                return outcome
        if not is_resolved(self._task, outcome):
            inputs = f"eps {point.eps:g} and " if self._task.inputs else ""
            log.warning(
                f"At {inputs}noise scale {point.noise_scale:g}, doubles fix only {digits} digit(s) of some figure, and "
                f"{obstacle or 'wider arithmetic gains too little'}. `uncertainty` bounds the error, and a figure "
                "within its bound of 0 is given as 0."
            )
        return outcome

    def _outcome(self, results: list[Normalised]) -> ExactOutcome:
        d = self._task.dimension
        one = flint.acb(1)
        for success, ratios_of_one in results:
            if ratios_of_one is None:  # No run may be accepted.
                return ExactOutcome((), np.array(one.real, object), scale=success)
        ratios = [ratios for _, ratios in results if ratios is not None]
        outputs = tuple((one, *values[1:]) for values in ratios[: self._outputs])
        chances = [chance.real for chance in ratios[-1]] if self._task.observables else [one.real]
        parities = np.array(chances, object).reshape((d,) * len(self._task.observables))
        return ExactOutcome(outputs, parities, scale=results[0][0], trace=one.real)


def probabilities_of(dimension: int, count: int, expectations: Array) -> Array:
    """From the expectation of each product of powers of `count` observables."""
    table = expectations.reshape((dimension,) * count + expectations.shape[1:])
    if table.dtype == object:
        return np.ravel(fourier(table, dimension, sign=-1)) / len(expectations)
    return np.fft.fftn(table, axes=range(count)).reshape(expectations.shape) / len(expectations)

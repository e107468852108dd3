"""Compute a task's exact outcome by contracting its sum over Pauli terms as a tensor network.

The Pauli sum engine visits every term, so each detector and each T gate doubles its time. But each term is a product of
small tables, so the sum can be taken a few variables at a time. Wan and Zapirain (arXiv:2609.18922) first found exact
cultivation error rates in this way, with a contraction order written for one circuit. Here the order is found by
search.

`network` builds the sum, `planning` chooses the order, and `evaluation` carries it out. `sums.py` ties those three
together, and `derivatives` finds how the result depends on the noise. They share these terms:

- A *form* is a linear combination of the sum's variables, modulo d. Forms play the role of tensor indices.
- An *open* form is not summed over, so the result has an entry for each of its values.
- A *site* is a tensor, stored as a table with an entry for each value of a few forms.
- A *leaf* is a product of sites. Leaves are contracted in pairs, or *merged*, along a binary tree.
- An *edge* of that tree consists of the forms that a merged table still shares with the rest of the network.
- A *slice* fixes the values of some forms, so that every table fits in memory.
- A *route* is a tree together with the forms that are sliced.
- A *shadow* is the same sum computed with coarser rounding, from which the result's rounding error is measured.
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

_AMPLE_DIGITS = 11  # This many digits are sought if ball arithmetic takes at most `_QUICK_BALLS` seconds.
_QUICK_BALLS = 0.5
_WIDENINGS = (1, 4, 16)  # These multiply the working precision. The last gives a bit for each rotation that is allowed.


def plan_for(task: Task, resources: Resources) -> "ContractionPlan":
    require_few_rotations(task)
    return ContractionPlan(lowered(task), resources)


class ContractionPlan:
    """This plan contracts one sum for each output, and one for the observables.

    Each sum gives its figures as ratios to the success probability.
    """

    def __init__(self, task: Task, resources: Resources) -> None:
        self._task = task
        self._resources = resources
        requests = [Question(is_joint=True)] if task.joint else [Question(output=qudit) for qudit in task.outputs]
        self._outputs = len(requests)
        if task.observables or not task.outputs:
            requests.append(Question(sums=tuple(observable.records for observable in task.observables)))
        known: dict[Hashable, Any] = {}
        self.sums = [Sum(task, request, resources, known) for request in requests]
        self._maps = [self._linear_map(request, one) for request, one in zip(requests, self.sums, strict=True)]
        slice_bytes = max(one.slice_bytes for one in self.sums)
        if not resources.on_gpu:  # A GPU's slices have already been cut to fit its memory.
            limits.require_memory(SHARED_BYTES + slice_bytes, "One slice of the contraction", "")
        seconds = sum(one.seconds for one in self.sums)
        per_slice = max(one.seconds / one.stages.slices for one in self.sums)
        self.cost = Cost(per_point=seconds, memory=SHARED_BYTES + slice_bytes, per_report=per_slice)

    def _linear_map(self, request: Question, one: Sum) -> LinearMap:
        """Return the map from the sum's values to an output's Pauli expectations or the observables' probabilities."""
        d = self._task.dimension
        if request.is_joint:
            return lambda values: values[:2]
        if request.output is None:
            return functools.partial(invert_expectations, d, len(request.sums))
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
        """Run again in ball arithmetic if doubles leave too few digits, and return the more precise outcome."""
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
                f"At {inputs}noise scale {point.noise_scale:g}, only {digits} digit(s) of some figure are known, and "
                f"{obstacle or 'wider arithmetic gains too little'}. `uncertainty` bounds the error, and a figure "
                "within its bound of 0 is given as 0."
            )
        return outcome

    def _outcome(self, results: list[Normalised]) -> ExactOutcome:
        d = self._task.dimension
        one = flint.acb(1)
        for success, ratios_of_one in results:
            if ratios_of_one is None:  # The success probability may be 0.
                return ExactOutcome((), np.array(one.real, object), scale=success)
        ratios = [ratios for _, ratios in results if ratios is not None]
        outputs = tuple((one, *values[1:]) for values in ratios[: self._outputs])
        probabilities = [probability.real for probability in ratios[-1]] if self._task.observables else [one.real]
        parities = np.array(probabilities, object).reshape((d,) * len(self._task.observables))
        return ExactOutcome(outputs, parities, scale=results[0][0], trace=one.real)


def invert_expectations(dimension: int, count: int, expectations: Array) -> Array:
    """Return the joint distribution of `count` observables from the expectation of each product of their powers."""
    table = expectations.reshape((dimension,) * count + expectations.shape[1:])
    if table.dtype == object:
        return np.ravel(fourier(table, dimension, sign=-1)) / len(expectations)
    return np.fft.fftn(table, axes=range(count)).reshape(expectations.shape) / len(expectations)

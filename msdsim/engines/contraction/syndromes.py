"""Compute the probability of every syndrome from one contraction that leaves each decoded detector open.

The sum gives the expectation of each product of the open parities' signs, and its Walsh–Hadamard transform is their
joint distribution. A table may have millions of entries, so it is first computed in doubles, and a second run in single
precision measures its rounding error. Terms cancel in the transform, so that error is near 10⁻¹⁶ however small an entry
is. If it hides the rare entries, the table is computed again in ball arithmetic, which gives each entry to the full
precision of a double.
"""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from msdsim.base import limits
from msdsim.base.balls import high_precision, to_float
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines.answers import SUM_ROUNDING, SyndromeTable
from msdsim.engines.contraction.network.building import Question, require_few_rotations
from msdsim.engines.contraction.sums import Sum
from msdsim.engines.plans import Cost, Parameters
from msdsim.engines.precision import WANTED_DIGITS

# One sum leaves at most this many forms open, so that its tables fit in a slice. Any further parities take one sum for
# each combination.
_MOST_OPEN = 22
_SAFETY = 12  # This is the same safety factor as in `rounded.py`.
_BYTES_PER_ENTRY = 40
_SECONDS_PER_BUTTERFLY = 3e-9  # This is the time for one entry and one axis of the transform, in doubles.
_SECONDS_PER_WIDE_BUTTERFLY = 4e-7
# Ball arithmetic may always take the first time. It may take the second if doubles cannot resolve the error of the
# likeliest syndrome.
_SECONDS_FOR_ANY_ENTRY = 0.2
_SECONDS_FOR_THE_LIKELIEST = 20.0


def compute_table(task: Task, point: Parameters, resources: Resources) -> SyndromeTable:
    return TablePlan(task, resources).evaluate(point)


class TablePlan:
    """Plan the contractions for a table of syndromes, or raise `LimitError` if the table is too large."""

    def __init__(self, task: Task, resources: Resources) -> None:
        self._task = task
        self._judged = [task.observables[place] for place in task.ideals]
        parities = [*(one.records for one in task.decoded), *(one.records for one in self._judged)]
        self._axes = axes = len(parities)
        if task.dimension != 2 or len(task.decoded) > limits.DECODED or axes > limits.DECODED + 2:
            raise LimitError(
                f"An exact table is for qubits, with up to {limits.DECODED} detectors that are not post-selected and "
                f"{limits.DECODED + 2} with the observables. This one would have {len(task.decoded)} and {axes}."
            )
        require_few_rotations(task)
        limits.require_memory(_BYTES_PER_ENTRY * 2**axes, "The table of syndromes", "Post-select more detectors.")
        outer = max(0, axes - _MOST_OPEN)
        plain = lowered(task)
        known: dict[Hashable, Any] = {}
        self._sums = []
        for is_chosen in itertools.product((False, True), repeat=outer):
            product = tuple(itertools.chain.from_iterable(itertools.compress(parities, is_chosen)))
            self._sums.append(
                Sum(plain, Question(sums=tuple(parities[outer:]), fixed=product), resources.local(), known)
            )
        self.cost = Cost(
            per_point=sum(one.seconds for one in self._sums) + 2 * _SECONDS_PER_BUTTERFLY * axes * 2**axes,
            memory=_BYTES_PER_ENTRY * 2**axes + max(one.slice_bytes for one in self._sums),
        )

    def evaluate(self, point: Parameters) -> SyndromeTable:
        table = self._in_doubles(point)
        first = self._sums[0]
        if len(self._sums) == 1 and first.obstacle_to_balls() is None:
            seconds = first.seconds_in_balls + _SECONDS_PER_WIDE_BUTTERFLY * self._axes * 2**self._axes
            if seconds < _seconds_worth_widening(table):
                return self._in_balls(point)
        return table

    def _in_doubles(self, point: Parameters) -> SyndromeTable:
        values = np.empty(2**self._axes).reshape(len(self._sums), -1)
        noise = np.empty(values.shape, np.float32)
        with Progress("Syndromes") as progress:
            for number, one in enumerate(self._sums):
                values[number], noise[number] = one.plain_values(point)
                progress.update((number + 1) / len(self._sums))
        for table in values, noise:
            _transform(table.ravel())
        return self._table(
            values, 2 * float(abs(noise).sum(dtype=float) + _SAFETY * np.finfo(float).eps * values.sum())
        )

    def _in_balls(self, point: Parameters) -> SyndromeTable:
        (only,) = self._sums
        with high_precision():
            balls = np.array([value.real for value in only.wide_values(only.wide_entries(point))], object)
            _transform(balls)
            return self._table(np.array(list(map(to_float, balls))), 2 * sum(float(ball.rad()) for ball in balls))

    def _table(self, values: Array, resolution: float) -> SyndromeTable:
        """Build the table by indexing the raw parities' distribution with their flips from the noise-free values."""
        task = self._task
        references = [*(one.value for one in task.decoded), *task.ideals.values()]
        flipped = np.flip(values.reshape((2,) * self._axes), tuple(np.flatnonzero(references).tolist()))
        return SyndromeTable(
            chances=np.maximum(flipped, 0).reshape(2 ** len(task.decoded), -1),
            detectors=[one.name for one in task.decoded],
            observables=[f"L{one.index}" for one in self._judged],
            uncertainty=resolution + SUM_ROUNDING * float(values.sum()),
            resolution=resolution,
        )


def _seconds_worth_widening(table: SyndromeTable) -> float:
    """Return how long ball arithmetic may take, which depends on which figures the doubles leave unresolved."""
    smallest_resolved = table.resolution * 10**WANTED_DIGITS
    totals = table.chances.sum(axis=1)
    least_errors = totals - table.chances.max(axis=1)
    if table.observables and least_errors.sum() < smallest_resolved:
        return limits.WIDE_SECONDS
    if table.observables and least_errors[totals.argmax()] < smallest_resolved:
        return _SECONDS_FOR_THE_LIKELIEST
    return _SECONDS_FOR_ANY_ENTRY


def _transform(table: Array) -> None:
    """Apply the Walsh–Hadamard transform in place, and divide by the length."""
    for axis in range(len(table).bit_length() - 1):
        even, odd = table.reshape(2**axis, 2, -1).swapaxes(0, 1)
        even += odd
        even *= 0.5
        np.subtract(even, odd, out=odd)

"""The table of syndromes: one contraction leaves every decoded detector open, and so gives them all at once.

The sum is the expectation of each product of the open parities' signs. Its Walsh–Hadamard transform is their joint
distribution. Entries are doubles, since there may be millions, and a second run in singles measures their rounding.
"""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.circuits.conditions import Records
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines.answers import SyndromeTable
from msdsim.engines.contraction.network.building import Question, require_few_rotations
from msdsim.engines.contraction.sums import Sum
from msdsim.engines.plans import Parameters

_MOST_OPEN = 22  # Forms in one sum, whose tables then fit a slice. More are taken one combination at a time.
_SAFETY = 12  # As in `rounded.py`.


def table_of(task: Task, point: Parameters, resources: Resources) -> SyndromeTable:
    """The contraction gives the expectation of every product of parities. Their Walsh transform is the table."""
    judged = [task.observables[place] for place in task.ideals]
    sums = [*(one.records for one in task.decoded), *(one.records for one in judged)]
    if task.dimension != 2 or len(task.decoded) > limits.DECODED or len(sums) > limits.DECODED + 2:
        raise LimitError(
            f"An exact table is for qubits, with up to {limits.DECODED} detectors that are not post-selected and "
            f"{limits.DECODED + 2} with the observables. This one would have {len(task.decoded)} and {len(sums)}."
        )
    require_few_rotations(task)
    limits.require_memory(40 * 2 ** len(sums), "The table of syndromes", "Post-select more detectors.")
    values, noise = _expectations(lowered(task), sums, point, resources.local())
    for table in values, noise:
        _transform(table)
    references = [*(one.value for one in task.decoded), *task.ideals.values()]
    chances = np.flip(values.reshape((2,) * len(sums)), tuple(np.flatnonzero(references).tolist()))
    return SyndromeTable(
        chances=np.maximum(chances, 0).reshape(2 ** len(task.decoded), -1),
        detectors=[one.name for one in task.decoded],
        observables=[f"L{one.index}" for one in judged],
        uncertainty=float(abs(noise).sum(dtype=float) + _SAFETY * np.finfo(float).eps * values.sum()) * 2,
    )


def _expectations(task: Task, sums: list[Records], point: Parameters, resources: Resources) -> tuple[Array, Array]:
    """With one draw of their rounding errors."""
    outer = max(0, len(sums) - _MOST_OPEN)
    values = np.empty((2**outer, 2 ** (len(sums) - outer)))
    noise = np.empty(values.shape, np.float32)
    known: dict[Hashable, Any] = {}
    with Progress("Syndromes") as progress:
        for number, is_chosen in enumerate(itertools.product((False, True), repeat=outer)):
            product = tuple(itertools.chain.from_iterable(itertools.compress(sums, is_chosen)))
            summed = Sum(task, Question(sums=tuple(sums[outer:]), fixed=product), resources, known)
            values[number], noise[number] = summed.plain_values(point)
            progress.update((number + 1) / 2**outer)
    return values.ravel(), noise.ravel()


def _transform(table: Array) -> None:
    """In place."""
    for axis in range(len(table).bit_length() - 1):
        even, odd = table.reshape(2**axis, 2, -1).swapaxes(0, 1)
        even += odd
        even *= 0.5
        np.subtract(even, odd, out=odd)

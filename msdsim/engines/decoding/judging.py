"""Decide whether each shot is kept and whether it is wrong, from its observables after the decoder's correction."""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.sampling import any_in_row, packed, read_column, resized
from msdsim.engines.sampling.layout import ShotLayout


class Verdicts(NamedTuple):
    """The verdicts say how each shot counts.

    Attributes:
        is_kept: Whether the shot passes the post-selection on observables, which is applied after the correction.
        errors: 1 for a wrong shot and 0 for a correct one, or the infidelity that is left on a logical state.
        is_scored: Whether the shot counts towards the error. It is False for a discarded shot, and for one that is
            correct except that an unmeasured stabilizer of the logical state is flipped.
    """

    is_kept: Array
    errors: Array
    is_scored: Array


class Judge:
    """Turn the corrected observables of shots into `Verdicts`.

    It holds only masks of columns, so it can be sent to a worker. `judged` masks the observables that must not flip.
    """

    def __init__(self, task: Task, layout: ShotLayout) -> None:
        def mask(columns: list[int]) -> Array:
            return packed(np.isin(np.arange(self._count), columns))

        self._count = len(layout.observables)
        self._checks = mask([one.index for one, _ in task.decoded_checks])
        self._wanted = mask([one.index for one, value in task.decoded_checks if value != one.ideal])
        state = task.state
        judged = [one.index for one in task.observables if one.ideal is not None]
        self.judged = mask([index for index in judged if not state or index != state.observable])
        self._state = (state.observable, layout.conjugate) if state else None
        self._unmeasured = mask(list(range(layout.predicted + 1, self._count)))

    def correct(self, observables: Array, predicted: Array) -> Array:
        """Apply the decoder's predictions, and return the flips that remain."""
        return observables ^ resized(predicted, self._count)

    def __call__(self, flips: Array) -> Verdicts:
        is_kept = ~any_in_row((flips ^ self._wanted) & self._checks)
        is_wrong = any_in_row(flips & self.judged)
        if self._state is None:
            return Verdicts(is_kept, is_wrong.astype(float), is_kept)
        # On T|+⟩, a Pauli that flips the conjugate leaves the infidelity 1/2. One that flips only the readout leaves 1.
        flips_readout, flips_conjugate = (read_column(flips, column) for column in self._state)
        has_left = any_in_row(flips & self._unmeasured)
        errors = np.where(is_wrong, 1.0, np.where(flips_conjugate & ~has_left, 0.5, flips_readout))
        return Verdicts(is_kept, errors, is_kept & (~has_left | (errors > 0)))

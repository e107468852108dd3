"""Sample a circuit by drawing its faults. No state is simulated, so any width is possible, and so are T gates."""

import math
from typing import Any

import numpy as np

from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.engines.plans import Parameters
from msdsim.engines.reversed_t import MOST_REVERSED
from msdsim.engines.sampling import Shots, kernel, packed
from msdsim.engines.sampling.mechanisms import ShotModel


class FaultSampler:
    """Sample a task at one point. It holds only arrays, so it can be sent to a worker and shared by threads."""

    def __init__(self, model: ShotModel, point: Parameters) -> None:
        self.effects, self.noise = model.effects, model.noise_at(point)
        layout, state = model.layout, model.task.state
        self._fired = packed(layout.is_fired)
        self._first_observable = model.first_observable // 8
        self._observables = (len(layout.observables) + 7) // 8
        self._readout = layout.conjugate + 1
        self._misread = math.sin(state.angle / 2) ** 2 if state else 0.0

    def sample(self, shots: int, seed: int) -> Shots:
        rows = np.empty((shots, len(self.noise.start)), np.uint64)  # Only the rows that get filled take up memory.
        accepted = kernel.sample(self.effects, self.noise, self.scratch(seed), shots, rows)
        found = self.as_shots(rows[: require_few_reversed(accepted)])
        if self._misread:  # The state is no eigenstate of its readout, so the result is random.
            is_off = np.random.default_rng([seed, 1]).random(accepted) < self._misread
            found.observables[:, self._readout >> 3] ^= is_off.view(np.uint8) << (self._readout & 7)
        return found

    def scratch(self, seed: Any, spare: int = 0) -> kernel.Scratch:
        """Return one thread's working memory, with space for `spare` extra faults in a run."""
        most = sum(2 * len(pool.counts) + len(pool.always) for pool in (self.noise.deciding, self.noise.harmless))
        return kernel.new_scratch(self.effects, self.noise.groups, most + spare, seed)

    def as_shots(self, rows: Array) -> Shots:
        """Split the kernel's rows into detectors and observables. Both are views of those rows."""
        content = rows.view(np.uint8)
        detectors = content[:, : len(self._fired)]
        if self._fired.any():
            detectors ^= self._fired
        return Shots(detectors, content[:, self._first_observable :][:, : self._observables])

    def count_first_failures(self, shots: int, seed: int, layers: Array, count: int) -> Array:
        """Return the number of attempts whose first failed check is in each of `count` layers, and then the accepted.

        `layers` has the layer of each check, in the order of their columns.
        """
        counts = np.zeros(count + 1, np.int64)
        scratch = self.scratch(seed)
        require_few_reversed(kernel.count_first_failures(self.effects, self.noise, scratch, shots, layers, counts))
        return counts


def require_few_reversed(result: int) -> int:
    if result == kernel.TOO_MANY_REVERSED:
        raise LimitError(
            f"The faults of one shot reverse over {MOST_REVERSED - 1} T gates, which is more than the sampler follows. "
            f"Lower the noise, or use {option('engine', 'tsim')}."
        )
    return result

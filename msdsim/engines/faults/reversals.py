"""Compute the probability of an outcome when some rotations are reversed, by contracting the noise-free circuit.

The search has a closed formula for commuting T gates. This module serves all other rotations, and independently
confirms each witness.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msdsim.base.balls import high_precision
from msdsim.base.errors import LimitError, option
from msdsim.base.modular import set_bits
from msdsim.circuits.channels import Fault
from msdsim.circuits.circuit import Circuit, Rotation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.frames import is_non_clifford_rotation
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters
from msdsim.protocol.states import named_state

SECONDS = 600  # A search takes at most this long, unless the user gives a time limit.
_SECONDS_PER_OPERATION = 5e-4  # Nearly all of a contraction's time goes into building its network.
_MOST_OPEN = 16  # With up to this many parities, one contraction gives every outcome of a set of reversals.
_ROUNDING = 1e-15


class Reversals:
    """Compute and cache outcome probabilities for a lowered circuit, whose `sums` carry their noise-free values."""

    def __init__(self, circuit: Circuit, sums: Sequence[Parity], time_limit: float | None = None) -> None:
        self._circuit = replace(
            circuit, operations=tuple(one for one in circuit.operations if not isinstance(one, Fault))
        )
        self._sums = sums
        self._most_seconds = time_limit or SECONDS
        self._known: dict[tuple[int, int | None], dict[int, float]] = {}
        self.seconds_each = _SECONDS_PER_OPERATION * len(self._circuit.operations)

    @property
    def seconds(self) -> float:
        """Return the estimated seconds of the contractions so far."""
        return len(self._known) * self.seconds_each

    def probabilities(self, asked: Sequence[tuple[int, int]]) -> list[float]:
        """Return, for each pair (reversals, flips), the probability that exactly those parities flip."""
        asked = [(reversals, flips & (1 << len(self._sums)) - 1) for reversals, flips in asked]
        keys = [(reversals, None if len(self._sums) <= _MOST_OPEN else flips) for reversals, flips in asked]
        if self.seconds + len(set(keys) - self._known.keys()) * self.seconds_each > self._most_seconds:
            raise LimitError(
                "The fault search needs a contraction for each set of faults, since the rotations are not T gates "
                f"that commute, and there are too many sets. A larger {option('time_limit')} allows more."
            )
        for key in keys:
            if key not in self._known:
                self._known[key] = self._contracted(*key)
        return [self._known[key].get(flips, 0.0) for key, (_, flips) in zip(keys, asked, strict=True)]

    @high_precision()
    def _contracted(self, reversals: int, flips: int | None) -> dict[int, float]:
        """Return the nonzero probabilities by pattern of flips: for `flips` alone, or for all if it is None."""
        from msdsim.engines.contraction import invert_expectations
        from msdsim.engines.contraction.network.building import Question
        from msdsim.engines.contraction.sums import Sum

        operations = list(self._circuit.operations)
        rotations = [
            (at, one)
            for at, one in enumerate(operations)
            if isinstance(one, Rotation) and is_non_clifford_rotation(one)
        ]
        for at, rotation in map(rotations.__getitem__, set_bits(reversals)):
            operations[at] = replace(rotation, half_turns=-rotation.half_turns, radians=-rotation.radians)
        values = (flips or 0) ^ sum(one.value << bit for bit, one in enumerate(self._sums))
        fixed, left_open = ((), self._sums[::-1]) if flips is None else (self._sums, ())
        accept = tuple(replace(one, value=values >> bit & 1) for bit, one in enumerate(fixed))
        task = Task(replace(self._circuit, operations=tuple(operations)), {}, accept, (), named_state("T"))
        request = Question(sums=tuple(one.records for one in left_open))
        expectations, _ = Sum(task, request, Resources(), {}).plain_values(Parameters())
        probabilities = invert_expectations(2, len(left_open), expectations).real
        possible = np.flatnonzero(probabilities > _ROUNDING).tolist()
        return {outcome ^ values if flips is None else flips: float(probabilities[outcome]) for outcome in possible}

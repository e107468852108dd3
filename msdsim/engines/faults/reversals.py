"""The chance of an outcome with some rotations reversed, by a noise-free contraction.

The search has a formula for T gates that commute. This serves every other rotation, and confirms each witness.
"""

from collections.abc import Sequence
from dataclasses import replace

from msdsim.base.balls import high_precision
from msdsim.base.errors import LimitError
from msdsim.circuits.channels import Fault
from msdsim.circuits.circuit import Circuit, Rotation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.frames import is_turn, set_bits
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters
from msdsim.protocol.states import named_state

_MOST_OPERATIONS = 3 * 10**6  # Of all contractions together, which is about five minutes.
_ROUNDING = 1e-15


class Reversals:
    """For a lowered circuit, and sums that have their values without noise. It remembers each answer."""

    def __init__(self, circuit: Circuit, sums: Sequence[Parity]) -> None:
        self._circuit = replace(
            circuit, operations=tuple(one for one in circuit.operations if not isinstance(one, Fault))
        )
        self._sums = sums
        self._known: dict[tuple[int, int], float] = {}

    def require_few(self, more: int) -> None:
        if (len(self._known) + more) * len(self._circuit.operations) > _MOST_OPERATIONS:
            raise LimitError(
                "The fault search needs a contraction for each set of faults, since the rotations are not T gates "
                "that commute, and there are too many sets."
            )

    def chance(self, turns: int, flips: int) -> float:
        """That exactly the sums in `flips` are off their values, if the rotations in `turns` are reversed."""
        key = turns, flips & (1 << len(self._sums)) - 1
        if key not in self._known:
            self._known[key] = self._contracted(*key)
        return self._known[key]

    @high_precision()
    def _contracted(self, turns: int, flips: int) -> float:
        from msdsim.engines.contraction.network.building import Question
        from msdsim.engines.contraction.sums import Sum

        operations = list(self._circuit.operations)
        rotations = [(at, one) for at, one in enumerate(operations) if isinstance(one, Rotation) and is_turn(one)]
        for at, rotation in map(rotations.__getitem__, set_bits(turns)):
            operations[at] = replace(rotation, half_turns=-rotation.half_turns, radians=-rotation.radians)
        accept = tuple(replace(one, value=one.value ^ flips >> bit & 1) for bit, one in enumerate(self._sums))
        task = Task(replace(self._circuit, operations=tuple(operations)), {}, accept, (), named_state("T"))
        chance = float(Sum(task, Question(), Resources(), {}).plain_values(Parameters())[0][0])
        return chance if chance > _ROUNDING else 0.0

"""A qubit circuit's *skeleton*: its Clifford part, without noise, which Stim can run however wide it is.

The rest are its *turns*, the rotations that are no Cliffords. `Turns` says how the two act on one another.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from msdsim.circuits.channels import Fault
from msdsim.circuits.circuit import Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Records
from msdsim.circuits.frames import Frames, is_turn
from msdsim.circuits.renumbering import close_gaps
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task


def in_stim(task: Task, operations: Iterable[Operation]) -> tuple[Any, list[int]]:
    """The skeleton of some lowered operations, from |0…0⟩, and the record of each of its measurements."""
    import stim

    kept = [operation for operation in operations if not (isinstance(operation, Fault) or is_turn(operation))]
    resets = [Reset("reset", (qubit,)) for qubit in range(task.circuit.width)]
    bare = replace(task, inputs={}, accept=(), outputs=(), observables=(), decoded=(), joint=None)
    text = write_task(bare.with_operations([*resets, *kept]), eps=0)
    return stim.Circuit(text), [operation.record for operation in kept if isinstance(operation, Measure)]


def one_run(task: Task, operations: Iterable[Operation]) -> dict[int, bool]:
    """Each record's value in one run of their skeleton."""
    task, _ = close_gaps(task.with_operations(operations))
    circuit, records = in_stim(task, task.circuit.operations)
    return dict(zip(records, circuit.reference_sample().tolist(), strict=True))


class Turns:
    """Finds what each fault flips and reverses, in one sweep over a lowered task with no inputs.

    Bit i of a signature flips sum i, and the bits from `first_bit` on reverse the turns, in time order. It raises
    `LimitError` at a gate that no Pauli frame can follow.

    Attributes:
        rotations: The turns.
        axes: For each turn, the signature of a fault that equals its axis.
        gauges: The signature of each stabilizer that the start, a reset or a measurement leaves.
    """

    def __init__(
        self, task: Task, sums: Sequence[Records], visit: Callable[[Fault, Frames], None] | None = None
    ) -> None:
        """`visit` is shown each fault, with the frames at its place."""
        self._task = task
        self.first_bit = len(sums)
        self.rotations = [one for one in task.circuit.operations if isinstance(one, Rotation) and is_turn(one)]
        self.axes = [0] * len(self.rotations)
        self.gauges: list[int] = []
        frames = Frames()
        for bit, records in enumerate(sums):
            frames.watch(records, 1 << bit)
        turn = len(self.rotations)
        for operation in reversed(task.circuit.operations):
            if isinstance(operation, Fault):
                if visit:
                    visit(operation, frames)
            elif isinstance(operation, Rotation) and is_turn(operation):
                turn -= 1
                self.axes[turn] = frames.signature(operation.qudits, operation.symbols)
                frames.mark(operation.qudits, operation.symbols, 1 << self.first_bit + turn)
            else:
                if gauge := frames.gauge_of(operation):
                    self.gauges.append(gauge)
                frames.step_back(operation)
        self.gauges += filter(None, frames.z.values())

    @property
    def are_commuting_t_gates(self) -> bool:
        """Whether each is T or its inverse about some Pauli, and no axis reverses a later turn."""
        are_t = all(not one.radians and one.half_turns % 2 in (0.25, 1.75) for one in self.rotations)
        return are_t and not any(axis >> self.first_bit for axis in self.axes)

    @functools.cached_property
    def signs(self) -> int:
        """For commuting T gates: bit j is set if turn j acts as T† in one run that measures each axis."""
        as_measured = {
            one: Measure("mpp", one.qudits, -1 - turn, one.symbols, inverted=one.half_turns % 2 > 1)
            for turn, one in enumerate(self.rotations)
        }
        values = one_run(self._task, (as_measured.get(one, one) for one in self._task.circuit.operations))  # type: ignore[arg-type]
        return sum(values[-1 - turn] << turn for turn in range(len(self.rotations)))

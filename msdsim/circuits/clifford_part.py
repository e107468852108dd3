"""This module splits a qubit circuit into its noise-free Clifford part and its non-Clifford rotations.

Stim can simulate the Clifford part at any width. One backward pass with Pauli frames (see `frames.py`) then finds which
detectors and observables each fault flips, and which of the rotations it reverses.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from msdsim.circuits.channels import Fault
from msdsim.circuits.circuit import Measure, Operation, Reset, Rotation
from msdsim.circuits.conditions import Records
from msdsim.circuits.frames import Frames, is_non_clifford_rotation
from msdsim.circuits.renumbering import close_gaps
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task


def clifford_part_to_stim(task: Task, operations: Iterable[Operation]) -> tuple[Any, list[int]]:
    """Return the Clifford part of some lowered operations as a Stim circuit, and the record of each measurement.

    The circuit starts from |0…0⟩. Noise and non-Clifford rotations are left out.
    """
    import stim

    kept = [
        operation
        for operation in operations
        if not (isinstance(operation, Fault) or is_non_clifford_rotation(operation))
    ]
    resets = [Reset("reset", (qubit,)) for qubit in range(task.circuit.width)]
    bare = replace(task, inputs={}, accept=(), outputs=(), observables=(), decoded=(), joint=None)
    text = write_task(bare.with_operations([*resets, *kept]), eps=0)
    return stim.Circuit(text), [operation.record for operation in kept if isinstance(operation, Measure)]


def run_clifford_part(task: Task, operations: Iterable[Operation]) -> dict[int, bool]:
    """Return the value of each record in one noise-free run of the Clifford part of these operations."""
    task, _ = close_gaps(task.with_operations(operations))
    circuit, records = clifford_part_to_stim(task, task.circuit.operations)
    return dict(zip(records, circuit.reference_sample().tolist(), strict=True))


class CliffordPart:
    """This finds how faults and non-Clifford rotations act on a lowered task with no inputs, in one backward pass.

    Each effect is given as a signature, as defined in `frames.py`. Bit i is set if the i-th of `sums` is flipped. The
    bits from `first_bit` on stand for the non-Clifford rotations, in time order, and are set if the rotation is
    reversed. The constructor raises `LimitError` at a gate through which a Pauli frame cannot be propagated.

    Attributes:
        rotations: The non-Clifford rotations, in time order.
        axes: For each rotation, the signature of a fault just after it that equals its Pauli axis.
        gauges: The signature of each stabilizer that the initial state, a reset or a measurement creates.
    """

    def __init__(
        self, task: Task, sums: Sequence[Records], visit: Callable[[Fault, Frames], None] | None = None
    ) -> None:
        """Run the backward pass. If `visit` is given, call it with each fault and the frames at that point."""
        self._task = task
        self.first_bit = len(sums)
        self.rotations = [
            one for one in task.circuit.operations if isinstance(one, Rotation) and is_non_clifford_rotation(one)
        ]
        self.axes = [0] * len(self.rotations)
        self.gauges: list[int] = []
        frames = Frames()
        for bit, records in enumerate(sums):
            frames.watch(records, 1 << bit)
        index = len(self.rotations)
        for operation in reversed(task.circuit.operations):
            if isinstance(operation, Fault):
                if visit:
                    visit(operation, frames)
            elif isinstance(operation, Rotation) and is_non_clifford_rotation(operation):
                index -= 1
                self.axes[index] = frames.signature(operation.qudits, operation.symbols)
                frames.mark(operation.qudits, operation.symbols, 1 << self.first_bit + index)
            else:
                if gauge := frames.find_gauge(operation):
                    self.gauges.append(gauge)
                frames.step_back(operation)
        self.gauges += filter(None, frames.z.values())

    @property
    def are_commuting_t_gates(self) -> bool:
        """Return whether every rotation is T or T† about some Pauli, and no axis reverses a later rotation."""
        are_t = all(not one.radians and one.half_turns % 2 in (0.25, 1.75) for one in self.rotations)
        return are_t and not any(axis >> self.first_bit for axis in self.axes)

    @functools.cached_property
    def signs(self) -> int:
        """Return a bit mask of the rotations that act as T† rather than T, provided that they are commuting T gates.

        The signs come from one run of the Clifford part in which each rotation is replaced by a measurement of its
        axis.
        """
        as_measured = {
            one: Measure("mpp", one.qudits, -1 - index, one.symbols, inverted=one.half_turns % 2 > 1)
            for index, one in enumerate(self.rotations)
        }
        values = run_clifford_part(self._task, (as_measured.get(one, one) for one in self._task.circuit.operations))  # type: ignore[arg-type]
        return sum(values[-1 - index] << index for index in range(len(self.rotations)))

"""This module assigns each operation of a circuit to a layer, for reports, circuit editing and idle noise.

If a file has TICKs, each TICK ends a layer. Otherwise an operation starts once its qudits are free, and a `Timing` says
for how many layers it occupies them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from msdsim.circuits.circuit import BARRIER, TICK, Circuit, Conditional, Measure, Operation, Pause, Reset


@dataclass(frozen=True)
class Timing:
    """A timing specifies how operations are packed into layers in a circuit that has no TICKs.

    Attributes:
        duration: A function that returns the number of layers that an operation takes, given the operations that are
            already in the current layer. If it returns None, the operation joins the current layer even if its qudits
            are busy.
        is_eager: If true, an operation runs as early as its qudits, its condition and any barrier allow. Otherwise it
            never runs before an operation that the file lists earlier.
        boundaries: The names of the pauses that end a layer.
    """

    duration: Callable[[Operation, Sequence[Operation]], int | None]
    is_eager: bool = False
    boundaries: tuple[str, ...] = (TICK,)


# In the layers that a user is shown, consecutive operations on distinct qudits run together, and resets take no time.
AS_WRITTEN = Timing(lambda operation, _: None if isinstance(operation, Reset) else 1)


def schedule(circuit: Circuit, operations: Iterable[Operation], timing: Timing) -> Iterator[tuple[int, Operation]]:
    """Yield each of the given operations with its layer, without changing their order."""
    has_ticks = circuit.has_ticks
    current = 0
    in_current: list[Operation] = []
    qudit_ready: dict[int, int] = {}
    record_ready: dict[int, int] = {}

    def earliest(operation: Operation) -> int:
        start = current
        for qudit in operation.qudits:
            if qudit_ready.get(qudit, 0) > start:
                start = qudit_ready[qudit]
        if isinstance(operation, Conditional):
            return max([start, *(record_ready.get(record, 0) for record in operation.records)])
        return start

    for operation in operations:
        layer = current
        if isinstance(operation, Pause):
            if operation.name in timing.boundaries:
                yield layer, operation
                current, in_current = current + 1, []
                continue
            if operation.name == BARRIER and timing.is_eager:
                qudit_ready.update(dict.fromkeys(operation.qudits, earliest(operation)))
        elif not has_ticks and circuit.is_physical(operation):
            if (duration := timing.duration(operation, in_current)) is not None:
                layer = earliest(operation)
                for qudit in operation.qudits:
                    qudit_ready[qudit] = layer + duration
            if isinstance(operation, Measure):
                record_ready[operation.record] = layer
            if layer > current and not timing.is_eager:
                current, in_current = layer, []
        in_current.append(operation)
        yield layer, operation

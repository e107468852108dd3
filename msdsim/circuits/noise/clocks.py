"""Says how many layers each qudit waits before each operation, for idle noise.

A file with TICKs has its author's layers. In any other, gates run as early as they can, and take one layer each.
Measurements and resets then take no time, and a qudit waits only while it is in use: a fresh one is taken to be
prepared just in time.
"""

from msdsim.circuits.circuit import BARRIER, TICK, Conditional, Measure, Operation, Pause, Reset
from msdsim.circuits.task import Task


class EagerClock:
    """Runs each gate as early as it can. It keeps the layer at which each qudit and each record is ready."""

    def __init__(self, task: Task) -> None:
        self._ready = dict.fromkeys(task.inputs, 0)  # When its last operation ended.
        self._held_until: dict[int, int] = {}  # By a barrier.
        self._in_use = set(task.inputs)
        self._recorded: dict[int, int] = {}

    def pause(self, pause: Pause) -> None:
        if pause.name == BARRIER:
            self._held_until |= dict.fromkeys(pause.qudits, self._earliest(pause.qudits))

    def advance(self, operation: Operation) -> dict[int, int]:
        """Run a noiseless operation, and return how many layers each of its qudits waited for it."""
        if isinstance(operation, Reset):
            self._in_use.difference_update(operation.qudits)
            return {}
        start = self._earliest(operation.qudits)
        if isinstance(operation, Conditional):
            start = max([start, *(self._recorded.get(record, 0) for record in operation.records)])
        waits = self._waits(operation.qudits, start)
        if isinstance(operation, Measure):
            self._recorded[operation.record] = start
        self._ready |= dict.fromkeys(operation.qudits, start if isinstance(operation, Measure) else start + 1)
        self._in_use.update(operation.qudits)
        return waits

    def last_waits(self, outputs: tuple[int, ...]) -> dict[int, int]:
        return self._waits(outputs, max(self._ready.values(), default=0))

    def _earliest(self, qudits: tuple[int, ...]) -> int:
        return max((times.get(qudit, 0) for qudit in qudits for times in (self._ready, self._held_until)), default=0)

    def _waits(self, qudits: tuple[int, ...], start: int) -> dict[int, int]:
        return {qudit: start - self._ready[qudit] for qudit in qudits if qudit in self._in_use}


class TickClock:
    """Follows a file's TICKs. From its first operation on, a qubit waits in each layer where nothing touches it."""

    def __init__(self) -> None:
        self._layers = 0  # Those that have ended, but for the noiseless ones.
        self._ready: dict[int, int] = {}
        self._touched: set[int] = set()  # In this layer.
        self._is_noisy = False  # Whether this layer has an operation that takes noise.

    def pause(self, pause: Pause) -> None:
        if pause.name == TICK:
            self._end_layer(counts=not pause.is_noiseless and (self._is_noisy or not self._touched))

    def advance(self, operation: Operation) -> dict[int, int]:
        waits = self._waits(operation.qudits)
        self._ready |= dict.fromkeys(operation.qudits, self._layers)
        self._touched.update(operation.qudits)
        named = operation.gate if isinstance(operation, Conditional) else operation
        self._is_noisy |= not getattr(named, "is_noiseless", False)
        return waits

    def last_waits(self, outputs: tuple[int, ...]) -> dict[int, int]:
        self._end_layer(counts=self._is_noisy)
        return self._waits(outputs)

    def _end_layer(self, counts: bool) -> None:
        self._layers += counts
        self._ready |= dict.fromkeys(self._touched, self._layers)
        self._touched = set()
        self._is_noisy = False

    def _waits(self, qudits: tuple[int, ...]) -> dict[int, int]:
        return {qudit: self._layers - self._ready[qudit] for qudit in qudits if qudit in self._ready}


def clock_for(task: Task) -> EagerClock | TickClock:
    return TickClock() if task.circuit.has_ticks else EagerClock(task)

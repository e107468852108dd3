"""Places a `Noise` on a circuit as it is written: each gate, measurement and wait gets its share once.

Gates run as early as they can, and take one layer each. Measurements and resets take no time, and a qudit's clock
runs on through them. A qudit waits only while it is in use: a fresh one is taken to be prepared just in time.

In `H 0; CX 0 1` with both qubits as inputs, H gets one-qubit noise, qubit 1 waits for one layer, and CX gets two-qubit
noise.
"""

import functools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, log
from msdsim.circuits.channels import Cause, Channel, Fault, Misreading
from msdsim.circuits.circuit import Block, Conditional, Measure, Operation, Reset, Unitary
from msdsim.circuits.noise_model import ModelErrors
from msdsim.circuits.task import Task
from msdsim.protocol.noise import Noise

_SPELLINGS = {"cnot": "cx", "s_dag": "sdg", "t_dag": "tdg", "cs_dag": "csdg"}
_UNMATCHED = {
    "gate": "no gate on two or more qudits",
    "single": "no one-qudit gate",
    "measure": "no measurement",
    "idle": "no qudit that waits",
}


def with_noise(task: Task, noise: Noise, warn: bool = True) -> Task:
    """With `warn`, says which rates and which of a model's errors matched nothing."""
    if not noise:
        return task
    placement = _Placement(task, noise)
    operations = list(placement.operations())
    placement.require_rates_used()
    if warn:
        for warning in placement.warnings():
            log.warning(warning)
    return task.with_operations(operations)


@functools.lru_cache(maxsize=2**12)
def _spelt(key: str) -> str:
    """One spelling for a gate's name, or for a place such as `CNOT:0, 1`."""
    name, colon, qudits = re.sub(r"\s", "", key).lower().partition(":")
    return _SPELLINGS.get(name, name) + colon + qudits


def rate_flag(key: str) -> str:
    """The `flag` of the channels that take the rate of a gate or of a place."""
    return "rate_of_" + re.sub(r"\W", "_", _spelt(key))


class _Clock:
    """The layer at which each qudit and each record is ready."""

    def __init__(self, task: Task) -> None:
        self._ready = dict.fromkeys(task.inputs, 0)
        self._in_use = set(task.inputs)
        self._recorded: dict[int, int] = {}

    def advance(self, operation: Operation) -> dict[int, int]:
        """Run a noiseless operation, and return how many layers each of its qudits waited for it."""
        if isinstance(operation, Reset):
            self._in_use.difference_update(operation.qudits)
            return {}
        needed = [self._ready.get(qudit, 0) for qudit in operation.qudits]
        if isinstance(operation, Conditional):
            needed += [self._recorded.get(record, 0) for record in operation.records]
        start = max(needed, default=0)
        waits = self._waits(operation.qudits, start)
        if isinstance(operation, Measure):
            self._recorded[operation.record] = start
        self._ready |= dict.fromkeys(operation.qudits, start if isinstance(operation, Measure) else start + 1)
        self._in_use.update(operation.qudits)
        return waits

    def last_waits(self, outputs: tuple[int, ...]) -> dict[int, int]:
        return self._waits(outputs, max(self._ready.values(), default=0))

    def _waits(self, qudits: tuple[int, ...], start: int) -> dict[int, int]:
        return {qudit: start - self._ready[qudit] for qudit in qudits if qudit in self._in_use}


class _Placement:
    def __init__(self, task: Task, noise: Noise) -> None:
        self._task = task
        self._noise = noise
        self._rates = {_spelt(key): rate for key, rate in noise.rates.items()}
        self._rated_names = {key.partition(":")[0] for key in self._rates}
        self._model = None if noise.model is None else ModelErrors(noise.model, task.dimension)
        self._gate_keys: dict[str, None] = {}  # Every name and place that a rate could have had, in order.
        self._used_flags: set[str] = set()

    def operations(self) -> Iterator[Operation]:
        circuit = self._task.circuit
        clock = _Clock(self._task)
        index = 0
        on_the_device = [operation for operation in circuit.operations if operation not in circuit.ideal]
        for operation in self._opened(on_the_device):
            if not circuit.is_physical(operation):
                yield operation
                continue
            named = operation.gate if isinstance(operation, Conditional) else operation
            assert not isinstance(named, Fault)
            cause = Cause(index, named.place, named.line, named.qudits)
            index += 1
            before, after = self._faults_around(named, cause)
            if self._noise.idle:
                yield from self._idle(clock.advance(operation), cause)
            yield from (*before, operation, *after)
        if self._noise.idle:
            outputs = circuit.judged_qudits(self._task.outputs)
            yield from self._idle(clock.last_waits(outputs), Cause(index, "the outputs' last wait", None, outputs))
        yield from (operation for operation in circuit.operations if operation in circuit.ideal)

    def _opened(self, operations: Iterable[Operation]) -> Iterator[Operation]:
        """A custom gate is one gate if a rate or the model names it. Otherwise it is the gates in it."""
        for operation in operations:
            gate = operation.gate if isinstance(operation, Conditional) else operation
            if not (isinstance(gate, Block) and gate.custom) or self._is_named(gate):
                yield operation
                continue
            self._gate_keys[_spelt(gate.name)] = None
            if isinstance(operation, Conditional):
                yield from self._opened(replace(operation, gate=part) for part in gate.body)
            else:
                yield from self._opened(gate.body)

    def _is_named(self, gate: Block) -> bool:
        by_rate = any(_spelt(name) in self._rated_names for name in (gate.name, gate.label) if name)
        return by_rate or (self._model is not None and self._model.names(gate))

    def _faults_around(self, operation: Unitary | Measure | Reset, cause: Cause) -> tuple[list[Fault], list[Fault]]:
        """Those before it, and those after it."""
        model = self._model
        modelled = model.channels_of(operation, cause) if model else []
        if isinstance(operation, Reset):
            return [], modelled
        if isinstance(operation, Measure):
            self._used_flags.add("measure")
            misreadings: list[Fault] = []
            if rate := self._noise.measure:
                misreadings.append(Misreading(operation.record, as_typed(rate), cause=cause, flag="measure_noise"))
            if model:
                misreadings += model.misreadings_of(operation, cause)
            return modelled, misreadings
        rate, flag = self._rate_of(operation)
        return [], self._pauli_noise(operation.qudits, rate, flag, cause) + modelled

    def _rate_of(self, gate: Unitary) -> tuple[float, str]:
        """With the flag that gives it."""
        if self._rates:
            keys = [_spelt(key) for key in (gate.place, gate.label, gate.name) if key]
            self._gate_keys |= dict.fromkeys(keys)
            for key in keys:
                if key in self._rates:
                    return self._rates[key], rate_flag(key)
        flag = "single" if len(gate.qudits) == 1 else "gate"
        self._used_flags.add(flag)
        return getattr(self._noise, flag), f"{flag}_noise"

    def _idle(self, waits: dict[int, int], cause: Cause) -> list[Fault]:
        faults: list[Fault] = []
        for qudit, layers in waits.items():
            if layers:
                self._used_flags.add("idle")
                faults += self._pauli_noise((qudit,), self._noise.idle, "idle_noise", cause, layers)
        return faults

    def _pauli_noise(
        self, qudits: tuple[int, ...], rate: float, flag: str, cause: Cause, repeats: int = 1
    ) -> list[Fault]:
        if not rate:
            return []
        return [
            Channel("depolarize", qudits, as_typed(rate), self._noise.bias, repeats=repeats, cause=cause, flag=flag)
        ]

    def require_rates_used(self) -> None:
        if unused := self._rates.keys() - self._gate_keys.keys():
            names = sorted(name for name in self._gate_keys if ":" not in name)
            example = next((f", or one place such as {place}" for place in self._gate_keys if ":" in place), "")
            remedy = f"Name one of {', '.join(names)}{example}." if names else "Leave the rate out."
            raise InputError(f"A rate is given for `{min(unused)}`, and the circuit has no such gate. {remedy}")

    def warnings(self) -> list[str]:
        unused = [flag for flag in _UNMATCHED if getattr(self._noise, flag) and flag not in self._used_flags]
        warnings = [f"--{flag}-noise matched nothing: the circuit has {_UNMATCHED[flag]} for it." for flag in unused]
        return warnings + (self._model.warnings() if self._model else [])

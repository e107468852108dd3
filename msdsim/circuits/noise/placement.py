"""Places a `Noise` on a circuit as it is written: each gate, measurement and wait gets its share once.

In `H 0; CX 0 1` with both qubits as inputs, H gets one-qubit noise, qubit 1 waits for one layer, and CX gets two-qubit
noise. A conditional gate takes the flags' noise whether it fires or not, and a Qiskit model's only if it fires.
"""

import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, log, option
from msdsim.circuits.channels import Cause, Channel, Fault, Misreading
from msdsim.circuits.circuit import PART, Block, Circuit, Conditional, Measure, Operation, Pause, Reset, Unitary
from msdsim.circuits.conditions import ALWAYS
from msdsim.circuits.gates import only_if
from msdsim.circuits.noise.clocks import clock_for
from msdsim.circuits.noise.presets import opposite_state, with_preset
from msdsim.circuits.noise.qiskit_model import ModelErrors
from msdsim.circuits.task import Task
from msdsim.protocol.noise import RULES, Effect, Noise, Site
from msdsim.protocol.states import named_state

_SPELLINGS = {"cnot": "cx", "s_dag": "sdg", "t_dag": "tdg", "cs_dag": "csdg"}


def with_noise(task: Task, noise: Noise, warn: bool = True) -> Task:
    """With `warn`, says which rates and which of a model's errors matched nothing."""
    if not noise:
        return task
    if noise.preset:
        task = with_preset(task, *noise.preset)
    placement = _Placement(task, noise)
    operations = list(placement.operations())
    placement.require_rates_used()
    if warn:
        for warning in placement.warnings():
            log.warning(warning)
    circuit = task.circuit
    spares = placement.spares
    return replace(
        task,
        circuit=replace(
            circuit, operations=tuple(operations), width=circuit.width + len(spares), flags=circuit.flags | spares
        ),
    )


def add_noise(circuit: Circuit, noise: Noise) -> Circuit:
    """Place noise that then counts as the circuit's own: no sweep of a flag changes it."""
    noisy = with_noise(Task(circuit, {}, (), (), named_state("T")), noise).circuit
    return replace(
        noisy, operations=tuple(replace(one, flag=None) if isinstance(one, Fault) else one for one in noisy.operations)
    )


@functools.lru_cache(maxsize=2**12)
def _spelt(key: str) -> str:
    """One spelling for a gate's name, or for a place such as `CNOT:0, 1`."""
    name, colon, qudits = re.sub(r"\s", "", key).lower().partition(":")
    return _SPELLINGS.get(name, name) + colon + qudits


def rate_flag(key: str) -> str:
    """The `flag` of the channels that take the rate of a gate or of a place."""
    return "rate_of_" + re.sub(r"\W", "_", _spelt(key))


class _Placement:
    """One pass over a task's operations. It remembers which rates found a place, to warn of those that did not."""

    def __init__(self, task: Task, noise: Noise) -> None:
        self._task = task
        self._bias = noise.bias
        self._rules = {rule: level for rule in RULES if (level := noise.levels.get(rule.name))}
        self._rates = {_spelt(key): rate for key, rate in noise.rates.items()}
        self._rated_names = {key.partition(":")[0] for key in self._rates}
        self._model = None if noise.model is None or noise.preset else ModelErrors(noise.model, task.dimension)
        self._gate_keys: dict[str, None] = {}  # Every name and place that a rate could have had, in order.
        self._sites: set[Site] = set()
        self.spares: set[int] = set()  # New flags, for errors that depend on a condition.

    def operations(self) -> Iterator[Operation]:
        """The circuit's operations, each after the waits that end at it and before its own errors."""
        circuit = self._task.circuit
        ruled = [rule.site for rule in self._rules]
        clock = clock_for(self._task) if Site.WAIT in ruled else None
        index = 0
        on_the_device = [operation for operation in circuit.operations if operation not in circuit.ideal]
        for operation in self._opened(on_the_device):
            named = operation.gate if isinstance(operation, Conditional) else operation
            is_physical = circuit.is_physical(operation)
            stands_for = _stands_for(named)
            if isinstance(named, Fault) or not (is_physical or stands_for or isinstance(named, Pause)):
                yield operation
                continue
            if not (clock or self._model or self._rates or _site_of(named) in ruled):
                index += is_physical
                yield operation
                continue
            in_place = replace(named, qudits=stands_for) if stands_for else named
            cause = Cause(index, in_place.place, named.line, in_place.qudits)
            index += is_physical
            if clock and isinstance(named, Pause):
                clock.pause(named)
            elif clock and is_physical:
                yield from self._idle(clock.advance(operation), cause)
            before, after = self._modelled(operation, in_place, cause)
            flagged = [] if named.is_noiseless or isinstance(named, Pause) else self._flagged(named, cause)
            yield from (*before, operation, *flagged, *after)
        if clock:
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
            parts = gate.body
            if gate.label == PART or (self._model and self._model.runs_whole(gate)):
                parts = tuple(replace(part, label=PART) for part in parts)
            if isinstance(operation, Conditional):
                yield from self._opened(replace(operation, gate=part) for part in parts)
            else:
                yield from self._opened(parts)

    def _is_named(self, gate: Block) -> bool:
        by_rate = any(_spelt(name) in self._rated_names for name in (gate.name, gate.label) if name)
        return by_rate or (self._model is not None and self._model.names(gate))

    def _modelled(
        self, operation: Operation, named: Unitary | Measure | Reset | Pause, cause: Cause
    ) -> tuple[Sequence[Operation], Sequence[Operation]]:
        """A Qiskit model's errors before the operation, and those after it."""
        if self._model is None:
            return (), ()
        channels = self._model.channels_of(named, cause)
        if isinstance(named, Measure):
            return channels, self._model.misreadings_of(named, cause)
        if _stands_for(operation):  # It is on a spare already.
            return [], [replace(channel, qudits=operation.qudits) for channel in channels]
        condition = getattr(operation, "condition", ALWAYS)
        if condition == ALWAYS or not channels:
            return [], channels
        spare_of = {qudit: spare for spare, qudit in enumerate(named.qudits, self._task.circuit.width)}
        self.spares.update(spare_of.values())
        on_spares = [replace(channel, qudits=tuple(spare_of[q] for q in channel.qudits)) for channel in channels]
        return [], only_if(condition, on_spares, spare_of)

    def _flagged(self, operation: Unitary | Measure | Reset, cause: Cause) -> list[Fault]:
        """The errors that the rules put after one operation. A gate's own rate replaces them."""
        if isinstance(operation, Unitary) and (key := self._own_rate(operation)):
            return self._depolarizing(operation.qudits, self._rates[key], rate_flag(key), cause)
        site = _site_of(operation)
        self._sites.add(site)
        faults: list[Fault] = []
        for rule, level in self._rules.items():
            if rule.site is not site:
                continue
            if rule.effect is Effect.MISREAD and isinstance(operation, Measure):
                faults.append(Misreading(operation.record, as_typed(level), cause=cause, flag=rule.flag))
            elif rule.effect is Effect.OPPOSITE and isinstance(operation, Reset):
                faults.append(opposite_state(operation, as_typed(level), cause, rule.flag))
            else:
                faults += self._depolarizing(operation.qudits, level, rule.flag, cause)
        return faults

    def _own_rate(self, gate: Unitary) -> str | None:
        """The key in `rates` that names the gate, if any does."""
        if not self._rates:
            return None
        keys = [_spelt(key) for key in (gate.place, gate.label, gate.name) if key and key != PART]
        self._gate_keys |= dict.fromkeys(keys)
        return next((key for key in keys if key in self._rates), None)

    def _idle(self, waits: dict[int, int], cause: Cause) -> Iterator[Fault]:
        for (qudit, layers), (rule, level) in itertools.product(waits.items(), self._rules.items()):
            if layers and rule.site is Site.WAIT:
                self._sites.add(Site.WAIT)
                yield from self._depolarizing((qudit,), level, rule.flag, cause, layers)

    def _depolarizing(
        self, qudits: tuple[int, ...], rate: float, flag: str, cause: Cause, repeats: int = 1
    ) -> list[Fault]:
        if not rate:
            return []
        return [Channel("depolarize", qudits, as_typed(rate), self._bias, repeats=repeats, cause=cause, flag=flag)]

    def require_rates_used(self) -> None:
        if unused := self._rates.keys() - self._gate_keys.keys():
            names = sorted(name for name in self._gate_keys if ":" not in name)
            example = next((f", or one place such as {place}" for place in self._gate_keys if ":" in place), "")
            remedy = f"Name one of {', '.join(names)}{example}." if names else "Leave the rate out."
            raise InputError(f"A rate is given for `{min(unused)}`, and the circuit has no such gate. {remedy}")

    def warnings(self) -> list[str]:
        unused = [rule for rule in self._rules if rule.site not in self._sites]
        warnings = [
            f"{option(rule.flag)} matched nothing: the circuit has {rule.site.value} for it." for rule in unused
        ]
        return warnings + (self._model.warnings() if self._model else [])


def _site_of(operation: Unitary | Measure | Reset | Pause) -> Site:
    if isinstance(operation, Unitary):
        return Site.SINGLE if len(operation.qudits) == 1 else Site.GATE
    if isinstance(operation, Measure):
        return Site.MEASUREMENT
    return Site.RESET if isinstance(operation, Reset) else Site.WAIT


def _stands_for(operation: Operation) -> tuple[int, ...]:
    return operation.stands_for if isinstance(operation, Reset) else ()

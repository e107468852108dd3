"""What an engine is asked: a circuit, with its inputs, the runs that count, and what to report of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

from msdsim.base.balls import as_typed
from msdsim.circuits.channels import Fault, FlagValues
from msdsim.circuits.circuit import Circuit, Operation
from msdsim.circuits.conditions import Parity, Records
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.states import State


@dataclass(frozen=True)
class Observable:
    """A sum of records whose distribution is reported. `ideal` is its value without noise, if it has one."""

    index: int
    records: Records
    ideal: int | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """Qudits in `inputs` start in those states, depolarized by ε, and the others in |0⟩.

    A run is accepted when every parity in `accept` holds. Each of `outputs` is held against `target`, or all of
    them together against `joint` if that is given.
    """

    circuit: Circuit
    inputs: Mapping[int, State]
    accept: tuple[Parity, ...]
    outputs: tuple[int, ...]
    target: State
    observables: tuple[Observable, ...] = ()
    joint: Joint | None = None

    @property
    def aim(self) -> Aim:
        return self.joint or self.target

    @property
    def dimension(self) -> int:
        return self.circuit.dimension

    @property
    def is_noisy(self) -> bool:
        return any(self.circuit.faults())

    @property
    def ideals(self) -> dict[int, int]:
        """The noise-free values, by position in `observables`."""
        return {place: one.ideal for place, one in enumerate(self.observables) if one.ideal is not None}

    def with_operations(self, operations: Iterable[Operation]) -> Task:
        return replace(self, circuit=replace(self.circuit, operations=tuple(operations)))

    def with_inputs(self, state: State) -> Task:
        if all(own is state for own in self.inputs.values()):
            return self
        return replace(self, inputs=dict.fromkeys(self.inputs, state))

    def without_noise(self, is_dropped: Callable[[Fault], bool] = lambda _: True) -> Task:
        operations = self.circuit.operations
        return self.with_operations(op for op in operations if not (isinstance(op, Fault) and is_dropped(op)))

    def scaled(self, noise_scale: float, rates: FlagValues = ()) -> Task:
        """With the noise flags at `rates`, and then every rate multiplied."""
        if noise_scale == 1 and not rates:
            return self

        def changed(fault: Fault) -> Fault:
            fault = fault.with_rates(rates)
            return fault if noise_scale == 1 else fault.scaled(as_typed(noise_scale))

        return self.with_operations(changed(op) if isinstance(op, Fault) else op for op in self.circuit.operations)

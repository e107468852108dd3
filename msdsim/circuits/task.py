"""What an engine is asked: a circuit, with its inputs, the runs that count, and what to report of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import flint

from msdsim.base import limits
from msdsim.base.balls import Ball, as_typed
from msdsim.base.digest import digest
from msdsim.base.errors import LimitError
from msdsim.circuits.channels import Fault, FlagValues, KrausChannel, MeasurementError
from msdsim.circuits.circuit import Circuit, Operation, Reset
from msdsim.circuits.conditions import Parity, Records
from msdsim.circuits.gates import is_clifford
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.outcome import EstimatedOutcome, Outcome
from msdsim.protocol.states import State


@dataclass(frozen=True)
class Observable:
    """A sum of records whose distribution is reported. `ideal` is its reference: the value that counts as right.

    One that `is_certain` has that value in every accepted run without noise. A random one has no `ideal`, and
    `p_one_ideal` is its chance of 1 without noise.
    """

    index: int
    records: Records
    ideal: int | None = None
    is_certain: bool = False
    p_one_ideal: float | None = None


@dataclass(frozen=True)
class LogicalState:
    """A magic state that is scored after a decoder's Pauli correction.

    The circuit's last non-Clifford gate is an ideal rotation by `angle` about the *conjugate* logical operator. It
    turns the noise-free state onto the axis of the readout, which the observable with the index `observable` then
    reads. A correction that anticommutes with the conjugate reverses that rotation.

    Attributes:
        readout: The records of the circuit's own readout, with its errors.
        unmeasured: The stabilizers that no detector covers, each with its value in the code space.
    """

    observable: int
    angle: float
    readout: Records
    unmeasured: tuple[Parity, ...] = ()


@dataclass(frozen=True, eq=False)
class Task:
    """Qudits in `inputs` start in those states, depolarized by ε, and the others in |0⟩.

    A run is accepted when every parity in `accept` holds. Each of `outputs` is held against `target`, or all of
    them together against `joint` if that is given. The detectors in `decoded` make up the syndrome, from which
    the `decoder`, if there is one, corrects the observables. It is a name, or an object like a `sinter.Decoder`.

    The other fields need a decoder. `decoder_model` is the text of the error model that it is built from, if a user
    gives one. Each of `decoded_checks` is an observable with the value that it must have after its correction. A run
    is kept only if its gap, in decibels, is at least `min_gap`.
    """

    circuit: Circuit
    inputs: Mapping[int, State]
    accept: tuple[Parity, ...]
    outputs: tuple[int, ...]
    target: State
    observables: tuple[Observable, ...] = ()
    joint: Joint | None = None
    decoded: tuple[Parity, ...] = ()
    decoder: object = None
    decoder_model: str | None = None
    decoded_checks: tuple[tuple[Observable, int], ...] = ()
    state: LogicalState | None = None
    min_gap: int | None = None

    @property
    def aim(self) -> Aim:
        return self.joint or self.target

    @property
    def dimension(self) -> int:
        return self.circuit.dimension

    @property
    def is_clifford(self) -> bool:
        return all(is_clifford(gate, self.dimension) for gate in self.circuit.gates())

    @property
    def is_noisy(self) -> bool:
        return any(self.circuit.faults())

    @property
    def ideals(self) -> dict[int, int]:
        """The noise-free values, by position in `observables`."""
        return {place: one.ideal for place, one in enumerate(self.observables) if one.ideal is not None}

    @property
    def sums(self) -> list[Records]:
        """The sums of records that decide a run: its checks, its decoded detectors and its observables."""
        observables = *self.observables, *(one for one, _ in self.decoded_checks)
        return [*(one.records for one in (*self.accept, *self.decoded)), *(one.records for one in observables)]

    @property
    def metric(self) -> str | None:
        """The name of the one figure that counts as the error, in every command."""
        if self.outputs:
            return "eps_out"
        return "logical_error" if self.ideals else None

    def digest(self) -> str:
        """Return a digest of every field, but for the lines and the path at which the circuit was read."""
        return digest(replace(self, circuit=replace(self.circuit, heralds=dict.fromkeys(self.circuit.heralds, 0))))

    def error_in(self, outcome: Outcome) -> Ball | None:
        """That figure, if there is one and any run is accepted."""
        if isinstance(outcome, EstimatedOutcome):
            return outcome.error and flint.arb(outcome.error.value)
        if not outcome.possible or self.metric is None:
            return None
        return outcome.worst_error(self.aim) if self.outputs else outcome.probability_of_any(self.ideals)

    def with_operations(self, operations: Iterable[Operation]) -> Task:
        return replace(self, circuit=replace(self.circuit, operations=tuple(operations)))

    def with_decoder(self, decoder: object) -> Task:
        """Return the task with that decoder, and with only the observables that have a reference to correct to."""
        return replace(self, decoder=decoder, observables=tuple(self.observables[place] for place in self.ideals))

    def without_decoder(self) -> Task:
        """Return the task in which the free detectors are ignored, and nothing is corrected."""
        return Task(self.circuit, self.inputs, self.accept, self.outputs, self.target, self.observables, self.joint)

    def with_inputs(self, state: State) -> Task:
        if all(own is state for own in self.inputs.values()):
            return self
        return replace(self, inputs=dict.fromkeys(self.inputs, state))

    def without_noise(self, is_dropped: Callable[[Fault], bool] = lambda _: True) -> Task:
        operations = self.circuit.operations
        return self.with_operations(op for op in operations if not (isinstance(op, Fault) and is_dropped(op)))

    def require_small(self, method: str) -> None:
        """Refuse a method that keeps a bit for each check at each operation, before it builds anything."""
        operations = self.circuit.operations
        if len(self.accept) * len(operations) > limits.CHECKS_TIMES_OPERATIONS:
            # Operations are counted as a file spells them out, without the noise that rules add.
            count = sum(
                not (isinstance(one, Reset | MeasurementError) or getattr(one, "cause", None)) for one in operations
            )
            if len(self.accept) * count > limits.CHECKS_TIMES_OPERATIONS:
                raise LimitError(
                    f"The circuit is too large for {method}: its {len(self.accept):,} checks times its {count:,} "
                    f"operations pass {limits.CHECKS_TIMES_OPERATIONS:,}."
                )

    def require_few_observables(self) -> None:
        """Refuse a method that lists the joint distribution of the observables."""
        if len(self.observables) > limits.EXACT_OBSERVABLES:
            raise LimitError(
                f"An exact result is for up to {limits.EXACT_OBSERVABLES} observables, and the circuit has "
                f"{len(self.observables)}."
            )

    def require_valid_scales(self, noise_scales: Iterable[float]) -> None:
        """Refuse, before any work, a scale that takes a rate past 1, or that would multiply noise with no rate."""
        largest = max((scale for scale in noise_scales if scale != 1), default=None)
        has_kraus = (isinstance(one, KrausChannel) for one in self.circuit.faults())
        if largest is not None and (largest > 1 or any(has_kraus)):
            self.scaled(largest)

    def scaled(self, noise_scale: float, rates: FlagValues = ()) -> Task:
        """With the noise flags at `rates`, and then every rate multiplied."""
        if noise_scale == 1 and not rates:
            return self

        def changed(fault: Fault) -> Fault:
            fault = fault.with_rates(rates)
            return fault if noise_scale == 1 else fault.scaled(as_typed(noise_scale))

        return self.with_operations(changed(op) if isinstance(op, Fault) else op for op in self.circuit.operations)

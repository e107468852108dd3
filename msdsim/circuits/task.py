"""A task specifies a simulation for an engine: the circuit, its inputs, its post-selection and what to report."""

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
    """An observable is a sum of measurement records whose distribution over the accepted runs is reported.

    Attributes:
        index: Its index in the circuit's file.
        records: The records that are summed.
        ideal: Its reference value, which counts as correct, or None if it is random without noise.
        is_certain: If true, it has the reference value in every accepted run without noise.
        p_one_ideal: For a random observable, the probability of 1 without noise.
    """

    index: int
    records: Records
    ideal: int | None = None
    is_certain: bool = False
    p_one_ideal: float | None = None


@dataclass(frozen=True)
class LogicalState:
    """This describes a logical magic state that is scored after a decoder's Pauli correction.

    The circuit's last non-Clifford gate is an ideal rotation by `angle` about the *conjugate* logical operator, the one
    that anticommutes with the operator which is read out. It rotates the noise-free state onto the axis of the readout,
    where the observable with the index `observable` measures it. A correction that anticommutes with the conjugate
    operator reverses that rotation.

    Attributes:
        readout: The records of the circuit's own, noisy readout.
        unmeasured: The stabilizers that no detector covers, each with its value in the code space.
    """

    observable: int
    angle: float
    readout: Records
    unmeasured: tuple[Parity, ...] = ()


@dataclass(frozen=True, eq=False)
class Task:
    """A task holds everything that an engine needs to know about one experiment, except the inputs' error ε.

    Attributes:
        circuit: The circuit, including its noise.
        inputs: The state of each input qudit before it is depolarized by ε. Every other qudit starts in |0⟩.
        accept: The parities that must all hold for a run to be accepted.
        outputs: The qudits whose final states are scored.
        target: The state with which each output is compared.
        observables: The sums of records whose distribution is reported.
        joint: If given, a state of all the outputs together, with which they are compared instead.
        decoded: The detectors that form the decoder's syndrome.
        decoder: What corrects the observables from that syndrome, if anything does. It is a name, or an object like a
            `sinter.Decoder`. The remaining fields apply only if there is a decoder.
        decoder_model: The text of the error model from which the decoder is built, if the user supplies one.
        decoded_checks: Post-selected observables, each with the value that it must have after its correction.
        state: The logical magic state that is scored after the correction.
        min_gap: The smallest gap, in decibels, that the decoder may report for a run that is kept.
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
        """Return the state with which the outputs are compared: the joint state if there is one, or else the target."""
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
        """Return the reference value of each observable that has one, keyed by its position in `observables`."""
        return {place: one.ideal for place, one in enumerate(self.observables) if one.ideal is not None}

    @property
    def sums(self) -> list[Records]:
        """Return the sums of records that determine a run's outcome: its checks, decoded detectors and observables."""
        observables = *self.observables, *(one for one, _ in self.decoded_checks)
        return [*(one.records for one in (*self.accept, *self.decoded)), *(one.records for one in observables)]

    @property
    def metric(self) -> str | None:
        """Return the name of the figure that every command reports as the error, or None if there is none."""
        if self.outputs:
            return "eps_out"
        return "logical_error" if self.ideals else None

    def digest(self) -> str:
        """Return a digest of every field, except the lines and the path from which the circuit was read."""
        return digest(replace(self, circuit=replace(self.circuit, heralds=dict.fromkeys(self.circuit.heralds, 0))))

    def error_in(self, outcome: Outcome) -> Ball | None:
        """Return the outcome's value of `metric`, or None if there is no metric or no run is accepted."""
        if isinstance(outcome, EstimatedOutcome):
            return outcome.error and flint.arb(outcome.error.value)
        if not outcome.possible or self.metric is None:
            return None
        return outcome.worst_error(self.aim) if self.outputs else outcome.probability_of_any(self.ideals)

    def with_operations(self, operations: Iterable[Operation]) -> Task:
        return replace(self, circuit=replace(self.circuit, operations=tuple(operations)))

    def with_decoder(self, decoder: object) -> Task:
        """Return the task with that decoder, keeping only the observables that have a reference value."""
        return replace(self, decoder=decoder, observables=tuple(self.observables[place] for place in self.ideals))

    def without_decoder(self) -> Task:
        """Return the task with no decoder, in which the detectors that are not post-selected are ignored."""
        return Task(self.circuit, self.inputs, self.accept, self.outputs, self.target, self.observables, self.joint)

    def with_inputs(self, state: State) -> Task:
        """Return the task with the same state on every input."""
        if all(own is state for own in self.inputs.values()):
            return self
        return replace(self, inputs=dict.fromkeys(self.inputs, state))

    def without_noise(self, is_dropped: Callable[[Fault], bool] = lambda _: True) -> Task:
        """Return the task without the noise channels that `is_dropped` selects, which by default is all of them."""
        operations = self.circuit.operations
        return self.with_operations(op for op in operations if not (isinstance(op, Fault) and is_dropped(op)))

    def require_small(self, method: str) -> None:
        """Raise `LimitError` if the circuit is too large for a method that stores a bit per check and operation."""
        operations = self.circuit.operations
        if len(self.accept) * len(operations) > limits.CHECKS_TIMES_OPERATIONS:
            # The limit applies to the operations that a file lists, so the noise from rules is not counted.
            count = sum(
                not (isinstance(one, Reset | MeasurementError) or getattr(one, "cause", None)) for one in operations
            )
            if len(self.accept) * count > limits.CHECKS_TIMES_OPERATIONS:
                raise LimitError(
                    f"The circuit is too large for {method}: its {len(self.accept):,} checks times its {count:,} "
                    f"operations pass {limits.CHECKS_TIMES_OPERATIONS:,}."
                )

    def require_few_observables(self) -> None:
        """Raise `LimitError` if there are too many observables to list their joint distribution."""
        if len(self.observables) > limits.EXACT_OBSERVABLES:
            raise LimitError(
                f"An exact result is limited to {limits.EXACT_OBSERVABLES} observables, and the circuit has "
                f"{len(self.observables)}."
            )

    def require_valid_scales(self, noise_scales: Iterable[float]) -> None:
        """Raise `InputError` if a noise scale would take a rate above 1, or would apply to a channel with no rate.

        This lets a sweep fail before any of its points is computed.
        """
        largest = max((scale for scale in noise_scales if scale != 1), default=None)
        has_kraus = (isinstance(one, KrausChannel) for one in self.circuit.faults())
        if largest is not None and (largest > 1 or any(has_kraus)):
            self.scaled(largest)

    def scaled(self, noise_scale: float, rates: FlagValues = ()) -> Task:
        """Return the task with the noise options set to `rates`, and then every rate multiplied by `noise_scale`."""
        if noise_scale == 1 and not rates:
            return self

        def changed(fault: Fault) -> Fault:
            fault = fault.with_rates(rates)
            return fault if noise_scale == 1 else fault.scaled(as_typed(noise_scale))

        return self.with_operations(changed(op) if isinstance(op, Fault) else op for op in self.circuit.operations)

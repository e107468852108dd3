"""This module represents a circuit on qudits of any prime dimension, exactly as its author wrote it.

Qudits keep their indices through measurements and resets, and a custom gate keeps its name, so that noise is placed
where the author would expect it. The simpler forms that the engines need are made by separate passes, in `lowering.py`
and `deferral.py`.

The names of these classes and of their fields are part of a task's digest, so renaming one invalidates saved work.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from msdsim.base.modular import Array
from msdsim.base.paulis import Z_SYMBOL
from msdsim.circuits.channels import Channel, Fault, MeasurementError
from msdsim.circuits.conditions import ALWAYS, Condition, Parity, sums_in
from msdsim.protocol.noise import Noise

# In an exported file, these comments enclose the gates that prepare the inputs.
PREPARATION_BEGINS = "Preparation of the magic states begins."
PREPARATION_ENDS = "Preparation of the magic states ends."
# This comment marks an OpenQASM file whose pairs of qubits encode qutrits.
QUTRIT_ENCODING = "Encoding: qutrit i is q[2i] (low) and q[2i+1] (high); its level is low + 2*high, and 11 is unused."
ERASURE_TAG = "erasure"  # This tags the detectors that herald the erasures of a noise rule.


@dataclass(frozen=True, eq=False)
class _Named:
    """This base class holds the fields that gates, measurements, resets and pauses have in common.

    Attributes:
        name: The name of the instruction, such as `cx`.
        qudits: The indices of the qudits on which it acts.
        line: The line of the file from which it was read.
        label: Qiskit's second name for the instruction.
        tag: Stim's tag, as in `S[T]`.
        is_noiseless: If true, the noise options and noise rules place no noise on it.
    """

    name: str
    qudits: tuple[int, ...]
    line: int | None = field(default=None, kw_only=True)
    label: str | None = field(default=None, kw_only=True)
    tag: str = field(default="", kw_only=True)
    is_noiseless: bool = field(default=False, kw_only=True)

    @property
    def place(self) -> str:
        """Return the name by which noise rates and error budgets refer to this operation, such as `cx:0,1`."""
        return f"{self.name}:{','.join(map(str, self.qudits))}"


@dataclass(frozen=True, eq=False)
class Gate(_Named):
    """A gate is either a named unitary of `gates.py` raised to `power`, or an explicit `matrix`."""

    power: int = 1
    matrix: Array | None = None


@dataclass(frozen=True, eq=False)
class Rotation(_Named):
    """A rotation applies exp(−iθP/2) to qubits, where θ = π·half_turns + radians.

    P is the product of the Paulis in `symbols`, one on each qubit. The part of the angle that is a rational multiple of
    π is stored as a fraction, so that T and Clifford gates are recognised exactly.
    """

    symbols: tuple[int, ...]
    half_turns: Fraction = Fraction(0)
    radians: float = 0.0

    @property
    def is_clifford(self) -> bool:
        return not self.radians and self.half_turns.denominator <= 2


@dataclass(frozen=True, eq=False)
class Block(_Named):
    """A block is a gate that is composed of the gates in `body`.

    A standard gate such as `u3` takes noise once, as a single gate. In a `custom` gate, which the user defined, each
    gate of the body takes its own noise, unless a noise rule names the block itself.
    """

    body: tuple[Unitary, ...]
    custom: bool = False


Unitary = Gate | Rotation | Block


@dataclass(frozen=True, eq=False)
class Conditional:
    """A conditional gate acts only in the runs whose earlier measurement results satisfy `condition`."""

    gate: Unitary
    condition: Condition

    @property
    def qudits(self) -> tuple[int, ...]:
        return self.gate.qudits

    @property
    def records(self) -> set[int]:
        """Return the measurement records on which the condition depends."""
        return {record for records in sums_in(self.condition) for record in records}


@dataclass(frozen=True, eq=False)
class Measure(_Named):
    """A measurement reads one qudit, or a product of Paulis on several qubits, and stores the result in `record`.

    `symbols` gives the Pauli on each qudit. In odd dimensions only Z can be measured. If `inverted` is true, the
    opposite result is reported, as with Stim's `M !0`.
    """

    record: int
    symbols: tuple[int, ...] = (Z_SYMBOL,)
    inverted: bool = False

    @property
    def is_readout(self) -> bool:
        """Return whether this is a plain one-qudit measurement, as opposed to `MPP`, `MZZ` and the like."""
        return self.name == "measure"


@dataclass(frozen=True, eq=False)
class Reset(_Named):
    """A reset prepares one qudit in the +1 eigenstate of a Pauli. In odd dimensions that state is always |0⟩.

    A conditional reset is represented as a reset of a noise ancilla between two conditional swaps (see
    `gates.only_if`). `stands_for` then holds the qubit that the file named.
    """

    symbol: int = Z_SYMBOL
    stands_for: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Pause(_Named):
    """A pause leaves the state unchanged, and only helps to decide where noise is placed.

    Its name is one of the four constants below, or that of an instruction to which a noise model may attach errors,
    such as `delay`. `duration` is a number and its unit. No engine sees a pause, because `lowered` removes them.
    """

    duration: tuple[float, str] | None = None
    condition: Condition = ALWAYS


TICK = "tick"  # This ends a layer, even an empty one.
BLOCK_EDGE = "block"  # This marks the start or the end of the body of a REPEAT block.
ANNOTATION = "annotation"  # This holds the place of a detector or a coordinate at the start of a layer.
BARRIER = "barrier"
# This labels the parts of an instruction that Aer runs as a whole, so that no noise model matches them.
PART = "(part)"
# This labels a gate that is added only to let given inputs into a circuit. It takes no time and has no noise.
VIRTUAL = "(virtual)"


Operation = Unitary | Conditional | Measure | Reset | Channel | MeasurementError | Pause
_NOT_RUN = Fault | Pause  # The union is built once, since every operation is tested against it.


@dataclass(frozen=True)
class Header:
    """A header holds what the comments of a file that msdsim exported say about how to run it.

    A field is empty or has its default where the comments do not mention it.

    Attributes:
        target: The name of the target state.
        outputs: The qudits that hold the output states.
        accept: The parities that an accepted run satisfies.
        inputs: The qudits that start in magic states.
        measures_outputs: If true, the file rotates each output's target state to |0⟩ and then measures it.
        expects_zeros: If true, 0 is the reference value of every detector and observable, whatever its noise-free value
            is.
        prepares_inputs: If true, the file begins with a marked section of gates that prepare the inputs.
        takes_inputs: If false, the inputs' error is built into the file, so that no input states can be supplied.
        comments: The text of the header, which is kept so that it can be written out again.
        merges_preparation: If true, the gates that prepare the inputs from |0⟩ are merged with the gates that follow.
    """

    target: str
    outputs: tuple[int, ...] = ()
    accept: tuple[Parity, ...] = ()
    inputs: tuple[int, ...] = ()
    measures_outputs: bool = False
    expects_zeros: bool = False
    prepares_inputs: bool = False
    takes_inputs: bool = True
    comments: tuple[str, ...] = ()
    merges_preparation: bool = False


@dataclass(frozen=True, eq=False)
class AddedNoise:
    """This records that applying `noises`, in order, to the circuit `before` produced `operations`."""

    before: Circuit
    noises: tuple[Noise, ...]
    operations: tuple[Operation, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """A circuit is a sequence of operations, together with its detectors and observables.

    Attributes:
        dimension: The number of levels of each qudit.
        width: A number that is greater than every qudit index. Not every smaller index need be in use.
        operations: The gates, measurements, resets, noise channels and pauses, in the order in which they act.
        detectors: Sums of measurement records. The `value` of each is meaningless until a `Task` sets it.
        observables: Sums of measurement records, by their index in the file.
        names: The names that a file declares for its qudits, such as `syn[2]`.
        noise_ancillas: Extra qubits that store the classical state of a noise process, such as whether an erasure has
            occurred. An operation on one of them is part of that noise, so it takes no time and has no noise of its
            own.
        ideal: Noise-free operations at the end of the circuit, which decode its output only so that it can be scored.
        heralds: The line of each record that reports a lost qubit. The circuit is a valid model only of the runs in
            which all of these records are 0.
        header: What the file says about itself, if msdsim exported it.
        coordinates: The values of Stim's `QUBIT_COORDS`.
        path: The file from which the circuit was read, for use in messages.
        notes: Sentences about the circuit's noise that a result should show.
        added_noise: A record of the noise from `add_noise`, so that `roles.py` can place it again once the inputs and
            the outputs are known.
    """

    dimension: int
    width: int
    operations: tuple[Operation, ...]
    detectors: tuple[Parity, ...] = ()
    observables: Mapping[int, Parity] = field(default_factory=dict)
    names: Mapping[int, str] = field(default_factory=dict)
    noise_ancillas: frozenset[int] = frozenset()
    ideal: frozenset[Operation] = frozenset()
    heralds: Mapping[int, int] = field(default_factory=dict)
    header: Header | None = None
    coordinates: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    path: str = ""
    notes: tuple[str, ...] = ()
    added_noise: AddedNoise | None = None

    def split_off_noise(self) -> tuple[Circuit, tuple[Noise, ...]]:
        """Return the circuit as it was before `add_noise`, and the noise that was added to it.

        If the circuit has been edited since, its noise can no longer be separated, and it is returned as it is.
        """
        added = self.added_noise
        return (added.before, added.noises) if added and added.operations is self.operations else (self, ())

    def rewritten(self, rewrite: Callable[[Circuit], Circuit]) -> Circuit:
        """Apply a rewrite of the gates in such a way that any added noise can still be split off and placed again."""
        before, noises = self.split_off_noise()
        result = rewrite(self)
        return replace(result, added_noise=AddedNoise(rewrite(before), noises, result.operations)) if noises else result

    @property
    def erasure_heralds(self) -> list[Parity]:
        """Return the detectors that an erasure rule has added. Unlike a file's own, they have no line."""
        return [one for one in self.detectors if one.tag == ERASURE_TAG and one.line is None]

    @property
    def has_ticks(self) -> bool:
        return any(isinstance(operation, Pause) and operation.name == TICK for operation in self.operations)

    @property
    def next_record(self) -> int:
        """Return the number that the record of one more measurement would get."""
        return 1 + max((measure.record for measure in self.measurements()), default=-1)

    @property
    def fed_back_records(self) -> set[int]:
        """Return the records on which some gate is conditioned."""
        return {record for one in self.operations if isinstance(one, Conditional) for record in one.records}

    def is_physical(self, operation: Operation) -> bool:
        """Return whether a device would run the operation, so that it takes time and can have noise."""
        return (
            not isinstance(operation, _NOT_RUN)
            and self.noise_ancillas.isdisjoint(operation.qudits)
            and operation not in self.ideal
            and getattr(operation, "label", None) != VIRTUAL
        )

    def scored_qudits(self, outputs: tuple[int, ...]) -> tuple[int, ...]:
        """Return the qudits that hold the outputs after the last physical operation.

        If the circuit ends with an ideal decoder, these include every qudit on which that decoder acts.
        """
        return tuple(sorted({*outputs, *(q for op in self.ideal for q in op.qudits)})) if self.ideal else outputs

    def gates(self) -> Iterator[Unitary]:
        """Yield the physical gates, including conditional ones, with each custom gate expanded into its parts."""
        for operation in self.operations:
            gate = operation.gate if isinstance(operation, Conditional) else operation
            if isinstance(gate, Unitary) and self.is_physical(operation):
                yield from standard_gates(gate)

    def measurements(self) -> Iterator[Measure]:
        return (operation for operation in self.operations if isinstance(operation, Measure))

    def faults(self) -> Iterator[Fault]:
        return (operation for operation in self.operations if isinstance(operation, Fault))

    def gate_count(self, qudits: int) -> int:
        """Count the physical gates that act on exactly this number of qudits."""
        return sum(len(gate.qudits) == qudits for gate in self.gates())


def standard_gates(gate: Unitary) -> Iterator[Unitary]:
    """Yield the standard gates of which a gate consists, expanding custom blocks only."""
    if isinstance(gate, Block) and gate.custom:
        for part in gate.body:
            yield from standard_gates(part)
    else:
        yield gate


def elementary_gates(gate: Unitary) -> Iterator[Gate | Rotation]:
    """Yield the plain gates and rotations of which a gate consists, expanding every block."""
    if isinstance(gate, Block):
        for part in gate.body:
            yield from elementary_gates(part)
    else:
        yield gate

"""A circuit as its author wrote it, for every dimension.

Qudits keep their numbers through measurements and resets, and a custom gate keeps its name, so that noise lands
where the author would put it. Rewrites are separate passes: `lowering.py` and `deferral.py`.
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

# The comments around the gates of an exported file that make its inputs.
PREPARATION_BEGINS = "Preparation of the magic states begins."
PREPARATION_ENDS = "Preparation of the magic states ends."
# The comment that marks an OpenQASM file as one on qutrits.
QUTRIT_ENCODING = "Encoding: qutrit i is q[2i] (low) and q[2i+1] (high); its level is low + 2*high, and 11 is unused."
ERASURE_TAG = "erasure"  # The tag of the detectors that herald the erasures of a noise rule.


@dataclass(frozen=True, eq=False)
class _Named:
    """What every step of a circuit carries.

    `label` is Qiskit's second name for an instruction, and `tag` is Stim's. One that `is_noiseless` takes no noise from
    the flags.
    """

    name: str
    qudits: tuple[int, ...]
    line: int | None = field(default=None, kw_only=True)
    label: str | None = field(default=None, kw_only=True)
    tag: str = field(default="", kw_only=True)
    is_noiseless: bool = field(default=False, kw_only=True)

    @property
    def place(self) -> str:
        """How noise rates and budgets name this operation, such as `cx:0,1`."""
        return f"{self.name}:{','.join(map(str, self.qudits))}"


@dataclass(frozen=True, eq=False)
class Gate(_Named):
    """A named gate raised to `power` (see `gates.py`), or one given by its `matrix`."""

    power: int = 1
    matrix: Array | None = None


@dataclass(frozen=True, eq=False)
class Rotation(_Named):
    """exp(−iθP/2) on qubits, with θ = π·half_turns + radians. P has one of `symbols` on each qubit."""

    symbols: tuple[int, ...]
    half_turns: Fraction = Fraction(0)
    radians: float = 0.0

    @property
    def is_clifford(self) -> bool:
        return not self.radians and self.half_turns.denominator <= 2


@dataclass(frozen=True, eq=False)
class Block(_Named):
    """A gate that is made of others. A standard one, such as `u3`, is one gate. A `custom` one is its body."""

    body: tuple[Unitary, ...]
    custom: bool = False


Unitary = Gate | Rotation | Block


@dataclass(frozen=True, eq=False)
class Conditional:
    """A gate that acts only in the runs whose earlier results meet the `condition`."""

    gate: Unitary
    condition: Condition

    @property
    def qudits(self) -> tuple[int, ...]:
        return self.gate.qudits

    @property
    def records(self) -> set[int]:
        return {record for records in sums_in(self.condition) for record in records}


@dataclass(frozen=True, eq=False)
class Measure(_Named):
    """Reads one qudit, under the name `measure`, or a product of Paulis on qubits. Odd dimensions measure Z alone."""

    record: int
    symbols: tuple[int, ...] = (Z_SYMBOL,)
    inverted: bool = False

    @property
    def is_readout(self) -> bool:
        return self.name == "measure"


@dataclass(frozen=True, eq=False)
class Reset(_Named):
    """Puts one qudit in the +1 eigenstate of a Pauli. Odd dimensions reset to |0⟩ alone.

    A conditional reset acts on a flag, for the qubit that it `stands_for`: see `gates.only_if`.
    """

    symbol: int = Z_SYMBOL
    stands_for: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Pause(_Named):
    """Changes no state, and only tells where noise belongs. No engine sees one, since `lowered` drops them.

    Its name is one of the four below, or that of an instruction which a noise model may name, such as `delay`.
    `duration` is a number with its unit.
    """

    duration: tuple[float, str] | None = None
    condition: Condition = ALWAYS


TICK = "tick"  # Ends a layer, even an empty one.
BLOCK_EDGE = "block"  # The start or the end of a REPEAT's body.
ANNOTATION = "annotation"  # Stands for a detector or a coordinate that opens a layer.
BARRIER = "barrier"
PART = "(part)"  # The label of a piece of an instruction that Aer runs whole. No noise model names it.


Operation = Unitary | Conditional | Measure | Reset | Channel | MeasurementError | Pause
_NOT_RUN = Fault | Pause  # Made once, since every operation is tested against it.


@dataclass(frozen=True)
class Header:
    """What a file that msdsim exported says of itself: its target's name, its qudits' roles, and what it accepts.

    Each is empty where the header leaves it out. A file that `measures_outputs` first turns each target to |0⟩.
    In one that `expects_zeros`, 0 is the reference of every detector and observable, whatever it does without noise.
    """

    target: str
    outputs: tuple[int, ...] = ()
    accept: tuple[Parity, ...] = ()
    inputs: tuple[int, ...] = ()
    measures_outputs: bool = False
    expects_zeros: bool = False
    prepares_inputs: bool = False
    takes_inputs: bool = True
    comments: tuple[str, ...] = ()  # These say all of the above, so that the header can be written again.
    merges_preparation: bool = False  # The gates that prepare the inputs from |0⟩ are merged with those that follow.


@dataclass(frozen=True, eq=False)
class AddedNoise:
    """Records that placing `noises` in turn on the circuit `before` gave these `operations`."""

    before: Circuit
    noises: tuple[Noise, ...]
    operations: tuple[Operation, ...]


@dataclass(frozen=True, eq=False)
class Circuit:
    """Qudits are numbered below `width`. `names` holds those that a file declares, such as `syn[2]`.

    A detector or an observable is a sum of records. Its `value` means nothing until a `Task` sets it.

    `noise_ancillas` are spare qubits on which a reader keeps noise's own bits, such as whether an erasure has happened.
    Whatever acts on one is part of that noise: it has no noise of its own, and takes no time.

    The operations in `ideal` end the circuit, and decode its output only to judge it. They have no noise either.
    `heralds` gives a line for each record that tells of a lost qubit. The circuit holds only for runs where it is 0.
    `path` names the file that it was read from, for messages.

    `notes` are sentences about its noise that a result should show. `added_noise` lets `roles.py` place that noise
    again once the inputs and the outputs are known.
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
    coordinates: Mapping[int, tuple[float, ...]] = field(default_factory=dict)  # These are Stim's QUBIT_COORDS.
    path: str = ""
    notes: tuple[str, ...] = ()
    added_noise: AddedNoise | None = None

    def split_off_noise(self) -> tuple[Circuit, tuple[Noise, ...]]:
        """Return the circuit before `add_noise`, and the noise that was added. An edit since then fixes that noise."""
        added = self.added_noise
        return (added.before, added.noises) if added and added.operations is self.operations else (self, ())

    def rewritten(self, rewrite: Callable[[Circuit], Circuit]) -> Circuit:
        """Apply a rewrite of the gates that leaves any added noise free to be placed again."""
        before, noises = self.split_off_noise()
        result = rewrite(self)
        return replace(result, added_noise=AddedNoise(rewrite(before), noises, result.operations)) if noises else result

    @property
    def erasure_heralds(self) -> list[Parity]:
        """The detectors that a noise rule has added. Unlike a file's own, they have no line."""
        return [one for one in self.detectors if one.tag == ERASURE_TAG and one.line is None]

    @property
    def has_ticks(self) -> bool:
        return any(isinstance(operation, Pause) and operation.name == TICK for operation in self.operations)

    @property
    def next_record(self) -> int:
        """The first record after those of all its measurements."""
        return 1 + max((measure.record for measure in self.measurements()), default=-1)

    @property
    def fed_back_records(self) -> set[int]:
        """The records on which some gate is conditioned."""
        return {record for one in self.operations if isinstance(one, Conditional) for record in one.records}

    def is_physical(self, operation: Operation) -> bool:
        """Whether a device would run it, so that it takes time and can have noise."""
        return (
            not isinstance(operation, _NOT_RUN)
            and self.noise_ancillas.isdisjoint(operation.qudits)
            and operation not in self.ideal
        )

    def judged_qudits(self, outputs: tuple[int, ...]) -> tuple[int, ...]:
        """Those that hold the outputs when the device is done."""
        return tuple(sorted({*outputs, *(q for op in self.ideal for q in op.qudits)})) if self.ideal else outputs

    def gates(self) -> Iterator[Unitary]:
        """Conditional ones too, and custom ones by their parts."""
        for operation in self.operations:
            gate = operation.gate if isinstance(operation, Conditional) else operation
            if isinstance(gate, Unitary) and self.is_physical(operation):
                yield from standard_gates(gate)

    def measurements(self) -> Iterator[Measure]:
        return (operation for operation in self.operations if isinstance(operation, Measure))

    def faults(self) -> Iterator[Fault]:
        return (operation for operation in self.operations if isinstance(operation, Fault))

    def gate_count(self, qudits: int) -> int:
        return sum(len(gate.qudits) == qudits for gate in self.gates())


def standard_gates(gate: Unitary) -> Iterator[Unitary]:
    """The gate with its custom blocks opened."""
    if isinstance(gate, Block) and gate.custom:
        for part in gate.body:
            yield from standard_gates(part)
    else:
        yield gate


def elementary_gates(gate: Unitary) -> Iterator[Gate | Rotation]:
    """The gate with every block opened."""
    if isinstance(gate, Block):
        for part in gate.body:
            yield from elementary_gates(part)
    else:
        yield gate

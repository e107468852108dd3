"""This module converts Stim's noise instructions to channels.

Two kinds of noise have a classical bit of state, which is stored on a spare qubit, a *noise ancilla*. A heralded error
flips its ancilla, which is then measured to give the herald. An `ELSE_CORRELATED_ERROR` that is separated from the rest
of its chain is sampled where the chain begins, as a flip of its ancilla. The ancilla then controls the error's Paulis
at their proper place.

No engine can simulate a lost or leaked qubit. However, if a herald reports the loss and that run is discarded, what
happens to the qubit does not matter. The possible losses since the previous herald therefore become a chain of errors
that flip the herald's ancilla.
"""

import itertools
from collections.abc import Hashable
from dataclasses import replace
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.paulis import IXYZ_SYMBOLS, X_SYMBOL
from msdsim.circuits.channels import BitFlip, Depolarizing, ErrorChain, Origin, PauliChannel
from msdsim.circuits.circuit import Measure
from msdsim.circuits.gates import controlled_pauli
from msdsim.circuits.readers.recorder import Recorder
from msdsim.circuits.rotations import parse_pauli_letters

_DEPOLARIZING = ("DEPOLARIZE1", "DEPOLARIZE2", "DEPOLARIZE3")
PLAIN_NOISE = (*_DEPOLARIZING, "X_ERROR", "Y_ERROR", "Z_ERROR", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2", "PAULI_CHANNEL_3")
LOSSES = {"LOSS": "HERALD_LOSS_EVENT", "LEAKAGE": "HERALD_LEAKAGE_EVENT"}  # Each is paired with its herald.
HERALDED_NOISE = ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


def at_most_one(rates: tuple[Fraction, ...]) -> tuple[Fraction, ...]:
    """Rescale mutually exclusive probabilities if their sum exceeds 1.

    Stim accepts a slight excess that is due to rounding, as in three times 0.3333333334.
    """
    total = max(1, sum(rates))
    return tuple(rate / total for rate in rates)


class NoiseRecorder:
    """This records the noise instructions of a Stim program.

    Noise ancillas are numbered from `first_ancilla`, after every qubit of the file, and each is reset after use.
    """

    def __init__(self, recorder: Recorder, first_ancilla: int) -> None:
        self._recorder = recorder
        self._first_ancilla = first_ancilla
        self._ancillas: dict[Hashable, int] = {}
        # For each qubit and kind of herald, this lists the rate and the line of each loss since the last herald.
        self._unheralded: dict[tuple[int, str], list[tuple[Fraction, int]]] = {}
        self._chain_position: int | None = None
        self._origins: list[Origin] = []
        self._chain: list[tuple[Fraction, dict[int, int]]] = []
        self._chain_ancillas = 0

    def plain(self, name: str, rates: tuple[Fraction, ...], qubits: tuple[int, ...], line: int) -> None:
        """Record a Pauli channel that has no herald."""
        if name in (*_DEPOLARIZING, "X_ERROR"):
            self._recorder.channel((BitFlip if name == "X_ERROR" else Depolarizing)(qubits, rates[0], line=line))
            return
        every_error = list(itertools.product(IXYZ_SYMBOLS, repeat=len(qubits)))[1:]
        errors = zip(
            at_most_one(rates), [parse_pauli_letters(name[0])] if len(rates) == 1 else every_error, strict=True
        )
        self._recorder.channel(PauliChannel(qubits, tuple(error for error in errors if error[0]), line=line))

    def heralded(self, name: str, rates: tuple[Fraction, ...], qubit: int, line: int) -> None:
        """Record a heralded Pauli channel, and the measurement of its herald."""
        recorder = self._recorder
        ancilla = self._allocate_ancilla(0)
        probabilities = [rates[0] / 4] * 4 if name == "HERALDED_ERASE" else at_most_one(rates)
        errors = tuple(
            (probability, (symbol, X_SYMBOL))
            for probability, symbol in zip(probabilities, IXYZ_SYMBOLS, strict=True)
            if probability
        )
        recorder.channel(PauliChannel((qubit, ancilla), errors, line=line))
        recorder.measure(Measure("measure", (ancilla,), recorder.records, line=line))
        recorder.reset(ancilla, line)

    def correlated(self, probability: Fraction, error: dict[int, int], continues: bool, line: int) -> None:
        """Record a correlated error, given as a symbol for each qubit.

        If it `continues` a chain, it occurs only when none of the chain's earlier errors has.
        """
        operations = self._recorder.operations
        origin = Origin(line, tuple(error), tuple(error.values()))
        if not continues or self._chain_position is None:
            self.end_chain()
            self._chain_position = len(operations)
            self._chain_ancillas = 0
            operations.append(ErrorChain((), (), line=line))
        if self._chain_position < len(operations) - 1:
            self._chain_ancillas += 1
            ancilla = self._allocate_ancilla(self._chain_ancillas)
            for qubit, symbol in error.items():
                if symbol:
                    self._recorder.gate(replace(controlled_pauli(ancilla, qubit, symbol), line=line))
            self._recorder.reset(ancilla, line)
            error = {ancilla: X_SYMBOL}
        self._chain.append((probability, error))
        self._origins.append(origin)

    def end_chain(self) -> None:
        """Replace the placeholder of the latest chain of correlated errors by the finished channel."""
        if self._chain_position is None:
            return
        operations = self._recorder.operations
        channel = operations[self._chain_position]
        assert isinstance(channel, ErrorChain) and channel.line is not None
        qubits = tuple(dict.fromkeys(qubit for _, error in self._chain for qubit in error))
        self._recorder.spend(len(self._chain) * (1 + len(qubits) // 8), channel.line)
        if len(self._chain) > limits.CHAIN_CASES:
            raise LimitError(f"The correlated error at line {channel.line} has more than {limits.CHAIN_CASES} cases.")
        errors = tuple(
            (probability, tuple(error.get(qubit, 0) for qubit in qubits)) for probability, error in self._chain
        )
        operations[self._chain_position] = replace(channel, qudits=qubits, errors=errors, origins=tuple(self._origins))
        self._chain = []
        self._origins = []

    def _allocate_ancilla(self, purpose: Hashable) -> int:
        """Return the noise ancilla for a purpose, allocating it on first use."""
        ancilla = self._ancillas.setdefault(purpose, self._first_ancilla + len(self._ancillas))
        self._recorder.noise_ancillas.add(ancilla)
        return ancilla

    def lose(self, name: str, rate: Fraction, qubit: int, line: int) -> None:
        """Note a possible loss or leakage, which the qubit's next herald must report."""
        if rate:
            self._unheralded.setdefault((qubit, LOSSES[name]), []).append((rate, line))

    def herald(self, name: str, rates: tuple[Fraction, ...], qubit: int, line: int) -> None:
        """Record a herald that fires if the qubit was lost, or has leaked, since its previous herald."""
        recorder = self._recorder
        if any(rates):
            raise InputError(
                f"The herald at line {line} can be wrong, so a run with a lost qubit could be accepted, and no engine "
                "can simulate that. Remove the herald's error rate."
            )
        ancilla = self._allocate_ancilla(0)
        if losses := self._unheralded.pop((qubit, name), []):
            errors = tuple((rate, (X_SYMBOL,)) for rate, _ in losses)
            recorder.channel(ErrorChain((ancilla,), errors, line=losses[0][1]))
            recorder.heralds[recorder.records] = line
        # The label records which qubit the herald reports on, so that the instruction can be written out again.
        recorder.measure(Measure("measure", (ancilla,), recorder.records, line=line, label=f"{name} {qubit}"))
        recorder.reset(ancilla, line)

    def require_heralded(self, reset_qubit: int | None = None) -> None:
        """Raise `InputError` if a loss has no herald by the end of the file, or by a reset that would conceal it."""
        for (qubit, herald), losses in self._unheralded.items():
            if reset_qubit in (None, qubit):
                raise InputError(
                    f"Qubit {qubit} may be lost or leak at line {losses[0][1]}, and nothing reports that before "
                    f"{'the end' if reset_qubit is None else 'its reset'}. Only heralded events that are post-selected "
                    f"have an exact answer. Add `{herald} {qubit}`, and a detector on its result."
                )

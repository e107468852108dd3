"""Stim's noise instructions, as channels.

Two kinds keep a bit of their own, and each such bit gets a spare qubit, a *flag*. A heralded error flips its flag,
which is then read as the herald. An `ELSE_CORRELATED_ERROR` that stands apart from its chain is drawn where the chain
begins, as a flip of its flag, and the flag then controls its Paulis where they belong.

A lost or leaked qubit is outside every engine's reach. But if a herald reports it and that run is discarded, nothing
that happens to the qubit matters. So the losses since the last herald become a chain of flips of the herald's flag.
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
from msdsim.circuits.rotations import symbols_of

_DEPOLARIZING = ("DEPOLARIZE1", "DEPOLARIZE2", "DEPOLARIZE3")
PLAIN_NOISE = (*_DEPOLARIZING, "X_ERROR", "Y_ERROR", "Z_ERROR", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2", "PAULI_CHANNEL_3")
LOSSES = {"LOSS": "HERALD_LOSS_EVENT", "LEAKAGE": "HERALD_LEAKAGE_EVENT"}  # Each with its herald.
HERALDED_NOISE = ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


def at_most_one(rates: tuple[Fraction, ...]) -> tuple[Fraction, ...]:
    """Stim takes exclusive rates that pass 1 by their rounding, such as three times 0.3333333334."""
    total = max(1, sum(rates))
    return tuple(rate / total for rate in rates)


class NoiseRecorder:
    """Flags are numbered from `first_flag`, past every qubit of the file. Each is reset after its use."""

    def __init__(self, recorder: Recorder, first_flag: int) -> None:
        self._recorder = recorder
        self._first_flag = first_flag
        self._flags: dict[Hashable, int] = {}
        self._unheralded: dict[tuple[int, str], list[tuple[Fraction, int]]] = {}  # By qubit and herald: rate and line.
        self._chain_position: int | None = None
        self._origins: list[Origin] = []
        self._chain: list[tuple[Fraction, dict[int, int]]] = []
        self._flags_of_chain = 0

    def plain(self, name: str, rates: tuple[Fraction, ...], qubits: tuple[int, ...], line: int) -> None:
        if name in (*_DEPOLARIZING, "X_ERROR"):
            self._recorder.channel((BitFlip if name == "X_ERROR" else Depolarizing)(qubits, rates[0], line=line))
            return
        every_error = list(itertools.product(IXYZ_SYMBOLS, repeat=len(qubits)))[1:]
        errors = zip(at_most_one(rates), [symbols_of(name[0])] if len(rates) == 1 else every_error, strict=True)
        self._recorder.channel(PauliChannel(qubits, tuple(error for error in errors if error[0]), line=line))

    def heralded(self, name: str, rates: tuple[Fraction, ...], qubit: int, line: int) -> None:
        recorder = self._recorder
        flag = self.flag(0)
        chances = [rates[0] / 4] * 4 if name == "HERALDED_ERASE" else at_most_one(rates)
        errors = tuple(
            (chance, (symbol, X_SYMBOL)) for chance, symbol in zip(chances, IXYZ_SYMBOLS, strict=True) if chance
        )
        recorder.channel(PauliChannel((qubit, flag), errors, line=line))
        recorder.measure(Measure("measure", (flag,), recorder.records, line=line))
        recorder.reset(flag, line)

    def correlated(self, chance: Fraction, error: dict[int, int], continues: bool, line: int) -> None:
        """`error` gives each qubit's symbol. One that `continues` happens only if none before it in its chain has."""
        operations = self._recorder.operations
        origin = Origin(line, tuple(error), tuple(error.values()))
        if not continues or self._chain_position is None:
            self.end_chain()
            self._chain_position = len(operations)
            self._flags_of_chain = 0
            operations.append(ErrorChain((), (), line=line))
        if self._chain_position < len(operations) - 1:
            self._flags_of_chain += 1
            flag = self.flag(self._flags_of_chain)
            for qubit, symbol in error.items():
                if symbol:
                    self._recorder.gate(replace(controlled_pauli(flag, qubit, symbol), line=line))
            self._recorder.reset(flag, line)
            error = {flag: X_SYMBOL}
        self._chain.append((chance, error))
        self._origins.append(origin)

    def end_chain(self) -> None:
        """Fills in the channel that holds the place of the latest chain."""
        if self._chain_position is None:
            return
        operations = self._recorder.operations
        channel = operations[self._chain_position]
        assert isinstance(channel, ErrorChain) and channel.line is not None
        qubits = tuple(dict.fromkeys(qubit for _, error in self._chain for qubit in error))
        self._recorder.spend(len(self._chain) * (1 + len(qubits) // 8), channel.line)
        if len(self._chain) > limits.CHAIN_CASES:
            raise LimitError(f"The correlated error at line {channel.line} has more than {limits.CHAIN_CASES} cases.")
        errors = tuple((chance, tuple(error.get(qubit, 0) for qubit in qubits)) for chance, error in self._chain)
        operations[self._chain_position] = replace(channel, qudits=qubits, errors=errors, origins=tuple(self._origins))
        self._chain = []
        self._origins = []

    def flag(self, purpose: Hashable) -> int:
        flag = self._flags.setdefault(purpose, self._first_flag + len(self._flags))
        self._recorder.noise_ancillas.add(flag)
        return flag

    def lose(self, name: str, rate: Fraction, qubit: int, line: int) -> None:
        if rate:
            self._unheralded.setdefault((qubit, LOSSES[name]), []).append((rate, line))

    def herald(self, name: str, rates: tuple[Fraction, ...], qubit: int, line: int) -> None:
        recorder = self._recorder
        if any(rates):
            raise InputError(
                f"The herald at line {line} can be wrong, so a lost qubit could be accepted, and no engine here "
                "follows one. Give it no rate."
            )
        flag = self.flag(0)
        if losses := self._unheralded.pop((qubit, name), []):
            errors = tuple((rate, (X_SYMBOL,)) for rate, _ in losses)
            recorder.channel(ErrorChain((flag,), errors, line=losses[0][1]))
            recorder.heralds[recorder.records] = line
        # Only the label says which qubit the herald reports on, so that it can be written again.
        recorder.measure(Measure("measure", (flag,), recorder.records, line=line, label=f"{name} {qubit}"))
        recorder.reset(flag, line)

    def require_heralded(self, reset_qubit: int | None = None) -> None:
        """At the end of the file, or at a reset, which brings a qubit back unseen."""
        for (qubit, herald), losses in self._unheralded.items():
            if reset_qubit in (None, qubit):
                raise InputError(
                    f"Qubit {qubit} may be lost or leak at line {losses[0][1]}, and nothing reports that before "
                    f"{'the end' if reset_qubit is None else 'its reset'}. Only heralded events that are post-selected "
                    f"have an exact answer. Add `{herald} {qubit}`, and a detector on its result."
                )

"""Stim's noise instructions, as channels.

Two kinds keep a bit of their own, and each such bit gets a spare qubit, a *flag*. A heralded error flips its flag,
which is then read as the herald. An `ELSE_CORRELATED_ERROR` that stands apart from its chain is drawn where the chain
begins, as a flip of its flag, and the flag then controls its Paulis where they belong.
"""

import itertools
from dataclasses import replace
from fractions import Fraction

from msdsim.base import limits
from msdsim.base.errors import LimitError
from msdsim.base.paulis import IXYZ_SYMBOLS, X_SYMBOL
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import Measure
from msdsim.circuits.gates import controlled_pauli
from msdsim.circuits.readers.recorder import Recorder
from msdsim.circuits.rotations import symbols_of

PLAIN_NOISE = ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR", "Y_ERROR", "Z_ERROR", "PAULI_CHANNEL_1", "PAULI_CHANNEL_2")
HERALDED_NOISE = ("HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1")


class NoiseRecorder:
    """Flags are numbered from `first_flag`, past every qubit of the file. Each is reset after its use."""

    def __init__(self, recorder: Recorder, first_flag: int) -> None:
        self._recorder = recorder
        self._first_flag = first_flag
        self._chain_position: int | None = None
        self._chain: list[tuple[Fraction, dict[int, int]]] = []
        self._flags_of_chain = 0

    def plain(self, name: str, rates: tuple[Fraction, ...], qubits: tuple[int, ...], line: int) -> None:
        if name in ("DEPOLARIZE1", "DEPOLARIZE2", "X_ERROR"):
            self._recorder.channel(Channel("flip" if name == "X_ERROR" else "depolarize", qubits, rates[0], line=line))
            return
        every_error = list(itertools.product(IXYZ_SYMBOLS, repeat=len(qubits)))[1:]
        errors = zip(rates, [symbols_of(name[0])] if len(rates) == 1 else every_error, strict=True)
        self._recorder.channel(Channel("pauli", qubits, errors=tuple(error for error in errors if error[0]), line=line))

    def heralded(self, name: str, rates: tuple[Fraction, ...], qubit: int, line: int) -> None:
        recorder = self._recorder
        flag = self._flag(0)
        chances = [rates[0] / 4] * 4 if name == "HERALDED_ERASE" else rates
        errors = tuple(
            (chance, (symbol, X_SYMBOL)) for chance, symbol in zip(chances, IXYZ_SYMBOLS, strict=True) if chance
        )
        recorder.channel(Channel("pauli", (qubit, flag), errors=errors, line=line))
        recorder.measure(Measure("measure", (flag,), recorder.records, line=line))
        recorder.reset(flag, line)

    def correlated(self, chance: Fraction, error: dict[int, int], continues: bool, line: int) -> None:
        """`error` gives each qubit's symbol. One that `continues` happens only if none before it in its chain has."""
        operations = self._recorder.operations
        if not continues or self._chain_position is None:
            self.end_chain()
            self._chain_position = len(operations)
            self._flags_of_chain = 0
            operations.append(Channel("chain", (), line=line))
        if self._chain_position < len(operations) - 1:
            self._flags_of_chain += 1
            flag = self._flag(self._flags_of_chain)
            for qubit, symbol in error.items():
                if symbol:
                    self._recorder.gate(replace(controlled_pauli(flag, qubit, symbol), line=line))
            self._recorder.reset(flag, line)
            error = {flag: X_SYMBOL}
        self._chain.append((chance, error))

    def end_chain(self) -> None:
        """Fills in the channel that holds the place of the latest chain."""
        if self._chain_position is None:
            return
        operations = self._recorder.operations
        channel = operations[self._chain_position]
        assert isinstance(channel, Channel) and channel.line is not None
        qubits = tuple(dict.fromkeys(qubit for _, error in self._chain for qubit in error))
        self._recorder.spend(len(self._chain) * (1 + len(qubits) // 8), channel.line)
        if len(self._chain) > limits.CHAIN_CASES:
            raise LimitError(f"The correlated error at line {channel.line} has more than {limits.CHAIN_CASES} cases.")
        errors = tuple((chance, tuple(error.get(qubit, 0) for qubit in qubits)) for chance, error in self._chain)
        operations[self._chain_position] = replace(channel, qudits=qubits, errors=errors)
        self._chain = []

    def _flag(self, number: int) -> int:
        self._recorder.flags.add(self._first_flag + number)
        return self._first_flag + number

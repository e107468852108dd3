"""This module represents noise as operations of a circuit, with one class for each kind of channel.

Rates are stored as exact fractions, so that no engine starts from a rounded value. In this module a *flag* is a noise
option such as `--gate-noise`, and has nothing to do with flag qubits.

The names of these classes and of their fields are part of a task's digest, so renaming one invalidates saved work.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array

PauliError = tuple[Fraction, tuple[int, ...]]  # This is a probability, and a Pauli's symbol on each qudit.
FlagValues = tuple[tuple[str, float], ...]  # An example is (("gate_noise", 0.001), ("bias", 10)).
# These name the two causes of noise that are not operations.
WAIT = "wait"
LAST_WAIT = "the outputs' last wait"
_SUM_SLACK = Fraction(1, 10**12)  # Typed probabilities that should add up to 1 may be rounded up.


class Cause(NamedTuple):
    """A cause identifies the operation to which some noise is attributed.

    `number` is the operation's position among those that are not noise. A cause may also be an entry of a device's
    calibration, such as one qubit's T1. That causes noise throughout the circuit, and so it has no number.
    """

    number: int | None
    name: str
    line: int | None
    qudits: tuple[int, ...]

    @property
    def operation(self) -> str:
        """Return the name that error budgets and messages use for the cause, such as `cx:0,1`."""
        is_nowhere = self.name == LAST_WAIT or (self.number is None and not self.qudits)
        return self.name if is_nowhere else f"{self.name}:{','.join(map(str, self.qudits))}"


class Origin(NamedTuple):
    """An origin records one case of a chain of correlated errors, as it was written in the file.

    It is needed because the channel itself may hold only the flip of a noise ancilla, which applies the Paulis later.
    """

    line: int
    qudits: tuple[int, ...]
    symbols: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Channel:
    """A channel applies noise to some qudits. Each subclass is one kind of channel.

    Attributes:
        qudits: The qudits on which it acts.
        repeats: The number of times that it is applied in a row, as in a wait of several layers.
        line: Its line, if it is written in the circuit's file.
        cause: The operation to which it is attributed, if a noise rule placed it.
        flag: The noise option that sets its rate, if a sweep of that option can change it.
        multiple: The ratio of its rate to the value of `flag`.
        is_idle: If true, it is the noise of an idle qudit.
    """

    qudits: tuple[int, ...]
    _: KW_ONLY
    repeats: int = 1
    line: int | None = None
    cause: Cause | None = None
    flag: str | None = None
    multiple: Fraction = Fraction(1)
    is_idle: bool = False

    @property
    def signature(self) -> tuple[object, ...]:
        """Return a key that two Pauli channels share only if their probabilities agree at every point of a sweep."""
        raise NotImplementedError

    def probabilities(self, dimension: int) -> Array:
        """Return a Pauli channel's probability of each error, with an axis of d² symbols for each qudit."""
        raise NotImplementedError

    def with_rates(self, values: FlagValues) -> Self:
        """Return the channel with its noise options set to these values."""
        return self

    def scaled(self, factor: Fraction) -> Self:
        """Return the channel with each of its rates multiplied by `factor`."""
        raise InputError(
            f"{option('noise_scale')} multiplies rates, and {_describe(self)} has none. Scale it where it is made, "
            f"or approximate it with {option('pauli_twirl', True)}."
        )

    def _repeated(self, table: Array, d: int) -> Array:
        """Return the table of error probabilities after the channel has been applied `repeats` times.

        Repetition convolves the table with itself, which is computed as a power of its Fourier transform.
        """
        if self.repeats == 1:
            return table
        repeated = np.fft.ifftn(np.fft.fftn(table.reshape((d, d) * len(self.qudits))) ** self.repeats).real
        return np.maximum(repeated, 0).reshape(table.shape)


@dataclass(frozen=True, eq=False)
class RateChannel(Channel):
    """This channel applies one error from a group of Paulis, with the total probability `rate`."""

    rate: Fraction

    @property
    def signature(self) -> tuple[object, ...]:
        return type(self), len(self.qudits), self.rate, self.repeats, self.flag

    def with_rates(self, values: FlagValues) -> Self:
        rate = _swept_rate(self, values)
        return self if rate is None else replace(self, rate=rate)

    def scaled(self, factor: Fraction) -> Self:
        _require_probability(self.rate * factor, factor, self)
        return replace(self, rate=self.rate * factor)


class UniformChannel(RateChannel):
    """This channel applies each of its errors with the same probability."""

    def group_size(self, dimension: int) -> int:
        """Return the size of the group of errors, including the identity."""
        raise NotImplementedError

    def uniform_factor(self, dimension: int) -> Fraction:
        """Return the factor by which the channel damps any Pauli that does not commute with all of its errors."""
        return _uniform_factor(self.rate, self.group_size(dimension), self.repeats)

    def total_rate(self, dimension: int) -> Fraction:
        """Return the probability of an error after all of its repeats."""
        group = self.group_size(dimension)
        return (1 - self.uniform_factor(dimension)) * Fraction(group - 1, group)

    def probabilities(self, dimension: int) -> Array:
        table = np.zeros((dimension**2,) * len(self.qudits))
        rate = self.total_rate(dimension)
        errors = table.reshape(-1)[:: table.size // self.group_size(dimension)]  # Powers of X are 0, d, 2d, …
        errors[:] = float(rate) / (len(errors) - 1)
        errors[0] = float(1 - rate)
        return table


class Depolarizing(UniformChannel):
    """This channel applies a uniformly random Pauli other than the identity."""

    def group_size(self, dimension: int) -> int:
        return dimension ** (2 * len(self.qudits))


class BitFlip(UniformChannel):
    """This channel applies a uniformly random nonzero power of X to one qudit."""

    def group_size(self, dimension: int) -> int:
        return dimension


@dataclass(frozen=True, eq=False)
class BiasedDepolarizing(RateChannel):
    """This channel applies a random Pauli other than the identity, with a bias towards dephasing.

    The errors that consist of Z alone are together `bias` times as likely as all the others together. `bias_flag` names
    the noise option that sets the bias in a sweep.
    """

    bias: float
    bias_flag: str | None = None

    @property
    def signature(self) -> tuple[object, ...]:
        return super().signature, self.bias, self.bias_flag

    def split_probabilities(self, dimension: int) -> tuple[Fraction, Fraction]:
        """Return the probability of each error that consists of Z alone, and that of each other error."""
        only_z = dimension ** len(self.qudits)
        others = Fraction(0) if math.isinf(self.bias) else self.rate / (1 + as_typed(self.bias))
        return (self.rate - others) / (only_z - 1), others / (only_z**2 - only_z)

    def probabilities(self, dimension: int) -> Array:
        only_z, others = self.split_probabilities(dimension)
        table = np.full((dimension**2,) * len(self.qudits), float(others))
        table[(slice(dimension),) * len(self.qudits)] = only_z
        table.flat[0] = 1 - self.rate
        return self._repeated(table, dimension)

    def with_rates(self, values: FlagValues) -> Self:
        return replace(super().with_rates(values), bias=dict(values).get(self.bias_flag or "", self.bias))


@dataclass(frozen=True, eq=False)
class PauliChannel(Channel):
    """This channel applies at most one of `errors`, each with its own probability."""

    errors: tuple[PauliError, ...]

    @property
    def signature(self) -> tuple[object, ...]:
        return type(self), len(self.qudits), self.errors, self.repeats, self.flag

    def exclusive_errors(self) -> list[PauliError]:
        """Return the errors as mutually exclusive cases, each with the probability that it occurs."""
        return list(self.errors)

    def probabilities(self, dimension: int) -> Array:
        table = np.zeros((dimension**2,) * len(self.qudits))
        exclusive = self.exclusive_errors()
        table.flat[0] = max(0, 1 - sum(probability for probability, _ in exclusive))
        for probability, symbols in exclusive:
            table[symbols] += float(probability)
        return self._repeated(table, dimension)

    def with_rates(self, values: FlagValues) -> Self:
        rate = _swept_rate(self, values)
        return self if rate is None else replace(self, errors=tuple((rate, symbols) for _, symbols in self.errors))

    def scaled(self, factor: Fraction) -> Self:
        rates = [rate * factor for rate, _ in self.errors]
        _require_probability(max(rates) if isinstance(self, ErrorChain) else sum(rates, Fraction(0)), factor, self)
        return replace(self, errors=tuple(zip(rates, (symbols for _, symbols in self.errors), strict=True)))


@dataclass(frozen=True, eq=False)
class ErrorChain(PauliChannel):
    """This channel tries each of `errors` in order until one occurs, as Stim's `ELSE_CORRELATED_ERROR` does."""

    origins: tuple[Origin, ...] = ()

    def exclusive_errors(self) -> list[PauliError]:
        exclusive = []
        untouched = Fraction(1)
        for probability, symbols in self.errors:
            exclusive.append((untouched * probability, symbols))
            untouched *= 1 - probability
        return exclusive


@dataclass(frozen=True, eq=False)
class KrausChannel(Channel):
    """This is a general channel, given by its Kraus operators. It has no rate, so it cannot be scaled."""

    operators: Array


@dataclass(frozen=True, eq=False)
class MeasurementError:
    """This fault makes the preceding measurement report a wrong result, with probability `rate`.

    For a qubit, `rate_of_one` may give a different probability for the case in which the true result is 1. The state of
    the qudit is not affected. The remaining fields are those of `Channel`.
    """

    record: int
    rate: Fraction
    rate_of_one: Fraction | None = None
    line: int | None = None
    cause: Cause | None = None
    flag: str | None = None
    multiple: Fraction = Fraction(1)

    @property
    def qudits(self) -> tuple[int, ...]:
        return ()

    @property
    def signature(self) -> tuple[object, ...]:
        return MeasurementError, self.rate, self.rate_of_one, self.flag

    def reports(self, dimension: int) -> list[list[Fraction]]:
        """Return the confusion matrix, whose entry [i][j] is the probability that a true i is reported as j."""
        rates = [self.rate] * dimension if self.rate_of_one is None else [self.rate, self.rate_of_one]
        levels = range(dimension)
        return [
            [1 - rates[actual] if reported == actual else rates[actual] / (dimension - 1) for reported in levels]
            for actual in levels
        ]

    def as_channel(self, qudit: int) -> Channel:
        """Return the same fault as a channel on a qudit that holds the record."""
        if self.rate_of_one is None:
            return BitFlip((qudit,), self.rate)
        reports = self.reports(2)
        basis = np.eye(2)
        operators = [
            math.sqrt(reports[actual][reported]) * np.outer(basis[reported], basis[actual])
            for actual, reported in np.ndindex(2, 2)
        ]
        return KrausChannel((qudit,), np.array(operators))

    def with_rates(self, values: FlagValues) -> MeasurementError:
        rate = _swept_rate(self, values)
        return self if rate is None else replace(self, rate=rate)

    def scaled(self, factor: Fraction) -> MeasurementError:
        _require_probability(max(self.rate, self.rate_of_one or 0) * factor, factor, self)
        rate_of_one = None if self.rate_of_one is None else self.rate_of_one * factor
        return replace(self, rate=self.rate * factor, rate_of_one=rate_of_one)


Fault = Channel | MeasurementError
Location = Cause | Fault


def get_noise_location(fault: Fault) -> Location:
    """Return the noise location to which a fault belongs. An error budget has one entry for each location.

    A location is either all the noise that rules attach to one operation, or one channel that is written in the file.
    """
    return fault.cause or fault


def total_rate(faults: Iterable[Fault]) -> Fraction:
    """Return an upper bound on the mean number of faults in a run. Kraus channels have no rate, and are skipped."""
    total = Fraction(0)
    for fault in faults:
        if isinstance(fault, MeasurementError):
            total += max(fault.rate, fault.rate_of_one or 0)
        elif isinstance(fault, RateChannel):
            total += fault.repeats * fault.rate
        elif isinstance(fault, PauliChannel):
            total += fault.repeats * sum(rate for rate, _ in fault.errors)
    return total


def _swept_rate(fault: Fault, values: FlagValues) -> Fraction | None:
    """Return the rate that these values of the noise options give to the fault, or None if none applies to it."""
    given = dict(values).get(fault.flag or "")
    return None if given is None else as_typed(given) * fault.multiple


@functools.lru_cache(maxsize=256)
def _uniform_factor(rate: Fraction, group: int, repeats: int) -> Fraction:
    return (1 - rate * Fraction(group, group - 1)) ** repeats


def _describe(fault: Fault) -> str:
    if fault.cause is None:
        return f"the noise at line {fault.line}"
    line = "" if fault.cause.line is None else f" at line {fault.cause.line}"
    return f"the noise of {fault.cause.operation}{line}"


def _require_probability(scaled: Fraction, factor: Fraction, fault: Fault) -> None:
    if scaled > 1 + _SUM_SLACK:
        raise InputError(
            f"{option('noise_scale')} {float(factor):g} takes {_describe(fault)} to a probability of "
            f"{float(scaled):g}, above its maximum of 1. "
            f"This noise allows a scale of up to {float(factor / scaled):g}."
        )

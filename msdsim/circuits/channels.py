"""Noise as operations of a circuit, with one class for each kind of channel.

Rates are exact fractions, so that no engine starts from a rounded one.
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

PauliError = tuple[Fraction, tuple[int, ...]]  # A probability, and a Pauli's symbol on each qudit.
FlagValues = tuple[tuple[str, float], ...]  # Such as (("gate_noise", 0.001), ("bias", 10)).
# The names of the two causes that are not operations.
WAIT = "wait"
LAST_WAIT = "the outputs' last wait"
_SUM_SLACK = Fraction(1, 10**12)  # Typed probabilities that should add up to 1 may be rounded up.


class Cause(NamedTuple):
    """The operation that brings some noise. `number` is its number among the operations that are not noise.

    An entry of a device's calibration, such as one qubit's T1, brings noise all along a circuit, and has no number.
    """

    number: int | None
    name: str
    line: int | None
    qudits: tuple[int, ...]

    @property
    def operation(self) -> str:
        """The name that budgets and messages give it, such as `cx:0,1`."""
        is_nowhere = self.name == LAST_WAIT or (self.number is None and not self.qudits)
        return self.name if is_nowhere else f"{self.name}:{','.join(map(str, self.qudits))}"


class Origin(NamedTuple):
    """One error of a chain as its author wrote it. The channel itself may hold only the flip of an ancilla."""

    line: int
    qudits: tuple[int, ...]
    symbols: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Channel:
    """Noise on qudits, applied `repeats` times. Each subclass is one kind of channel.

    Noise that a file holds has a `line`, and noise that a rule placed has a `cause`. If a sweep can change its rate,
    that rate is a `multiple` of the value of `flag`. A channel that `is_idle` is the noise of a wait.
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
        """A key that is equal for Pauli channels whose probabilities are equal at every point of a sweep."""
        raise NotImplementedError

    def probabilities(self, dimension: int) -> Array:
        """Return a Pauli channel's probability of each error, with an axis of d² symbols for each qudit."""
        raise NotImplementedError

    def with_rates(self, values: FlagValues) -> Self:
        """Return the channel at these values of the flags."""
        return self

    def scaled(self, factor: Fraction) -> Self:
        """Return the channel with each rate multiplied."""
        raise InputError(
            f"{option('noise_scale')} multiplies rates, and {_named(self)} has none. Scale it where it is made, "
            f"or approximate it with {option('pauli_twirl', True)}."
        )

    def _repeated(self, table: Array, d: int) -> Array:
        """Repeats convolve a table of probabilities with itself, which is a power of its Fourier transform."""
        if self.repeats == 1:
            return table
        repeated = np.fft.ifftn(np.fft.fftn(table.reshape((d, d) * len(self.qudits))) ** self.repeats).real
        return np.maximum(repeated, 0).reshape(table.shape)


@dataclass(frozen=True, eq=False)
class RateChannel(Channel):
    """A channel that applies one error from a group of Paulis, with the total probability `rate`."""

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
    """A channel whose errors are all equally likely."""

    def group_size(self, dimension: int) -> int:
        """Count its errors, with the identity."""
        raise NotImplementedError

    def uniform_factor(self, dimension: int) -> Fraction:
        """Return the factor by which it multiplies a Pauli that does not commute with all of its errors."""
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
    """Applies any Pauli other than the identity."""

    def group_size(self, dimension: int) -> int:
        return dimension ** (2 * len(self.qudits))


class BitFlip(UniformChannel):
    """Applies a power of X to one qudit."""

    def group_size(self, dimension: int) -> int:
        return dimension


@dataclass(frozen=True, eq=False)
class BiasedDepolarizing(RateChannel):
    """Applies any Pauli other than the identity. Those made of Z alone are `bias` times as likely as all the rest.

    A sweep of `bias_flag` changes the bias.
    """

    bias: float
    bias_flag: str | None = None

    @property
    def signature(self) -> tuple[object, ...]:
        return super().signature, self.bias, self.bias_flag

    def biased_chances(self, dimension: int) -> tuple[Fraction, Fraction]:
        """Return the probability of each error that is made of Z alone, and that of each other error."""
        only_z = dimension ** len(self.qudits)
        others = Fraction(0) if math.isinf(self.bias) else self.rate / (1 + as_typed(self.bias))
        return (self.rate - others) / (only_z - 1), others / (only_z**2 - only_z)

    def probabilities(self, dimension: int) -> Array:
        only_z, others = self.biased_chances(dimension)
        table = np.full((dimension**2,) * len(self.qudits), float(others))
        table[(slice(dimension),) * len(self.qudits)] = only_z
        table.flat[0] = 1 - self.rate
        return self._repeated(table, dimension)

    def with_rates(self, values: FlagValues) -> Self:
        return replace(super().with_rates(values), bias=dict(values).get(self.bias_flag or "", self.bias))


@dataclass(frozen=True, eq=False)
class PauliChannel(Channel):
    """Applies at most one of `errors`."""

    errors: tuple[PauliError, ...]

    @property
    def signature(self) -> tuple[object, ...]:
        return type(self), len(self.qudits), self.errors, self.repeats, self.flag

    def exclusive_errors(self) -> list[PauliError]:
        """Return `errors`, each with the probability that it is the one that happens."""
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
    """Tries each of `errors` in turn until one happens, as Stim's `ELSE_CORRELATED_ERROR` does."""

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
    """Any channel, given by its Kraus operators. It has no rate, so it cannot be scaled."""

    operators: Array


@dataclass(frozen=True, eq=False)
class MeasurementError:
    """A record, just made, is wrong with probability `rate`. For a qubit, a true 1 may have a rate of its own."""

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
        """Entry [was][says] is the probability of that report."""
        rates = [self.rate] * dimension if self.rate_of_one is None else [self.rate, self.rate_of_one]
        levels = range(dimension)
        return [[1 - rates[was] if says == was else rates[was] / (dimension - 1) for says in levels] for was in levels]

    def as_channel(self, qudit: int) -> Channel:
        """Return the same fault as a channel on a qudit that holds the record."""
        if self.rate_of_one is None:
            return BitFlip((qudit,), self.rate)
        reports = self.reports(2)
        basis = np.eye(2)
        operators = [
            math.sqrt(reports[was][says]) * np.outer(basis[says], basis[was]) for was, says in np.ndindex(2, 2)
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


def location_of(fault: Fault) -> Location:
    """Return a budget's unit, which is all the noise that one operation brings, or one channel of a file."""
    return fault.cause or fault


def total_rate(faults: Iterable[Fault]) -> Fraction:
    """Return an upper bound on the mean number of faults in a run. Kraus operators have no rate."""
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
    given = dict(values).get(fault.flag or "")
    return None if given is None else as_typed(given) * fault.multiple


@functools.lru_cache(maxsize=256)
def _uniform_factor(rate: Fraction, group: int, repeats: int) -> Fraction:
    return (1 - rate * Fraction(group, group - 1)) ** repeats


def _named(fault: Fault) -> str:
    if fault.cause is None:
        return f"the noise at line {fault.line}"
    line = "" if fault.cause.line is None else f" at line {fault.cause.line}"
    return f"the noise of {fault.cause.operation}{line}"


def _require_probability(scaled: Fraction, factor: Fraction, fault: Fault) -> None:
    if scaled > 1 + _SUM_SLACK:
        raise InputError(
            f"{option('noise_scale')} {float(factor):g} takes {_named(fault)} to a probability of {float(scaled):g}, "
            f"above its maximum of 1. This noise allows a scale of up to {float(factor / scaled):g}."
        )

"""Noise as operations of a circuit. Rates are exact fractions, so that no engine starts from a rounded one."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array

PauliError = tuple[Fraction, tuple[int, ...]]  # A probability, and a Pauli's symbol on each qudit.
FlagValues = tuple[tuple[str, float], ...]  # Such as (("gate_noise", 0.001), ("bias", 10)).
_SUM_SLACK = Fraction(1, 10**12)  # Typed probabilities that should add up to 1 may be rounded up.


@dataclass(frozen=True)
class Cause:
    """The operation that brings some noise: its number among the noiseless ones, its name, line and qudits."""

    index: int
    operation: str
    line: int | None
    qudits: tuple[int, ...]


class Origin(NamedTuple):
    """One error of a chain as its author wrote it. The channel itself may hold only the flip of a flag."""

    line: int
    qudits: tuple[int, ...]
    symbols: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Channel:
    """Noise on qudits, applied `repeats` times. `kind` is one of:

    - `depolarize`: a non-identity Pauli with total probability `rate`. With a `bias`, those made of Z alone
      are that many times as likely as all others together;
    - `flip`: a power of X with total probability `rate`;
    - `pauli`: at most one of `errors`;
    - `chain`: each of `errors` is tried in turn until one happens, as in Stim's `ELSE_CORRELATED_ERROR`;
    - `kraus`: the operators in `kraus`.

    Noise that a file holds has a `line`. Noise that was placed by `with_noise` has a `cause`, and the `flag` that
    gave its rate, unless it comes from Qiskit's noise model. The rate is a `multiple` of that flag's value.
    """

    kind: str
    qudits: tuple[int, ...]
    rate: Fraction = Fraction(0)
    bias: float | None = None
    errors: tuple[PauliError, ...] = ()
    kraus: Array | None = None
    repeats: int = 1
    line: int | None = None
    cause: Cause | None = None
    flag: str | None = None
    multiple: Fraction = Fraction(1)
    origins: tuple[Origin, ...] = ()

    @property
    def is_uniform(self) -> bool:
        """Whether all its errors are equally likely."""
        return self.kind in ("depolarize", "flip") and self.bias is None

    def uniform_factor(self, dimension: int) -> Fraction:
        """What a uniform channel multiplies a Pauli by, unless that commutes with all its errors."""
        return _uniform_factor(self.rate, self._group_size(dimension), self.repeats)

    def total_rate(self, dimension: int) -> Fraction:
        """A uniform channel's rate, over all its repeats."""
        group = self._group_size(dimension)
        return (1 - self.uniform_factor(dimension)) * Fraction(group - 1, group)

    def _group_size(self, dimension: int) -> int:
        return dimension if self.kind == "flip" else dimension ** (2 * len(self.qudits))

    def biased_chances(self, dimension: int) -> tuple[Fraction, Fraction]:
        """The probability of each error that is made of Z alone, and of each other error."""
        assert self.bias is not None
        only_z = dimension ** len(self.qudits)
        others = Fraction(0) if math.isinf(self.bias) else self.rate / (1 + as_typed(self.bias))
        return (self.rate - others) / (only_z - 1), others / (only_z**2 - only_z)

    def exclusive_errors(self) -> list[PauliError]:
        """`errors`, each with the probability that it is the one that happens."""
        if self.kind != "chain":
            return list(self.errors)
        exclusive = []
        untouched = Fraction(1)
        for chance, symbols in self.errors:
            exclusive.append((untouched * chance, symbols))
            untouched *= 1 - chance
        return exclusive

    def probabilities(self, dimension: int) -> Array:
        """The probability of each Pauli, with an axis of d² symbols for each qudit."""
        d = dimension
        count = len(self.qudits)
        table = np.zeros((d * d,) * count)
        if self.is_uniform:
            rate = self.total_rate(d)
            step = d if self.kind == "flip" else 1  # The powers of X have the symbols 0, d, 2d, …
            errors = table.reshape(-1)[::step]
            errors[:] = float(rate) / (len(errors) - 1)
            errors[0] = float(1 - rate)
            return table
        if self.bias is not None:
            only_z, others = self.biased_chances(d)
            table[:] = others
            table[(slice(d),) * count] = only_z
            table.flat[0] = 1 - self.rate
        else:
            exclusive = self.exclusive_errors()
            table.flat[0] = max(0, 1 - sum(chance for chance, _ in exclusive))
            for chance, symbols in exclusive:
                table[symbols] += float(chance)
        if self.repeats == 1:
            return table
        # Repeats convolve the table with itself, which is a power of its Fourier transform.
        repeated = np.fft.ifftn(np.fft.fftn(table.reshape((d, d) * count)) ** self.repeats).real
        return np.maximum(repeated, 0).reshape(table.shape)

    def with_rates(self, values: FlagValues) -> Channel:
        if self.flag is None or not values:
            return self
        given = dict(values)
        bias = self.bias if self.bias is None else given.get("bias", self.bias)
        if self.flag not in given:
            return replace(self, bias=bias)
        rate = as_typed(given[self.flag]) * self.multiple
        if self.errors:
            return replace(self, errors=tuple((rate, symbols) for _, symbols in self.errors))
        return replace(self, rate=rate, bias=bias)

    def scaled(self, factor: Fraction) -> Channel:
        if self.kind == "kraus":
            raise InputError(
                f"{option('noise_scale')} multiplies rates, and {_named(self)} has none. Scale it where it is made."
            )
        errors = tuple((chance * factor, symbols) for chance, symbols in self.errors)
        chances = [self.rate * factor, *(chance for chance, _ in errors)]
        _require_probability(max(chances) if self.kind == "chain" else sum(chances, Fraction(0)), factor, self)
        return replace(self, rate=chances[0], errors=errors)


@dataclass(frozen=True, eq=False)
class Misreading:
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

    def reports(self, dimension: int) -> list[list[Fraction]]:
        """Entry [was][says] is the probability of that report."""
        rates = [self.rate] * dimension if self.rate_of_one is None else [self.rate, self.rate_of_one]
        levels = range(dimension)
        return [[1 - rates[was] if says == was else rates[was] / (dimension - 1) for says in levels] for was in levels]

    def as_channel(self, qudit: int) -> Channel:
        """The same fault, on a qudit that holds the record."""
        if self.rate_of_one is None:
            return Channel("flip", (qudit,), self.rate)
        reports = self.reports(2)
        basis = np.eye(2)
        operators = [
            math.sqrt(reports[was][says]) * np.outer(basis[says], basis[was]) for was, says in np.ndindex(2, 2)
        ]
        return Channel("kraus", (qudit,), kraus=np.array(operators))

    def with_rates(self, values: FlagValues) -> Misreading:
        given = dict(values).get(self.flag or "")
        return self if given is None else replace(self, rate=as_typed(given) * self.multiple)

    def scaled(self, factor: Fraction) -> Misreading:
        _require_probability(max(self.rate, self.rate_of_one or 0) * factor, factor, self)
        rate_of_one = None if self.rate_of_one is None else self.rate_of_one * factor
        return replace(self, rate=self.rate * factor, rate_of_one=rate_of_one)


Fault = Channel | Misreading
Location = Cause | Fault


def location_of(fault: Fault) -> Location:
    """A budget's unit: all the noise that one operation brings, or one channel that a file holds."""
    return fault.cause or fault


def total_rate(faults: Iterable[Fault]) -> Fraction:
    """At least the number of them that strike in a run, on average. Kraus operators have no rate."""
    total = Fraction(0)
    for fault in faults:
        if isinstance(fault, Misreading):
            total += max(fault.rate, fault.rate_of_one or 0)
        else:
            total += fault.repeats * (fault.rate + sum(chance for chance, _ in fault.errors))
    return total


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

"""Describe a noisy circuit as a list of faults, each with a signature and its odds.

A faulty run equals the noise-free circuit with some measurement results flipped and some rotations reversed, as
`circuits/frames.py` explains. A fault's *signature* is a bit mask of the parities that it flips and the rotations that
it reverses. If a channel can be written as independent errors, errors with equal signatures merge into one fault. Any
other channel, such as an erasure, stays a *group* of mutually exclusive faults. In both cases, the probability of a set
of faults is the probability of no fault times the product of their *odds*, which for an independent fault are
p/(1 − p).
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import flint
import numpy as np

from msdsim.base.balls import as_typed, real_ball
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array, Echelon
from msdsim.base.paulis import X_SYMBOL
from msdsim.circuits.channels import (
    BiasedDepolarizing,
    BitFlip,
    ErrorChain,
    Fault,
    KrausChannel,
    Location,
    MeasurementError,
    PauliChannel,
    UniformChannel,
    get_noise_location,
)
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.circuits.conditions import Parity
from msdsim.circuits.frames import Frames
from msdsim.circuits.task import Task
from msdsim.engines.answers import FaultEvent
from msdsim.engines.plans import Parameters

_MOST_QUBITS = 3  # A channel's errors are all listed, so it may act on at most this many qubits.
_MOST_BYTES = 2**30  # This limits the memory of all signatures together.
Number = Any  # A number is an array with an entry for each point, or a series in the noise scale.


@dataclass
class _Part:
    """A part is one channel, or one repetition of a channel.

    `faults` has the index of the fault to which each of its `errors` belongs, or None for an error with no effect.
    """

    channel: Fault
    errors: Sequence[tuple[int, ...]]
    faults: list[int | None] = field(default_factory=list)

    @property
    def splits(self) -> bool:
        return isinstance(self.channel, MeasurementError | UniformChannel) or len(self.errors) == 1


@dataclass(frozen=True)
class Odds:
    """This holds each fault's odds, and the probability of a run with no fault."""

    each: list[Number]
    none: Number


class _Lightener:
    """Add gauges to a signature so that it reverses fewer rotations, which does not change the fault's effect.

    Faults that differ by a gauge then merge. Each also randomises fewer detectors, so the fault search branches less.
    """

    def __init__(self, rotations: CliffordPart, counted: int) -> None:
        """Prepare to minimise the reversals among the first `counted` rotations."""
        self._shift, self._mask = rotations.first_bit, (1 << counted) - 1
        by_reversals = {gauge >> self._shift & self._mask: gauge for gauge in rotations.gauges}
        self._gauges = [pair for pair in by_reversals.items() if pair[0]]
        self._basis = Echelon()
        for own, gauge in self._gauges:
            self._basis.add(own, gauge)
        self._to_add: dict[int, int] = {}
        self._lightest_of_class: dict[int, int] = {}

    def __call__(self, signature: int) -> int:
        reversals = signature >> self._shift & self._mask
        if reversals not in self._to_add:
            self._to_add[reversals] = self._gauge_for(reversals)
        return signature ^ self._to_add[reversals]

    def _gauge_for(self, reversals: int) -> int:
        canonical, to_canonical = self._basis.residue(reversals)
        if canonical not in self._lightest_of_class:
            added = 0
            light = reversals
            while light and self._gauges:
                row, gauge = min(self._gauges, key=lambda pair: (pair[0] ^ light).bit_count())
                if (row ^ light).bit_count() >= light.bit_count():
                    break
                light, added = light ^ row, added ^ gauge
            self._lightest_of_class[canonical] = added ^ to_canonical if canonical else 0
        return to_canonical ^ self._lightest_of_class[canonical]


class Mechanisms(NamedTuple):
    """The mechanisms list the noise as independent groups of mutually exclusive faults.

    Each array has one entry for each fault in each group, and a group's entries are adjacent. An independent fault is a
    group by itself.
    """

    faults: Array
    groups: Array
    probabilities: Array


class FaultModel:
    """List the faults of a lowered task on qubits.

    If they cannot be listed, it raises a `LimitError` whose message starts with `method`.

    Attributes:
        sums: The parities. Bit i of a signature flips `sums[i]`, and the higher bits reverse rotations.
        signatures: The signature of each fault.
        groups: The group of each fault. An independent fault has a group of its own.
        single_qubit_errors: The signatures of an X and of a Z error at each location that has noise.
    """

    def __init__(self, task: Task, sums: Sequence[Parity], method: str) -> None:
        self.task = task
        self.sums = sums
        self.signatures: list[int] = []
        self.groups: list[int] = []
        self.single_qubit_errors: set[tuple[int, int]] = set()
        self._independent: dict[int, int] = {}
        self._parts: list[_Part] = []
        try:
            self.rotations = CliffordPart(task, [one.records for one in sums])
            # The ideal rotation that scores a logical state is not a gate of the circuit. Logical errors reverse it.
            self.own_rotations = len(self.rotations.axes) - (task.state is not None)
            self.lightest = functools.cache(_Lightener(self.rotations, self.own_rotations))
            CliffordPart(task, [one.records for one in sums], self._add)
        except LimitError as error:
            raise LimitError(f"{method} cannot follow this circuit: {error}") from error

    def _add(self, channel: Fault, frames: Frames) -> None:
        """Add a channel's errors to the model.

        Independent errors with the same signature merge. The errors of any other channel form an exclusive group.
        """
        errors = _list_errors(channel)
        if isinstance(channel, MeasurementError):
            signatures = [frames.records[channel.record]]
            self.single_qubit_errors.add((signatures[0], 0))
        else:
            signatures = [frames.signature(channel.qudits, symbols) for symbols in errors]
            self.single_qubit_errors.update((frames.x[qubit], frames.z[qubit]) for qubit in channel.qudits)
        signatures = list(map(self.lightest, signatures))
        for _ in range(1 if _Part(channel, errors).splits else getattr(channel, "repeats", 1)):
            part = _Part(channel, errors)
            known = self._independent if part.splits else {}
            group = len(self.signatures)
            for signature in signatures:
                if signature and signature not in known:
                    known[signature] = len(self.signatures)
                    self.groups.append(len(self.signatures) if part.splits else group)
                    self.signatures.append(signature)
                part.faults.append(known.get(signature))
            self._parts.append(part)
        if len(self.signatures) * len(self.sums) > 2 * _MOST_BYTES:
            raise LimitError(
                f"it has over {len(self.signatures):,} faults, whose signatures would take too much memory."
            )

    def odds_at(self, points: Sequence[Parameters]) -> Odds:
        def rates(channel: Fault) -> list[Number]:
            return list(np.array([_rates_at(channel, point) for point in points]).T)

        with np.errstate(all="ignore"):
            odds = self._odds(rates, np.ones(len(points)), np.log1p, np.expm1)
        if not (np.isfinite(odds.each).all() and (odds.none > 0).all() and (np.array(odds.each) >= 0).all()):
            raise LimitError("The fault search is for low noise, and some channel here fails half of the time or more.")
        return odds

    def mechanisms_at(self, point: Parameters) -> Mechanisms:
        """Return the faults' probabilities at one point. Unlike the odds, they exist however high the noise is."""
        independent = dict.fromkeys(self._independent.values(), 0.0)
        exclusive: list[dict[int, float]] = []
        known: dict[Hashable, tuple[list[float], bool]] = {}
        for part in self._parts:
            if (key := part.channel.signature) not in known:
                known[key] = _probabilities(part, point)
            probabilities, are_independent = known[key]
            group = independent if are_independent else {}
            for fault, own in zip(part.faults, probabilities, strict=True):
                if fault is not None:
                    earlier = group.get(fault, 0.0)
                    group[fault] = earlier + own - 2 * are_independent * earlier * own
            if not are_independent:
                exclusive += [group] * (getattr(part.channel, "repeats", 1) if part.splits else 1)
        groups = enumerate([*({fault: own} for fault, own in independent.items()), *exclusive])
        rows = [(fault, number, own) for number, group in groups for fault, own in group.items() if own]
        faults, numbers, values = np.array(rows).reshape(-1, 3).T
        return Mechanisms(faults.astype(np.int64), numbers.astype(np.int64), values.copy())

    def odds_as_series(self, order: int) -> Odds:
        flint.ctx.cap = max(flint.ctx.cap, order + 1)
        one = flint.arb_series([1], prec=order + 1)
        scale = flint.arb_series([0, 1], prec=order + 1)
        return self._odds(
            lambda channel: [scale * real_ball(rate) for rate in _list_rates(channel)],
            one,
            lambda x: (1 + x).log(),
            lambda x: x.exp() - 1,
        )

    def _odds(self, get_rates: Callable[[Fault], list[Number]], one: Number, log1p: Callable, expm1: Callable) -> Odds:
        """Compute the odds from the channels' rates, either as arrays or as series.

        An independent error of probability q has the *strength* −ln(1 − 2q), and strengths add when errors merge.
        """
        each = [0 * one] * len(self.signatures)
        none = one
        known: dict[Hashable, Any] = {}
        for part in self._parts:
            if (key := part.channel.signature) not in known:
                rates = get_rates(part.channel)
                known[key] = (
                    _strength(part, rates, log1p) if part.splits else _exclusive_probabilities(part, rates, one)
                )
            amounts = [known[key]] * len(part.errors) if part.splits else known[key]
            seen = [(fault, amount) for fault, amount in zip(part.faults, amounts, strict=True) if fault is not None]
            if not part.splits:
                rest = one - sum((amount for _, amount in seen), 0 * one)
                none = none * rest
                seen = [(fault, amount / rest) for fault, amount in seen]
            for fault, amount in seen:
                each[fault] = each[fault] + amount
        for fault in self._independent.values():
            probability = expm1(-each[fault]) / -2
            none = none * (one - probability)
            each[fault] = probability / (one - probability)
        return Odds(each, none)

    def shares_of_faults(self, point: Parameters) -> dict[Location, tuple[list[int], Array]]:
        """Return the faults that each location causes, and the fraction of each fault's rate that comes from there."""
        amounts: dict[Location, dict[int, float]] = {}
        totals = np.zeros(len(self.signatures))
        known: dict[Hashable, list[float]] = {}
        for part in self._parts:
            if (own := known.get(part.channel.signature)) is None:
                rates = _rates_at(part.channel, point)
                own = (
                    [_strength(part, rates, np.log1p)] * len(part.errors)
                    if part.splits
                    else _exclusive_probabilities(part, rates, 1.0)
                )
                known[part.channel.signature] = own
            by_fault = amounts.setdefault(get_noise_location(part.channel), {})
            for fault, amount in zip(part.faults, own, strict=True):
                if fault is not None and amount:
                    by_fault[fault] = by_fault.get(fault, 0.0) + amount
                    totals[fault] += amount
        return {place: ([*own], np.array([*own.values()]) / totals[[*own]]) for place, own in amounts.items() if own}

    def list_errors(self, faults: set[int]) -> dict[int, list[FaultEvent]]:
        """Return the equivalent errors that make up each of these faults, the likeliest and then the earliest first."""
        found: dict[int, list[tuple[float, FaultEvent]]] = {fault: [] for fault in faults}
        for part in reversed(self._parts):
            if not faults.isdisjoint(part.faults):
                rates = _list_rates(part.channel)
                for fault, error, rate in zip(part.faults, part.errors, itertools.cycle(rates)):
                    if fault in found and rate:
                        found[fault].append((rate * len(rates) / len(part.errors), FaultEvent(part.channel, error)))
        return {fault: [one for _, one in sorted(own, key=lambda pair: -pair[0])] for fault, own in found.items()}

    def earliest_error(self, fault: int) -> FaultEvent:
        """Return the earliest error in the circuit that belongs to this fault."""
        for part in reversed(self._parts):
            for number, error, rate in zip(part.faults, part.errors, itertools.cycle(_list_rates(part.channel))):
                if number == fault and rate:
                    return FaultEvent(part.channel, error)
        raise KeyError(fault)


def _list_errors(channel: Fault) -> Sequence[tuple[int, ...]]:
    line = channel.cause.line if channel.cause else channel.line
    if isinstance(channel, MeasurementError):
        if channel.rate_of_one is not None:
            raise LimitError(f"the readout error at line {line} depends on the result.")
        return [(1,)]
    if isinstance(channel, PauliChannel):
        return [symbols for _, symbols in channel.errors]
    if isinstance(channel, KrausChannel) or len(channel.qudits) > _MOST_QUBITS:
        place = f"the noise at line {line}" if line else "some noise"
        raise LimitError(f"{place} is no Pauli noise on up to {_MOST_QUBITS} qubits.")
    return [(X_SYMBOL,)] if isinstance(channel, BitFlip) else _all_errors(len(channel.qudits))


@functools.cache
def _all_errors(qubits: int) -> Sequence[tuple[int, ...]]:
    return list(itertools.product(range(4), repeat=qubits))[1:]


def _list_rates(channel: Fault) -> list[Any]:
    """Return one rate for the whole channel, or one for each error. Each is linear in the noise scale."""
    if isinstance(channel, MeasurementError | UniformChannel):
        return [channel.rate]
    if isinstance(channel, BiasedDepolarizing):
        of_z_alone, of_others = channel.split_probabilities(2)
        return [of_z_alone if max(symbols) < X_SYMBOL else of_others for symbols in _list_errors(channel)]
    assert isinstance(channel, PauliChannel)
    return [rate for rate, _ in channel.errors]


def _rates_at(channel: Fault, point: Parameters) -> list[float]:
    return list(map(float, _list_rates(channel.with_rates(point.rates).scaled(as_typed(point.noise_scale)))))


def _probabilities(part: _Part, point: Parameters) -> tuple[list[float], bool]:
    """Return the probability of each error, and whether the errors are independent rather than mutually exclusive."""
    rates, count = _rates_at(part.channel, point), len(part.errors)
    if not part.splits:
        return _exclusive_probabilities(part, rates, 1.0), False
    if rates[0] * (count + 1) >= count:  # Independent errors cannot reach so high a total rate.
        return [rates[0] / count] * count, False
    return [-math.expm1(-_strength(part, rates, math.log1p)) / 2] * count, True


def _strength(part: _Part, rates: list[Number], log1p: Callable) -> Number:
    """Return the strength of each of a channel's equally likely errors, which form a group with the identity."""
    count = len(part.errors)
    return log1p(-rates[0] * (count + 1) / count) * (-2 * getattr(part.channel, "repeats", 1)) / (count + 1)


def _exclusive_probabilities(part: _Part, rates: list[Number], one: Number) -> list[Number]:
    """Return the probability of each error of a channel whose errors are mutually exclusive."""
    if not isinstance(part.channel, ErrorChain):
        return rates
    untouched = itertools.accumulate(rates, lambda left, rate: left * (one - rate), initial=one)
    return [rate * left for rate, left in zip(rates, untouched, strict=False)]

"""The small tables of a network, exactly: as balls at the working precision, with an axis of d entries for each form.

Doubles are rounded from these once, so they start with no more than half a unit of error.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import flint
import numpy as np

from msdsim.base.balls import Ball, as_typed, complex_ball, fourier, real_ball, root_of_unity
from msdsim.base.modular import Array
from msdsim.circuits.channels import (
    BiasedDepolarizing,
    Channel,
    ErrorChain,
    MeasurementError,
    PauliChannel,
    UniformChannel,
)
from msdsim.engines.plans import Parameters
from msdsim.protocol.states import State

_DOUBLE_ROUNDING = 2.0**-51
_RECOGNISED = 2e-14  # A product of gates with angles to 14 decimals is still this near to its exact entries.


class Expansion(NamedTuple):
    """A noise table is (Σ terms[k]·sᵏ) to the power `repeats`, entry by entry, at the noise scale s."""

    terms: list[Array]
    repeats: int = 1


@dataclass(frozen=True, eq=False)
class SiteTable:
    """`labels` is given if the entries are the same at every point: equal labels mark equal entries, and 0 a zero.

    A table of noise that has rates also has an `expansion`.
    """

    entries: Callable[[Parameters], Array]
    labels: Array | None = None
    is_exact: bool = True
    expansion: Callable[[], Expansion] | None = None


def _fixed(entries: Array, labels: Array, is_exact: bool = True) -> SiteTable:
    return SiteTable(lambda _: entries, labels.ravel(), is_exact)


def _distinct_labels(entries: Array) -> Array:
    return np.array([0 if entry.contains(0) else number for number, entry in enumerate(entries.flat, 1)])


def phases(powers: Array, order: int) -> SiteTable:
    """exp(2πi·powers/order)"""
    return _phases(tuple(np.ravel(powers % order).tolist()), order)


@functools.lru_cache(maxsize=4096)
def _phases(powers: tuple[int, ...], order: int) -> SiteTable:
    roots = np.array([root_of_unity(power, order) for power in range(order)], object)
    return _fixed(roots[list(powers)], np.array(powers) + 1)


@functools.cache
def product_phase(dimension: int, forms: int) -> SiteTable:
    """ω to the power of a product of forms."""
    return phases(functools.reduce(np.multiply.outer, [np.arange(dimension)] * forms), dimension)


@functools.cache
def only_one() -> SiteTable:
    """Over one form of a qubit network, which it holds at 1."""
    return _fixed(np.array([flint.acb(0), flint.acb(1)], object), np.array([0, 1]))


@functools.lru_cache(maxsize=4096)
def rotation(half_turns: Fraction, radians: float, is_real: bool) -> SiteTable:
    """Over (the term anticommutes with the axis, the term is multiplied by the axis)."""
    angle = flint.arb.pi() * real_ball(half_turns % 2) + real_ball(radians)
    sine = flint.acb(-angle.sin()) if is_real else flint.acb(0, angle.sin())
    entries = np.array([flint.acb(1), flint.acb(0), flint.acb(angle.cos()), sine], object)
    labels = _distinct_labels(entries)
    return _fixed(np.where(labels > 0, entries, entries[1]), labels)


def input_state(state: State, is_plain: bool) -> SiteTable:
    """Over (x, z). A qubit's `is_plain` term XZ is −iY."""

    def entries(point: Parameters) -> Array:
        values = np.array(state.expectations, object)
        values[1:] *= 1 - real_ball(point.eps)
        return values * np.array([1, 1, 1, flint.acb(0, -1)], object) if is_plain else values

    return SiteTable(entries)


def projector(expectations: Array, is_plain: bool) -> SiteTable:
    """Over a switch, and then some outputs' x and z. It is the identity at 0, and at 1 projects on a pure state."""
    d = len(expectations)
    count = expectations.ndim // 2
    entries = np.full((d, *expectations.shape), flint.acb(0), object)
    entries.flat[0] = flint.acb(1)
    for digits, value in np.ndenumerate(expectations):
        count_of_y = int(np.dot(digits[:count], digits[count:])) if is_plain else 0  # Y is i·XZ.
        entries[(1, *digits)] = value.conjugate() * flint.acb(0, 1) ** count_of_y / d**count
    return SiteTable(lambda _: entries)


def look_up(bits: int, cases: tuple[tuple[int, ...], ...]) -> SiteTable:
    """Over some measured values and a Pauli's commutator with the term: −1 where it is applied and anticommutes."""
    powers = np.zeros((2,) * (bits + 1), np.int64)
    for case in cases:
        powers[(*case, 1)] = 1
    return phases(powers, 2)


def _at_scale(fault: Any, point: Parameters) -> Any:
    return fault.with_rates(point.rates).scaled(as_typed(point.noise_scale))


def _linear_terms(entries: Callable[[Parameters], Array]) -> list[Array]:
    without = entries(Parameters(noise_scale=0)).ravel()
    return [without, entries(Parameters()).ravel() - without]


def _filled(shape: tuple[int, ...], value: Fraction) -> Array:
    return np.full(shape, flint.acb(real_ball(value)), object)


def pauli_noise(channel: Channel, dimension: int, errors: Array | None) -> SiteTable:
    """A Pauli channel's eigenvalues.

    Without `errors` the forms are z alone for a flip, and otherwise each qudit's x and then each qudit's z.
    With them, form j is the term's commutator with generator j, and row i writes the channel's error i in those.
    """
    d = dimension
    count = len(channel.qudits)

    def entries(point: Parameters) -> Array:
        scaled = _at_scale(channel, point)
        if isinstance(scaled, PauliChannel):
            assert errors is not None
            chances = [chance for chance, _ in scaled.exclusive_errors()]
            table = (1 + _changes(chances, errors, d)) ** scaled.repeats
        elif isinstance(scaled, UniformChannel):
            table = _filled((scaled.group_size(d),), scaled.uniform_factor(d))
        else:
            assert isinstance(scaled, BiasedDepolarizing)
            only_z, others = scaled.biased_chances(d)
            with_x = 1 - scaled.rate - only_z  # Errors of Z alone cancel on a term with an X part.
            table = _filled((d**count, d**count), with_x**scaled.repeats)
            table[0] = flint.acb(real_ball(with_x + (only_z - others) * d**count)) ** scaled.repeats
        table.flat[0] = flint.acb(1)
        return table

    def expansion() -> Expansion:
        if not isinstance(channel, ErrorChain) or errors is None:
            return Expansion(
                _linear_terms(pauli_noise(replace(channel, repeats=1), d, errors).entries), channel.repeats
            )
        terms = [_changes(chances, errors, d) for chances in _chain_in_powers(channel)]
        return Expansion([1 + terms[0], *terms[1:]], channel.repeats)

    return SiteTable(entries, expansion=expansion)


def _changes(chances: list[Fraction], errors: Array, d: int) -> Array:
    """What errors with these chances add to eigenvalues of 1."""
    table = _filled((d,) * errors.shape[1], Fraction(0))
    for chance, powers in zip(chances, errors.tolist(), strict=True):
        table[tuple(powers)] += real_ball(chance)
        table.flat[0] -= real_ball(chance)
    return np.ravel(fourier(table, d))


def _chain_in_powers(chain: ErrorChain) -> list[list[Fraction]]:
    """Entry [k][i] is the coefficient of sᵏ in the chance that error i is the one that happens."""
    untouched = flint.fmpq_poly([1])
    exclusive = []
    for chance, _ in chain.errors:
        happens = flint.fmpq_poly([0, flint.fmpq(chance.numerator, chance.denominator)])
        exclusive.append(untouched * happens)
        untouched *= 1 - happens
    return [[Fraction(str(chance[power])) for chance in exclusive] for power in range(len(exclusive) + 1)]


def misreading(fault: MeasurementError, dimension: int) -> SiteTable:
    """Over the record's form. If the rate depends on the result, over its forms after and before the misreading."""

    def entries(point: Parameters) -> Array:
        reports = np.array([list(map(real_ball, row)) for row in _at_scale(fault, point).reports(dimension)], object)
        table = fourier(reports[0], dimension) if fault.rate_of_one is None else fourier(reports.T, 2) / 2
        table = np.array([flint.acb(entry) for entry in table.flat], object)
        table[0] = flint.acb(1)
        return table

    return SiteTable(entries, expansion=lambda: Expansion(_linear_terms(entries)))


def removable(amplitudes_of_noise: SiteTable) -> SiteTable:
    """The amplitudes of Kraus operators, which at a noise scale of 0 are those of the identity."""

    def entries(point: Parameters) -> Array:
        table = amplitudes_of_noise.entries(point)
        return table if point.noise_scale else np.where(np.arange(table.size) == 0, flint.acb(1), flint.acb(0))

    return SiteTable(entries, is_exact=amplitudes_of_noise.is_exact)


def amplitudes(operators: Array, dimension: int, are_unitary: bool) -> tuple[SiteTable, SiteTable]:
    """Writes matrices as Σ u·B over the Paulis, where B is XˣZᶻ for qubits and the Weyl operator otherwise.

    Returns u and its conjugate, over the matrix's number, then each qudit's x, then each qudit's z.
    """
    d = dimension
    size = operators.shape[-1]
    count = round(math.log(size, d))
    exact = [_recognised(matrix, are_unitary) for matrix in operators]
    is_exact = all(matrix is not None for matrix in exact)
    digits = np.array(list(np.ndindex((d,) * count)))
    places = d ** np.arange(count)[::-1]
    tables = []
    for matrix, known in zip(operators, exact, strict=True):
        balls = np.frompyfunc(lambda z: complex_ball(z, _DOUBLE_ROUNDING), 1, 1)(matrix) if known is None else known
        for x in digits:
            diagonal = balls[(digits + x) % d @ places, np.arange(size)].reshape((d,) * count)
            row = fourier(diagonal, d, sign=-1).ravel() / size
            if d > 2:
                row = row * _phases(tuple((-(d + 1) // 2 * (digits @ x) % d).tolist()), d).entries(Parameters())
            tables.append(row)
    entries = np.concatenate(tables)
    labels = _distinct_labels(entries)
    entries[labels == 0] = flint.acb(0)
    conjugates = np.array([entry.conjugate() for entry in entries], object)
    return _fixed(entries, labels, is_exact), _fixed(conjugates, labels, is_exact)


def _recognised(matrix: Array, has_free_phase: bool) -> Array | None:
    """The exact matrix, if each entry is the root of a simple fraction times a root of unity."""
    if has_free_phase:
        largest = matrix.flat[abs(matrix).argmax()]
        matrix = matrix * abs(largest) / largest
    values, positions = np.unique(matrix.round(15), return_inverse=True)
    balls = []
    for value in values.tolist():
        if (ball := _recognised_entry(value)) is None:
            return None
        balls.append(ball)
    return np.array(balls, object)[positions].reshape(matrix.shape)


def _recognised_entry(value: complex) -> Ball | None:
    square = Fraction(abs(value) ** 2).limit_denominator(2**10)
    turns = Fraction(np.angle(value) / (2 * math.pi)).limit_denominator(2**10)
    ball = real_ball(square).sqrt() * root_of_unity(turns.numerator, turns.denominator)
    return ball if abs(complex(ball) - value) < _RECOGNISED else None

"""Build the small tables of a network as balls at the working precision, with an axis of length d for each form.

Doubles are rounded from these balls once, so they start with an error of at most half a unit in the last place.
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
_RECOGNISED = 2e-14  # A product of gates with angles given to 14 decimals is within this of its exact entries.


class Expansion(NamedTuple):
    """This expands a table in the noise scale s. Each entry is (Σ terms[k]·sᵏ) ** `repeats`."""

    terms: list[Array]
    repeats: int = 1


@dataclass(frozen=True, eq=False)
class SiteTable:
    """A site's table gives its `entries` at each point.

    Attributes:
        labels: Given if the entries are the same at every point. Equal labels mark equal entries, and 0 marks a zero.
        is_exact: Whether the entries are known to the working precision, and not only as doubles.
        expansion: Gives the table's `Expansion`, if it is noise with rates.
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
    """Return the table exp(2πi·powers/order)."""
    return _phases(tuple(np.ravel(powers % order).tolist()), order)


@functools.lru_cache(maxsize=4096)
def _phases(powers: tuple[int, ...], order: int) -> SiteTable:
    roots = np.array([root_of_unity(power, order) for power in range(order)], object)
    return _fixed(roots[list(powers)], np.array(powers) + 1)


@functools.cache
def product_phase(dimension: int, forms: int) -> SiteTable:
    """Return the table of ω to the power of a product of this many forms."""
    return phases(functools.reduce(np.multiply.outer, [np.arange(dimension)] * forms), dimension)


@functools.cache
def only_one() -> SiteTable:
    """Return the table that forces one form of a qubit network to be 1."""
    return _fixed(np.array([flint.acb(0), flint.acb(1)], object), np.array([0, 1]))


@functools.lru_cache(maxsize=4096)
def rotation(half_turns: Fraction, radians: float, is_real: bool) -> SiteTable:
    """Return a rotation's table over two bits: whether the term anticommutes with the axis, and is multiplied by it."""
    angle = flint.arb.pi() * real_ball(half_turns % 2) + real_ball(radians)
    sine = flint.acb(-angle.sin()) if is_real else flint.acb(0, angle.sin())
    entries = np.array([flint.acb(1), flint.acb(0), flint.acb(angle.cos()), sine], object)
    labels = _distinct_labels(entries)
    return _fixed(np.where(labels > 0, entries, entries[1]), labels)


def input_state(state: State, is_plain: bool) -> SiteTable:
    """Return the Pauli expectations of a noisy input over (x, z). If `is_plain`, the qubit term XZ is −iY."""

    def entries(point: Parameters) -> Array:
        values = np.array(state.expectations, object)
        values[1:] *= 1 - real_ball(point.eps)
        return values * np.array([1, 1, 1, flint.acb(0, -1)], object) if is_plain else values

    return SiteTable(entries)


def projector(expectations: Array, is_plain: bool) -> SiteTable:
    """Return a table over a switch and the outputs' x and z: the identity at 0, and a pure state's projector at 1."""
    d = len(expectations)
    count = expectations.ndim // 2
    entries = np.full((d, *expectations.shape), flint.acb(0), object)
    entries.flat[0] = flint.acb(1)
    for digits, value in np.ndenumerate(expectations):
        count_of_y = int(np.dot(digits[:count], digits[count:])) if is_plain else 0  # Y is i·XZ.
        entries[(1, *digits)] = value.conjugate() * flint.acb(0, 1) ** count_of_y / d**count
    return SiteTable(lambda _: entries)


def look_up(bits: int, cases: tuple[tuple[int, ...], ...]) -> SiteTable:
    """Return the table of a conditional Pauli, over the measured values and the Pauli's commutator with the term.

    An entry is −1 where the Pauli is applied and anticommutes with the term, and 1 elsewhere.
    """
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
    """Return the table of a Pauli channel's eigenvalues.

    Without `errors`, the forms are z alone for a bit flip, and otherwise each qudit's x and then each qudit's z. With
    `errors`, form j is the term's commutator with generator j, and row i writes the channel's error i in the
    generators.
    """
    d = dimension
    count = len(channel.qudits)

    def entries(point: Parameters) -> Array:
        scaled = _at_scale(channel, point)
        if isinstance(scaled, PauliChannel):
            assert errors is not None
            probabilities = [probability for probability, _ in scaled.exclusive_errors()]
            table = (1 + _changes(probabilities, errors, d)) ** scaled.repeats
        elif isinstance(scaled, UniformChannel):
            table = _filled((scaled.group_size(d),), scaled.uniform_factor(d))
        else:
            assert isinstance(scaled, BiasedDepolarizing)
            only_z, others = scaled.split_probabilities(d)
            with_x = 1 - scaled.rate - only_z  # The pure Z errors cancel on a term that has an X part.
            table = _filled((d**count, d**count), with_x**scaled.repeats)
            table[0] = flint.acb(real_ball(with_x + (only_z - others) * d**count)) ** scaled.repeats
        table.flat[0] = flint.acb(1)
        return table

    def expansion() -> Expansion:
        if not isinstance(channel, ErrorChain) or errors is None:
            return Expansion(
                _linear_terms(pauli_noise(replace(channel, repeats=1), d, errors).entries), channel.repeats
            )
        terms = [_changes(probabilities, errors, d) for probabilities in _chain_in_powers(channel)]
        return Expansion([1 + terms[0], *terms[1:]], channel.repeats)

    return SiteTable(entries, expansion=expansion)


def _changes(probabilities: list[Fraction], errors: Array, d: int) -> Array:
    """Return the amounts by which errors with these probabilities shift the eigenvalues from 1."""
    table = _filled((d,) * errors.shape[1], Fraction(0))
    for probability, powers in zip(probabilities, errors.tolist(), strict=True):
        table[tuple(powers)] += real_ball(probability)
        table.flat[0] -= real_ball(probability)
    return np.ravel(fourier(table, d))


def _chain_in_powers(chain: ErrorChain) -> list[list[Fraction]]:
    """Return lists whose entry [k][i] is the coefficient of sᵏ in the probability that error i is the one to occur."""
    untouched = flint.fmpq_poly([1])
    exclusive = []
    for probability, _ in chain.errors:
        happens = flint.fmpq_poly([0, flint.fmpq(probability.numerator, probability.denominator)])
        exclusive.append(untouched * happens)
        untouched *= 1 - happens
    return [[Fraction(str(probability[power])) for probability in exclusive] for power in range(len(exclusive) + 1)]


def measurement_error(fault: MeasurementError, dimension: int) -> SiteTable:
    """Return a measurement error's table over the record's form.

    If the rate depends on the result, the table is over the record's forms after and before the error.
    """

    def entries(point: Parameters) -> Array:
        reports = np.array([list(map(real_ball, row)) for row in _at_scale(fault, point).reports(dimension)], object)
        table = fourier(reports[0], dimension) if fault.rate_of_one is None else fourier(reports.T, 2) / 2
        table = np.array([flint.acb(entry) for entry in table.flat], object)
        table[0] = flint.acb(1)
        return table

    return SiteTable(entries, expansion=lambda: Expansion(_linear_terms(entries)))


def removable(amplitudes_of_noise: SiteTable) -> SiteTable:
    """Return a table of Kraus amplitudes that becomes the identity channel's at a noise scale of 0."""

    def entries(point: Parameters) -> Array:
        table = amplitudes_of_noise.entries(point)
        return table if point.noise_scale else np.where(np.arange(table.size) == 0, flint.acb(1), flint.acb(0))

    return SiteTable(entries, is_exact=amplitudes_of_noise.is_exact)


def amplitudes(operators: Array, dimension: int, are_unitary: bool) -> tuple[SiteTable, SiteTable]:
    """Write matrices as Σ u·B over the Paulis B, which are XˣZᶻ for qubits and the Weyl operators otherwise.

    Return the tables of u and of its conjugate, over the matrix's index, each qudit's x, and then each qudit's z.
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
    """Return the exact matrix if each entry is the square root of a simple fraction times a root of unity."""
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

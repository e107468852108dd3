"""Recognise a network's tables as exact algebraic numbers, and reduce them modulo primes.

Every entry is a rational combination of the powers of ζ, a root of unity of some order N. Modulo a prime p for which N
divides p − 1, ζ is an ordinary residue. For example, 2 has the order 8 modulo 17, so √2 = ζ − ζ³ becomes 2 − 8 = 11.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import flint
import numpy as np

from msdsim.base.cyclotomic import Cyclotomic, compute_cyclotomic_degree, recognised
from msdsim.base.modular import Array
from msdsim.engines.contraction.derivatives.scores import Score
from msdsim.engines.contraction.network.simplify import NetworkFactor, Simplified
from msdsim.engines.contraction.network.tables import Expansion, SiteTable
from msdsim.engines.plans import Parameters

_LARGEST_DEGREE = 48  # Each pair of Galois conjugates takes one contraction for each prime.
_LARGEST_SIGNED_TABLE = 16


class InexactError(Exception):
    """Some entry is not a rational combination of roots of unity, as with a rotation by 0.3 radians."""


@dataclass(frozen=True)
class _Exact:
    """Entry i has the coefficient `values[places[k, i]]` at power k, before it is raised to the power `repeats`."""

    values: list[Cyclotomic]
    places: Array
    repeats: int

    def at_power(self, power: int) -> list[Cyclotomic]:
        return [self.values[place] for place in np.unique(self.places[power])]


class ExactTables:
    """Hold a score's tables as exact numbers.

    `harm` is the table of the score's weights, and `order` is the order N of the root of unity.
    """

    def __init__(self, score: Score, eps: float) -> None:
        self._network = score.sum.network
        self.harm = SiteTable(lambda _: score.harm)
        d = self._network.field.dimension
        self.order = d
        self._known: dict[str, Cyclotomic] = {}
        self._tables = {table: self._exact(expand_table(table, eps)) for table in [*score.sum.tables, self.harm]}

    def _exact(self, expansion: Expansion) -> _Exact:
        numbers: dict[str, int] = {}
        keys: dict[int, str] = {}  # A large table repeats a few objects.
        for ball in (ball for term in expansion.terms for ball in term):
            if id(ball) not in keys:
                key = keys[id(ball)] = flint.acb(ball).str(300, more=True)
                numbers.setdefault(key, len(numbers))
                if key not in self._known:
                    self._known[key] = self._recognised(ball)
        places = np.array([[numbers[keys[id(ball)]] for ball in term] for term in expansion.terms])
        return _Exact([self._known[key] for key in numbers], places, expansion.repeats)

    def _recognised(self, ball: object) -> Cyclotomic:
        found = recognised(ball, likely_order=self.order)
        if found is None or compute_cyclotomic_degree(math.lcm(self.order, found.order)) > _LARGEST_DEGREE:
            raise InexactError
        self.order = math.lcm(self.order, found.order)
        return found

    def fixed_denominator(self) -> int:
        """Return a denominator that makes any product of one noise-free entry from each table an algebraic integer.

        It is computed from the entries' squares, since two T gates together bring only one factor of 2.
        """
        uses = Counter([self.harm, *(factor.table for factors in self._network.factors for factor in factors)])
        of_squares: Counter[int] = Counter()
        for table, count in uses.items():
            of_squares[_common_denominator(value * value for value in self._tables[table].at_power(0))] += count
        denominator = 1
        for square, count in of_squares.items():
            root = math.isqrt(square)
            denominator *= root**count if root * root == square else square ** math.ceil(count / 2)
        return denominator

    def rate_denominator(self) -> int:
        """Return a number whose k-th power clears the denominators of every noise table's coefficient k."""
        unit = 1
        for table in self._tables.values():
            for power in range(1, len(table.places)):
                needed = _common_denominator(table.at_power(power))
                unit *= needed // math.gcd(needed, unit**power)
        return unit

    def residues(self, root: int, prime: int, terms: int) -> dict[SiteTable, Array]:
        """Return each table's series modulo the prime, with a row for each entry and with `root` standing for ζ.

        Trailing zero coefficients may be left out.
        """
        residues = {}
        for table, exact in self._tables.items():
            values = np.array([value.residue(root, self.order, prime) for value in exact.values], np.int64)
            once = values[exact.places[:terms].T]
            residues[table] = _power(once, exact.repeats, terms, prime)
        return residues


def expand_table(table: SiteTable, eps: float) -> Expansion:
    return table.expansion() if table.expansion else Expansion([table.entries(Parameters(eps)).ravel()])


def _common_denominator(values: Iterable[Cyclotomic]) -> int:
    return math.lcm(*(value.denominator for value in values))


def _times(first: Array, second: Array, terms: int, prime: int) -> Array:
    """Multiply two arrays of truncated series, row by row."""
    product = np.zeros((len(first), min(terms, first.shape[1] + second.shape[1] - 1)), np.int64)
    for power in range(min(terms, second.shape[1])):
        reach = min(first.shape[1], product.shape[1] - power)
        product[:, power : power + reach] += first[:, :reach] * second[:, power, None]
    return product % prime


def _power(series: Array, exponent: int, terms: int, prime: int) -> Array:
    if exponent == 1:
        return series
    half = _power(series, exponent // 2, terms, prime)
    square = _times(half, half, terms, prime)
    return _times(square, series, terms, prime) if exponent % 2 else square


def series_leaves(network: Simplified, residues: Mapping[SiteTable, Array], terms: int, prime: int) -> list[Array]:
    def build_leaf(factors: list[NetworkFactor], size: int) -> Array:
        leaf = np.ones((size, 1), np.int64)
        for table, indices, _ in factors:
            leaf = _times(leaf, residues[table][indices], terms, prime)
        return np.pad(leaf, ((0, 0), (0, terms - leaf.shape[1])))

    pairs = zip(network.factors, network.leaves, strict=True)
    return [build_leaf(factors, network.field.dimension ** len(forms)) for factors, forms in pairs]


def give_equal_sums(
    network: Simplified, first: Mapping[SiteTable, Array], second: Mapping[SiteTable, Array], prime: int
) -> bool:
    """Return whether two sets of residues differ only by signs that cancel in every term.

    True is certain, but False may be too cautious. For example, replacing √2 by −√2 gives a sign for each T gate with
    which a term anticommutes, and in cultivation the number of those is always even.
    """
    masks = {table: _sign_mask(first[table], second[table], prime) for table in first}
    total = 0  # The value of this form is the sign of a term.
    for factors, forms in zip(network.factors, network.leaves, strict=True):
        for table, indices, _ in factors:
            if (mask := masks[table]) == 0:
                continue
            if mask is None or network.field.dimension != 2:
                return False
            signs = np.bitwise_count(indices & mask) % 2
            digits = [digit for digit in range(len(forms)) if signs[1 << digit]]
            own_mask = sum(1 << digit for digit in digits)
            if (signs != np.bitwise_count(np.arange(len(signs)) & own_mask) % 2).any():
                return False
            for digit in digits:
                total ^= forms[-1 - digit]
    return total == 0


def _sign_mask(first: Array, second: Array, prime: int) -> int | None:
    """Return a mask whose parity on an entry's index says whether `second` is minus `first`, or None if none does."""
    masks = range(len(first)) if len(first) <= _LARGEST_SIGNED_TABLE else [0]
    for mask in masks:
        is_negated = np.bitwise_count(np.arange(len(first)) & mask) % 2 == 1
        if np.array_equal(np.where(is_negated[:, None], -first % prime, first), second):
            return mask
    return None

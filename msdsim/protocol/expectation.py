"""Evaluate the expectation, in a product state, of a sum of Pauli strings that is given as a histogram.

One-qudit Paulis with equal expectations form a class, and a string's expectation depends only on how many of its sites
are in each class. The T state has one class, so a string of weight w contributes its sign times ((1 − ε)/√3)ʷ.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import flint
import numpy as np

from msdsim.base.balls import Ball, Polynomial, high_precision, root_of_unity
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.compute.tiling import SiteTally
from msdsim.protocol.states import State


@dataclass(frozen=True, eq=False)
class SymbolClasses:
    """This groups the non-identity Paulis by their expectation in one state, with the largest class first.

    A string's expectation depends only on its weight and on how often each class after the first occurs in it.
    """

    values: tuple[Ball, ...]
    members: tuple[tuple[int, ...], ...]

    def counters(self, paulis: Paulis, rank: int) -> tuple[SiteTally, ...]:
        """Return a counter for each class after the first, which gives n minus that class's occurrences in a string.

        The first `rank` rows generate the group, and each later row selects a coset.
        """
        if len(self.members) == 1:
            return ()
        n = paulis.width
        d = paulis.dimension
        sites = np.stack([paulis.x, paulis.z], axis=2)
        counters = []
        for symbols in self.members[1:]:
            # Every product contains exactly one coset row, so shifting those rows shifts every product.
            shifted = np.concatenate([sites] * len(symbols), axis=1)
            shifted[rank:] -= np.repeat([divmod(symbol, d) for symbol in symbols], n, axis=0)
            counters.append(SiteTally(shifted, n + 1, least=n * (len(symbols) - 1)))
        return tuple(counters)

    @property
    def by_symbol(self) -> Array:
        """Return the expectation of every one-qudit Pauli, in doubles."""
        expectations = np.ones(1 + sum(map(len, self.members)), complex)
        for value, symbols in zip(self.values, self.members, strict=True):
            expectations[list(symbols)] = complex(value)
        return expectations

    def polynomial(self, width: int, phases: Array, compositions: Array, counts: Sequence[Ball]) -> Polynomial:
        """Return the expectation as a polynomial in 1 − ε.

        `compositions[entry]` holds the weight and then, for each class after the first, the number of sites outside it.
        """
        roots, (first_powers, *later_powers) = _factor_tables(self, width)
        coefficients = [flint.acb(0)] * (width + 1)
        for phase, (weight, *absent), count in zip(phases.tolist(), compositions.tolist(), counts, strict=True):
            term = roots[phase] * count
            in_first_class = weight
            for powers, missing in zip(later_powers, absent, strict=True):
                if missing < width:
                    term *= powers[width - missing]
                    in_first_class -= width - missing
            coefficients[weight] += term * first_powers[in_first_class]
        return flint.acb_poly(coefficients)


@functools.lru_cache(maxsize=32)
@high_precision()
def _factor_tables(classes: SymbolClasses, width: int) -> tuple[list[Ball], list[list[Ball]]]:
    """Return the powers of ω, and the powers of each class's expectation."""
    d = math.isqrt(1 + sum(map(len, classes.members)))
    roots = [root_of_unity(power, d) for power in range(d)]
    return roots, [[flint.acb(1), *(value**power for power in range(1, width + 1))] for value in classes.values]


@functools.lru_cache(maxsize=32)
def symbol_classes(state: State) -> SymbolClasses:
    groups: list[list[int]] = []
    for symbol, value in list(enumerate(state.expectations))[1:]:
        group = next((group for group in groups if state.expectations[group[0]].overlaps(value)), None)
        if group is None:
            groups.append([symbol])
        else:
            group.append(symbol)
    groups.sort(key=len, reverse=True)
    return SymbolClasses(tuple(state.expectations[group[0]] for group in groups), tuple(map(tuple, groups)))

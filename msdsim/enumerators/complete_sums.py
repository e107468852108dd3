"""Derive one state's signed enumerators from a code's cached complete enumerator, to avoid a long enumeration.

This applies to qudit codes that are linear over GF(d²) and have no phases. Each coefficient is then a whole number of
words, so the sums are exact if the state has few distinct expectations. Otherwise they are computed in doubles, with a
bound on the rounding error.
"""

import functools
from collections.abc import Iterator

import flint
import numpy as np

from msdsim.base.balls import Polynomial, complex_ball, root_of_unity
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.codes.linear import has_rall_signs
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.compute.tiling import MOST_BINS
from msdsim.enumerators.complete import CompleteEnumerator, complete_enumerator
from msdsim.enumerators.compositions import CosetEnumerator
from msdsim.enumerators.walk import signed_enumerator
from msdsim.protocol.expectation import SymbolClasses

# An exhaustive enumeration of this many words takes a few seconds. The first figure is for counting in a histogram, and
# the second for evaluating a product for each word.
_LONG_ENUMERATION = {True: 2**30, False: 2**24}
_ROWS_AT_ONCE = 2**10  # Longer sums in doubles would loosen the bound.


def has_few_classes(classes: SymbolClasses, length: int) -> bool:
    return (length + 1) ** len(classes.members) <= MOST_BINS


def prefer_complete_enumerator(
    code: StabilizerCode, classes: SymbolClasses, resources: Resources
) -> CompleteEnumerator | None:
    """Return the complete enumerator, or None if an exhaustive enumeration for this state is the better method.

    Only the latter can run on a GPU or a cluster, or keep a checkpoint.
    """
    d = code.dimension
    is_long = (d * d + 1) // 2 * d ** len(code.generators) > _LONG_ENUMERATION[has_few_classes(classes, code.n)]
    if d == 2 or not is_long or resources.offloaded or resources.checkpoint is not None or not has_rall_signs(code):
        return None
    return _within_limits(code, resources)


@functools.lru_cache(maxsize=1)  # One analysis asks several times, and a count that fails is costly to repeat.
def _within_limits(code: StabilizerCode, resources: Resources) -> CompleteEnumerator | None:
    try:
        return complete_enumerator(code, resources)
    except LimitError:
        return None


def counts_by_class(enumerator: CompleteEnumerator, classes: SymbolClasses) -> Iterator[tuple[int, Array, Array]]:
    """Yield the phase, the rows of class occurrences and their counts, for the group and for each logical coset."""
    base = enumerator.group.symbols.shape[1] + 1
    places = base ** np.arange(len(classes.members))
    worth = np.zeros(enumerator.dimension**2, np.int64)
    for place, symbols in zip(places, classes.members, strict=True):
        worth[list(symbols)] = place
    for terms, order, phase in _cosets(enumerator):
        keys = sum(worth[order][column] for column in terms.symbols.T)
        counts = np.bincount(keys, terms.coefficients.real).round().astype(np.int64)
        used = np.flatnonzero(counts)
        yield phase, used[:, None] // places % base, counts[used]


def sums_at(code: StabilizerCode, enumerator: CompleteEnumerator, classes: SymbolClasses) -> list[Polynomial]:
    """Return the same polynomials as `signed_sums` does, for the group and the logical cosets."""
    if not has_few_classes(classes, code.n):
        return _in_doubles(enumerator, classes.by_symbol)
    return [
        signed_enumerator(code.generators, classes, np.full(len(counts), phase), occurring, counts)
        for phase, occurring, counts in counts_by_class(enumerator, classes)
    ]


def _in_doubles(enumerator: CompleteEnumerator, values: Array) -> list[Polynomial]:
    """Return Σ phase·Π values[symbol]·y^weight over the words of each coset, as polynomials in y."""
    length = enumerator.group.symbols.shape[1]
    rounding = (4 * length + _ROWS_AT_ONCE + 8) * 2**-53
    sums = []
    for terms, order, phase in _cosets(enumerator):
        # The second row sums the terms' absolute values, which bounds the rounding error.
        states = np.array([values[order], abs(values[order])])
        weights = np.count_nonzero(terms.symbols, axis=1)
        starts = np.union1d(np.flatnonzero(np.diff(weights)) + 1, range(0, len(weights), _ROWS_AT_ONCE))
        by_weight = [flint.acb(0)] * (length + 1)
        for start, end in zip(starts, [*starts[1:], len(weights)], strict=True):
            total, size = CosetEnumerator(terms.symbols[start:end], terms.coefficients[start:end]).at(states)
            by_weight[weights[start]] += complex_ball(total, 2 * abs(size) * rounding)
        sums.append(flint.acb_poly(by_weight) * root_of_unity(phase, enumerator.dimension))
    return sums


def _cosets(enumerator: CompleteEnumerator) -> Iterator[tuple[CosetEnumerator, Array, int]]:
    d = enumerator.dimension
    yield enumerator.group, np.arange(d * d), 0
    for at, order, phase in enumerator.views:
        yield enumerator.cosets[at], order, phase

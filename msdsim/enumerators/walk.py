"""The direct walk: list a stabilizer group, or its cosets, and count. It serves any code."""

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import LimitError
from msdsim.base.paulis import Paulis
from msdsim.compute.runner import Resources
from msdsim.compute.span import Span, Tally, tally
from msdsim.protocol.expectation import SymbolClasses

MOST_LISTED_WORDS = 2**21
_LISTED_AT_ONCE = 2**16


def _identity(like: Paulis) -> Paulis:
    return Paulis.from_symbols(like.dimension, np.zeros((1, like.width), np.int64))


def group_weights(name: str, generators: Paulis, resources: Resources) -> list[int]:
    """A₀ … Aₙ of the group that independent Paulis generate, phases aside."""
    span = Span(Paulis.stack(generators, _identity(generators)), len(generators), signed=False)
    resources.require_terms(span.terms, f"The walk over {name}", "Use a smaller code.")
    (counted,) = tally(span, resources, f"Walk over {name}")
    weights = np.zeros(generators.width + 1, np.int64)
    weights[counted.values[:, 0]] = counted.counts
    return weights.tolist()


def walk_cosets(
    name: str, generators: Paulis, cosets: Paulis, classes: SymbolClasses, resources: Resources
) -> list[Tally]:
    """Signed enumerators of the group and then of each coset, complete up to the classes of symbols."""
    rows = Paulis.stack(generators, _identity(generators), cosets)
    span = Span(rows, len(generators), classes.counters(rows, len(generators)))
    if not span.fits_histogram:
        return _list_cosets(name, span, classes)
    resources.require_terms(span.terms, f"The walk over the cosets of {name}", "Use a smaller code.")
    return tally(span, resources, f"Walk over the cosets of {name}")


def _list_cosets(name: str, span: Span, classes: SymbolClasses) -> list[Tally]:
    """With many classes most compositions never occur, so sort the words in place of a histogram."""
    if span.terms > MOST_LISTED_WORDS:
        raise LimitError(
            f"The complete enumerator of {name} for this state has {span.terms:.2g} words, past the limit "
            f"of {MOST_LISTED_WORDS:.2g}. Use a smaller code or a more symmetric state."
        )
    d, size = span.paulis.dimension, span.terms // span.cosets
    tallies = []
    for coset in range(span.cosets):
        rows, keys = span.paulis[[*range(span.rank), span.rank + coset]], []
        for first in range(0, size, _LISTED_AT_ONCE):
            numbers = np.arange(first, min(size, first + _LISTED_AT_ONCE)) + size
            words = rows.products(modular.digits(numbers, d, span.rank + 1))
            keys.append(np.column_stack([words.phase, classes.composition(words)]).astype(np.int16))
        distinct, counts = np.unique(np.concatenate(keys), axis=0, return_counts=True)
        tallies.append(Tally(distinct[:, 0].astype(np.int64), distinct[:, 1:].astype(np.int64), counts))
    return tallies

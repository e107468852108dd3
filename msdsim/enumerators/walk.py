"""Enumerate a stabilizer group or its cosets exhaustively. This is `--method walk`, and it works for any code.

Each word is counted by its sign and its weight. For the generators XX and ZZ, the words are II, XX, ZZ and −YY. One has
weight 0 and three have weight 2, of which one is negative. In a product state in which every Pauli has the expectation
r, their expectations therefore add up to 1 + (2 − 1)·r².
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterator

import flint
import numpy as np

from msdsim.base import modular
from msdsim.base.balls import Polynomial, root_of_unity
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.compute.runner import Resources
from msdsim.compute.span import WordCounts, tally
from msdsim.compute.tiling import Span
from msdsim.compute.trial import predict_seconds
from msdsim.enumerators.evaluated_sums import evaluate_cosets
from msdsim.protocol.expectation import SymbolClasses

MOST_LISTED_WORDS = 2**21
_WORDS_PER_SECOND = 4e9  # This is the rate on two cores.
_BINS_PER_LISTED_WORD = 256  # Listing one word costs about as much as clearing and reading this many bins.
_SMALL_HISTOGRAM = 2**16


def _count_words(span: Span, name: str, resources: Resources) -> list[WordCounts]:
    """Count the words of the span, after refusing a count that would be past a limit."""
    count = functools.partial(tally, span, resources, f"Enumeration of {name}")
    limit = f"The exhaustive enumeration of {name}", "Use a smaller code."
    resources.require_terms(span.terms, *limit)
    resources.require_time(span.terms / _WORDS_PER_SECOND, *limit, trial=lambda: predict_seconds(count))
    return count()


def _identity(like: Paulis) -> Paulis:
    return Paulis.from_symbols(like.dimension, np.zeros((1, like.width), np.int64))


def group_weights(name: str, generators: Paulis, resources: Resources) -> list[int]:
    """Return the weight distribution A₀ … Aₙ of the group that independent Paulis generate, ignoring phases."""
    span = Span(Paulis.stack(generators, _identity(generators)), len(generators), signed=False)
    (counted,) = _count_words(span, name, resources)
    weights = np.zeros(generators.width + 1, np.int64)
    weights[counted.values[:, 0]] = counted.counts
    return weights.tolist()


def signed_sums(
    name: str, generators: Paulis, cosets: Paulis, classes: SymbolClasses, resources: Resources
) -> list[Polynomial]:
    """Return the signed enumerators of the group and then of each coset, at a state's expectations times 1 − ε."""
    rows = Paulis.stack(generators, _identity(generators), cosets)
    span = Span(rows, len(generators), classes.counters(rows, len(generators)))
    if not span.fits_histogram:
        if rows.dimension == 2:
            raise LimitError(f"{name} is too long for a complete enumerator. Use the T state or a shorter code.")
        return evaluate_cosets(name, generators, rows[span.rank :], classes.by_symbol, resources)
    if is_quicker_to_list(span) and not resources.offloaded:
        return [signed_enumerator(rows, classes, *listed) for listed in list_compositions(span, classes)]
    tallies = _count_words(span, f"the cosets of {name}", resources)
    return [signed_enumerator(rows, classes, one.phases, compositions(span, one), one.counts) for one in tallies]


def is_quicker_to_list(span: Span) -> bool:
    """Return whether each coset has so few words that its histogram would be almost empty.

    This happens for a short qudit code and a state with many distinct expectations.
    """
    words = span.paulis.dimension**span.rank
    is_sparse = math.prod(span.shape) > max(_SMALL_HISTOGRAM, _BINS_PER_LISTED_WORD * words)
    return is_sparse and span.terms <= MOST_LISTED_WORDS


def list_compositions(span: Span, classes: SymbolClasses) -> Iterator[tuple[Array, Array, Array]]:
    """Write out the words of each coset, and group them by their phase and by how often each class occurs in them.

    For each coset, yield the groups' phases, their rows of occurrences, and their numbers of words.
    """
    d, rank = span.paulis.dimension, span.rank
    powers = modular.digits(np.arange(d**rank, 2 * d**rank), d, rank + 1)  # The last digit, 1, takes the coset's row.
    membership = [np.isin(np.arange(d * d), symbols) for symbols in classes.members]
    for coset in range(rank, len(span.paulis)):
        words = span.paulis[[*range(rank), coset]].products(powers)
        keys = np.column_stack([words.phase, *(is_member[words.symbols].sum(axis=1) for is_member in membership)])
        distinct, counts = np.unique(keys, axis=0, return_counts=True)
        yield distinct[:, 0], distinct[:, 1:], counts


def compositions(span: Span, counted: WordCounts) -> Array:
    """Return, for each entry of a histogram, how many of a word's positions fall in each class of symbols."""
    later = span.paulis.width - counted.values[:, 1:]
    return np.column_stack([counted.values[:, 0] - later.sum(axis=1), later])


def signed_enumerator(
    like: Paulis, classes: SymbolClasses, phases: Array, occurring: Array, counts: Array
) -> Polynomial:
    """Return Σ count·ω^phase·Π (value·y)^occurrences, as a polynomial in y.

    The Pauli engine has separate code for this sum, so that each can check the other.
    """
    d, n = like.dimension, like.width
    by_weight = [flint.acb(0)] * (n + 1)
    powers = [list(itertools.accumulate([value] * n, operator.mul, initial=flint.acb(1))) for value in classes.values]
    roots = [root_of_unity(phase, d) for phase in range(d)]
    for phase, occurrences, count in zip(phases.tolist(), occurring.tolist(), counts.tolist(), strict=True):
        product = math.prod(table[times] for table, times in zip(powers, occurrences, strict=True))
        by_weight[sum(occurrences)] += count * roots[phase] * product
    return flint.acb_poly(by_weight)

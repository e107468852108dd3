"""Enumerate a group and its cosets exhaustively, and count the words by their composition.

With `by_pairs`, only the words whose first two symbols are equal are enumerated. That suffices for a QR code whose
symmetries take any pair of positions to any other, since each composition then occurs among those words in a known
proportion.
"""

import functools
import math

import flint
import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.compute.progress import track
from msdsim.compute.runner import Resources, run_long_tiles
from msdsim.compute.span import tally
from msdsim.compute.tiling import Span
from msdsim.enumerators.compositions import CosetEnumerator, merged_terms
from msdsim.enumerators.walk import compositions
from msdsim.protocol.expectation import SymbolClasses

_MOST_TERMS = 2**24
_TAIL_WORDS = 2**13
_WORDS_AT_ONCE = 2**25


def counted_terms(rows: Paulis, rank: int, by_pairs: bool, resources: Resources) -> list[CosetEnumerator]:
    """Return each coset's enumerator. The first `rank` rows generate the group, and each later row selects a coset."""
    d, n = rows.dimension, rows.width
    if d > 2:
        cosets = range(rank, len(rows))
        count = functools.partial(_enumerate_coset, rows, rank, by_pairs)
        counted = run_long_tiles("Complete enumerator", count, cosets, len(cosets), resources)
        return [counted[coset] for coset in cosets]
    apart = SymbolClasses((flint.acb(1),) * 3, ((1,), (2,), (3,)))
    span = Span(rows, rank, apart.counters(rows, rank))
    found = []
    for one in tally(span, resources, "Complete enumerator"):
        ends = n - compositions(span, one)[:, ::-1].cumsum(axis=1)
        found.append(merged_terms((np.arange(n) >= ends[:, :, None]).sum(axis=1), one.counts * (-1.0) ** one.phases))
    return found


def _enumerate_coset(rows: Paulis, rank: int, by_pairs: bool, coset: int) -> CosetEnumerator:
    """Enumerate one coset of a qudit code. It has too many compositions for a histogram, so a hash table is used."""
    d, n = rows.dimension, rows.width
    generators, start = rows[list(range(rank))], rows[[coset]]
    if by_pairs:
        gaps = (rows.vectors[:, [0, n]] - rows.vectors[:, [1, n + 1]]) % d
        start = rows[[*range(rank), coset]].products(
            np.append(modular.express(-gaps[[coset]] % d, gaps[:rank], d)[0], 1)[None]
        )
        generators = generators.products(modular.null_space(gaps[:rank].T, d))
    split = min(len(generators), int(math.log(_TAIL_WORDS, d)))
    others = len(generators) - split

    def entries(words: Paulis) -> Array:
        return np.column_stack([words.symbols, words.phase % d]).astype(np.uint8)

    tails = entries(generators[list(range(split))].products(modular.digits(np.arange(d**split), d, split)))
    with_start = modular.digits(np.arange(d**others, 2 * d**others), d, others + 1)
    heads = entries(Paulis.stack(generators[list(range(split, len(generators)))], start).products(with_start))
    x, z = np.divmod(np.arange(d * d), d)
    sums = np.tile((x[:, None] + x) % d * d + (z[:, None] + z) % d, (n + 1, 1, 1))  # A phase adds as a power of Z does.
    names = np.random.default_rng(0).integers(2**63, size=(2, d * d))[[0] * n + [1]]
    table = _hash_table(heads, tails, sums, names)
    _, counts, numbers = table[table[:, 1] > 0].T
    del table
    head, tail = np.divmod(numbers, len(tails))
    words = np.column_stack([sums[0].astype(np.uint8)[heads[head, site], tails[tail, site]] for site in range(n + 1)])
    symbols = words[:, :-1]
    if by_pairs:
        equal_pairs = sum((occurs := (symbols == symbol).sum(axis=1)) * (occurs - 1) for symbol in range(d * d))
        counts = counts * n * (n - 1) // equal_pairs
    return merged_terms(np.sort(symbols, axis=1), counts * np.exp(2j * np.pi * words[:, -1] / d))


def _hash_table(heads: Array, tails: Array, sums: Array, names: Array) -> Array:
    """Return the table that `count_words` fills. If it overflows, start again with one that is eight times as large."""
    from msdsim.enumerators.complete_kernels import count_words

    slots = 2**12
    while True:
        limits.require_memory(2 * 24 * slots, "The complete enumerator", "Use a shorter code.")
        table = np.zeros((slots, 3), np.int64)
        step = max(_WORDS_AT_ONCE, 16 * slots) // len(tails)  # Each call first reads the whole table.
        starts = track("Complete enumerator", range(0, len(heads), step), math.ceil(len(heads) / step))
        if all(count_words(heads[: start + step], start, tails, sums, names, table) for start in starts):
            return table
        if slots >= _MOST_TERMS:
            raise LimitError(f"The complete enumerator has more than {_MOST_TERMS:,} terms. Use a shorter code.")
        slots = min(8 * slots, _MOST_TERMS)

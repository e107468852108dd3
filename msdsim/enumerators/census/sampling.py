"""Sample light words of the weights above the exhaustive stage.

Luck here affects the time and never the result. Luck here decides only the time.

The generator matrix is made systematic on a random half of the positions, and sums of a few rows are tried. A word of
weight 20 is found when it happens to have only three or four symbols there. A word with a symmetry has a short orbit
and is seldom met so. Such words are sought in the small subcode that a group element preserves.
"""

import numpy as np
from numba import uint64

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_below, shuffle
from msdsim.compute.simd import BYTE_LANES, popcount
from msdsim.enumerators.field_rows import (
    FieldTables,
    clear_column,
    holds,
    scalar_multiples,
    subcode_supports,
)
from msdsim.enumerators.scan_kernels import binomial, close_pairs, list_sums

_USUAL_SYMBOLS = 4
_MOST_SYMBOLS = 12
_MOST_TAILS = 1024
_MOST_SUBCODE_WORDS = 256


@kernel
def sample_information_set(
    state: Array, systematic: Array, length: int, heaviest: int, words: int, field: FieldTables
) -> tuple[Array, Array]:
    """Try about `words` sums of a few rows, on a random information set.

    Returns the light ones as `new_orbits` takes them: masks, and the positions of their bits.
    """
    d = field[0]
    rank = len(systematic)
    half = systematic.shape[1] // 2
    rows = systematic.copy()
    multiples = np.zeros((2 * d, 2 * half), np.uint8)
    columns = np.arange(length)
    positions = np.zeros(128, np.uint8)
    shuffle(state, columns, length)
    active = rank
    redundant = 0
    for column in columns:
        if clear_column(rows, active, rank, column, multiples, field) < active:
            active -= 1
            positions[active] = column
        else:
            positions[64 + redundant] = column
            redundant += 1
    redundancy = np.zeros((rank, 2 * BYTE_LANES), np.uint8)
    for row in range(rank):
        for index in range(redundant):
            column = positions[64 + index]
            redundancy[row, index] = rows[row, column]
            redundancy[row, BYTE_LANES + index] = rows[row, half + column]
    scaled = scalar_multiples(redundancy, field)

    # A support whose words span m dimensions shows up only in sums of at least m rows.
    most = min(rank, heaviest, _MOST_SYMBOLS)
    symbols = min(most, _USUAL_SYMBOLS) if random_below(state, 8) else 1 + random_below(state, most)
    anchor = rank // 2
    before = symbols // 2
    after = (symbols - 1) // 2
    tails = _some_sums(state, scaled, d, anchor, 0, anchor, before, min(words, _MOST_TAILS))
    heads = _some_sums(state, scaled, d, -1, anchor + 1, rank, after, max(1, words // len(tails[1])))
    masks = np.empty((len(heads[1]) * len(tails[1]), 2), np.uint64)
    found = close_pairs(heads[0], heads[1], tails[0], tails[1], heaviest - symbols, masks)
    return masks[:found], positions


@kernel
def _some_sums(
    state: Array, scaled: Array, d: int, anchor: int, low: int, high: int, size: int, most: int
) -> tuple[Array, Array]:
    total = int(min(2.0**31, binomial(high - low, size) * float(d * d - 1) ** size))
    count = min(total, most)
    return list_sums(scaled, d, anchor, low, size, random_below(state, total - count + 1), count)


@kernel
def sample_symmetric(
    state: Array, systematic: Array, elements: Array, heaviest: int, rounds: int, field: FieldTables
) -> Array:
    """Sample light supports that one of `elements` fixes. Plain sampling seldom meets their orbits, which are short.

    Each round shortens the code on random cycles of one element. What is left is a small subcode that the element
    preserves, and its eigenvectors have fixed supports.
    """
    d = field[0]
    length = elements.shape[1]
    largest = 2
    while (d * d) ** largest <= _MOST_SUBCODE_WORDS:
        largest += 1
    found = np.empty((rounds * 8, 2), np.uint64)
    count = 0
    multiples = np.zeros((2 * d, systematic.shape[1]), np.uint8)
    starts = np.arange(length)
    for _ in range(rounds):
        # Elements of low order come first, and fix by far the most supports.
        element = elements[min(random_below(state, len(elements)), random_below(state, len(elements)))]
        rows = systematic.copy()
        rank = len(systematic)
        cleared = np.zeros(length, np.bool_)
        shuffle(state, starts, length)
        for column in starts:
            if rank <= largest:
                break
            while not cleared[column]:
                rank = clear_column(rows, rank, rank - 1, column, multiples, field)
                cleared[column] = True
                column = element[column]
        supports = subcode_supports(rows, rank, field)
        for index in range(len(supports)):
            low, high = supports[index, 0], supports[index, 1]
            if count < len(found) and popcount(low) + popcount(high) <= heaviest and _is_fixed(low, high, element):
                found[count, 0], found[count, 1] = low, high
                count += 1
    return found[:count]


@inlined
def _is_fixed(low: int, high: int, element: Array) -> bool:
    for point in range(len(element)):  # noqa: SIM110 - numba has no generator expressions.
        if holds(low, high, point) != holds(low, high, element[uint64(point)]):
            return False
    return True

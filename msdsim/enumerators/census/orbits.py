"""Find which supports belong to new orbits, and count the words of each such orbit.

An orbit has as many supports as the group's order over the order of one support's stabiliser. Each holds equally many
words, which row reduction counts. For the hexacode that is 15 supports of size 4, with one word each up to scalars.
"""

import numpy as np
from numba import uint64

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.compute.simd import lowest_bit, prefetch
from msdsim.enumerators.census.canonical import GroupTables, canonical_form
from msdsim.enumerators.census.table import find, home_slot
from msdsim.enumerators.field_rows import (
    FieldTables,
    clear_column,
    compute_support,
    copy_row,
    holds,
    subcode_supports,
)

# (the systematic generator matrix as bytes, its pivots, the other positions, the group's order)
CodeTables = tuple[Array, Array, Array, int]

_BATCH = 32  # Table slots are fetched while the rest of a batch is made canonical.


@kernel
def new_orbits(
    masks: Array, positions: Array, slots: Array, code: CodeTables, group: GroupTables, field: FieldTables
) -> Array:
    """Return rows of (low, high, words up to scalars) for the orbits that `slots` lacks. They may repeat.

    Bit b of `masks[i, half]` stands for the point `positions[64·half + b]`.
    """
    systematic, pivots, redundant, group_order = code
    orbits = np.empty((len(masks), 3), np.uint64)
    count = 0
    points = np.empty(128, np.uint8)
    scratch = np.empty((6, 128), np.uint8)
    batch = np.empty((_BATCH, 3), np.uint64)
    rows = np.empty_like(systematic)
    multiples = np.zeros((2 * field[0], systematic.shape[1]), np.uint8)
    for first in range(0, len(masks), _BATCH):
        size = min(_BATCH, len(masks) - first)
        for index in range(size):
            weight = _list_points(points, masks, first + index, positions)
            low, high, stabiliser = canonical_form(points, weight, group, scratch)
            batch[index, 0] = low
            batch[index, 1] = high
            batch[index, 2] = stabiliser
            home = 2 * home_slot(slots, low, high)
            prefetch(slots, home)
            prefetch(slots, home + 8)
        for index in range(size):
            low, high = batch[index, 0], batch[index, 1]
            if find(slots, low, high)[1]:
                continue
            rank = _shorten_to(low, high, rows, systematic, pivots, redundant, multiples, field)
            if rank == 1:
                words = int(compute_support(rows, 0) == (low, high))
            else:
                supports = subcode_supports(rows, rank, field)
                words = int(np.count_nonzero((supports[:, 0] == low) & (supports[:, 1] == high)))
            orbits[count, 0], orbits[count, 1] = low, high
            orbits[count, 2] = words * (group_order // np.int64(batch[index, 2]))
            count += 1
    return orbits[:count]


@inlined
def _list_points(points: Array, masks: Array, row: int, positions: Array) -> int:
    weight = 0
    for half in range(2):
        mask = masks[row, half]
        while mask:
            points[uint64(weight)] = positions[uint64(64 * half + lowest_bit(mask))]
            mask &= mask - uint64(1)
            weight += 1
    return weight


@inlined
def _shorten_to(
    low: int,
    high: int,
    rows: Array,
    systematic: Array,
    pivots: Array,
    redundant: Array,
    multiples: Array,
    field: FieldTables,
) -> int:
    """Put a basis of the words that vanish outside the support first in `rows`, and return its size."""
    rank = 0
    for row in range(len(pivots)):
        copy_row(rows, rank, systematic, row)
        rank += holds(low, high, pivots[row])
    for column in redundant:
        if not holds(low, high, column):
            rank = clear_column(rows, rank, rank - 1, column, multiples, field)
    return rank

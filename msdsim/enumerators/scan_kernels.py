"""Kernels that find the light words among sums of a few rows of a systematic generator matrix.

A list of words is its bit planes on the redundant positions, one plane to a row, and a mask of the
information positions that each word uses. Planes are padded to whole vectors.
"""

import numpy as np
from numba import uint64

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.compute.simd import (
    BYTE_LANES,
    WORD_LANES,
    add_modulo,
    bytes_of,
    less_mask,
    load,
    lowest_bit,
    popcount,
    words_of,
)

_CACHED_TAIL_WORDS = 2048  # Stay in the first-level cache while every head passes.


@inlined
def binomial(total: int, chosen: int) -> int:
    value = 1
    for step in range(chosen):
        value = value * (total - step) // (step + 1)
    return value


@kernel
def list_sums(
    multiples: Array, d: int, anchor: int, low: int, size: int, first: int, count: int
) -> tuple[Array, Array]:
    """Sums number `first` to `first + count − 1` of `size` scaled rows, from row `low` on.

    Scalars run fastest, then sets of rows in colexicographic order. Row `anchor`, unless negative,
    joins every sum unscaled. `multiples` comes from `scalar_multiples`.
    """
    units, bits = d * d - 1, 1
    while 1 << bits < d:
        bits += 1
    chosen, scalars = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)
    for place in range(size):
        first, scalars[place] = divmod(first, units)
    for place in range(size - 1, -1, -1):
        chosen[place] = place
        while binomial(chosen[place] + 1, place + 1) <= first:
            chosen[place] += 1
        first -= binomial(chosen[place], place + 1)
    chosen[size] = -1

    planes = np.zeros((2 * bits, count + -count % WORD_LANES), np.uint64)
    masks = np.empty(count, np.uint64)
    for index in range(count):
        z, x, mask = bytes_of(0), bytes_of(0), uint64(0)
        for place in range(size + (anchor >= 0)):
            row, scalar = (low + chosen[place], scalars[place]) if place < size else (anchor, 0)
            start = (row * units + scalar) * 2 * BYTE_LANES
            z = add_modulo(z, load(multiples, start), bytes_of(d))
            x = add_modulo(x, load(multiples, start + BYTE_LANES), bytes_of(d))
            mask |= uint64(1) << uint64(row)
        masks[index] = mask
        for bit in range(bits):
            planes[bit, index] = less_mask(bytes_of(0), z & bytes_of(1 << bit))
            planes[bits + bit, index] = less_mask(bytes_of(0), x & bytes_of(1 << bit))
        _advance(chosen, scalars, size, units)
    return planes, masks


@inlined
def _advance(chosen: Array, scalars: Array, size: int, units: int) -> None:
    for place in range(size):
        scalars[place] += 1
        if scalars[place] < units:
            return
        scalars[place] = 0
    for place in range(size):
        chosen[place] += 1
        if chosen[place] != chosen[place + 1]:
            return
        chosen[place] = place


@kernel
def close_pairs(heads: Array, head_masks: Array, tails: Array, tail_masks: Array, budget: int, out: Array) -> int:
    """Find each head − tail with at most `budget` nonzero redundant positions, and return how many.

    As many as fit go to `out`, as (information mask, redundancy mask).
    """
    found, stride, limit = 0, tails.shape[1], words_of(budget + 1)
    chunk = max(1, _CACHED_TAIL_WORDS // len(tails) // WORD_LANES) * WORD_LANES
    for start in range(0, stride, chunk):
        for head in range(len(head_masks)):
            first_plane, second_plane = words_of(heads[0, uint64(head)]), words_of(heads[1, uint64(head)])
            for block in range(start, min(start + chunk, stride), WORD_LANES):
                differ = (load(tails, block) ^ first_plane) | (load(tails, stride + block) ^ second_plane)
                for plane in range(2, len(tails)):
                    word = words_of(heads[uint64(plane), uint64(head)])
                    differ = differ | (load(tails, plane * stride + block) ^ word)
                close = less_mask(popcount(differ), limit)
                while close:
                    tail = block + lowest_bit(close)
                    close &= close - uint64(1)
                    if tail < len(tail_masks):
                        if found < len(out):
                            out[found, 0] = head_masks[head] | tail_masks[tail]
                            out[found, 1] = _difference(heads, head, tails, tail)
                        found += 1
    return found


@inlined
def _difference(heads: Array, head: int, tails: Array, tail: int) -> int:
    differ = uint64(0)
    for plane in range(len(tails)):
        differ |= heads[uint64(plane), uint64(head)] ^ tails[uint64(plane), uint64(tail)]
    return differ

"""Provide kernels that find the low-weight words among sums of a few rows of a systematic generator matrix.

A list of words is stored as its bit planes on the redundant positions, with one plane in each row, and as a mask of the
information positions that each word uses. Planes are padded to whole SIMD vectors.

Two words differ wherever any of their planes do. Over GF(4), for example, the planes (110, 000) and (100, 001) differ
at 011, so the difference of those words has two nonzero symbols.
"""

from typing import Any

import numpy as np
from numba import uint64

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.compute.simd import (
    BYTE_LANES,
    WORD_LANES,
    add_modulo,
    broadcast_byte,
    broadcast_word,
    less_mask,
    load,
    lowest_bit,
    minimum,
    popcount,
)

_CACHED_HEAD_WORDS = 2048  # This many words stay in the first-level cache while all the tails are compared with them.
_HEADS_AT_ONCE = 4  # This divides WORD_LANES, so the padding covers the last group.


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
    """List the sums of `size` scaled rows from row `low` on, starting at sum number `first` and taking `count`.

    The scalars vary fastest, and then the sets of rows in colexicographic order. Row `anchor`, unless it is negative,
    is added unscaled to every sum. `multiples` comes from `scalar_multiples`.
    """
    units = d * d - 1
    bits = 1
    while 1 << bits < d:
        bits += 1
    chosen = np.empty(size + 1, np.int64)
    scalars = np.empty(size + 1, np.int64)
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
    summed_rows = size + 1 if anchor >= 0 else size
    for index in range(count):
        z = broadcast_byte(0)
        x = broadcast_byte(0)
        mask = uint64(0)
        for place in range(summed_rows):
            row, scalar = (low + chosen[place], scalars[place]) if place < size else (anchor, 0)
            start = (row * units + scalar) * 2 * BYTE_LANES
            z = add_modulo(z, load(multiples, start), broadcast_byte(d))
            x = add_modulo(x, load(multiples, start + BYTE_LANES), broadcast_byte(d))
            mask |= uint64(1) << uint64(row)
        masks[index] = mask
        for bit in range(bits):
            planes[bit, index] = less_mask(broadcast_byte(0), z & broadcast_byte(1 << bit))
            planes[bits + bit, index] = less_mask(broadcast_byte(0), x & broadcast_byte(1 << bit))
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
    """Find each head − tail with at most `budget` nonzero redundant positions, and return their number.

    As many as fit are written to `out`, as (information mask, redundancy mask).
    """
    lists = (heads, head_masks, tails, tail_masks)
    if len(tails) == 2:  # A constant number of planes lets LLVM keep the inner loop in registers.
        return _scan(lists, 2, budget, out)
    if len(tails) == 4:
        return _scan(lists, 4, budget, out)
    return _scan(lists, len(tails), budget, out)


@inlined
def _scan(lists: tuple[Array, ...], planes: int, budget: int, out: Array) -> int:
    """Compare the heads, in chunks that fit the cache, with one SIMD vector of tails at a time."""
    heads, head_masks, tails, tail_masks = lists
    found = 0
    limit = broadcast_word(budget + 1)
    chunk = max(1, _CACHED_HEAD_WORDS // len(heads) // _HEADS_AT_ONCE) * _HEADS_AT_ONCE
    for start in range(0, len(head_masks), chunk):
        for block in range(0, tails.shape[1], WORD_LANES):
            held = load(tails, block), load(tails, tails.shape[1] + block)
            for first in range(start, min(start + chunk, len(head_masks)), _HEADS_AT_ONCE):
                # Hits are rare, so one comparison serves several heads.
                least = _distances(heads, first, tails, block, held, planes)
                for offset in range(1, _HEADS_AT_ONCE):
                    least = minimum(least, _distances(heads, first + offset, tails, block, held, planes))
                if not less_mask(least, limit):
                    continue
                for head in range(first, min(first + _HEADS_AT_ONCE, len(head_masks))):
                    close = less_mask(_distances(heads, head, tails, block, held, planes), limit)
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
def _distances(heads: Array, head: int, tails: Array, block: int, held: Any, planes: int) -> Any:
    """Return the distances from one head to a block of tails, whose first two planes stay in registers as `held`."""
    differ = (held[0] ^ broadcast_word(heads[0, uint64(head)])) | (held[1] ^ broadcast_word(heads[1, uint64(head)]))
    for plane in range(2, planes):
        word = broadcast_word(heads[uint64(plane), uint64(head)])
        differ = differ | (load(tails, plane * tails.shape[1] + block) ^ word)
    return popcount(differ)


@inlined
def _difference(heads: Array, head: int, tails: Array, tail: int) -> int:
    differ = uint64(0)
    for plane in range(len(tails)):
        differ |= heads[uint64(plane), uint64(head)] ^ tails[uint64(plane), uint64(tail)]
    return differ

"""Count the products of a span on the CPU, for `span.py`.

A word is a row of bit planes. Up to 64 sites form a *group*; each part of their symbols (x or z, say) takes ⌈log₂ d⌉
planes. For qubits the first `sign_groups` groups are the planes (x, z) of the Pauli itself, and a word's phase is the m
of iᵐ·XˣZᶻ. For odd d it is the power of ω.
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
    increment_at,
    increment_at_short,
    less_mask,
    load,
    lowest_bit,
    minimum,
    one_in_byte,
    popcount,
    store,
)

# Increments cost more than all the bit operations, so a small histogram counts two terms with one.
_MOST_PAIRED_BINS = 256
_MOST_LANE_SITES = 32  # On more qutrits, terms with 8 identities are no longer rare.

_SPARE_ROW = 5  # Of a block of qutrits, after its four planes and its phases.
# (groups, the planes through the first group, those through the second, sign groups)
_QUBITS = (1, 2, 2, 1)
_NOISY_QUBITS = (2, 2, 6, 1)
_QUTRITS = (1, 4, 4, 0)


@inlined
def bit_plane(symbols: Array, offset: int, bit: int) -> int:
    """Collect one bit of each of 64 byte symbols in a word."""
    return less_mask(broadcast_byte(0), load(symbols, offset) & broadcast_byte(1 << bit))


@inlined
def _multiply(word: Array, rows: Array, row: int, d: int, sign_groups: int) -> int:
    """Multiply `word` by a row, and return the power of i from moving the row's X past the word's Z."""
    power = 0
    start = row * len(word)
    for group in range(sign_groups):
        x = 2 * group * BYTE_LANES
        power += 2 * popcount(bit_plane(word, x + BYTE_LANES, 0) & bit_plane(rows, start + x, 0))
    for offset in range(0, len(word), BYTE_LANES):
        store(word, offset, add_modulo(load(word, offset), load(rows, start + offset), broadcast_byte(d)))
    return power


@kernel
def list_words(
    rows: Array, phases: Array, start: Array, first: int, rank: int, d: int, bits: int, sign_groups: int
) -> tuple[Array, Array]:
    """List the planes and phases of Π rows^start times every product of `rank` rows from `first` on.

    `rows[row]` has a byte for each symbol, and `start[row]` a power. The planes come as [product, plane].
    """
    word = np.zeros(rows.shape[1], np.uint8)
    phase = 0
    for row in range(len(rows)):
        for _ in range(start[row]):
            phase += phases[row] + _multiply(word, rows, row, d, sign_groups)
    planes = np.empty((d**rank, len(word) // BYTE_LANES * bits), np.uint64)
    word_phases = np.empty(d**rank, np.int64)
    steps = np.zeros(rank + 1, np.int64)
    for index in range(len(planes)):
        for vector in range(len(word) // BYTE_LANES):
            for bit in range(bits):
                planes[index, vector * bits + bit] = bit_plane(word, vector * BYTE_LANES, bit)
        word_phases[index] = phase % (4 if d == 2 else d)
        # A modular Gray code: the digit that takes the carry names the one row to multiply by.
        digit = 0
        while steps[digit] == d - 1:
            steps[digit] = 0
            digit += 1
        steps[digit] += 1
        if digit < rank:
            phase += phases[first + digit] + _multiply(word, rows, first + digit, d, sign_groups)
    return planes, word_phases


@kernel
def count_pairs(
    heads: Array,
    head_phases: Array,
    tails: Array,
    tail_phases: Array,
    group_ends: Array,
    group_strides: Array,
    sign_groups: int,
    key_offset: int,
    bins: int,
) -> Array:
    """Return the histogram, over all pairs, of phase + Σ stride·(sites of the group where the two differ).

    `heads` and `tails` are laid out as [word, plane]. Group g has the planes up to `group_ends[g]`.
    """
    counts = np.zeros(bins, np.uint32)
    pairs_pay = bins <= _MOST_PAIRED_BINS and len(tails) >= WORD_LANES
    pair_counts = np.zeros((bins, bins) if pairs_pay else (0, 0), np.uint32)
    block = np.zeros((heads.shape[1] + 2, WORD_LANES), np.uint64)  # Some tails' planes, their phases, their keys.
    words = (heads, head_phases, tails, tail_phases)
    space = (block, counts, pair_counts)
    shape = len(group_ends), group_ends[0], group_ends[min(1, len(group_ends) - 1)], sign_groups
    rest = group_ends, group_strides, key_offset
    # As constants, the usual shapes let LLVM unroll the loops over groups and planes.
    if shape == _QUBITS:
        _count(words, space, (_QUBITS, rest))
    elif shape == _NOISY_QUBITS:
        _count(words, space, (_NOISY_QUBITS, rest))
    elif shape == _QUTRITS and bins <= (_MOST_LANE_SITES + 1) * group_strides[0]:
        _count_in_lanes(words, np.argsort(head_phases), block, counts, np.int64(group_strides[0]))
    else:
        _count(words, space, (shape, rest))
    for one_key in range(len(pair_counts)):
        for other_key in range(bins):
            counts[one_key] += pair_counts[one_key, other_key]
            counts[other_key] += pair_counts[one_key, other_key]
    return counts


@inlined
def _fill_block(block: Array, tails: Array, tail_phases: Array, first: int) -> int:
    lanes = min(WORD_LANES, len(tails) - first)
    for lane in range(lanes):
        for plane in range(tails.shape[1]):
            block[plane, lane] = tails[first + lane, plane]
        block[tails.shape[1], lane] = tail_phases[first + lane]
    return lanes


@inlined
def _count_in_lanes(words: tuple[Array, ...], by_phase: Array, block: Array, counts: Array, stride: int) -> None:
    """Count qutrit terms without noise.

    Nearly every term has under 8 identities, so a lane counts in its own 8 bytes. Nearly every term has under 8
    identities, so a lane counts in its own 8 bytes.

    A lane's tail has one phase, and a run of at most 255 heads shares another.
    """
    heads, head_phases, tails, tail_phases = words
    sites = len(counts) // stride - 1
    for first in range(0, len(tails), WORD_LANES):
        lanes = _fill_block(block, tails, tail_phases, first)
        start = 0
        in_use = ~uint64(0) >> uint64(64 - lanes)
        while start < len(heads):
            phase = head_phases[by_phase[start]]
            tallies = broadcast_word(0)
            for position in range(start, min(start + 255, len(heads))):
                row = uint64(by_phase[uint64(position)])
                if head_phases[row] != phase:
                    break
                differ = broadcast_word(0)
                for plane in range(4):
                    differ = differ | (load(block, plane * WORD_LANES) ^ broadcast_word(heads[row, plane]))
                identities = broadcast_word(sites) - popcount(differ)
                tallies, start = tallies + one_in_byte(identities), position + 1
                rare = less_mask(broadcast_word(7), identities) & in_use
                while rare:
                    store(block, _SPARE_ROW * WORD_LANES, identities)
                    lane = lowest_bit(rare)
                    rare = rare & (rare - uint64(1))
                    weight = sites - np.int64(block[_SPARE_ROW, lane])
                    counts[weight * stride + phase + tail_phases[first + lane]] += np.uint32(1)
            store(block, _SPARE_ROW * WORD_LANES, tallies)
            for lane in range(lanes):
                for byte in range(min(8, sites + 1)):
                    key = uint64((sites - byte) * stride + phase + tail_phases[first + lane])
                    counts[key] += np.uint32(block[_SPARE_ROW, lane] >> uint64(8 * byte) & uint64(255))


@inlined
def _count(words: tuple[Array, ...], space: tuple[Array, ...], layout: Any) -> None:
    """Count terms of any shape. Increments cost most, so where bins are few two heads share one, in `pair_counts`."""
    heads, head_phases, tails, tail_phases = words
    block, counts, pair_counts = space
    plane_count = heads.shape[1]
    for first in range(0, len(tails), WORD_LANES):
        lanes = _fill_block(block, tails, tail_phases, first)
        can_pair = len(pair_counts) > 0 and lanes == WORD_LANES
        paired_heads = len(heads) // 2 * 2 if can_pair else 0
        for head in range(0, paired_heads, 2):
            one = _keys(heads, head_phases, head, block, layout) & broadcast_word(_MOST_PAIRED_BINS - 1)
            other = _keys(heads, head_phases, head + 1, block, layout)
            increment_at_short(pair_counts, one * broadcast_word(np.uint32(len(counts))) + other)
        for head in range(paired_heads, len(heads)):
            key = _keys(heads, head_phases, head, block, layout)
            if lanes == WORD_LANES:
                increment_at(counts, key)
            else:
                store(block, (plane_count + 1) * WORD_LANES, key)
                for lane in range(lanes):
                    counts[block[plane_count + 1, lane]] += np.uint32(1)


@inlined
def _keys(heads: Array, head_phases: Array, head: int, block: Array, layout: Any) -> Any:
    """Return the keys of one head with a block of tails."""
    (groups, first_end, second_end, sign_groups), (group_ends, strides, key_offset) = layout
    row = uint64(head)
    key = broadcast_word(key_offset)
    phases = load(block, heads.shape[1] * WORD_LANES) + broadcast_word(head_phases[row])
    for group in range(sign_groups):
        tail_x = load(block, 2 * group * WORD_LANES)
        head_z = broadcast_word(heads[row, uint64(2 * group + 1)])
        x = tail_x ^ broadcast_word(heads[row, uint64(2 * group)])
        z = load(block, (2 * group + 1) * WORD_LANES) ^ head_z
        # Each Z of the head that passes an X of the tail gives i², and each XZ of the product is −iY.
        crossings = popcount(head_z & tail_x)
        phases = phases + crossings + crossings - popcount(x & z)
        sites = popcount(x | z)
        key = key + sites + sites  # The weight's stride is 2, and the sign is the key's last bit.
    key = key + (minimum(phases & broadcast_word(2), broadcast_word(1)) if sign_groups else phases)
    plane = 2 * sign_groups
    for group in range(sign_groups, groups):
        differ = broadcast_word(0)
        if group == 0:  # The first two ends may be constants.
            end = first_end
        elif group == 1:
            end = second_end
        else:
            end = group_ends[uint64(group)]
        while plane < end:
            differ = differ | (load(block, plane * WORD_LANES) ^ broadcast_word(heads[row, uint64(plane)]))
            plane += 1
        key = key + popcount(differ) * broadcast_word(strides[uint64(group)])
    return key

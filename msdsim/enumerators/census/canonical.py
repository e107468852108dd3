"""Find the canonical form of a support of weight w under the group, in O(w) vector operations.

Each point s of the support is sent to infinity by x → −1/(x − s). The maps that remain are affine, so the other points'
central moments c₂ and c₃ give a key that they cannot change and a scale that undoes them. The least image among the
points of least key is the canonical form, and the number of ties is the order of the stabiliser.

Under x → a·x + b, c₂ gains the factor a² and c₃ the factor a³. So c₂³/c₃² is the key, and c₂/c₃ the scale.
"""

import functools

import numpy as np
from numba import uint64

from msdsim.base.field import legendre
from msdsim.base.modular import Array
from msdsim.compute.jit import inlined
from msdsim.compute.simd import BYTE_LANES, add_modulo, broadcast_byte, load, store
from msdsim.enumerators.census.symmetry import is_full_group, moebius
from msdsim.enumerators.field_rows import with_position

# (p, moved, powers, products, keys, scales, allowed scales, inverses); see `group_tables`.
GroupTables = tuple[int, Array, Array, Array, Array, Array, Array, Array]

_ROW = 128
_NO_KEY = 255


@functools.cache
def group_tables(p: int) -> GroupTables:
    """Build the look-up tables. Those that take a difference have rows twice as long, which spares a reduction."""
    moved = np.zeros((_ROW, _ROW), np.int64)  # moved[s, t]: where t goes when s goes to infinity.
    for s in range(p + 1):
        moved[s, : p + 1] = (moebius(p, 0, -1, 1, -s) if s < p else np.arange(p + 1)) % p
    powers = np.stack([moved.T**exponent % p for exponent in (1, 2, 3)], axis=1)[: p + 1]

    first = np.arange(_ROW)[:, None] % p
    second = np.arange(2 * _ROW) % p
    inverses = np.array([0] + [pow(a, -1, p) for a in range(1, p)])
    scales = first * inverses[second] % p  # c₂/c₃
    outside = np.array([legendre(a, p) < 0 and not is_full_group(p) for a in range(p)])
    keys = np.where(scales > 0, 2 * (scales**2 * first % p) + outside[scales], _NO_KEY)
    scales = np.where(outside[scales], p - scales, scales)
    allowed = np.flatnonzero(~outside)[1:]
    tables = (moved, powers, first * second % p, keys, scales, allowed, inverses)
    return (p, *(np.ascontiguousarray(table, np.uint8) for table in tables))  # type: ignore[return-value]


@inlined
def _reduced(value: int, p: int) -> int:
    return min(uint64(value), uint64(value) - uint64(p))


@inlined
def canonical_form(points: Array, weight: int, group: GroupTables, scratch: Array) -> tuple[int, int, int]:
    """Return the canonical support of the first `weight` points, and the order of its stabiliser.

    `scratch` is a uint8 array of shape (6, 128).
    """
    p, moved, powers, products, keys, scales, allowed, inverses = group
    modulus = broadcast_byte(p)
    for offset in range(0, p + 1, BYTE_LANES):  # The power sums, for every choice of s at once.
        first = broadcast_byte(0)
        second = broadcast_byte(0)
        third = broadcast_byte(0)
        for index in range(weight):
            start = points[uint64(index)] * 3 * _ROW + offset
            first = add_modulo(first, load(powers, start), modulus)
            second = add_modulo(second, load(powers, start + _ROW), modulus)
            third = add_modulo(third, load(powers, start + 2 * _ROW), modulus)
        store(scratch, offset, first)
        store(scratch, _ROW + offset, second)
        store(scratch, 2 * _ROW + offset, third)

    # Each point is ranked by its key, with its index below, and the two least ranks are kept.
    inverse_count = inverses[uint64(weight - 1)]
    least = uint64(2**16)
    next_least = uint64(2**16)
    for index in range(weight):
        point = points[uint64(index)]
        sum1 = uint64(scratch[0, point])
        sum2 = uint64(scratch[1, point])
        sum3 = uint64(scratch[2, point])
        mean = products[inverse_count, sum1]
        moment2 = _reduced(sum2 + uint64(p) - products[mean, sum1], p)
        moment3 = sum3 + uint64(p) - products[mean, _reduced(sum2 + moment2, p) + moment2]
        scratch[3, uint64(index)] = mean
        scratch[4, uint64(index)] = moment2
        scratch[5, uint64(index)] = moment3
        rank = uint64(keys[moment2, moment3]) << uint64(8) | uint64(index)
        next_least = min(next_least, max(least, rank))
        least = min(least, rank)

    key = least >> uint64(8)
    chosen = np.int64(least & uint64(255))
    best_low = ~uint64(0)
    best_high = ~uint64(0)
    ties = 0
    is_tied = next_least >> uint64(8) == key
    stop = weight if is_tied else chosen + 1
    for index in range(chosen, stop):
        moment2 = scratch[4, uint64(index)]
        moment3 = scratch[5, uint64(index)]
        if keys[moment2, moment3] != key:
            continue
        point = points[uint64(index)]
        shift = uint64(p) - scratch[3, uint64(index)]
        points[uint64(index)] = points[uint64(weight - 1)]  # Leave s out of the loop, without a branch.
        trials = len(allowed) if key == _NO_KEY else 1  # Where a moment is 0, every scale is tried.
        for trial in range(trials):
            scale = allowed[trial] if key == _NO_KEY else scales[moment2, moment3]
            low, high = with_position(uint64(0), uint64(0), p)
            for other in range(weight - 1):
                low, high = with_position(low, high, products[scale, moved[point, points[uint64(other)]] + shift])
            if high < best_high or (high == best_high and low < best_low):
                best_low = low
                best_high = high
                ties = 0
            ties += low == best_low and high == best_high
        points[uint64(index)] = point
    return best_low, best_high, ties

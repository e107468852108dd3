"""Provide kernels for rows over GF(d²), which are stored as bytes: first each position's z, and then each one's x.

Each half is padded to a multiple of 64 bytes. A support is stored as two 64-bit integers, for the positions 0-63 and
64-127.
"""

import functools
from typing import Any

import numpy as np
from numba import uint64

from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.compute.simd import BYTE_LANES, add_modulo, broadcast_byte, less_mask, load, store

# The tables hold d, the constant term of α², the logarithms, and the powers as (z, x) pairs. For qubits, α² also has
# the term α.
FieldTables = tuple[int, int, Array, Array]


@functools.cache
def field_tables(dimension: int) -> FieldTables:
    """Return the tables of logarithms and powers of a primitive element.

    The logarithm of 0 points past all the powers, at entries that are zero.
    """
    field = quadratic_field(dimension)
    units = dimension**2 - 1
    for candidate in range(dimension, field.order):
        powers = [1]
        while (following := field.multiply(powers[-1], candidate)) != 1:
            powers.append(following)
        if len(powers) == units:
            break
    logarithms = np.full(field.order, 3 * units, np.uint32)
    logarithms[powers] = np.arange(units)
    x, z = divmod(np.array(powers * 3 + [0] * 2 * units), dimension)
    return dimension, field.square_constant, logarithms, np.stack([z, x], axis=1).astype(np.uint8)


def to_bytes(rows: Array, dimension: int) -> Array:
    x, z = divmod(np.pad(rows, ((0, 0), (0, -rows.shape[1] % BYTE_LANES))), dimension)
    return np.ascontiguousarray(np.hstack([z, x]), np.uint8)


@inlined
def add_rows(out: Array, to: int, left: Array, i: int, right: Array, j: int, d: int) -> None:
    width = out.shape[1]
    for offset in range(0, width, BYTE_LANES):
        total = add_modulo(load(left, i * width + offset), load(right, j * width + offset), broadcast_byte(d))
        store(out, to * width + offset, total)


@inlined
def copy_row(out: Array, to: int, rows: Array, row: int) -> None:
    width = out.shape[1]
    for offset in range(0, width, BYTE_LANES):
        store(out, to * width + offset, load(rows, row * width + offset))


@inlined
def times_alpha(out: Array, to: int, rows: Array, row: int, field: FieldTables) -> None:
    d, square_constant = field[0], field[1]
    width = out.shape[1]
    half = out.shape[1] // 2
    for offset in range(0, half, BYTE_LANES):
        z = load(rows, row * width + offset)
        x = load(rows, row * width + half + offset)
        new_z = x
        for _ in range(square_constant - 1):
            new_z = add_modulo(new_z, x, broadcast_byte(d))
        store(out, to * width + offset, new_z)
        store(out, to * width + half + offset, z ^ x if d == 2 else z)


@inlined
def compute_support(rows: Array, row: int) -> tuple[int, int]:
    start, half = row * rows.shape[1], rows.shape[1] // 2
    low = less_mask(broadcast_byte(0), load(rows, start) | load(rows, start + half))
    high = uint64(0)
    if half > BYTE_LANES:
        high = less_mask(broadcast_byte(0), load(rows, start + BYTE_LANES) | load(rows, start + half + BYTE_LANES))
    return low, high


@inlined
def holds(low: int, high: int, position: int) -> bool:
    return ((low if position < 64 else high) >> uint64(position & 63)) & uint64(1) != 0


@inlined
def with_position(low: int, high: int, position: int) -> tuple[int, int]:
    bit = uint64(1) << (uint64(position) & uint64(63))
    upper = uint64(0) - (uint64(position) >> uint64(6))
    return low | (bit & ~upper), high | (bit & upper)


@inlined
def _entry(rows: Array, row: int, column: int, d: int) -> Any:
    return uint64(rows[uint64(row), uint64(column)] + d * rows[uint64(row), uint64(column + rows.shape[1] // 2)])


@inlined
def _fill_multiples(multiples: Array, rows: Array, row: int, field: FieldTables) -> None:
    """Set rows a and d + a of `multiples` to a and aα times the row. Rows 0 and d stay zero."""
    d = field[0]
    copy_row(multiples, 1, rows, row)
    times_alpha(multiples, d + 1, rows, row, field)
    for a in range(2, d):
        add_rows(multiples, a, multiples, a - 1, multiples, 1, d)
        add_rows(multiples, d + a, multiples, d + a - 1, multiples, d + 1, d)


@inlined
def clear_column(rows: Array, active: int, reach: int, column: int, multiples: Array, field: FieldTables) -> int:
    """Choose a pivot among the first `active` rows, and move it to the end of them.

    Clear the column in the first `reach` rows, and return the new number of active rows. `multiples` is zeroed scratch
    space of 2d rows.
    """
    d, _, logarithms, powers = field
    pivot = active - 1
    while pivot >= 0 and _entry(rows, pivot, column, d) == 0:
        pivot -= 1
    if pivot < 0:
        return active
    _fill_multiples(multiples, rows, pivot, field)
    copy_row(rows, pivot, rows, active - 1)
    units = d * d - 1
    width = rows.shape[1]
    minus_inverse = units - logarithms[_entry(multiples, 1, column, d)] + (0 if d == 2 else units // 2)
    for row in range(reach):
        factor = uint64(logarithms[_entry(rows, row, column, d)] + minus_inverse)
        z_start = powers[factor, 0] * width
        x_start = (d + powers[factor, 1]) * width
        for offset in range(0, width, BYTE_LANES):
            change = add_modulo(load(multiples, z_start + offset), load(multiples, x_start + offset), broadcast_byte(d))
            store(rows, row * width + offset, add_modulo(load(rows, row * width + offset), change, broadcast_byte(d)))
    copy_row(rows, active - 1, multiples, 1)
    return active - 1


@kernel
def scalar_multiples(rows: Array, field: FieldTables) -> Array:
    """Return all nonzero multiples of the rows. Row (d² − 1)·r + s − 1 of the result is the element s times row r."""
    d = field[0]
    units = d * d - 1
    out = np.empty((len(rows) * units, rows.shape[1]), np.uint8)
    multiples = np.zeros((2 * d, rows.shape[1]), np.uint8)
    for row in range(len(rows)):
        _fill_multiples(multiples, rows, row, field)
        for scalar in range(1, d * d):
            add_rows(out, row * units + scalar - 1, multiples, scalar % d, multiples, d + scalar // d, d)
    return out


@kernel
def subcode_supports(rows: Array, rank: int, field: FieldTables) -> Array:
    """Return the support of every word, up to scalars, that the first `rank` rows span."""
    d = field[0]
    supports = np.empty((((d * d) ** rank - 1) // (d * d - 1), 2), np.uint64)
    additive = np.empty((2 * rank, rows.shape[1]), np.uint8)
    word = np.empty((1, rows.shape[1]), np.uint8)
    steps = np.zeros(2 * rank, np.int64)
    count = 0
    for lead in range(rank):
        copy_row(word, 0, rows, lead)
        steps[:] = 0
        while True:  # This follows a Gray code over the rows before the leading one.
            supports[count, 0], supports[count, 1] = compute_support(word, 0)
            count += 1
            digit = 0
            while steps[digit] == d - 1:
                steps[digit] = 0
                digit += 1
            if digit == 2 * lead:
                break
            steps[digit] += 1
            add_rows(word, 0, word, 0, additive, digit, d)
        copy_row(additive, 2 * lead, rows, lead)
        times_alpha(additive, 2 * lead + 1, rows, lead, field)
    return supports

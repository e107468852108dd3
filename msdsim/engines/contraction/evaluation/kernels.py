"""Run the inner loops of a floating-point contraction, for real and complex tables and every prime dimension.

Addresses are given as the codes of `addresses.py`. `roots` holds the powers of ω, in the tables' own type.
"""

import numpy as np
from numba import uint64

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.engines.contraction.network.addresses import CODE_FIELDS, FIELD_BITS

_RUN = 256  # This many entries of a table of series are moved together, one power at a time.


@inlined
def _address(first: int, second: int, decoder: Array) -> int:
    """Return the address of the sum of two codes, for odd d."""
    total = uint64(first + second)
    address = 0
    for field in range(CODE_FIELDS):
        address += decoder[field, total >> uint64(FIELD_BITS * field) & uint64(2**FIELD_BITS - 1)]
    return address


@kernel
def gather(table: Array, outer: int, inner: Array, decoder: Array, out: Array) -> None:
    if len(decoder):
        for entry in range(len(inner)):
            out[entry] = table[uint64(_address(outer, inner[entry], decoder))]
    else:
        for entry in range(len(inner)):
            out[entry] = table[uint64(outer ^ inner[entry])]


@kernel
def transform(table: Array, stride: int, size: int, roots: Array) -> None:
    """Apply the Fourier transform in place to the axis that has `size` entries, `stride` apart."""
    d = len(roots)
    end = stride * size
    gathered = np.empty(d, table.dtype)
    while stride < end:
        for start in range(0, len(table), d * stride):
            if d == 2:
                low = table[start : start + stride]
                high = table[start + stride : start + 2 * stride]
                for entry in range(stride):
                    low[entry], high[entry] = low[entry] + high[entry], low[entry] - high[entry]
                continue
            for entry in range(start, start + stride):
                for level in range(d):
                    gathered[level] = table[entry + level * stride]
                for frequency in range(d):
                    total = gathered[0]
                    power = 0
                    for level in range(1, d):
                        power += frequency - d if power + frequency >= d else frequency
                        total += roots[power] * gathered[level]
                    table[entry + frequency * stride] = total
        stride *= d


@kernel
def relist(table: Array, sources: tuple[Array, Array], places: tuple[Array, Array], decoder: Array, out: Array) -> None:
    """Permute a table tile by tile. `sources` and `places` each hold the tiles' addresses, and those within a tile."""
    source_tiles, source_inner = sources
    place_tiles, place_inner = places
    for tile in range(len(source_tiles)):
        source = source_tiles[tile]
        place = place_tiles[tile]
        if len(decoder):
            for entry in range(len(source_inner)):
                value = table[uint64(_address(source, source_inner[entry], decoder))]
                out[uint64(_address(place, place_inner[entry], decoder))] = value
        else:
            for entry in range(len(source_inner)):
                out[uint64(place ^ place_inner[entry])] = table[uint64(source ^ source_inner[entry])]


@kernel
def thin_merge(
    tables: tuple[Array, Array, Array],
    addresses: tuple[Array, Array, Array, Array],
    sizes: tuple[int, int, int, int],
    blocks: tuple[int, int],
    decoder: Array,
    roots: Array,
) -> None:
    """Carry out a `ThinMerge` for the blocks in `range(*blocks)`.

    `addresses` has, for each operand, the addresses of its blocks and the addresses within a block.
    """
    left, right, out = tables
    left_blocks, left_inner, right_blocks, right_inner = addresses
    triples, summed, columns, lanes = sizes
    first = np.empty(len(left_inner), out.dtype)
    second = np.empty(len(right_inner), out.dtype)
    inverse_roots = np.conj(roots)
    rows = len(left_blocks) // len(right_blocks)
    size = triples * columns * lanes
    for block in range(*blocks):
        if block % rows == 0 or block == blocks[0]:
            gather(right, right_blocks[block // rows], right_inner, decoder, second)
            transform(second, summed * columns * lanes, triples, roots)
        gather(left, left_blocks[block], left_inner, decoder, first)
        transform(first, summed * lanes, triples, roots)
        result = out[block * size : (block + 1) * size]
        for triple in range(triples):
            for column in range(columns):
                to = uint64((triple * columns + column) * lanes)
                for term in range(triple * summed, (triple + 1) * summed):
                    one = uint64(term * lanes)
                    other = uint64((term * columns + column) * lanes)
                    if term == triple * summed:
                        for lane in range(uint64(lanes)):
                            result[to + lane] = first[one + lane] * second[other + lane]
                    else:
                        for lane in range(uint64(lanes)):
                            result[to + lane] += first[one + lane] * second[other + lane]
        transform(result, columns * lanes, triples, inverse_roots)


@kernel
def gather_series(table: Array, start: int, within: Array, decoder: Array, is_reversed: bool, out: Array) -> None:
    """Copy `table[entry, power]` to `out[matrix, power, place]`, where entry = `start` + `within[matrix, place]`."""
    terms = table.shape[1]
    places = within.shape[1]
    found = np.empty(places, np.uint64)
    for matrix in range(len(within)):
        for place in range(places):
            step = within[matrix, place]
            found[place] = _address(start, step, decoder) if len(decoder) else start ^ step
        for first in range(0, places, _RUN):
            for power in range(terms):
                row = out[matrix, terms - 1 - power if is_reversed else power]
                for place in range(uint64(first), uint64(min(places, first + _RUN))):
                    row[place] = table[found[place], uint64(power)]


@kernel
def store_residues(values: Array, prime: float, out: Array) -> None:
    """Store the residues of `values[power, entry]` in `out[entry, power]`. This overwrites `values`."""
    inverse = 1 / prime
    terms, entries = values.shape
    for first in range(0, entries, _RUN):
        last = min(entries, first + _RUN)
        for power in range(terms):
            row = values[power, first:last]
            for entry in range(len(row)):
                row[entry] -= prime * np.rint(row[entry] * inverse)
            for entry in range(len(row)):
                out[uint64(first + entry), uint64(power)] = row[entry]

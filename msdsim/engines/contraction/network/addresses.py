"""List the addresses of the entries of a table that a linear map visits.

A *step* is what one unit of an index adds to the address. For qubits, an address is the XOR of steps: the steps 0b10
and 0b11 visit the addresses 0, 3, 2 and 1.

For odd d, the digits of an address add modulo d. An address is therefore first held as a *code*, which has four fields
of 16 bits, each with some digits in base 2d − 1. Two codes add without a carry, and a small lookup table turns each
field of the sum into digits modulo d.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.engines.contraction.network.forms import Field, Form, FormBasis

CODE_FIELDS = 4
FIELD_BITS = 16
_RUN_ENTRIES = 32


def addresses(field: Field, steps: Sequence[Form], offset: Form = 0) -> Array:
    """Return the address of each combination of `steps`. The first step's coefficient changes most slowly."""
    d = field.dimension
    if d == 2:
        return codes(field, steps, offset)
    digits = _digits(field, steps, offset)
    return digits @ d ** np.arange(digits.shape[1])


def codes(field: Field, steps: Sequence[Form], offset: Form = 0) -> Array:
    """Return the same list as `addresses`, but as codes that the kernels can add."""
    d = field.dimension
    if d == 2:
        listed = np.empty(2 ** len(steps), np.int64)
        listed[0] = offset
        for place, step in enumerate(reversed(steps)):
            listed[2**place : 2 ** (place + 1)] = listed[: 2**place] ^ step
        return listed
    digits = _digits(field, steps, offset)
    fields, places = divmod(np.arange(digits.shape[1]), digits_per_field(d))
    return digits @ ((2 * d - 1) ** places << FIELD_BITS * fields)


@functools.lru_cache(maxsize=256)
def tiled_codes(field: Field, steps: tuple[Form, ...]) -> tuple[list[Form], Array, tuple[Array, Array]]:
    """Split a permutation of a table into tiles that both read and write runs of adjacent entries.

    Return the steps between the tiles' source addresses, the source addresses within a tile, and the destination
    addresses of the tiles and within a tile.
    """
    places = [field.variable(place) for place in range(len(steps))]
    by_place = dict(zip(places, reversed(steps), strict=True))
    sources = FormBasis(field)
    place_by_pivot: dict[int, Form] = {}
    for place, step in by_place.items():
        sources.insert(step, place, place_by_pivot)
    by_source = {place_by_pivot[pivot]: sources.rows[pivot] for pivot in sorted(sources.rows)}
    run = round(math.log(_RUN_ENTRIES, field.dimension))
    chosen = FormBasis(field)
    inner = chosen.extend([*places[:run], *list(by_source)[:run]])[::-1]
    outer = chosen.extend(by_source)[::-1]
    sources_by_place = by_place | by_source
    inner_sources = codes(field, [sources_by_place[place] for place in inner])
    return [sources_by_place[place] for place in outer], inner_sources, (codes(field, outer), codes(field, inner))


def _digits(field: Field, steps: Sequence[Form], offset: Form) -> Array:
    d = field.dimension
    length = max(map(field.length, [*steps, offset]))
    listed = np.array([field.coefficients(offset, length)], np.int64)
    for step in steps:
        multiples = np.outer(range(d), np.array(field.coefficients(step, length), np.int64))
        listed = ((listed[:, None] + multiples) % d).reshape(len(listed) * d, length)
    return listed


def digits_per_field(dimension: int) -> int:
    return int(math.log(2**FIELD_BITS, 2 * dimension - 1))


@functools.cache
def decoder(dimension: int) -> Array:
    """Return a table whose entry [field, value] is what that field of a sum of two codes adds to the address.

    The table is empty for qubits, which do not need it.
    """
    d = dimension
    count = digits_per_field(dimension)
    if d == 2:
        return np.zeros((0, 0), np.int64)
    values = modular.digits(np.arange((2 * d - 1) ** count), 2 * d - 1, count) % d @ d ** np.arange(count)
    return np.outer((d**count) ** np.arange(CODE_FIELDS), values)

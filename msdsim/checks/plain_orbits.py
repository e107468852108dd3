"""A support's orbit and its number of words, by the plainest loops that are fast enough to verify a census.

An orbit is named by the least of its images, where the census uses moments. Words are counted by listing the subcode
that vanishes outside the support. A support of size 4 in the hexacode has a subcode of dimension 1, and so one word.
"""

import numpy as np

from msdsim.base.field import legendre, quadratic_field
from msdsim.base.modular import Array
from msdsim.compute.jit import kernel

_MOST_COMBINATIONS = 10**8


class PlainOrbits:
    """The group and the code in plain arrays. It shares no kernel with the census that it checks."""

    def __init__(self, rows: Array, dimension: int, heaviest: int) -> None:
        p = rows.shape[1] - 1
        field = quadratic_field(dimension)
        self._rows = field.row_reduce(rows)[0]
        self._heaviest = heaviest
        self._pivots = (self._rows > 0).argmax(axis=1)
        self._field = (dimension, field.square_constant, field.square_linear, field.inverses)
        self._inverses = np.array([0] + [pow(x, -1, p) for x in range(1, p)])
        scales = [a for a in range(1, p) if p % 4 == 1 or legendre(a, p) == 1]
        self._scaled = np.outer(range(p), scales) % p
        self._order = (p + 1) * p * len(scales)

    def describe(self, supports: Array) -> Array:
        """For rows of booleans: (low, high) of the least image, the weight, and the orbit's words up to scalars."""
        described = np.zeros((len(supports), 4), np.uint64)
        _describe(
            supports,
            self._heaviest,
            self._inverses,
            self._scaled,
            self._order,
            self._rows,
            self._pivots,
            self._field,
            described,
        )
        return described


@kernel
def _describe(
    supports: Array,
    heaviest: int,
    inverses: Array,
    scaled: Array,
    order: int,
    rows: Array,
    pivots: Array,
    field: tuple[int, int, int, Array],
    out: Array,
) -> None:
    """Fills a row for each support: its least image in two words, its weight, and the words in its whole orbit."""
    for index in range(len(supports)):
        points = np.flatnonzero(supports[index])
        out[index, 2] = len(points)
        if 2 <= len(points) <= min(heaviest, len(inverses)):
            out[index, 0], out[index, 1], stabiliser = _least_image(points, inverses, scaled)
            out[index, 3] = order // stabiliser * _words_on(supports[index], rows, pivots, field)


@kernel
def _least_image(points: Array, inverses: Array, scaled: Array) -> tuple[np.uint64, np.uint64, int]:
    """Among all images that hold infinity and whose other points sum to 0, and how many group elements give it."""
    p = len(inverses)
    one = np.uint64(1)
    least = (~np.uint64(0), ~np.uint64(0))
    ties = 0
    for pole in points:
        others = points[points != pole]
        if pole < p:  # x → −1/(x − pole)
            others = np.where(others == p, 0, p - inverses[(others - pole) % p]) % p
        others = (others - others.sum() * inverses[len(others)]) % p
        low = np.zeros(scaled.shape[1], np.uint64)
        high = np.zeros(scaled.shape[1], np.uint64)
        for point in others:
            for scale in range(len(low)):
                image = scaled[point, scale]
                bit = one << np.uint64(image & 63)
                low[scale] |= bit * np.uint64(image < 64)
                high[scale] |= bit * np.uint64(image >= 64)
        for scale in range(len(low)):
            if (low[scale], high[scale]) < least:
                least = (low[scale], high[scale])
                ties = 0
            ties += (low[scale], high[scale]) == least
    return least[0], least[1], ties


@kernel
def _add_multiple(row: Array, factor: int, other: Array, field: tuple[int, int, int, Array]) -> None:
    d, constant, linear, _ = field
    fx, fz = divmod(factor, d)
    for column in range(len(row)):
        x, z = divmod(np.uint32(other[column]), np.uint32(d))
        old_x, old_z = divmod(np.uint32(row[column]), np.uint32(d))
        new_z = np.uint32(old_z + fz * z + constant * fx * x) % np.uint32(d)
        row[column] = new_z + d * (np.uint32(old_x + fz * x + fx * z + linear * fx * x) % np.uint32(d))


@kernel
def _words_on(support: Array, systematic: Array, pivots: Array, field: tuple[int, int, int, Array]) -> int:
    """How many words, up to scalars, are nonzero exactly on the support."""
    d, inverses = field[0], field[3]
    rows = systematic[support[pivots]]
    rank = len(rows)
    for column in np.flatnonzero(~support):
        for pivot in range(rank):
            if rows[pivot, column]:
                unit = np.zeros_like(rows[0])
                minus_unit = np.zeros_like(rows[0])
                _add_multiple(unit, inverses[rows[pivot, column]], rows[pivot], field)
                _add_multiple(minus_unit, d - 1, unit, field)
                rank -= 1
                rows[pivot] = rows[rank]
                for row in range(rank):
                    _add_multiple(rows[row], rows[row, column], minus_unit, field)
                break
    if float(d * d) ** (rank - 1) > _MOST_COMBINATIONS:
        return 0  # No light support holds so many. The check then fails, as for a set with no word.
    count = 0
    for lead in range(rank):
        for number in range((d * d) ** lead):
            word = rows[lead].copy()
            for row in range(lead):
                _add_multiple(word, number // (d * d) ** row % (d * d), rows[row], field)
            count += np.count_nonzero(word) == np.count_nonzero(support)
    return count

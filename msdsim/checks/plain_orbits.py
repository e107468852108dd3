"""Compute the orbit of a word's support and its number of words, by simple loops that verify a census.

An orbit is named by the least of its images under the group, whereas the census uses moments. Words are counted by
enumerating the subcode that vanishes outside the support. For example, a support of size 4 in the hexacode has a
subcode of dimension 1, and so one word up to scalars.
"""

import numpy as np

from msdsim.base.field import legendre, quadratic_field
from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel

Field = tuple[int, int, int, Array]  # It holds d, the two coefficients of α², and each element's inverse.
Group = tuple[Array, Array, Array]  # These are the tables that `_least_image` takes.
_MOST_COMBINATIONS = 10**8


class PlainOrbits:
    """This holds the group and the code in plain arrays. It shares no kernel with the census that it checks."""

    def __init__(self, rows: Array, dimension: int, heaviest: int) -> None:
        p = rows.shape[1] - 1
        field = quadratic_field(dimension)
        systematic, pivots = field.row_reduce(rows)
        # Each entry z + αx is stored as z and x, in doubles so that the reduction mod d can be vectorised.
        parts = np.stack([systematic % dimension, systematic // dimension], axis=1).astype(float)
        self._code = (parts, np.array(pivots), (dimension, field.square_constant, field.square_linear, field.inverses))
        self._heaviest = heaviest
        inverses = np.array([0] + [pow(x, -1, p) for x in range(1, p)])
        # Row a has x → −1/(x − a), which sends a to infinity and infinity to 0. The last row is the identity.
        moved = np.array([[*(-inverses[(np.arange(p) - pole) % p] % p), 0] for pole in range(p)] + [range(p + 1)])
        scales = [a for a in range(1, p) if p % 4 == 1 or legendre(a, p) == 1]
        word, place = divmod(np.outer(range(p), scales) % p, 64)
        bits = np.array([(word == half).astype(np.uint64) << place.astype(np.uint64) for half in (0, 1)])
        self._group = (moved, inverses, bits)
        self._order = (p + 1) * p * len(scales)

    def describe(self, supports: Array) -> Array:
        """Return four numbers for each support, which is given as a row of booleans.

        They are the low and high words of its least image, its weight, and the number of code words in its orbit up to
        scalars.
        """
        described = np.zeros((len(supports), 4), np.uint64)
        _describe(supports, self._heaviest, self._group, self._order, self._code, described)
        return described


@kernel
def _describe(
    supports: Array, heaviest: int, group: Group, order: int, code: tuple[Array, Array, Field], out: Array
) -> None:
    """Fill in a row for each support, as `PlainOrbits.describe` returns it."""
    for index in range(len(supports)):
        points = np.flatnonzero(supports[index])
        out[index, 2] = len(points)
        if 2 <= len(points) <= min(heaviest, supports.shape[1] - 1):
            out[index, 0], out[index, 1], stabiliser = _least_image(points, *group)
            out[index, 3] = order // stabiliser * _words_on(supports[index], *code)


@kernel
def _least_image(points: Array, moved: Array, inverses: Array, bits: Array) -> tuple[np.uint64, np.uint64, int]:
    """Return the least image of a support as two 64-bit words, and the number of group elements that give it.

    Only images that contain infinity, and whose other points sum to 0, are compared. `bits[word, x, s]` is that word of
    the bit mask of the point x times scale s.
    """
    p = len(inverses)
    least = (~np.uint64(0), ~np.uint64(0))
    ties = 0
    others = np.empty(len(points) - 1, np.int64)
    low = np.empty(bits.shape[2], np.uint64)
    for pole in range(len(points)):
        for index in range(len(others)):
            others[index] = moved[points[pole], points[index + (index >= pole)]]
        mean = others.sum() * inverses[len(others)] % p
        for index in range(len(others)):
            others[index] += p * (others[index] < mean) - mean
        low[:] = 0
        last = len(others) - 1
        for index in range(0, len(others), 4):  # Take four points at once, since storing `low` is the slow part.
            a, b = others[index], others[min(index + 1, last)]
            c, d = others[min(index + 2, last)], others[min(index + 3, last)]
            for scale in range(len(low)):
                low[scale] |= bits[0, a, scale] | bits[0, b, scale] | bits[0, c, scale] | bits[0, d, scale]
        for scale in range(len(low)):
            if low[scale] <= least[0]:
                high = np.uint64(0)
                for point in others:
                    high |= bits[1, point, scale]
                if (low[scale], high) < least:
                    least = (low[scale], high)
                    ties = 0
                ties += (low[scale], high) == least
    return least[0], least[1], ties


@inlined
def _add_multiple(row: Array, fz: float, fx: float, other: Array, field: Field) -> None:
    """Add `other` times fz + α·fx to the row, in place."""
    d, constant, linear, _ = field
    for column in range(row.shape[1]):
        z = row[0, column] + fz * other[0, column] + constant * fx * other[1, column]
        x = row[1, column] + fx * other[0, column] + (fz + linear * fx) * other[1, column]
        row[0, column] = z - d * np.floor((z + 0.5) * (1 / d))
        row[1, column] = x - d * np.floor((x + 0.5) * (1 / d))


@kernel
def _words_on(support: Array, systematic: Array, pivots: Array, field: Field) -> int:
    """Count the code words, up to scalars, that are nonzero exactly on the support."""
    d, _, _, inverses = field
    rows = systematic[support[pivots]]
    rank = len(rows)
    word = np.empty_like(systematic[0])
    for column in np.flatnonzero(~support):
        for pivot in range(rank):
            entry = int(rows[pivot, 0, column] + d * rows[pivot, 1, column])
            if entry:
                word[:] = 0
                _add_multiple(word, inverses[entry] % d, inverses[entry] // d, rows[pivot], field)
                for row in range(rank):
                    if rows[row, 0, column] or rows[row, 1, column]:
                        _add_multiple(rows[row], -rows[row, 0, column], -rows[row, 1, column], word, field)
                rank -= 1
                _add_multiple(rows[pivot], 1, 0, rows[rank], field)  # The pivot's row has become 0.
                break
    if float(d * d) ** (rank - 1) > _MOST_COMBINATIONS:
        return 0  # No light support holds so many. The check then fails, as for a set with no word.
    count = 0
    for lead in range(rank):
        for number in range((d * d) ** lead):
            word[:] = rows[lead]
            for row in range(lead):
                factor = number // (d * d) ** row % (d * d)
                _add_multiple(word, factor % d, factor // d, rows[row], field)
            count += np.count_nonzero(word[0] + word[1]) == np.count_nonzero(support)
    return count

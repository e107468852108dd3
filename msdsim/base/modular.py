"""Do linear algebra over the integers modulo a prime.

`row_reduce` eliminates a whole NumPy matrix at once. `Echelon` takes vectors over GF(2) one at a time, each packed into
a Python integer. `flint.nmod_mat` is slower than either, since it is filled and read one Python object at a time.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def matmul(left: Array, right: Array, prime: int) -> Array:
    # Doubles are exact at these sizes, and BLAS has no integer product.
    return (left.astype(np.float64) @ right.astype(np.float64)).astype(np.int64) % prime


def row_reduce(matrix: Array, prime: int, pivot_columns: int | None = None) -> tuple[Array, list[int]]:
    """Return the reduced row echelon form, with zero rows kept, and its pivots among the first `pivot_columns`."""
    rows = (np.asarray(matrix) % prime).astype(np.int16, order="C")
    pivots: list[int] = []
    columns = rows.shape[1] if pivot_columns is None else pivot_columns
    for column in range(columns):
        rank = len(pivots)
        if rank == len(rows):
            break
        below = np.flatnonzero(rows[rank:, column])
        if not len(below):
            continue
        rows[[rank, rank + below[0]]] = rows[[rank + below[0], rank]]
        rows[rank] = rows[rank] * pow(int(rows[rank, column]), -1, prime) % prime
        others = np.flatnonzero(rows[:, column])
        others = others[others != rank]
        cleared = rows[others, column:]
        cleared -= cleared[:, :1] * rows[rank, column:]
        cleared -= cleared // prime * prime  # NumPy vectorises division by a constant, but not the remainder.
        rows[others, column:] = cleared
        pivots.append(column)
    return rows.astype(np.int64), pivots


def rank(matrix: Array, prime: int) -> int:
    return len(row_reduce(matrix, prime)[1])


def row_basis(matrix: Array, prime: int) -> Array:
    reduced, pivots = row_reduce(matrix, prime)
    return reduced[: len(pivots)]


def set_bits(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def to_words(numbers: Sequence[int], bits: int) -> Array:
    """Return a row of 64-bit words for each number, with the least significant word first."""
    words = -(-bits // 64)
    content = b"".join(number.to_bytes(8 * words, "little") for number in numbers)
    return np.frombuffer(content, "<u8").reshape(len(numbers), words).astype(np.uint64)


class Echelon:
    """This is a basis of bit vectors over GF(2), each stored as an integer.

    A row's pivot is its lowest set bit. Whenever rows are added together, their `label`s are added too.
    """

    def __init__(self, rows: Iterable[int] = ()) -> None:
        self.rows: dict[int, tuple[int, int]] = {}
        self._pivots = 0
        for row in rows:
            self.add(row)

    def reduced(self, row: int, label: int = 0) -> tuple[int, int]:
        """Add basis rows to a row until its lowest bit is not a pivot. The result is 0 exactly if it is in the span."""
        while row and (known := self.rows.get((row & -row).bit_length() - 1)):
            row ^= known[0]
            label ^= known[1]
        return row, label

    def residue(self, row: int, label: int = 0) -> tuple[int, int]:
        """Add basis rows to a row until no pivot bit is set. The result is the same for every member of a coset."""
        while hits := row & self._pivots:
            known = self.rows[(hits & -hits).bit_length() - 1]
            row, label = row ^ known[0], label ^ known[1]
        return row, label

    def add(self, row: int, label: int = 0) -> bool:
        """Add a row, and return whether it was independent of the others."""
        row, label = self.reduced(row, label)
        if row:
            self.rows[(row & -row).bit_length() - 1] = row, label
            self._pivots |= row & -row
        return bool(row)

    def solution(self) -> int:
        """Return bits whose parity with each row is that row's label, which is 0 or 1."""
        bits = 0
        for pivot, (row, label) in sorted(self.rows.items(), reverse=True):
            bits |= ((row & bits).bit_count() + label) % 2 << pivot
        return bits


def independent_rows(matrix: Array, prime: int) -> list[int]:
    """Return the indices of the rows that are not combinations of the rows before them."""
    if prime > 2:
        return row_reduce(matrix.T, prime)[1]
    basis = Echelon()
    packed = np.packbits(matrix & 1, axis=1)
    return [number for number, row in enumerate(packed) if basis.add(int.from_bytes(row.tobytes()))]


def null_space(matrix: Array, prime: int) -> Array:
    """Return rows that span the solutions v of matrix·v = 0."""
    reduced, pivots = row_reduce(matrix, prime)
    free = sorted(set(range(matrix.shape[1])) - set(pivots))
    basis = np.zeros((len(free), matrix.shape[1]), np.int64)
    basis[np.arange(len(free)), free] = 1
    basis[:, pivots] = -reduced[: len(pivots), free].T % prime
    return basis


def express(targets: Array, rows: Array, prime: int) -> tuple[Array, Array]:
    """Return coefficients c with c·rows = target for each target, and whether each target has a solution.

    Modulo 2, with the rows 110 and 011, the target 101 has c = (1, 1), and 100 has none.
    """
    reduced, pivots = row_reduce(np.vstack([rows, targets]).T, prime, len(rows))
    coefficients = np.zeros((len(targets), len(rows)), np.int64)
    coefficients[:, pivots] = reduced[: len(pivots), len(rows) :].T
    return coefficients, np.count_nonzero(reduced[len(pivots) :, len(rows) :], axis=0) == 0


def run_starts(keys: Array) -> Array:
    """Return the index at which each run of equal keys begins. The keys 5, 5, 7, 9 give 0, 2 and 3."""
    is_start = np.empty(len(keys), bool)
    is_start[:1] = True
    np.not_equal(keys[1:], keys[:-1], out=is_start[1:])
    return is_start.nonzero()[0]


def digits(numbers: Array | int, base: int, count: int) -> Array:
    """Return the digits of each number along a new last axis, with the least significant first."""
    return np.asarray(numbers)[..., None] // base ** np.arange(count, dtype=np.int64) % base

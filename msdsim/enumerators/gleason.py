"""Apply Gleason's theorem, by which a few low weights determine the enumerator of a Hermitian self-dual code.

For qubits every such enumerator is a polynomial in 1 + 3y² and (y − y³)². At length 6 that leaves two free numbers, A₀
and A₂. So the hexacode, which has no word of weight 2, must have 45 words of weight 4 and 18 of weight 6:

>>> gleason_basis(6, 2).complete([1, 0, 0])
[1, 0, 0, 0, 45, 0, 18]
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import flint


@dataclass(frozen=True)
class GleasonBasis:
    """This is a basis of the weight enumerators that are possible at one length.

    `rows[i]` is the enumerator with a 1 at `fixing_weights[i]` and 0 at the other fixing weights. The next weight after
    those is `top`, and every enumerator satisfies Σ relation[w]·A_w = 0, with relation[top] = 1.
    """

    length: int
    fixing_weights: tuple[int, ...]
    top: int
    rows: tuple[tuple[int, ...], ...]

    @functools.cached_property
    def relation(self) -> dict[int, int]:
        return {w: -row[self.top] for w, row in zip(self.fixing_weights, self.rows, strict=True)} | {self.top: 1}

    @property
    def proof_weight(self) -> int:
        """Return the weight above which every coefficient of the relation is positive."""
        return max(w for w, coefficient in self.relation.items() if coefficient <= 0)

    def deficit(self, counts: Sequence[int]) -> int:
        return -sum(coefficient * counts[w] for w, coefficient in self.relation.items())

    def complete(self, counts: Sequence[int]) -> list[int]:
        """Return the whole weight distribution, given its counts at the fixing weights."""
        return [
            sum(counts[w] * row[weight] for w, row in zip(self.fixing_weights, self.rows, strict=True))
            for weight in range(self.length + 1)
        ]


@functools.cache
def gleason_basis(length: int, dimension: int) -> GleasonBasis:
    y = flint.fmpz_poly([0, 1])
    if dimension == 2:
        step = 2
        basis = [(1 + 3 * y**2) ** (length // 2 - 3 * j) * (y - y**3) ** (2 * j) for j in range(length // 6 + 1)]
    else:
        step = 1
        basis = [(1 + (dimension - 1) * y) ** (length - 2 * j) * (y - y**2) ** j for j in range(length // 2 + 1)]
    # Element j starts with 1·y^(step·j), so clearing the later fixing weights stays in the integers.
    for j in reversed(range(len(basis))):
        for later in range(j + 1, len(basis)):
            basis[j] -= basis[j][step * later] * basis[later]
    rows = tuple(tuple(int(element[w]) for w in range(length + 1)) for element in basis)
    return GleasonBasis(length, tuple(range(0, step * len(basis), step)), step * len(basis), rows)


def expected_words(length: int, dimension: int, weight: int) -> float:
    """Estimate how many words of a given weight, up to scalars, a self-dual code has."""
    if dimension == 2 and weight % 2:
        return 0.0
    q = dimension**2
    logarithm = math.log(math.comb(length, weight)) + (weight - 1) * math.log(q - 1) - length / 2 * math.log(q)
    return math.exp(logarithm) * (2 if dimension == 2 else 1)


def words_to_scan(rank: int, dimension: int, depth: int) -> int:
    """Count the words, up to scalars, that have at most `depth` nonzero symbols on an information set."""
    return sum(math.comb(rank, t) * (dimension**2 - 1) ** (t - 1) for t in range(1, depth + 1))

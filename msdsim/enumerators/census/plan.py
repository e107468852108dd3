"""Work out what a census must count, and about how much work and memory that takes."""

from dataclasses import dataclass

from msdsim.enumerators.census.symmetry import group_order
from msdsim.enumerators.gleason import GleasonBasis, expected_words, gleason_basis, words_to_scan

_SLOTS_PER_ORBIT = 1.45
SLOT_BYTES = 16


def slots_for(orbits: float) -> int:
    return int(_SLOTS_PER_ORBIT * orbits) + 2**12


@dataclass(frozen=True)
class CensusPlan:
    """A plan says how deep the exhaustive stage must go for one QR code, and how many orbits to expect."""

    length: int
    dimension: int

    @property
    def basis(self) -> GleasonBasis:
        return gleason_basis(self.length + 1, self.dimension)

    @property
    def depth(self) -> int:
        """Return a number of information points that every support up to the proof weight has at most, in some image.

        Over the group that number has mean w/2, variance σ² = w(n − w)/(4(n − 1)) and no skew, so it is at most w/2 − σ
        somewhere.
        """
        n = self.length + 1
        deepest = 0
        for w in range(1, self.basis.proof_weight + 1):
            for points in range(w // 2 + 1):
                if (w - 2 * points) ** 2 * (n - 1) >= w * (n - w):
                    deepest = max(deepest, points)
        return deepest

    @property
    def exhaustive_words(self) -> int:
        return words_to_scan((self.length + 1) // 2, self.dimension, self.depth)

    @property
    def expected_orbits(self) -> float:
        words = sum(expected_words(self.length + 1, self.dimension, w) for w in range(1, self.basis.top + 1))
        return words / group_order(self.length)

    @property
    def table_bytes(self) -> int:
        return SLOT_BYTES * slots_for(self.expected_orbits)

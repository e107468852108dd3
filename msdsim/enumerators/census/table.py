"""Store the canonical supports found so far in a hash table with open addressing, at 16 bytes a slot.

One thread inserts while others look up. A look-up that races an insertion can only miss it, and `insert` then drops the
repeat.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import uint64

from msdsim.base.limits import require_memory
from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.compute.simd import popcount, prefetch
from msdsim.enumerators.census.plan import SLOT_BYTES, slots_for

_FULLEST = 0.85
_AHEAD = 16
_CHUNK = 2**20


class OrbitTable:
    """The table holds each orbit once, so that `words` never exceeds the true counts. The proof rests on that."""

    def __init__(self, expected_orbits: float, heaviest: int) -> None:
        self.slots = np.zeros((slots_for(expected_orbits), 2), np.uint64)
        self.size = 0
        self.words = [0] * (heaviest + 1)  # By weight, up to scalars.

    def insert(self, orbits: Array) -> Array:
        """Add rows of (low, high, words in the orbit), and return the supports that were new."""
        if not self.has_room_for(len(orbits)):
            self._grow(2 * self.size + len(orbits))
        added = np.zeros(len(self.words), np.uint64)
        new = _insert(self.slots, orbits, added)
        self.size += len(new)
        self.words = [old + more for old, more in zip(self.words, added.tolist(), strict=True)]
        return new

    def has_room_for(self, count: int) -> bool:
        return self.size + count <= _FULLEST * len(self.slots)

    def supports(self) -> Iterator[Array]:
        for first in range(0, len(self.slots), _CHUNK):
            chunk = self.slots[first : first + _CHUNK]
            yield chunk[chunk.any(axis=1)]

    def _grow(self, orbits: int) -> None:
        require_memory(
            SLOT_BYTES * slots_for(orbits), "The growing orbit table", "Resume on a machine with more memory."
        )
        larger = np.zeros((slots_for(orbits), 2), np.uint64)
        for supports in self.supports():
            _insert(larger, np.pad(supports, ((0, 0), (0, 1))), np.zeros(len(self.words), np.uint64))
        self.slots = larger


@inlined
def home_slot(slots: Array, low: int, high: int) -> Any:
    mixed = (low ^ high * uint64(0x9FB21C651E98DF25)) * uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> uint64(29)) * uint64(0x94D049BB133111EB)
    return np.int64((mixed >> uint64(32)) * uint64(len(slots)) >> uint64(32))


@inlined
def find(slots: Array, low: int, high: int) -> tuple[int, bool]:
    """Return the support's slot and True, or the empty slot where it belongs and False."""
    slot = home_slot(slots, low, high)
    while True:
        slot_low = slots[uint64(slot), 0]
        slot_high = slots[uint64(slot), 1]
        if slot_low == low and slot_high == high:
            return slot, True
        if slot_low | slot_high == 0:
            return slot, False
        slot = slot + 1 if slot + 1 < len(slots) else 0


@kernel
def _insert(slots: Array, orbits: Array, added: Array) -> Array:
    new = np.empty((len(orbits), 2), np.uint64)
    count = 0
    for index in range(len(orbits)):
        ahead = min(index + _AHEAD, len(orbits) - 1)
        prefetch(slots, 2 * home_slot(slots, orbits[ahead, 0], orbits[ahead, 1]))
        low, high = orbits[index, 0], orbits[index, 1]
        slot, present = find(slots, low, high)
        if not present:
            slots[slot, 0], slots[slot, 1] = low, high
            new[count, 0], new[count, 1] = low, high
            added[popcount(low) + popcount(high)] += orbits[index, 2]
            count += 1
    return new[:count]

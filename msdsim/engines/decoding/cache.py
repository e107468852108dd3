"""Cache a decoder's results by syndrome, since at low noise most syndromes occur many times."""

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import kernel
from msdsim.engines.decoding.decoders import Decoder
from msdsim.engines.sampling import packed, resized

_MOST_BYTES = 2**27
_BYTES_PER_ROW = 32  # A row needs this much besides its syndrome, for its result and its hash table slots.


class CachedDecoder:
    """Wrap a decoder in a hash table, whose keys are the detectors that the decoder reads.

    When the table is full it is emptied.
    """

    def __init__(self, decoder: Decoder, detectors: int, observables: int) -> None:
        self._decoder = decoder
        self._mask = resized(packed([np.ones(detectors) if decoder.reads is None else decoder.reads]), detectors)
        self._width, self._predicted = (detectors + 7) // 8, (observables + 7) // 8
        self._start(_MOST_BYTES // (self._width + self._predicted + _BYTES_PER_ROW))

    def _start(self, rows: int) -> None:
        self._known = 0
        self._table = np.zeros(2 ** (2 * rows).bit_length(), np.int32)
        self._syndromes = np.empty((rows, self._width), np.uint8)
        self._flips, self._scores = np.empty((rows, self._predicted), np.uint8), np.empty(rows)

    def decode(self, detectors: Array) -> tuple[Array, Array]:
        if self._known + len(detectors) > len(self._scores):
            self._start(max(len(self._scores), len(detectors)))
        places, known = _look_up(detectors & self._mask, self._table, self._syndromes, self._known)
        if known > self._known:
            new = slice(self._known, known)
            # Mark the table as full, so that it is emptied if the decoder raises before the new rows have results.
            self._known = len(self._scores)
            self._flips[new], self._scores[new] = self._decoder.decode(self._syndromes[new])
        self._known = known
        return self._flips[places], self._scores[places]


@kernel
def _look_up(rows: Array, table: Array, stored: Array, known: int) -> tuple[Array, int]:
    """Add the new rows to `stored`, and return each row's index there and the new number of stored rows."""
    places = np.empty(len(rows), np.int64)
    for row in range(len(rows)):
        hashed = np.uint64(0)
        for byte in range(rows.shape[1]):
            if rows[row, byte]:
                hashed = (hashed ^ hashed >> np.uint64(29) ^ np.uint64(byte << 8 | rows[row, byte])) * np.uint64(
                    0x9E3779B97F4A7C15
                )
        slot = np.int64(hashed >> np.uint64(33)) & len(table) - 1
        while table[slot]:
            differs = 0
            for byte in range(rows.shape[1]):
                differs |= stored[table[slot] - 1, byte] ^ rows[row, byte]
            if not differs:
                break
            slot = slot + 1 & len(table) - 1
        if not table[slot]:
            for byte in range(rows.shape[1]):
                stored[known, byte] = rows[row, byte]
            known += 1
            table[slot] = known
        places[row] = table[slot] - 1
    return places, known

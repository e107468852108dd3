"""List every low-weight word of a self-dual code that has few nonzero symbols on one information set.

With the generator matrix in systematic form, a word with t nonzero symbols on the information set is a sum of t rows.
Each sum is split into a *head* and a *tail*, and the heads and the tails are each listed once. For t = 4, both are sums
of two rows. A word then costs one addition and one count of its nonzero symbols.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np

from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.enumerators import field_rows, scan_kernels
from msdsim.enumerators.gleason import words_to_scan
from msdsim.enumerators.light_words_gpu import close_sums

TILE_WORDS = 2**31
_MOST_LISTED = 2**17
_FIRST_CAPACITY = 2**16


class _WordBlock(NamedTuple):
    """This block holds the words with `symbols` nonzero information symbols, the middle one a 1 at `anchor`."""

    symbols: int
    anchor: int
    head_starts: range  # These are the indices at which the tiles' heads begin.
    tail_starts: range


def _piece(starts: range, number: int) -> range:
    return range(starts[number], min(starts[number] + starts.step, starts.stop))


class LightWords:
    """Find the words of weight at most `heaviest` that have at most `depth` nonzero information symbols.

    When it is called with a tile's number, it returns the supports of that tile's words, up to scalars, as bit masks
    over `pivots` and over `redundant`.
    """

    def __init__(self, rows: Array, dimension: int, heaviest: int, depth: int, on_gpu: bool = False) -> None:
        self.systematic, pivots = quadratic_field(dimension).row_reduce(rows)
        self.pivots = np.array(pivots)
        self.redundant = np.setdiff1d(np.arange(rows.shape[1]), self.pivots)
        self._dimension = dimension
        self._heaviest = heaviest
        self._on_gpu = on_gpu
        self._redundancy = field_rows.to_bytes(self.systematic[:, self.redundant], dimension)
        self._blocks: list[_WordBlock] = []
        self._first_tiles = [0]
        self.words = words_to_scan(len(pivots), dimension, depth)
        units = dimension**2 - 1
        for symbols in range(1, depth + 1):
            before, after = (symbols - 1) // 2, symbols // 2
            for anchor in range(before, len(pivots) - after):
                heads = math.comb(anchor, before) * units**before
                tails = math.comb(len(pivots) - 1 - anchor, after) * units**after
                tail_step = min(tails, _MOST_LISTED, max(2**16, TILE_WORDS // heads))
                head_step = max(1, min(heads, _MOST_LISTED, TILE_WORDS // tail_step))
                block = _WordBlock(symbols, anchor, range(0, heads, head_step), range(0, tails, tail_step))
                self._blocks.append(block)
                self._first_tiles.append(self._first_tiles[-1] + len(block.head_starts) * len(block.tail_starts))

    @property
    def tile_count(self) -> int:
        return self._first_tiles[-1]

    def tile_words(self, tile: int) -> int:
        _, heads, tails = self._locate(tile)
        return len(heads) * len(tails)

    def _locate(self, tile: int) -> tuple[_WordBlock, range, range]:
        index = bisect.bisect_right(self._first_tiles, tile) - 1
        block = self._blocks[index]
        row, column = divmod(tile - self._first_tiles[index], len(block.tail_starts))
        return block, _piece(block.head_starts, row), _piece(block.tail_starts, column)

    def __call__(self, tile: int) -> Array:
        """Return one tile's words. If they overflow the output buffer, scan again with one that is large enough."""
        (symbols, anchor, *_), heads, tails = self._locate(tile)
        d = self._dimension
        multiples = field_rows.scalar_multiples(self._redundancy, field_rows.field_tables(d))
        sums = [
            (anchor, 0, (symbols - 1) // 2, heads.start, len(heads)),
            (-1, anchor + 1, symbols // 2, tails.start, len(tails)),
        ]
        sums.sort(key=lambda listing: listing[-1])  # The longer list goes second, where it fills the SIMD vectors.
        if self._on_gpu:
            return close_sums(multiples, d, sums, self._heaviest - symbols, _FIRST_CAPACITY)
        shorter, longer = (scan_kernels.list_sums(multiples, d, *listing) for listing in sums)
        found = _FIRST_CAPACITY
        while True:
            out = np.empty((found, 2), np.uint64)
            found = scan_kernels.close_pairs(*shorter, *longer, self._heaviest - symbols, out)
            if found <= len(out):
                return out[:found]

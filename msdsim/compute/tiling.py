"""Cut the span of some commuting Paulis into tiles, in the layout that the kernels read.

Each product is a *head* times a *tail*. Both are listed as bit planes, so the sites on which the product is not the
identity are the set bits of an OR of XORs, in any dimension. A tile pairs one list of heads with the list of tails.

For XXI times IXZ, the X planes 110 and 011 give 101, and the Z planes give 001. Their OR is 101, so the weight is 2.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.compute import span_kernels
from msdsim.compute.simd import BYTE_LANES

MOST_BINS = 2**25
TILE_TERMS = 2**28  # Counts of one tile fit 32 bits, and Ctrl-C waits a fraction of a second.
_FEWEST_TILES = 16
_SMALLEST_SPLIT = 2**22


@dataclass(frozen=True, eq=False)
class SiteTally:
    """A tally counts the sites of a product that are not zero, less `least`.

    `values[row, site, part]` is what each row of the span adds to each site, modulo d. The count must lie between
    `least` and `least + bins − 1`.
    """

    values: Array
    bins: int
    least: int = 0


@dataclass(frozen=True, eq=False)
class Span:
    """A span is the group that the first `rank` rows generate. Each later row picks a coset to count."""

    paulis: Paulis
    rank: int
    counters: tuple[SiteTally, ...] = ()
    signed: bool = True

    @property
    def cosets(self) -> int:
        return len(self.paulis) - self.rank

    @property
    def terms(self) -> int:
        return self.cosets * self.paulis.dimension**self.rank

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        """Return the sizes of the histogram's axes.

        For odd d the last is the sum of two phases, not yet reduced modulo d.
        """
        d = self.paulis.dimension
        signed_phases = 2 if d == 2 else 2 * d - 1
        phases = signed_phases if self.signed else 1
        return (*(counter.bins for counter in reversed(self.counters)), self.paulis.width + 1, phases)

    @property
    def fits_histogram(self) -> bool:
        return math.prod(self.shape) <= MOST_BINS


class Tiling:
    """A tiling lays out a span for the kernels. Called with a tile's number, it returns rows of (key, count)."""

    def __init__(self, span: Span) -> None:
        self.span = span
        self.d = d = span.paulis.dimension
        self.bits = (d - 1).bit_length()
        self.bins = math.prod(span.shape)
        self._lay_out_sites()
        self.sign_groups = math.ceil(span.paulis.width / BYTE_LANES) if span.signed and d == 2 else 0
        self.phases = self._kernel_phases(span.paulis)

        # Small jobs stay in one tile a coset; larger ones give every thread several tiles.
        most = min(TILE_TERMS, max(_SMALLEST_SPLIT, span.terms // _FEWEST_TILES, 4 * self.bins))
        self.tile_rank = max(rank for rank in range(span.rank + 1) if d**rank <= most)
        self.tail_rank = (self.tile_rank + 1) // 2
        self.tiles_per_coset = d ** (span.rank - self.tile_rank)
        self.tile_count = span.cosets * self.tiles_per_coset

    def _lay_out_sites(self) -> None:
        """Cut each tally into groups of 64 sites. `symbols[row]` has a byte for each site of each part of each group.

        A term's key is `key_offset`, plus its phase, plus each group's stride times its number of nonzero sites.
        """
        paulis = self.span.paulis
        support = SiteTally(np.array([paulis.x, paulis.z]).transpose(1, 2, 0), paulis.width + 1)
        groups = []  # Each is laid out as [row, part, site].
        strides = []
        stride = self.span.shape[-1]
        self.key_offset = 0
        for counter in (support, *self.span.counters):
            self.key_offset -= counter.least * stride
            for first in range(0, counter.values.shape[1], BYTE_LANES):
                groups.append(counter.values[:, first : first + BYTE_LANES].transpose(0, 2, 1))
                strides.append(stride)
            stride *= counter.bins

        ends = list(itertools.accumulate(group.shape[1] for group in groups))
        symbols = np.zeros((len(paulis), ends[-1], BYTE_LANES), np.uint8)
        for group, end in zip(groups, ends, strict=True):
            _, parts, sites = group.shape
            symbols[:, end - parts : end, :sites] = group % self.d
        self.symbols = symbols.reshape(len(paulis), -1)
        self.group_ends = np.array(ends, np.int64) * self.bits
        self.group_strides = np.array(strides, np.uint32)

    def _kernel_phases(self, paulis: Paulis) -> Array:
        if not self.span.signed:
            return np.zeros(len(paulis), np.int64)
        return paulis.powers_of_i() if self.d == 2 else paulis.phase.astype(np.int64)

    def __call__(self, tile: int) -> Array:
        span = self.span
        coset, number = divmod(tile, self.tiles_per_coset)
        powers = np.zeros(len(span.paulis), np.int64)
        powers[span.rank + coset] = 1
        for row in range(self.tile_rank, span.rank):
            number, powers[row] = divmod(number, self.d)
        heads = self._list_words(range(self.tail_rank, self.tile_rank), powers)
        layout = (self.group_ends, self.group_strides, self.sign_groups, self.key_offset, self.bins)
        return self.as_rows(coset, span_kernels.count_pairs(*heads, *self._tails, *layout))

    @functools.cached_property
    def _tails(self) -> tuple[Array, Array]:
        planes, phases = self._list_words(range(self.tail_rank), np.zeros(len(self.symbols), np.int64))
        if self.d > 2:  # Equal planes mean that head − tail vanishes, so the tail enters inverted.
            phases = -phases % self.d
        return planes, phases

    def as_rows(self, coset: int, counts: Array) -> Array:
        (keys,) = counts.nonzero()
        return np.array([keys + coset * self.bins, counts[keys]], np.int64).T

    def _list_words(self, free_rows: range, start_powers: Array) -> tuple[Array, Array]:
        return span_kernels.list_words(
            self.symbols,
            self.phases,
            start_powers,
            free_rows.start,
            len(free_rows),
            self.d,
            self.bits,
            self.sign_groups,
        )

"""Compute the overlaps of a graph state with product states, leaving its first few qudits open.

Let S_k(y) be the sum over the vertices from k on, where the earlier ones exert the *field* y on them. Then

    S_k(y) = Σ_x f_k(x)·ω^(x·y_k)·S_(k+1)(y + x·edges[k]),

and y ranges over the span of the earlier rows of `edges`, restricted to the later columns. The sum runs from the last
vertex down to the open ones. What is left is their state vector, and one change of basis turns that into an amplitude
for every pattern on them. So one *pass* gives up to millions of amplitudes for little more than the cost of one.

A *segment* of consecutive vertices moves y only within a small subspace. Each coset of that subspace is therefore a sum
of its own, which fits the processor's cache, and the cosets fill the lanes of the vector instructions.
"""

import functools
import itertools
import math
import threading
from dataclasses import dataclass

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.engines.amplitudes import kernels
from msdsim.engines.amplitudes.kernels import LANES, ROW

_MOST_BLOCK_ENTRIES = 3**7  # Two such blocks take 1 MB.
_MOST_MATRIX_SIZE = 16  # The open qudits are rotated in groups of at most this dimension.
_FEWEST_ENTRIES = 2**15  # Small tables are computed for several patterns at once, up to this total size.
_MOST_PATTERNS = 256
# One core takes these times for one term of a step, one entry that a segment reads, and one open amplitude.
_TERM_SECONDS, _READ_SECONDS, _OPEN_SECONDS = 4e-10, 4e-9, 4e-8
_QUDIT_SECONDS = 3e-7  # This is the time to set up one qudit of one pattern.


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule says how a pass divides the vertices into open qudits and segments.

    Attributes:
        edges: The graph's adjacency matrix, with the vertices in their annealed order.
        ranks: The rank of the edges across each cut. The table at that cut has d^rank entries.
        cuts: The boundaries of the segments. The vertices before `cuts[0]` are open.
        seconds: The estimated time of one core for one product state. A pass handles `patterns` of them at once.
    """

    dimension: int
    edges: Array
    ranks: tuple[int, ...]
    cuts: tuple[int, ...]
    seconds: float

    @property
    def open_count(self) -> int:
        return self.cuts[0]

    @property
    def largest_table(self) -> int:
        return self.dimension ** max(self.open_count, *(self.ranks[cut] for cut in self.cuts))

    @property
    def patterns(self) -> int:
        return min(_MOST_PATTERNS, 2 ** max(0, (_FEWEST_ENTRIES // self.largest_table).bit_length() - 1))

    @property
    def thread_bytes(self) -> int:
        return 32 * (self.largest_table + self.dimension**self.open_count)

    @property
    def shared_bytes(self) -> int:
        return 4 * sum(self.dimension ** self.ranks[cut] for cut in self.cuts) + 16 * self.dimension**self.open_count


def schedule_pass(edges: Array, d: int, fewest_open: int) -> Schedule:
    """Cut the vertices into the cheapest segments, and open as many qudits as at most double the time of a pass."""
    count = len(edges)
    ranks, moved = [], []
    for cut in range(count + 1):
        # The pivots tell, for each earlier start, the dimension within which a segment up to this cut moves the field.
        pivots = modular.row_reduce(edges[:cut, cut:][::-1].T, d)[1]
        ranks.append(len(pivots))
        moved.append(np.searchsorted(pivots, cut - np.arange(cut)))
    best: dict[int, tuple[float, tuple[int, ...]]] = {count: (_QUDIT_SECONDS * count, (count,))}
    for start in reversed(range(fewest_open, count)):
        choices = []
        for stop in range(start + 1, count + 1):
            cosets = ranks[stop] - int(moved[stop][start])
            if stop > start + 1 and d ** (max(ranks[start : stop + 1]) - cosets) > _MOST_BLOCK_ENTRIES:
                break
            terms = sum(float(d) ** (rank + 1) for rank in ranks[start:stop])
            factors = (stop - start) * float(d) ** (cosets + 2)
            seconds = _TERM_SECONDS * terms + _READ_SECONDS * (factors + float(d) ** ranks[stop])
            choices.append((best[stop][0] + seconds, (start, *best[stop][1])))
        best[start] = min(choices)
    opened = max([fewest_open, *(k for k in best if _OPEN_SECONDS * float(d) ** k <= best[k][0])])
    seconds, cuts = best[opened]
    return Schedule(d, edges, tuple(ranks), cuts, seconds + _OPEN_SECONDS * float(d) ** opened)


@dataclass(frozen=True)
class _Segment:
    """A segment holds the arrays that `kernels.sum_segment` reads, and its vertices in the order of summation."""

    vertices: list[int]
    sources: Array
    fields: Array
    starts: Array
    terms: Array

    @property
    def doubles_made(self) -> int:
        return len(self.sources) * int(self.starts[-1] - self.starts[-2]) * ROW

    @property
    def block_doubles(self) -> int:
        return max(self.sources.shape[1], int(np.diff(self.starts).max())) * ROW


class Overlaps:
    """This runs the passes of a schedule. Threads share its tables of indices, and each has its own buffers.

    `bins` gives the histogram bin of each choice of levels on the open qudits. The first qudit's level changes fastest.
    """

    def __init__(self, schedule: Schedule, bins: Array) -> None:
        self._schedule = schedule
        self._bins = bins
        self.bin_sizes = np.bincount(bins)
        d, edges, opened = schedule.dimension, schedule.edges, schedule.open_count
        self._roots = np.exp(2j * np.pi * (np.outer(range(d), range(d)) % d) / d)
        self._segments = []
        # A table's index is a combination of the rows of `basis`. The first `coset_digits` of them name the column.
        basis, coset_digits = np.zeros((0, 0), np.int64), 0
        for start, stop in reversed(list(itertools.pairwise(schedule.cuts))):
            segment, basis, coset_digits = self._lay_out(start, stop, basis, coset_digits)
            self._segments.append(segment)
        nothing = np.zeros((0, len(edges) - opened), np.int64)
        self._open_sources = self._list_sources(edges[:opened, opened:], nothing, basis, coset_digits).ravel()
        self._open_phases = np.zeros(1, np.uint8)
        for vertex in range(opened):
            field = _list_values(edges[vertex, :vertex], d)
            self._open_phases = np.concatenate([(self._open_phases + x * field) % d for x in range(d)]).astype(np.uint8)
        self._buffers = threading.local()

    def _lay_out(self, start: int, stop: int, basis: Array, coset_digits: int) -> tuple[_Segment, Array, int]:
        """Return a segment that reads a table in this basis, and the basis of the table that it makes."""
        d, edges, patterns = self._schedule.dimension, self._schedule.edges, self._schedule.patterns
        moves = modular.row_basis(edges[start:stop, stop:], d)
        # The cosets follow the order of the table that is read, so that a block uses all of each line that it fetches.
        chosen = modular.independent_rows(np.vstack([moves, basis]), d)[len(moves) :]
        powers = modular.express(np.vstack([moves, basis])[chosen], edges[:stop, stop:], d)[0]
        cosets = modular.matmul(powers[:, :start], edges[:start], d)
        sources = self._list_sources(cosets[:, stop:], moves, basis, coset_digits)
        vertices = list(range(stop - 1, start - 1, -1))
        fields = np.zeros((len(vertices), len(sources) * LANES), np.uint8)
        unmoved = modular.null_space(moves, d)
        later, terms = moves, []
        for step, vertex in enumerate(vertices):
            field = np.repeat(_list_values(cosets[:, vertex], d), patterns)
            fields[step, : len(field)] = field
            within_moves = modular.null_space(modular.matmul(unmoved, edges[:vertex, stop:].T, d), d)
            own = modular.row_basis(modular.matmul(within_moves, edges[:vertex, vertex:], d), d)
            images = modular.express(np.vstack([own[:, 1:], edges[vertex, vertex + 1 :]]), later, d)[0]
            reads = _list_values(images, d) @ d ** np.arange(len(later))
            terms.append(np.column_stack([_list_values(own[:, 0], d), reads.reshape(d, -1).T]))
            later = own
        starts = np.cumsum([0, *map(len, terms)])
        segment = _Segment(vertices, sources, fields, starts, np.ascontiguousarray(np.vstack(terms), np.int32))
        return segment, np.vstack([cosets[:, start:], later]), len(cosets)

    def _list_sources(self, cosets: Array, moves: Array, basis: Array, coset_digits: int) -> Array:
        d, patterns = self._schedule.dimension, self._schedule.patterns
        entries = _list_values(modular.express(moves, basis, d)[0], d).astype(np.int64, order="C")
        sources = np.zeros((-(-(d ** len(cosets)) * patterns // LANES), len(entries), LANES), np.uint32)
        kernels.list_sources(modular.express(cosets, basis, d)[0], entries, coset_digits, patterns, d, sources)
        return sources

    def compute_histograms(self, rotations: Array, vectors: Array) -> Array:
        """Return, for each of the schedule's patterns, the sum of the squared amplitudes in each bin.

        Args:
            rotations: Entry [pattern, open qudit, level, x] is the factor of an open qudit at that level.
            vectors: Entry [pattern, closed qudit, x] is the factor of each of the others.
        """
        table, out, scratch, state, rotated = self._take_buffers()
        patterns, opened = rotations.shape[:2]
        first = table[: -(-patterns // LANES) * ROW].reshape(-1, 2, LANES)
        first[:, 0], first[:, 1] = 1, 0
        for one in self._segments:
            own = np.ascontiguousarray(vectors[:, [vertex - opened for vertex in one.vertices]])
            kernels.sum_segment(table, out, one.sources, one.fields, own, self._roots, one.starts, one.terms, scratch)
            table, out = out, table
        kernels.read_open_state(table, self._open_sources, self._open_phases, self._roots[1], state)
        group = max(1, int(math.log(_MOST_MATRIX_SIZE + 0.5, self._schedule.dimension)))
        for lowest in range(0, opened, group):
            # Each product rotates the qudits that change fastest, and makes them the slowest.
            matrix = functools.reduce(_kron, rotations[:, lowest : lowest + group].swapaxes(0, 1)[::-1])
            size = matrix.shape[1]
            np.matmul(matrix, state.reshape(patterns, -1, size).swapaxes(1, 2), out=rotated.reshape(patterns, size, -1))
            state, rotated = rotated, state
        histograms = np.zeros((patterns, len(self.bin_sizes)))
        kernels.add_squares(state, self._bins, histograms)
        return histograms

    def _take_buffers(self) -> list[Array]:
        if not hasattr(self._buffers, "arrays"):
            schedule = self._schedule
            table = max([_MOST_PATTERNS // LANES * ROW, *(one.doubles_made for one in self._segments)])
            scratch = 2 * max([0, *(one.block_doubles for one in self._segments)])
            states = np.empty((2, schedule.patterns, schedule.dimension**schedule.open_count), complex)
            self._buffers.arrays = [_allocate(table), _allocate(table), _allocate(scratch), *states]
        return self._buffers.arrays


def _allocate(count: int) -> Array:
    """Return an array of doubles that starts at a cache line, so that no vector load straddles two lines."""
    padded = np.zeros(count + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:count]


def _list_values(rows: Array, d: int) -> Array:
    """Return every combination of the rows modulo d. The first row's coefficient changes fastest."""
    values = np.zeros((1, *rows.shape[1:]), np.int16)
    for row in rows.astype(np.int16):
        values = np.concatenate([(values + multiple * row) % d for multiple in range(d)])
    return values


def _kron(left: Array, right: Array) -> Array:
    size = left.shape[1] * right.shape[1]
    return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, size, size)

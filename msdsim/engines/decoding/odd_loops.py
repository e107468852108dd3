"""Compute a soft output for graphs in which a second matching cannot give the complementary gap.

The soft output is the weight of the lightest odd loop, relative to the best matching. Any other matching of a syndrome
differs from the best one by loops, where a loop may pass through the boundary. A loop adds the weights of its unmatched
edges, and subtracts those of its matched edges. The lightest loop that flips an observable would give the gap exactly.
The search keeps only one path to each node, which uses each matched edge at most once. It may therefore miss that loop,
so the soft output is an upper bound on the gap.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import kernel
from msdsim.engines.decoding.graph import compile_matching
from msdsim.engines.sampling import packed

_ROUNDING = 1e-4  # PyMatching rounds its weights, so a loop's weight may come out negative by this much.
_BYTES_AT_ONCE = 2**24


class OddLoops:
    """Search for light odd loops among the edges with the given `ends`.

    `crossings` has a row for each cut, which says whether each edge crosses it.
    """

    def __init__(self, nodes: int, ends: Sequence[tuple[int, ...]], weights: Array, crossings: Array) -> None:
        from scipy.sparse import identity

        self._matching = compile_matching(nodes, ends, weights, identity(len(ends), np.uint8))
        pairs = np.array([(*pair, nodes)[:2] for pair in ends])  # The last node is the boundary.
        self._mask = packed(np.isin(np.arange(nodes), pairs))
        order = np.argsort(pairs.ravel(), kind="stable")
        starts = np.searchsorted(pairs.ravel()[order], np.arange(nodes + 2))
        self._graph = starts, pairs[:, ::-1].ravel()[order], order // 2, weights
        self._cuts = [(crosses.copy(), _cover(pairs[crosses])) for crosses in crossings if crosses.any()]

    def lightest(self, rows: Array, bounds: Array) -> Array:
        """Return the weight of each syndrome's lightest odd loop, or its entry of `bounds` if that is less."""
        bounds = bounds.copy()
        step = 1 + 8 * _BYTES_AT_ONCE // len(self._graph[-1])
        for first in range(0, len(rows), step):
            matched = self._matching.decode_batch(
                rows[first : first + step] & self._mask, bit_packed_shots=True, bit_packed_predictions=True
            )
            for crosses, sources in self._cuts:
                _search(*self._graph, crosses, sources, matched, bounds[first : first + step])
        return np.maximum(bounds, 0)


def _cover(pairs: Array) -> Array:
    """Return a small vertex cover of these edges. For the crossing edges, every odd loop passes through the cover."""
    sources = []
    while len(pairs):
        sources.append(Counter(pairs.ravel().tolist()).most_common(1)[0][0])
        pairs = pairs[(pairs != sources[-1]).all(axis=1)]
    return np.array(sources)


@kernel
def _search(
    starts: Array,
    neighbours: Array,
    edges: Array,
    weights: Array,
    crosses: Array,
    sources: Array,
    matched: Array,
    bounds: Array,
) -> None:
    """Lower each bound in place, by the Bellman–Ford method on two copies of the graph joined by the crossing edges."""
    size = 2 * (len(starts) - 1)
    costs, marks = np.zeros(len(weights)), np.zeros(len(weights), np.uint64)
    lengths, gains, taken = np.zeros(size), np.zeros(size), np.zeros(size, np.uint64)
    queue, is_queued, is_done = np.zeros(size + 1, np.int64), np.zeros(size, np.bool_), np.zeros(size // 2, np.bool_)
    for shot in range(len(matched)):
        total_gain, negatives = 0.0, 0
        for edge in range(len(weights)):
            costs[edge] = -weights[edge] if matched[shot, edge >> 3] >> (edge & 7) & 1 else weights[edge]
            marks[edge] = 0
            if costs[edge] < 0:
                marks[edge] = np.uint64(1) << np.uint64(negatives % 64)
                total_gain -= costs[edge]
                negatives += 1
        is_done[:] = False
        for source in sources:
            lengths[:] = np.inf
            lengths[2 * source], gains[2 * source], taken[2 * source] = 0.0, total_gain, 0
            queue[0], head, tail = 2 * source, 0, 1
            while head != tail:
                here = queue[head]
                head = head + 1 if head < size else 0
                is_queued[here] = False
                for place in range(starts[here >> 1], starts[(here >> 1) + 1]):
                    edge, node = edges[place], neighbours[place]
                    there = 2 * node + ((here & 1) ^ crosses[edge])
                    length = lengths[here] + costs[edge]
                    if length >= lengths[there] - _ROUNDING or taken[here] & marks[edge] or is_done[node]:
                        continue
                    gain = gains[here] + min(0.0, costs[edge])
                    if node == source:
                        bounds[shot] = min(bounds[shot], length) if there & 1 else bounds[shot]
                    elif length - gain < bounds[shot]:
                        lengths[there], gains[there], taken[there] = length, gain, taken[here] | marks[edge]
                        if not is_queued[there]:
                            queue[tail], is_queued[there] = there, True
                            tail = tail + 1 if tail < size else 0
            is_done[source] = True

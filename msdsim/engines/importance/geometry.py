"""Measure the distances in a matching graph along which chains of faults are planted.

The distances only guide the draws, so the expectation of the estimate does not depend on them. They are sums of edge
weights, each of which is the natural logarithm of the odds against that edge.

A *lane* is the part of a matching graph that one observable crosses, with its boundary split into a *start* and a
*finish*. A logical error is a path from one to the other. The observables are first combined so that few of them share
a connected component, just as the X and the Z errors of a logical state lie in different components. Each lane has
nodes of its own, and one more, its *token*, which stands for a flip of its observable.

Distances are kept only within a radius, and nodes are numbered so that those near one another have close numbers. So
the memory grows in proportion to the number of rounds.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base import limits
from msdsim.base.modular import Array, Echelon
from msdsim.compute.jit import inlined
from msdsim.engines.decoding.graph import FAR, Edge, Graph, Sides

FOR_GAINS, AGAINST_JUMPS = 0.38, 0.58  # A chain is tilted by exp(0.38 × gains − 0.58 × jumps).
UNREACHABLE = 1e4
_RADIUS = 40.0, 140.0  # These are its limits. A radius of 16 misses 15% of the errors of a distance-11 memory.
LONGEST_CROSSING = _RADIUS[1] / 0.6  # A longer jump would underflow. The error is then below about 1e-50.
_LEAST_WEIGHT = 0.05
_NO_PATH = 30.0  # This stands for the distance from start to finish if no lane joins them.
_ENTRIES_AT_ONCE = 2**22
_BYTES_PER_ENTRY = 24  # This covers the two tables of factors, and the running sums that are made from them.
_WAYS_PER_EDGE = 2.2  # Other faults multiply the sum over the ways between two nodes by about this for each edge.


class Geometry(NamedTuple):
    """These arrays describe the nodes. The start and the finish come last, and have entries in `progress` alone.

    Attributes:
        hops: Entry `offsets[u] + v` is exp(−0.58 × distance), for v from `lows[u]` up to `highs[u]`.
        ways, power: `hops` to that power, which estimates the sum over all chains from u to v.
        from_start, to_finish: The factors of the jumps from the start and to the finish.
        progress: How far a node is from the start, less how far it is from the finish.
        lanes, components: For each node, its lane and its connected component. A token has the component −1.
        tokens, crossings: For each lane, its token, and the distance from its start to its finish.
        least_hops: For each lane, the factor of a jump as long as its radius.
        largest_tilt: The chains that one item makes by itself may have at most this tilt together. Otherwise an error
            that is nearly logical by itself would take all the draws.
    """

    hops: Array
    ways: Array
    power: float
    offsets: Array
    lows: Array
    highs: Array
    from_start: Array
    to_finish: Array
    progress: Array
    lanes: Array
    components: Array
    tokens: Array
    crossings: Array
    least_hops: Array
    largest_tilt: float = np.inf


@inlined
def hop(g: Geometry, here: int, there: int) -> float:
    """Return the factor by which a jump tilts a chain. Nothing leads to the start or from the finish."""
    start = len(g.lows)
    if here >= start or there >= start:
        if here == there:
            return 1.0
        if here == start and there < start:
            return g.from_start[there]
        return g.to_finish[here] if here < start and there > start else 0.0
    return g.hops[g.offsets[here] + there] if g.lows[here] <= there < g.highs[here] else 0.0


class Lanes:
    """Split a graph into its lanes, and measure their distances.

    Attributes:
        geometry: The distances.
        missed: The part of the errors' total probability that no lane describes, because those errors are no edges.
        has_odd_loops: Whether a loop of edges flips an observable. No chain describes a failure around such a loop.
    """

    def __init__(self, graph: Graph) -> None:
        weights = {one.edge: FAR / 4 for one in graph.erasures} | dict(graph.weights)
        weights = {edge: max(weight, _LEAST_WEIGHT) for edge, weight in weights.items() if edge.detectors}
        self._sides = sides = Sides(graph.detectors, weights)
        total = sum(np.exp(-weight) for weight in weights.values())
        self.missed = float(graph.left_out / (total + graph.left_out)) if graph.left_out else 0.0
        self.has_odd_loops = bool(sides.closing_odd_loops)
        self._masks = _separate_observables(sides, graph.observables)
        self._nodes_by_detector: list[list[int]] = [[] for _ in range(graph.detectors)]
        self.geometry = self._measure(weights)

    def find_nodes(self, edge: Edge) -> int:
        """Return the nodes and the tokens that an error flips, with a bit for each."""
        nodes, crossed = 0, edge.observables
        for detector in edge.detectors:
            crossed ^= self._sides.sides[detector]
            for node in self._nodes_by_detector[detector]:
                nodes ^= 1 << node
        for mask, token in zip(self._masks, self.geometry.tokens.tolist(), strict=True) if crossed else ():
            nodes ^= (crossed & mask).bit_count() % 2 << token
        return nodes

    def _measure(self, weights: dict[Edge, float]) -> Geometry:
        from scipy.sparse import csgraph

        sides = self._sides
        rows: list[Array] = []
        lows: list[int] = []
        distances, lanes, components, tokens, crossings, radii = [], [], [], [], [], []
        for lane, mask in enumerate(self._masks):
            crossing = {edge for edge, crossed in sides.crossings.items() if (crossed & mask).bit_count() % 2}
            own = {sides.components[edge.detectors[0]] for edge in crossing}
            edges = {edge: weight for edge, weight in weights.items() if sides.components[edge.detectors[0]] in own}
            detectors = np.flatnonzero(np.isin(sides.components, list(own)))
            count, first = len(detectors), len(rows)
            matrix = _adjacency(detectors, edges, crossing)
            order = csgraph.reverse_cuthill_mckee(matrix[:count, :count], symmetric_mode=True) if count else []
            every = np.append(order, [count, count + 1]).astype(int)
            matrix = matrix[every][:, every]
            for node, detector in enumerate(detectors[every[:count]].tolist(), first):
                self._nodes_by_detector[detector].append(node)
                components.append(sides.components[detector])
            inner = matrix[:count, :count]
            # A path from one boundary may not pass through the other.
            outward = matrix.multiply(np.arange(count + 2) < count).tocsr()
            outward.eliminate_zeros()
            ends = np.minimum(csgraph.dijkstra(outward, indices=[count, count + 1])[:, :count], UNREACHABLE)
            crossings.append(ends.sum(axis=0).min(initial=UNREACHABLE))
            radii.append(np.clip(0.6 * crossings[-1] * (crossings[-1] < UNREACHABLE), *_RADIUS))
            step = 1 + _ENTRIES_AT_ONCE // (count + 1)
            for sources in (np.arange(at, min(count, at + step)) for at in range(0, count, step)):
                for lengths in csgraph.dijkstra(inner, indices=sources, limit=radii[-1]):
                    low, high = np.flatnonzero(lengths < np.inf)[[0, -1]]
                    lows.append(first + low)
                    rows.append(np.exp(-AGAINST_JUMPS * lengths[low : high + 1]).astype(np.float32))
                needed = _BYTES_PER_ENTRY * len(rows[-1]) * (first + count)
                limits.require_memory(needed, "The table of distances", "Sample this circuit, or take a smaller one.")
            tokens.append(len(rows))
            rows.append(np.zeros(0, np.float32))
            lows.append(0)
            components.append(-1)
            distances.append(np.column_stack([ends, [UNREACHABLE] * 2]))
            lanes += [lane] * (count + 1)
        sizes, starts, both = np.array(list(map(len, rows))), np.array(lows), np.hstack(distances)
        jitter = 1e-3 * np.random.default_rng(0).random(len(rows))  # No two links may be equally far along.
        shortest = min(crossings) if min(crossings) < UNREACHABLE else _NO_PATH
        hops, lengths = np.concatenate(rows), np.array([*weights.values()] or [FAR])
        typical = np.average(lengths, weights=np.exp(lengths.min() - lengths))
        power = float(max(0.5, 1 - np.log(_WAYS_PER_EDGE) / (AGAINST_JUMPS * typical)))
        return Geometry(
            hops,
            hops**power,
            power,
            sizes.cumsum() - sizes - starts,
            starts,
            starts + sizes,
            np.exp(-AGAINST_JUMPS * both[0]),
            np.exp(-AGAINST_JUMPS * both[1]),
            np.append(both[0] - both[1] + jitter, [-10 * UNREACHABLE, 10 * UNREACHABLE]),
            np.array(lanes),
            np.array(components),
            np.array(tokens),
            np.array([length if length < UNREACHABLE else shortest for length in crossings], float),
            np.exp(-AGAINST_JUMPS * np.array(radii)),
        )


def _adjacency(detectors: Array, edges: dict[Edge, float], crossing: set[Edge]) -> Array:
    """Return the symmetric matrix of weights between these detectors, the start and the finish."""
    from scipy.sparse import csr_array

    number, count = {detector: at for at, detector in enumerate(detectors.tolist())}, len(detectors)
    lightest: dict[tuple[int, int], float] = {}
    for edge, weight in edges.items():
        one, other, *_ = *map(number.__getitem__, edge.detectors), count + (edge not in crossing)
        lightest[one, other] = lightest[other, one] = min(weight, lightest.get((one, other), weight))
    ends = np.array(list(lightest), np.int32).reshape(-1, 2).T
    return csr_array((np.array(list(lightest.values())), tuple(ends)), (count + 2, count + 2))


def _separate_observables(sides: Sides, count: int) -> list[int]:
    """Return a basis of sums of observables, in reduced echelon form by the cuts that they cross."""
    cuts = {(sides.components[edge.detectors[0]], crossed) for edge, crossed in sides.crossings.items()}
    basis, uncrossed = Echelon(), []
    for observable in range(count):
        row = sum((crossed >> observable & 1) << at for at, (_, crossed) in enumerate(sorted(cuts)))
        if not basis.add(row, 1 << observable):
            uncrossed.append(basis.reduced(row, 1 << observable)[1])
    return [*(basis.residue(row ^ 1 << pivot, mask)[1] for pivot, (row, mask) in basis.rows.items()), *uncrossed]

"""Find how far an item carries a chain across the graph.

An *item* is a fault that fires no check, or a cluster of faults with one outcome of the T gates that it reverses. An
item's *link* joins two of its nodes, or a node and a boundary. The link's *gain* is the weight of matching all of the
item's nodes, less that of matching all but those two. For a plain edge, that is the edge's weight. An item has at most
one link in each component of each lane, so no chain can hold it twice.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.engines.decoding.graph import FAR
from msdsim.engines.importance.geometry import AGAINST_JUMPS, UNREACHABLE, Geometry

_MOST_NODES = 8  # An item with more nodes in one lane has no link there.
_MOST_LISTED = 256
_LEAST_GAIN = 0.5
MOST_LINKS = _MOST_LISTED + 1  # No item has more links than this.


class Faults(NamedTuple):
    """These arrays hold what the planting needs to know about each row of the sampler's `Effects`.

    Attributes:
        starts, nodes: Row i flips the nodes and tokens `nodes[starts[i]:starts[i + 1]]`.
        footprints: The checks that it fires or randomises, and one more bit if it has to do with reversed T gates.
            Rows whose footprints overlap belong to one cluster.
        odds, groups: For each fault, its probability over that of no fault in its group, and that group, whose faults
            exclude one another. A row that is no fault has the group −1.
    """

    starts: Array
    nodes: Array
    footprints: Array
    odds: Array
    groups: Array


class Links(NamedTuple):
    """Link i has two ends, a gain and an item. The start can only be its first end, and the finish its second."""

    ends: Array
    gains: Array
    items: Array


class SingleLinks(NamedTuple):
    """Fault i has the links from `starts[i]` up to `starts[i + 1]`, if it is an item by itself."""

    starts: Array
    links: Links


class Pairing(NamedTuple):
    """This is the memory for one item: its nodes, their distances, and the weight of matching each subset of them."""

    nodes: Array
    distances: Array
    weights: Array


@kernel
def new_links(size: int) -> Links:
    return Links(np.zeros((size, 2), np.int32), np.zeros(size), np.zeros(size, np.int32))


@kernel
def new_pairing() -> Pairing:
    return Pairing(
        np.zeros(_MOST_LISTED, np.int32), np.zeros((_MOST_NODES, _MOST_NODES)), np.zeros((2**_MOST_NODES, 2))
    )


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


@inlined
def missing_length(g: Geometry, one: int, other: int) -> float:
    """Return the length that a link leaves uncovered on the shortest path through it from the start to the finish."""
    start = len(g.lows)
    forward = (g.distances[0, one] if one < start else 0.0) + (g.distances[1, other] if other < start else 0.0)
    if one >= start or other >= start:
        return forward
    return min(forward, g.distances[0, other] + g.distances[1, one])


@inlined
def _sum_nodes(f: Faults, rows: Array, first: int, last: int, nodes: Array) -> int:
    """List in order the nodes that `rows[first:last]` flip together. Return their number, or −1 if they do not fit."""
    count = 0
    for row in range(first, last):
        for place in range(f.starts[rows[row]], f.starts[rows[row] + 1]):
            node, at = f.nodes[place], count
            while at and nodes[at - 1] > node:
                at -= 1
            if at and nodes[at - 1] == node:
                count -= 1
                for later in range(at - 1, count):
                    nodes[later] = nodes[later + 1]
            else:
                if count == len(nodes):
                    return -1
                for later in range(count, at, -1):
                    nodes[later] = nodes[later - 1]
                nodes[at] = node
                count += 1
    return count


@inlined
def _match_subsets(g: Geometry, p: Pairing, first: int, count: int, crossing: float) -> None:
    """Fill `p.weights` for each subset of these nodes, and each parity of the number of paths that end on the start."""
    for one in range(count):
        for other in range(one + 1, count):
            factor = hop(g, p.nodes[first + one], p.nodes[first + other])
            p.distances[one, other] = -np.log(factor) / AGAINST_JUMPS if factor else UNREACHABLE
    p.weights[0, 0], p.weights[0, 1] = 0.0, crossing
    for subset in range(1, 1 << count):
        one = trailing_zeros(subset)
        rest, node = subset & subset - 1, p.nodes[first + one]
        for parity in range(2):
            best = min(
                p.weights[rest, parity] + g.distances[1, node], p.weights[rest, 1 - parity] + g.distances[0, node]
            )
            for other in range(one + 1, count):
                if rest >> other & 1:
                    best = min(best, p.weights[rest ^ 1 << other, parity] + p.distances[one, other])
            p.weights[subset, parity] = best


@inlined
def _add_best_links(g: Geometry, p: Pairing, begin: int, count: int, parity: int, links: Links, size: int) -> int:
    """Add the link with the best score in each component that these nodes touch. Return the new number of links."""
    start, every = len(g.lows), (1 << count) - 1
    own = p.weights[every, parity]
    for leader in range(max(1, count)):
        component = g.components[p.nodes[begin + leader]]
        is_first = True
        for earlier in range(leader):
            is_first &= g.components[p.nodes[begin + earlier]] != component
        if not is_first:
            continue
        best = -np.inf
        for one in range(leader - 1, count):  # The first of these stands for the start.
            for other in range(max(one + 1, leader), count + 1):
                at_start, at_finish = one < leader, other == count
                u = start if at_start else p.nodes[begin + one]
                v = start + 1 if at_finish else p.nodes[begin + other]
                if (not at_start and g.components[u] != component) or (not at_finish and g.components[v] != component):
                    continue
                rest = every ^ (0 if at_start else 1 << one) ^ (0 if at_finish else 1 << other)
                gain, missing = own - p.weights[rest, parity ^ at_start], missing_length(g, u, v)
                score = 1.01 * gain - missing  # A tie goes to the larger gain.
                if gain > _LEAST_GAIN and score > best and not (at_start and at_finish and leader):
                    best = score
                    links.ends[size, 0], links.ends[size, 1] = u, v
                    links.gains[size] = min(gain, missing + g.largest_score, FAR)
        size += best > -np.inf
    return size


@inlined
def _add_matched_pairs(g: Geometry, p: Pairing, begin: int, count: int, parity: int, links: Links, size: int) -> int:
    """Add each path of the lightest matching of these nodes as a link. Return the new number of links."""
    start, subset = len(g.lows), (1 << count) - 1
    while subset:
        one = trailing_zeros(subset)
        rest, node, weight = subset & subset - 1, p.nodes[begin + one], p.weights[subset, parity]
        u, v, subset = node, start + 1, rest
        for other in range(one + 1, count):
            if rest >> other & 1 and weight == p.weights[rest ^ 1 << other, parity] + p.distances[one, other]:
                v, subset = p.nodes[begin + other], rest ^ 1 << other
        if v > start and weight != p.weights[rest, parity] + g.distances[1, node]:
            u, v, parity = start, node, 1 - parity
        links.ends[size, 0], links.ends[size, 1], links.gains[size] = u, v, min(FAR, weight - p.weights[subset, parity])
        size += 1
    links.ends[size, 0], links.ends[size, 1], links.gains[size] = start, start + 1, p.weights[0, 1]
    return size + parity


@kernel
def add_links(
    g: Geometry, f: Faults, rows: Array, first: int, last: int, p: Pairing, links: Links, size: int, as_paths: bool
) -> int:
    """Add the links of the item `rows[first:last]` after the first `size`, and return their new number.

    With `as_paths`, add every path of the item's own lightest matching instead, with its length as its gain. Either
    way, the column `items` of the new links gets their lanes.
    """
    total = _sum_nodes(f, rows, first, last, p.nodes)
    end = 0
    while end < total:
        begin, lane, earlier = end, g.lanes[p.nodes[end]], size
        while end < total and g.lanes[p.nodes[end]] == lane:
            end += 1
        parity = int(p.nodes[end - 1] == g.tokens[lane])
        count = end - begin - parity
        if count > _MOST_NODES:
            continue
        _match_subsets(g, p, begin, count, g.crossings[lane])
        if as_paths:
            size = _add_matched_pairs(g, p, begin, count, parity, links, size)
        else:
            size = _add_best_links(g, p, begin, count, parity, links, size)
        for link in range(earlier, size):
            links.items[link] = lane
    return size


@kernel
def find_single_links(g: Geometry, f: Faults, is_alone: Array, as_paths: bool) -> SingleLinks:
    """Return the links, or the paths, of each fault that is an item by itself."""
    links, pairing = new_links(f.starts[-1] + MOST_LINKS), new_pairing()
    rows, starts = np.arange(len(is_alone)).astype(np.int32), np.zeros(len(is_alone) + 1, np.int64)
    size = 0
    for row in range(len(is_alone)):
        if is_alone[row]:
            size = add_links(g, f, rows, row, row + 1, pairing, links, size, as_paths)
        starts[row + 1] = size
    return SingleLinks(starts, Links(links.ends[:size], links.gains[:size], links.items[:size]))

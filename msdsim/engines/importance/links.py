"""Find the links along which an item carries a chain across the graph.

An *item* is a fault that fires no check, or a cluster of faults with one outcome of the T gates that it reverses. Its
*links* are the paths of the lightest matching of its own nodes, so each joins two nodes, or a node and a boundary. A
link's *gain* is the length of that path. A plain edge has one link, whose gain is its weight. A burst of errors has a
link for each separate edge that it flips, and a chain may hold any number of them.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.engines.decoding.graph import FAR
from msdsim.engines.importance.geometry import AGAINST_JUMPS, Geometry, hop

MOST_LINKS = 512  # An item that flips more nodes and tokens than this has no links.
_CLEARLY_MORE = 1.001  # Two factors whose ratio is smaller may differ by rounding alone.
_NO_PATH = 1e-100  # This stands for the factor of a jump that the table of distances does not hold.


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
    """Link i has two ends, a gain, a lane and an item, and it multiplies a chain's tilt by `tilts[i]`.

    The start can only be its first end, and the finish its second.
    """

    ends: Array
    gains: Array
    tilts: Array
    lanes: Array
    items: Array


class SingleLinks(NamedTuple):
    """Fault i has the links from `starts[i]` up to `starts[i + 1]`, if it is an item by itself."""

    starts: Array
    links: Links


@kernel
def new_links(size: int) -> Links:
    lanes, items = np.zeros(size, np.int32), np.zeros(size, np.int32)
    return Links(np.zeros((size, 2), np.int32), np.zeros(size), np.ones(size), lanes, items)


@kernel
def new_nodes() -> Array:
    """Return the memory that `add_links` needs. The first row is for an item's nodes, and the second for its pairs."""
    return np.zeros((2, MOST_LINKS + 2), np.int64)


@inlined
def copy_link(source: Links, link: int, links: Links, place: int) -> None:
    links.ends[place, 0], links.ends[place, 1] = source.ends[link, 0], source.ends[link, 1]
    links.gains[place], links.tilts[place] = source.gains[link], source.tilts[link]
    links.lanes[place], links.items[place] = source.lanes[link], source.items[link]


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
                if count == MOST_LINKS:
                    return -1
                for later in range(count, at, -1):
                    nodes[later] = nodes[later - 1]
                nodes[at] = node
                count += 1
    return count


@inlined
def _path_factor(g: Geometry, one: int, other: int, across: float) -> float:
    """Return exp(−0.58 × distance) for two nodes or boundaries in either order. `across` is that of the boundaries."""
    start, low, high = len(g.lows), min(one, other), max(one, other)
    if low == start:
        return across
    return max(_NO_PATH, hop(g, high, low) if high == start else hop(g, low, high))


@inlined
def _match_pair(g: Geometry, one: int, other: int, across: float) -> tuple[float, int]:
    """Return the factor of the lightest way to match two nodes, and the boundary to which both go then, or −1."""
    start, best = len(g.lows), (_path_factor(g, one, other, across), -1)
    if max(one, other) < start:
        for boundary in range(start, start + 2):
            factor = _path_factor(g, one, boundary, across) * _path_factor(g, other, boundary, across)
            if factor > _CLEARLY_MORE * best[0]:
                best = factor, boundary
    return best


@inlined
def _match(g: Geometry, nodes: Array, parity: int, across: float, pairs: Array) -> int:
    """List these nodes in pairs, with the start if `parity` is 1, and the finish if need be. Return the list's length.

    They are first paired in the order of their progress, which is best on a line. Then any two pairs swap their
    partners while that makes them shorter.
    """
    start, count = len(g.lows), parity
    pairs[0] = start
    for node in nodes:
        at = count
        while at and g.progress[pairs[at - 1]] > g.progress[node]:
            pairs[at] = pairs[at - 1]
            at -= 1
        pairs[at] = node
        count += 1
    pairs[count] = start + 1
    count += count % 2
    has_improved = True
    while has_improved:
        has_improved = False
        for one in range(0, count, 2):
            for other in range(one + 2, count):
                a, b, c, d = pairs[one], pairs[one + 1], pairs[other], pairs[other ^ 1]
                now = _match_pair(g, a, b, across)[0] * _match_pair(g, c, d, across)[0]
                if _match_pair(g, a, c, across)[0] * _match_pair(g, b, d, across)[0] > _CLEARLY_MORE * now:
                    pairs[one + 1], pairs[other], has_improved = c, b, True
    return count


@inlined
def _add_path(g: Geometry, one: int, other: int, lane: int, across: float, links: Links, size: int) -> int:
    low, high, factor = min(one, other), max(one, other), _path_factor(g, one, other, across)
    links.ends[size, 0], links.ends[size, 1] = (high, low) if high == len(g.lows) else (low, high)
    links.gains[size], links.lanes[size] = min(FAR, -np.log(factor) / AGAINST_JUMPS), lane
    return size + (factor > _NO_PATH)


@kernel
def add_links(g: Geometry, f: Faults, rows: Array, first: int, last: int, work: Array, links: Links, size: int) -> int:
    """Add the links of the item `rows[first:last]` after the first `size`, and return their new number.

    Their tilts and their items are left for the caller to set.
    """
    nodes, pairs = work[0], work[1]
    total, end = _sum_nodes(f, rows, first, last, nodes), 0
    while end < total:
        begin, lane = end, g.lanes[nodes[end]]
        while end < total and g.lanes[nodes[end]] == lane:
            end += 1
        parity, across = int(nodes[end - 1] == g.tokens[lane]), np.exp(-AGAINST_JUMPS * g.crossings[lane])
        for at in range(0, _match(g, nodes[begin : end - parity], parity, across, pairs), 2):
            one, other = pairs[at], pairs[at + 1]
            boundary = _match_pair(g, one, other, across)[1]
            if boundary >= 0:
                size, other = _add_path(g, other, boundary, lane, across, links, size), boundary
            size = _add_path(g, one, other, lane, across, links, size)
    return size


@kernel
def find_single_links(g: Geometry, f: Faults, is_alone: Array) -> SingleLinks:
    """Return the links of each fault that is an item by itself."""
    links, work = new_links(f.starts[-1] + 1), new_nodes()
    rows, starts = np.arange(len(is_alone)).astype(np.int32), np.zeros(len(is_alone) + 1, np.int64)
    for row in range(len(is_alone)):
        size = starts[row]
        starts[row + 1] = add_links(g, f, rows, row, row + 1, work, links, size) if is_alone[row] else size
        links.items[size : starts[row + 1]] = row
    return SingleLinks(starts, first_links(links, starts[-1]))


@kernel
def first_links(links: Links, size: int) -> Links:
    return Links(links.ends[:size], links.gains[:size], links.tilts[:size], links.lanes[:size], links.items[:size])

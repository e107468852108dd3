"""Find the chains that a shot holds, and predict from them what a matching decoder will do with it.

A dynamic program over the shot's links gives the sum of the tilts of all its chains, which the shot's weight needs
exactly, and the chain with the best score. That score is a poor guide to the gap. It is too low if the chain turns
back, and far too high if the decoder has a shorter way to the right answer than the chain itself.

So the prediction works as matching does. It starts from the lightest matching of each item by itself, and joins the
paths that meet end to end. While some chain of those paths has a positive score, it exchanges that chain's paths for
its jumps. The prediction only decides which shots are decoded, so a poor one costs time and cannot bias the estimate.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel
from msdsim.engines.importance.geometry import AGAINST_JUMPS, FOR_GAINS, Geometry, hop
from msdsim.engines.importance.links import MOST_LINKS, Faults, Links, copy_link

_MOST_EXCHANGES = 5
_MOST_LOWERINGS = 20
_MOST_FOR_ONE_END = 3.0  # A fault at just one end of a jump seldom adds more than this to the gap.
_NO_SCORE = -1e4
_TIE = 1e-3  # A smaller score is within the rounding of the distances.


class ChainTable(NamedTuple):
    """This is the memory of the dynamic program. It has the links in order, and two moves for each of them.

    Attributes:
        order, components, positions: For each link in order, its index, its component and its progress.
        entries: For each move, the node at which it enters its link.
        sums: For each move, the sum of the tilts of all the ways to complete a chain that starts with it.
        bests, following: For each move, exp(0.58 × score) of the best such way, and its next move or −1.
        owners: For each node, a mark that is −1 between uses.
    """

    order: Array
    components: Array
    positions: Array
    entries: Array
    sums: Array
    bests: Array
    following: Array
    owners: Array


@kernel
def new_table(links: int, nodes: int) -> ChainTable:
    order, components = np.zeros(links, np.int64), np.zeros(links, np.int64)
    entries, following = np.zeros(2 * links, np.int64), np.zeros(2 * links, np.int64)
    sums, bests = np.zeros(2 * links), np.zeros(2 * links)
    return ChainTable(order, components, np.zeros(links), entries, sums, bests, following, np.full(nodes, -1))


@inlined
def _sort_links(g: Geometry, links: Links, begin: int, end: int, t: ChainTable) -> None:
    """Order these links by component, since no jump leaves one, and then by their progress."""
    start = len(g.lows)
    for link in range(begin, end):
        one, other = links.ends[link, 0], links.ends[link, 1]
        component = g.components[min(one, other)] if min(one, other) < start else -1
        position, at = g.progress[one] + g.progress[other], link - begin
        while at and (
            t.components[at - 1] > component or (t.components[at - 1] == component and t.positions[at - 1] > position)
        ):
            t.order[at], t.components[at], t.positions[at] = t.order[at - 1], t.components[at - 1], t.positions[at - 1]
            at -= 1
        t.order[at], t.components[at], t.positions[at] = link, component, position


@kernel
def sum_chains(g: Geometry, links: Links, begin: int, end: int, t: ChainTable) -> tuple[float, float, int]:
    """Return the sum of the tilts of the chains among these links, their best score, and the move that starts it."""
    start, size = len(g.lows), end - begin
    _sort_links(g, links, begin, end, t)
    total, best, first = 0.0, 0.0, -1
    later = last = size  # The links from `later` up to `last` may follow the present one.
    for at in range(size - 1, -1, -1):
        if at + 1 < size and t.components[at + 1] != t.components[at]:
            later = last = at + 1
        elif at + 1 < size and t.positions[at + 1] != t.positions[at]:  # Links with the same ends are one step.
            later = at + 1
        link = t.order[at]
        tilt, factor = links.tilts[link], np.exp(AGAINST_JUMPS * links.gains[link])
        for way in range(2):
            entry, exit = links.ends[link, way], links.ends[link, 1 - way]
            onward = most = hop(g, exit, start + 1) if entry != start + 1 else 0.0
            following = -1
            if exit < start and entry != start + 1:
                low, width = g.lows[exit], np.uint64(g.highs[exit] - g.lows[exit])
                row = np.uint64(g.offsets[exit] + low)
                for other in range(np.uint64(2 * later), np.uint64(2 * last)):
                    column = np.uint64(t.entries[other] - low)
                    jump = g.hops[row + min(column, width - np.uint64(1))] * (column < width)
                    onward += jump * t.sums[other]
                    if jump * t.bests[other] > most:
                        most, following = jump * t.bests[other], np.int64(other)  # type: ignore[assignment]
            move = 2 * at + way
            t.entries[move], t.following[move] = entry, following
            t.sums[move], t.bests[move] = onward * tilt, most * factor
            total += hop(g, start, entry) * t.sums[move]
            if hop(g, start, entry) * t.bests[move] > best:
                best, first = hop(g, start, entry) * t.bests[move], move
    return total, np.log(best) / AGAINST_JUMPS if best else _NO_SCORE, first


@inlined
def set_tilts(g: Geometry, links: Links, begin: int, end: int, t: ChainTable) -> float:
    """Set the tilts of one item's links. Return the sum of the tilts of the chains that it makes alone, before the cap.

    Above the cap, each link's tilt is lowered in proportion to its gain, by Newton's method.
    """
    slope, gains, uncapped = FOR_GAINS, 0.0, 0.0
    for link in range(begin, end):
        gains += links.gains[link]
    for _ in range(_MOST_LOWERINGS):
        for link in range(begin, end):
            links.tilts[link] = np.exp(slope * links.gains[link])
        total = sum_chains(g, links, begin, end, t)[0]
        uncapped = max(uncapped, total)
        if total < 1.5 * g.largest_tilt or not gains:
            break
        slope -= np.log(total / g.largest_tilt) / gains
    return uncapped


@kernel
def tilt_items(g: Geometry, links: Links) -> Array:
    """Call `set_tilts` for each item of a list of links, and return its result at that item's first link."""
    table, sums, begin = new_table(MOST_LINKS, 0), np.zeros(len(links.items)), 0
    for end in range(1, len(sums) + 1):
        if end == len(sums) or links.items[end] != links.items[begin]:
            sums[begin], begin = set_tilts(g, links, begin, end, table), end
    return sums


@inlined
def add_jump(g: Geometry, here: int, there: int, links: Links, size: int) -> int:
    """Add a jump to the first `size` links as a link of its own, and return their new number."""
    if here == there:
        return size
    links.ends[size, 0], links.ends[size, 1] = here, there
    links.gains[size] = abs(np.log(hop(g, here, there))) / AGAINST_JUMPS
    return size + 1


@inlined
def _close_ranks(links: Links, size: int) -> int:
    """Remove the links whose gains have been set negative, and return the number of the others."""
    left = 0
    for link in range(size):
        copy_link(links, link, links, left)
        left += links.gains[link] >= 0
    return left


@inlined
def _join_links(g: Geometry, links: Links, size: int, owners: Array) -> int:
    """Replace each run of links that meet end to end by one link, as the decoder sees it. Return their new number."""
    start = len(g.lows)
    for link in range(size):
        one, other, is_joined = links.ends[link, 0], links.ends[link, 1], False
        for _ in range(2):
            if one < start and owners[one] >= 0:
                earlier, owners[one], is_joined = owners[one], -1, True
                links.gains[link] += links.gains[earlier]
                links.gains[earlier] = -1.0
                one = links.ends[earlier, 0] + links.ends[earlier, 1] - one
                owners[one] = -1
            one, other = other, one
        if one == other:
            links.gains[link] = -1.0
            continue
        if other == start or one == start + 1:
            one, other = other, one
        links.ends[link, 0], links.ends[link, 1] = one, other
        owners[one] = owners[other] = link
        if is_joined:
            links.gains[link] = min(links.gains[link], abs(np.log(hop(g, one, other))) / AGAINST_JUMPS)
    for link in range(size):
        owners[links.ends[link, 0]] = owners[links.ends[link, 1]] = -1
    return _close_ranks(links, size)


@inlined
def _exchange(g: Geometry, paths: Links, size: int, t: ChainTable, move: int) -> int:
    """Replace the paths of the chain that starts with `move` by its jumps, and return the new number of paths."""
    here, lane, earlier = len(g.lows), paths.lanes[t.order[move // 2]], size
    while move >= 0:
        paths.gains[t.order[move // 2]] = -1.0
        size = add_jump(g, here, t.entries[move], paths, size)
        here, move = t.entries[move ^ 1], t.following[move]
    size = add_jump(g, here, len(g.lows) + 1, paths, size)
    for path in range(earlier, size):
        paths.lanes[path] = lane
    return _close_ranks(paths, size)


@kernel
def predict_gap(g: Geometry, paths: Links, size: int, t: ChainTable) -> float:
    """Return the likely gap, which is positive if the decoder is likely to be wrong.

    `paths` has the links of the shot's items, and is overwritten.
    """
    size, last_score, score, wrong_lanes = _join_links(g, paths, size, t.owners), np.inf, 0.0, 0
    for _ in range(_MOST_EXCHANGES):
        _, score, move = sum_chains(g, paths, 0, size, t)
        if score <= _TIE or 2 * size + 1 > len(paths.gains):
            break
        wrong_lanes ^= 1 << paths.lanes[t.order[move // 2]] % 63
        size, last_score = _exchange(g, paths, size, t, move), score
    gap = min(last_score, abs(score), shortest_crossing(g))
    return gap if wrong_lanes else -gap


@inlined
def predict_gap_of_chain(g: Geometry, jumps: Links, size: int, t: ChainTable, score: float) -> float:
    """Return the likely gap of a chain with this score and these jumps, if the shot has no other fault."""
    if score <= 0:
        return score
    return max(0.0, min(score, shortest_crossing(g), -sum_chains(g, jumps, 0, size, t)[1]))


@inlined
def allow_for_filled_jumps(
    g: Geometry, f: Faults, rows: Array, first: int, last: int, jumps: Links, size: int, t: ChainTable, gap: float
) -> float:
    """Return a chain's predicted gap, raised for each of its jumps whose ends the faults `rows[first:last]` flip.

    A chain that turns back cannot be drawn whole. It is found when one of the shot's other faults happens to fill a
    jump, and such a shot is rare and heavy. This test takes far less time than weighing the shot.
    """
    raised = 0.0
    for jump in range(size):
        t.owners[jumps.ends[jump, 0]] = t.owners[jumps.ends[jump, 1]] = 0
    for at in range(first, last):
        for place in range(f.starts[rows[at]], f.starts[rows[at] + 1]):
            t.owners[f.nodes[place]] += t.owners[f.nodes[place]] == 0
    for jump in range(size):
        one, other = jumps.ends[jump, 0], jumps.ends[jump, 1]
        flipped = t.owners[one] + t.owners[other]
        if flipped == 2 - (max(one, other) >= len(g.lows)):  # No fault flips a boundary.
            raised += 2 * jumps.gains[jump]
        elif flipped:
            raised += min(jumps.gains[jump], _MOST_FOR_ONE_END)
    for jump in range(size):
        t.owners[jumps.ends[jump, 0]] = t.owners[jumps.ends[jump, 1]] = -1
    return min(gap + raised, shortest_crossing(g))


@inlined
def shortest_crossing(g: Geometry) -> float:
    shortest = np.inf
    for length in g.crossings:
        shortest = min(shortest, length)
    return shortest

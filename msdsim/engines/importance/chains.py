"""Build the tables from which chains of links are drawn, by dynamic programming.

A chain's links are in the order of their midpoints' progress across the graph, and it may jump between them. Its
*tilt* is exp(0.38 × gains − 0.58 × jumps), where the jumps count by their lengths. It should be drawn with a
probability proportional to that tilt times the odds of its items. Its *score*, the gains less the jumps, is the weight
by which matching prefers the chain's jumps, and so the wrong answer, to the chain's own faults.

An item's odds count once, however many of its links a chain holds. The sum over the ways to get from one of those
links to the next is only estimated here. `drawing.py` corrects each chain's weight for that.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array, run_starts
from msdsim.compute.jit import inlined, kernel
from msdsim.engines.importance.clusters import Items
from msdsim.engines.importance.geometry import Geometry, hop
from msdsim.engines.importance.links import Links

_SIMPLE_DRAWS = 0.25  # A second table gets this part of the draws.


class Chains(NamedTuple):
    """A chain is drawn from these tables.

    A *step* is the set of all links with the same two ends, and a *move* is a step that is taken in one direction.

    Attributes:
        items: The list of items, with its links in the order of their progress.
        ends, firsts: For each step, its ends, and its first link.
        steps, next_links: For each link, its step, and the next link of its item in its component, or −1.
        onward: For each move, the sum over the ways to complete a chain after it, with other items alone.
        through_own: For each direction and each link, the sum over the ways that hold a later link of its own item.
        shares: For each link, a running sum within its step of the items' weights times the links' tilts.
        own_shares: For each direction, that running sum with each term multiplied by `through_own`.
        moves, move_starts, move_sums: The moves that enter at each node, with a running sum of their weights.
        entry_sums: Laid out as `hops`, a running sum of the weight of entering at each node after a jump.
        first_sums: The same for the jump from the start. The last entry is the sum over all chains.
        part_of_draws: The part of a repeat's draws that this table makes.
        mixing: A chain's weight is multiplied by one of these, to allow for the other table's draws. The first is for a
            chain that holds one link of each of its items.
    """

    items: Items
    ends: Array
    firsts: Array
    steps: Array
    next_links: Array
    onward: Array
    through_own: Array
    shares: Array
    own_shares: Array
    moves: Array
    move_starts: Array
    move_sums: Array
    entry_sums: Array
    first_sums: Array
    part_of_draws: float = 1.0
    mixing: tuple[float, float] = (1.0, 1.0)


def join_items(first: Items, second: Items) -> Items:
    links = Links(*map(np.concatenate, zip(first.links, second.links, strict=True)))
    links.items[len(first.links.items) :] += len(first.weights)
    starts = np.append(first.starts, first.starts[-1] + second.starts[1:])
    return Items(starts, np.append(first.rows, second.rows), np.append(first.weights, second.weights), links)


def weigh_chains(g: Geometry, items: Items) -> list[Chains]:
    """Return the tables from which chains of these items are drawn. The first draws any chain.

    If some item has several links, a second table draws only the chains that hold one link of each of their items. It
    keeps those from being crowded out where the first overrates the others.
    """
    positions = g.progress[items.links.ends].sum(axis=1)
    order = np.argsort(positions, kind="stable")
    items = items._replace(links=Links(*(column[order] for column in items.links)))
    firsts = np.append(run_starts(positions[order]) if len(order) else [], len(order)).astype(np.int64)
    next_links = _find_next_links(g, items.links)
    every = _build_table(g, items, firsts, next_links)
    if not every.through_own.any() or not every.first_sums[-1]:
        return [every]
    simple, rest = _build_table(g, items, firsts, np.full(len(order), -1)), 1 - _SIMPLE_DRAWS
    totals = every.first_sums[-1], simple.first_sums[-1]
    mixed = totals[0] * totals[1] / (rest * totals[1] + _SIMPLE_DRAWS * totals[0])
    return [
        every._replace(part_of_draws=rest, mixing=(mixed / totals[0], 1 / rest)),
        simple._replace(part_of_draws=_SIMPLE_DRAWS, mixing=(mixed / totals[1], 0.0)),
    ]


def _build_table(g: Geometry, items: Items, firsts: Array, next_links: Array) -> Chains:
    ends = items.links.ends[firsts[:-1]]
    moves = np.argsort(ends.ravel(), kind="stable")
    chains = Chains(
        items,
        ends,
        firsts,
        steps=np.repeat(np.arange(len(ends)), np.diff(firsts)),
        next_links=next_links,
        onward=np.zeros(len(moves)),
        through_own=np.zeros((2, len(next_links))),
        shares=np.zeros(len(next_links)),
        own_shares=np.zeros((2, len(next_links))),
        moves=moves,
        move_starts=np.searchsorted(ends.ravel()[moves], np.arange(len(g.lows) + 3)),
        move_sums=np.zeros(len(moves)),
        entry_sums=np.empty(len(g.hops)),
        first_sums=np.zeros(len(g.lows) + 1),
    )
    _fill(g, chains)
    return chains


def _find_next_links(g: Geometry, links: Links) -> Array:
    components = np.append(g.components, -1)[links.ends.min(axis=1)]
    order = np.lexsort([components, links.lanes, links.items])
    is_followed = ~np.diff([components[order], links.lanes[order], links.items[order]]).any(axis=0)
    next_links = np.full(len(order), -1)
    next_links[order[:-1][is_followed]] = order[1:][is_followed]
    return next_links


@inlined
def estimate_ways(g: Geometry, here: int, there: int) -> float:
    """Estimate the sum over the ways from one node to another of its component, by a jump or through further links.

    Past the table's radius, the distance is at least that radius, and at least the difference between the two distances
    from the finish.
    """
    if max(here, there) >= len(g.lows):
        return 0.0
    ways = g.ways[g.offsets[here] + there] if g.lows[here] <= there < g.highs[here] else 0.0
    return ways or min(g.least_hops[g.lanes[here]], g.to_finish[here] / g.to_finish[there]) ** g.power


@inlined
def value_through(g: Geometry, c: Chains, here: int, link: int, way: int) -> float:
    """Estimate the sum over the ways to complete a chain from a node, through a link whose item it already holds."""
    value = c.items.links.tilts[link] * (c.onward[2 * c.steps[link] + way] + c.through_own[way, link])
    return value and value * estimate_ways(g, here, c.items.links.ends[link, way])


@inlined
def split_weight(c: Chains, move: int) -> tuple[float, float]:
    """Return a move's weight in two parts: for the chains that hold no later link of its item, and for the others."""
    last = c.firsts[move // 2 + 1] - 1
    return c.shares[last] * c.onward[move], c.own_shares[move % 2, last]


@kernel
def _fill(g: Geometry, c: Chains) -> None:
    """Fill the tables, from the last step to the first. `entering` sums the later moves that enter at each node."""
    start, links = len(g.lows), c.items.links
    entering = np.zeros(start + 2)
    for step in range(len(c.ends) - 1, -1, -1):
        running = 0.0
        for link in range(c.firsts[step], c.firsts[step + 1]):
            running += c.items.weights[links.items[link]] * links.tilts[link]
            c.shares[link] = running
        for way in range(2):
            exit = c.ends[step, 1 - way]
            if exit == start or c.ends[step, way] == start + 1:
                continue
            onward = hop(g, exit, start + 1) + (_sum_nearby(g, exit, entering) if exit < start else 0.0)
            c.onward[2 * step + way], running = onward, 0.0
            for link in range(c.firsts[step], c.firsts[step + 1]):
                value, later = 0.0, c.next_links[link]
                while later >= 0:
                    value += value_through(g, c, exit, later, 0) + value_through(g, c, exit, later, 1)
                    later = c.next_links[later]
                running += c.items.weights[links.items[link]] * links.tilts[link] * value
                c.through_own[way, link], c.own_shares[way, link] = value, running
        for way in range(2):
            entering[c.ends[step, way]] += sum(split_weight(c, 2 * step + way))
    total = 0.0
    for node in range(start + 1):
        total += hop(g, start, node) * entering[node]
        c.first_sums[node] = total
        running = 0.0
        for place in range(c.move_starts[node], c.move_starts[node + 1]):
            running += sum(split_weight(c, c.moves[place]))
            c.move_sums[place] = running
    for node in range(start):
        running = 0.0
        for there in range(g.lows[node], g.highs[node]):
            running += g.hops[g.offsets[node] + there] * entering[there]
            c.entry_sums[g.offsets[node] + there] = running


@inlined
def _sum_nearby(g: Geometry, node: int, entering: Array) -> float:
    """Return the sum of `entering` over the nodes near this one, each times the factor of the jump to it.

    Four partial sums let the processor overlap the additions, in an order that is the same on every machine.
    """
    low, high, offset = g.lows[node], g.highs[node], g.offsets[node]
    one = two = three = four = 0.0
    rest = high - (high - low) % 4
    for there in range(low, rest, 4):
        place, at = np.uint64(offset + there), np.uint64(there)
        one += g.hops[place] * entering[at]
        two += g.hops[place + np.uint64(1)] * entering[at + np.uint64(1)]
        three += g.hops[place + np.uint64(2)] * entering[at + np.uint64(2)]
        four += g.hops[place + np.uint64(3)] * entering[at + np.uint64(3)]
    for there in range(rest, high):
        one += g.hops[offset + there] * entering[there]
    return one + two + three + four

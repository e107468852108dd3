"""Draw chains of links from the start to the finish, by dynamic programming.

A chain's links are in the order of their midpoints' progress across the graph, and it may jump between them. Its
*tilt* is exp(0.38 × gains − 0.58 × jumps), where the jumps count by their lengths. It is drawn with a probability
proportional to that tilt times the product of its items' odds. Its *score*, the gains less the jumps, is the weight by
which matching prefers the chain's jumps, and so the wrong answer, to the chain's own faults.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array, run_starts
from msdsim.compute.jit import inlined, kernel, random_fraction
from msdsim.engines.importance.clusters import Items
from msdsim.engines.importance.geometry import AGAINST_JUMPS, FOR_GAINS, Geometry
from msdsim.engines.importance.links import Links, hop


class Chains(NamedTuple):
    """A chain is drawn from these tables.

    A *step* is the set of all links with the same two ends, and a *move* is a step that is taken in one direction.

    Attributes:
        items: The list of items, with its links in the order of their progress.
        ends, firsts: For each step, its ends, and its first link.
        shares: For each link, a running sum within its step of the items' weights times their tilts.
        onward: For each move, the sum over all ways to complete a chain after it.
        moves, move_starts, move_sums: The moves that enter at each node, with a running sum of their weights.
        entry_sums: Laid out as `hops`, a running sum of the weight of entering at each node after a jump.
        first_sums: The same for the jump from the start. The last entry is the sum over all chains.
    """

    items: Items
    ends: Array
    firsts: Array
    shares: Array
    onward: Array
    moves: Array
    move_starts: Array
    move_sums: Array
    entry_sums: Array
    first_sums: Array


def join_items(first: Items, second: Items) -> Items:
    links = Links(*map(np.concatenate, zip(first.links, second.links, strict=True)))
    links.items[len(first.links.items) :] += len(first.weights)
    starts = np.append(first.starts, first.starts[-1] + second.starts[1:])
    return Items(starts, np.append(first.rows, second.rows), np.append(first.weights, second.weights), links)


def weigh_chains(g: Geometry, items: Items) -> Chains:
    """Return the tables from which chains of these items are drawn."""
    positions = g.progress[items.links.ends].sum(axis=1)
    order = np.argsort(positions, kind="stable")
    links = Links(*(column[order] for column in items.links))
    firsts = np.append(run_starts(positions[order]) if len(order) else [], len(order)).astype(np.int64)
    ends = links.ends[firsts[:-1]]
    moves = np.argsort(ends.ravel(), kind="stable")
    move_starts = np.searchsorted(ends.ravel()[moves], np.arange(len(g.lows) + 3))
    shares = items.weights[links.items] * np.exp(FOR_GAINS * links.gains)
    sums = np.zeros(len(moves)), np.empty(len(g.hops)), np.zeros(len(g.lows) + 1)
    chains = Chains(items._replace(links=links), ends, firsts, shares, np.zeros(len(moves)), moves, move_starts, *sums)
    _fill(g, chains)
    return chains


@kernel
def _fill(g: Geometry, c: Chains) -> None:
    """Fill the tables, from the last step to the first. `entering` sums the later moves that enter at each node."""
    start = len(g.lows)
    entering = np.zeros(start + 2)
    for step in range(len(c.ends) - 1, -1, -1):
        for link in range(c.firsts[step] + 1, c.firsts[step + 1]):
            c.shares[link] += c.shares[link - 1]
        for way in range(2):
            exit = c.ends[step, 1 - way]
            if exit != start and c.ends[step, way] != start + 1:
                c.onward[2 * step + way] = hop(g, exit, start + 1) + (
                    _sum_nearby(g, exit, entering) if exit < start else 0.0
                )
        for way in range(2):
            entering[c.ends[step, way]] += c.shares[c.firsts[step + 1] - 1] * c.onward[2 * step + way]
    total = 0.0
    for node in range(start + 1):
        total += hop(g, start, node) * entering[node]
        c.first_sums[node] = total
        running = 0.0
        for place in range(c.move_starts[node], c.move_starts[node + 1]):
            running += c.shares[c.firsts[c.moves[place] // 2 + 1] - 1] * c.onward[c.moves[place]]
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


@inlined
def _pick(sums: Array, low: int, high: int, state: Array) -> int:
    """Draw an index from `low` up to `high`, in proportion to its term of a running sum."""
    point = random_fraction(state) * sums[high - 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sums[middle - 1] <= point else (low, middle)
    return low


@inlined
def draw_chain(g: Geometry, c: Chains, state: Array, drawn: Array, route: Array) -> tuple[int, float, float]:
    """Draw a chain, and return the number of its items, its tilt and its score.

    `drawn` gets the items, and `route` the node at which the chain enters and leaves each of them. The running sums
    cover the moves of every step, so a move that is not later than the previous one is drawn again.
    """
    start = len(g.lows)
    here, last, count = start, -1, 0
    gains, jumps = 0.0, 1.0
    while True:
        if here == start:
            entry = _pick(c.first_sums, 0, start + 1, state)
        else:
            offset = g.offsets[here]
            entry = _pick(c.entry_sums, offset + g.lows[here], offset + g.highs[here], state) - offset
        move = c.moves[_pick(c.move_sums, c.move_starts[entry], c.move_starts[entry + 1], state)]
        if move // 2 <= last:
            continue
        last = move // 2
        link = _pick(c.shares, c.firsts[last], c.firsts[last + 1], state)
        drawn[count] = c.items.links.items[link]
        route[count, 0], route[count, 1] = entry, c.ends[last, 1 - move % 2]
        count += 1
        gains += c.items.links.gains[link]
        jumps *= hop(g, here, entry)
        here = c.ends[last, 1 - move % 2]
        if random_fraction(state) * c.onward[move] <= hop(g, here, start + 1):
            jumps *= hop(g, here, start + 1)
            return count, np.exp(FOR_GAINS * gains) * jumps, gains + np.log(jumps) / AGAINST_JUMPS

"""Draw one chain of links from the start to the finish, and find its weight.

Most of a chain comes straight from the tables of `chains.py`. When it takes a link of an item that has later ones, it
chooses at once which of those it will hold too. It then heads for the next of these, by a jump or through links of
other items. Each chain can be drawn in just one way, so its weight is its odds times its tilt, divided by the product
of the probabilities of these choices. If no item has a later link, that is the sum over all chains.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_fraction
from msdsim.engines.importance.chains import Chains, estimate_ways, split_weight, value_through
from msdsim.engines.importance.geometry import AGAINST_JUMPS, Geometry, hop
from msdsim.engines.importance.links import Links
from msdsim.engines.importance.scoring import add_jump

# The tables judge an item's later links as if the chain held no other item with several. So whether a chain goes on
# to a later link is drawn with a probability within these limits, which are narrower on the way to another item's link.
_LIMITS, _LIMITS_ON_THE_WAY = (0.03, 0.97), (0.1, 0.7)
_SURE_JUMP = 0.9  # Even where a link ends at the entry of the next, another one may come between them.


class Draw(NamedTuple):
    """This is the memory for one chain.

    Attributes:
        items: The items that it holds.
        ahead: The links that it has chosen and not yet reached, as 2 × link + direction, with the next one last.
        sums: Space for a running sum over nodes or over moves.
    """

    items: Array
    ahead: Array
    sums: Array


@kernel
def new_draw(g: Geometry, c: Chains) -> Draw:
    steps = len(c.ends) + 1
    return Draw(np.zeros(steps, np.int64), np.zeros(steps, np.int64), np.zeros(len(g.lows) + 2 * steps))


@inlined
def _pick(sums: Array, low: int, high: int, state: Array) -> int:
    """Draw an index from `low` up to `high`, in proportion to its term of a running sum."""
    point = random_fraction(state) * sums[high - 1]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sums[middle - 1] <= point else (low, middle)
    return low


@inlined
def _goes_on(alone: float, own: float, limits: tuple[float, float], state: Array) -> tuple[bool, float]:
    """Draw whether a chain holds a later link of an item, given the weights of not doing so and of doing so.

    Return that, and the weight of the choice over its probability.
    """
    if not own:
        return False, alone
    probability = min(max(own / (alone + own), limits[0]), limits[1])
    return (True, own / probability) if random_fraction(state) < probability else (False, alone / (1 - probability))


@inlined
def _draw_move(g: Geometry, c: Chains, here: int, last: int, state: Array) -> int:
    """Draw a move after the step `last`. The running sums cover every step, so an earlier move is drawn again."""
    start = len(g.lows)
    while True:
        if here == start:
            entry = _pick(c.first_sums, 0, start + 1, state)
        else:
            offset = g.offsets[here]
            entry = _pick(c.entry_sums, offset + g.lows[here], offset + g.highs[here], state) - offset
        move = c.moves[_pick(c.move_sums, c.move_starts[entry], c.move_starts[entry + 1], state)]
        if move // 2 > last:
            return move


@inlined
def _sum_moves(g: Geometry, c: Chains, entry: int, goal: int, steps: tuple[int, int], part: int, sums: Array) -> float:
    """Fill `sums` for the moves at a node between two steps, with one part of their weights if they lead to `goal`."""
    total = 0.0
    for at in range(c.move_starts[entry + 1] - c.move_starts[entry]):
        move = c.moves[c.move_starts[entry] + at]
        if steps[0] < move // 2 < steps[1] and c.onward[move]:
            ways = estimate_ways(g, c.ends[move // 2, 1 - move % 2], goal)
            total += split_weight(c, move)[part] / c.onward[move] * ways
        sums[at] = total
    return total


@kernel
def _draw_move_towards(
    g: Geometry, c: Chains, here: int, goal: int, steps: tuple[int, int], sums: Array, state: Array
) -> tuple[int, bool, float]:
    """Draw a move between two steps that leads towards the node `goal`.

    Return it, whether the chain will hold a later link of its item, and that part of its weight times the factor of
    the jump to it, over its probability. The last is 0 if there is no move.
    """
    total = 0.0
    for node in range(g.lows[here], g.highs[here]):
        jump = g.hops[g.offsets[here] + node]
        total += jump * estimate_ways(g, node, goal) if jump else 0.0
        sums[node] = total
    entry = _pick(sums, g.lows[here], g.highs[here], state)
    ratio = total / estimate_ways(g, entry, goal)
    own = _sum_moves(g, c, entry, goal, steps, 1, sums)
    holds_more, total = _goes_on(_sum_moves(g, c, entry, goal, steps, 0, sums), own, _LIMITS_ON_THE_WAY, state)
    if not total:
        return 0, False, 0.0
    if holds_more:
        _sum_moves(g, c, entry, goal, steps, 1, sums)
    move = c.moves[c.move_starts[entry] + _pick(sums, 0, c.move_starts[entry + 1] - c.move_starts[entry], state)]
    return move, holds_more, ratio * total * c.onward[move] / estimate_ways(g, c.ends[move // 2, 1 - move % 2], goal)


@inlined
def _choose_later_links(
    g: Geometry, c: Chains, link: int, way: int, ahead: Array, count: int, state: Array
) -> tuple[int, float]:
    """Add one or more later links of this link's item to `ahead`.

    Return their new number, and the product of the estimates that stand for the rest of the chain in this choice.
    """
    estimate = 1.0
    while True:
        point = random_fraction(state) * c.through_own[way, link]
        here, later, link = c.items.links.ends[link, 1 - way], c.next_links[link], -1
        while later >= 0 and point >= 0:
            for direction in range(2):
                value = value_through(g, c, here, later, direction)
                if point >= 0 and value:
                    point, link, way = point - value, later, direction
            later = c.next_links[later]
        if link < 0 or count == len(ahead):
            return count, np.inf
        estimate *= estimate_ways(g, here, c.items.links.ends[link, way])
        onward, at = c.onward[2 * c.steps[link] + way], count
        while at and ahead[at - 1] < 2 * link:
            ahead[at] = ahead[at - 1]
            at -= 1
        ahead[at] = 2 * link + way
        count += 1
        holds_more, total = _goes_on(onward, c.through_own[way, link], _LIMITS, state)
        estimate *= (onward + c.through_own[way, link]) / total
        if not holds_more:
            return count, estimate * onward


@inlined
def draw_chain(g: Geometry, c: Chains, state: Array, d: Draw, jumps: Links) -> tuple[int, int, float, float, float]:
    """Draw a chain into `d.items` and `jumps`. Return the numbers of both, and its weight, its tilt and its score.

    The weight is 0 if the draw has led to no chain.
    """
    start, links = len(g.lows), c.items.links
    here, last, onward = start, -1, c.first_sums[-1]
    count = size = waiting = 0
    weight, tilt, factors, gains, mixing = 1.0, 1.0, 1.0, 0.0, c.mixing[0]
    while waiting or last < 0 or random_fraction(state) * onward > hop(g, here, start + 1):
        link = move = -1
        if not waiting:
            move = _draw_move(g, c, here, last, state)
            alone, own = split_weight(c, move)
            holds_more, total = _goes_on(alone, own, _LIMITS, state)
            ratio = onward * total / (alone + own)
        else:
            link, way = divmod(d.ahead[waiting - 1], 2)
            goal = links.ends[link, way]
            direct = min(_SURE_JUMP, hop(g, here, goal) ** (1 - g.power))
            if c.steps[link] <= last or here > start:
                ratio = 0.0
            elif random_fraction(state) < direct:
                ratio, waiting = hop(g, here, goal) / direct, waiting - 1
            else:
                move, holds_more, ratio = _draw_move_towards(g, c, here, goal, (last, c.steps[link]), d.sums, state)
                ratio /= 1 - direct
        if not ratio or size + 2 > len(jumps.gains):
            return 0, 0, 0.0, 0.0, 0.0
        weight *= ratio
        if move >= 0:
            way = move % 2
            first, end = c.firsts[move // 2], c.firsts[move // 2 + 1]
            if holds_more:
                link, mixing = _pick(c.own_shares[way], first, end, state), c.mixing[1]
                waiting, estimate = _choose_later_links(g, c, link, way, d.ahead, waiting, state)
            else:
                link, estimate = _pick(c.shares, first, end, state), c.onward[move]
            d.items[count] = links.items[link]
            count += 1
            weight /= estimate
        size = add_jump(g, here, links.ends[link, way], jumps, size)
        factors *= hop(g, here, links.ends[link, way])
        tilt, gains = tilt * links.tilts[link], gains + links.gains[link]
        here, last = links.ends[link, 1 - way], c.steps[link]
        onward = c.onward[2 * last + way]
    factors *= hop(g, here, start + 1)
    size = add_jump(g, here, start + 1, jumps, size)
    return count, size, weight * onward * mixing, tilt * factors, gains + np.log(factors) / AGAINST_JUMPS

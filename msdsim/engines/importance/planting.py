"""Plants a chain on an ordinary accepted shot, and weighs the result.

A shot can be drawn through any chain that it holds. So its density is the true one, times the sum T of those chains'
tilts, over the sum Z of all chains' tilts times their odds. Plain shots are drawn too. A planted shot gets the weight
Z/(T + κ), and a plain one κ/(T + κ). The two means add up to an unbiased estimate for any κ, with bounded weights.

Decoding costs the most, so the shots are first thinned by Russian roulette on their weights and their scores.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_fraction
from msdsim.engines.decoding.graph import DECIBELS
from msdsim.engines.importance.chains import Chains, draw_chain
from msdsim.engines.importance.clusters import GAVE_UP
from msdsim.engines.importance.geometry import AGAINST_JUMPS, FOR_GAINS, Geometry
from msdsim.engines.importance.links import MOST_LINKS, Faults, Links, add_links, hop, new_links, new_pairing
from msdsim.engines.sampling.kernel import (
    REJECTED,
    TOO_MANY_REVERSED,
    Effects,
    Noise,
    Scratch,
    attempt,
    draw_faults,
    write_shot,
)

LARGEST_SCORE = 435  # In decibels, on either side of 0.
MOST_NAMED = 40  # Rows of a shot's best chain.
WEIGHT, SCORE, WORTH, CHAINS_WORTH, CHAINS_SCORE = FIGURES = range(5)  # The columns of `Planted.figures`.


class Thinning(NamedTuple):
    """A shot's worth is its weight times `by_score`. It goes on surely if that is above a bar, of which there are two.

    The first bar applies to the chain alone, and the second to the whole shot.
    """

    kappa: float
    by_score: Array
    for_chains: float
    for_shots: float


class Planted(NamedTuple):
    """For each shot that is kept: its bits, its figures, and the rows of its best chain, which end at a −1."""

    shots: Array
    figures: Array
    named: Array


@inlined
def _worth(thinning: Thinning, score: float) -> float:
    return thinning.by_score[LARGEST_SCORE + int(max(-LARGEST_SCORE, min(LARGEST_SCORE, score * DECIBELS)))]


@inlined
def _claim(f: Faults, s: Scratch, first: int, last: int, claims: Array, claim: int, touched: Array) -> bool:
    """Tell whether `s.chosen[first:last]` keep clear of the groups and the checks so far, and add theirs to those."""
    is_clear = True
    for word in range(len(touched)):
        own = np.uint64(0)
        for at in range(first, last):
            own |= f.footprints[s.chosen[at], word]
        is_clear &= not own & touched[word]
        touched[word] |= own
    for at in range(first, last):
        group = f.groups[s.chosen[at]]
        is_clear &= group < 0 or claims[group] != claim
        claims[group] = claim
    return is_clear


@inlined
def _gather_cluster(f: Faults, s: Scratch, first: int, count: int, touched: Array) -> int:
    """Move the rows that are connected to `s.chosen[first]` next to it, and return where they end."""
    for word in range(len(touched)):
        touched[word] = f.footprints[s.chosen[first], word]
    end = at = first + 1
    while at < count:
        shared = np.uint64(0)
        for word in range(len(touched)):
            shared |= touched[word] & f.footprints[s.chosen[at], word]
        if shared:
            s.chosen[at], s.chosen[end] = s.chosen[end], s.chosen[at]
            for word in range(len(touched)):
                touched[word] |= f.footprints[s.chosen[end], word]
            at = end
            end += 1
        at += 1
    return end


@inlined
def _sum_chains(g: Geometry, links: Links, size: int, order: Array, table: Array) -> tuple[float, float, int]:
    """Return the sum of the tilts of the chains among these links, their best score, and the move that starts it.

    `table` gets a row for each move: the sum and the best of the ways to go on, the next move, and its position.
    """
    start = len(g.lows)
    for link in range(size):
        table[2 * link, 3] = position = g.progress[links.ends[link, 0]] + g.progress[links.ends[link, 1]]
        at = link
        while at and table[2 * order[at - 1], 3] > position:
            order[at] = order[at - 1]
            at -= 1
        order[at] = link
    total, best, first = 0.0, 0.0, -1
    for at in range(size - 1, -1, -1):
        link = order[at]
        for way in range(2):
            entry, exit = links.ends[link, way], links.ends[link, 1 - way]
            onward = most = hop(g, exit, start + 1) if entry != start + 1 else 0.0
            following = -1
            for place in range(at + 1, size if exit < start and entry != start + 1 else 0):
                other = order[place]
                for its_way in range(2 * (table[2 * other, 3] != table[2 * link, 3])):
                    factor = hop(g, exit, links.ends[other, its_way])
                    onward += factor * table[2 * other + its_way, 0]
                    if factor * table[2 * other + its_way, 1] > most:
                        most, following = factor * table[2 * other + its_way, 1], 2 * other + its_way
            move = 2 * link + way
            table[move, 0] = onward * np.exp(FOR_GAINS * links.gains[link])
            table[move, 1], table[move, 2] = most * np.exp(AGAINST_JUMPS * links.gains[link]), following
            total += hop(g, start, entry) * table[move, 0]
            if hop(g, start, entry) * table[move, 1] > best:
                best, first = hop(g, start, entry) * table[move, 1], move
    return total, np.log(best) / AGAINST_JUMPS if best else -np.inf, first


@kernel
def plant(
    g: Geometry,
    e: Effects,
    noise: Noise,
    f: Faults,
    own: Links,
    own_starts: Array,
    c: Chains,
    s: Scratch,
    thinning: Thinning,
    draws: int,
    is_plain: bool,
    out: Planted,
) -> tuple[int, int, int, int]:
    """Make `draws` draws, or stop when `out` is full. `own` has the links of each fault that is an item by itself.

    Return the draws that were made, the shots that were kept or a negative code, the attempts, and the accepted ones.
    """
    claims, touched = np.full(noise.groups + 1, -1), np.zeros(e.checks.shape[1], np.uint64)
    drawn, ends = np.zeros(len(c.ends) + 1, np.int64), np.zeros(len(s.chosen), np.int64)
    room = (2 + len(g.tokens)) * len(s.chosen) + MOST_LINKS
    links, pairing, order, table = new_links(room), new_pairing(), np.zeros(room, np.int64), np.zeros((2 * room, 4))
    spare = len(s.chosen) // 2  # For the chain's own rows.
    kept = attempts = accepted = 0
    for draw in range(draws):
        if kept == len(out.shots):
            return draw, kept, attempts, accepted
        touched[:] = 0
        weight, worth, chains_score, count, is_clear = thinning.kappa, 0.0, 0.0, 0, True
        if not is_plain:
            size, tilt, chains_score = draw_chain(g, c, s.state, drawn)
            weight = c.first_sums[-1]
            worth = weight / (tilt + thinning.kappa) * _worth(thinning, chains_score)
            if worth < random_fraction(s.state) * thinning.for_chains:
                continue
            weight *= max(1.0, thinning.for_chains / worth)
            for item in drawn[:size]:
                rows = c.items.starts[item + 1] - c.items.starts[item]
                is_clear &= count + rows <= spare
                for at in range(rows * is_clear):
                    s.chosen[count + at] = c.items.rows[c.items.starts[item] + at]
                is_clear = is_clear and _claim(f, s, count, count + rows, claims, draw, touched)
                count += rows
        if not is_clear:  # The items would merge, and the shot would not hold this chain.
            continue
        deciding = REJECTED
        while deciding == REJECTED:
            deciding = attempt(e, noise, s, count)
            attempts += 1
        if deciding == TOO_MANY_REVERSED:
            return draw, deciding, attempts, accepted
        accepted += 1
        total = draw_faults(noise.harmless, s, deciding)
        if count and not _claim(f, s, count, total, claims, draw, touched):
            continue
        size = first = 0
        while first < total:
            if size + MOST_LINKS > room:
                return draw, GAVE_UP, attempts, accepted
            row = s.chosen[first]
            is_alone = row < len(own_starts) - 1
            for word in range(len(touched)):
                is_alone &= not f.footprints[row, word]
            ends[first] = first + 1 if is_alone else _gather_cluster(f, s, first, deciding, touched)
            if is_alone:
                for link in range(own_starts[row], own_starts[row + 1]):
                    links.ends[size, 0], links.ends[size, 1] = own.ends[link, 0], own.ends[link, 1]
                    links.gains[size], links.items[size] = own.gains[link], first
                    size += 1
            else:
                size = add_links(g, f, s.chosen, first, ends[first], pairing, links, size, first)
            first = ends[first]
        tilts, score, move = _sum_chains(g, links, size, order, table)
        weight /= tilts + thinning.kappa
        final = weight * _worth(thinning, score)
        if not is_plain:
            if final < random_fraction(s.state) * thinning.for_shots:
                continue
            weight *= max(1.0, thinning.for_shots / final)
        write_shot(e, noise, s, total, out.shots, kept)
        out.figures[kept, WEIGHT], out.figures[kept, SCORE] = weight, score * DECIBELS
        out.figures[kept, WORTH] = weight * _worth(thinning, score)
        out.figures[kept, CHAINS_WORTH], out.figures[kept, CHAINS_SCORE] = worth, chains_score * DECIBELS
        out.named[kept] = -1
        named = 0
        while move >= 0:
            first = links.items[move // 2]
            for at in range(first, min(ends[first], first + MOST_NAMED - named)):
                out.named[kept, named] = s.chosen[at]
                named += 1
            move = int(table[move, 2])
        kept += 1
    return draws, kept, attempts, accepted

"""Plant a chain on an ordinary accepted shot, and weigh the result.

A shot can be drawn through any chain that it holds. So the probability of drawing it is its true probability times
T/Z, where T is the sum of the tilts of those chains, and Z is the sum over all chains of their tilts times their odds.
Plain shots, with nothing planted, are drawn too. A planted shot gets the weight Z/(T + κ), and a plain one κ/(T + κ).
The two means add up to an unbiased estimate for any positive κ, and the weights are bounded.

Decoding costs the most, so the shots are first thinned by Russian roulette on their weights and their predicted gaps.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_fraction
from msdsim.engines.decoding.graph import DECIBELS
from msdsim.engines.importance.chains import Chains
from msdsim.engines.importance.clusters import GAVE_UP
from msdsim.engines.importance.drawing import draw_chain, new_draw
from msdsim.engines.importance.geometry import Geometry
from msdsim.engines.importance.links import (
    MOST_LINKS,
    Faults,
    Links,
    SingleLinks,
    add_links,
    copy_link,
    new_links,
    new_nodes,
)
from msdsim.engines.importance.scoring import (
    ChainTable,
    allow_for_filled_jumps,
    new_table,
    predict_gap,
    predict_gap_of_chain,
    set_tilts,
    sum_chains,
)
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

LARGEST_SCORE = 435  # Scores and gaps are cut off this many decibels from 0.
MOST_NAMED = 40  # At most this many rows of a shot's best chain are reported.
WEIGHT, SCORE, GAP, CHAINS_WEIGHT, CHAINS_GAP = FIGURES = range(5)  # These are the columns of `Planted.figures`.


class Thinning(NamedTuple):
    """A thinning decides which shots go on. A shot's *worth* is its weight times a factor for its predicted gap.

    Attributes:
        kappa: The constant κ in the weights.
        by_gap: That factor, for each gap in decibels from −`LARGEST_SCORE` up.
        for_chains: A shot is surely weighed if a glance at its chain says that it is worth this much.
        least_completed: Any shot is weighed with at least this probability, since that glance may be wrong.
        oversampling: A chain gets its other faults this many times as often as it would be weighed without them.
        for_shots: A complete shot is surely decoded if it is worth this much.
    """

    kappa: float
    by_gap: Array
    for_chains: float
    least_completed: float
    oversampling: float
    for_shots: float


class Planted(NamedTuple):
    """Each array has a row for each shot that is kept.

    Attributes:
        shots: The shot's bits.
        figures: Its weight, its best score and its predicted gap; and the first guesses at that weight and gap,
            from the planted chain. Scores and gaps are in decibels.
        named: The rows of `Effects` that make up its best chain, padded with −1.
    """

    shots: Array
    figures: Array
    named: Array


@kernel
def hedge_gap(gap: Array | float, score: Array | float) -> Array | float:
    """Move a wrong shot's predicted gap halfway to a higher score, since too low a prediction costs the most."""
    return gap + (gap > 0) * np.maximum(score - gap, 0) / 2


@inlined
def _worth(thinning: Thinning, gap: float) -> float:
    return thinning.by_gap[LARGEST_SCORE + round(max(-LARGEST_SCORE, min(LARGEST_SCORE, gap * DECIBELS)))]


@inlined
def _completing(thinning: Thinning, weight: float, gap: float) -> float:
    """Return the probability with which a chain of this weight and this predicted gap is weighed."""
    return min(1.0, max(thinning.least_completed, weight * _worth(thinning, gap) / thinning.for_chains))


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
def _split_into_items(f: Faults, s: Scratch, deciding: int, total: int, touched: Array, ends: Array) -> None:
    """Reorder the shot's rows so that each item is a run of them, and note at its first row where that run ends."""
    first = 0
    while first < total:
        footprint = np.uint64(0)
        for word in range(len(touched) * (first < deciding)):
            footprint |= f.footprints[s.chosen[first], word]
        ends[first] = _gather_cluster(f, s, first, deciding, touched) if footprint else first + 1
        first = ends[first]


@kernel
def _list_links(
    g: Geometry,
    f: Faults,
    own: SingleLinks,
    s: Scratch,
    total: int,
    ends: Array,
    work: Array,
    links: Links,
    t: ChainTable,
) -> int:
    """List the links of a shot's items. Return their number, or −1 if there are too many.

    A link's item is given by the position of its first row in the shot.
    """
    size = first = 0
    while first < total:
        if size + MOST_LINKS > len(links.gains):
            return -1
        row, earlier = s.chosen[first], size
        if ends[first] == first + 1 and row + 1 < len(own.starts) and own.starts[row] < own.starts[row + 1]:
            for link in range(own.starts[row], own.starts[row + 1]):
                copy_link(own.links, link, links, size)
                size += 1
        elif ends[first] > first + 1 or f.starts[row] < f.starts[row + 1]:
            size = add_links(g, f, s.chosen, first, ends[first], work, links, size)
            set_tilts(g, links, earlier, size, t)
        for link in range(earlier, size):
            links.items[link] = first
        first = ends[first]
    return size


@inlined
def _name_chain(s: Scratch, links: Links, t: ChainTable, move: int, ends: Array, named: Array, shot: int) -> None:
    """Write down the rows of the chain that starts with `move`, each of them once."""
    count = 0
    while move >= 0:
        first, is_new = links.items[t.order[move // 2]], True
        for at in range(count):
            is_new &= named[shot, at] != s.chosen[first]
        for at in range(first, min(ends[first], first + MOST_NAMED - count) * is_new):
            named[shot, count] = s.chosen[at]
            count += 1
        move = t.following[move]
    for at in range(count, MOST_NAMED):
        named[shot, at] = -1


@kernel
def plant(
    g: Geometry,
    e: Effects,
    noise: Noise,
    f: Faults,
    own: SingleLinks,
    c: Chains,
    s: Scratch,
    thinning: Thinning,
    draws: int,
    is_plain: bool,
    out: Planted,
) -> tuple[int, int, int, int]:
    """Make `draws` draws, or stop when `out` is full.

    One random number, `luck`, serves all the tests before a shot is weighed, so the shot passes them with the least of
    their probabilities. Return the numbers of draws made, of shots kept (or a negative code), of attempts, and of
    accepted attempts.
    """
    claims, touched = np.full(noise.groups + 1, -1), np.zeros(e.checks.shape[1], np.uint64)
    ends, capacity = np.zeros(len(s.chosen), np.int64), (2 + len(g.tokens)) * len(s.chosen) + MOST_LINKS
    drawn, links, work, table = new_draw(g, c), new_links(capacity), new_nodes(), new_table(capacity, len(g.progress))
    spare = len(s.chosen) // 2  # This is the space for the chain's own rows.
    kept = attempts = accepted = 0
    for draw in range(draws):
        if kept == len(out.shots):
            return draw, kept, attempts, accepted
        weight, chains_weight, chains_gap, size, jumps, luck, reached = thinning.kappa, 0.0, 0.0, 0, 0, 0.0, 1.0
        if not is_plain:
            size, jumps, weight, tilt, score = draw_chain(g, c, s.state, drawn, links)
            if not weight:
                continue
            chains_weight, luck = weight / (tilt + thinning.kappa), random_fraction(s.state)
            if thinning.oversampling * _completing(thinning, chains_weight, score) <= luck:  # No gap exceeds the score.
                continue
            chains_gap = predict_gap_of_chain(g, links, jumps, table, score)
            reached = min(1.0, thinning.oversampling * _completing(thinning, chains_weight, chains_gap))
            if reached <= luck:
                continue
        touched[:] = 0
        count, is_clear = 0, True
        for item in drawn.items[:size]:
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
        if not is_plain:
            chains_gap = allow_for_filled_jumps(g, f, s.chosen, count, total, links, jumps, table, chains_gap)
            reached = min(reached, _completing(thinning, chains_weight, chains_gap))
            if reached <= luck:
                continue
            weight /= reached
        if count and not _claim(f, s, count, total, claims, draw, touched):
            continue
        _split_into_items(f, s, deciding, total, touched, ends)
        size = _list_links(g, f, own, s, total, ends, work, links, table)
        if size < 0:
            return draw, GAVE_UP, attempts, accepted
        tilts, score, move = sum_chains(g, links, 0, size, table)
        weight /= tilts + thinning.kappa
        _name_chain(s, links, table, move, ends, out.named, kept)
        gap = score
        if not is_plain:
            gap = predict_gap(g, links, size, table)
            worth = weight * _worth(thinning, hedge_gap(gap, score))
            if worth < random_fraction(s.state) * thinning.for_shots:
                continue
            weight *= max(1.0, thinning.for_shots / worth)
        write_shot(e, noise, s, total, out.shots, kept)
        out.figures[kept, WEIGHT], out.figures[kept, CHAINS_WEIGHT] = weight, chains_weight
        out.figures[kept, SCORE], out.figures[kept, GAP] = score * DECIBELS, gap * DECIBELS
        out.figures[kept, CHAINS_GAP] = chains_gap * DECIBELS
        kept += 1
    return draws, kept, attempts, accepted

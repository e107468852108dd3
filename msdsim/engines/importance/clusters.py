"""Draws a weighted list of the clusters: the connected sets of faults that together pass every check.

The search grows a set as the fault search does. While some check is fired, and no reversed T gate randomises it, the
next fault must be one that touches that check. Each child bans the ones before it, so every set is reached once. A
branch is kept with a probability that follows its likely worth, and its weight is divided by that. So each cluster's
weight equals its odds on average over lists, and an estimate must be averaged over several lists.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import count_ones, inlined, kernel, random_fraction
from msdsim.engines.faults.kernel import GUIDE_BITS, fill_guide, hash_rows, list_by_bit
from msdsim.engines.importance.geometry import Geometry
from msdsim.engines.importance.links import MOST_LINKS, Faults, Links, add_links, missing_length, new_links, new_pairing
from msdsim.engines.reversed_t import MOST_REVERSED
from msdsim.engines.sampling.kernel import TOO_MANY_REVERSED, Effects, Scratch, pass_checks
from msdsim.engines.sampling.mechanisms import SparseRows

MOST_FAULTS = 48  # In one cluster.
GAVE_UP = -3
OCTAVES = 400  # Of the histogram of the clusters' worth.
_ONE = np.uint64(1)
_HARD, _CHECKS, _REVERSALS, _NAME = range(4)  # The columns of `Tree.keys`.
_MOST_TOKENS = 4
_MOST_OUTCOMES = 64  # That are drawn for one cluster.
# These guess how much lies below a branch. They were tuned on cultivation circuits, and cannot bias an estimate.
_UNGUIDED, _PER_CHECK = 1e-5, 0.3  # Where no one or two faults clear its checks, and the factor for each of those.
_ONE_MORE_FAULT = 3e-3
_ONWARD = 1e-5  # Of going on from a set that is complete, which takes a try of every fault.
_FOR_LOGICAL = 1e3  # The factor for a set that is nearly a logical error. Such sets make the floor at large gaps.
_FOR_REVERSED = 1e2  # So do those that reverse T gates.
_DANGER_SLOPE = 0.45


class Tree(NamedTuple):
    """What the search reads.

    Attributes:
        lists, starts: `lists[starts[b]:starts[b + 1]]` has the faults that touch check b. The last list has them all.
        randomised: The checks that each fault's own reversals randomise.
        keys: Four linear hashes of each fault: of the checks that no T gate randomises, of all its checks, of its
            reversals, and its *name*, which also covers its nodes and tokens.
        guides: The odds that one or two faults clear a hash: of checks in the first table, and of a name in the second.
        is_used: A bit for each place of those tables. It fits a cache, and most hashes go no further.
        tokens: The name of a logical error in each of the first lanes.
    """

    lists: Array
    starts: Array
    randomised: Array
    keys: Array
    guides: Array
    is_used: Array
    tokens: Array


class Items(NamedTuple):
    """Item i has the rows `rows[starts[i]:starts[i + 1]]` of `Effects`, and a weight that stands for its odds."""

    starts: Array
    rows: Array
    weights: Array
    links: Links


def build_tree(g: Geometry, e: Effects, f: Faults, randomised: Array) -> Tree:
    count = len(e.turns)
    is_deciding = np.bitwise_or.reduce(f.footprints[:count], axis=1) > 0
    deciding = np.flatnonzero(is_deciding & (f.odds[:count] > 0))
    deciding = deciding[np.argsort(-f.odds[deciding], kind="stable")]
    lists, starts = list_by_bit((e.checks[:count] | randomised)[deciding])
    random = np.random.default_rng(1)

    def hashed(rows: Array) -> Array:
        return hash_rows(rows, random.integers(2**64, size=64 * rows.shape[1], dtype=np.uint64))

    of_node = random.integers(2**64, size=len(g.lows), dtype=np.uint64)
    of_checks = hashed(e.checks[:count])
    names = of_checks ^ SparseRows(f.starts, f.nodes).hashes(of_node)[:count]
    keys = np.column_stack([e.keys[:count], of_checks, hashed(e.turns), names])
    plain = deciding[keys[deciding, _REVERSALS] == 0]
    guide = np.zeros((2**GUIDE_BITS, 2), np.uint32)
    for column, faults in (_HARD, deciding if len(e.axes) else deciding[:0]), (_CHECKS, plain):
        _add_to_guide(guide, keys[faults, column], f.odds[faults], e.checks[faults])
    # A logical error may also be completed by the edges that lie next to a deciding fault.
    owners = np.repeat(np.arange(len(f.starts) - 1), np.diff(f.starts))
    is_inner = (g.components[f.nodes] >= 0) & (owners < count)
    owners, nodes = owners[is_inner], f.nodes[is_inner]
    near = np.unique(nodes[is_deciding[owners]])
    is_near = np.isin(nodes, near)
    bits = np.zeros((count, len(near) // 64 + 1), np.uint64)
    places = np.searchsorted(near, nodes[is_near])
    np.bitwise_or.at(bits, (owners[is_near], places >> 6), _ONE << (places & 63).astype(np.uint64))
    faults = np.append(
        plain, np.flatnonzero(~is_deciding & bits.any(axis=1) & (np.bincount(owners, minlength=count) <= 2))
    )
    logical = np.zeros_like(guide)
    _add_to_guide(logical, names[faults], f.odds[faults], np.hstack([e.checks[faults], bits[faults]]))
    guides = np.stack([guide, logical])
    is_used = np.packbits(guides[:, :, 1] > 0, axis=1, bitorder="little")
    return Tree(deciding[lists], starts, randomised, keys, guides, is_used, of_node[g.tokens[:_MOST_TOKENS]])


def _add_to_guide(guide: Array, keys: Array, odds: Array, bits: Array) -> None:
    """Add each fault under its key, and each pair that shares one of its `bits`."""
    distinct, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    fill_guide(guide, distinct, np.bincount(places, odds).astype(float), bits[firsts], *list_by_bit(bits[firsts]))


@inlined
def _guided(t: Tree, odds: Array, guide: int, key: int) -> float:
    place = key >> np.uint64(64 - GUIDE_BITS)
    if not t.is_used[guide, place >> np.uint64(3)] >> (place & np.uint64(7)) & 1:
        return 0.0
    return odds[guide, place, 1] if t.guides[guide, place, 0] == np.uint32(key) else 0.0


@inlined
def _overlaps(f: Faults, fault: int, touched: Array, level: int) -> bool:
    shared = np.uint64(0)
    for word in range(touched.shape[1]):
        shared |= touched[level, word] & f.footprints[fault, word]
    return bool(shared)


@inlined
def _shortest_list(e: Effects, t: Tree, fired: Array, turns: Array, randomised: Array, level: int) -> int:
    """Return the fired check that the fewest faults touch, or −1 if the reversals randomise all that are fired."""
    for word in range(fired.shape[1]):
        randomised[level, word] = 0
    for turn_word in range(turns.shape[1]):
        left = turns[level, turn_word]
        while left:
            for word in range(fired.shape[1]):
                randomised[level, word] |= e.checks[
                    len(e.turns) + 64 * turn_word + np.int64(trailing_zeros(left)), word
                ]
            left &= left - _ONE
    best = -1
    for word in range(fired.shape[1]):
        left = fired[level, word] & ~randomised[level, word]
        while left:
            check = 64 * word + int(trailing_zeros(left))
            if best < 0 or t.starts[check + 1] - t.starts[check] < t.starts[best + 1] - t.starts[best]:
                best = check
            left &= left - _ONE
    return best


@kernel
def list_clusters(
    g: Geometry, e: Effects, f: Faults, t: Tree, s: Scratch, threshold: float, bar: float, most_tries: int, room: int
) -> tuple[int, Items, Array]:
    """Return the number of tries or a negative code, the list, and a histogram of what its candidates were worth.

    A branch is kept surely if its likely worth is above `threshold`, and a cluster if its own worth is above `bar`.
    """
    words, everything = e.checks.shape[1], len(t.starts) - 2
    guide_odds = t.guides.view(np.float32)
    fired, touched = np.zeros((MOST_FAULTS + 1, words), np.uint64), np.zeros((MOST_FAULTS + 1, words), np.uint64)
    randomised, no_checks = np.zeros((MOST_FAULTS + 1, words), np.uint64), np.zeros(words, np.uint64)
    turns, keys = np.zeros((MOST_FAULTS + 1, e.turns.shape[1]), np.uint64), np.zeros((MOST_FAULTS + 1, 4), np.uint64)
    weights, chosen = np.ones(MOST_FAULTS + 1), np.zeros(MOST_FAULTS, np.int64)
    branches, places = np.full(MOST_FAULTS + 1, everything), np.full(MOST_FAULTS + 1, t.starts[everything])
    bans = np.zeros(len(e.turns), np.int32)
    floors = _UNGUIDED * _PER_CHECK ** np.minimum(np.arange(64 * words + 1), 20)
    items = Items(np.zeros(room + 1, np.int64), np.zeros(8 * room, np.int32), np.zeros(room), new_links(2 * room))
    pairing, worths = new_pairing(), np.zeros(OCTAVES)
    level = tries = count = size = 0
    while level >= 0:
        is_onward = level > 0 and branches[level] == everything  # Only the faults that touch the set may join it then.
        if places[level] == t.starts[branches[level] + 1]:
            for place in range(t.starts[branches[level]], places[level]):
                bans[t.lists[place]] -= not is_onward or _overlaps(f, t.lists[place], touched, level)
            level -= 1
            continue
        fault = t.lists[places[level]]
        places[level] += 1
        tries += 1
        if is_onward and not _overlaps(f, fault, touched, level):
            continue
        bans[fault] += 1
        weight, draw = weights[level] * f.odds[fault], random_fraction(s.state) * threshold
        if bans[fault] > 1:
            continue
        left = 0
        for word in range(words):
            open_bits = ~randomised[level, word] & ~t.randomised[fault, word]
            left += count_ones((fired[level, word] ^ e.checks[fault, word]) & open_bits)
        if keys[level, _REVERSALS] == t.keys[fault, _REVERSALS]:
            key = keys[level, _CHECKS] ^ t.keys[fault, _CHECKS]
            promise = floors[left] + _guided(t, guide_odds, 0, key) if key else 1.0
            for token in t.tokens:
                key = keys[level, _NAME] ^ t.keys[fault, _NAME] ^ token
                promise += _FOR_LOGICAL * (_guided(t, guide_odds, 1, key) if key else 1.0)
        else:
            key = keys[level, _HARD] ^ t.keys[fault, _HARD]
            promise = floors[left] + _FOR_REVERSED * (
                _guided(t, guide_odds, 0, key) if key else _ONE_MORE_FAULT if left else 1.0
            )
        is_possible = weight * promise > draw
        for earlier in range(level * is_possible):
            is_possible &= f.groups[chosen[earlier]] != f.groups[fault]
        if not is_possible:
            continue
        if level == MOST_FAULTS or tries > most_tries:
            return GAVE_UP, items, worths
        weight = max(weight, threshold / promise)
        chosen[level] = fault
        for word in range(words):
            fired[level + 1, word] = fired[level, word] ^ e.checks[fault, word]
            touched[level + 1, word] = touched[level, word] | f.footprints[fault, word]
        for word in range(turns.shape[1]):
            turns[level + 1, word] = turns[level, word] ^ e.turns[fault, word]
        for column in range(4):
            keys[level + 1, column] = keys[level, column] ^ t.keys[fault, column]
        check = _shortest_list(e, t, fired, turns, randomised, level + 1)
        if check < 0:
            outcomes = int(min(_MOST_OUTCOMES, weight / threshold + 1)) if keys[level + 1, _REVERSALS] else 1
            for _ in range(outcomes):
                for at in range(level + 1):
                    s.chosen[at] = chosen[at]
                rows = pass_checks(e, no_checks, s, 0, level + 1)
                tries += 20
                if rows == TOO_MANY_REVERSED:
                    return TOO_MANY_REVERSED, items, worths
                if rows < 0:
                    continue
                if (
                    count == len(items.weights)
                    or size + MOST_LINKS > len(items.links.gains)
                    or items.starts[count] + MOST_FAULTS + MOST_REVERSED + 2 > len(items.rows)
                ):
                    items = _enlarged(items)
                more = add_links(g, f, s.chosen, 0, rows, pairing, items.links, size, count)
                worth = 0.0
                for link in range(size, more):
                    beyond = missing_length(g, items.links.ends[link, 0], items.links.ends[link, 1])
                    worth = max(worth, weight / outcomes * np.exp(-_DANGER_SLOPE * min(beyond, 100.0)))
                if worth:
                    worths[min(OCTAVES - 1, max(0, int(-np.log2(worth))))] += 1
                if worth > random_fraction(s.state) * bar:
                    items.weights[count] = weight / outcomes * max(1.0, bar / worth)
                    items.starts[count + 1] = items.starts[count] + rows
                    items.rows[items.starts[count] : items.starts[count + 1]] = s.chosen[:rows]
                    count, size = count + 1, more
            if weight * _ONWARD <= random_fraction(s.state) * threshold:
                continue
            weight, check = max(weight, threshold / _ONWARD), everything
        level += 1
        weights[level], branches[level], places[level] = weight, check, t.starts[check]
    links = Links(items.links.ends[:size], items.links.gains[:size], items.links.items[:size])
    return (
        tries,
        Items(items.starts[: count + 1], items.rows[: items.starts[count]], items.weights[:count], links),
        worths,
    )


@kernel
def _enlarged(items: Items) -> Items:
    """Return the arrays at twice their lengths."""
    links = items.links
    return Items(
        np.concatenate((items.starts, items.starts)),
        np.concatenate((items.rows, items.rows)),
        np.concatenate((items.weights, items.weights)),
        Links(
            np.concatenate((links.ends, links.ends)),
            np.concatenate((links.gains, links.gains)),
            np.concatenate((links.items, links.items)),
        ),
    )

"""Draw a weighted list of the *clusters*, which are the connected sets of faults that together pass every check.

The search grows a set one fault at a time. While a check is fired, and no reversed T gate randomises it, the next
fault must touch that check. A set that passes every check is a cluster, and any fault that touches it may extend it.
Each step takes the likeliest of the cluster's faults that qualify, so exactly one path leads to each cluster.

There are far too many clusters to list. So a branch is kept with a probability that follows its estimated importance,
and its weight is divided by that probability (Russian roulette). A cluster's weight then equals its odds on average
over lists, which is why an estimate must be averaged over several lists.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_fraction
from msdsim.engines.importance.geometry import AGAINST_JUMPS, FOR_GAINS, Geometry
from msdsim.engines.importance.links import MOST_LINKS, Faults, Links, add_links, first_links, new_links, new_nodes
from msdsim.engines.importance.lookahead import FOR_REVERSED, REVERSALS, WORDS, Tree, estimate_importance
from msdsim.engines.importance.scoring import new_table, set_tilts, shortest_crossing
from msdsim.engines.reversed_t import MOST_REVERSED
from msdsim.engines.sampling.kernel import TOO_MANY_REVERSED, Effects, Scratch, pass_checks

MOST_FAULTS = 48  # The search gives up on a cluster with more faults.
GAVE_UP = -3
_ONE = np.uint64(1)
_MOST_OUTCOMES = 16  # At most this many outcomes of its reversed T gates are drawn for one cluster.
_ONWARD = 3e-4  # This estimates the total odds of the clusters that touch a given one.
_DANGER_SLOPE = 0.45  # A cluster's worth falls at this rate with the length of the chain that must complete it.
_LEAST_WORTH = 0.01  # A cluster is surely kept if its worth is above this part of the threshold.
_LONGEST = 100  # A missing length is cut off here.
_COST_OF_SET, _COST_OF_OUTCOME = 20, 60  # Each of these takes about as long as so many tries of a fault.


class Items(NamedTuple):
    """Item i has the rows `rows[starts[i]:starts[i + 1]]` of `Effects`, and a weight that stands for its odds."""

    starts: Array
    rows: Array
    weights: Array
    links: Links


class Path(NamedTuple):
    """This is the state of the search. Row n of the first four arrays describes the set of its first n faults.

    Attributes:
        keys: The set's hashes, fired checks and randomised checks, laid out as in `Tree.keys`.
        reversals: The T gates that it reverses.
        touched: The union of its faults' footprints.
        branches: The bits of which the next fault must touch one.
        chosen: The faults, by their places in the `Tree`.
        waiting, weights, levels: A stack of the faults that have survived the roulette, each with the weight of the
            set that it makes, and the number of faults before it.
    """

    keys: Array
    reversals: Array
    touched: Array
    branches: Array
    chosen: Array
    waiting: Array
    weights: Array
    levels: Array


@kernel
def _new_path(e: Effects, t: Tree) -> Path:
    rows, words, stack = MOST_FAULTS + 1, t.footprints.shape[1], (MOST_FAULTS + 1) * len(t.faults)
    return Path(
        np.zeros((rows, t.keys.shape[1]), np.uint64),
        np.zeros((rows, e.turns.shape[1]), np.uint64),
        np.zeros((rows, words), np.uint64),
        np.zeros((rows, words), np.uint64),
        np.zeros(rows, np.int64),
        np.empty(stack, np.int64),
        np.empty(stack),
        np.empty(stack, np.int64),
    )


@inlined
def _touches(t: Tree, fault: int, masks: Array, level: int) -> bool:
    shared = np.uint64(0)
    for word in range(masks.shape[1]):
        shared |= masks[level, word] & t.footprints[fault, word]
    return bool(shared)


@inlined
def _may_join(f: Faults, t: Tree, p: Path, level: int, bit: int, fault: int) -> bool:
    """Tell whether this is the one path to the larger set, and whether its faults can occur together."""
    may_join = not p.branches[level, bit >> 6] & t.footprints[fault, bit >> 6] & (_ONE << np.uint64(bit & 63)) - _ONE
    for word in range(bit >> 6):  # A fault that is on several of the lists counts on the first.
        may_join &= not p.branches[level, word] & t.footprints[fault, word]
    for earlier in range(level):
        may_join &= fault > p.chosen[earlier] or not _touches(t, fault, p.branches, earlier)
        may_join &= f.groups[t.faults[fault]] != f.groups[t.faults[p.chosen[earlier]]]
    return may_join


@kernel
def _branch(f: Faults, t: Tree, p: Path, level: int, weight: float, threshold: float, due: float, top: int) -> tuple:
    """Put the next faults that survive the roulette on the stack. Return its new height, and the number of tries.

    The roulette is systematic: the probabilities are laid end to end, and a fault survives if its own holds one of the
    points `due`, `due` + 1, and so on. So one random number serves all of them.
    """
    tries, scale, first = 0, weight / threshold, p.chosen[0] if level else -1
    for word in range(p.branches.shape[1]):
        left = p.branches[level, word]
        while left:
            bit = 64 * word + np.int64(trailing_zeros(left))
            left &= left - _ONE
            for place in range(t.starts[bit + 1] - 1, t.starts[bit] - 1, -1):
                fault = t.lists[np.uint64(place)]
                if fault <= first:  # A cluster starts with its likeliest fault.
                    break
                tries += 1
                index = np.uint64(fault)
                probability = min(1.0, scale * t.odds[index] * estimate_importance(t, p.keys, np.uint64(level), index))
                due -= probability
                if due < 0:
                    due += 1
                    if _may_join(f, t, p, level, bit, fault):
                        p.waiting[top], p.weights[top], p.levels[top] = (
                            fault,
                            weight * t.odds[fault] / probability,
                            level,
                        )
                        top += 1
    return top, tries


@inlined
def _add_fault(e: Effects, t: Tree, p: Path, level: int, fault: int) -> int:
    """Fill the next row of the path. Return the fired check that the fewest faults touch, or −1 if none is fired.

    A check that the reversed T gates randomise does not count as fired.
    """
    words, row = t.footprints.shape[1], level + 1
    p.chosen[level] = fault
    for column in range(WORDS + words):
        p.keys[row, column] = p.keys[level, column] ^ t.keys[fault, column]
    for word in range(words):
        p.touched[row, word] = p.touched[level, word] | t.footprints[fault, word]
        p.keys[row, WORDS + words + word] = p.branches[row, word] = 0
    for part in range(p.reversals.shape[1]):
        p.reversals[row, part] = left = p.reversals[level, part] ^ e.turns[t.faults[fault], part]
        while left:
            axis = len(e.turns) + 64 * part + np.int64(trailing_zeros(left))
            for word in range(words):
                p.keys[row, WORDS + words + word] |= e.checks[axis, word]
            left &= left - _ONE
    best = -1
    for word in range(words):
        left = p.keys[row, WORDS + word] & ~p.keys[row, WORDS + words + word]
        while left:
            check = 64 * word + np.int64(trailing_zeros(left))
            if best < 0 or t.starts[check + 1] - t.starts[check] < t.starts[best + 1] - t.starts[best]:
                best = check  # type: ignore[assignment]
            left &= left - _ONE
    return best


@inlined
def _missing_length(g: Geometry, tilt: float) -> int:
    """Return, as a whole number, how much of a straight chain an item leaves uncovered if its own has this tilt."""
    length = (FOR_GAINS * shortest_crossing(g) - np.log(tilt)) / (FOR_GAINS + AGAINST_JUMPS)
    return int(min(_LONGEST, max(0.0, length)))


@kernel
def list_clusters(
    g: Geometry, e: Effects, f: Faults, t: Tree, s: Scratch, threshold: float, most_tries: int
) -> tuple[int, Items]:
    """Return the work that the search took, in tries of a fault, or else a negative code; and the list.

    A branch is surely kept if its weight times its importance is above `threshold`.
    """
    p, work, table = _new_path(e, t), new_nodes(), new_table(MOST_LINKS, 0)
    no_checks = np.zeros(e.checks.shape[1], np.uint64)
    items = Items(np.zeros(1025, np.int64), np.zeros(8192, np.int32), np.zeros(1024), new_links(2048))
    dangers = np.exp(-_DANGER_SLOPE * np.arange(_LONGEST + 1))
    bar, count, size = _LEAST_WORTH * threshold, 0, 0
    p.branches[0] = ~np.uint64(0)
    top, tries = _branch(f, t, p, 0, 1.0, threshold, random_fraction(s.state), 0)
    while top:
        top -= 1
        weight, level = p.weights[top], p.levels[top] + 1
        tries += _COST_OF_SET
        if level == MOST_FAULTS or tries > most_tries:
            return GAVE_UP, items
        check = _add_fault(e, t, p, level - 1, p.waiting[top])
        if check >= 0:
            p.branches[level, check >> 6] = _ONE << np.uint64(check & 63)
        else:
            outcomes = 1
            if p.keys[level, REVERSALS]:
                outcomes = int(min(_MOST_OUTCOMES, FOR_REVERSED * weight / threshold + 1))
                tries += _COST_OF_OUTCOME * outcomes
            for _ in range(outcomes):
                for at in range(level):
                    s.chosen[at] = t.faults[p.chosen[at]]
                rows = pass_checks(e, no_checks, s, 0, level)
                if rows == TOO_MANY_REVERSED:
                    return TOO_MANY_REVERSED, items
                if rows < 0:
                    continue
                key = ~np.uint64(0)
                for at in range(rows):
                    key ^= t.node_keys[s.chosen[at]]
                # An entry is one word, with the length in its low byte, so threads may share the cache.
                cell, low_byte = key & np.uint64(len(t.known_lengths) - 1), np.uint64(255)
                entry, more = t.known_lengths[cell], -1
                if entry | low_byte != key | low_byte:
                    more = add_links(g, f, s.chosen, 0, rows, work, items.links, size)
                    tilt = set_tilts(g, items.links, size, more, table)
                    entry = key & ~low_byte | np.uint64(_missing_length(g, tilt))
                    t.known_lengths[cell] = entry
                worth = weight / outcomes * dangers[entry & low_byte]
                if worth <= random_fraction(s.state) * bar:
                    continue
                if more < 0:
                    more = add_links(g, f, s.chosen, 0, rows, work, items.links, size)
                items.links.items[size:more], size = count, more
                items.weights[count] = weight / outcomes * max(1.0, bar / worth)
                items.starts[count + 1] = items.starts[count] + rows
                for at in range(rows):
                    items.rows[items.starts[count] + at] = s.chosen[at]
                count += 1
                if (
                    count == len(items.weights)
                    or size + MOST_LINKS > len(items.links.gains)
                    or items.starts[count] + MOST_FAULTS + MOST_REVERSED + 2 > len(items.rows)
                ):
                    items = _enlarged(items)
            if weight * _ONWARD <= random_fraction(s.state) * threshold:
                continue
            weight = max(weight, threshold / _ONWARD)
            for word in range(p.touched.shape[1]):
                p.branches[level, word] = p.touched[level, word]
        top, more = _branch(f, t, p, level, weight, threshold, random_fraction(s.state), top)
        tries += more
    links = first_links(items.links, size)
    return tries, Items(items.starts[: count + 1], items.rows[: items.starts[count]], items.weights[:count], links)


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
            np.concatenate((links.tilts, links.tilts)),
            np.concatenate((links.lanes, links.lanes)),
            np.concatenate((links.items, links.items)),
        ),
    )

"""The tree of sets of faults, walked in compiled code. `problem.py` defines the words that are used here.

At each node the search takes a lit bit that is not excused. Some further fault must flip it or excuse it, so those are
the node's children. Each child bans the ones before it, and so every set is reached just once. Where no such bit is
left the set is *closed*: it adds its odds times its chance, and may go on with any fault.

A listing stops at a fixed size, and finds its last fault by the key. An estimate plays Russian roulette instead: a
child is kept with the chance weight × promise / threshold, and its weight is divided by that. The *promise* guesses
what lies below. A bad guess costs variance, and never bias.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import count_ones, inlined, kernel
from msdsim.engines.reversed_t import probability, workspace

MOST_FAULTS = 48  # In one set. An estimate that gets so deep is refused.
TRIES, PLAYS, ASKED, GAVE_UP = range(4)  # The places in `Tally.counts`.
CLASSES = 6 * 11 * 3 * 4  # Of children: by size, by hard bits, by soft bits and by cuts.
GUIDE_BITS = 22
_FILTER_BITS = 18
_ONE = np.uint64(1)

# The promise where no one or two faults clear the hard bits: for the first lit bit, and for each further one. Then its
# factor for each soft bit that is not excused. They were tuned on cultivation circuits.
PROMISES = np.array([1e-6, 0.2, 0.1])
_SELDOM_HARMFUL = 1e-3  # Most sets that clear their hard bits do no harm.
_FLOOR = 1e-3  # Under the soft bits' factor.
_ONWARD = 1e-2  # The promise of going on from a closed set, which takes a try of every fault.


class Arrays(NamedTuple):
    """A problem as the kernel reads it.

    Rows of bits have a word for the cuts, and then the other bits. `lists[starts[b]:starts[b + 1]]` has the faults that
    flip or excuse bit b, and the last list has them all.
    """

    flips: Array  # [fault, word]
    unexcused: Array  # [fault, word]: all bits but those that the fault's own reversals excuse
    turns: Array  # [fault, word of rotations]
    keys: Array
    names: Array  # A linear hash of a fault's whole signature
    odds: Array
    groups: Array
    start: Array
    start_keys: Array  # Its key and its name
    hard: Array
    axes: Array  # [rotation, word]
    reach: Array  # [rotation, word]: what it excuses
    gauges: Array  # [rotation, word of gauges that reverse it]
    signs: Array  # Whether each rotation acts as T†, or −1 if there is no formula
    lists: Array
    starts: Array
    sorted_keys: Array
    by_key: Array  # The faults in the order of `sorted_keys`
    is_a_key: Array  # By a key's first bits
    guide: Array  # By the first bits of a key or a name: its last 32, and the odds that one or two faults clear it
    is_used: Array  # A bit for each place of the guide. It fits a cache, and most keys go no further.
    by_hard_count: Array
    by_soft_count: Array


class Orders(NamedTuple):
    """It adds up the sets of more than `fewest` and at most `most` faults, under every `stride`-th child of the root.

    A `threshold` of 0 plays no roulette. It gives up after `most_tries`.
    """

    fewest: int
    most: int
    offset: int
    stride: int
    threshold: float
    seed: Any
    most_tries: int


class Tally(NamedTuple):
    """`columns[fault]` has its odds at each point, or if `is_series` its coefficients. `sums` gains their products.

    `by_fault` gains the first sum of the sets that hold each fault. `witness` is a smallest set, after its size and
    its weight. A chance that is neither a formula's nor in `known` is put in `asked`, and counts as 0.
    A promise is a guess times its class's entry in `factors`. For each class, `lessons` gains what the guesses of the
    visited nodes foretold, and what was then found below them.
    If `kept` has rows, its first entry counts the sets, and each further row takes one set's weight and its faults.
    """

    columns: Array
    is_series: bool
    sums: Array
    by_fault: Array
    witness: Array
    counts: Array
    known_hashes: Array
    known: Array
    asked: Array
    factors: Array
    lessons: Array
    kept: Array


def arrays_of(flips: Array, turns: Array, start: Array, hard: Array, reach: Array, **others: Any) -> Arrays:
    """Add the signatures' hashes and each bit's faults. The guide is left empty, since a listing needs none."""
    bit_keys = np.random.default_rng(0).integers(2**64, size=64 * len(hard), dtype=np.uint64)
    keys = hash_rows(np.vstack([flips, start]) & hard, bit_keys)
    keys, start_key = keys[:-1], keys[-1]
    whole = np.hstack([np.vstack([flips, start]), np.pad(turns, ((0, 1), (0, 0)))])
    names = hash_rows(whole, np.random.default_rng(1).integers(2**64, size=64 * whole.shape[1], dtype=np.uint64))
    names, start_name = names[:-1], names[-1]
    excused = _excused(turns, reach)
    lists, starts = list_by_bit(flips | excused)
    by_key = keys.argsort(kind="stable")
    is_a_key = np.zeros(2**_FILTER_BITS, np.uint8)
    is_a_key[np.append(keys, np.uint64(0)) >> np.uint64(64 - _FILTER_BITS)] = 1
    first, further, soft = PROMISES
    counts = np.arange(64 * len(hard) + 1)
    return Arrays(
        flips=flips,
        unexcused=~excused,
        turns=turns,
        keys=keys,
        start=start,
        start_keys=np.array([start_key, start_name]),
        names=names,
        hard=hard,
        reach=reach,
        lists=lists,
        starts=starts,
        sorted_keys=keys[by_key],
        by_key=by_key,
        is_a_key=is_a_key,
        guide=np.zeros((64, 2), np.uint32),
        is_used=np.zeros(1, "<u8"),
        by_hard_count=np.where(counts, np.maximum(first * further ** np.minimum(counts, 99), 1e-16), 1.0),
        by_soft_count=np.maximum(soft ** np.minimum(counts, 99), _FLOOR),
        **others,
    )


def with_guide(arrays: Arrays) -> Arrays:
    """Add the table of importance estimates, which takes a pass over all pairs of faults that share a bit."""
    guide = np.zeros((2**GUIDE_BITS, 2), np.uint32)
    distinct, firsts, places = np.unique(arrays.keys, return_index=True, return_inverse=True)
    syndromes = arrays.flips[firsts] & arrays.hard
    fill_guide(guide, distinct, np.bincount(places, arrays.odds), syndromes, *list_by_bit(syndromes))
    is_plain = ~arrays.turns.any(axis=1)
    syndromes = np.ascontiguousarray(arrays.flips[is_plain, 1:])
    fill_guide(guide, arrays.names[is_plain], arrays.odds[is_plain], syndromes, *list_by_bit(syndromes))
    return arrays._replace(guide=guide, is_used=np.packbits(guide[:, 1] > 0, bitorder="little").view("<u8"))


@kernel
def hash_rows(rows: Array, bit_keys: Array) -> Array:
    keys = np.zeros(len(rows), np.uint64)
    for row in range(len(rows)):
        for word in range(rows.shape[1]):
            left = rows[row, word]
            while left:
                keys[row] ^= bit_keys[64 * word + np.int64(trailing_zeros(left))]
                left &= left - _ONE
    return keys


@inlined
def _excuse(turns: Array, row: int, reach: Array, excused: Array) -> None:
    for word in range(reach.shape[1]):
        excused[row, word] = 0
    for turn_word in range(turns.shape[1]):
        left = turns[row, turn_word]
        while left:
            turn = 64 * turn_word + np.int64(trailing_zeros(left))
            for word in range(reach.shape[1]):
                excused[row, word] |= reach[turn, word]
            left &= left - _ONE


@kernel
def _excused(turns: Array, reach: Array) -> Array:
    excused = np.zeros((len(turns), reach.shape[1]), np.uint64)
    for row in range(len(turns)):
        _excuse(turns, row, reach, excused)
    return excused


@kernel
def list_by_bit(rows: Array) -> tuple[Array, Array]:
    """For each bit the rows that have it, and then all rows. The first pass counts, and the second fills."""
    bits = 64 * rows.shape[1]
    ends = np.zeros(bits + 3, np.int64)
    lists = np.zeros(0, np.int32)
    for fills in range(2):
        for row in range(len(rows)):
            for word in range(rows.shape[1] + 1):
                left = rows[row, word] if word < rows.shape[1] else _ONE
                while left:
                    end = 64 * word + np.int64(trailing_zeros(left)) + 2 - fills
                    if fills:
                        lists[ends[end]] = row
                    ends[end] += 1
                    left &= left - _ONE
        if not fills:
            for place in range(1, len(ends)):
                ends[place] += ends[place - 1]
            lists = np.zeros(ends[-1], np.int32)
    return lists, ends[:-1]


@inlined
def _note(guide: Array, odds: Array, key: Any, more: float) -> None:
    """Where two keys share a place, the likelier stays. That only makes the guide less sharp."""
    place = key >> np.uint64(64 - GUIDE_BITS)
    if guide[place, 0] == np.uint32(key):
        odds[place, 1] += more
    elif more > odds[place, 1]:
        guide[place, 0] = np.uint32(key)
        odds[place, 1] = more


@kernel
def fill_guide(guide: Array, keys: Array, odds: Array, syndromes: Array, lists: Array, starts: Array) -> None:
    """Single faults, and pairs that share a hard bit. Each pair counts at the first bit that it shares."""
    as_odds = guide.view(np.float32)
    for one in range(len(keys)):
        if keys[one]:
            _note(guide, as_odds, keys[one], odds[one])
    for bit in range(len(starts) - 2):
        for first in range(starts[bit], starts[bit + 1]):
            for second in range(starts[bit], first):
                one, other = lists[first], lists[second]
                word = 0
                while not syndromes[one, word] & syndromes[other, word]:
                    word += 1
                if 64 * word + np.int64(trailing_zeros(syndromes[one, word] & syndromes[other, word])) == bit:
                    _note(guide, as_odds, keys[one] ^ keys[other], odds[one] * odds[other])


@inlined
def _looked_up(tally: Tally, flips: Array, turns: Array, level: int) -> float:
    hashed = np.uint64(0)
    for word in range(flips.shape[1] + turns.shape[1]):
        part = flips[level, word] if word < flips.shape[1] else turns[level, word - flips.shape[1]]
        hashed = (hashed ^ hashed >> np.uint64(29) ^ part) * np.uint64(0x9E3779B97F4A7C15)
    place = _first_at_least(tally.known_hashes, hashed)
    if place < len(tally.known) and tally.known_hashes[place] == hashed:
        return tally.known[place]
    row = np.int64(hashed >> np.uint64(32)) % len(tally.asked)  # One that is written over is asked again next time.
    tally.asked[row, 0] = hashed
    for word in range(flips.shape[1] + turns.shape[1]):
        tally.asked[row, 1 + word] = (
            flips[level, word] if word < flips.shape[1] else turns[level, word - flips.shape[1]]
        )
    tally.counts[ASKED] += 1
    return 0.0


@inlined
def _first_at_least(ordered: Array, value: Any) -> int:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _add(tally: Tally, chosen: Array, size: int, factor: float, weight: float, product: Array) -> None:
    """Counts one closed set: at every point or power, for each member's share, and as a witness if it is the best."""
    columns = tally.columns
    width = len(product)
    for column in range(width):
        product[column] = 0.0 if tally.is_series and column else factor
    for member in range(size):
        for column in range(width - 1, -1, -1):
            if tally.is_series:  # Odds have no constant term.
                product[column] = 0.0
                for lower in range(column):
                    product[column] += product[lower] * columns[chosen[member], column - lower]
            else:
                product[column] *= columns[chosen[member], column]
    for column in range(width):
        tally.sums[column] += product[column]
    for member in range(size):
        tally.by_fault[chosen[member]] += product[0]
    if weight and len(tally.kept):
        tally.kept[0, 0] += 1
        row = min(int(tally.kept[0, 0]), len(tally.kept) - 1)
        tally.kept[row, 0] = weight
        for member in range(size):
            tally.kept[row, 1 + member] = chosen[member]
    if weight and (size < tally.witness[0] or (size == tally.witness[0] and weight > tally.witness[1])):
        tally.witness[0] = size
        tally.witness[1] = weight
        for member in range(size):
            tally.witness[2 + member] = chosen[member]


@inlined
def _uniform(state: Array) -> float:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(state[0] >> np.uint64(11)) * 2.0**-53


@inlined
def _shortest_list(a: Arrays, flips: Array, excused: Array, level: int) -> int:
    """The lit bit that is not excused and has the fewest faults, or for a closed set the list of all faults."""
    best: Any = len(a.starts) - 2
    fewest = len(a.keys) + 1
    for word in range(flips.shape[1]):
        left = flips[level, word] & ~excused[level, word]
        while left:
            bit = 64 * word + np.int64(trailing_zeros(left))
            if a.starts[bit + 1] - a.starts[bit] < fewest:
                best, fewest = bit, a.starts[bit + 1] - a.starts[bit]
            left &= left - _ONE
    return best


@inlined
def _guided(a: Arrays, odds: Array, key: Any) -> float:
    place = key >> np.uint64(64 - GUIDE_BITS)
    is_used = a.is_used[place >> np.uint64(6)] >> (place & np.uint64(63)) & _ONE
    return odds[place, 1] if is_used and a.guide[place, 0] == np.uint32(key) else 0.0


@inlined
def _guess(
    a: Arrays, odds: Array, flips: Array, excused: Array, keys: Array, level: int, fault: int, is_harmful: bool
) -> tuple[float, int]:
    """A first guess at a child's promise, and the child's class, whose own factor is learnt as the search goes."""
    hard = soft = 0
    for word in range(1, flips.shape[1]):
        lit = flips[level, word] ^ a.flips[fault, word]
        hard += count_ones(lit & a.hard[word])
        soft += count_ones(lit & a.unexcused[fault, word] & ~excused[level, word])
    soft -= hard
    cuts = count_ones((flips[level, 0] ^ a.flips[fault, 0]) & a.unexcused[fault, 0] & ~excused[level, 0])
    key, name = keys[level, 0] ^ a.keys[fault], keys[level, 1] ^ a.names[fault]
    guess, kind = a.by_hard_count[hard], min(hard, 5)
    clearing = _guided(a, odds, key)
    if hard and clearing:
        guess += clearing
        kind = 6 + a.is_a_key[key >> np.uint64(64 - _FILTER_BITS)]
    guess *= a.by_soft_count[soft] * (1.0 if is_harmful else _SELDOM_HARMFUL)
    if not hard or kind > 5:
        finishing = _guided(a, odds, name) + (name == 0)
        if finishing:
            guess += finishing
            kind = 8
        elif is_harmful:
            kind = 9 + (hard > 0)
    return guess, ((min(level, 5) * 11 + kind) * 3 + min(soft, 2)) * 4 + (cuts > 0) + (cuts > 16) + (cuts > 44)


@kernel
def search(a: Arrays, orders: Orders, tally: Tally) -> None:
    """Walks the tree with a stack, whose level is the size of the set."""
    levels = orders.most + 2
    words = a.flips.shape[1]
    flips = np.zeros((levels, words), np.uint64)
    excused = np.zeros((levels, words), np.uint64)
    turns = np.zeros((levels, a.turns.shape[1]), np.uint64)
    keys = np.zeros((levels, 2), np.uint64)
    weights = np.zeros(levels)  # The product of the odds, times the boost.
    boosts = np.zeros(levels)  # One over the chance that the roulette let it come here.
    # For each level: its list's start, next place and end; its child's class; and whether a set on the way counted.
    spans = np.zeros((levels, 5), np.int64)
    chosen = np.zeros(levels, np.int64)
    banned = np.zeros(len(a.keys), np.int32)
    is_taken = np.zeros(len(a.keys), np.int32)  # By group.
    rows, sets, places = workspace(a.axes, a.gauges)
    product = np.zeros(tally.columns.shape[1])
    state = np.zeros(1, np.uint64)
    state[0] = orders.seed
    for word in range(words):
        flips[0, word] = a.start[word]
    keys[0, 0], keys[0, 1] = a.start_keys[0], a.start_keys[1]
    weights[0] = boosts[0] = 1.0
    _walk(
        a,
        orders,
        tally,
        a.guide.view(np.float32),
        flips,
        excused,
        turns,
        keys,
        weights,
        boosts,
        spans,
        chosen,
        banned,
        is_taken,
        rows,
        sets,
        places,
        product,
        state,
    )


@inlined
def _walk(
    a: Arrays,
    orders: Orders,
    tally: Tally,
    guide_odds: Array,
    flips: Array,
    excused: Array,
    turns: Array,
    keys: Array,
    weights: Array,
    boosts: Array,
    spans: Array,
    chosen: Array,
    banned: Array,
    is_taken: Array,
    rows: Array,
    sets: Array,
    places: Array,
    product: Array,
    state: Array,
) -> None:
    """Apart from `search`, which allocates, so that no reference is counted in the loops."""
    words = a.flips.shape[1]
    level = tries = plays = 0
    is_new = True
    while level >= 0:
        is_last = level + 1 == orders.most and level > 0 and not orders.threshold
        if is_new:
            _excuse(turns, level, a.reach, excused)
            bit = _shortest_list(a, flips, excused, level)
            is_closed = bit == len(a.starts) - 2
            spans[level, 4] = spans[level - 1, 4] if level else 0
            chance = (
                probability(a.axes, a.gauges, a.signs, flips, turns, level, rows, sets, places) if is_closed else 0.0
            )
            spans[level, 4] |= chance != 0
            if chance < 0:
                chance = _looked_up(tally, flips, turns, level)
            if chance and level > orders.fewest and (level or not orders.offset):
                _add(tally, chosen, level, boosts[level] * chance, weights[level] * chance, product)
            if chance > 0:  # A listed set teaches too, since most larger ones are near to one.
                for above in range(level):
                    tally.lessons[1, spans[above, 3]] += weights[level] * chance * (1 if level > orders.fewest else 0.1)
            tries += 20 * is_closed
            onward = _ONWARD if spans[level, 4] else _ONWARD * _SELDOM_HARMFUL
            first, stop = a.starts[bit], a.starts[bit + 1]
            if is_last:
                first = stop = _first_at_least(a.sorted_keys, keys[level, 0])
                while stop < len(a.keys) and a.sorted_keys[stop] == keys[level, 0]:
                    stop += 1
            elif level == orders.most:
                tally.counts[GAVE_UP] += orders.threshold > 0
                stop = first
            elif is_closed and level and weights[level] * onward < orders.threshold:
                kept = weights[level] * onward / orders.threshold
                plays += 1
                if _uniform(state) < kept:
                    weights[level] /= kept
                    boosts[level] /= kept
                else:
                    stop = first
            spans[level, 0] = spans[level, 1] = first
            spans[level, 2] = stop
            tries += 4 + stop - first
            if tries > orders.most_tries:
                tally.counts[GAVE_UP] += 1
                break
        # Find the next child that is worth a visit.
        place, stop = spans[level, 1], spans[level, 2]
        key, weight = keys[level, 0], weights[level]
        child: Any = -1
        kept = 1.0
        guess, number = 0.0, 0
        while place < stop and child < 0:
            fault = np.int64(a.by_key[place]) if is_last else np.int64(a.lists[place])
            place += 1
            was_banned = banned[fault]
            if is_last:
                lit = np.uint64(0)
                for word in range(words):
                    lit |= (
                        (flips[level, word] ^ a.flips[fault, word]) & a.unexcused[fault, word] & ~excused[level, word]
                    )
                if lit:
                    continue
            else:
                banned[fault] = was_banned + 1
            if was_banned or (not level and (place - 1) % orders.stride != orders.offset):
                continue
            its_key = key ^ a.keys[fault]
            if orders.threshold:
                guess, number = _guess(a, guide_odds, flips, excused, keys, level, fault, spans[level, 4] > 0)
                kept = weight * a.odds[fault] * guess * tally.factors[number] / orders.threshold
                if kept < 1:
                    plays += kept > 0
                    if _uniform(state) >= kept:
                        continue
            elif level + 2 == orders.most and not a.is_a_key[its_key >> np.uint64(64 - _FILTER_BITS)]:
                continue
            if not is_taken[a.groups[fault]]:
                child = fault
        spans[level, 1] = place
        is_new = child >= 0
        if is_new:
            chosen[level] = child
            is_taken[a.groups[child]] = 1
            for word in range(words):
                flips[level + 1, word] = flips[level, word] ^ a.flips[child, word]
            for word in range(turns.shape[1]):
                turns[level + 1, word] = turns[level, word] ^ a.turns[child, word]
            keys[level + 1, 0] = key ^ a.keys[child]
            keys[level + 1, 1] = keys[level, 1] ^ a.names[child]
            weights[level + 1] = weight * a.odds[child] / min(kept, 1.0)
            boosts[level + 1] = boosts[level] / min(kept, 1.0)
            spans[level, 3] = number
            tally.lessons[0, number] += weights[level + 1] * guess
            level += 1
        else:
            if not is_last:
                for place in range(spans[level, 0], stop):
                    banned[a.lists[place]] -= 1
            level -= 1
            if level >= 0:
                is_taken[a.groups[chosen[level]]] = 0
    tally.counts[TRIES] += tries
    tally.counts[PLAYS] += plays

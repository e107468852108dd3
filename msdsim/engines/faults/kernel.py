"""Search the tree of sets of faults in compiled code. `problem.py` defines the terms that are used here.

At each node the search picks a fired bit that no reversed rotation randomises. Some further fault must flip or
randomise that bit, so those faults are the node's children. Each child bans the children before it, so that every set
is reached exactly once. When no such bit is left the set is *closed*. It then contributes its odds times the
probability that its reversed rotations clear the remaining bits, and the search may continue with any fault.

An exhaustive enumeration stops at a fixed size, and looks up its last fault by the key. An estimate uses Russian
roulette instead: a child is kept with the probability weight × importance / threshold, and its weight is divided by
that probability. The *importance* is an estimate of the sum over the child's subtree. A poor importance estimate
increases the variance, but never causes bias.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import count_ones, inlined, kernel
from msdsim.engines.reversed_t import probability, workspace

MOST_FAULTS = 48  # An estimate that reaches a set of this many faults is refused.
TRIES, PLAYS, ASKED, GAVE_UP = range(4)  # These index `Tally.counts`.
CLASSES = 6 * 11 * 3 * 4  # Children are classified by size, by hard bits, by soft bits and by cuts.
GUIDE_BITS = 22
_FILTER_BITS = 18
_ONE = np.uint64(1)

# The first two numbers give the importance when no one or two faults clear the hard bits: a base value, and a factor
# for each fired hard bit. The third is the factor for each fired soft bit that is not randomised. They were tuned on
# cultivation circuits.
IMPORTANCE_FACTORS = np.array([1e-6, 0.2, 0.1])
_SELDOM_HARMFUL = 1e-3  # Most sets that clear their hard bits cause no logical error.
_FLOOR = 1e-3  # The soft bits' factor is never less than this.
_ONWARD = 1e-2  # This is the importance of continuing from a closed set, which tries every fault.


class Arrays(NamedTuple):
    """These arrays describe a problem to the kernel.

    A row of bits has one word for the cuts, and then the other bits. `lists[starts[b]:starts[b + 1]]` holds the faults
    that flip or randomise bit b, and the last list holds all faults. The names of the fields are part of a checkpoint's
    digest.
    """

    flips: Array  # [fault, word]
    unexcused: Array  # [fault, word]: the bits that the fault's own reversals do not randomise
    turns: Array  # [fault, word]: the rotations that the fault reverses
    keys: Array
    names: Array  # [fault]: a linear hash of the whole signature
    odds: Array
    groups: Array
    start: Array
    start_keys: Array  # The key and the name of `start`
    hard: Array
    axes: Array  # [rotation, word]
    reach: Array  # [rotation, word]: the bits that reversing it randomises
    gauges: Array  # [rotation, word of gauges that reverse it]
    signs: Array  # [rotation]: whether it acts as T†, or −1 if the formula does not apply
    lists: Array
    starts: Array
    sorted_keys: Array
    by_key: Array  # The faults in the order of `sorted_keys`
    is_a_key: Array  # Whether any fault's key starts with these bits
    # Indexed by the first bits of a key or a name, it holds the last 32 and the odds that one or two faults clear it.
    guide: Array
    is_used: Array  # One bit for each entry of the guide. It fits in a CPU cache, and most lookups end here.
    by_hard_count: Array
    by_soft_count: Array


class Orders(NamedTuple):
    """These limits select the sets of more than `fewest` and at most `most` faults.

    Only every `stride`-th child of the root is searched, starting at `offset`. A `threshold` of 0 turns Russian
    roulette off. The search gives up after `most_tries` steps.
    """

    fewest: int
    most: int
    offset: int
    stride: int
    threshold: float
    seed: Any
    most_tries: int


class Tally(NamedTuple):
    """The tally holds the weights that a search reads and the sums that it accumulates.

    Attributes:
        columns: Each fault's odds at each point or, if `is_series`, their coefficients in the noise scale.
        sums: The sum over the sets of the product of their columns.
        by_fault: The part of the first sum that comes from the sets that contain each fault.
        witness: The size, the weight and the faults of the likeliest set among the smallest.
        known_hashes, known: Probabilities that the formula for T gates cannot give, by the hash of their outcome.
        asked: The outcomes whose probability was needed but not known. Each counted as 0.
        factors: The factor by which each class's first guess is multiplied to give its importance.
        calibration: For each class, the sum of the visited nodes' guesses, and the sum that was found below them.
        kept: If it has rows, its first entry counts the sets, and each further row holds one set's weight and faults.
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
    calibration: Array
    kept: Array


def build_arrays(flips: Array, reversals: Array, start: Array, hard: Array, reach: Array, **others: Any) -> Arrays:
    """Build the `Arrays`, with the signatures' hashes and the list of faults for each bit.

    The guide is left empty, since an exhaustive enumeration does not need it.
    """
    bit_keys = np.random.default_rng(0).integers(2**64, size=64 * len(hard), dtype=np.uint64)
    keys = hash_rows(np.vstack([flips, start]) & hard, bit_keys)
    keys, start_key = keys[:-1], keys[-1]
    whole = np.hstack([np.vstack([flips, start]), np.pad(reversals, ((0, 1), (0, 0)))])
    names = hash_rows(whole, np.random.default_rng(1).integers(2**64, size=64 * whole.shape[1], dtype=np.uint64))
    names, start_name = names[:-1], names[-1]
    randomised = _find_randomised(reversals, reach)
    lists, starts = list_by_bit(flips | randomised)
    by_key = keys.argsort(kind="stable")
    is_a_key = np.zeros(2**_FILTER_BITS, np.uint8)
    is_a_key[np.append(keys, np.uint64(0)) >> np.uint64(64 - _FILTER_BITS)] = 1
    first, further, soft = IMPORTANCE_FACTORS
    counts = np.arange(64 * len(hard) + 1)
    return Arrays(
        flips=flips,
        unexcused=~randomised,
        turns=reversals,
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
    """Add the *guide*, a table of importance estimates, by a pass over all pairs of faults that share a bit."""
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
def _mark_randomised(reversals: Array, row: int, reach: Array, randomised: Array) -> None:
    for word in range(reach.shape[1]):
        randomised[row, word] = 0
    for rotation_word in range(reversals.shape[1]):
        left = reversals[row, rotation_word]
        while left:
            rotation = 64 * rotation_word + np.int64(trailing_zeros(left))
            for word in range(reach.shape[1]):
                randomised[row, word] |= reach[rotation, word]
            left &= left - _ONE


@kernel
def _find_randomised(reversals: Array, reach: Array) -> Array:
    randomised = np.zeros((len(reversals), reach.shape[1]), np.uint64)
    for row in range(len(reversals)):
        _mark_randomised(reversals, row, reach, randomised)
    return randomised


@kernel
def list_by_bit(rows: Array) -> tuple[Array, Array]:
    """Return the rows that have each bit, and then all rows, as one array with the start of each list.

    The first pass counts the entries, and the second fills them in.
    """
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
    """Add odds to a key's entry in the guide. If two keys collide the likelier stays, which only costs variance."""
    place = key >> np.uint64(64 - GUIDE_BITS)
    if guide[place, 0] == np.uint32(key):
        odds[place, 1] += more
    elif more > odds[place, 1]:
        guide[place, 0] = np.uint32(key)
        odds[place, 1] = more


@kernel
def fill_guide(guide: Array, keys: Array, odds: Array, syndromes: Array, lists: Array, starts: Array) -> None:
    """Enter the single faults and the pairs that share a bit. Each pair is counted at the first bit that it shares."""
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
def _looked_up(tally: Tally, flips: Array, reversals: Array, level: int) -> float:
    hashed = np.uint64(0)
    for word in range(flips.shape[1] + reversals.shape[1]):
        part = flips[level, word] if word < flips.shape[1] else reversals[level, word - flips.shape[1]]
        hashed = (hashed ^ hashed >> np.uint64(29) ^ part) * np.uint64(0x9E3779B97F4A7C15)
    place = _first_at_least(tally.known_hashes, hashed)
    if place < len(tally.known) and tally.known_hashes[place] == hashed:
        return tally.known[place]
    # A request that is overwritten is made again in the next run.
    row = np.int64(hashed >> np.uint64(32)) % len(tally.asked)
    tally.asked[row, 0] = hashed
    for word in range(flips.shape[1] + reversals.shape[1]):
        tally.asked[row, 1 + word] = (
            flips[level, word] if word < flips.shape[1] else reversals[level, word - flips.shape[1]]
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
    """Add one closed set to the sums and to its members' shares, and make it the witness if it is the best so far."""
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
def _shortest_list(a: Arrays, flips: Array, randomised: Array, level: int) -> int:
    """Return the fired, unrandomised bit with the fewest faults or, for a closed set, the list of all faults."""
    best: Any = len(a.starts) - 2
    fewest = len(a.keys) + 1
    for word in range(flips.shape[1]):
        left = flips[level, word] & ~randomised[level, word]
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
    a: Arrays, odds: Array, flips: Array, randomised: Array, keys: Array, level: int, fault: int, is_harmful: bool
) -> tuple[float, int]:
    """Return a first guess at a child's importance, and the child's class, whose factor calibrates that guess."""
    hard = soft = 0
    for word in range(1, flips.shape[1]):
        fired = flips[level, word] ^ a.flips[fault, word]
        hard += count_ones(fired & a.hard[word])
        soft += count_ones(fired & a.unexcused[fault, word] & ~randomised[level, word])
    soft -= hard
    cuts = count_ones((flips[level, 0] ^ a.flips[fault, 0]) & a.unexcused[fault, 0] & ~randomised[level, 0])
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
def search(a: Arrays, limits: Orders, tally: Tally) -> None:
    """Search the tree depth first with an explicit stack, whose level is the size of the current set."""
    levels = limits.most + 2
    words = a.flips.shape[1]
    flips = np.zeros((levels, words), np.uint64)
    randomised = np.zeros((levels, words), np.uint64)
    reversals = np.zeros((levels, a.turns.shape[1]), np.uint64)
    keys = np.zeros((levels, 2), np.uint64)
    weights = np.zeros(levels)  # This is the product of the odds, times the boost.
    boosts = np.zeros(levels)  # This is one over the probability that the roulette let the search come here.
    # Each level holds its list's start, next position and end, its child's class, and whether a set on the path to it
    # contributed.
    spans = np.zeros((levels, 5), np.int64)
    chosen = np.zeros(levels, np.int64)
    banned = np.zeros(len(a.keys), np.int32)
    is_taken = np.zeros(len(a.keys), np.int32)  # This marks the groups that already have a fault in the set.
    rows, sets, places = workspace(a.axes, a.gauges)
    product = np.zeros(tally.columns.shape[1])
    state = np.zeros(1, np.uint64)
    state[0] = limits.seed
    for word in range(words):
        flips[0, word] = a.start[word]
    keys[0, 0], keys[0, 1] = a.start_keys[0], a.start_keys[1]
    weights[0] = boosts[0] = 1.0
    _traverse(
        a,
        limits,
        tally,
        a.guide.view(np.float32),
        flips,
        randomised,
        reversals,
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
def _traverse(
    a: Arrays,
    limits: Orders,
    tally: Tally,
    guide_odds: Array,
    flips: Array,
    randomised: Array,
    reversals: Array,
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
    """Run the search's loop. It is separate from `search`, which allocates, so that it does no reference counting."""
    words = a.flips.shape[1]
    level = tries = plays = 0
    is_new = True
    while level >= 0:
        is_last = level + 1 == limits.most and level > 0 and not limits.threshold
        if is_new:
            _mark_randomised(reversals, level, a.reach, randomised)
            bit = _shortest_list(a, flips, randomised, level)
            is_closed = bit == len(a.starts) - 2
            spans[level, 4] = spans[level - 1, 4] if level else 0
            passing = (
                probability(a.axes, a.gauges, a.signs, flips, reversals, level, rows, sets, places)
                if is_closed
                else 0.0
            )
            spans[level, 4] |= passing != 0
            if passing < 0:
                passing = _looked_up(tally, flips, reversals, level)
            if passing and level > limits.fewest and (level or not limits.offset):
                _add(tally, chosen, level, boosts[level] * passing, weights[level] * passing, product)
            if passing > 0:  # Enumerated sets help to calibrate too, since most larger sets are close to one.
                for above in range(level):
                    tally.calibration[1, spans[above, 3]] += (
                        weights[level] * passing * (1 if level > limits.fewest else 0.1)
                    )
            tries += 20 * is_closed
            onward = _ONWARD if spans[level, 4] else _ONWARD * _SELDOM_HARMFUL
            first, stop = a.starts[bit], a.starts[bit + 1]
            if is_last:
                first = stop = _first_at_least(a.sorted_keys, keys[level, 0])
                while stop < len(a.keys) and a.sorted_keys[stop] == keys[level, 0]:
                    stop += 1
            elif level == limits.most:
                tally.counts[GAVE_UP] += limits.threshold > 0
                stop = first
            elif is_closed and level and weights[level] * onward < limits.threshold:
                kept = weights[level] * onward / limits.threshold
                plays += 1
                if _uniform(state) < kept:
                    weights[level] /= kept
                    boosts[level] /= kept
                else:
                    stop = first
            spans[level, 0] = spans[level, 1] = first
            spans[level, 2] = stop
            tries += 4 + stop - first
            if tries > limits.most_tries:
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
                fired = np.uint64(0)
                for word in range(words):
                    fired |= (
                        (flips[level, word] ^ a.flips[fault, word])
                        & a.unexcused[fault, word]
                        & ~randomised[level, word]
                    )
                if fired:
                    continue
            else:
                banned[fault] = was_banned + 1
            if was_banned or (not level and (place - 1) % limits.stride != limits.offset):
                continue
            its_key = key ^ a.keys[fault]
            if limits.threshold:
                guess, number = _guess(a, guide_odds, flips, randomised, keys, level, fault, spans[level, 4] > 0)
                kept = weight * a.odds[fault] * guess * tally.factors[number] / limits.threshold
                if kept < 1:
                    plays += kept > 0
                    if _uniform(state) >= kept:
                        continue
            elif level + 2 == limits.most and not a.is_a_key[its_key >> np.uint64(64 - _FILTER_BITS)]:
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
            for word in range(reversals.shape[1]):
                reversals[level + 1, word] = reversals[level, word] ^ a.turns[child, word]
            keys[level + 1, 0] = key ^ a.keys[child]
            keys[level + 1, 1] = keys[level, 1] ^ a.names[child]
            weights[level + 1] = weight * a.odds[child] / min(kept, 1.0)
            boosts[level + 1] = boosts[level] / min(kept, 1.0)
            spans[level, 3] = number
            tally.calibration[0, number] += weights[level + 1] * guess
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

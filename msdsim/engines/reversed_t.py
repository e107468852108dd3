"""What a run measures when faults have reversed some of its T gates, which commute. These are helpers for kernels.

A reversed T is T·S†, and S† is (1 + iZ)/√2 up to a phase. So the run is a sum of Pauli faults, one for each subset of
the reversed gates. The subsets with the same flips differ by *silent* ones, which flip nothing. Silent subsets that no
gauge tells apart interfere, and each that is orthogonal to all silent ones sets one parity of the subset. The outcome
is uniform over the flips of the subsets that meet those conditions.

Each function takes these arrays, which have a row for each gate:
    axes: What its axis flips, in words.
    gauges: The gauges that reverse it, in words.
    signs: Whether it acts as T†, or −1 if it is no T gate.
Row `level` of `turns` has a bit for each reversed gate. `rows`, `sets` and `places` come from `workspace`.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array, Echelon, to_words
from msdsim.circuits.skeleton import Turns
from msdsim.compute.jit import count_ones, inlined, kernel

MOST_REVERSED = 64  # A subset of the reversed gates is one word.
_ONE = np.uint64(1)


def list_gauges(turns: Turns) -> Array:
    """Return the array `gauges`, over a basis of them."""
    basis = [row for row, _ in Echelon(gauge >> turns.first_bit for gauge in turns.gauges).rows.values()]
    by_turn = [sum((gauge >> turn & 1) << at for at, gauge in enumerate(basis)) for turn in range(len(turns.axes))]
    return to_words(by_turn, max(1, len(basis)))


@kernel
def workspace(axes: Array, gauges: Array) -> tuple[Array, Array, Array]:
    size = MOST_REVERSED + 2
    rows = np.zeros((size, max(axes.shape[1], gauges.shape[1])), np.uint64)
    return rows, np.zeros((3, size), np.uint64), np.zeros((2, size), np.int64)


@inlined
def _reduce(rows: Array, labels: Array, pivots: Array, count: int, words: int) -> bool:
    """Reduce row `count` by those before it, with its label. If it is not 0 it gets a pivot, and True is returned."""
    for earlier in range(count):
        if rows[count, pivots[earlier] >> 6] >> np.uint64(pivots[earlier] & 63) & _ONE:
            labels[count] ^= labels[earlier]
            for word in range(words):
                rows[count, word] ^= rows[earlier, word]
    for word in range(words):
        if rows[count, word]:
            pivots[count] = 64 * word + np.int64(trailing_zeros(rows[count, word]))
            return True
    return False


@inlined
def _span_axes(
    axes: Array, signs: Array, turns: Array, level: int, rows: Array, sets: Array, places: Array
) -> tuple[int, int, Any]:
    """Put the reversed gates in `places[1]`, a basis of their axes in `rows`, and the silent subsets in `sets[1]`.

    Return the rank, which is −1 if the formula does not hold; the number of silent subsets; and the gates that are T†.
    """
    labels, silent = sets[0], sets[1]
    size = rank = silents = 0
    daggers = np.uint64(0)
    for turn_word in range(turns.shape[1]):
        left = turns[level, turn_word]
        while left:
            turn = 64 * turn_word + np.int64(trailing_zeros(left))
            left &= left - _ONE
            if size == MOST_REVERSED or signs[turn] < 0:
                return -1, 0, daggers
            places[1, size] = turn
            daggers |= np.uint64(signs[turn]) << np.uint64(size)
            labels[rank] = _ONE << np.uint64(size)
            for word in range(axes.shape[1]):
                rows[rank, word] = axes[turn, word]
            size += 1
            if _reduce(rows, labels, places[0], rank, axes.shape[1]):
                rank += 1
            else:
                silent[silents] = labels[rank]
                silents += 1
    return rank, silents, daggers


@inlined
def _find_conditions(gauges: Array, silents: int, rows: Array, sets: Array, places: Array) -> int:
    """Put the silent subsets that set a parity in `sets[2]`, and return their number."""
    labels, silent, found = sets[0], sets[1], sets[2]
    words = gauges.shape[1]
    count = interfering = 0
    for one in range(silents):
        labels[count] = left = silent[one]
        for word in range(words):
            rows[count, word] = 0
        while left:
            for word in range(words):
                rows[count, word] ^= gauges[places[1, np.int64(trailing_zeros(left))], word]
            left &= left - _ONE
        if _reduce(rows, labels, places[0], count, words):
            count += 1
        else:
            found[interfering] = labels[count]
            interfering += 1
    count = conditions = 0
    for one in range(interfering):
        labels[count] = found[one]
        rows[count, 0] = 0
        for other in range(silents):
            rows[count, 0] |= np.uint64(count_ones(found[one] & silent[other]) & 1) << np.uint64(other)
        if _reduce(rows, labels, places[0], count, 1):
            count += 1
        else:
            found[conditions] = labels[count]
            conditions += 1
    return conditions


@inlined
def _breaks(condition: Any, subset: Any, daggers: Any) -> int:
    return (count_ones(condition & (subset ^ daggers)) + count_ones(condition) // 2) & 1


@inlined
def probability(
    axes: Array,
    gauges: Array,
    signs: Array,
    flips: Array,
    turns: Array,
    level: int,
    rows: Array,
    sets: Array,
    places: Array,
) -> float:
    """Return the probability that the reversed gates give just `flips[level]`, or −1 if the formula does not hold."""
    rank, silents, daggers = _span_axes(axes, signs, turns, level, rows, sets, places)
    if rank < 0:
        return -1.0
    sets[0, rank] = 0
    for word in range(axes.shape[1]):
        rows[rank, word] = flips[level, word]
    if _reduce(rows, sets[0], places[0], rank, axes.shape[1]):
        return 0.0
    subset = sets[0, rank]
    conditions = _find_conditions(gauges, silents, rows, sets, places)
    for one in range(conditions):
        if _breaks(sets[2, one], subset, daggers):
            return 0.0
    return 0.5 ** (rank - conditions)


@inlined
def draw_outcome(
    axes: Array,
    gauges: Array,
    signs: Array,
    random: Any,
    turns: Array,
    level: int,
    rows: Array,
    sets: Array,
    places: Array,
) -> int:
    """Draw the gates whose axes make up one outcome, from a `random` word, and list them in `places[1]`.

    Return their number, or −1 if the formula does not hold.
    """
    rank, silents, daggers = _span_axes(axes, signs, turns, level, rows, sets, places)
    if rank < 0:
        return -1
    conditions = _find_conditions(gauges, silents, rows, sets, places)
    for one in range(conditions):
        rows[one, 0] = sets[2, one]
        _reduce(rows, sets[0], places[0], one, 1)
    subset = random
    for one in range(conditions - 1, -1, -1):  # No later condition holds this one's pivot.
        subset ^= np.uint64(_breaks(rows[one, 0], subset, daggers)) << np.uint64(places[0, one])
    count = 0
    for member in range(rank + silents):
        if subset >> np.uint64(member) & _ONE:
            places[1, count] = places[1, member]
            count += 1
    return count

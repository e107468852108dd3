"""Compute the outcomes of a run in which faults have reversed some commuting T gates, for use inside kernels.

A reversed T is T·S†, and S† is (1 + iZ)/√2 up to a phase. The run is therefore a superposition of Pauli faults, one for
each subset of the reversed gates. Two subsets flip the same detectors and observables if they differ by a *silent*
subset, which flips nothing. A silent subset causes interference if it commutes with every gauge, where a gauge is a
Pauli that acts trivially on the circuit's Clifford part. Each of these that is also orthogonal to all silent subsets
fixes one parity of the subset. The outcome is uniformly distributed over the flips of the subsets that meet those
parity conditions.

The functions take these arrays, each with a row for every gate:

    axes: The bits that the gate's Pauli axis flips, packed into words.
    gauges: The gauges that reverse the gate, packed into words.
    signs: 1 if the gate acts as T†, 0 if it acts as T, and −1 if it is not a T gate.

Row `level` of `reversals` has a bit for each reversed gate. `rows`, `sets` and `places` come from `workspace`.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array, Echelon, to_words
from msdsim.circuits.clifford_part import CliffordPart
from msdsim.compute.jit import count_ones, inlined, kernel

MOST_REVERSED = 64  # A subset of the reversed gates must fit into one word.
_ONE = np.uint64(1)


def list_gauges(rotations: CliffordPart) -> Array:
    """Return the array `gauges`, which says for each gate which members of a basis of the gauges reverse it."""
    basis = [row for row, _ in Echelon(gauge >> rotations.first_bit for gauge in rotations.gauges).rows.values()]
    by_gate = [sum((gauge >> gate & 1) << at for at, gauge in enumerate(basis)) for gate in range(len(rotations.axes))]
    return to_words(by_gate, max(1, len(basis)))


@kernel
def workspace(axes: Array, gauges: Array) -> tuple[Array, Array, Array]:
    size = MOST_REVERSED + 2
    rows = np.zeros((size, max(axes.shape[1], gauges.shape[1])), np.uint64)
    return rows, np.zeros((3, size), np.uint64), np.zeros((2, size), np.int64)


@inlined
def _reduce(rows: Array, labels: Array, pivots: Array, count: int, words: int) -> bool:
    """Reduce row `count` and its label by the earlier rows. If it stays nonzero, give it a pivot and return True."""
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
    axes: Array, signs: Array, reversals: Array, level: int, rows: Array, sets: Array, places: Array
) -> tuple[int, int, Any]:
    """Put the reversed gates in `places[1]`, a basis of their axes in `rows`, and the silent subsets in `sets[1]`.

    Return the rank of the axes, the number of silent subsets, and a mask of the gates that act as T†. The rank is −1 if
    the formula does not apply, because too many gates are reversed or one of them is not a T gate.
    """
    labels, silent = sets[0], sets[1]
    size = rank = silents = 0
    daggers = np.uint64(0)
    for gate_word in range(reversals.shape[1]):
        left = reversals[level, gate_word]
        while left:
            gate = 64 * gate_word + np.int64(trailing_zeros(left))
            left &= left - _ONE
            if size == MOST_REVERSED or signs[gate] < 0:
                return -1, 0, daggers
            places[1, size] = gate
            daggers |= np.uint64(signs[gate]) << np.uint64(size)
            labels[rank] = _ONE << np.uint64(size)
            for word in range(axes.shape[1]):
                rows[rank, word] = axes[gate, word]
            size += 1
            if _reduce(rows, labels, places[0], rank, axes.shape[1]):
                rank += 1
            else:
                silent[silents] = labels[rank]
                silents += 1
    return rank, silents, daggers


@inlined
def _find_conditions(gauges: Array, silents: int, rows: Array, sets: Array, places: Array) -> int:
    """Put the silent subsets that each fix a parity in `sets[2]`, and return their number."""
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
    reversals: Array,
    level: int,
    rows: Array,
    sets: Array,
    places: Array,
) -> float:
    """Return the probability that the reversed gates flip exactly `flips[level]`, or −1 if no formula applies."""
    rank, silents, daggers = _span_axes(axes, signs, reversals, level, rows, sets, places)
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
    reversals: Array,
    level: int,
    rows: Array,
    sets: Array,
    places: Array,
) -> int:
    """Draw one outcome from a `random` word, and list the gates whose axes make it up in `places[1]`.

    Return the number of those gates, or −1 if the formula does not apply.
    """
    rank, silents, daggers = _span_axes(axes, signs, reversals, level, rows, sets, places)
    if rank < 0:
        return -1
    conditions = _find_conditions(gauges, silents, rows, sets, places)
    for one in range(conditions):
        rows[one, 0] = sets[2, one]
        _reduce(rows, sets[0], places[0], one, 1)
    subset = random
    for one in range(conditions - 1, -1, -1):  # No later condition contains this one's pivot.
        subset ^= np.uint64(_breaks(rows[one, 0], subset, daggers)) << np.uint64(places[0, one])
    count = 0
    for member in range(rank + silents):
        if subset >> np.uint64(member) & _ONE:
            places[1, count] = places[1, member]
            count += 1
    return count

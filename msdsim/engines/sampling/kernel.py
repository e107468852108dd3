"""Draw attempts in compiled code. A shot is a sparse set of faults, and its bits are the sum of their signatures.

An attempt first draws the faults that decide whether it is accepted, and adds up only their keys, which are hashes of
the checks that they fire. Most rejected attempts end there, after a few nanoseconds for each fault. If the faults
reverse T gates, one of the possible outcomes is drawn. It takes the form of a set of those gates' Pauli axes, which are
then added like faults. Only an accepted attempt draws the remaining faults and gets a row of bits.

In the kernels, `e` is the `Effects` and `s` is the `Scratch`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_word
from msdsim.engines.reversed_t import MOST_REVERSED, draw_outcome, probability, workspace

REJECTED, TOO_MANY_REVERSED = -1, -2
_ONE = np.uint64(1)
# A random word and an entry of an alias table each hold an index in their low bits, and a fraction above it.
_INDEX_BITS = np.uint64(24)
_INDEX = np.uint64(2**24 - 1)


class Effects(NamedTuple):
    """These arrays say what each fault does.

    `bits`, `checks` and `keys` have a row for each fault, and then a row for the Pauli axis of each rotation.

    Attributes:
        starts, bits: Row i flips the bits `bits[starts[i]:starts[i + 1]]` of a shot.
        checks: The checks that each row fires, packed into words.
        keys: A linear hash of each row's checks, which is 0 for any set of checks that reversed T gates can flip.
        turns: The T gates that each fault reverses, packed into words.
        axes, gauges, signs: The arrays that `reversed_t.py` describes.
        has_state: Whether the last rotation is the ideal one that scores a logical state. Its axis flips the readout,
            and one more row after it flips the conjugate.
    """

    starts: Array
    bits: Array
    checks: Array
    keys: Array
    turns: Array
    axes: Array
    gauges: Array
    signs: Array
    has_state: bool


class Pool(NamedTuple):
    """A pool holds groups of faults, with alias tables for the number of draws in a run and for the entry drawn.

    An entry consists of a fault, the fault that it replaces, and their group. Either fault may be −1, which means none.
    The faults in `always` occur in every run in which no entry replaces them.
    """

    counts: Array
    choices: Array
    entries: Array
    always: Array


class Noise(NamedTuple):
    """The noise at one point consists of two pools, and the bits, checks and key of a run without noise.

    The `deciding` pool can fire a check or reverse a T gate. The `harmless` pool cannot affect acceptance.
    """

    deciding: Pool
    harmless: Pool
    start: Array
    start_checks: Array
    start_key: Array
    groups: int


class Scratch(NamedTuple):
    """This is one thread's working memory.

    `stamps` holds the number of the last draw that chose a fault of each group, and its last entry counts the draws.
    """

    state: Array
    stamps: Array
    chosen: Array
    checks: Array
    turns: Array
    outcome: Array
    rows: Array
    sets: Array
    places: Array


def new_scratch(effects: Effects, groups: int, most_faults: int, seed: Any) -> Scratch:
    return Scratch(
        np.random.default_rng(seed).integers(2**64, size=1, dtype=np.uint64),
        np.zeros(groups + 1, np.int64),
        np.zeros(most_faults + MOST_REVERSED + 4, np.int32),
        np.zeros(effects.checks.shape[1], np.uint64),
        np.zeros((1, effects.turns.shape[1]), np.uint64),
        np.zeros((1, effects.axes.shape[1]), np.uint64),
        *workspace(effects.axes, effects.gauges),
    )


@kernel
def alias_table(weights: Array) -> Array:
    """Return Walker's alias table for these weights, padded to a power of two.

    Each entry holds the probability of keeping its own index in its high bits, and its alias in its low bits.
    """
    size = 1
    while size < len(weights):
        size *= 2
    shares = np.zeros(size)
    if len(weights):
        shares[: len(weights)] = weights * (size / weights.sum())
    table = np.arange(size).astype(np.uint64)  # An entry that is never topped up is its own alias.
    order = np.zeros(size, np.int64)  # Shares below 1 fill it from the front, and the others from the back.
    small, large = 0, size
    for index in range(size):
        if shares[index] < 1:
            order[small] = index
            small += 1
        else:
            large -= 1
            order[large] = index
    while small and large < size:
        small -= 1
        short, tall = order[small], order[large]
        table[short] = np.uint64(shares[short] * 2.0**40) << _INDEX_BITS | np.uint64(tall)
        shares[tall] = max(0.0, shares[tall] - (1 - shares[short]))
        if shares[tall] < 1:
            large += 1
            order[small] = tall
            small += 1
    return table


@inlined
def _pick(table: Array, state: Array) -> Any:
    word = random_word(state)
    index = word & np.uint64(len(table) - 1)
    entry = table[index]
    return np.int64(index if word | _INDEX < entry else entry & _INDEX)


@inlined
def draw_faults(pool: Pool, s: Scratch, count: int) -> int:
    """Draw one run's faults from the pool, append them to `s.chosen[:count]`, and return the new count."""
    s.stamps[-1] += 1
    stamp = s.stamps[-1]
    for fault in pool.always:
        s.chosen[count] = fault
        count += 1
    for _ in range(_pick(pool.counts, s.state)):
        entry = _pick(pool.choices, s.state)
        group = pool.entries[entry, 2]
        if s.stamps[group] != stamp:
            s.stamps[group] = stamp
            for column in range(2):  # A fault that is listed twice cancels.
                s.chosen[count] = pool.entries[entry, column]
                count += pool.entries[entry, column] >= 0
    return count


@inlined
def add_outcome(e: Effects, s: Scratch, first: int, count: int) -> int:
    """Draw an outcome of the T gates that `s.chosen[first:count]` reverse, append its axes, and return the count."""
    reversed_any = np.uint64(0)
    for word in range(e.turns.shape[1]):
        total = np.uint64(0)
        for at in range(first, count):
            total ^= e.turns[s.chosen[at], word]
        s.turns[0, word] = total
        reversed_any |= total
    if not reversed_any:
        return count
    drawn = draw_outcome(e.axes, e.gauges, e.signs, random_word(s.state), s.turns, 0, s.rows, s.sets, s.places)
    if drawn < 0:
        return TOO_MANY_REVERSED
    for at in range(drawn):
        s.chosen[count + at] = len(e.turns) + s.places[1, at]
    return count + drawn


@inlined
def fires_checks(e: Effects, start: Array, s: Scratch, first: int, count: int) -> bool:
    """Return whether `s.chosen[first:count]` fire any check, and store the fired checks in `s.checks`."""
    fired = np.uint64(0)
    for word in range(len(start)):
        total = start[word]
        for at in range(first, count):
            total ^= e.checks[s.chosen[at], word]
        s.checks[word] = total
        fired |= total
    return bool(fired)


@inlined
def _is_possible(e: Effects, s: Scratch, flips_readout: bool) -> bool:
    """Return whether the reversed gates `s.turns` can give `s.outcome`, with the readout flipped if `flips_readout`."""
    for word in range(e.axes.shape[1] * flips_readout):
        s.outcome[0, word] ^= e.axes[-1, word]
    found = probability(e.axes, e.gauges, e.signs, s.outcome, s.turns, 0, s.rows, s.sets, s.places)
    for word in range(e.axes.shape[1] * flips_readout):
        s.outcome[0, word] ^= e.axes[-1, word]
    return found > 0


@kernel
def logical_error(e: Effects, s: Scratch, axes: int, count: int) -> Any:
    """Return the Pauli error that the reversed gates `s.turns` leave on the logical state in one outcome.

    The outcome is given by the axes `s.chosen[axes:count]`. In the result, 1 flips the readout and 2 flips the
    conjugate. Reversed T gates leave a Pauli times T|+⟩, since S†·T|+⟩ is X·T|+⟩ up to a phase. Either the ideal
    rotation or its reverse then gives a deterministic readout, which identifies the Pauli. If neither does, the gates
    have measured the conjugate, and a random Pauli has the same effect. An impossible outcome gives `REJECTED`.
    """
    for word in range(e.axes.shape[1]):
        s.outcome[0, word] = 0
        for at in range(axes, count):
            s.outcome[0, word] ^= e.axes[s.chosen[at] - len(e.turns), word]
    ideal = len(e.axes) - 1
    for conjugate in range(2):
        may_stay, may_flip = _is_possible(e, s, False), _is_possible(e, s, True)
        if may_stay != may_flip:
            return 2 * conjugate + may_flip
        if not may_stay:
            return TOO_MANY_REVERSED if conjugate else REJECTED
        s.turns[0, ideal >> 6] ^= _ONE << np.uint64(ideal & 63)
    return np.int64(random_word(s.state) >> np.uint64(62))


@inlined
def pass_checks(e: Effects, start: Array, s: Scratch, first: int, faults: int) -> int:
    """Append an outcome of the reversed gates and its logical error to `s.chosen[first:faults]`.

    Return the new count if the checks pass, and otherwise `REJECTED` or `TOO_MANY_REVERSED`.
    """
    count = add_outcome(e, s, first, faults)
    if count < 0:
        return count
    if fires_checks(e, start, s, first, count):
        return REJECTED
    is_reversed = False
    for word in range(s.turns.shape[1] * e.has_state):
        is_reversed |= s.turns[0, word] != 0
    if is_reversed:
        error = logical_error(e, s, faults, count)
        if error < 0:
            return TOO_MANY_REVERSED
        for bit in range(2):
            s.chosen[count] = len(e.keys) - 2 + bit
            count += error >> bit & 1
    return count


@inlined
def attempt(e: Effects, noise: Noise, s: Scratch, first: int) -> int:
    """Append the deciding faults to `s.chosen[:first]`. Return the new count, or a negative code if they fail."""
    count = draw_faults(noise.deciding, s, first)
    key = np.uint64(0)
    for at in range(first, count):
        key ^= e.keys[s.chosen[at]]
    return pass_checks(e, noise.start_checks, s, first, count) if key == noise.start_key[0] else REJECTED


@inlined
def write_shot(e: Effects, noise: Noise, s: Scratch, count: int, shots: Array, row: int) -> None:
    for word in range(shots.shape[1]):
        shots[row, word] = noise.start[word]
    for at in range(count):
        for place in range(e.starts[s.chosen[at]], e.starts[s.chosen[at] + 1]):
            shots[row, e.bits[place] >> 6] ^= _ONE << np.uint64(e.bits[place] & 63)


@kernel
def sample(e: Effects, noise: Noise, s: Scratch, attempts: int, shots: Array) -> int:
    """Fill the first rows of `shots` with the accepted attempts, and return their number."""
    accepted = 0
    for _ in range(attempts):
        count = attempt(e, noise, s, 0)
        if count == TOO_MANY_REVERSED:
            return count
        if count != REJECTED:
            write_shot(e, noise, s, draw_faults(noise.harmless, s, count), shots, accepted)
            accepted += 1
    return accepted


@kernel
def count_first_failures(e: Effects, noise: Noise, s: Scratch, attempts: int, layers: Array, counts: Array) -> int:
    """Count the attempts by the earliest layer in which a check fails. The last count is that of accepted attempts."""
    for _ in range(attempts):
        count = add_outcome(e, s, 0, draw_faults(noise.deciding, s, 0))
        if count < 0:
            return count
        fires_checks(e, noise.start_checks, s, 0, count)
        earliest = len(counts) - 1
        for word in range(len(s.checks)):
            left = s.checks[word]
            while left:
                earliest = min(earliest, layers[64 * word + np.int64(trailing_zeros(left))])
                left &= left - _ONE
        counts[earliest] += 1
    return attempts

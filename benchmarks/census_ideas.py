"""Three ideas for the census's random stage, each with and without. The census uses only the first."""

import time
from unittest import mock

import numba
import numpy as np
from numba import uint64

from msdsim.compute.simd import BYTE_LANES, add_modulo, bytes_of, load, store
from msdsim.enumerators.census import search
from msdsim.enumerators.census.canonical import canonical_form, group_tables
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.table import OrbitTable
from msdsim.enumerators.light_words import LightWords

MOST_HITS_PER_ORBIT = 200
TRIAL_HITS_PER_ORBIT = 3


def ideas(_):
    for p in 71, 79:
        plan = CensusPlan(p, 2)
        finder = search.OrbitFinder(plan)
        table, hits, seconds = _random_stage(plan, finder)
        with mock.patch.object(search, "sample_symmetric", lambda *_: np.zeros((0, 2), np.uint64)):
            plain_hits = _random_stage(plan, finder)[1]
        shown = [count / table.size if count else f"over {MOST_HITS_PER_ORBIT}" for count in (hits, plain_hits)]
        yield {"idea": [f"qr:{p}", "Search subcodes that a group element fixes", "hits an orbit, to the end", *shown]}

        shares = [_share_found(plan, finder, table.size, grow) for grow in (True, False)]
        measure = f"share of orbits found by {TRIAL_HITS_PER_ORBIT} hits an orbit"
        yield {"idea": [f"qr:{p}", "Grow new supports from found ones", measure, *shares]}

        saved = _seconds_saved_by_invariant(plan, table)
        nanoseconds = [1e9 * (seconds / hits - saving) for saving in (saved, 0)]
        yield {"idea": [f"qr:{p}", "Test an invariant before the canonical form", "ns a hit, at best", *nanoseconds]}


def _random_stage(plan, finder):
    """The table, the hits that closed the relation (None if it stayed open), and the time."""
    table, hits = OrbitTable(plan.expected_orbits, plan.basis.top), 0
    for tile in range(finder.light.tile_count):
        table.insert(finder.exhaustive_tile(tile))
    finder.random_tile(0, table.slots)
    started = time.perf_counter()
    while plan.basis.deficit([1, *(3 * words for words in table.words[1:])]):
        if hits > MOST_HITS_PER_ORBIT * max(1000, table.size):
            return table, None, None
        orbits, more = finder.random_tile(hits + 1, table.slots)
        table.insert(orbits)
        hits += more
    return table, hits, time.perf_counter() - started


def _as_booleans(supports, length):
    return np.unpackbits(np.ascontiguousarray(supports).view(np.uint8), axis=1, count=length, bitorder="little") > 0


def _share_found(plan, finder, orbits, grow):
    """An information set that avoids a found support yields that support's neighbours."""
    table, random, n = OrbitTable(orbits, plan.basis.top), np.random.default_rng(0), plan.length + 1
    left, avoided = TRIAL_HITS_PER_ORBIT * orbits, np.zeros(n, bool)
    while left > 0:
        order = np.argsort(random.random(n) + avoided)
        light, positions = LightWords(finder.rows[:, order], 2, plan.basis.top, 3), np.zeros(128, np.uint8)
        positions[: n // 2], positions[64 : 64 + n // 2] = order[light.pivots], order[light.redundant]
        masks = np.concatenate([light(tile) for tile in range(light.tile_count)])[:left]
        new, left = table.insert(finder.orbits_of(masks, positions, table.slots)), left - len(masks)
        if grow and len(new):
            avoided = _as_booleans(new, n)[random.integers(len(new))]
    return table.size / orbits


def _seconds_saved_by_invariant(plan, table):
    """As if the invariant settled every hit, and never confused two orbits."""
    supports = _as_booleans(next(table.supports()), plan.length + 1)
    points = (
        np.nonzero(supports[supports.sum(axis=1) == plan.basis.top])[1].reshape(-1, plan.basis.top).astype(np.uint8)
    )

    def best(kernel):
        times = []
        for _ in range(10):
            started = time.perf_counter()
            kernel(points, group_tables(plan.length), np.zeros((6, 128), np.uint8))
            times.append(time.perf_counter() - started)
        return min(times) / len(points)

    return best(_canonical_forms) - best(_invariants)


@numba.njit
def _canonical_forms(points, group, scratch):
    total = 0
    for row in range(len(points)):
        total += canonical_form(points[row], points.shape[1], group, scratch)[2]
    return total


@numba.njit
def _invariants(points, group, scratch):
    """A hash of the points' keys, which no group element changes."""
    p, _, powers, products, keys, _, _, inverses = group
    total, weight, modulus = uint64(0), points.shape[1], uint64(p)
    inverse = inverses[weight - 1]
    for row in range(len(points)):
        for offset in range(0, p + 1, BYTE_LANES):
            first, second, third = bytes_of(0), bytes_of(0), bytes_of(0)
            for index in range(weight):
                start = points[uint64(row), uint64(index)] * 384 + offset
                first = add_modulo(first, load(powers, start), bytes_of(p))
                second = add_modulo(second, load(powers, start + 128), bytes_of(p))
                third = add_modulo(third, load(powers, start + 256), bytes_of(p))
            store(scratch, offset, first)
            store(scratch, 128 + offset, second)
            store(scratch, 256 + offset, third)
        for index in range(weight):
            point = points[uint64(row), uint64(index)]
            mean = products[inverse, scratch[0, point]]
            moment = scratch[1, point] + modulus - products[mean, scratch[0, point]]
            moment = min(moment, moment - modulus)
            twice = min(scratch[1, point] + moment, scratch[1, point] + moment - modulus)
            key = uint64(keys[moment, scratch[2, point] + modulus - products[mean, twice + moment]])
            total += key * key * key
    return total

"""Find an order of a graph's vertices in which every cut has a low rank, by simulated annealing.

After k vertices, the sum over the graph needs a table of d^r entries, where r is the rank of the edges between those
vertices and the rest. The cost of an order is the sum of these sizes.

The generators of the graph state are kept in echelon form, with two columns for each vertex. Then r is the number of
pivots among the first k vertices, less k. Exchanging two neighbours changes one rank and takes at most four row
operations. A move slides one vertex towards an end, and leaves it at a place drawn from the Gibbs distribution.
"""

import numpy as np
from numba import uint8

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_below

_TEMPERATURES = 0.1, 0.025  # These are the first and the last, in units of the logarithm of the cost.


def anneal_order(edges: Array, d: int, order: Array, fixed: int, moves: int) -> tuple[Array, float]:
    """Return the cheapest order found and its cost. The first `fixed` vertices stay in place. The seed is fixed."""
    count = len(edges)
    generators = np.stack([np.eye(count, dtype=np.int64), edges], axis=2)
    rows, pivots = modular.row_reduce(generators[:, order].reshape(count, -1), d)
    columns = (2 * order[:, None] + np.arange(2)).ravel()
    echelon = np.zeros((count, 2 * count), np.uint8)
    echelon[:, columns] = rows
    pivot_rows = np.full(2 * count, -1)
    pivot_rows[columns[pivots]] = np.arange(count)
    best = order.copy()
    sizes = float(d) ** np.arange(count)
    temperatures = np.geomspace(*_TEMPERATURES, moves)
    cost = _anneal(echelon, pivot_rows, order.copy(), best, fixed, d, sizes, temperatures, np.ones(1, np.uint64))
    return best, cost


@kernel
def _anneal(
    echelon: Array,
    pivot_rows: Array,
    order: Array,
    best: Array,
    fixed: int,
    d: int,
    sizes: Array,
    temperatures: Array,
    state: Array,
) -> float:
    count = len(order)
    ranks = np.zeros(count + 1, np.int64)
    for place in range(count):
        ranks[place + 1] = ranks[place] + _rank_change(pivot_rows, order[place])
    least = np.inf
    for temperature in temperatures:
        cost = 0.0
        for rank in ranks:
            cost += sizes[rank]
        if cost < least:
            least = cost
            for place in range(count):
                best[place] = order[place]
        place = chosen = fixed + random_below(state, count - fixed)
        step = 2 * random_below(state, 2) - 1
        start, total = cost, 1.0
        while fixed <= place + step < count:
            cut = max(place, place + step)
            cost -= sizes[ranks[cut]]
            _exchange(echelon, pivot_rows, order, ranks, cut, d)
            cost += sizes[ranks[cut]]
            place += step
            if cost > start * (1 + 12 * temperature):  # The Gibbs weight of such a place is negligible.
                continue
            weight = (start / max(cost, start / 16)) ** (1 / temperature)
            total += weight
            if random_below(state, 2**30) * total < weight * 2**30:
                chosen = place
        while place != chosen:
            _exchange(echelon, pivot_rows, order, ranks, max(place, place - step), d)
            place -= step
    return least


@inlined
def _rank_change(pivot_rows: Array, vertex: int) -> int:
    return int(pivot_rows[2 * vertex] >= 0) + int(pivot_rows[2 * vertex + 1] >= 0) - 1


@inlined
def _exchange(echelon: Array, pivot_rows: Array, order: Array, ranks: Array, cut: int, d: int) -> None:
    """Exchange the two vertices beside a cut, one pair of neighbouring columns at a time."""
    first, second = order[cut - 1], order[cut]
    for pair in range(4):
        earlier, later = 2 * first + 1 - pair % 2, 2 * second + pair // 2
        row, other = pivot_rows[earlier], pivot_rows[later]
        if row < 0 or echelon[row, later] == 0:
            continue
        if other < 0:
            pivot_rows[earlier], pivot_rows[later] = -1, row
            continue
        target, added = echelon[row], echelon[other]
        while target[later]:
            for column in range(len(target)):
                total = uint8(target[column] + added[column])
                target[column] = min(total, uint8(total - uint8(d)))
    order[cut - 1], order[cut] = second, first
    ranks[cut] = ranks[cut - 1] + _rank_change(pivot_rows, second)

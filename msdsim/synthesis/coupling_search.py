"""Search for a short sequence of two-qudit gates that maps a stabilizer group to one-qudit operators.

Up to local Cliffords, a two-qudit gate is a *coupling* (i, j, P, Q, c). It adds c·[Q, vⱼ]·P to the symbol of a
stabilizer v at qudit i, and c·[P, vᵢ]·Q at qudit j, where [·, ·] is the symplectic product. A stabilizer is called a
*word* here, as in a classical code.

Each greedy step removes one qudit from a word of least weight. It chooses the coupling that most lowers the weights in
a pool of other light words. A word of weight one frees its qudit to be measured. The search restarts many times, mostly
from a random prefix of the best sequence. All arithmetic is on integers, so the result is the same on every machine.

For the word ZZZ, one coupling leaves ZZI, and a second leaves ZII.
"""

import functools

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.compute.jit import inlined, kernel, random_below, shuffle

# The tables are d, the sums, multiples and commutators of symbols, and −1/c for each c.
Tables = tuple[int, Array, Array, Array, Array]

_POOL = 96
_INFORMATION_SETS = 2
_TARGETS = 3
_EFFORT = 8 * 10**7  # This bounds the work of all restarts together.
_MOST_RESTARTS_PER_QUDIT = 40


def find_couplings(generators: Paulis, logicals: Paulis) -> Array:
    """Return rows of (i, j, P, Q, c) after which each generator acts on one qudit, which is not an output."""
    # A single output needs no separating, so its logical operators are left out of the cache's key.
    to_separate = logicals.symbols if len(logicals) > 2 else np.zeros_like(logicals.symbols)
    rows = np.vstack([generators.symbols, to_separate]).astype(np.int16)
    return _cached_search(rows.tobytes(), generators.width, len(logicals) // 2, generators.dimension)


@functools.lru_cache(maxsize=64)
def _cached_search(symbols: bytes, n: int, outputs: int, d: int) -> Array:
    rows = np.frombuffer(symbols, np.int16).reshape(-1, n)
    work_per_restart = d * n**3 * (n // 16 + 3)
    restarts = min(_MOST_RESTARTS_PER_QUDIT * n, _EFFORT // work_per_restart + 1)
    return _search(rows[: -2 * outputs].copy(), rows[-2 * outputs :].copy(), restarts, _tables(d))


@functools.cache
def _tables(d: int) -> Tables:
    x, z = divmod(np.arange(d * d), d)
    sums = (z[:, None] + z) % d + d * ((x[:, None] + x) % d)
    multiples = np.outer(range(d), z) % d + d * (np.outer(range(d), x) % d)
    commutators = (np.outer(z, x) - np.outer(x, z)) % d
    minus_inverses = np.array([0] + [-pow(c, -1, d) % d for c in range(1, d)])
    return (
        d,
        sums.astype(np.uint16),
        multiples.astype(np.uint16),
        commutators.astype(np.uint16),
        minus_inverses,
    )


@kernel
def _search(generators: Array, logicals: Array, restarts: int, tables: Tables) -> Array:
    """Return the best sequence of couplings over all restarts, by gate count and then by depth.

    Both arrays hold symbols, as [row, qudit]. Three restarts in four keep a prefix of the best sequence so far.
    """
    state = np.ones(1, np.uint64)  # This is the state of the random number generator.
    n = generators.shape[1]
    best = np.zeros((n * (n + 3), 5), np.int64)
    best_count = best_depth = 0
    best_cost = 2 * n * n + 3 * n
    for restart in range(restarts):
        steps = best.copy()
        kept = random_below(state, best_count) if restart % 4 and best_count else 0
        give_up = min(best_cost, len(best))
        count = _reduce(generators, len(logicals) // 2, steps, kept, give_up, state, tables)
        if count > give_up:
            continue
        levels = np.zeros(n, np.int64)
        moved = logicals.astype(np.uint16)
        for step in range(count):
            i, j = steps[step, 0], steps[step, 1]
            levels[i] = levels[j] = max(levels[i], levels[j]) + 1
            _apply(moved, len(moved), steps[step], tables)
        cost = count + _entanglement(moved)
        if (cost, levels.max()) <= (best_cost, best_depth):
            best = steps
            best_count = count
            best_cost = cost
            best_depth = levels.max()
    return best[:best_count]


@inlined
def _entanglement(logicals: Array) -> int:
    """Estimate how many more gates it takes to confine the logical operators of each output to its own qudit."""
    outputs = len(logicals) // 2
    strays = 0
    for row in range(len(logicals)):
        for qudit in range(outputs):
            strays += qudit != row % outputs and logicals[row, qudit] != 0
    return (strays + 1) // 2


@inlined
def _coupled(at_i: int, at_j: int, p: int, q: int, c: int, tables: Tables) -> tuple[int, int]:
    _, sums, multiples, commutators, _ = tables
    return (
        sums[at_i, multiples[commutators[q, at_j], multiples[c, p]]],
        sums[at_j, multiples[commutators[p, at_i], multiples[c, q]]],
    )


@inlined
def _apply(words: Array, count: int, step: Array, tables: Tables) -> None:
    i, j = step[0], step[1]
    for word in range(count):
        words[word, i], words[word, j] = _coupled(words[word, i], words[word, j], step[2], step[3], step[4], tables)


@kernel
def _reduce(
    generators: Array, outputs: int, steps: Array, count: int, give_up: int, state: Array, tables: Tables
) -> int:
    """Complete the sequence that starts with the first `count` of `steps`. Return its length, or `give_up` + 1."""
    rows = generators.astype(np.uint16)
    n = generators.shape[1]
    for step in range(count):
        _apply(rows, len(rows), steps[step], tables)
    free = np.zeros(n, np.bool_)
    pool = np.zeros((_POOL, n), np.uint16)
    size = 0
    weights = np.zeros(_POOL, np.int64)
    steepness = 1 + random_below(state, 2)
    for _ in range(len(rows)):
        size = _refill(pool, size, rows, state, tables)
        while True:
            lightest = 2 * n + 2
            target = 0
            for word in range(size):
                weights[word] = _cost(pool, word, outputs)
                if weights[word] < lightest:
                    lightest = weights[word]
                    target = word
            if lightest == 1:
                break
            if count >= give_up:
                return give_up + 1
            _choose(steps[count], pool, size, weights, lightest, outputs, free, steepness, state, tables)
            _apply(rows, len(rows), steps[count], tables)
            _apply(pool, size, steps[count], tables)
            count += 1
        for qudit in range(n):
            if pool[target, qudit]:
                free[qudit] = True
                for word in range(len(rows)):
                    rows[word, qudit] = 0
                for word in range(size):
                    pool[word, qudit] = 0
    return count


@inlined
def _cost(words: Array, word: int, outputs: int) -> int:
    """Return a word's weight, plus two gates if it lies on outputs alone and must first be moved off them."""
    on_outputs, elsewhere = 0, 0
    for qudit in range(outputs):
        on_outputs += words[word, qudit] != 0
    for qudit in range(outputs, words.shape[1]):
        elsewhere += words[word, qudit] != 0
    return on_outputs + (elsewhere if elsewhere else 2)


@inlined
def _choose(
    step: Array,
    pool: Array,
    size: int,
    weights: Array,
    lightest: int,
    outputs: int,
    free: Array,
    steepness: int,
    state: Array,
    tables: Tables,
) -> None:
    """Write into `step` the coupling that shortens a word of least weight, and gives the pool the best score."""
    d, _, _, commutators, minus_inverses = tables
    n = pool.shape[1]
    best = -1
    tried = 0
    start = random_below(state, size)
    for offset in range(size):
        target = (start + offset) % size
        if weights[target] != lightest or tried == _TARGETS:
            continue
        tried += 1
        movable = 0
        for qudit in range(outputs, n):
            movable += pool[target, qudit] != 0
        for j in range(n):
            if movable:  # Take j out of the word, unless it is the last qudit that may be measured.
                q = pool[target, j]
                if q == 0 or (movable == 1 and j >= outputs):
                    continue
            elif j < outputs or free[j]:
                continue
            else:  # Spread the word to j.
                q = 1
            for i in range(n):
                if i == j or pool[target, i] == 0:
                    continue
                for direction in range(d + 1):  # Try X·Zᵐ for each m, and then Z.
                    p = 1 if direction == d else d + direction
                    c = minus_inverses[commutators[p, pool[target, i]]]
                    if c == 0:
                        continue
                    score = 0
                    for word in range(size):
                        at_i, at_j = pool[word, i], pool[word, j]
                        new_i, new_j = _coupled(at_i, at_j, p, q, c, tables)
                        change = (new_i != 0) + (new_j != 0) - (at_i != 0) - (at_j != 0)
                        # A word counts half or a quarter as much for each unit of its new weight.
                        score += 2**36 >> min(40, steepness * (weights[word] + change - lightest + 1))
                    # Random jitter makes the restarts differ. A plain CX wins ties, as it needs no other gate.
                    is_cx = (p == 1 and q % d == 0) or (p == d and q < d)
                    score += (random_below(state, 1024) + 1024 * is_cx) * (score >> 15)
                    if score > best:
                        best = score
                        step[0] = i
                        step[1] = j
                        step[2] = p
                        step[3] = q
                        step[4] = c


@kernel
def _refill(pool: Array, size: int, rows: Array, state: Array, tables: Tables) -> int:
    """Keep the lightest distinct words among the pool and sums of two rows of random echelon forms."""
    d, sums, multiples, _, _ = tables
    n = rows.shape[1]
    old = pool[:size].copy()
    weights = np.zeros(len(pool), np.int64)
    marks = np.zeros(len(pool), np.int64)
    word = np.zeros((1, n), np.uint16)
    order = np.arange(n)
    size = 0
    for index in range(len(old)):
        size = _offer(pool, size, weights, marks, old, index)
    for _ in range(_INFORMATION_SETS):
        shuffle(state, order, n)
        rank = _echelon(rows, order, tables)
        for first in range(rank):
            size = _offer(pool, size, weights, marks, rows, first)
            for second in range(first):
                for factor in range(1, d):
                    for qudit in range(n):
                        word[0, qudit] = sums[rows[first, qudit], multiples[factor, rows[second, qudit]]]
                    size = _offer(pool, size, weights, marks, word, 0)
    return size


@inlined
def _offer(pool: Array, size: int, weights: Array, marks: Array, words: Array, word: int) -> int:
    """Add a word to the pool and return its size. A full pool keeps its heaviest word last, and replaces that one."""
    weight, mark = 0, 0
    for qudit in range(words.shape[1]):
        weight += words[word, qudit] != 0
    last = len(pool) - 1
    if weight == 0 or (size > last and weight >= weights[last]):
        return size
    for qudit in range(words.shape[1]):
        mark = (mark * 1000003 + words[word, qudit]) & (2**40 - 1)  # This hash detects repeated words.
    for index in range(size):
        if marks[index] == mark:
            return size
    slot = min(size, last)
    if slot == last:
        for index in range(last):
            if weights[index] > (weight if slot == last else weights[slot]):
                slot = index
        weights[last] = weights[slot]
        marks[last] = marks[slot]
        for qudit in range(words.shape[1]):
            pool[last, qudit] = pool[slot, qudit]
    weights[slot], marks[slot] = weight, mark
    for qudit in range(words.shape[1]):
        pool[slot, qudit] = words[word, qudit]
    return min(size + 1, len(pool))


@inlined
def _echelon(rows: Array, order: Array, tables: Tables) -> int:
    """Row-reduce in place, taking the qudits in `order`, and return the rank."""
    d, sums, multiples, commutators, minus_inverses = tables
    rank = 0
    for column in range(2 * len(order)):
        qudit = order[column // 2]
        probe = d if column % 2 else 1
        pivot = rank
        while pivot < len(rows) and commutators[probe, rows[pivot, qudit]] == 0:
            pivot += 1
        if pivot == len(rows):
            continue
        scale = minus_inverses[commutators[probe, rows[pivot, qudit]]]
        for other in range(len(order)):
            rows[pivot, other], rows[rank, other] = rows[rank, other], multiples[scale, rows[pivot, other]]
        for row in range(len(rows)):
            factor = commutators[probe, rows[row, qudit]]
            if factor == 0 or row == rank:
                continue
            for other in range(len(order)):
                rows[row, other] = sums[rows[row, other], multiples[factor, rows[rank, other]]]
        rank += 1
    return rank

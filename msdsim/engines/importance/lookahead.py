"""Build the tables that the search for clusters reads, and estimate how much lies below each of its branches.

The estimate looks two faults ahead. A table holds the total odds of the single faults and of the pairs that flip a
given set of checks, under a linear hash of that set. Sets whose hashes collide share a cell, so an estimate can be too
large, which wastes a little time, but is never lost, which would give a rare cluster a huge weight.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.jit import count_ones, inlined, kernel
from msdsim.engines.faults.kernel import hash_rows, list_by_bit
from msdsim.engines.importance.geometry import Geometry
from msdsim.engines.importance.links import Faults
from msdsim.engines.sampling.kernel import Effects
from msdsim.engines.sampling.mechanisms import SparseRows

HARD, CHECKS, REVERSALS, NAME, WORDS = range(5)  # These are the columns of `Tree.keys`.
_MOST_TOKENS = 4
_CELL_BITS = 10, 22  # A table has between 2^10 and 2^22 cells.
_STEPS_PER_OCTAVE = 4  # A cell is one byte, which holds the logarithm of the odds.
# These factors were tuned on cultivation circuits. They cannot bias an estimate.
_UNGUIDED, _PER_CHECK = 1e-3, 0.3  # This allows for three or more further faults, and falls with each fired check.
_ONE_MORE_FAULT = 3e-3
_FOR_LOGICAL = 30.0  # Sets that are nearly logical errors make the floor of the error at large gaps.
FOR_REVERSED = 3.0  # So do sets that reverse T gates.


class Tree(NamedTuple):
    """These tables describe the *deciding* faults, which fire a check or reverse a T gate, with the likeliest first.

    Attributes:
        faults, odds, footprints: For each deciding fault, its row in `Faults`, and its entries there.
        lists, starts: `lists[starts[b]:starts[b + 1]]` has the deciding faults whose footprints hold bit b, in order.
        keys: For each deciding fault, four linear hashes: of the checks that no T gate randomises, of all its checks,
            of its reversals, and its *name*, which covers its checks, nodes and tokens. From the column `WORDS` on
            come the checks that it fires, and then those that it randomises.
        guides: The first row is looked up by a hash of checks, and the second by a name.
        levels: The odds for which each value of a cell stands.
        floors: The estimate for what the guides do not see, by the number of fired checks.
        tokens: The name of a logical error in each of the first lanes.
        node_keys: For each row of `Faults`, a linear hash of its nodes and tokens.
        known_lengths: A cache, by that hash, of how much of a path across the graph a cluster leaves uncovered.
    """

    faults: Array
    odds: Array
    footprints: Array
    lists: Array
    starts: Array
    keys: Array
    guides: Array
    levels: Array
    floors: Array
    tokens: Array
    node_keys: Array
    known_lengths: Array


def build_tree(g: Geometry, e: Effects, f: Faults, randomised: Array) -> Tree:
    """Return the tables for these faults. `randomised` has the checks that each one's own reversals randomise."""
    count = len(e.turns)
    is_deciding = np.bitwise_or.reduce(f.footprints[:count], axis=1) > 0
    deciding = np.flatnonzero(is_deciding & (f.odds[:count] > 0))
    deciding = deciding[np.argsort(-f.odds[deciding], kind="stable")]
    random = np.random.default_rng(1)

    def hashed(rows: Array) -> Array:
        return hash_rows(rows, random.integers(2**64, size=64 * rows.shape[1], dtype=np.uint64))

    node_hashes = random.integers(2**64, size=len(g.lows), dtype=np.uint64)
    node_keys, check_keys = SparseRows(f.starts, f.nodes).hashes(node_hashes), hashed(e.checks[:count])
    names = check_keys ^ node_keys[:count]
    keys = np.column_stack([e.keys[:count], check_keys, hashed(e.turns), names, e.checks[:count], randomised])
    cells = 2 ** int(np.clip((len(deciding) ** 2).bit_length(), *_CELL_BITS))
    guides = np.zeros((2, cells), np.float32)
    unreversing = deciding[keys[deciding, REVERSALS] == 0]
    _add_to_guide(guides[0], check_keys[unreversing], f.odds[unreversing], e.checks[unreversing])
    if len(e.axes):
        _add_to_guide(guides[0], keys[deciding, HARD], f.odds[deciding], e.checks[deciding])
    # A logical error may also be completed by the edges that lie next to a deciding fault.
    edges, nearby_nodes = _find_nearby_edges(g, f, is_deciding)
    faults = np.append(unreversing, edges)
    _add_to_guide(guides[1], names[faults], f.odds[faults], np.hstack([e.checks[faults], nearby_nodes[faults]]))
    guides[:, 0] = 1  # A set whose hash is 0 needs no further fault.
    levels = np.append(0, 0.5 ** (np.arange(254, -1, -1) / _STEPS_PER_OCTAVE))
    with np.errstate(divide="ignore"):
        steps = np.ceil(255 + _STEPS_PER_OCTAVE * np.log2(guides)).clip(guides > 0, 255).astype(np.uint8)
    lists, starts = list_by_bit(f.footprints[deciding])
    return Tree(
        deciding,
        f.odds[deciding],
        f.footprints[deciding],
        lists,
        starts,
        keys[deciding],
        steps,
        levels,
        _UNGUIDED * _PER_CHECK ** np.minimum(np.arange(64 * e.checks.shape[1] + 1), 20),
        node_hashes[g.tokens[:_MOST_TOKENS]],
        node_keys,
        np.zeros(cells, np.uint64),
    )


def _find_nearby_edges(g: Geometry, f: Faults, is_deciding: Array) -> tuple[Array, Array]:
    """Return the edges that share a node with a deciding fault, and the nodes of that kind that each fault flips."""
    count = len(is_deciding)
    owners = np.repeat(np.arange(len(f.starts) - 1), np.diff(f.starts))
    is_inner = (g.components[f.nodes] >= 0) & (owners < count)
    owners, nodes = owners[is_inner], f.nodes[is_inner]
    near = np.unique(nodes[is_deciding[owners]])
    is_near = np.isin(nodes, near)
    bits = np.zeros((count, len(near) // 64 + 1), np.uint64)
    places = np.searchsorted(near, nodes[is_near])
    np.bitwise_or.at(bits, (owners[is_near], places >> 6), np.uint64(1) << (places & 63).astype(np.uint64))
    return np.flatnonzero(~is_deciding & bits.any(axis=1) & (np.bincount(owners, minlength=count) <= 2)), bits


def _add_to_guide(guide: Array, keys: Array, odds: Array, bits: Array) -> None:
    """Add each fault under its key, and each pair that shares one of its `bits`."""
    distinct, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    odds = np.bincount(places, odds).astype(float)
    np.add.at(guide, distinct & np.uint64(len(guide) - 1), odds)
    _add_pairs(guide, distinct, odds, bits[firsts], *list_by_bit(bits[firsts]))


@kernel
def _add_pairs(guide: Array, keys: Array, odds: Array, bits: Array, lists: Array, starts: Array) -> None:
    for bit in range(len(starts) - 2):
        for first in range(starts[bit], starts[bit + 1]):
            for second in range(starts[bit], first):
                one, other = lists[first], lists[second]
                shared = 0
                for word in range(bits.shape[1]):
                    shared += count_ones(bits[one, word] & bits[other, word])
                # The pair is met once for each bit that it shares.
                guide[(keys[one] ^ keys[other]) & np.uint64(len(guide) - 1)] += odds[one] * odds[other] / shared


@inlined
def estimate_importance(t: Tree, keys: Array, level: int, fault: int) -> float:
    """Estimate the worth of the clusters that hold the set `keys[level]` and one more fault, relative to their odds."""
    words, mask = t.footprints.shape[1], np.uint64(t.guides.shape[1] - 1)
    fired = 0
    for word in range(np.uint64(WORDS), np.uint64(WORDS + words)):
        random = word + np.uint64(words)
        fired += count_ones((keys[level, word] ^ t.keys[fault, word]) & ~(keys[level, random] | t.keys[fault, random]))
    importance = t.floors[np.uint64(fired)]
    if keys[level, REVERSALS] != t.keys[fault, REVERSALS]:
        key = keys[level, HARD] ^ t.keys[fault, HARD]
        return importance + FOR_REVERSED * (t.levels[t.guides[0, key & mask]] if key or not fired else _ONE_MORE_FAULT)
    importance += t.levels[t.guides[0, (keys[level, CHECKS] ^ t.keys[fault, CHECKS]) & mask]]
    for token in t.tokens:
        importance += _FOR_LOGICAL * t.levels[t.guides[1, (keys[level, NAME] ^ t.keys[fault, NAME] ^ token) & mask]]
    return importance

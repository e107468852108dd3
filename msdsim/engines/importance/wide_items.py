"""Find the items that flip several separate edges at once, such as a burst of errors, which no chain describes.

A chain holds each item as one link, so it gives such an item credit for one of its edges alone. The shots in which the
item causes a failure are then almost never drawn. So the likeliest of these items are decoded one by one, and the
estimate is refused if one of them seems to matter.
"""

from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.engines.decoding.graph import DECIBELS
from msdsim.engines.importance.clusters import Items
from msdsim.engines.importance.geometry import UNREACHABLE, Geometry
from msdsim.engines.importance.links import Faults
from msdsim.engines.sampling.kernel import Effects, Noise

_FEWEST_NODES = 5  # So many nodes in one component need at least three paths to be matched.
_MOST_ITEMS = 200


class WideItems(NamedTuple):
    """For each item, these arrays have its odds, its best link's score in decibels, and a shot that holds it alone."""

    odds: Array
    scores: Array
    shots: Array


def find_wide_items(g: Geometry, e: Effects, noise: Noise, f: Faults, items: Items) -> WideItems:
    """Return the likeliest of the items that flip at least three separate edges."""
    from scipy.sparse import csr_array

    def incidence(starts: Array, columns: Array, width: int) -> csr_array:
        return csr_array((np.ones(len(columns), np.int64), columns, starts), (len(starts) - 1, width))

    rows = incidence(items.starts, items.rows, len(f.odds))
    nodes = rows @ incidence(f.starts, f.nodes, len(g.lows))
    nodes.data %= 2
    labels = np.unique(g.components * len(g.tokens) + g.lanes, return_inverse=True)[1]
    components = incidence(np.arange(len(labels) + 1), labels, labels.max() + 1)
    is_wide = (nodes @ components).max(axis=1).toarray().ravel() >= _FEWEST_NODES
    with np.errstate(divide="ignore"):  # A cluster's weight in a list may be far above its odds.
        odds = np.minimum(items.weights, np.exp(rows @ np.log(np.where(f.groups >= 0, f.odds, 1))))
    wide = np.flatnonzero(is_wide & (odds > 0))
    wide = wide[np.argsort(-odds[wide], kind="stable")[:_MOST_ITEMS]]
    bits = (rows[wide] @ incidence(e.starts, e.bits, 64 * len(noise.start))).toarray() % 2
    shots = np.packbits(bits, axis=1, bitorder="little").view(np.uint64) ^ noise.start
    to_ends = np.hstack([g.distances, [[0, UNREACHABLE], [UNREACHABLE, 0]]])[:, items.links.ends]
    missing = (to_ends[0] + to_ends[1, :, ::-1]).min(axis=1)
    scores = np.full(len(odds), -UNREACHABLE)
    np.maximum.at(scores, items.links.items, items.links.gains - missing)
    return WideItems(odds[wide], scores[wide] * DECIBELS, shots)

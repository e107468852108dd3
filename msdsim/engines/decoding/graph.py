"""Define matching graphs, and move each observable to a graph's boundary.

Each detector is assigned a *side* for each observable, so that as far as possible an inner edge flips the observable
exactly when it joins the two sides. An edge that breaks this rule is said to *cross*. A matching then flips the
observable by the parity of the fired detectors on one side, plus the parity of its crossing edges. Usually only
boundary edges cross, and they split the boundary in two. An inner edge that crosses closes an *odd loop*, which is a
cycle that flips the observable, as on a torus.

Two errors may flip the same detectors but different observables. PyMatching's own reader would merge such *parallel
edges* and keep the first one's observables. Here they stay separate, so a matching takes the likelier one and the
complementary gap accounts for both.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.errors import import_extra
from msdsim.base.modular import Array, Echelon

DECIBELS = 10 / math.log(10)  # This converts a weight, which is a natural logarithm of odds, to decibels.
FAR = 100.0  # This weight stands for an impossible error.


class Edge(NamedTuple):
    """An edge lists what an error, or one part of an error, flips. `observables` is a bit mask."""

    detectors: tuple[int, ...]
    observables: int


class Erasure(NamedTuple):
    """An erasure gives the weight that an edge has in the shots in which the detector `herald` fires."""

    herald: int
    edge: Edge
    weight: float


@dataclass(frozen=True, repr=False)
class Graph:
    """In a matching graph, an edge of probability p has the weight ln((1 − p)/p).

    An edge with one detector ends on the boundary. `left_out` is the total probability of the errors that the graph
    does not represent, or None if that is not known.
    """

    detectors: int
    observables: int
    weights: Mapping[Edge, float]
    erasures: Sequence[Erasure] = field(default_factory=tuple)
    left_out: float | None = None


def weigh_edges(errors: Iterable[tuple[float, Sequence[Edge]]]) -> dict[Edge, float]:
    """Return the weight of each edge of these errors. Independent errors with the same effect merge into one edge."""
    probabilities: dict[Edge, float] = {}
    for own, parts in errors:
        for edge in parts:
            earlier = probabilities.get(edge, 0.0)
            probabilities[edge] = own + earlier - 2 * own * earlier
    return {
        edge: probability_to_weight(probability)
        for edge, probability in probabilities.items()
        if probability and any(edge)
    }


def probability_to_weight(probability: float) -> float:
    return math.log((1 - probability) / probability) if probability < 1 else -FAR


class Sides:
    """Assign sides to a graph's detectors, along a spanning forest of its likeliest edges.

    Attributes:
        components: The label of each detector's connected component. Components do not connect through the boundary.
        sides: Each detector's sides, with one bit for each observable.
        crossings: The observables that each crossing edge crosses, as a bit mask.
        cuts: For each component with a crossing edge, the observables whose crossings determine those of the others.
    """

    def __init__(self, detectors: int, weights: Mapping[Edge, float]) -> None:
        self.components, self.sides = list(range(detectors)), [0] * detectors
        members = [[node] for node in range(detectors)]
        edges = sorted(weights, key=lambda edge: (-len(edge.detectors), weights[edge]))
        anchored = set()
        for edge in edges:
            ends = sorted({self.components[node] for node in edge.detectors}, key=lambda label: len(members[label]))
            if len(ends) == 2 or (len(edge.detectors) == 1 and ends[0] not in anchored):
                crossed = self._crossed_by(edge)
                for node in members[ends[0]]:
                    self.sides[node] ^= crossed
                    self.components[node] = ends[-1]
                if len(ends) == 2:
                    members[ends[1]] += members[ends[0]]
                else:  # The likeliest boundary edge of each component does not cross.
                    anchored.add(ends[0])
        self.crossings = {edge: crossed for edge in edges if edge.detectors and (crossed := self._crossed_by(edge))}
        spans: dict[int, Echelon] = {}
        for edge, crossed in self.crossings.items():
            spans.setdefault(self.components[edge.detectors[0]], Echelon()).add(crossed)
        self.cuts = {component: sorted(span.rows) for component, span in spans.items()}

    def _crossed_by(self, edge: Edge) -> int:
        crossed = edge.observables
        for node in edge.detectors:
            crossed ^= self.sides[node]
        return crossed

    @property
    def closing_odd_loops(self) -> list[Edge]:
        return [edge for edge in self.crossings if len(edge.detectors) == 2]


def with_exits(detectors: int, weights: Mapping[Edge, float]) -> dict[Edge, float]:
    """Return the edges that have detectors, and add very heavy boundary edges to each component that has none.

    A circuit with T gates may give a syndrome that is impossible with S gates, and every syndrome needs a matching.
    """
    from scipy.sparse import coo_array, csgraph

    seen = {edge: weight for edge, weight in weights.items() if edge.detectors}
    pairs = np.array([edge.detectors for edge in seen if len(edge.detectors) == 2], np.int32).reshape(-1, 2)
    joined = coo_array((np.ones(len(pairs)), pairs.T), (detectors, detectors))
    labels = csgraph.connected_components(joined, directed=False)[1]
    bounded = [labels[edge.detectors[0]] for edge in seen if len(edge.detectors) == 1]
    return seen | {Edge((node,), 0): FAR for node in np.flatnonzero(~np.isin(labels, bounded)).tolist()}


def compile_matching(detectors: int, ends: Sequence[tuple[int, ...]], weights: Array, labels: Any) -> Any:
    """Return PyMatching's decoder for these edges.

    `labels` is a matrix with a column for each edge. Decoding returns the sum of the matched edges' columns modulo 2.
    """
    from scipy.sparse import csc_matrix

    pymatching = import_extra("pymatching", "decoding", "A matching decoder")
    starts = np.cumsum([0, *map(len, ends)])
    nodes = np.fromiter((node for pair in ends for node in pair), np.int64, starts[-1])
    incidence = csc_matrix((np.ones(len(nodes), np.uint8), nodes, starts), (detectors, len(ends)))
    return pymatching.Matching.from_check_matrix(
        incidence, weights, faults_matrix=csc_matrix(labels), use_virtual_boundary_node=True
    )

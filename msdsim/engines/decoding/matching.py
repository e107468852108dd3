"""Decode by minimum-weight matching with PyMatching, and compute each syndrome's complementary gap.

The *complementary gap* is the extra weight of the best matching that predicts different values of the observables. To
find it, the boundary edges that cross an observable are attached to one extra detector. That detector is set to the
opposite of its value in the best matching, and the syndrome is matched again. One extra matching serves all components
of the graph, since the lightest alternative changes only one of them. This method fails for a component with an odd
loop, which gets the soft output of `odd_loops.py` instead.
"""

from collections.abc import Callable

import numpy as np

from msdsim.base.modular import Array, to_words
from msdsim.engines.decoding.graph import DECIBELS, FAR, Edge, Graph, Sides, compile_matching, with_exits
from msdsim.engines.decoding.tradeoff import score_by_detections
from msdsim.engines.sampling import packed, resized, unpacked
from msdsim.protocol.outcome import Confidence

_LEAST_ERASURE_WEIGHT = 10.0


class Matching:
    """Decode the syndromes of one matching graph.

    Attributes:
        confidence: The kind of score that it gives. Unless `always_scores` is set, a graph with several observables or
            with an odd loop is scored by the number of fired detectors.
        is_plain: Whether PyMatching's own reading of the error model would give the same predictions and gaps. That
            requires no parallel edges and, if gaps are given, finite gaps and no undetectable error.
    """

    def __init__(self, graph: Graph, always_scores: bool = True) -> None:
        self._detectors, self._observables = graph.detectors, graph.observables
        self._heralds = [erasure.herald for erasure in graph.erasures for _ in range(2)]
        self._nodes = graph.detectors + len(self._heralds)
        weights = with_exits(self._nodes, {**graph.weights, **_erasure_paths(graph)})
        sides = Sides(self._nodes, weights)
        looped = {sides.components[edge.detectors[0]] for edge in sides.closing_odd_loops}
        self.confidence: Confidence | None = "soft output" if looped else "gap"
        if not always_scores and (looped or graph.observables > 1):
            self.confidence, looped, sides.cuts = "detection count", set(), {}
        undetected = {edge: weight for edge, weight in graph.weights.items() if not edge.detectors}
        self._largest_gap = min([FAR, *map(abs, undetected.values())])
        self._always = 0
        for edge in (edge for edge, weight in undetected.items() if weight < 0):
            self._always ^= edge.observables
        self.is_plain = len({edge.detectors for edge in weights}) == len(weights)
        self.is_plain &= self.confidence != "gap" or (bool(sides.cuts) and not undetected)

        # Only the components in which some edge flips an observable can change the prediction.
        used = {sides.components[edge.detectors[0]] for edge in weights if edge.observables}
        edges = [edge for edge in weights if sides.components[edge.detectors[0]] in used]
        is_used = np.isin(sides.components, list(used))
        self._mask = packed(is_used)
        is_used[self._heralds] = True
        self.reads: Array | None = None if self.confidence == "detection count" else is_used[: graph.detectors]
        lengths = np.array([weights[edge] for edge in edges])
        crossings = _crossings_by_cut(edges, sides)
        is_looped = np.array([sides.components[edge.detectors[0]] in looped for edge in edges], bool)
        cuts = [crosses for crosses in crossings & ~is_looped if crosses.any()]
        labels = to_words([edge.observables for edge in edges], graph.observables).view(np.uint8)
        ends = [edge.detectors for edge in edges]
        self._best = None
        if edges:
            self._best = compile_matching(
                self._nodes, ends, lengths, np.vstack([unpacked(labels, graph.observables).T, *cuts]).view(np.uint8)
            )
        self._others = [
            compile_matching(
                self._nodes + 1,
                [(*pair, self._nodes) if crosses else pair for pair, crosses in zip(ends, cut, strict=True)],
                lengths,
                np.zeros((1, len(ends)), np.uint8),
            )
            for cut in cuts
        ]
        self._loops = None
        if looped:
            from msdsim.engines.decoding.odd_loops import OddLoops

            ends = [pair for pair, is_in in zip(ends, is_looped, strict=True) if is_in]
            self._loops = OddLoops(self._nodes, ends, lengths[is_looped], crossings[:, is_looped])

    def decode(self, detectors: Array, needs_score: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        rows = detectors
        if self._heralds:
            fired = unpacked(detectors, self._detectors)
            rows = packed(np.hstack([fired, fired[:, self._heralds]]))
        rows = rows & self._mask
        labels, weights = np.zeros((len(rows), 0), np.uint8), np.zeros(len(rows))
        if self._best is not None:
            labels, weights = self._best.decode_batch(
                rows, return_weights=True, bit_packed_shots=True, bit_packed_predictions=True
            )
        flips = resized(labels, self._observables)
        flips ^= np.frombuffer(self._always.to_bytes(flips.shape[1], "little"), np.uint8)
        if self.confidence == "detection count":
            return flips, score_by_detections(detectors)
        gaps = np.full(len(rows), self._largest_gap)
        chosen = slice(None) if needs_score is None else needs_score(flips)
        if len(rows := rows[chosen]):
            crossed = unpacked(labels[chosen], self._observables + len(self._others))[:, self._observables :]
            gaps[chosen] = self._gaps(rows, crossed, weights[chosen])
        return flips, gaps * DECIBELS

    def _gaps(self, rows: Array, crossed: Array, weights: Array) -> Array:
        gaps = np.full(len(rows), self._largest_gap)
        for other, is_crossed in zip(self._others, crossed.T, strict=True):
            against = resized(rows, self._nodes + 1)
            against[:, -1] |= (~is_crossed).view(np.uint8) << self._nodes % 8
            heavier = other.decode_batch(against, return_weights=True, bit_packed_shots=True)[1]
            gaps = np.minimum(gaps, abs(heavier - weights))
        return gaps if self._loops is None else self._loops.lightest(rows, gaps)


def _crossings_by_cut(edges: list[Edge], sides: Sides) -> Array:
    """Return a matrix whose entry [j, edge] says whether the edge crosses the j-th cut of its own component."""
    crossings = np.zeros((max(map(len, sides.cuts.values()), default=0), len(edges)), bool)
    for at, edge in enumerate(edges):
        if crossed := sides.crossings.get(edge):
            for number, observable in enumerate(sides.cuts.get(sides.components[edge.detectors[0]], ())):
                crossings[number, at] = crossed >> observable & 1
    return crossings


def _erasure_paths(graph: Graph) -> dict[Edge, float]:
    """Return a path of three edges parallel to each erasable edge, through two new nodes that fire with its herald.

    When the herald has not fired, the path is too heavy to be used. When it has, the two nodes are matched either to
    each other, or outwards, which flips the edge. These choices differ in weight by the edge's weight as an erasure, so
    one graph serves every pattern of heralds.
    """
    middle = max([_LEAST_ERASURE_WEIGHT, *graph.weights.values(), *(-one.weight for one in graph.erasures)])
    paths = {}
    for number, (_, edge, weight) in enumerate(graph.erasures):
        first, second = graph.detectors + 2 * number, graph.detectors + 2 * number + 1
        paths[Edge((*edge.detectors[:1], first), edge.observables)] = (middle + weight) / 2
        paths[Edge((first, second), 0)] = middle
        paths[Edge((*edge.detectors[1:], second), 0)] = (middle + weight) / 2
    return paths

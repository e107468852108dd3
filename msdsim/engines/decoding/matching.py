"""Minimum-weight matching with PyMatching, and the complementary gap of each syndrome.

The *complementary gap* is how much heavier the best matching is with the other value of the observable. To find it,
the observable is moved to the graph's boundary, where it becomes one more detector that can be set either way. That
needs a single observable, and no loop of edges that flips it.

Two errors may flip the same detectors but different observables. PyMatching's own reader would merge such *parallel
edges* under the first one's observables. Here they stay apart: a matching takes the likelier, and the gap counts both.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.errors import InputError, import_extra, log, option
from msdsim.base.modular import Array
from msdsim.engines.decoding.problem import DetectorLayout
from msdsim.engines.decoding.tradeoff import score_by_detections
from msdsim.engines.sampler import packed
from msdsim.protocol.outcome import Confidence

_DECIBELS = 10 / np.log(10)  # Of a matching's weight, which is a logarithm of odds.
_FAR = 100.0  # The weight that stands for an impossible error.
_CACHE_BYTES = 2**27
_BYTES_PER_CACHED_GAP = 120


class Edge(NamedTuple):
    """What an error flips, or one part of an error that Stim has split."""

    detectors: tuple[int, ...]
    observables: tuple[int, ...]


def matchable(model: Any, layout: DetectorLayout) -> Any:
    """Return the model without the errors that cannot be matched and that no accepted run has alone.

    Any other error that cannot be matched is refused.
    """
    import stim

    is_quiet = layout.is_checked & ~layout.is_fired
    kept = stim.DetectorErrorModel()
    for line in model:
        parts = [edge.detectors for edge in _parts(line)]
        if all(len(part) <= 2 for part in parts):
            kept.append(line)
        elif not any(is_quiet[column] for part in parts for column in part):
            names = ", ".join(layout.detectors[column].name for column in max(parts, key=len))
            raise InputError(
                f"This error model cannot be matched: one error flips {names}, and does not split into errors that "
                f"flip two detectors. Post-select one of those, or use {option('decoder', 'optimal')}, or a decoder "
                "for hypergraphs."
            )
    kept.append("detector", [], [stim.target_relative_detector_id(model.num_detectors - 1)])
    kept.append("logical_observable", [], [stim.target_logical_observable_id(model.num_observables - 1)])
    return kept


def warn_of_false_splits(model: Any) -> None:
    """Stim may split an error on two detectors into halves that never occur, and so hide the true edge."""
    errors = list(map(_parts, model))
    whole = {parts[0] for parts in errors if len(parts) == 1}
    for parts in errors:
        if [len(part.detectors) for part in parts] == [1, 1] and not whole.issuperset(parts):
            first, second = (part.detectors[0] for part in parts)
            log.warning(
                f"Stim splits an error that flips D{first} and D{second} into parts that do not occur alone, so the "
                f"matching graph misrepresents it. {option('decoder', 'optimal')} shows what that costs."
            )
            return


class Matching:
    """The matching graphs of an error model whose errors split into edges.

    Attributes:
        confidence: What its scores are. They are gaps wherever the graph has them.
        is_plain: Whether the gaps are finite, and PyMatching's own graph of the model would give the same ones.
    """

    def __init__(self, model: Any) -> None:
        self._nodes = nodes = model.num_detectors
        weights = _weights(model)
        seen = {edge: weight for edge, weight in weights.items() if edge.detectors}
        # A circuit with T gates may give a syndrome that its proxy cannot, and every syndrome needs a matching.
        labels = _components(nodes, (edge.detectors for edge in seen))
        bounded = [labels[edge.detectors[0]] for edge in seen if len(edge.detectors) == 1]
        exits = {Edge((node,), ()): _FAR for node in np.flatnonzero(~np.isin(labels, bounded)).tolist()}
        self._graph = _graph(seen | exits)
        self._graph.ensure_num_fault_ids(model.num_observables)
        self.is_plain = len({edge.detectors for edge in seen}) == len(seen)
        moved = _with_observable_as_node(weights, nodes) if model.num_observables == 1 else None
        self.confidence: Confidence | None = "detection count" if moved is None else "gap"
        if moved is not None:
            # Only the detectors that are connected to the observable's node can change the gap.
            labels = _components(nodes + 1, (edge.detectors for edge in moved))
            is_relevant = labels == labels[nodes]
            relevant = {edge: weight for edge, weight in moved.items() if is_relevant[edge.detectors[0]]}
            self._mask = packed(is_relevant)
            self._gap_graph = _graph(relevant) if any(len(edge.detectors) == 1 for edge in relevant) else None
            self._known: dict[bytes, float] = {}
            self.is_plain &= len(seen) == len(weights) and self._gap_graph is not None

    def decode(self, detectors: Array) -> tuple[Array, Array]:
        flips = self._graph.decode_batch(detectors, bit_packed_shots=True, bit_packed_predictions=True)
        return flips, self._gaps(detectors) if self.confidence == "gap" else score_by_detections(detectors)

    def _gaps(self, rows: Array) -> Array:
        """Return each row's gap in decibels. A gap is costly, so the syndromes that were seen before are looked up."""
        if self._gap_graph is None:  # The syndrome determines the observable.
            return np.full(len(rows), _FAR * _DECIBELS)
        width = len(self._mask)
        if len(self._known) * (width + _BYTES_PER_CACHED_GAP) > _CACHE_BYTES:
            self._known.clear()
        masked = np.pad(rows, ((0, 0), (0, width - rows.shape[1]))) & self._mask
        syndromes = np.ascontiguousarray(masked).view(f"V{width}").ravel().tolist()
        if new := list(set(syndromes).difference(self._known)):
            batch = np.frombuffer(b"".join(new), np.uint8).reshape(-1, width).copy()
            _, without = self._gap_graph.decode_batch(batch, return_weights=True, bit_packed_shots=True)
            batch[:, -1] |= 1 << self._nodes % 8
            _, with_it = self._gap_graph.decode_batch(batch, return_weights=True, bit_packed_shots=True)
            self._known.update(zip(new, (abs(with_it - without) * _DECIBELS).tolist(), strict=True))
        return np.fromiter(map(self._known.__getitem__, syndromes), float, len(syndromes))


def _parts(line: Any) -> list[Edge]:
    return [
        Edge(
            tuple(sorted(target.val for target in group if target.is_relative_detector_id())),
            tuple(sorted(target.val for target in group if target.is_logical_observable_id())),
        )
        for group in (line.target_groups() if line.type == "error" else [])
    ]


def _weights(model: Any) -> dict[Edge, float]:
    """Return the log-odds against each edge. Independent errors that flip the same things are one edge."""
    probabilities: dict[Edge, float] = {}
    for line in model:
        for edge in _parts(line):
            (own,), earlier = line.args_copy(), probabilities.get(edge, 0.0)
            probabilities[edge] = own + earlier - 2 * own * earlier
    return {edge: math.log((1 - p) / p) if p < 1 else -_FAR for edge, p in probabilities.items() if p and any(edge)}


def _graph(weights: dict[Edge, float]) -> Any:
    graph = import_extra("pymatching", "decoding", "The decoder pymatching").Matching()
    for edge, weight in weights.items():
        add = graph.add_edge if len(edge.detectors) == 2 else graph.add_boundary_edge
        add(*edge.detectors, fault_ids=set(edge.observables), weight=weight, merge_strategy="smallest-weight")
    return graph


def _components(nodes: int, edges: Iterable[tuple[int, ...]]) -> Array:
    """Label each node with its connected component. The boundary connects nothing."""
    from scipy.sparse import coo_array, csgraph

    pairs = np.array([ends for ends in edges if len(ends) == 2], np.int32).reshape(-1, 2)
    return csgraph.connected_components(coo_array((np.ones(len(pairs)), pairs.T), (nodes, nodes)), directed=False)[1]


def _with_observable_as_node(weights: dict[Edge, float], nodes: int) -> dict[Edge, float] | None:
    """Return the graph in which the last node's parity decides the observable, or None if a loop flips it.

    Each detector gets a side, so that an inner edge flips the observable just where it joins the two sides. The
    observable is then the parity of the syndrome on one side, plus that of the boundary edges which end on the new
    node. The sides are the two components of the graph's double cover.
    """
    inner = [(*edge.detectors, len(edge.observables)) for edge in weights if len(edge.detectors) == 2]
    cover = ((2 * one + sheet, 2 * other + (sheet ^ flips)) for one, other, flips in inner for sheet in (0, 1))
    lower, upper = _components(2 * nodes, cover).reshape(-1, 2).T
    if (lower == upper).any():
        return None
    sides = (lower > upper).tolist()
    moved = {}
    for (detectors, observables), weight in weights.items():
        crosses = (len(observables) + sum(sides[node] for node in detectors)) % 2
        moved[Edge((*detectors, nodes) if crosses else detectors, ())] = weight
    return moved

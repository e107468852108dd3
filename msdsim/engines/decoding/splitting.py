"""Splits faults into the edges of a matching graph, with no labels on the detectors.

A *sector* is a set of detectors that single-qubit errors connect, such as the X checks of a surface code. Of the X, the
Y and the Z at one place, one may just be the other two together, and that one connects nothing. A fault is first split
by sector. A part with one or two detectors is an edge, and a larger one is made up of edges that are already known.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from msdsim.base.modular import set_bits
from msdsim.engines.decoding.graph import FAR, Edge, weigh_edges
from msdsim.engines.sampling.mechanisms import ShotModel

_MOST_DETECTORS = 8  # Of one part.
_Way = tuple[float, tuple[Edge, ...]]  # A weight, and the edges that have it together.


class Splitter:
    """Splits the flips of a model's faults. It ignores the detectors outside `visible`, which has a bit for each."""

    def __init__(self, model: ShotModel, visible: int) -> None:
        self._visible = visible
        self._shift, self._predicted = model.first_observable, (1 << model.layout.predicted) - 1
        self._sectors = _find_sectors(model, visible)
        self._known: dict[tuple[int, ...], dict[int, float]] = {}

    def edge_of(self, flips: int) -> Edge:
        """Return the whole of what a fault flips, which may be more than two detectors."""
        return Edge(tuple(set_bits(flips & self._visible)), flips >> self._shift & self._predicted)

    def split_all(self, errors: Sequence[tuple[float, Edge]]) -> list[tuple[Edge, ...] | None]:
        """Return the edges of each error, or None where it has none. Edges from earlier calls count as known."""
        found: list[tuple[Edge, ...] | None] = [
            (whole,) if len(whole.detectors) <= 2 and len(self._parts(whole)) <= 1 else None for _, whole in errors
        ]
        for _ in range(2):  # What is left over of one error may be an edge that the next one needs.
            weights = weigh_edges((own, edges) for (own, _), edges in zip(errors, found, strict=True) if edges)
            for edge, weight in weights.items():
                self._known.setdefault(edge.detectors, {}).setdefault(edge.observables, max(0.0, weight))
            self._ways = functools.cache(self._known_ways)
            found = [edges or self._split(whole) for (_, whole), edges in zip(errors, found, strict=True)]
        return found

    def _parts(self, whole: Edge) -> list[tuple[int, ...]]:
        ordered = sorted(whole.detectors, key=self._sectors.__getitem__)
        return [tuple(part) for _, part in itertools.groupby(ordered, self._sectors.__getitem__)]

    def _split(self, whole: Edge) -> tuple[Edge, ...] | None:
        """Take known edges alone if their observables add up. Otherwise one new edge takes what is left over."""
        parts = self._parts(whole)
        if max(map(len, parts)) > _MOST_DETECTORS:
            return None
        if known := _combined(map(self._ways, parts)).get(whole.observables):
            return known[1]
        best: _Way | None = None
        for at, part in enumerate(parts):
            others = list(map(self._ways, parts[:at] + parts[at + 1 :]))
            for new in (*itertools.combinations(part, 2), *itertools.combinations(part, 1)):
                if len(new) == 2 and new in self._known:  # With other observables it would close an odd loop.
                    continue
                if len(new) == 1 and len(part) == 2:  # That would hide an edge.
                    continue
                rest = self._ways(tuple(node for node in part if node not in new))
                for flipped, (weight, edges) in _combined([*others, rest]).items():
                    way = weight + FAR * (new in self._known), (*edges, Edge(new, whole.observables ^ flipped))
                    best = min(best or way, way)
        if best is None and len(whole.detectors) == 2:  # Its two halves never occur alone.
            return (whole,)
        return best and best[1]

    def _known_ways(self, part: tuple[int, ...]) -> dict[int, _Way]:
        """Return, for each set of observables, the lightest known edges that flip those and just these detectors."""
        if not part:
            return {0: (0.0, ())}
        ways: dict[int, _Way] = {}
        for at in range(len(part)):
            ends = (part[0], part[at]) if at else part[:1]
            known = self._known.get(ends, {})
            first: dict[int, _Way] = {flips: (weight, (Edge(ends, flips),)) for flips, weight in known.items()}
            rest = self._ways(part[1:at] + part[at + 1 :]) if first else {}
            for flips, way in _combined([first, rest]).items():
                ways[flips] = min(ways.get(flips, way), way)
        return ways


def _combined(choices: Iterable[dict[int, _Way]]) -> dict[int, _Way]:
    """Return the lightest way to take one of each, for each sum of their observables."""
    ways: dict[int, _Way] = {0: (0.0, ())}
    for choice in choices:
        earlier, ways = ways, {}
        for (flips, (weight, edges)), (more_flips, (more, more_edges)) in itertools.product(
            earlier.items(), choice.items()
        ):
            way = weight + more, edges + more_edges
            ways[flips ^ more_flips] = min(ways.get(flips ^ more_flips, way), way)
    return ways


def _find_sectors(model: ShotModel, visible: int) -> list[int]:
    """Label each detector with its sector.

    An error that also fires a hidden detector, or more than two visible ones, may span two sectors. So it only
    attaches detectors that the others leave alone.
    """
    from scipy.cluster.hierarchy import DisjointSet

    count = len(model.layout.detectors)
    sectors = DisjointSet(range(count))
    errors = [(error & ~visible, list(set_bits(error & visible))) for error in set(_elementary_errors(model))]
    for hidden, nodes in errors:
        if not hidden and len(nodes) == 2:
            sectors.merge(*nodes)
    is_placed = np.array([sectors.subset_size(node) > 1 for node in range(count)], bool)
    for _, nodes in sorted(errors, key=lambda error: (len(error[1]), error)):
        for one, other in itertools.pairwise(nodes):
            if not (is_placed[sectors[one]] and is_placed[sectors[other]]):
                either = is_placed[sectors[one]] or is_placed[sectors[other]]
                sectors.merge(one, other)
                is_placed[sectors[one]] = either
    return [sectors[node] for node in range(count)]


def _elementary_errors(model: ShotModel) -> Iterator[int]:
    """Yield the detectors that each single-qubit error flips, unless it is the other two at its place together."""
    detectors = (1 << len(model.layout.detectors)) - 1
    for pair in model.faults.single_qubit_errors:
        x, z = (model.flips_with_s(model.faults.lightest(one)) & detectors for one in pair)
        for one, other in (x, z), (z, x ^ z), (x ^ z, x):
            if not (other and one ^ other and not other & ~one):
                yield one

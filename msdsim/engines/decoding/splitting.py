"""Split faults into the edges of a matching graph, without needing labels on the detectors.

A *sector* is a set of detectors that single-qubit errors connect, such as the X checks of a surface code. Among the X,
Y and Z errors at one location, one may just flip the union of what the other two flip, and that one is not used to
connect detectors. A fault is first split by sector. A part with one or two detectors is an edge, and a larger part is
decomposed into edges that are already known.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from msdsim.base.modular import set_bits
from msdsim.engines.decoding.graph import FAR, Edge, weigh_edges
from msdsim.engines.sampling.mechanisms import ShotModel

_MOST_DETECTORS = 8  # A part with more detectors than this is not decomposed.
_Decomposition = tuple[float, tuple[Edge, ...]]  # A decomposition is a total weight and its edges.


class Splitter:
    """Split a model's faults into edges, ignoring the detectors outside the bit mask `visible`."""

    def __init__(self, model: ShotModel, visible: int) -> None:
        self._model, self._visible = model, visible
        self._shift, self._predicted = model.first_observable, (1 << model.layout.predicted) - 1
        self._known: dict[tuple[int, ...], dict[int, float]] = {}

    @functools.cached_property
    def _sectors(self) -> list[int]:
        return _find_sectors(self._model, self._visible)

    def as_edge(self, flips: int) -> Edge:
        """Return everything that a fault flips as one `Edge`, which may have more than two detectors."""
        return Edge(tuple(set_bits(flips & self._visible)), flips >> self._shift & self._predicted)

    def split_all(self, errors: Sequence[tuple[float, Edge]]) -> list[tuple[Edge, ...] | None]:
        """Return each error's edges, or None for one that cannot be split. Edges from earlier calls count as known."""
        found: list[tuple[Edge, ...] | None] = [
            (whole,) if len(whole.detectors) <= 2 and len(self._parts(whole)) <= 1 else None for _, whole in errors
        ]
        for _ in range(2):  # The remainder of one error may be an edge that another needs.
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
        """Split an error into known edges if their observables add up, and otherwise give the remainder a new edge."""
        parts = self._parts(whole)
        if max(map(len, parts)) > _MOST_DETECTORS:
            return None
        if known := _combined(map(self._ways, parts)).get(whole.observables):
            return known[1]
        best: _Decomposition | None = None
        for at, part in enumerate(parts):
            others = list(map(self._ways, parts[:at] + parts[at + 1 :]))
            for new in (*itertools.combinations(part, 2), *itertools.combinations(part, 1)):
                if len(new) == 2 and new in self._known:  # A known edge with other observables would close an odd loop.
                    continue
                if len(new) == 1 and len(part) == 2:  # Two boundary edges would hide the true edge.
                    continue
                rest = self._ways(tuple(node for node in part if node not in new))
                for flipped, (weight, edges) in _combined([*others, rest]).items():
                    way = weight + FAR * (new in self._known), (*edges, Edge(new, whole.observables ^ flipped))
                    best = min(best or way, way)
        if best is None and len(whole.detectors) == 2:  # Its two halves never occur alone, so it is an edge itself.
            return (whole,)
        return best and best[1]

    def _known_ways(self, part: tuple[int, ...]) -> dict[int, _Decomposition]:
        """Return the lightest decomposition of these detectors into known edges, for each mask of observables."""
        if not part:
            return {0: (0.0, ())}
        ways: dict[int, _Decomposition] = {}
        for at in range(len(part)):
            ends = (part[0], part[at]) if at else part[:1]
            known = self._known.get(ends, {})
            first: dict[int, _Decomposition] = {
                flips: (weight, (Edge(ends, flips),)) for flips, weight in known.items()
            }
            rest = self._ways(part[1:at] + part[at + 1 :]) if first else {}
            for flips, way in _combined([first, rest]).items():
                ways[flips] = min(ways.get(flips, way), way)
        return ways


def _combined(choices: Iterable[dict[int, _Decomposition]]) -> dict[int, _Decomposition]:
    """Choose one decomposition from each of `choices`, and return the lightest for each sum of their observables."""
    ways: dict[int, _Decomposition] = {0: (0.0, ())}
    for choice in choices:
        earlier, ways = ways, {}
        for (flips, (weight, edges)), (more_flips, (more, more_edges)) in itertools.product(
            earlier.items(), choice.items()
        ):
            way = weight + more, edges + more_edges
            ways[flips ^ more_flips] = min(ways.get(flips ^ more_flips, way), way)
    return ways


def _find_sectors(model: ShotModel, visible: int) -> list[int]:
    """Return the label of each detector's sector.

    An error that also fires a hidden detector, or that fires more than two visible ones, may span two sectors. Such an
    error is therefore used only to attach detectors that the other errors leave isolated.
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
    """Yield the detectors of each single-qubit error, except one that is the union of the others at its location."""
    detectors = (1 << len(model.layout.detectors)) - 1
    for pair in model.faults.single_qubit_errors:
        x, z = (model.flips_with_s(model.faults.lightest(one)) & detectors for one in pair)
        for one, other in (x, z), (z, x ^ z), (x ^ z, x):
            if not (other and one ^ other and not other & ~one):
                yield one

"""Sets up the draws for one point of a task: its faults as items, and a pilot run that tunes the work.

The pilot's shots are never counted, so whatever it chooses cannot bias the estimate.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from msdsim.base.modular import Array, set_bits
from msdsim.engines.decoding.conditioned import build_graph, choose_conjugate
from msdsim.engines.decoding.graph import DECIBELS, Edge, Graph
from msdsim.engines.importance import planting
from msdsim.engines.importance.chains import Chains, joined, weigh_chains
from msdsim.engines.importance.clusters import GAVE_UP, OCTAVES, Items, build_tree, list_clusters
from msdsim.engines.importance.geometry import LONGEST_CROSSING, Lanes
from msdsim.engines.importance.links import Faults, links_of_faults
from msdsim.engines.importance.planting import LARGEST_SCORE, Planted, Thinning
from msdsim.engines.plans import Parameters
from msdsim.engines.sampling.fault_sampler import FaultSampler, require_few_reversed
from msdsim.engines.sampling.kernel import Scratch
from msdsim.engines.sampling.mechanisms import ShotModel, SparseRows

_MOST_MISSED = 0.01  # Of the graph's probability, on odd loops or outside it.
_LEAST_SUCCESS = 1e-4
_DRAWS_PER_NODE, _DRAWS = 80, (50_000, 200_000)  # Of one repeat: at least, and at most.
_TRIES_PER_FAULT, _MOST_TRIES = 4000, 4 * 10**7
_CLUSTERS_PER_FAULT, _MOST_CLUSTERS = 50, 3 * 10**5
_PLAIN_SHARE = 0.015
# Of the draws, these shares get a background, are decoded, and get a gap.
_COMPLETED, _DECODED, _SCORED = 0.015, 0.01, 0.008
_CHEAP_NODES = 300  # A smaller graph is decoded so quickly that those shares grow.
_SLOPE_BELOW_ZERO = 0.5
_LEAST_BUDGETED = -5  # Decibels. Shots with lower scores come on top of those shares.
_SCORE_MARGIN = 20  # Decibels past the chosen gap.
_PILOT_SHARE = 0.1
_BITS_AT_ONCE = 2**27
_CHAIN_ROWS = 2**12


class PoorlyDescribed(Exception):
    """Chains of faults do not describe how this circuit fails. The message is a clause that says why."""


class Proposal:
    """Draws the shots of a repeat. It holds only arrays, so that it can be sent to a worker.

    Attributes:
        draws, plain_draws: How many planted and plain shots a repeat draws.
        bar_for_gaps: A wrong shot surely gets its gap if its worth is above this.
    """

    def __init__(self, model: ShotModel, point: Parameters, graph: Any, min_gap: int, seed: int) -> None:
        """`graph` is the decoder's own, if it is a `Graph`."""
        self.sampler = FaultSampler(model, point)
        effects, noise = self.sampler.effects, self.sampler.noise
        mechanisms = model.mechanisms_at(point)
        if model.task.decoded_checks:
            raise PoorlyDescribed("an observable is post-selected, so that a wrong shot may need several chains")
        if noise.start_checks.any():
            raise PoorlyDescribed("a check is post-selected against its value without noise")
        is_shared = len(np.unique(mechanisms.faults)) < len(mechanisms.faults)
        if is_shared or len(noise.deciding.always) or len(noise.harmless.always):
            raise PoorlyDescribed("some fault is likelier than none")
        attempts = int(30 / _LEAST_SUCCESS)
        if self.sampler.count_first_failures(attempts, seed, np.zeros(64 * len(noise.start_checks), int), 1)[1] < 30:
            raise PoorlyDescribed(f"fewer than one attempt in {1 / _LEAST_SUCCESS:,.0f} passes the checks")
        graph = graph if isinstance(graph, Graph) else build_graph(model, point)
        lanes = Lanes(graph)
        if lanes.missed > _MOST_MISSED:
            raise PoorlyDescribed(f"{lanes.missed:.0%} of its errors close odd loops, or are no edges of a graph")
        if lanes.geometry.crossings.max() > LONGEST_CROSSING:
            raise PoorlyDescribed("its errors are too rare for the arithmetic of its weights")
        self._geometry = lanes.geometry._replace(largest_score=(max(0, min_gap) + _SCORE_MARGIN) / DECIBELS)
        self._faults, self._randomised, is_erased = _describe_faults(model, point, graph, lanes)
        count = len(effects.turns)
        is_alone = ~self._faults.footprints[:count].any(axis=1)
        self._own = links_of_faults(self._geometry, self._faults, np.flatnonzero(is_alone).astype(np.int32))
        self._own.gains[is_erased[self._own.items]] = 0  # The decoder knows that such an edge is free.
        self._own_starts = np.searchsorted(self._own.items, np.arange(count + 1))
        self._deciding = int(np.count_nonzero(self._faults.odds[:count][~is_alone]))
        self.draws = int(np.clip(_DRAWS_PER_NODE * len(self._geometry.lows), *_DRAWS))
        self.plain_draws = int(_PLAIN_SHARE * self.draws)
        self._tune(min_gap, seed)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_tree", "_fixed_chains")}

    @functools.cached_property
    def _tree(self) -> Any:
        return build_tree(self._geometry, self.sampler.effects, self._faults, self._randomised)

    @functools.cached_property
    def _single_faults(self) -> Items:
        count = len(self._own_starts) - 1
        links = self._own._make(column[self._faults.odds[self._own.items] > 0] for column in self._own)
        return Items(np.arange(count + 1), np.arange(count, dtype=np.int32), self._faults.odds[:count], links)

    @functools.cached_property
    def _fixed_chains(self) -> Chains:
        return weigh_chains(self._geometry, self._single_faults)

    def scratch(self, seed: Any) -> Scratch:
        noise = self.sampler.noise
        return self.sampler.scratch(seed, _CHAIN_ROWS + 2 * (len(noise.deciding.counts) + len(noise.harmless.counts)))

    def draw_chains(self, scratch: Scratch) -> Chains:
        """Return the tables for a new list of clusters."""
        if not self._deciding:
            return self._fixed_chains
        _, clusters, _ = self._search(scratch, self._threshold, self._bar, 100 * self._tries)
        return weigh_chains(self._geometry, joined(self._single_faults, clusters))

    def plant(self, chains: Chains, scratch: Scratch, draws: int, is_plain: bool) -> Iterator[tuple[Planted, int, int]]:
        """Yield the shots that are kept, in parts, each with the attempts that it took and the accepted ones."""
        effects, noise = self.sampler.effects, self.sampler.noise
        size = min(draws, 1 + _BITS_AT_ONCE // (64 * len(noise.start)))
        draws *= is_plain or bool(chains.first_sums[-1])
        while draws:
            shots, named = (
                np.empty((size, len(noise.start)), np.uint64),
                np.empty((size, planting.MOST_NAMED), np.int32),
            )
            out = Planted(shots, np.empty((size, len(planting.FIGURES))), named)
            arrays = self._geometry, effects, noise, self._faults, self._own, self._own_starts, chains
            done, kept, attempts, accepted = planting.plant(*arrays, scratch, self._thinning, draws, is_plain, out)
            draws -= done
            yield Planted(*(column[: _checked(kept)] for column in out)), attempts, accepted

    def likeliest(self, sets: Array, count: int) -> list[list[int]]:
        """Return the `count` likeliest of these sets of faults, each of which is padded with −1."""
        with np.errstate(divide="ignore"):
            logarithms = np.where(sets >= 0, np.log(self._faults.odds[sets]), 0).sum(axis=1)
        return [faults[faults >= 0].tolist() for faults in sets[np.argsort(-logarithms, kind="stable")[:count]]]

    def _search(self, scratch: Scratch, threshold: float, bar: float, most_tries: int) -> tuple[int, Items, Array]:
        arrays = self._geometry, self.sampler.effects, self._faults, self._tree, scratch
        tries, clusters, worths = list_clusters(*arrays, threshold, bar, most_tries, 2**12)
        return _checked(tries), clusters, worths

    def _tune(self, min_gap: int, seed: int) -> None:
        scratch = self.scratch([seed, 0])
        if self._deciding:
            self._tune_search(scratch)
        chains = self.draw_chains(scratch)
        if not chains.first_sums[-1]:
            raise PoorlyDescribed("no chain of faults joins the two boundaries of its graph")
        scores = np.arange(-LARGEST_SCORE, LARGEST_SCORE + 1)
        self._thinning = Thinning(_PLAIN_SHARE * chains.first_sums[-1], np.ones(len(scores)), 0.0, 0.0)
        draws = int(_PILOT_SHARE * self.draws)
        figures = np.vstack([part.figures for part, _, _ in self.plant(chains, scratch, draws, False)])
        weights, own, of_chains, chains_own = figures[
            :, [planting.WEIGHT, planting.SCORE, planting.CHAINS_WORTH, planting.CHAINS_SCORE]
        ].T
        by_score = _worth_by_score(scores, own, weights, min_gap)

        def worth(amounts: Array, at: Array) -> Array:
            return amounts * np.interp(at, scores, by_score) * (at > _LEAST_BUDGETED)

        draws *= max(1, _CHEAP_NODES // len(self._geometry.lows))
        for_chains, completed = _find_bar(worth(of_chains, chains_own), 1.0, _COMPLETED * draws)
        for_shots, decoded = _find_bar(worth(weights, own), completed, _DECODED * draws)
        self.bar_for_gaps, _ = _find_bar(worth(weights, own) * (own > 0), decoded, _SCORED * draws)
        self._thinning = Thinning(self._thinning.kappa, by_score, for_chains, for_shots)

    def _tune_search(self, scratch: Scratch) -> None:
        """Lower the threshold until a search takes its share of the work, and then set the bar for a list's size."""
        self._tries = min(_MOST_TRIES, max(10**5, _TRIES_PER_FAULT * self._deciding))
        self._threshold = float(self._faults.odds.max())
        for _ in range(60):
            tries, _, worths = self._search(scratch, self._threshold, np.inf, 100 * self._tries)
            if tries > self._tries / 2:
                break
            self._threshold /= min(8, self._tries / tries)
        octaves = 0.7 * 0.5 ** np.arange(OCTAVES)
        size = min(_MOST_CLUSTERS, max(1000, _CLUSTERS_PER_FAULT * self._deciding))
        self._bar = _solve(lambda bar: float(worths @ np.minimum(1, octaves / bar)), size)


def _checked(result: int) -> int:
    if result == GAVE_UP:
        raise PoorlyDescribed("the noise is so high that clusters of every size count alike")
    return require_few_reversed(result)


def _describe_faults(model: ShotModel, point: Parameters, graph: Graph, lanes: Lanes) -> tuple[Faults, Array, Array]:
    """Return the faults, the checks that each randomises, and whether each is a heralded erasure."""
    effects, mechanisms = model.effects, model.mechanisms_at(point)
    detectors, predicted = (1 << len(model.layout.detectors)) - 1, (1 << model.layout.predicted) - 1
    erased: dict[int, int] = {}  # By its herald. Flipped or not, an erased edge carries a chain.
    for herald, edge, _ in graph.erasures:
        erased[herald] = erased.get(herald, 0) ^ lanes.nodes_of(edge)
    heralds = sum(1 << herald for herald in erased)
    rows = choose_conjugate(model, model.rows, mechanisms)
    nodes = [
        erased[next(set_bits(row & heralds))]
        if row & heralds
        else lanes.nodes_of(Edge(tuple(set_bits(row & detectors)), row >> model.first_observable & predicted))
        for row in rows
    ]
    count = len(effects.turns)
    randomised = np.zeros_like(effects.checks[:count])
    for turn in range(len(effects.axes)):
        randomised[effects.turns[:, turn >> 6] >> np.uint64(turn & 63) & 1 > 0] |= effects.checks[count + turn]
    footprints = np.zeros_like(effects.checks)
    footprints[:count] = effects.checks[:count] | randomised
    reverses = np.append(effects.turns.any(axis=1), np.ones(len(rows) - count, bool))
    footprints[reverses, -1] |= np.uint64(1 << 63)  # The last bit is never a check's.
    odds, groups = np.zeros(len(rows)), np.full(len(rows), -1)
    none = 1 - np.bincount(mechanisms.groups, mechanisms.probabilities)[mechanisms.groups]
    odds[mechanisms.faults], groups[mechanisms.faults] = mechanisms.probabilities / none, mechanisms.groups
    is_erased = np.array([bool(row & heralds) for row in rows])
    return Faults(*SparseRows.from_masks(nodes), footprints, odds, groups), randomised, is_erased


def _worth_by_score(scores: Array, seen: Array, weights: Array, min_gap: int) -> Array:
    """Return what a unit of weight is worth at each score: the inverse of the pilot's weight at that score or above.

    So every gap up to the chosen one gets about the same relative precision. Past it the worth grows more slowly.
    Below 0 a decoder is seldom wrong, but it may be worse than its graph. So there the worth falls only as fast
    as the weights grow, and such a shot is thinned about as much as one at 0.
    """
    order = np.argsort(-seen)
    above = np.interp(np.maximum(scores, 0), seen[order][::-1].clip(-1e4), weights[order].cumsum()[::-1])
    worth = above[0] / above
    chosen = np.interp(min_gap, scores, worth)
    worth = np.minimum(worth, chosen * np.minimum(np.sqrt(worth / chosen), 3).clip(1))
    return worth * np.exp(_SLOPE_BELOW_ZERO * np.minimum(scores, 0) / DECIBELS)


def _find_bar(worths: Array, reached: Array | float, wanted: float) -> tuple[float, Array]:
    """Return the bar that about `wanted` of the pilot's shots would pass, and the probability that each one would."""
    bar = _solve(lambda bar: float(np.minimum(reached, worths / bar).sum()), wanted)
    return bar, np.minimum(reached, worths / bar)


def _solve(passing: Callable[[float], float], wanted: float) -> float:
    low, high = -280.0, 20.0
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if passing(10**middle) > wanted else (low, middle)
    return 10**high

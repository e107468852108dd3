"""Set up the distribution from which the shots of one point are drawn, and tune it in a pilot run.

The pilot's shots are never counted, so whatever it chooses cannot bias the estimate.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from msdsim.base.modular import Array, set_bits
from msdsim.engines.decoding.conditioned import build_graph, choose_conjugate
from msdsim.engines.decoding.graph import DECIBELS, Graph
from msdsim.engines.decoding.splitting import Splitter
from msdsim.engines.importance import planting
from msdsim.engines.importance.chains import Chains, join_items, weigh_chains
from msdsim.engines.importance.clusters import GAVE_UP, Items, list_clusters
from msdsim.engines.importance.geometry import AGAINST_JUMPS, FOR_GAINS, LONGEST_CROSSING, Lanes
from msdsim.engines.importance.links import Faults, find_single_links
from msdsim.engines.importance.lookahead import build_tree
from msdsim.engines.importance.planting import Planted
from msdsim.engines.importance.scoring import tilt_items
from msdsim.engines.importance.thinning import choose_thinning, keep_every_shot
from msdsim.engines.plans import Parameters
from msdsim.engines.sampling.fault_sampler import FaultSampler, require_few_reversed
from msdsim.engines.sampling.kernel import Scratch
from msdsim.engines.sampling.mechanisms import ShotModel, SparseRows

_MOST_MISSED = 0.01  # At most this part of the errors' probability may lie outside the lanes.
_LEAST_SUCCESS = 2e-5
_SLOW_SUCCESS = 2e-3  # Below this, rejected attempts take most of the time, so a repeat makes fewer draws.
_DRAWS_PER_NODE, _DRAWS = 150, (50_000, 500_000)  # These set the planted shots of one repeat, with their limits.
# The search of one repeat tries this many faults, times the number of deciding faults to the power 1.5, within limits.
_TRIES_SCALE, _TRIES = 100, (10**5, 10**8)
_FOR_T_GATES = 4  # T gates let far more sets pass the checks, so their search gets this many times the work.
_ENOUGH_TRIES, _MOST_OVERRUN = 0.7, 30  # These are relative to that number.
_COMPLETED, _DECODED, _PLAIN, _PILOT = 0.05, 0.0035, 0.006, 0.04  # These numbers of shots are relative to the draws.
_LEAST_PILOT = 1000
_KAPPA = 0.015  # This is relative to the sum over all chains.
_CHEAP_NODES = 600  # A smaller graph is decoded so quickly that more of its shots are kept.
_SCORED_SHARE, _MOST_MORE_PLAIN = 0.15, 10
_SCORE_MARGIN = 20  # One item may always be tilted as a chain whose score is this many decibels past the chosen gap.
_BITS_AT_ONCE = 2**27
_CHAIN_ROWS = 2**12


class PoorlyDescribed(Exception):
    """This is raised if chains of faults do not describe how a circuit fails. Its message is a clause that says why."""


class Proposal:
    """Draw the shots of a repeat. This object holds only arrays, so that it can be sent to a worker.

    If `graph`, from the decoder's model, is a `Graph`, it guides the draws. Otherwise a conditioned graph is built.

    Attributes:
        draws, plain_draws: How many planted and plain shots a repeat draws.
        scored_share: The part of the plain shots that gets a gap even if it is decoded rightly, to give the success.
    """

    def __init__(self, model: ShotModel, point: Parameters, graph: Any, min_gap: int, seed: int) -> None:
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
        success = self._estimate_success(seed)
        graph = graph if isinstance(graph, Graph) else build_graph(model, point)
        lanes = Lanes(graph)
        if lanes.has_odd_loops:
            raise PoorlyDescribed("its matching graph has odd loops, which flip an observable and reach no boundary")
        if lanes.missed > _MOST_MISSED:
            raise PoorlyDescribed(f"{lanes.missed:.0%} of its errors are no edges of a graph")
        if lanes.geometry.crossings.max() > LONGEST_CROSSING:
            raise PoorlyDescribed("its errors are too rare for the arithmetic of its weights")
        self._geometry = lanes.geometry
        self._faults, self._randomised, is_erased = _describe_faults(model, point, graph, lanes)
        count = len(effects.turns)
        is_alone = ~self._faults.footprints[:count].any(axis=1)
        self._own = find_single_links(self._geometry, self._faults, is_alone)
        self._own.links.gains[is_erased[self._own.links.items]] = 0  # The decoder knows that an erased edge is free.
        self._deciding = int(np.count_nonzero(self._faults.odds[:count][~is_alone]))
        draws = np.clip(_DRAWS_PER_NODE * len(self._geometry.lows), *_DRAWS)
        self.draws = int(draws * np.clip(success / _SLOW_SUCCESS, 0.1, 1))
        self._cheapness = max(1, _CHEAP_NODES // len(self._geometry.lows))
        self.plain_draws = int(_PLAIN * self.draws * min(self._cheapness, _MOST_MORE_PLAIN))
        self.scored_share = min(1.0, _SCORED_SHARE * self._cheapness)
        self._tune(min_gap, success, seed)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_tree", "_fixed_chains")}

    @functools.cached_property
    def _tree(self) -> Any:
        return build_tree(self._geometry, self.sampler.effects, self._faults, self._randomised)

    @property
    def _single_faults(self) -> Items:
        starts, links = self._own
        count = len(starts) - 1
        links = links._make(column[self._faults.odds[links.items] > 0] for column in links)
        odds = self._faults.odds[:count] * ~self._faults.footprints[:count].any(axis=1)  # The others need a cluster.
        return Items(np.arange(count + 1), np.arange(count, dtype=np.int32), odds, links)

    @functools.cached_property
    def _fixed_chains(self) -> list[Chains]:
        return weigh_chains(self._geometry, self._single_faults)

    def scratch(self, seed: Any) -> Scratch:
        noise = self.sampler.noise
        return self.sampler.scratch(seed, _CHAIN_ROWS + 2 * (len(noise.deciding.counts) + len(noise.harmless.counts)))

    def draw_chains(self, scratch: Scratch) -> list[Chains]:
        """Draw a new list of clusters, and return the tables from which its chains are drawn."""
        if not self._deciding:
            return self._fixed_chains
        clusters = self._search(scratch)[1]
        tilt_items(self._geometry, clusters.links)
        return weigh_chains(self._geometry, join_items(self._single_faults, clusters))

    def plant(
        self, tables: list[Chains], scratch: Scratch, draws: int, is_plain: bool
    ) -> Iterator[tuple[Planted, int, int]]:
        """Yield the shots that are kept, in parts. With each come the numbers of attempts and of accepted ones."""
        effects, noise = self.sampler.effects, self.sampler.noise
        size = min(draws, 1 + _BITS_AT_ONCE // (64 * len(noise.start)))
        for chains in tables[:1] if is_plain else tables:
            left = draws if is_plain else round(draws * chains.part_of_draws) * bool(chains.first_sums[-1])
            arrays = self._geometry, effects, noise, self._faults, self._own, chains
            while left:
                shots, figures = np.empty((size, len(noise.start)), np.uint64), np.empty((size, len(planting.FIGURES)))
                out = Planted(shots, figures, np.empty((size, planting.MOST_NAMED), np.int32))
                done, kept, attempts, accepted = planting.plant(*arrays, scratch, self._thinning, left, is_plain, out)
                left -= done
                yield Planted(*(column[: _checked(kept)] for column in out)), attempts, accepted

    def find_likeliest(self, sets: Array, count: int) -> list[list[int]]:
        """Return the `count` likeliest of these sets of faults, each of which is padded with −1."""
        with np.errstate(divide="ignore"):
            logarithms = np.where(sets >= 0, np.log(self._faults.odds[sets]), 0).sum(axis=1)
        return [faults[faults >= 0].tolist() for faults in sets[np.argsort(-logarithms, kind="stable")[:count]]]

    def _estimate_success(self, seed: int) -> float:
        """Return a rough probability that an attempt passes the checks, unless it is too small to draw shots."""
        layers = np.zeros(64 * len(self.sampler.noise.start_checks), int)
        for attempts in 10**4, int(30 / _LEAST_SUCCESS):
            if (accepted := self.sampler.count_first_failures(attempts, seed, layers, 1)[1]) >= 30:
                return accepted / attempts
        raise PoorlyDescribed(f"fewer than one attempt in {1 / _LEAST_SUCCESS:,.0f} passes the checks")

    def _search(self, scratch: Scratch) -> tuple[int, Items]:
        arrays = self._geometry, self.sampler.effects, self._faults, self._tree, scratch
        tries, clusters = list_clusters(*arrays, self._threshold, _MOST_OVERRUN * self._tries)
        return _checked(tries), clusters

    def _tune(self, min_gap: int, success: float, seed: int) -> None:
        """Set the thinning from a pilot run, in which every shot is completed and none is decoded."""
        scratch = self.scratch([seed, 0])
        items = join_items(self._single_faults, self._tune_search(scratch)) if self._deciding else self._single_faults
        tables = self._tune_cap(items, min_gap)
        if not tables[0].first_sums[-1]:
            raise PoorlyDescribed("no chain of faults joins the two boundaries of its graph")
        kappa, draws = _KAPPA * tables[0].first_sums[-1], max(_LEAST_PILOT, int(_PILOT * self.draws))
        self._thinning = keep_every_shot(kappa)
        pilot = np.vstack([part.figures for part, _, _ in self.plant(tables, scratch, draws, False)])
        draws *= self._cheapness
        self._thinning = choose_thinning(kappa, pilot, min_gap, _COMPLETED * draws, _DECODED * draws, success)

    def _tune_search(self, scratch: Scratch) -> Items:
        """Lower the threshold of the search until it takes its share of the work, and return the last list."""
        self._tries = int(np.clip(_TRIES_SCALE * self._deciding**1.5, *_TRIES))
        self._tries *= _FOR_T_GATES if len(self.sampler.effects.axes) else 1
        self._threshold = float(self._faults.odds.max())
        for _ in range(60):
            tries, clusters = self._search(scratch)
            if tries > _ENOUGH_TRIES * self._tries:
                break
            self._threshold /= min(10, (self._tries / max(1, tries)) ** 1.5)
        return clusters

    def _tune_cap(self, items: Items, min_gap: int) -> list[Chains]:
        """Set the cap on one item's tilt, and return the tables for these items.

        The cap starts at the tilt of a straight chain that scores a little past the chosen gap. The items above it set
        the error at larger gaps, so it is then raised for as long as they take no more draws than all other chains.
        """

        def weigh(cap: float) -> tuple[Array, list[Chains]]:
            self._geometry = self._geometry._replace(largest_tilt=cap)
            return tilt_items(self._geometry, items.links), weigh_chains(self._geometry, items)

        score, length = (max(0, min_gap) + _SCORE_MARGIN) / DECIBELS, self._geometry.crossings.min()
        least = cap = float(np.exp(FOR_GAINS * (length + score) / 2 - AGAINST_JUMPS * (length - score) / 2))
        tilts, tables = weigh(least)
        weights, tilts = items.weights[items.links.items[tilts > least]], tilts[tilts > least]
        while (tilts > cap).any() and weights @ (np.minimum(tilts, 2 * cap) - least) < tables[0].first_sums[-1]:
            cap *= 2
        tables = weigh(cap)[1] if cap > least else tables
        tilt_items(self._geometry, self._own.links)
        return tables


def _checked(result: int) -> int:
    if result == GAVE_UP:
        raise PoorlyDescribed("the noise is so high that clusters of every size count alike")
    return require_few_reversed(result)


def _describe_faults(model: ShotModel, point: Parameters, graph: Graph, lanes: Lanes) -> tuple[Faults, Array, Array]:
    """Return the faults, the checks that each randomises, and whether each is a heralded erasure."""
    effects, mechanisms = model.effects, model.mechanisms_at(point)
    splitter = Splitter(model, (1 << len(model.layout.detectors)) - 1)
    erased: dict[int, int] = {}  # This has each herald's nodes. Flipped or not, an erased edge carries a chain.
    for herald, edge, _ in graph.erasures:
        erased[herald] = erased.get(herald, 0) ^ lanes.find_nodes(edge)
    heralds = sum(1 << herald for herald in erased)
    rows = choose_conjugate(model, model.rows, point)
    nodes = [
        erased[next(set_bits(row & heralds))] if row & heralds else lanes.find_nodes(splitter.as_edge(row))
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

"""Search for a route by annealing the contraction tree while that is likely to pay off, and then slicing it.

The order of contraction matters as it does for matrices. With A and B of size n × n and a vector v, A·(B·v) takes 2n²
steps, and (A·B)·v takes n³.

Effort is counted in steps and never in seconds, and every seed is fixed. A network therefore gets the same route on any
number of threads, however busy they are.
"""

import functools
import itertools
import math
import random
from dataclasses import replace

from msdsim.base import limits
from msdsim.base.errors import LimitError, option
from msdsim.base.files import cache_folder
from msdsim.compute.progress import Progress, duration
from msdsim.compute.runner import Resources, run_tiles
from msdsim.engines.contraction.evaluation import gpu
from msdsim.engines.contraction.network.simplify import Simplified
from msdsim.engines.contraction.planning import store
from msdsim.engines.contraction.planning.slices import Route, Stages, best_form_to_slice, within_a_slice
from msdsim.engines.contraction.planning.tree import Tree, is_wider_in_order

TABLE_BYTES = 2**27  # One table of a slice takes at most this much memory.
# A tree with a wider edge is not annealed. Its cost might not fit in a double, and no feasible tree would be found.
_MOST_FORMS = 190
_SHARED_BYTES = 2**23
_SHARED_BYTES_ON_GPU = 2**17
_NOT_WORTH_PLANNING = 2**22  # A contraction of fewer steps runs in time order.
_CHEAP_MERGE = 2**12  # Python's overhead for each merge exceeds this many steps, whatever the tree.
_CHAINS = 2  # This many annealing runs start from the same tree, in parallel.
_GENERATIONS = 30  # This many are allowed when starting from the time order.
_GENERATIONS_PER_SLICE = 2
_MOST_ATTEMPTS = 40
# Planning may do this much work for each second of one point's contraction, and then takes about as long as three
# points.
_WORK_PER_SECOND = 7e9
_WORK_PER_LEAF = 2**20  # Python spends this much on computing the shapes for one annealing run.
_MOST_WORK = 2**34  # This is about ten seconds.


def seconds_per_step(network: Simplified) -> float:
    """Return the time of one step on two cores, including the estimate of the rounding error."""
    if network.is_real:
        return 8e-11
    return 3e-10 if network.field.dimension == 2 else 6e-10


def find_route(network: Simplified, resources: Resources) -> Stages:
    """Return the best route that is found, or a stored one.

    Raises:
        LimitError: If the route is past the limit on steps, or is slower than `resources.patience`.
    """
    if is_wider_in_order(network.field, network.leaves, network.open_forms, _MOST_FORMS):
        raise LimitError(
            f"The circuit is too wide to contract: in time order, one table has more than "
            f"{network.field.dimension}^{_MOST_FORMS} entries, and no better order is sought from there."
        )
    most_steps = limits.OFFLOADED_STEPS if resources.offloaded else limits.LOCAL_STEPS
    if resources.time_limit is not None:
        in_time = resources.most_counted_seconds / seconds_per_step(network)
        most_steps = max(_NOT_WORTH_PLANNING, int(min(limits.OFFLOADED_STEPS, in_time)))
    d = network.field.dimension
    entry_bytes = 8 if network.is_real else 16
    table_bytes, shared_bytes = TABLE_BYTES, _SHARED_BYTES
    if resources.on_gpu:  # The shared tables are made on the host, so they must be little of the work.
        table_bytes = gpu.table_bytes() if resources.scheduler is None else TABLE_BYTES
        shared_bytes = _SHARED_BYTES_ON_GPU
    widest, widest_shared = (int(math.log(size / entry_bytes, d) + 1e-9) for size in (table_bytes, shared_bytes))
    # A checkpoint's slices belong to its own route, which may have been sliced for less memory than this run has.
    begun = store.list_widths(network, resources.checkpoint) if resources.checkpoint else []
    widest = min([widest, *begun])
    stages = Stages(network, Route(Tree.in_order(len(network.leaves)), (), min(widest, widest_shared)))
    is_cheap = stages.steps < max(_NOT_WORTH_PLANNING, _CHEAP_MERGE * len(network.leaves))
    if is_cheap and stages.whole.width <= widest and not begun:
        return stages
    # A checkpoint keeps its own copy of the route, since its slices belong to that route.
    folders = [folder for folder in (resources.checkpoint, cache_folder()) if folder is not None]
    lacking = []
    for folder in folders:
        if (stored := store.load(network, widest, folder)) is not None:
            stages = Stages(network, stored)
            break
        lacking.append(folder)
    else:
        with Progress("Planning") as progress:
            stages = _Search(stages, widest, most_steps, resources.local(), progress).best_route()
    _require_within(stages, most_steps)
    for folder in lacking:
        store.save(network, widest, stages.route, folder)
    return stages


def _require_within(stages: Stages, most_steps: int) -> None:
    if stages.steps > most_steps:
        seconds = min(stages.steps, 2**900) * seconds_per_step(stages.network)
        raise LimitError(
            f"The circuit is too wide to contract: the best plan found takes 2^{math.log2(stages.steps):.1f} steps, "
            f"about {duration(seconds)} on two cores, and the limit is 2^{math.log2(most_steps):.0f}. That is the cost "
            f"after a short search. A larger {option('time_limit')} allows more steps, and a longer search."
        )


class _Search:
    """Search for one route, and stop when the work spent on planning outweighs what a better route could save."""

    def __init__(self, start: Stages, widest: int, most_steps: int, resources: Resources, progress: Progress) -> None:
        self._start = start
        self._network = start.network
        self._widest = widest
        self._most_steps = most_steps
        self._resources = resources
        self._progress = progress
        self._seeds = itertools.count()
        self._random = random.Random(0)
        self._work = 0

    def _budget(self, steps: float) -> float:
        # A limit that allows a long job also allows a search of up to a thousandth of it.
        most = max(_MOST_WORK, _MOST_WORK * (self._resources.time_limit or 0) / 1e4)
        return min(most, _WORK_PER_SECOND * seconds_per_step(self._network) * min(steps, 2**900))

    def _is_hopeless(self, steps: float, generation: int) -> bool:
        """Return whether the route is too far past the limit for the remaining generations to rescue it."""
        margin = 2 ** (4 + 32 / (generation + 1))
        if steps * seconds_per_step(self._network) > margin * self._resources.patience:
            raise self._too_slow()
        return steps > margin * self._most_steps * max(1.0, (self._resources.time_limit or 0) / 3600) ** 3

    def _too_slow(self) -> LimitError:
        return LimitError("This engine is slow at this size.")

    def best_route(self) -> Stages:
        """Return the best route of several attempts.

        Later attempts start afresh while that is cheap, and otherwise slice the best tree in a different way.
        """
        unsliced = self._annealed(self._start, _GENERATIONS)
        if unsliced.steps * seconds_per_step(self._network) > 2 * self._resources.patience:
            raise self._too_slow()
        fresh_work = self._work
        best = self._sliced(unsliced)
        for attempt in range(_MOST_ATTEMPTS):
            left = self._budget(best.steps) - self._work
            if left <= 0 or not best.route.sliced or best.steps > 8 * self._most_steps:
                break
            if attempt % 2 and left > 2 * fresh_work:
                start = self._annealed(self._start, _GENERATIONS)
            else:
                kept = self._random.randrange(len(best.route.sliced))
                start = Stages(self._network, replace(best.route, sliced=best.route.sliced[:kept]))
            best = min(best, self._sliced(start), key=lambda stages: (stages.upper.width > self._widest, stages.steps))
        return best

    def _annealed(self, stages: Stages, generations: int) -> Stages:
        """Anneal the tree within one slice. Each generation reheats the best tree so far."""
        from msdsim.engines.contraction.planning.annealing import annealed, build_layout

        network = self._network
        route = stages.route
        shape = within_a_slice(network, network.leaves, route.tree, route.sliced)
        if len(network.leaves) < 3 or shape.width > _MOST_FORMS:
            return stages
        best = build_layout(network.field, shape)
        work_before = self._work
        self._work += _WORK_PER_LEAF * len(network.leaves)
        for generation in range(generations):
            seeds = list(itertools.islice(self._seeds, _CHAINS))
            results = dict(run_tiles(functools.partial(annealed, best), seeds, self._resources))
            best = min([best, *(results[seed] for seed in seeds)], key=lambda layout: layout.steps)
            self._work += _CHAINS * best.work
            steps = best.steps * stages.slices
            self._progress.update(min(1.0, self._work / self._budget(steps)))
            if stages is self._start and not work_before and self._is_hopeless(steps, generation):
                break
            if self._work - work_before > self._budget(steps):
                break
        return Stages(network, replace(route, tree=best.tree()))

    def _sliced(self, stages: Stages) -> Stages:
        """Slice one form at a time until the tables fit, and anneal after each so that the tree adapts."""
        while stages.upper.width > self._widest and stages.steps <= self._most_steps:
            form = best_form_to_slice(stages, self._random)
            stages = Stages(self._network, replace(stages.route, sliced=(*stages.route.sliced, form)))
            stages = min(stages, self._annealed(stages, _GENERATIONS_PER_SLICE), key=lambda option: option.steps)
        return stages

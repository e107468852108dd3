"""Enumerate or sample error patterns, and sum their squared amplitudes one tile at a time.

A *pattern* assigns each input one of its eigenstates, which is called its *level*. An input is *wrong* if it is not in
its likeliest eigenstate, level 0. The inputs are divided into *closed* and *open* ones. A *pass* fixes a set of faults
and the pattern on the closed inputs, and sums over all patterns on the open inputs. The *cell* (f, j) holds the passes
with f faults and j wrong closed inputs. A *tile* is a batch of passes that a worker evaluates at once.

A cell without faults is either enumerated or sampled. Where its patterns differ in probability, half of the samples are
drawn by probability and half uniformly. The likely patterns dominate the success, but the unlikely ones may dominate
the error.

With faults the amplitudes differ by orders of magnitude, since a fault that acts on few inputs leaves much of the ideal
amplitude. So each pass is chosen from many candidates, in proportion to a cheap prediction of its size, and is weighted
to undo that choice. A poor prediction raises the variance, but adds no bias.
"""

import functools
import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.base.paulis import weyl_matrices
from msdsim.engines.amplitudes.faults import Faults
from msdsim.engines.amplitudes.overlaps import Overlaps, Schedule

# A squared amplitude below this share of the largest one, or of a typical one, is taken for a rounded zero.
RESOLUTION = 1e-26
_CANDIDATES = 16, 1024  # A pass with faults is chosen from a number of candidates in this range.
_CANDIDATE_SECONDS = 5e-8  # This is the time to draw one candidate, for each qudit.
_TILE_SECONDS, _TILE_PASSES = 2.0, 16
_TILE_OVERHEAD_SECONDS = 1e-3
# The prediction counts a right output as this share of a wrong one, and an open input as wrong with these odds.
_SHARE_OF_SUCCESS, _OPEN_ODDS = 0.1, 0.05

Cell = tuple[int, int]

_overlaps: dict[str, Overlaps] = {}
_overlaps_lock = threading.Lock()


class Tile(NamedTuple):
    """A tile is a batch of passes.

    If `probabilities` is None, it is the `number`-th part of an enumerated cell. Otherwise its passes are drawn from
    the `cells` with those probabilities, and its `identifier` seeds the draws.
    """

    identifier: int
    number: int
    cells: Array
    probabilities: Array | None


@dataclass(frozen=True, eq=False)
class Patterns:
    """This holds all that a worker needs to evaluate any tile. Arrays over the qudits follow the schedule's order.

    Attributes:
        name: A digest of the schedule, under which a worker caches its tables of indices.
        qudits: Each qudit's number in the Choi state. The outputs' references come first, and the inputs last.
        local: The graph state's single-qudit matrix on each qudit.
        kets: Entry [qudit, :, level] is an eigenstate. That of an open input is scaled by the square root of its odds.
        odds: Entry [input, level] is the odds of a closed input's level. All odds are relative to the largest.
        detector_values: The same as in `ChoiState`.
        ideal_success: The success of the likeliest pattern without faults, in units of `ChoiState.mixed_success`.
    """

    name: str
    schedule: Schedule
    outputs: int
    inputs: int
    qudits: Array
    local: Array
    kets: Array
    odds: Array
    detector_values: Array
    faults: Faults
    seed: int
    ideal_success: float = 0.0

    @property
    def closed_inputs(self) -> int:
        return len(self.qudits) - self.schedule.open_count

    @property
    def shape(self) -> tuple[int, int]:
        """Return the shape of a pass's sums: [number of wrong open inputs, success and then each output's error]."""
        return self.inputs - self.closed_inputs + 1, 1 + self.outputs

    @property
    def tile_passes(self) -> int:
        return max(self.schedule.patterns, min(_TILE_PASSES, int(_TILE_SECONDS / self.schedule.seconds)))

    @property
    def pass_seconds(self) -> float:
        """Return the estimated time of a pass on one core, including the choice of its faults and tile overhead."""
        choosing = self.candidates * len(self.qudits) * _CANDIDATE_SECONDS if len(self.faults.effects) else 0
        return self.schedule.seconds + choosing + _TILE_OVERHEAD_SECONDS / self.tile_passes

    @property
    def candidates(self) -> int:
        return int(np.clip(self.schedule.seconds / (2 * _CANDIDATE_SECONDS * len(self.qudits)), *_CANDIDATES))

    def count_patterns(self, wrong: int) -> int:
        return math.comb(self.closed_inputs, wrong) * (self.schedule.dimension - 1) ** wrong

    @functools.cached_property
    def set_odds(self) -> Array:
        """Return a table whose entry [j, i] is the total odds of j wrong inputs among the closed ones from i on."""
        totals = self.odds[:, 1:].sum(axis=1)
        table = np.zeros((len(totals) + 1, len(totals) + 1))
        table[0] = 1
        for wrong in range(len(totals)):
            table[wrong + 1, :-1] = np.cumsum((totals * table[wrong, 1:])[::-1])[::-1]
        return table

    def evaluate_tile(self, tile: Tile) -> Array:
        """Return a row for each cell that occurs: the tile's identifier, the cell, and the moments of its sums."""
        if tile.probabilities is None:
            levels = self._list_levels(int(tile.cells[0, 1]), tile.number)
            cells, weights = tile.cells.repeat(len(levels), axis=0), self._compare_odds(levels)
            effects = np.zeros((len(levels), self.faults.effects.shape[1]), np.int16)
        else:
            random = np.random.default_rng([self.seed, tile.identifier])
            cells = random.choice(tile.cells, self.tile_passes, p=tile.probabilities)
            levels, effects, weights = self._draw_passes(cells, random)
        symbols, is_accepted = self._read_effects(effects)
        sums = self._sum_passes(levels, symbols) * (weights * is_accepted)[:, None]
        rows = []
        for cell in np.unique(cells, axis=0):
            own = sums[(cells == cell).all(axis=1)]
            rows.append(np.concatenate([[tile.identifier], cell, own.sum(axis=0), (own.T @ own).ravel()]))
        return np.array(rows)

    def _list_levels(self, wrong: int, number: int) -> Array:
        """Return one tile of the patterns with that many wrong inputs, ranked by the combinatorial number system."""
        d, first = self.schedule.dimension, number * self.tile_passes
        indices = np.arange(first, min(first + self.tile_passes, self.count_patterns(wrong)))
        indices, of_levels = divmod(indices, (d - 1) ** wrong)
        chosen = 1 + modular.digits(of_levels, d - 1, wrong)
        levels = np.zeros((len(indices), self.closed_inputs), np.int64)
        for left in range(wrong, 0, -1):
            before = np.array([min(math.comb(place, left), 2**62) for place in range(self.closed_inputs)])
            places = np.searchsorted(before, indices, "right") - 1
            levels[np.arange(len(levels)), places] = chosen[:, left - 1]
            indices = indices - before[places]
        return levels

    def _draw_passes(self, cells: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return the closed inputs' levels, the faults' effects and a weight, for one pass in each of these cells."""
        candidates = self.candidates if cells[:, 0].any() else 1
        faults, wrong = cells.repeat(candidates, axis=0).T
        shape = len(wrong), self.closed_inputs
        is_wrong = random.random(shape).argsort(axis=1) < wrong[:, None]
        levels = is_wrong * random.integers(1, self.schedule.dimension, shape)
        weights = np.ones(len(wrong))
        if (self.odds < 1).any():
            by_odds = random.random(len(wrong)) < 0.5
            levels[by_odds] = self._draw_by_odds(wrong[by_odds], random)
            ratios = self._compare_odds(levels)
            weights = 2 * ratios / (1 + ratios)
        effects = self.faults.draw_effects(faults, random)
        predicted = self._predict_sizes(levels, effects).reshape(-1, candidates)
        predicted[cells[:, 0] == 0] = 1
        sizes = predicted * weights.reshape(-1, candidates)
        running = sizes.cumsum(axis=1)
        choices = (running[:, :-1] < random.uniform(0, running[:, -1])[:, None]).sum(axis=1)
        chosen = candidates * np.arange(len(cells)) + choices
        return levels[chosen], effects[chosen], sizes.mean(axis=1) / predicted.ravel()[chosen]

    def _draw_by_odds(self, wrong: Array, random: np.random.Generator) -> Array:
        """Draw one pattern for each given number of wrong closed inputs, in proportion to its probability."""
        levels, left = np.zeros((len(wrong), self.closed_inputs), np.int64), wrong.copy()
        for place, odds in enumerate(self.odds):
            with_wrong = odds[1:] * ((left > 0) * self.set_odds[left - 1, place + 1])[:, None]
            running = np.column_stack([self.set_odds[left, place + 1], with_wrong]).cumsum(axis=1)
            levels[:, place] = (running[:, :-1] < running[:, -1:] * (1 - random.random((len(left), 1)))).sum(axis=1)
            left -= levels[:, place] > 0
        return levels

    def _compare_odds(self, levels: Array) -> Array:
        """Return each pattern's probability, divided by the mean over all patterns with as many wrong inputs."""
        wrong = (levels > 0).sum(axis=1)
        counts = np.array([float(self.count_patterns(count)) for count in range(self.closed_inputs + 1)])
        odds = self.odds[np.arange(self.closed_inputs), levels].prod(axis=1)
        return odds * counts[wrong] / np.where(odds > 0, self.set_odds[wrong, 0], 1)

    def _read_effects(self, effects: Array) -> tuple[Array, Array]:
        """Return the symbol of the Pauli on each qudit, and whether all detectors pass."""
        d, count = self.schedule.dimension, self.outputs + self.inputs
        x, z, detectors = np.split(effects % d, [count, 2 * count], axis=1)
        symbols = np.pad(z + d * x, ((0, 0), (0, len(self.qudits) - count)))[:, self.qudits]
        return symbols, ~((detectors + self.detector_values) % d).any(axis=1)

    def _predict_sizes(self, levels: Array, effects: Array) -> Array:
        """Predict each candidate's squared amplitude, as a typical one plus a share of the ideal one.

        That share is the overlap of the candidate's inputs, after its faults, with the error-free inputs.
        """
        symbols, is_accepted = self._read_effects(effects)
        count, opened = len(self.qudits), self.schedule.open_count
        overlaps = self._overlaps_with_ideal
        on_open = overlaps[:, :, 0] + _OPEN_ODDS * overlaps[:, :, 1:].sum(axis=2)
        open_inputs, references = np.arange(count - self.inputs, opened), np.arange(self.outputs)
        kept = on_open[open_inputs, symbols[:, open_inputs]].prod(axis=1)
        kept *= overlaps[np.arange(opened, count), symbols[:, opened:], levels].prod(axis=1)
        error = 1 - overlaps[references, symbols[:, references], 0].mean(axis=1)
        return np.where(is_accepted, 1 + self.ideal_success * kept * (error + _SHARE_OF_SUCCESS), 1e-9)

    @functools.cached_property
    def _overlaps_with_ideal(self) -> Array:
        paulis = weyl_matrices(self.schedule.dimension)
        return abs(np.einsum("qi,sij,qjl->qsl", self.kets[:, :, 0].conj(), paulis, self.kets, optimize=True)) ** 2

    @functools.cached_property
    def _factors(self) -> Array:
        """Return each qudit's factor in the sum as [qudit, symbol, level, x], for each level and Pauli on it."""
        paulis = weyl_matrices(self.schedule.dimension)
        return np.ascontiguousarray((self.local[:, None] @ paulis @ self.kets[:, None]).swapaxes(2, 3))

    def _sum_passes(self, levels: Array, symbols: Array) -> Array:
        """Return the sums of each pass, flattened, in the unit of `ChoiState.mixed_success`."""
        with _overlaps_lock:
            if self.name not in _overlaps:
                free_overlaps()
                _overlaps[self.name] = Overlaps(self.schedule, self._bin_open_levels())
            overlaps = _overlaps[self.name]
        opened, batch = self.schedule.open_count, self.schedule.patterns
        parts = []
        for first in range(0, len(levels), batch):
            rows = np.minimum(np.arange(first, first + batch), len(levels) - 1)
            rotations = self._factors[np.arange(opened), symbols[rows, :opened]]
            vectors = self._factors[np.arange(opened, len(self.qudits)), symbols[rows, opened:], levels[rows]]
            parts.append(overlaps.compute_histograms(rotations, vectors))
        histograms = np.vstack(parts)[: len(levels)] * float(self.schedule.dimension) ** self.inputs
        means = histograms / overlaps.bin_sizes
        histograms[means < RESOLUTION * np.maximum(1, means.max(axis=1, keepdims=True))] = 0
        is_counted = np.insert(modular.digits(np.arange(2**self.outputs), 2, self.outputs), 0, 1, axis=1)
        return (histograms.reshape(len(levels), -1, 2**self.outputs) @ is_counted).reshape(len(levels), -1)

    def _bin_open_levels(self) -> Array:
        """Return each open pattern's bin.

        A bin has one bit for each wrong output, and its higher bits count the wrong open inputs.
        """
        bins = np.zeros(1, np.uint16)
        for place in range(self.schedule.open_count):
            is_input = place >= len(self.qudits) - self.inputs
            step = 2**place if place < self.outputs else is_input * 2**self.outputs
            bins = np.concatenate([bins, *[bins + step] * (self.schedule.dimension - 1)])
        return bins


def free_overlaps() -> None:
    """Free the cached tables of indices.

    A remote worker is never told that a job has ended, so it keeps the tables of at most one schedule.
    """
    _overlaps.clear()

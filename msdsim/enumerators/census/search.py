"""Run a census: first the exhaustive stage, and then a random search until Gleason's relation shows that no word is
missing.

A group permutes the words' supports, so one support stands for its whole orbit, of up to about p³ supports. Gleason's
theorem gives one linear relation between the low counts, whose *deficit* is positive while an orbit is missing and 0
once none is. For the hexacode the relation is A₄ + 2·A₂ = 45. No word has weight 2, and the 15 supports of size 4, with
three words each, close it. docs/theory.md has the proof.
"""

import math
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.codes.quadratic_residue import extended_rows, qr_name
from msdsim.compute.checkpoint import Checkpoint, job_in
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.enumerators import field_rows
from msdsim.enumerators.census import random_stage_gpu, symmetry
from msdsim.enumerators.census.canonical import group_tables
from msdsim.enumerators.census.orbits import new_orbits
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.sampling import sample_information_set, sample_symmetric
from msdsim.enumerators.census.table import OrbitTable
from msdsim.enumerators.identities import shorten
from msdsim.enumerators.light_words import LightWords

_PLAIN_POSITIONS = np.arange(128, dtype=np.uint8)
_NO_SLOTS = np.zeros((8, 2), np.uint64)
_HITS_PER_TILE = 2**10, 2**19
_MOST_HITS_ON_A_DEVICE = 2**22
_MOST_ROUNDS = 512
_WORDS_PER_ROUND = 2**16
_HITS_PER_SYMMETRIC_ROUND = 256
_RESTORED_AT_ONCE = 2**17
_STALL_HITS = 2**20
_SHARERS, _PARTS = 4, 16  # A worker's table takes at most a quarter of the free memory, in sixteenths of the whole.

_sending = threading.Lock()
_sent: dict[str, OrbitTable] = {}  # On a Dask worker, by epoch.


@dataclass(frozen=True)
class Census:
    """A finished census has the weight distribution, and the orbits that prove it."""

    weights: list[int]
    table: OrbitTable


class OrbitFinder:
    """This class runs the tiles of both stages.

    Each orbit that a tile finds is a row of (low, high, words in the orbit).
    """

    def __init__(self, plan: CensusPlan, on_gpu: bool = False) -> None:
        self.plan = plan
        p = plan.length
        self.rows = extended_rows(p, plan.dimension)
        if not symmetry.acts_on_supports(self.rows, plan.dimension):
            raise AssertionError(f"The group does not act on the extended QR code of length {p + 1}.")
        self.light = LightWords(self.rows, plan.dimension, plan.basis.proof_weight, plan.depth, on_gpu)
        self._systematic = field_rows.to_bytes(self.light.systematic, plan.dimension)
        self._elements = symmetry.prime_order_elements(p)
        fewest, most = _HITS_PER_TILE
        self._on_gpu = on_gpu
        self._hits_per_tile = int(np.clip(plan.expected_orbits / 2, fewest, _MOST_HITS_ON_A_DEVICE if on_gpu else most))

    def find_orbits(self, masks: Array, positions: Array = _PLAIN_POSITIONS, slots: Array = _NO_SLOTS) -> Array:
        p = self.plan.length
        field = field_rows.field_tables(self.plan.dimension)
        code = (self._systematic, self.light.pivots, self.light.redundant, symmetry.group_order(p))
        return new_orbits(masks, positions, slots, code, group_tables(p), field)

    def exhaustive_tile(self, tile: int) -> Array:
        positions = np.zeros(128, np.uint8)
        rank = len(self.light.pivots)
        positions[:rank] = self.light.pivots
        positions[64 : 64 + rank] = self.light.redundant
        return np.unique(self.find_orbits(self.light(tile), positions), axis=0)

    def remote_tile(self, tile: tuple[int, str]) -> tuple[Array, int]:
        """Run a random tile on a Dask worker, which knows only the orbits that it has sent back in this epoch."""
        epoch = tile[1]
        with _sending:
            if epoch not in _sent:
                _sent.clear()
                fitting = limits.how_many_fit(self.plan.table_bytes // _PARTS + 1, 0, _SHARERS * _PARTS) // _SHARERS
                _sent[epoch] = OrbitTable(self.plan.expected_orbits * fitting / _PARTS, self.plan.basis.top)
            sent = _sent[epoch]
        orbits, hits = self.random_tile(tile, sent.slots)
        with _sending:
            if sent.has_room_for(len(orbits)):
                sent.insert(orbits)
        return orbits, hits

    def random_tile(self, tile: tuple[int, str], slots: Array) -> tuple[Array, int]:
        """Return the orbits that the tile finds and `slots` lacks, and the number of light words that it sampled."""
        seed, epoch = tile
        state = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        field = field_rows.field_tables(self.plan.dimension)
        top = self.plan.basis.top
        rounds = max(32, self._hits_per_tile // _HITS_PER_SYMMETRIC_ROUND)
        masks = sample_symmetric(state, self._systematic, self._elements, top, rounds, field)
        found = [self.find_orbits(masks, slots=slots)]
        hits = len(masks)
        if self._on_gpu:
            forms, device_hits = random_stage_gpu.search(self.plan, self.rows, epoch, seed, self._hits_per_tile)
            return np.concatenate([*found, self.find_orbits(forms, slots=slots)]), hits + device_hits
        words = min(_WORDS_PER_ROUND, self._hits_per_tile)
        for _ in range(_MOST_ROUNDS):
            masks, positions = sample_information_set(state, self._systematic, self.rows.shape[1], top, words, field)
            found.append(self.find_orbits(masks, positions, slots).copy())
            hits += len(masks)
            if hits >= self._hits_per_tile:
                break
        return np.concatenate(found), hits


def run_census(plan: CensusPlan, resources: Resources) -> Census:
    """Return the stabilizer group's weights, which the exhaustive stage and a zero deficit prove."""
    finder = OrbitFinder(plan, resources.on_gpu)
    basis = plan.basis
    table = OrbitTable(plan.expected_orbits, basis.top)
    name = f"Census of {qr_name(plan.length, plan.dimension)}"
    job = job_in(plan.dimension, "census", finder.rows, finder.light.tile_count)

    def counts() -> list[int]:
        return [1] + [words * (plan.dimension**2 - 1) for words in table.words[1:]]

    with Checkpoint(resources.checkpoint, job, name) as checkpoint:
        # Only supports are saved. Their counts are worked out again, so no count is taken on trust.
        for _, orbits in run_tiles(finder.find_orbits, _in_pieces(checkpoint.restore()), resources.local()):
            table.insert(orbits)

        tiles = [tile for tile in range(finder.light.tile_count) if tile not in checkpoint.done]
        with Progress(f"{name}, exhaustive stage") as progress:
            left = sum(map(finder.light.tile_words, tiles))
            for tile, orbits in run_tiles(finder.exhaustive_tile, tiles, resources):
                table.insert(orbits)
                checkpoint.record(tile, orbits[:, :2])
                left -= finder.light.tile_words(tile)
                progress.update(1 - left / finder.light.words)

        with Progress(f"{name}, random stage") as progress:
            try:
                _random_stage(finder, table, lambda: basis.deficit(counts()), checkpoint, progress, resources)
            finally:
                random_stage_gpu.forget_seen()
    if basis.deficit(counts()) != 0:
        raise InputError(
            f"{name} counted more words than can exist, so its checkpoint or this machine's memory is "
            "unsound. Run it again with an empty checkpoint folder."
        )
    return Census(shorten(basis.complete(counts())), table)


def _random_stage(
    finder: OrbitFinder,
    table: OrbitTable,
    deficit: Callable[[], int],
    checkpoint: Checkpoint,
    progress: Progress,
    resources: Resources,
) -> None:
    """Search until no word is missing.

    A device or a worker holds back what it has sent before. If one of its results were lost, it would never send those
    orbits again. So when a search stalls for as long as it has run, a new *epoch* makes them all forget.
    """
    plan = finder.plan
    epoch = uuid.uuid4().hex
    hits = hits_at_last_find = 0
    words_per_orbit = symmetry.group_order(plan.length) * (plan.dimension**2 - 1)

    def tiles() -> Iterator[tuple[int, str]]:
        seed = max(checkpoint.done | {finder.light.tile_count})
        while deficit() > 0:
            seed += 1
            yield seed, epoch

    def local_tile(tile: tuple[int, str]) -> tuple[Array, int]:
        return finder.random_tile(tile, table.slots)

    work = local_tile if resources.scheduler is None else finder.remote_tile
    for (seed, _), (orbits, tile_hits) in run_tiles(work, tiles(), resources):
        new = table.insert(orbits)
        checkpoint.record(seed, new)
        hits += tile_hits
        if hits > 2 * hits_at_last_find + _STALL_HITS and not len(new):
            epoch = uuid.uuid4().hex
            hits_at_last_find = hits
        elif len(new):
            hits_at_last_find = hits
        # The number of missing orbits falls exponentially, so its logarithm measures time.
        missing = max(0, deficit()) / words_per_orbit
        progress.update(1 - math.log(1 + 2 * missing) / math.log(2 + 2 * (table.size + missing)))


def _in_pieces(parts: Iterator[Array]) -> Iterator[Array]:
    for supports in parts:
        for first in range(0, len(supports), _RESTORED_AT_ONCE):
            yield supports[first : first + _RESTORED_AT_ONCE]

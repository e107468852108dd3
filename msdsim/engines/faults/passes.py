"""One pass of the search, as tiles that threads, a Dask cluster and a checkpoint can share.

A listing's tiles divide the root's children among them. An estimate's tiles are independent repeats, each with a seed
of its own. So the answer depends on the seed alone, and never on where or in what order the tiles ran.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import log
from msdsim.base.modular import Array
from msdsim.compute.checkpoint import job_in, with_problem
from msdsim.compute.resumable import gather_tiles
from msdsim.compute.runner import Resources
from msdsim.engines.faults import kernel
from msdsim.engines.faults.kernel import ASKED, CLASSES, GAVE_UP, MOST_FAULTS, PLAYS, TRIES, Orders, Tally
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.problem import Problem

TILES = 32
TRIES_PER_SECOND = 5e7  # On two cores. Work is counted in tries, so that no answer depends on a clock.
_ASKED_AT_ONCE = 2**14
_SHORT_NAME = 16  # Folders with names of this length do not identify their whole problem.
_COUNTS, _WITNESS = 4, MOST_FAULTS + 2


@dataclass(frozen=True)
class Found:
    """What the tiles of a pass found, with a row for each: see `kernel.Tally`."""

    counts: Array
    witnesses: Array
    sums: Array
    lessons: Array
    by_fault: Array

    @property
    def tries(self) -> float:
        return float(self.counts[:, TRIES].sum())

    @property
    def is_exact(self) -> bool:
        """Whether no roulette was played."""
        return not self.counts[:, PLAYS].any()

    @property
    def gave_up(self) -> bool:
        return bool(self.counts[:, GAVE_UP].any())

    def pooled(self, other: "Found", share: float) -> "Found":
        """The mean of two estimates of one sum, repeat by repeat, in which the other has that share."""
        sums, by_fault = (
            (1 - share) * own + share * its for own, its in ((self.sums, other.sums), (self.by_fault, other.by_fault))
        )
        return replace(other, sums=sums, by_fault=by_fault)

    @property
    def witness(self) -> list[int] | None:
        """The likeliest of the smallest sets."""
        size, weight, *faults = min(self.witnesses.tolist(), key=lambda row: (row[0], -row[1]))
        return list(map(int, faults[: int(size)])) if weight else None


@dataclass(frozen=True)
class Pass:
    """Over the sets of more than `fewest` and at most `most` faults. With a `threshold` it is an estimate."""

    problem: Problem
    columns: Array
    fewest: int
    most: int
    most_tries: float  # Of one tile.
    threshold: float = 0.0
    seed: tuple[int, ...] = ()
    is_series: bool = False
    factors: Array = field(default_factory=lambda: np.ones(CLASSES))

    def run(self, name: str, resources: Resources, tiles: int = TILES) -> Found:
        """Run or resume the pass. Each pass of each problem has a folder of its own within a checkpoint."""
        if resources.checkpoint is None:
            return self._gather("", name, resources, tiles)
        arrays = self.problem.arrays
        settings = self.fewest, self.most, self.threshold, self.seed, self.is_series, f"{self.columns.sum():.12g}"
        short = job_in(2, "faults", arrays.flips, arrays.turns, arrays.signs, arrays.start, self.columns, settings)
        job = with_problem(short, self.problem.digest, self.columns, settings)
        folder = f"faults-{short[:_SHORT_NAME]}"
        if not (self.problem.has_formula and Path(resources.checkpoint, folder).is_dir()):
            folder = f"faults-{digest(job)[:32]}"
        found = self._gather(job, name, resources.with_subfolder(folder), tiles)
        # A finished tile serves any limit on the tries, but one that gave up under a lower limit must run again.
        if found.gave_up and found.counts[:, TRIES].max() <= self.most_tries:
            found = self._gather(job, name, resources.with_subfolder(f"{folder}-{self.most_tries:.0f}"), tiles)
        return found

    def _gather(self, job: str, name: str, resources: Resources, tiles: int) -> Found:
        rows: list[Array] = []
        gather_tiles(self, tiles, rows.extend, job, name, resources, in_place=tiles == 1)
        table = np.array(sorted(rows, key=lambda row: row[0]))[:, 1:]
        return Found(*np.split(table, np.cumsum([_COUNTS, _WITNESS, self.columns.shape[1], 2 * CLASSES]), axis=1))

    def __call__(self, tile: int) -> Array:
        """A tile that asks for chances is run again with them. Its roulette does not depend on them."""
        arrays = self.problem.arrays
        offset, stride = (0, 1) if self.threshold else (tile, TILES)
        (seed,) = np.random.SeedSequence([*self.seed, tile]).generate_state(1, np.uint64)
        orders = Orders(self.fewest, self.most, offset, stride, float(self.threshold), seed, int(self.most_tries))
        known: dict[int, float] = {}
        while True:
            tally = self._blank_tally(known)
            kernel.search(arrays, orders, tally)
            if not tally.counts[ASKED] or tally.counts[GAVE_UP]:
                return np.concatenate(
                    [[tile], tally.counts, tally.witness, tally.sums, *tally.lessons, tally.by_fault]
                )[None]
            asked = tally.asked[tally.asked.any(axis=1)]
            rows = [list(map(_as_number, np.split(row, [1, 2, 1 + len(arrays.start)]))) for row in asked]
            chances = self.problem.reversals.chances([(turns, flips) for _, _, flips, turns in rows])
            known |= zip((row[0] for row in rows), chances, strict=True)

    def _blank_tally(self, known: dict[int, float]) -> Tally:
        arrays = self.problem.arrays
        hashes = sorted(known)
        return Tally(
            columns=self.columns,
            is_series=self.is_series,
            factors=self.factors,
            lessons=np.zeros((2, CLASSES)),
            kept=np.zeros((0, 0)),
            sums=np.zeros(self.columns.shape[1]),
            by_fault=np.zeros(len(self.columns)),
            witness=np.array([MOST_FAULTS + 1.0] + [0.0] * (_WITNESS - 1)),
            counts=np.zeros(_COUNTS, np.int64),
            known_hashes=np.array(hashes, np.uint64),
            known=np.array([known[hashed] for hashed in hashes], float),
            asked=np.zeros((_ASKED_AT_ONCE, 1 + len(arrays.start) + arrays.turns.shape[1]), np.uint64),
        )


def warn_of_unidentified_work(model: Model, resources: Resources) -> None:
    """Say so if the checkpoint holds passes that cannot be resumed, since their names leave out the angles."""
    folder = resources.checkpoint
    if folder and not model.turns.are_commuting_t_gates and any(Path(folder).glob("faults-" + "?" * _SHORT_NAME)):
        log.warning(
            f"The checkpoint {folder} holds work of an earlier msdsim, which did not record the angles of rotations. "
            "That work is kept apart and not resumed, since the rotations here are not T gates that commute."
        )


def _as_number(words: Array) -> int:
    return int.from_bytes(words.astype("<u8").tobytes(), "little")

"""Run one pass of the search as tiles, which can be spread over threads or a Dask cluster and saved in a checkpoint.

The tiles of an exhaustive enumeration divide the root's children among them. The tiles of an estimate are independent
repeats, each with its own seed. The result therefore depends on the seed alone, and never on where or in what order the
tiles ran.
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
TRIES_PER_SECOND = 5e7  # This is the rate on two cores. Work is counted in tries, so that no result depends on a clock.
_ASKED_AT_ONCE = 2**14
_SHORT_NAME = 16  # A folder whose digest has this length does not identify its whole problem.
_COUNTS, _WITNESS = 4, MOST_FAULTS + 2


@dataclass(frozen=True)
class Found:
    """This holds the results of a pass, with a row for each tile. `kernel.Tally` describes the fields."""

    counts: Array
    witnesses: Array
    sums: Array
    calibration: Array
    by_fault: Array

    @property
    def tries(self) -> float:
        return float(self.counts[:, TRIES].sum())

    @property
    def is_exact(self) -> bool:
        """Return whether Russian roulette was never needed, so that the sums are exact."""
        return not self.counts[:, PLAYS].any()

    @property
    def gave_up(self) -> bool:
        return bool(self.counts[:, GAVE_UP].any())

    def pooled(self, other: "Found", share: float) -> "Found":
        """Return the weighted mean of two estimates, repeat by repeat, where `other` has the weight `share`."""
        sums, by_fault = (
            (1 - share) * own + share * its for own, its in ((self.sums, other.sums), (self.by_fault, other.by_fault))
        )
        return replace(other, sums=sums, by_fault=by_fault)

    @property
    def witness(self) -> list[int] | None:
        """Return the likeliest of the smallest sets, or None if no set was found."""
        size, weight, *faults = min(self.witnesses.tolist(), key=lambda row: (row[0], -row[1]))
        return list(map(int, faults[: int(size)])) if weight else None


@dataclass(frozen=True)
class Pass:
    """A pass sums over the sets of more than `fewest` and at most `most` faults.

    It is an estimate if it has a `threshold`, and otherwise an exhaustive enumeration.
    """

    problem: Problem
    columns: Array
    fewest: int
    most: int
    most_tries: float  # This limits each tile.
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
        # A finished tile is valid under any limit on the tries, but one that gave up under a lower limit must run
        # again.
        if found.gave_up and found.counts[:, TRIES].max() <= self.most_tries:
            found = self._gather(job, name, resources.with_subfolder(f"{folder}-{self.most_tries:.0f}"), tiles)
        return found

    def _gather(self, job: str, name: str, resources: Resources, tiles: int) -> Found:
        rows: list[Array] = []
        gather_tiles(self, tiles, rows.extend, job, name, resources, in_place=tiles == 1)
        table = np.array(sorted(rows, key=lambda row: row[0]))[:, 1:]
        return Found(*np.split(table, np.cumsum([_COUNTS, _WITNESS, self.columns.shape[1], 2 * CLASSES]), axis=1))

    def __call__(self, tile: int) -> Array:
        """Run one tile, and return its results as one row.

        If the kernel asks for probabilities that its formula cannot give, they are computed and the tile runs again.
        The roulette does not depend on them, so it visits the same sets.
        """
        arrays = self.problem.arrays
        offset, stride = (0, 1) if self.threshold else (tile, TILES)
        (seed,) = np.random.SeedSequence([*self.seed, tile]).generate_state(1, np.uint64)
        limits = Orders(self.fewest, self.most, offset, stride, float(self.threshold), seed, int(self.most_tries))
        known: dict[int, float] = {}
        while True:
            tally = self._blank_tally(known)
            kernel.search(arrays, limits, tally)
            if not tally.counts[ASKED] or tally.counts[GAVE_UP]:
                return np.concatenate(
                    [[tile], tally.counts, tally.witness, tally.sums, *tally.calibration, tally.by_fault]
                )[None]
            asked = tally.asked[tally.asked.any(axis=1)]
            rows = [list(map(_as_number, np.split(row, [1, 2, 1 + len(arrays.start)]))) for row in asked]
            probabilities = self.problem.reversals.probabilities(
                [(reversals, flips) for _, _, flips, reversals in rows]
            )
            known |= zip((row[0] for row in rows), probabilities, strict=True)

    def _blank_tally(self, known: dict[int, float]) -> Tally:
        arrays = self.problem.arrays
        hashes = sorted(known)
        return Tally(
            columns=self.columns,
            is_series=self.is_series,
            factors=self.factors,
            calibration=np.zeros((2, CLASSES)),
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
    """Warn if the checkpoint holds passes that cannot be resumed, because their names do not record the angles."""
    folder = resources.checkpoint
    if folder and not model.rotations.are_commuting_t_gates and any(Path(folder).glob("faults-" + "?" * _SHORT_NAME)):
        log.warning(
            f"The checkpoint {folder} holds work of an earlier msdsim, which did not record the angles of rotations. "
            "That work is kept apart and not resumed, since the rotations here are not T gates that commute."
        )


def _as_number(words: Array) -> int:
    return int.from_bytes(words.astype("<u8").tobytes(), "little")

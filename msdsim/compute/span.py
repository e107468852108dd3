"""Count all products of commuting Paulis in a histogram, for both the exhaustive enumeration and the Pauli sum.

Every product is counted by its phase and by some *tallies* of its sites, such as its weight. For the rows XX and ZZ,
the products II, XX, ZZ and −YY fall in three bins: (+, 0) once, (+, 2) twice and (−, 2) once. The counts are integers,
so tiles may finish in any order, on any device, and give the same result.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from msdsim.base.modular import Array, run_starts
from msdsim.compute.checkpoint import job_in, with_problem
from msdsim.compute.resumable import gather_runs, gather_tiles
from msdsim.compute.runner import Resources
from msdsim.compute.tiling import Span, Tiling

_SMALLEST_THREADED = 2**18  # Below this, starting threads costs more than the count.
_FEWEST_RUNS = 8


@dataclass(frozen=True)
class WordCounts:
    """In the histogram of one coset, `counts[i]` products have the phase `phases[i]` and the tallies `values[i]`."""

    phases: Array
    values: Array  # The weight, then one column for each counter.
    counts: Array


def tally(span: Span, resources: Resources, description: str) -> list[WordCounts]:
    """Count every coset of the span. A checkpoint holds the same tiles, whichever device made it."""
    tiling = Tiling(span)
    totals = _Totals(span)
    job = ""
    if resources.checkpoint is not None or resources.on_gpu:  # Nothing else asks which job this is.
        job = job_in(tiling.d, "span", tiling.symbols, tiling.phases, span.rank, span.shape, tiling.tile_count)
        job = with_problem(job, span)
    if resources.on_gpu:
        from msdsim.compute.span_gpu import TERMS_PER_DOWNLOAD, DeviceTiles

        tiles_per_run = min(TERMS_PER_DOWNLOAD // tiling.d**tiling.tile_rank, tiling.tile_count // _FEWEST_RUNS)
        work = DeviceTiles(tiling, job)
        gather_runs(
            work, tiling.tile_count, max(1, tiles_per_run), totals.add, job, description, resources.for_devices()
        )
    else:
        tiny = span.terms < _SMALLEST_THREADED and resources.scheduler is None
        gather_tiles(tiling, tiling.tile_count, totals.add, job, description, resources, in_place=tiny)
    return totals.tallies()


class _Totals:
    """This class sums the tiles' rows of (key, count), in memory that is proportional to the number of bins in use."""

    def __init__(self, span: Span) -> None:
        self._span = span
        self._parts = [np.zeros((0, 2), np.int64)]  # The first is merged.
        self._unmerged_rows = 0

    def add(self, rows: Array) -> None:
        self._parts.append(rows)
        self._unmerged_rows += len(rows)
        if self._unmerged_rows > max(2**12, len(self._parts[0])):
            self._parts = [np.stack(self._merged(), axis=1)]
            self._unmerged_rows = 0

    def _merged(self) -> tuple[Array, Array]:
        """Return the distinct keys in order, and the count of each."""
        keys, counts = np.concatenate(self._parts).T
        order = keys.argsort(kind="stable")
        keys = keys[order]
        starts = run_starts(keys)
        return keys[starts], np.add.reduceat(counts[order], starts)

    def tallies(self) -> list[WordCounts]:
        span = self._span
        keys, counts = self._merged()
        cosets, *values, phases = np.unravel_index(keys, (span.cosets, *span.shape))
        phases = phases % span.paulis.dimension
        table = np.array(values[::-1]).T
        bounds = cosets.searchsorted(np.arange(span.cosets + 1)).tolist()
        by_coset = (slice(start, stop) for start, stop in itertools.pairwise(bounds))
        return [WordCounts(phases[entries], table[entries], counts[entries]) for entries in by_coset]

"""Past the exact table, shots from Stim or tsim go through the same decoders, in worker processes.

Each batch has its own seed, and its size depends only on its place in the job. So one seed gives the same counts with
any number of workers.
"""

import functools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import LimitError, import_extra, option
from msdsim.base.files import PathLike
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.engines.decoding import MATCHING, OPTIMAL
from msdsim.engines.decoding.batches import Batch, BatchSampler, ShotCounts, by_score
from msdsim.engines.decoding.counts_file import CountsRow, append_rows, require_counts_file
from msdsim.engines.decoding.decoders import ErrorModels, compile_decoder
from msdsim.engines.decoding.saved import decoder_identity, empty_row, saved_counts
from msdsim.engines.decoding.tradeoff import sampled_tradeoff
from msdsim.engines.decoding.workers import Workers
from msdsim.engines.plans import Cost, Parameters
from msdsim.engines.sampler import StimSampler, TsimSampler, estimate_outcome
from msdsim.protocol.estimates import Counts
from msdsim.protocol.outcome import SampledOutcome, Tradeoff

_SAMPLERS: dict[str, Any] = {"stim": StimSampler, "tsim": functools.partial(TsimSampler, block=2**12)}
_SMALLEST_BATCH = 2**6
_LARGEST_BATCH = 2**16
_GROWTH = 8  # The shots so far are this many times the next batch, so that a slow decoder's work is saved often.
_MOST_UNSAVED_SECONDS = 60.0


class SampledDecoding:
    """The plan that samples each point. The counts that `stats` already holds count towards the shots."""

    cost = Cost()  # The time is not known before the first shots.

    def __init__(self, task: Task, resources: Resources, engine: str) -> None:
        _require_plain_run(task, resources)
        import_extra("cloudpickle", "decoding", "Sampling with a decoder, or into a CSV,")
        if engine == "tsim":
            import_extra("tsim", "sampling", option("engine", "tsim"))
            if resources.seed is not None:  # tsim's batches continue one another, so only one worker can repeat them.
                resources = replace(resources, workers=1)
        self._task, self._resources, self._engine = task, resources, engine
        self._identity = None if resources.stats is None else decoder_identity(task.decoder)
        self._models = ErrorModels(task)

    def evaluate(self, points: Sequence[Parameters]) -> list[SampledOutcome]:
        task, layout, stats = self._task, self._models.layout, self._resources.stats
        tasks = {point: task.scaled(point.noise_scale, point.rates) for point in points}
        models = self._models.at(list(tasks))
        jobs = list(zip((layout.program(noisy, point.eps) for point, noisy in tasks.items()), models, strict=True))
        rows: list[CountsRow] = []
        totals = [ShotCounts() for _ in jobs]
        if stats is not None:
            for (point, noisy), model in zip(tasks.items(), models, strict=True):
                # A decoder may change as it runs, so it counts as it was at the start. Its model depends on Stim.
                job = digest(replace(noisy, decoder=self._identity).digest(), point.eps, self._engine, str(model))
                rows.append(empty_row(noisy, point, job))
            totals = saved_counts(stats, list(zip(rows, models, strict=True)), task.decoder, len(task.ideals))
        self._complete(totals, BatchSampler(jobs, task, layout, _SAMPLERS[self._engine]), rows)
        outcomes = dict(zip(tasks, map(self._outcome, totals, models), strict=True))
        return [outcomes[point] for point in points]

    def _complete(self, totals: list[ShotCounts], sampler: BatchSampler, rows: list[CountsRow]) -> None:
        """Add the missing shots to each job's counts, and save them under the labels of its row if it has one."""
        missing = [max(0, (self._resources.shots or 0) - counts["shots"]) for counts in totals]
        if not any(missing):
            return
        done = 0
        with Workers(sampler) as work, Progress("Sampling") as progress, _Saver(self._resources.stats) as saver:
            for batch, (counts, seconds) in run_tiles(work, self._batches(missing), self._resources):
                totals[batch.job].update(counts)
                if rows:
                    saver.add(rows[batch.job], counts, seconds)
                done += batch.shots
                progress.update(done / sum(missing))

    def _batches(self, missing: list[int]) -> Iterator[Batch]:
        random = np.random.default_rng(self._resources.seed)
        for job, shots in enumerate(missing):
            done = 0
            while done < shots:
                size = min(max(_SMALLEST_BATCH, done // _GROWTH), _LARGEST_BATCH, shots - done)
                yield Batch(job, size, int(random.integers(2**63)))
                done += size

    def _outcome(self, counts: ShotCounts, model: Any) -> SampledOutcome:
        task, shots = self._task, counts["shots"]
        accepted = shots - counts["discards"]
        ones = [accepted - counts[f"L{at}"] if ideal else counts[f"L{at}"] for at, ideal in task.ideals.items()]
        scores, right, wrong = by_score(counts)
        tradeoff = None
        if len(scores):
            has_gap = task.decoder == MATCHING and compile_decoder(MATCHING, model).confidence == "gap"
            curve = sampled_tradeoff(scores, right + wrong, wrong, shots)
            tradeoff = Tradeoff("gap" if has_gap else "detection count", curve)
        return estimate_outcome(task, Counts(shots, accepted, [], ones, counts["errors"]), tradeoff)


plan_in_stim = functools.partial(SampledDecoding, engine="stim")
plan_in_tsim = functools.partial(SampledDecoding, engine="tsim")


class _Saver:
    """Gathers batches into rows. It appends them ever less often, and once more when the run ends in any way."""

    def __init__(self, path: PathLike | None) -> None:
        self._path = path
        self._rows: dict[str, CountsRow] = {}
        self._started = self._due = time.monotonic()

    def __enter__(self) -> "_Saver":
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def add(self, labels: CountsRow, counts: ShotCounts, seconds: float) -> None:
        row = self._rows.get(labels.strong_id, labels)
        self._rows[row.strong_id] = row._replace(counts=row.counts + counts, seconds=row.seconds + seconds)
        if (now := time.monotonic()) >= self._due:
            self._due = now + min(_MOST_UNSAVED_SECONDS, max(1.0, (now - self._started) / _GROWTH))
            self._save()

    def _save(self) -> None:
        rows, self._rows = list(self._rows.values()), {}  # An interrupt must never make a row be written twice.
        if rows and self._path is not None:
            append_rows(self._path, rows)


def _require_plain_run(task: Task, resources: Resources) -> None:
    stats = resources.stats
    if task.decoder == OPTIMAL or resources.shots is None:
        reason = "" if stats is None else f"{option('stats')} saves the counts of shots. "
        raise LimitError(
            f"{reason}To sample, give {option('shots', 'N')} and one of sinter's decoders, such as pymatching."
        )
    if resources.offloaded or resources.checkpoint is not None:
        raise LimitError(
            "Shots for a decoder or a CSV are sampled on this machine's processors. Leave out the device, the "
            f"scheduler and the checkpoint. {option('stats', 'FILE')} resumes a run."
        )
    if stats is not None and resources.seed is not None:
        raise LimitError(
            f"{option('stats')} adds up the shots of several runs, and with {option('seed')} each would draw the same "
            "ones. Leave out one of the two."
        )
    if stats is not None:
        require_counts_file(stats)

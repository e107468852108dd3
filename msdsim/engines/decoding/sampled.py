"""Sample a task in batches, and decode the shots if it has a decoder.

Each batch has its own seed, and its size depends only on its position in the job. One seed therefore gives the same
counts with any number of workers, on Dask, and after resuming from a checkpoint. Decoders run in worker processes.
"""

import contextlib
import functools
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import LimitError, option
from msdsim.base.files import PathLike
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.compute.trial import in_trial
from msdsim.engines.decoding import CONDITIONED, NO_DECODER, OPTIMAL, SAMPLER, SAMPLING_JOB
from msdsim.engines.decoding.batches import Batch, BatchCounter, ShotCounts, add_rows, as_rows, by_score
from msdsim.engines.decoding.counts_file import CountsRow, append_rows, require_counts_file
from msdsim.engines.decoding.decoders import find_confidence, needs_processes, require_known
from msdsim.engines.decoding.models import DecoderModel, ErrorModels
from msdsim.engines.decoding.saved import decoder_identity, empty_row, saved_counts
from msdsim.engines.decoding.tradeoff import sampled_tradeoff
from msdsim.engines.decoding.workers import run_in_workers
from msdsim.engines.plans import Cost, Parameters
from msdsim.engines.sampling.choice import prepare_samplers
from msdsim.engines.sampling.libraries import estimate_outcome
from msdsim.protocol.estimates import Counts
from msdsim.protocol.outcome import SampledOutcome, Tradeoff

_FORMAT_VERSION = 1  # This versions a checkpoint's batches and rows.
_SMALLEST_BATCH = 2**6
_LARGEST_BATCH = 2**16
_LARGEST_PLAIN_BATCH = 2**20  # This applies when there is no decoder.
_MOST_BATCH_BITS = 2**30
_GROWTH = 8  # A batch is 1/8 of the shots so far, so that a slow decoder's work is saved often.
_MOST_UNSAVED_SECONDS = 60.0


class SamplingPlan:
    """This plan samples each point until it has the requested shots, including those already saved in `stats`."""

    cost = Cost()  # The time is not known before the first shots.

    def __init__(self, task: Task, resources: Resources, engine: str, models: ErrorModels | None = None) -> None:
        _require_plain_run(task, resources, engine)
        require_known(task.decoder)
        if engine == "tsim" and resources.seed is not None:
            resources = replace(resources, workers=1)  # tsim's batches come from a single random stream.
        self._task, self._resources, self._engine = task, resources, engine
        self._is_decoded = task.decoder not in (None, NO_DECODER)
        is_saved = resources.stats is not None or resources.checkpoint is not None
        self._identity = decoder_identity(task.decoder) if is_saved and task.decoder is not None else None
        self._models = models or ErrorModels(task)
        self._sampler_at = prepare_samplers(engine, task, self._models.layout)
        self._confidence = find_confidence(task, self._models.at(Parameters()))

    def evaluate(self, points: Sequence[Parameters]) -> list[SampledOutcome]:
        task, stats = self._task, self._resources.stats
        models = {point: self._models.at(point) for point in points}
        rows: list[CountsRow] = []
        totals = [ShotCounts() for _ in models]
        if stats is not None:
            for point in models:
                noisy = task.scaled(point.noise_scale, point.rates)
                rows.append(empty_row(noisy, point, digest(self._as_saved(noisy).digest(), point.eps)))
            totals = saved_counts(stats, list(zip(rows, models.values(), strict=True)), task)
        if any(counts["shots"] < (self._resources.shots or 0) for counts in totals):
            self._complete(totals, models, rows)
        outcomes = dict(zip(models, map(self._outcome, totals, models.values()), strict=True))
        return [outcomes[point] for point in points]

    def _as_saved(self, task: Task) -> Task:
        """Return the task as it identifies its saved counts.

        A decoder may change as it runs, so its identity at the start is used. `min_gap` is dropped because the same
        counts serve any value of it.
        """
        return replace(task, decoder=self._identity, min_gap=None)

    def _complete(
        self, totals: list[ShotCounts], models: dict[Parameters, DecoderModel], rows: list[CountsRow]
    ) -> None:
        """Sample the shots that each job still lacks, add them to `totals`, and save them with the labels of `rows`."""
        resources = self._resources
        jobs = [(self._sampler_at(point), model) for point, model in models.items()]
        missing = [max(0, (resources.shots or 0) - counts["shots"]) for counts in totals]
        work = BatchCounter(jobs, self._task, self._models.layout)
        with contextlib.ExitStack() as stack:
            checkpoint = stack.enter_context(self._checkpoint(list(models)))
            for saved in checkpoint.restore():
                add_rows(totals, saved)
            progress, saver = stack.enter_context(Progress(SAMPLING_JOB)), stack.enter_context(_Saver(resources.stats))
            batches = (batch for batch in self._batches(missing) if batch.number not in checkpoint.done)
            wanted = len(totals) * (resources.shots or 0)
            results = run_in_workers(work, batches, resources, needs_processes(self._task) or self._engine != SAMPLER)
            for batch, (counts, seconds) in stack.enter_context(contextlib.closing(results)):
                totals[batch.job].update(counts)
                checkpoint.record(batch.number, as_rows(batch.job, counts))
                if rows:
                    saver.add(rows[batch.job], counts, seconds)
                progress.update(sum(one["shots"] for one in totals) / wanted)

    def _checkpoint(self, points: list[Parameters]) -> Checkpoint:
        resources = self._resources
        if resources.checkpoint is None or in_trial.get():
            return Checkpoint(None, "", SAMPLING_JOB)
        job = digest(
            _FORMAT_VERSION, self._as_saved(self._task).digest(), points, resources.shots, resources.seed, self._engine
        )
        return Checkpoint(resources.checkpoint, job, SAMPLING_JOB)

    def _batches(self, missing: list[int]) -> Iterator[Batch]:
        random, numbers = np.random.default_rng(self._resources.seed), itertools.count()
        smallest, largest = _SMALLEST_BATCH, _LARGEST_BATCH
        if not self._is_decoded and self._engine == SAMPLER:
            smallest, largest = _LARGEST_BATCH, _LARGEST_PLAIN_BATCH
        largest = min(largest, _MOST_BATCH_BITS // (1 + len(self._models.layout.detectors)))
        for job, shots in enumerate(missing):
            done = 0
            while done < shots:
                size = min(max(smallest, done // _GROWTH), largest, shots - done)
                yield Batch(next(numbers), job, size, int(random.integers(2**63)))
                done += size

    def _outcome(self, counts: ShotCounts, model: DecoderModel) -> SampledOutcome:
        task, shots = self._task, counts["shots"]
        accepted, errors = shots - counts["discards"], counts["errors"]
        flips: list[int | None] = [counts[f"L{place}"] for place in range(len(task.observables))]
        scores, right, wrong, aside = by_score(counts)
        tradeoff = None
        if len(scores) and self._confidence:
            curve = sampled_tradeoff(self._confidence, scores, right, wrong, aside, shots)
            tradeoff = Tradeoff(self._confidence, curve, model.left_out)
        if task.min_gap is not None:
            is_kept = scores >= task.min_gap
            accepted, errors, aside = int((right + wrong + aside) @ is_kept), int(wrong @ is_kept), aside[is_kept]
            # The flips of separate observables are not counted by gap.
            flips = [errors] if len(flips) == 1 else [None] * len(flips)
        ones = [
            accepted - flipped if flipped is not None and one.ideal else flipped
            for one, flipped in zip(task.observables, flips, strict=True)
        ]
        return estimate_outcome(task, Counts(shots, accepted, [], ones, errors, int(aside.sum())), tradeoff)


plan_for = functools.partial(SamplingPlan, engine=SAMPLER)
plan_in_stim = functools.partial(SamplingPlan, engine="stim")
plan_in_tsim = functools.partial(SamplingPlan, engine="tsim")


class _Saver:
    """Collect the counts of batches into rows of the CSV.

    Rows are appended at growing intervals, and once more when the run ends for any reason.
    """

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
        # Clear them first, so that an interrupt can never cause a row to be written twice.
        rows, self._rows = list(self._rows.values()), {}
        if rows and self._path is not None:
            append_rows(self._path, rows)


def _require_plain_run(task: Task, resources: Resources, engine: str) -> None:
    stats = resources.stats
    if task.decoder == OPTIMAL or resources.shots is None:
        reason = "" if stats is None else f"{option('stats')} saves the counts of shots. "
        decoder = f" and another decoder, such as {CONDITIONED}" if task.decoder == OPTIMAL else ""
        raise LimitError(f"{reason}To sample, give {option('shots', 'N')}{decoder}.")
    if resources.on_gpu:
        raise LimitError(f"Shots are sampled and decoded on the CPU. Leave out {option('device', 'gpu')}.")
    if engine == "tsim" and (resources.scheduler is not None or resources.checkpoint is not None):
        raise LimitError(
            f"tsim's shots take no scheduler and no checkpoint. Leave those out, or use {option('stats', 'FILE')}."
        )
    if stats is not None and resources.checkpoint is not None:
        raise LimitError(f"{option('stats')} and {option('checkpoint')} each resume a run. Leave out one of the two.")
    if stats is not None and resources.seed is not None:
        raise LimitError(
            f"{option('stats')} adds up the shots of several runs, and with {option('seed')} each would draw the same "
            "ones. Leave out one of the two."
        )
    if stats is not None:
        require_counts_file(stats)

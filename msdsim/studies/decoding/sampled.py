"""Past the exact table, shots from Stim or tsim go through the same decoders, in worker processes.

Each batch has its own seed, and its size depends only on its place in the job. So one seed gives the same counts with
any number of workers.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.errors import InputError, import_extra, option
from msdsim.base.files import PathLike, require_writable
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.engines.plans import Parameters
from msdsim.protocol.estimates import Counts
from msdsim.protocol.outcome import Outcome
from msdsim.studies.decoding.batches import Batch, BatchSampler, Tally, by_score
from msdsim.studies.decoding.counts_file import Row, append_rows
from msdsim.studies.decoding.decoders import MATCHING, NO_DECODER, compiled, error_models
from msdsim.studies.decoding.problem import Layout
from msdsim.studies.decoding.saved import decoder_identity, empty_row, saved_counts
from msdsim.studies.decoding.tradeoff import DETECTION_COUNT, Decoded, sampled_tradeoff
from msdsim.studies.decoding.workers import Workers

_SMALLEST_BATCH = 2**6
_LARGEST_BATCH = 2**16
_GROWTH = 8  # The shots so far are this many times the next batch, so that a slow decoder's work is saved often.
_MOST_UNSAVED_SECONDS = 60.0


class SampledDecoding:
    """The plan that samples each point. The counts that `stats` already holds count towards the shots."""

    seconds: float | None = None
    memory: int | None = None

    def __init__(
        self,
        task: Task,
        points: Sequence[Parameters],
        decoder: Any,
        uses_tsim: bool,
        resources: Resources,
        stats: PathLike | None,
        name: str | None,
    ) -> None:
        _require_plain_run(resources, stats)
        import_extra("cloudpickle", "decoding", "Sampling with a decoder, or into a CSV,")
        uses_tsim = uses_tsim or bool(task.inputs) or not all(is_clifford(gate, 2) for gate in task.circuit.gates())
        if uses_tsim:
            import_extra("tsim", "sampling", option("engine", "tsim"))
        self.method = "tsim" if uses_tsim else "stim"
        self._decoder = decoder = NO_DECODER if decoder is None else decoder
        self._ideals = list(task.ideals.values())
        self._points = points
        self._stats = stats
        # tsim's batches continue one another, so only a single worker can repeat them.
        self._resources = replace(resources, workers=1) if uses_tsim and resources.seed is not None else resources
        identity = None if stats is None else decoder_identity(decoder)
        layout = Layout.from_task(task)
        self._tasks = {point: task.scaled(point.noise_scale, point.rates) for point in points}
        self._models = error_models(list(self._tasks.values()), layout, decoder)
        programs = [layout.program(noisy, point.eps) for point, noisy in self._tasks.items()]
        jobs = list(zip(programs, self._models, strict=True))
        self._sampler = BatchSampler(jobs, layout, self._ideals, decoder, uses_tsim)
        self._rows: list[Row] = []
        self._saved = [Tally() for _ in jobs]
        if stats is not None:
            shared = layout.is_checked, layout.is_fired, self._ideals, self.method, identity
            for (point, noisy), (program, model) in zip(self._tasks.items(), jobs, strict=True):
                self._rows.append(empty_row(noisy, point, name, decoder, fingerprint(program, str(model), *shared)))
            self._saved = saved_counts(
                stats, list(zip(self._rows, self._models, strict=True)), decoder, len(self._ideals)
            )

    def run(self) -> list[Decoded]:
        totals = [counts.copy() for counts in self._saved]
        missing = [max(0, (self._resources.shots or 0) - counts["shots"]) for counts in totals]
        done = 0
        if any(missing):
            with Workers(self._sampler) as work, Progress("Sampling") as progress, _Saver(self._stats) as saver:
                for batch, (counts, seconds) in run_tiles(work, self._batches(missing), self._resources):
                    totals[batch.job].update(counts)
                    if self._rows:
                        saver.add(self._rows[batch.job], counts, seconds)
                    done += batch.shots
                    progress.update(done / sum(missing))
        results = dict(zip(self._tasks, map(self._result, totals, self._models), strict=True))
        return [results[point] for point in self._points]

    def _batches(self, missing: list[int]) -> Iterator[Batch]:
        random = np.random.default_rng(self._resources.seed)
        for job, shots in enumerate(missing):
            done = 0
            while done < shots:
                size = min(max(_SMALLEST_BATCH, done // _GROWTH), _LARGEST_BATCH, shots - done)
                yield Batch(job, size, int(random.integers(2**63)))
                done += size

    def _result(self, counts: Tally, model: Any) -> Decoded:
        accepted = counts["shots"] - counts["discards"]
        ones = [accepted - counts[f"L{at}"] if ideal else counts[f"L{at}"] for at, ideal in enumerate(self._ideals)]
        outcome = Outcome((), counts=Counts(counts["shots"], accepted, [], ones, counts["errors"]))
        scores, right, wrong = by_score(counts)
        if not len(scores):
            return Decoded(outcome)
        confidence = compiled(self._decoder, model).confidence if self._decoder == MATCHING else DETECTION_COUNT
        return Decoded(outcome, sampled_tradeoff(scores, right + wrong, wrong, counts["shots"]), confidence)


class _Saver:
    """Gathers batches into rows. It appends them ever less often, and once more when the run ends in any way."""

    def __init__(self, path: PathLike | None) -> None:
        self._path = path
        self._rows: dict[str, Row] = {}
        self._started = self._due = time.monotonic()

    def __enter__(self) -> "_Saver":
        return self

    def __exit__(self, *_: object) -> None:
        self._save()

    def add(self, labels: Row, counts: Tally, seconds: float) -> None:
        row = self._rows.get(labels.strong_id, labels)
        self._rows[row.strong_id] = row._replace(counts=row.counts + counts, seconds=row.seconds + seconds)
        if (now := time.monotonic()) >= self._due:
            self._due = now + min(_MOST_UNSAVED_SECONDS, max(1.0, (now - self._started) / _GROWTH))
            self._save()

    def _save(self) -> None:
        rows, self._rows = list(self._rows.values()), {}  # An interrupt must never make a row be written twice.
        if rows and self._path is not None:
            append_rows(self._path, rows)


def _require_plain_run(resources: Resources, stats: PathLike | None) -> None:
    if resources.offloaded or resources.checkpoint is not None:
        raise InputError(
            "Shots for a decoder or a CSV are sampled on this machine's processors. Leave out the device, the "
            f"scheduler and the checkpoint. {option('stats', 'FILE')} resumes a run."
        )
    if stats is not None and resources.seed is not None:
        raise InputError(
            f"{option('stats')} adds up the shots of several runs, and with {option('seed')} each would draw the same "
            "ones. Leave out one of the two."
        )
    require_writable(stats)

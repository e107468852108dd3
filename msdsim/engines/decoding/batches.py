"""Draw one batch of shots, decode those that pass the post-selection, and count the results.

Besides `shots`, `discards` and `errors`, the counts have `L0` for the flips of the first observable, `L1` for the
second, and so on. They also hold a histogram of the kept shots over the decoder's confidence score. At the score 12,
`C12` counts the correct shots, `E12` the wrong ones, and `U12` the unscored ones, which count towards the success
probability but not towards the error.
"""

import collections
import re
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding import NO_DECODER
from msdsim.engines.decoding.cache import CachedDecoder
from msdsim.engines.decoding.decoders import compile_decoder
from msdsim.engines.decoding.judging import Judge
from msdsim.engines.decoding.models import DecoderModel
from msdsim.engines.decoding.workers import PerThread
from msdsim.engines.sampling import Sampler, any_in_row, unpacked
from msdsim.engines.sampling.layout import ShotLayout

ShotCounts = collections.Counter[str]
_KINDS = "CEU"
_NAMES = ("shots", "errors", "discards", "L", *_KINDS)  # A checkpoint stores each name as its position here.


class Batch(NamedTuple):
    """A batch is a number of shots with its own seed, at the point whose index is `job`.

    `number` runs over the batches of all points.
    """

    number: int
    job: int
    shots: int
    seed: int


class BatchCounter:
    """Sample, decode and count batches of shots.

    A copy is sent to each worker process, in which each thread keeps the decoder that it compiled last.
    """

    def __init__(self, jobs: Sequence[tuple[Sampler, DecoderModel]], task: Task, layout: ShotLayout) -> None:
        self._jobs = jobs
        self._judge = Judge(task, layout)
        self._columns = [one.index for one in task.observables]
        self._state = self._columns.index(task.state.observable) if task.state else None
        self._others = self._judge.judged
        self._sizes = len(layout.detectors), layout.predicted
        self._decoder = task.decoder
        self._compiled = PerThread()

    def __call__(self, batch: Batch) -> tuple[ShotCounts, float]:
        """Return the batch's counts, and the seconds that sampling and decoding took."""
        sampler, model = self._jobs[batch.job]
        decoder = None if self._decoder in (None, NO_DECODER) else self._decoder_for(batch.job, model)
        started = time.monotonic()
        detectors, flips = sampler.sample(batch.shots, batch.seed)
        scores = None
        if decoder is not None:
            predicted, scores = decoder.decode(detectors)
            flips = self._judge.correct(flips, predicted)
        # Most shots have no flip at all, so one row stands for all of those and is judged once.
        is_flipped = any_in_row(flips)
        flips = np.vstack([flips[is_flipped], np.zeros((1, flips.shape[1]), np.uint8)])
        copies = np.append(np.ones(len(flips) - 1, int), len(is_flipped) - len(flips) + 1)
        is_kept, errors, is_scored = self._judge(flips)
        # A shot with infidelity 1/2 counts as wrong half of the time, as a measurement against the target would find.
        is_wrong = is_kept & (np.random.default_rng([batch.seed, 2]).random(len(errors)) < errors)
        counts = ShotCounts(shots=batch.shots, discards=batch.shots - int(copies @ is_kept), errors=int(is_wrong.sum()))
        each = unpacked(flips[is_kept], 8 * flips.shape[1]).sum(axis=0)[self._columns]
        if self._state is not None:  # A logical state's observable counts as flipped when the state is found wrong.
            each[self._state] = (is_wrong & ~any_in_row(flips & self._others)).sum()
        counts.update({f"L{place}": total for place, total in enumerate(each.tolist())})
        if scores is not None and len(scores):
            kinds = np.where(is_kept, np.where(is_scored, is_wrong, 2), 3)
            codes = 4 * np.rint(scores).astype(int) + kinds[-1]
            codes[is_flipped] += kinds[:-1] - kinds[-1]
            totals = enumerate(np.bincount(codes - codes.min()).tolist(), int(codes.min()))
            counts.update({f"{_KINDS[code % 4]}{code // 4}": total for code, total in totals if code % 4 < 3})
        elif set_aside := int((is_kept & ~is_scored).sum()):
            counts["U0"] = set_aside
        return +counts, time.monotonic() - started

    def _decoder_for(self, job: int, model: DecoderModel) -> CachedDecoder:
        return self._compiled.get(lambda: CachedDecoder(compile_decoder(self._decoder, model), *self._sizes), job)


def by_score(counts: ShotCounts) -> tuple[Array, Array, Array, Array]:
    """Return the scores that occur, with the numbers of correct, wrong and unscored shots at each."""
    scores = sorted({int(name[1:]) for name, count in counts.items() if count and re.fullmatch(r"[CEU]-?\d+", name)})
    right, wrong, aside = (np.array([counts[f"{letter}{score}"] for score in scores], int) for letter in _KINDS)
    return np.array(scores, int), right, wrong, aside


def as_rows(job: int, counts: ShotCounts) -> Array:
    """Return the counts as a checkpoint's rows: the job, the kind of count, the number in its name, and the count."""
    split = ((name.rstrip("-0123456789"), name, count) for name, count in counts.items())
    return np.array([(job, _NAMES.index(kind), int(name[len(kind) :] or 0), count) for kind, name, count in split])


def add_rows(totals: list[ShotCounts], rows: Array) -> None:
    for job, kind, number, count in rows.tolist():
        totals[job][_NAMES[kind] + (str(number) if len(_NAMES[kind]) == 1 else "")] += count

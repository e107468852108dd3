"""Draws one batch of shots, decodes those that pass the checks, and counts them.

Beside `shots`, `discards` and `errors`, the counts have `L0` for the flips of the first observable, and every kept shot
by its decoder's score: `C12` counts the right ones at the score 12, `E12` the wrong ones, and `U12` those that the
error does not count.
"""

import collections
import re
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding import NO_DECODER
from msdsim.engines.decoding.cache import CachedDecoder
from msdsim.engines.decoding.decoders import compile_decoder
from msdsim.engines.decoding.judging import Judge
from msdsim.engines.decoding.models import DecoderModel
from msdsim.engines.sampling import Sampler, any_in_row, unpacked
from msdsim.engines.sampling.layout import ShotLayout

ShotCounts = collections.Counter[str]
_KINDS = "CEU"
_NAMES = ("shots", "errors", "discards", "L", *_KINDS)  # A checkpoint knows each by its position.


class Batch(NamedTuple):
    """`job` is the index of the point to sample, and `number` counts the batches of all points."""

    number: int
    job: int
    shots: int
    seed: int


class BatchCounter:
    """Counts the shots of a batch. It travels to each worker, whose threads each keep their latest decoder."""

    def __init__(self, jobs: Sequence[tuple[Sampler, DecoderModel]], task: Task, layout: ShotLayout) -> None:
        self._jobs = jobs
        self._judge = Judge(task, layout)
        self._columns = [one.index for one in task.observables]
        self._state = self._columns.index(task.state.observable) if task.state else None
        self._others = self._judge.judged
        self._sizes = len(layout.detectors), layout.predicted
        self._decoder = task.decoder
        self._ready: dict[int, tuple[int, CachedDecoder]] = {}

    def __call__(self, batch: Batch) -> tuple[ShotCounts, float]:
        """Return the counts, and the seconds that they took."""
        sampler, model = self._jobs[batch.job]
        decoder = None if self._decoder in (None, NO_DECODER) else self._decoder_for(batch.job, model)
        started = time.monotonic()
        detectors, flips = sampler.sample(batch.shots, batch.seed)
        scores = None
        if decoder is not None:
            predicted, scores = decoder.decode(detectors)
            flips = self._judge.correct(flips, predicted)
        # A shot with no flip at all is by far the commonest, and is judged only once.
        is_flipped = any_in_row(flips)
        flips = np.vstack([flips[is_flipped], np.zeros((1, flips.shape[1]), np.uint8)])
        copies = np.append(np.ones(len(flips) - 1, int), len(is_flipped) - len(flips) + 1)
        is_kept, errors, is_scored = self._judge(flips)
        # An infidelity of 1/2 is a wrong shot half of the time, as a measurement against the target would find.
        is_wrong = is_kept & (np.random.default_rng([batch.seed, 2]).random(len(errors)) < errors)
        counts = ShotCounts(shots=batch.shots, discards=batch.shots - int(copies @ is_kept), errors=int(is_wrong.sum()))
        each = unpacked(flips[is_kept], 8 * flips.shape[1]).sum(axis=0)[self._columns]
        if self._state is not None:  # The state counts as flipped where it is found wrong.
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
        thread = threading.get_ident()
        if self._ready.get(thread, (None,))[0] != job:
            self._ready[thread] = job, CachedDecoder(compile_decoder(self._decoder, model), *self._sizes)
        return self._ready[thread][1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ready": {}}


def by_score(counts: ShotCounts) -> tuple[Array, Array, Array, Array]:
    """Return the scores that occur, with the numbers of right, of wrong and of uncounted shots at each."""
    scores = sorted({int(name[1:]) for name, count in counts.items() if count and re.fullmatch(r"[CEU]-?\d+", name)})
    right, wrong, aside = (np.array([counts[f"{letter}{score}"] for score in scores], int) for letter in _KINDS)
    return np.array(scores, int), right, wrong, aside


def as_rows(job: int, counts: ShotCounts) -> Array:
    """Return the counts as a checkpoint keeps them: the job, the kind of count, its number, and the count."""
    split = ((name.rstrip("-0123456789"), name, count) for name, count in counts.items())
    return np.array([(job, _NAMES.index(kind), int(name[len(kind) :] or 0), count) for kind, name, count in split])


def add_rows(totals: list[ShotCounts], rows: Array) -> None:
    for job, kind, number, count in rows.tolist():
        totals[job][_NAMES[kind] + (str(number) if len(_NAMES[kind]) == 1 else "")] += count

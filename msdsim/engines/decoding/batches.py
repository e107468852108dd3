"""Draws one batch of shots, drops those that fail a check, decodes the rest, and counts them.

Beside `shots`, `discards` and `errors`, the counts have `L0` for the errors of observable 0, and every kept shot by its
decoder's score: `C12` counts the right ones at the score 12, and `E12` the wrong ones.
"""

import collections
import re
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding.decoders import Decoder, compile_decoder
from msdsim.engines.decoding.problem import DetectorLayout
from msdsim.engines.sampler import Sampler, packed

ShotCounts = collections.Counter[str]


class Batch(NamedTuple):
    """`job` is the index of the program to sample."""

    job: int
    shots: int
    seed: int


class BatchSampler:
    """Counts the shots of a batch. It travels to each worker, and keeps its latest job compiled."""

    def __init__(
        self, jobs: Sequence[tuple[str, Any]], task: Task, layout: DetectorLayout, sampler: Callable[[str], Sampler]
    ) -> None:
        """Each job is a program with the decoder's error model for it."""
        self._jobs = jobs
        self._checks, self._fired = packed(layout.is_checked), packed(layout.is_fired)
        self._ideals = packed(list(task.ideals.values()))
        self._decoder = task.decoder
        self._sampler = sampler
        self._ready: dict[int, tuple[Sampler, Decoder]] = {}

    def __call__(self, batch: Batch) -> tuple[ShotCounts, float]:
        """Return the counts, and the seconds that they took."""
        if batch.job not in self._ready:
            program, model = self._jobs[batch.job]
            self._ready = {batch.job: (self._sampler(program), compile_decoder(self._decoder, model))}
        sampler, decoder = self._ready[batch.job]
        started = time.monotonic()
        detectors, observables = sampler.sample(batch.shots, batch.seed)
        if self._checks.any():
            is_kept = ~(detectors & self._checks).any(axis=1)
            detectors, observables = detectors[is_kept] | self._fired, observables[is_kept]
        counts = ShotCounts(shots=batch.shots, discards=batch.shots - len(detectors))
        if len(detectors):
            predicted, scores = decoder.decode(detectors)
            flips: Array = predicted ^ observables ^ self._ideals
            is_wrong = flips.any(axis=1)
            counts["errors"] = int(is_wrong.sum())
            each = np.unpackbits(flips[is_wrong], axis=1, bitorder="little").sum(axis=0)
            counts.update({f"L{index}": total for index, total in enumerate(each.tolist())})
            if scores is not None:
                codes = 2 * np.rint(scores).astype(int) + is_wrong
                totals = enumerate(np.bincount(codes - codes.min()).tolist(), int(codes.min()))
                counts.update({f"{'CE'[code % 2]}{code // 2}": total for code, total in totals if total})
        return +counts, time.monotonic() - started


def by_score(counts: ShotCounts) -> tuple[Array, Array, Array]:
    """Return the scores that occur, with the numbers of right and of wrong shots at each."""
    scores = sorted({int(name[1:]) for name, count in counts.items() if count and re.fullmatch(r"[CE]-?\d+", name)})
    right, wrong = (np.array([counts[f"{letter}{score}"] for score in scores], int) for letter in "CE")
    return np.array(scores), right, wrong

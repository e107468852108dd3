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
from msdsim.engines.sampler import tsim_shots
from msdsim.studies.decoding.decoders import Decode, compiled
from msdsim.studies.decoding.problem import Layout, packed

Tally = collections.Counter[str]
Draw = Callable[[int, int], tuple[Array, Array]]  # From a number of shots and a seed to their packed raw parities.

_TSIM_SHOTS = 2**12


class Batch(NamedTuple):
    """`job` is the index of the program to sample."""

    job: int
    shots: int
    seed: int


class BatchSampler:
    """Counts the shots of a batch. It travels to each worker, and keeps its latest job compiled."""

    def __init__(
        self, jobs: Sequence[tuple[str, Any]], layout: Layout, ideals: list[int], decoder: Any, uses_tsim: bool
    ) -> None:
        """Each job is a program with the decoder's error model for it."""
        self._jobs = jobs
        self._checks, self._fired, self._ideals = packed(layout.is_checked), packed(layout.is_fired), packed(ideals)
        self._decoder = decoder
        self._uses_tsim = uses_tsim
        self._ready: dict[int, tuple[Draw, Decode]] = {}

    def __call__(self, batch: Batch) -> tuple[Tally, float]:
        """Return the counts, and the seconds that they took."""
        if batch.job not in self._ready:
            program, model = self._jobs[batch.job]
            draw = _from_tsim(program, batch.seed) if self._uses_tsim else _from_stim(program)
            self._ready = {batch.job: (draw, compiled(self._decoder, model))}
        draw, decode = self._ready[batch.job]
        started = time.monotonic()
        detectors, observables = draw(batch.shots, batch.seed)
        if self._checks.any():
            is_kept = ~(detectors & self._checks).any(axis=1)
            detectors, observables = detectors[is_kept] | self._fired, observables[is_kept]
        counts = Tally(shots=batch.shots, discards=batch.shots - len(detectors))
        if len(detectors):
            flips: Array = decode.flips(detectors) ^ observables ^ self._ideals
            is_wrong = flips.any(axis=1)
            counts["errors"] = int(is_wrong.sum())
            each = np.unpackbits(flips[is_wrong], axis=1, bitorder="little").sum(axis=0)
            counts.update({f"L{index}": total for index, total in enumerate(each.tolist())})
            if decode.scores:
                codes = 2 * np.rint(decode.scores(detectors)).astype(int) + is_wrong
                totals = enumerate(np.bincount(codes - codes.min()).tolist(), int(codes.min()))
                counts.update({f"{'CE'[code % 2]}{code // 2}": total for code, total in totals if total})
        return +counts, time.monotonic() - started


def by_score(counts: Tally) -> tuple[Array, Array, Array]:
    """Return the scores that occur, with the numbers of right and of wrong shots at each."""
    scores = sorted({int(name[1:]) for name, count in counts.items() if count and re.fullmatch(r"[CE]-?\d+", name)})
    right, wrong = (np.array([counts[f"{letter}{score}"] for score in scores], int) for letter in "CE")
    return np.array(scores), right, wrong


def _from_stim(program: str) -> Draw:
    import stim

    circuit = stim.Circuit(program)
    detector_signs, observable_signs = circuit.reference_detector_and_observable_signs(bit_packed=True)

    def draw(shots: int, seed: int) -> tuple[Array, Array]:
        sampler = circuit.compile_detector_sampler(seed=seed)
        detectors, observables = sampler.sample(shots, separate_observables=True, bit_packed=True)
        return detectors ^ detector_signs, observables ^ observable_signs

    return draw


def _from_tsim(program: str, seed: int) -> Draw:
    """tsim compiles again for each seed and each number of shots, so all batches are cut from one stream."""
    sample = tsim_shots(program, seed % 2**31)
    spare: list[tuple[Array, ...]] = []

    def draw(shots: int, _: int) -> tuple[Array, Array]:
        while sum(len(detectors) for detectors, _ in spare) < shots:
            spare.append(tuple(map(packed, sample(_TSIM_SHOTS))))
        detectors, observables = map(np.concatenate, zip(*spare, strict=True))
        spare[:] = [(detectors[shots:], observables[shots:])]
        return detectors[:shots], observables[:shots]

    return draw

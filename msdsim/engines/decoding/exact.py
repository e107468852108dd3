"""Scores a decoder exactly, on the table of syndromes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import flint
import numpy as np

from msdsim.base.errors import log
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import SUM_ROUNDING, SyndromeTable
from msdsim.engines.contraction.syndromes import TablePlan
from msdsim.engines.decoding import OPTIMAL
from msdsim.engines.decoding.decoders import Decoder, ErrorModels, compile_decoder
from msdsim.engines.decoding.problem import DetectorLayout
from msdsim.engines.decoding.tradeoff import exact_tradeoff
from msdsim.engines.plans import Parameters
from msdsim.engines.precision import fewest_digits
from msdsim.engines.sampler import packed
from msdsim.protocol.outcome import Confidence, ExactOutcome, Tradeoff

_AT_ONCE = 2**18  # Syndromes.
# Scores that agree to this many decimals are a tie: the logarithm of a posterior error, and a gap in decibels.
_POSTERIOR_DECIMALS = 6
_GAP_DECIMALS = 3


class ExactDecoding:
    """The plan that decodes every syndrome of the table at each point."""

    def __init__(self, task: Task, resources: Resources) -> None:
        self._task = task
        self._tables = TablePlan(task, resources)
        self._models = None if task.decoder == OPTIMAL else ErrorModels(task)
        self.cost = self._tables.cost

    def evaluate(self, points: Sequence[Parameters]) -> list[ExactOutcome]:
        models = self._models.at(points) if self._models else [None] * len(points)
        return list(map(self._scored, map(self._tables.evaluate, points), models))

    def _scored(self, table: SyndromeTable, model: Any) -> ExactOutcome:
        """Sum the entries in which the decoder is wrong, so that a rare error is no difference of large numbers."""
        syndromes = np.flatnonzero(table.chances.any(axis=1))
        chances = table.chances[syndromes]
        confidence: Confidence | None = "posterior"
        if self._models is None or not len(syndromes):
            guesses, scores = chances.argmax(axis=1), None
        else:
            decoder = compile_decoder(self._task.decoder, model)
            (guesses, scores), confidence = self._guessed(syndromes, decoder, self._models.layout), decoder.confidence
        rows = np.arange(len(chances))
        kept, wrong = chances.sum(axis=1), np.zeros(len(chances))
        totals = []
        for flips in range(chances.shape[1]):
            column = chances[rows, guesses ^ flips]
            totals.append(float(column.sum()))
            wrong += column if flips else 0
        del chances, rows, column
        outcome = self._outcome(totals, table.resolution)
        if not outcome.possible or confidence is None:
            return outcome
        if scores is None:
            with np.errstate(divide="ignore"):
                scores = -np.log(wrong / kept).round(_POSTERIOR_DECIMALS)
        curve = exact_tradeoff(scores, kept, wrong, table.resolution)
        return replace(outcome, tradeoff=Tradeoff(confidence, curve)) if curve else outcome

    def _outcome(self, totals: list[float], resolution: float) -> ExactOutcome:
        """`totals` has the probability of each set of observables that are still wrong after their correction."""
        ideals = list(self._task.ideals.values())
        balls = np.array([flint.arb(total, resolution + SUM_ROUNDING * total) for total in totals], object)
        parities = np.flip(balls.reshape((2,) * len(ideals)), tuple(np.flatnonzero(ideals).tolist()))
        success = min(1.0, math.fsum(totals))
        outcome = ExactOutcome((), parities, trace=flint.arb(success, resolution + SUM_ROUNDING * success))
        if not fewest_digits(self._task, outcome):
            log.warning(
                "Rounding in the table of syndromes hides a figure, which is given as 0, and `uncertainty` bounds it. "
                "Post-select more detectors, so that the table is small enough for wider arithmetic."
            )
        return outcome

    def _guessed(self, syndromes: Array, decoder: Decoder, layout: DetectorLayout) -> tuple[Array, Array | None]:
        """Return each syndrome's predicted flips as a column of the table, and its score if the decoder has any."""
        observables = len(self._task.observables)
        guesses, scores = [], []
        for batch in np.array_split(syndromes, 1 + len(syndromes) // _AT_ONCE):
            bits = np.unpackbits(batch.astype(">u4").view(np.uint8).reshape(-1, 4), axis=1)
            fired = np.tile(layout.is_fired, (len(batch), 1))
            fired[:, layout.decoded] = bits[:, 32 - len(layout.decoded) :]
            flips, confidences = decoder.decode(packed(fired))
            flips = np.unpackbits(flips, axis=1, count=observables, bitorder="little")
            guesses.append(flips @ 2 ** np.arange(observables)[::-1])
            if confidences is not None:
                scores.append(confidences.round(_GAP_DECIMALS))
        return np.concatenate(guesses), np.concatenate(scores) if scores else None


plan_for = ExactDecoding

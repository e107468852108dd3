"""Scores a decoder exactly, on the table of syndromes."""

import math
from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from msdsim.base.errors import log
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, ask
from msdsim.engines.answers import SUM_ROUNDING, SyndromeTable, TablePlan
from msdsim.engines.plans import Parameters
from msdsim.engines.precision import fewest_digits, require_known
from msdsim.protocol.outcome import Outcome
from msdsim.studies.decoding.decoders import OPTIMAL, Decode, compiled, error_models
from msdsim.studies.decoding.problem import Layout, judged, packed
from msdsim.studies.decoding.tradeoff import POSTERIOR, Decoded, exact_tradeoff

_AT_ONCE = 2**18  # Syndromes.
# Scores that agree to this many decimals are a tie: the logarithm of a posterior error, and a gap in decibels.
_POSTERIOR_DECIMALS = 6
_GAP_DECIMALS = 3


class ExactDecoding:
    """The plan that decodes every syndrome of the table at each point."""

    method = "contraction"

    def __init__(self, task: Task, points: Sequence[Parameters], decoder: Any, resources: Resources) -> None:
        self._task = judged(task)
        self._points = points
        self._decoder = decoder
        self._tables: TablePlan = ask(Capability.TABLE, AUTO, task, None, resources)
        self.seconds: float | None = self._tables.cost.seconds(points)
        self.memory: int | None = self._tables.cost.memory
        self._models = [None] * len(points)
        if decoder != OPTIMAL:
            self._layout = Layout.from_task(task)
            self._models = error_models([task.scaled(at.noise_scale, at.rates) for at in points], self._layout, decoder)

    def run(self) -> list[Decoded]:
        pairs = zip(self._points, self._models, strict=True)
        return [self._scored(self._tables.evaluate(point), model) for point, model in pairs]

    def _scored(self, table: SyndromeTable, model: Any) -> Decoded:
        """Sum the entries in which the decoder is wrong, so that a rare error is no difference of large numbers."""
        syndromes = np.flatnonzero(table.chances.any(axis=1))
        chances = table.chances[syndromes]
        if self._decoder == OPTIMAL or not len(syndromes):
            guesses, scores, confidence = chances.argmax(axis=1), None, None
        else:
            decode = compiled(self._decoder, model)
            (guesses, scores), confidence = self._guessed(syndromes, decode), decode.confidence
        rows = np.arange(len(chances))
        kept, wrong = chances.sum(axis=1), np.zeros(len(chances))
        totals = []
        for flips in range(chances.shape[1]):
            column = chances[rows, guesses ^ flips]
            totals.append(float(column.sum()))
            wrong += column if flips else 0
        del chances, rows, column
        outcome = self._outcome(totals, table.resolution)
        if not outcome.possible:
            return Decoded(outcome)
        if self._decoder == OPTIMAL:
            with np.errstate(divide="ignore"):
                scores, confidence = -np.log(wrong / kept).round(_POSTERIOR_DECIMALS), POSTERIOR
        curve = None if scores is None else exact_tradeoff(scores, kept, wrong, table.resolution)
        return Decoded(outcome, curve, confidence) if curve else Decoded(outcome)

    def _outcome(self, totals: list[float], resolution: float) -> Outcome:
        """`totals` has the probability of each set of observables that are still wrong after their correction."""
        ideals = list(self._task.ideals.values())
        balls = np.array([flint.arb(total, resolution + SUM_ROUNDING * total) for total in totals], object)
        parities = np.flip(balls.reshape((2,) * len(ideals)), tuple(np.flatnonzero(ideals).tolist()))
        success = min(1.0, math.fsum(totals))
        outcome = Outcome((), parities, trace=flint.arb(success, resolution + SUM_ROUNDING * success))
        require_known(self._task, outcome, self.method)
        if not fewest_digits(self._task, outcome):
            log.warning(
                "Rounding in the table of syndromes hides a figure, which is given as 0, and `uncertainty` bounds it. "
                "Post-select more detectors, so that the table is small enough for wider arithmetic."
            )
        return outcome

    def _guessed(self, syndromes: Array, decode: Decode) -> tuple[Array, Array | None]:
        """Return each syndrome's predicted flips as a column of the table, and its score if the decoder has any."""
        layout, observables = self._layout, len(self._task.observables)
        guesses, scores = [], []
        for batch in np.array_split(syndromes, 1 + len(syndromes) // _AT_ONCE):
            bits = np.unpackbits(batch.astype(">u4").view(np.uint8).reshape(-1, 4), axis=1)
            fired = np.tile(layout.is_fired, (len(batch), 1))
            fired[:, layout.decoded] = bits[:, 32 - len(layout.decoded) :]
            rows = packed(fired)
            flips = np.unpackbits(decode.flips(rows), axis=1, count=observables, bitorder="little")
            guesses.append(flips @ 2 ** np.arange(observables)[::-1])
            if decode.scores:
                scores.append(decode.scores(rows).round(_GAP_DECIMALS))
        return np.concatenate(guesses), np.concatenate(scores) if scores else None

"""Score a decoder exactly, by decoding every row of the table of syndrome probabilities.

A logical state needs two tables. One has the ideal rotation that scores the state, and the other has that rotation
reversed, which is the effect of correcting the conjugate operator. The decoder's prediction for the conjugate chooses
between the two.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import flint
import numpy as np

from msdsim.base.errors import InputError, log, option
from msdsim.base.modular import Array
from msdsim.circuits.circuit import Rotation
from msdsim.circuits.frames import is_non_clifford_rotation
from msdsim.circuits.task import Observable, Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import SUM_ROUNDING
from msdsim.engines.contraction.syndromes import TablePlan
from msdsim.engines.decoding import OPTIMAL
from msdsim.engines.decoding.decoders import Decoder, compile_decoder, find_confidence, require_gap, require_known
from msdsim.engines.decoding.models import ErrorModels
from msdsim.engines.decoding.tradeoff import IN_DECIBELS, exact_tradeoff
from msdsim.engines.plans import Parameters
from msdsim.engines.precision import fewest_digits
from msdsim.engines.sampling import packed, unpacked
from msdsim.protocol.outcome import Confidence, ExactOutcome, Tradeoff

_AT_ONCE = 2**18  # This many syndromes are decoded in one call.
# Matching one syndrome with its gap takes this long per node. Other decoders may be far slower.
_SECONDS_PER_NODE = 2e-7
_POSTERIOR_DECIMALS = 6  # Syndromes tie if the logarithms of their posterior errors agree to this many decimals.


class ExactDecoding:
    """This plan computes the table of syndromes at each point, and decodes every syndrome that can occur."""

    def __init__(self, task: Task, resources: Resources) -> None:
        self._task = task
        self._judged = [*task.observables, *(one for one, _ in task.decoded_checks)]
        self._tables = [TablePlan(variant, resources) for variant in _variants(task, self._judged)]
        self._models, decoding = None, 0.0
        if task.decoder == OPTIMAL:
            require_gap(task, "posterior")
            if task.decoder_model is not None:
                raise InputError(f"The optimal decoder needs no {option('decoder_model')}. Leave it out.")
        else:
            require_known(task.decoder)
            self._models = ErrorModels(task)
            model = self._models.at(Parameters())
            if find_confidence(task, model) is not None:
                nodes = len(task.decoded) + 2 * len(getattr(model.source, "erasures", ()))
                decoding = _SECONDS_PER_NODE * nodes * 2 ** len(task.decoded)
        one, count = self._tables[0].cost, len(self._tables)
        self.cost = replace(one, per_point=count * one.per_point + decoding, memory=count * one.memory)

    def evaluate(self, points: Sequence[Parameters]) -> list[ExactOutcome]:
        return list(map(self._scored, points))

    def _scored(self, point: Parameters) -> ExactOutcome:
        """Return the outcome at one point.

        The error is summed from the entries in which the decoder is wrong, so a tiny error is never computed as the
        difference of two large numbers.
        """
        task = self._task
        syndromes, probabilities, outside, resolution = self._tabulate(point)
        guesses, scores, confidence, left_out = self._guess(syndromes, probabilities, outside, point)
        rows = np.arange(len(probabilities))
        checks = sum((value != one.ideal) << at for at, (one, value) in enumerate(task.decoded_checks[::-1]))
        is_kept = np.ones(len(rows), bool) if task.min_gap is None else scores >= task.min_gap
        scored, wrong, aside = (np.zeros(len(rows)) for _ in range(3))
        totals = []
        for flips in range(2 ** len(task.observables)):
            columns = guesses ^ (flips << len(task.decoded_checks) | checks)
            column = probabilities[rows, columns]
            if outside is not None and flips:
                column += outside[rows, columns % outside.shape[1]]
            elif outside is not None:
                aside = outside[rows, columns % outside.shape[1]]
            totals.append(float(column[is_kept].sum()))
            scored += column
            wrong += column if flips else 0
        del probabilities, outside, rows, column
        outcome = self._outcome(totals, float(aside[is_kept].sum()), resolution)
        if confidence is None or not scored.sum() > resolution:
            return outcome
        if self._models is None:
            with np.errstate(divide="ignore", invalid="ignore"):
                scores = np.nan_to_num(-np.log(wrong / scored).round(_POSTERIOR_DECIMALS), nan=np.inf)
        curve = exact_tradeoff(confidence, scores, scored, wrong, aside, resolution)
        return replace(outcome, tradeoff=Tradeoff(confidence, curve, left_out)) if curve else outcome

    def _tabulate(self, point: Parameters) -> tuple[Array, Array, Array | None, float]:
        """Return the syndromes that can occur, two arrays of their probabilities, and the rounding bound of any sum.

        The first array has each syndrome's rows of the tables side by side. The second is for the runs in which an
        unmeasured stabilizer is flipped, with a column for each pattern of flipped observables. It is None if the task
        has no such stabilizer.
        """
        tables = [plan.evaluate(point) for plan in self._tables]
        syndromes = np.flatnonzero(tables[0].chances.any(axis=1))
        shape = len(syndromes), 2 ** len(self._judged), tables[0].chances.shape[1] >> len(self._judged)
        parts = [table.chances[syndromes].reshape(shape) for table in tables]
        resolution = sum(table.resolution for table in tables)
        inside = np.hstack([part[:, :, 0] for part in parts])
        if not (state := self._task.state) or not state.unmeasured:
            return syndromes, inside, None, resolution
        # The two rotated axes add up to 2·cos(angle) times the readout, whose mean is ±cos(angle) in each Pauli frame.
        both = np.mean([part[:, :, 1:].sum(axis=2) for part in parts], axis=0)
        readout = 2 ** [one.index for one in self._judged[::-1]].index(state.observable)
        other = both[:, np.arange(shape[1]) ^ readout]
        outside = (both + other + (both - other) / math.cos(state.angle) ** 2) / 2
        resolution = (resolution + SUM_ROUNDING * float(both.sum())) / math.cos(state.angle) ** 2
        return syndromes, inside, outside.clip(0, both + other), resolution

    def _guess(
        self, syndromes: Array, probabilities: Array, outside: Array | None, point: Parameters
    ) -> tuple[Array, Array, Confidence | None, float | None]:
        """Decode the syndromes.

        Return each one's predicted flips as a column of the tables, each one's score, the kind of score, and the
        probability of the errors that the decoder's graph leaves out.
        """
        if self._models is None or not len(syndromes):
            right = probabilities if outside is None else probabilities + np.tile(outside, 2)
            return right.argmax(axis=1), np.zeros(len(syndromes)), "posterior", None
        model = self._models.at(point)
        decoder = compile_decoder(self._task.decoder, model)
        batches = np.array_split(syndromes, 1 + len(syndromes) // _AT_ONCE)
        guesses, scores = map(np.concatenate, zip(*(self._decode(batch, decoder) for batch in batches), strict=True))
        if decoder.confidence in IN_DECIBELS:
            scores = np.rint(scores)
        return guesses, scores, decoder.confidence, model.left_out

    def _decode(self, syndromes: Array, decoder: Decoder) -> tuple[Array, Array]:
        assert self._models is not None
        layout = self._models.layout
        bits = np.unpackbits(syndromes.astype(">u4").view(np.uint8).reshape(-1, 4), axis=1)
        fired = np.tile(layout.is_fired, (len(syndromes), 1))
        fired[:, layout.decoded] ^= bits[:, 32 - len(layout.decoded) :].view(bool)
        flips, scores = decoder.decode(packed(fired))
        columns = [layout.conjugate] * (self._task.state is not None) + [one.index for one in self._judged]
        return unpacked(flips, layout.predicted)[:, columns] @ 2 ** np.arange(len(columns))[::-1], scores

    def _outcome(self, totals: list[float], aside: float, resolution: float) -> ExactOutcome:
        """Build the outcome from `totals`, the probability of each pattern of observables that stay wrong.

        `aside` is the probability of the unscored runs, which count towards the success probability only.
        """

        def ball(total: float) -> flint.arb:
            return flint.arb(total, resolution + SUM_ROUNDING * total)

        ideals = list(self._task.ideals.values())
        balls = np.array(list(map(ball, totals)), object)
        parities = np.flip(balls.reshape((2,) * len(ideals)), tuple(np.flatnonzero(ideals).tolist()))
        trace = ball(scored := min(1.0, math.fsum(totals)))
        scale = ball(min(1.0, scored + aside)) / trace if aside and trace > 0 else 1
        outcome = ExactOutcome((), parities, scale, trace)
        if scored and not fewest_digits(self._task, outcome):
            log.warning(
                "Rounding in the table of syndromes hides a figure, which is given as 0, and `uncertainty` bounds it. "
                "Post-select more detectors, so that the table is small enough for wider arithmetic."
            )
        return outcome


def _variants(task: Task, judged: list[Observable]) -> list[Task]:
    """Return the task for each table. A logical state's unmeasured stabilizers become its last observables."""
    if task.state is None:
        return [replace(task, observables=tuple(judged))]
    stabilizers = (Observable(-1, one.records, one.value) for one in task.state.unmeasured)
    plain = replace(task, observables=(*judged, *stabilizers))
    ideal = next(
        one for one in task.circuit.operations[::-1] if isinstance(one, Rotation) and is_non_clifford_rotation(one)
    )
    reverse = replace(ideal, half_turns=-ideal.half_turns, radians=-ideal.radians)
    return [plain, plain.with_operations(reverse if one is ideal else one for one in task.circuit.operations)]


plan_for = ExactDecoding

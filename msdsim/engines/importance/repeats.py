"""One repeat: a new list of clusters, its planted shots and some plain ones, all judged by the real decoder.

Each repeat is an unbiased estimate by itself, so the spread of the repeats includes the randomness of the lists.
"""

import enum
import threading
from typing import Any

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding import CONDITIONED, MATCHING
from msdsim.engines.decoding.decoders import Decoder, compile_decoder
from msdsim.engines.decoding.judging import Judge, Verdicts
from msdsim.engines.decoding.models import DecoderModel
from msdsim.engines.decoding.tradeoff import IN_DECIBELS
from msdsim.engines.importance.planting import LARGEST_SCORE, SCORE, WEIGHT, WORTH, Planted
from msdsim.engines.importance.proposal import Proposal
from msdsim.engines.sampling.layout import ShotLayout

_SCORED_SHARE = 0.1  # Of the plain shots. The right ones among the others get no gap.
_FAR_BELOW = 30  # Decibels. A shot whose score is this far below its gap fails in a way that no chain describes.
_MOST_CHAINS = 5


class Tally(enum.IntEnum):
    """What a repeat reports. Each row of its result has the repeat's number, a tally, an index and an amount.

    The first four are indexed by the decoder's score, from the lowest.
    """

    HARM = 0  # The probability that an accepted shot is wrong with that score.
    PLAIN_HARM = 1  # The errors among all plain shots.
    KEPT = 2  # The plain shots that were given a score, and pass the checks after their correction.
    SCORED = 3  # Those of them that the error counts.
    TOTALS = 4  # Indexed by `Total`.
    SHARES = 5  # The harm at the chosen gap, by fault.
    CHAINS = 6  # The faults of the likeliest failing chains. The index is the fault, and the amount the chain's number.


class Total(enum.IntEnum):
    ATTEMPTS = 0
    ACCEPTED = 1
    PLAIN = 2
    PLAIN_WITH_SCORES = 3
    UNDESCRIBED = 4  # The harm at the chosen gap from shots that no chain describes.


class Repeats:
    """Runs the repeat with a given number. It travels to each worker, whose threads each keep a decoder."""

    def __init__(self, proposal: Proposal, task: Task, layout: ShotLayout, model: DecoderModel, seed: int) -> None:
        self._proposal, self._model, self._seed = proposal, model, seed
        self._judge, self._decoder = Judge(task, layout), task.decoder
        self._least = -LARGEST_SCORE if task.min_gap is None else task.min_gap
        self._ready: dict[int, Decoder] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_ready": {}}

    def __call__(self, number: int) -> Array:
        proposal, count = self._proposal, len(self._proposal.sampler.effects.turns)
        scratch, random = proposal.scratch([self._seed, 1, number]), np.random.default_rng([self._seed, 2, number])
        chains = proposal.draw_chains(scratch)
        tallies = np.zeros((Tally.SHARES, 2 * LARGEST_SCORE + 1))
        shares, failing = np.zeros(count), []
        for draws, is_plain in (proposal.draws, False), (proposal.plain_draws, True):
            for part, *attempts in proposal.plant(chains, scratch, draws, is_plain):
                tallies[Tally.TOTALS, [Total.ATTEMPTS, Total.ACCEPTED]] += attempts
                if not len(part.shots):
                    continue
                harms, scores = self._add_plain(part, tallies) if is_plain else self._judge_planted(part, random)
                harms = harms * part.figures[:, WEIGHT] / draws
                np.add.at(tallies[Tally.HARM], scores + LARGEST_SCORE, harms)
                counted = np.flatnonzero((harms > 0) & (scores >= self._least))
                gaps = scores[counted].clip(0, max(0, self._least))  # Scores are cut off a little past the chosen gap.
                is_described = part.figures[counted, SCORE] > gaps - _FAR_BELOW
                tallies[Tally.TOTALS, Total.UNDESCRIBED] += harms[counted[~is_described]].sum()
                named = part.named[counted]
                is_fault = (named >= 0) & (named < count)
                each = np.repeat(harms[counted] / np.maximum(1, is_fault.sum(axis=1)), is_fault.sum(axis=1))
                np.add.at(shares, named[is_fault], each)
                failing += proposal.likeliest(np.where(is_fault, named, -1)[is_described], _MOST_CHAINS)
        rows = [(tally, index, tallies[tally, index]) for tally, index in np.argwhere(tallies)]
        rows += [(Tally.SHARES, fault, shares[fault]) for fault in np.flatnonzero(shares)]
        rows += [(Tally.CHAINS, fault, chain) for chain, faults in enumerate(failing) for fault in faults]
        return np.column_stack([np.full(len(rows), number), np.array(rows, float)])

    def _decoder_here(self) -> Decoder:
        if (thread := threading.get_ident()) not in self._ready:
            self._ready[thread] = compile_decoder(self._decoder, self._model)
        return self._ready[thread]

    def _decode(self, part: Planted, if_wrong: Array, if_right: Array) -> tuple[Verdicts, Array]:
        """Return the verdicts and the scores. The masks say which shots need a score if they are wrong, or right."""
        detectors, observables = self._proposal.sampler.as_shots(part.shots)

        def judged(predicted: Array) -> Verdicts:
            return self._judge(self._judge.correct(observables, predicted))

        def needs_score(predicted: Array) -> Array:
            is_kept, errors, _ = judged(predicted)
            return is_kept & np.where(errors > 0, if_wrong, if_right)

        predicted, scores = self._decoder_here().decode(detectors, needs_score)
        return judged(predicted), np.rint(scores).astype(int).clip(-LARGEST_SCORE, LARGEST_SCORE)

    def _judge_planted(self, part: Planted, random: np.random.Generator) -> tuple[Array, Array]:
        """Return each shot's error, over the probability that it got its score. Only matching pays for a score."""
        chances = np.ones(len(part.shots))
        if self._decoder in (MATCHING, CONDITIONED) and self._decoder_here().confidence in IN_DECIBELS:
            chances = np.minimum(1, part.figures[:, WORTH] / self._proposal.bar_for_gaps)
        is_chosen = random.random(len(chances)) < chances
        (is_kept, errors, _), scores = self._decode(part, is_chosen, np.zeros(len(chances), bool))
        return np.divide(errors * is_kept, chances, out=np.zeros(len(errors)), where=is_chosen), scores

    def _add_plain(self, part: Planted, tallies: Array) -> tuple[Array, Array]:
        count = len(part.shots)
        is_chosen = np.arange(count) < max(1, _SCORED_SHARE * count)
        (is_kept, errors, is_scored), scores = self._decode(part, np.ones(count, bool), is_chosen)
        amounts = {
            Tally.PLAIN_HARM: errors * is_kept,
            Tally.KEPT: is_kept & is_chosen,
            Tally.SCORED: is_scored & is_chosen,
        }
        for tally, amount in amounts.items():
            np.add.at(tallies[tally], scores + LARGEST_SCORE, amount)
        tallies[Tally.TOTALS, [Total.PLAIN, Total.PLAIN_WITH_SCORES]] += count, is_chosen.sum()
        return errors * is_kept, scores

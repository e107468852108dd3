"""Run one *repeat*: draw a new list of clusters, plant shots from it, add some plain shots, and decode them all.

Each repeat is an unbiased estimate by itself, so the spread of the repeats includes the randomness of the lists.
"""

import enum

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.engines.decoding.decoders import Decoder, compile_decoder
from msdsim.engines.decoding.judging import Judge, Verdicts
from msdsim.engines.decoding.models import DecoderModel
from msdsim.engines.decoding.workers import PerThread
from msdsim.engines.importance.planting import LARGEST_SCORE, SCORE, WEIGHT
from msdsim.engines.importance.proposal import Proposal
from msdsim.engines.sampling.layout import ShotLayout

_FAR_BELOW = 30  # No chain explains a wrong shot whose best score is this many decibels below its gap.
_MOST_CHAINS = 5


class Tally(enum.IntEnum):
    """These are the kinds of sum that a repeat reports.

    Each row of its result has its number, a kind, an index and an amount. The first four kinds are indexed by the
    decoder's score, which is usually its gap, starting from the lowest.

    Attributes:
        WRONG: The estimated probability that an accepted shot has that score and is wrong.
        PLAIN_WRONG: The number of errors among all plain shots.
        KEPT: The number of plain shots that were chosen to get a score, and pass the checks after their correction.
        SCORED: The number of those that count in the denominator of the error.
        TOTALS: The sums that `Total` lists.
        SHARES: Each fault's part of the probability of a wrong shot at the chosen gap.
        CHAINS: The likeliest failing chains. The index is a fault, and the amount is the number of its chain.
    """

    WRONG = 0
    PLAIN_WRONG = 1
    KEPT = 2
    SCORED = 3
    TOTALS = 4
    SHARES = 5
    CHAINS = 6


class Total(enum.IntEnum):
    """These are the indices of `Tally.TOTALS`.

    `UNDESCRIBED` is the probability of a wrong shot at the chosen gap that no chain explains. The others are counts.
    """

    ATTEMPTS = 0
    ACCEPTED = 1
    PLAIN = 2
    PLAIN_WITH_SCORES = 3
    UNDESCRIBED = 4


class Repeats:
    """Run the repeat with a given number. This object is sent to each worker, whose threads each keep a decoder."""

    def __init__(self, proposal: Proposal, task: Task, layout: ShotLayout, model: DecoderModel, seed: int) -> None:
        self._proposal, self._model, self._seed = proposal, model, seed
        self._judge, self._decoder = Judge(task, layout), task.decoder
        self._least = -LARGEST_SCORE if task.min_gap is None else task.min_gap
        self._compiled = PerThread()

    def __call__(self, number: int) -> Array:
        proposal, count = self._proposal, len(self._proposal.sampler.effects.turns)
        scratch = proposal.scratch([self._seed, 1, number])
        chains = proposal.draw_chains(scratch)
        tallies = np.zeros((Tally.SHARES, 2 * LARGEST_SCORE + 1))
        shares, failing = np.zeros(count), []
        for draws, is_plain in (proposal.draws, False), (proposal.plain_draws, True):
            for part, *attempts in proposal.plant(chains, scratch, draws, is_plain):
                tallies[Tally.TOTALS, [Total.ATTEMPTS, Total.ACCEPTED]] += attempts
                if not len(part.shots):
                    continue
                is_chosen = np.arange(len(part.shots)) < is_plain * proposal.scored_share * len(part.shots)
                verdicts, scores = self._decode(part.shots, is_chosen)
                if is_plain:
                    _count_plain(tallies, verdicts, scores, is_chosen)
                wrong = verdicts.errors * verdicts.is_kept * part.figures[:, WEIGHT] / draws
                np.add.at(tallies[Tally.WRONG], scores + LARGEST_SCORE, wrong)
                counted = np.flatnonzero((wrong > 0) & (scores >= self._least))
                gaps = scores[counted].clip(0, max(0, self._least))  # A larger gap makes no difference.
                is_described = part.figures[counted, SCORE] > gaps - _FAR_BELOW
                tallies[Tally.TOTALS, Total.UNDESCRIBED] += wrong[counted[~is_described]].sum()
                named = part.named[counted]
                is_fault = (named >= 0) & (named < count)
                each = np.repeat(wrong[counted] / np.maximum(1, is_fault.sum(axis=1)), is_fault.sum(axis=1))
                np.add.at(shares, named[is_fault], each)
                failing += proposal.find_likeliest(np.where(is_fault, named, -1)[is_described], _MOST_CHAINS)
        rows = [(tally, index, tallies[tally, index]) for tally, index in np.argwhere(tallies)]
        rows += [(Tally.SHARES, fault, shares[fault]) for fault in np.flatnonzero(shares)]
        rows += [(Tally.CHAINS, fault, chain) for chain, faults in enumerate(failing) for fault in faults]
        return np.column_stack([np.full(len(rows), number), np.array(rows, float)])

    @property
    def _compiled_decoder(self) -> Decoder:
        return self._compiled.get(lambda: compile_decoder(self._decoder, self._model))

    def _decode(self, shots: Array, is_chosen: Array) -> tuple[Verdicts, Array]:
        """Return the verdicts and the scores. A score is costly, so only wrong shots and chosen ones get a true one."""
        detectors, observables = self._proposal.sampler.as_shots(shots)

        def judged(predicted: Array) -> Verdicts:
            return self._judge(self._judge.correct(observables, predicted))

        def needs_score(predicted: Array) -> Array:
            is_kept, errors, _ = judged(predicted)
            return is_kept & ((errors > 0) | is_chosen)

        predicted, scores = self._compiled_decoder.decode(detectors, needs_score)
        return judged(predicted), np.rint(scores).astype(int).clip(-LARGEST_SCORE, LARGEST_SCORE)


def _count_plain(tallies: Array, verdicts: Verdicts, scores: Array, is_chosen: Array) -> None:
    """Add plain shots to the tallies, without weights."""
    amounts = {
        Tally.PLAIN_WRONG: verdicts.errors * verdicts.is_kept,
        Tally.KEPT: verdicts.is_kept & is_chosen,
        Tally.SCORED: verdicts.is_scored & is_chosen,
    }
    for tally, amount in amounts.items():
        np.add.at(tallies[tally], scores + LARGEST_SCORE, amount)
    tallies[Tally.TOTALS, [Total.PLAIN, Total.PLAIN_WITH_SCORES]] += len(scores), is_chosen.sum()

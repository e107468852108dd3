"""Scores a decoder exactly, on the table of syndromes."""

from collections.abc import Sequence
from typing import Any

import flint
import numpy as np

from msdsim.base.errors import LimitError, option
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, ask
from msdsim.engines.answers import SyndromeTable
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Outcome
from msdsim.studies.decoding.decoders import OPTIMAL, compiled, error_model
from msdsim.studies.decoding.tradeoff import Decoded, Kept, tradeoff_of

_AT_ONCE = 2**18  # Syndromes.
_TIE_DIGITS = 6  # Of two syndromes' own errors.
_KNOWN = 100  # A point of the curve has this many times the table's rounding, so that its error has two digits.


class ExactDecoding:
    method = "contraction"

    def __init__(self, task: Task, points: Sequence[Parameters], decoder: Any, resources: Resources) -> None:
        self._task, self._points, self._decoder = task, points, decoder
        self._tables = ask(Capability.TABLE, AUTO, task, None, resources)
        self.seconds: float | None = self._tables.cost.seconds(points)
        self.memory: int | None = self._tables.cost.memory

    def run(self) -> list[Decoded]:
        return [
            Decoded(*scored(self._task.scaled(one.noise_scale, one.rates), self._tables.evaluate(one), self._decoder))
            for one in self._points
        ]


def scored(task: Task, table: SyndromeTable, decoder: Any) -> tuple[Outcome, list[Kept] | None]:
    """The outcome has the observables after their correction. `task` has the noise of the table."""
    syndromes = np.flatnonzero(table.chances.any(axis=1))
    chances = table.chances[syndromes]
    guesses, doubts = (chances.argmax(axis=1), None) if decoder == OPTIMAL else _guessed(task, syndromes, decoder)
    rows = np.arange(len(chances))
    kept, wrong = chances.sum(axis=1), np.zeros(len(chances))
    corrected = []
    for flips in range(chances.shape[1]):
        column = chances[rows, guesses ^ flips]
        corrected.append(flint.arb(float(column.sum()), table.uncertainty))
        wrong += column if flips else 0
    del chances, rows, column
    ideals = list(task.ideals.values())
    parities = np.flip(np.array(corrected, object).reshape((2,) * len(ideals)), tuple(np.flatnonzero(ideals).tolist()))
    outcome = Outcome((), parities)
    if decoder == OPTIMAL:
        with np.errstate(divide="ignore"):
            doubts = np.log(wrong / kept).round(_TIE_DIGITS)
    if doubts is None:
        return outcome, None
    curve = tradeoff_of(doubts, kept, wrong)
    return outcome, [one for one in curve if _is_known(one, table.uncertainty)] or curve[-1:]


def _is_known(point: Kept, uncertainty: float) -> bool:
    """A syndrome that never happens has a chance of pure rounding, and may look as confident as any."""
    return point.p_success > _KNOWN * uncertainty / max(point.logical_error, 1e-6)


def _guessed(task: Task, syndromes: Array, decoder: Any) -> tuple[Array, Array | None]:
    """Each syndrome's flips as a column of the table, and its rank if the decoder has gaps."""
    decode = compiled(decoder, error_model(task, decoder))
    count, observables = len(task.decoded), len(task.ideals)
    guesses, gaps = [], []
    for batch in np.array_split(syndromes, 1 + len(syndromes) // _AT_ONCE):
        fired = np.unpackbits(batch.astype(">u4").view(np.uint8).reshape(-1, 4), axis=1)[:, 32 - count :]
        rows = np.packbits(np.pad(fired, ((0, 0), (len(task.accept), 0))), axis=1, bitorder="little")
        try:
            flips, gap = decode.flips(rows), decode.gaps(rows) if decode.gaps else None
        except ValueError as error:
            raise LimitError(
                f"The decoder fails: {one_line(str(error))[:200]} The circuit may give a syndrome that its Clifford "
                f"error model cannot. Use {option('decoder', 'optimal')}."
            ) from error
        guesses.append(
            np.unpackbits(flips, axis=1, count=observables, bitorder="little") @ 2 ** np.arange(observables)[::-1]
        )
        gaps.append(gap)
    return np.concatenate(guesses), None if gaps[0] is None else -np.concatenate(gaps).round(3)  # type: ignore[arg-type]

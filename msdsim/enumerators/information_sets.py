"""Count the low weights on two complementary information sets and apply Gleason's theorem, as the paper does.

An *information set* is a half of the positions whose symbols determine the word. In a self-dual code the other half is
an information set too. A word of weight w has at most w/2 nonzero symbols on one of the two, so it is a sum of at most
w/2 rows of one of two systematic generator matrices. At length 6, every word of weight 4 is a sum of at most two rows.
"""

from dataclasses import dataclass

import numpy as np

from msdsim.base.errors import LimitError, option
from msdsim.base.limits import OFFLOADED_TERMS
from msdsim.base.modular import Array
from msdsim.codes.quadratic_residue import extended_rows, qr_name
from msdsim.compute.checkpoint import Checkpoint, job_in
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.enumerators.gleason import gleason_basis, words_to_scan
from msdsim.enumerators.identities import shorten
from msdsim.enumerators.light_words import LightWords


def words_needed(length: int, dimension: int) -> int:
    heaviest = gleason_basis(length + 1, dimension).fixing_weights[-1]
    return 2 * words_to_scan((length + 1) // 2, dimension, heaviest // 2)


def require_feasible(length: int, dimension: int) -> None:
    if (words := words_needed(length, dimension)) > OFFLOADED_TERMS:
        raise LimitError(
            f"Information sets need {words:.2g} words for {qr_name(length, dimension)}, "
            f"past the limit of {OFFLOADED_TERMS:.2g}. Use {option('method', 'census')}."
        )


@dataclass(frozen=True)
class _BothSides:
    """Count each word on the information set where its weight is lower, or on the first set if there is a tie."""

    sides: tuple[LightWords, LightWords]
    heaviest: int

    def __call__(self, tile: int) -> Array:
        side, number = tile % 2, tile // 2
        information, redundancy = np.bitwise_count(self.sides[side](number)).astype(np.int64).T
        weights = (information + redundancy)[information + side <= redundancy]
        return np.bincount(weights, minlength=self.heaviest + 1)[None]


def information_set_weights(length: int, dimension: int, resources: Resources) -> list[int]:
    """Return the weights of a QR code. Scanning both sets finds every word of low weight, and those fix the rest."""
    basis = gleason_basis(length + 1, dimension)
    rows = extended_rows(length, dimension)
    heaviest = basis.fixing_weights[-1]
    first = LightWords(rows, dimension, heaviest, heaviest // 2, resources.on_gpu)
    # In a self-dual code the complement of an information set is another.
    swapped = rows[:, np.concatenate([first.redundant, first.pivots])]
    work = _BothSides((first, LightWords(swapped, dimension, heaviest, heaviest // 2, resources.on_gpu)), heaviest)

    description = f"Information sets of {qr_name(length, dimension)}"
    job = job_in(dimension, "information sets", rows, first.tile_count)
    counts = np.zeros(heaviest + 1, object)
    with Checkpoint(resources.checkpoint, job, description) as checkpoint, Progress(description) as progress:
        for saved in checkpoint.restore():
            counts += saved.astype(object).sum(axis=0)
        scanned = sum(first.tile_words(tile // 2) for tile in checkpoint.done)
        tiles = (tile for tile in range(2 * first.tile_count) if tile not in checkpoint.done)
        for tile, histogram in run_tiles(work, tiles, resources):
            counts += histogram[0].astype(object)
            checkpoint.record(tile, histogram)
            scanned += first.tile_words(tile // 2)
            progress.update(scanned / (2 * first.words))
    return shorten(basis.complete([1, *(counts[1:] * (dimension**2 - 1))]))

"""Verify a census certificate, which lists the orbits of a QR code's light words and the weights that follow.

The orbits and their word counts are recomputed by `plain_orbits.py`, which shares no kernel with the census.
"""

from collections.abc import Iterator

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import option
from msdsim.base.files import PathLike
from msdsim.base.modular import Array
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.checks.plain_orbits import PlainOrbits
from msdsim.codes.quadratic_residue import extended_rows, qr_name
from msdsim.compute.progress import Progress, track
from msdsim.compute.runner import Resources, run_tiles
from msdsim.enumerators.census.certificate import read_certificate
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.symmetry import acts_on_supports
from msdsim.enumerators.identities import is_stabilizer_distribution, shorten
from msdsim.enumerators.light_words import LightWords

_QUICK_WORDS = 3e11
_NAME_BYTES = 20  # This covers an orbit's name, and its share of the memory for sorting.
_BUCKETS = 31


class _OrbitCounts:
    """This accumulates what the proof needs of the orbits. `qr:101` has 10⁸, so only a name is kept for each."""

    def __init__(self, top: int, proof_weight: int) -> None:
        self.orbits = 0
        self.empty = 0
        self.words = [0] * (top + 1)
        self.light: set[tuple[int, ...]] = set()
        self._proof_weight = proof_weight
        self._buckets = [bytearray() for _ in range(_BUCKETS)]

    def add(self, described: Array) -> None:
        """Count the orbits in rows that `PlainOrbits.describe` returned."""
        names, weights, words = described[:, :2], described[:, 2], described[:, 3]
        self.orbits += len(described)
        self.empty += int((words == 0).sum())
        self.words = [total + int(words[weights == w].sum()) for w, total in enumerate(self.words)]
        self.light.update(map(tuple, names[weights <= self._proof_weight].tolist()))
        numbers = names.sum(axis=1) % _BUCKETS
        for number, bucket in enumerate(self._buckets):
            bucket.extend(names[numbers == number].tobytes())

    def repeats(self) -> int:
        """Return the number of repeated orbits. Equal names share a bucket, so one bucket is sorted at a time."""
        return self.orbits - sum(len(np.unique(np.frombuffer(bucket, "V16"))) for bucket in self._buckets)


def check_certificate(path: PathLike, full: bool, resources: Resources) -> Iterator[Finding]:
    """Yield one finding for each step of the proof in docs/theory.md."""
    certificate = read_certificate(path)
    p, d = certificate.length, certificate.dimension
    plan = CensusPlan(p, d)
    rows = extended_rows(p, d)
    basis = plan.basis
    plain = PlainOrbits(rows, d, plan.basis.top)
    fault = None if acts_on_supports(rows, d) else "A generator of the group does not preserve the code."
    yield judged("the group acts on the code", "recomputed", fault, f"On the extension of {qr_name(p, d)}.")

    limits.require_memory(_NAME_BYTES * int(plan.expected_orbits), f"Checking {path}", "Use a larger machine.")
    tally = _OrbitCounts(basis.top, basis.proof_weight)
    with Progress("Checking orbits") as progress:
        for _, described in run_tiles(plain.describe, certificate.supports(), resources):
            tally.add(described)
            progress.update(min(0.99, tally.orbits / max(1, plan.expected_orbits)))
    empty, repeats = tally.empty, tally.repeats()
    fault = f"{empty} of the sets are not the support of a word of weight at most {basis.top}." if empty else None
    yield judged("each set is a word's support", "recomputed", fault, f"All {tally.orbits:,}, by elimination.")
    fault = f"{repeats} of the sets repeat an orbit." if repeats else None
    yield judged("no orbit is listed twice", "recomputed", fault, "Their least images under the group all differ.")

    counts = [1] + [words * (d * d - 1) for words in tally.words[1:]]
    deficit = basis.deficit(counts)
    fault = f"The relation's deficit is {deficit:,}, not 0: orbits are missing or false." if deficit else None
    detail = f"Given the weights through {basis.proof_weight}, no orbit through weight {basis.top} is missing."
    yield judged("the counts close Gleason's relation", "recomputed", fault, detail)
    sound = certificate.weights == shorten(basis.complete(counts)) and is_stabilizer_distribution(
        certificate.weights, d, p - 1
    )
    fault = None if sound else "The weights in the header do not follow from the orbits."
    yield judged("the stated weights follow", "recomputed", fault, "By Gleason's theorem and shortening.")

    name = f"no orbit through weight {basis.proof_weight} is missing"
    if full or plan.exhaustive_words <= _QUICK_WORDS:
        light = LightWords(rows, d, basis.proof_weight, plan.depth)
        missing = len(_light_orbits(light, plain, resources) - tally.light)
        detail = f"The exhaustive stage was re-run: {light.words:,} words, listed by the census's own scan kernel."
        yield judged(name, "recomputed", f"{missing} light orbits are not listed." if missing else None, detail)
    else:
        yield skipped(
            name,
            f"The exhaustive stage ({plan.exhaustive_words:.2g} words) was NOT re-run. {option('full', True)} runs it.",
        )


def _light_orbits(light: LightWords, plain: PlainOrbits, resources: Resources) -> set[tuple[int, ...]]:
    """Return the name of every orbit that the exhaustive stage of the census finds."""
    order = np.argsort(np.concatenate([light.pivots, light.redundant]))

    def orbits_in(tile: int) -> set[tuple[int, ...]]:
        bits = light(tile)[:, :, None] >> np.arange(len(light.pivots), dtype=np.uint64) & np.uint64(1)
        return set(map(tuple, plain.describe(bits.reshape(-1, len(order))[:, order] > 0)[:, :2].tolist()))

    found: set[tuple[int, ...]] = set()
    tiles = run_tiles(orbits_in, range(light.tile_count), resources)
    for _, orbits in track("Exhaustive stage", tiles, light.tile_count):
        found |= orbits
    return found

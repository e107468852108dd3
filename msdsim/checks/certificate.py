"""Checks a census certificate. Orbits and counts come from `plain_orbits.py`, not from the census."""

from collections.abc import Iterator

import numpy as np

from msdsim.base.errors import option
from msdsim.base.files import PathLike
from msdsim.base.modular import Array
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.checks.plain_orbits import PlainOrbits
from msdsim.codes.quadratic_residue import extended_rows, qr_name
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.enumerators.census.certificate import read_certificate
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.symmetry import acts_on_supports
from msdsim.enumerators.identities import is_stabilizer_distribution, shorten
from msdsim.enumerators.light_words import LightWords

_QUICK_WORDS = 3e11


def check_certificate(path: PathLike, full: bool, resources: Resources) -> Iterator[Finding]:
    """One finding for each step of the proof in docs/theory.md."""
    certificate = read_certificate(path)
    p, d = certificate.length, certificate.dimension
    plan = CensusPlan(p, d)
    rows = extended_rows(p, d)
    basis = plan.basis
    plain = PlainOrbits(rows, d, plan.basis.top)
    fault = None if acts_on_supports(rows, d) else "A generator of the group does not preserve the code."
    yield judged("the group acts on the code", "recomputed", fault, f"On the extension of {qr_name(p, d)}.")

    parts = [np.zeros((0, 4), np.uint64)]
    with Progress("Checking orbits") as progress:
        for _, described in run_tiles(plain.describe, certificate.supports(), resources):
            parts.append(described)
            progress.update(min(0.99, len(parts) * len(parts[1]) / max(1, plan.expected_orbits)))
    orbits = np.concatenate(parts)
    weights, words = orbits[:, 2], orbits[:, 3]
    empty = int((words == 0).sum())
    repeats = len(orbits) - len(np.unique(orbits[:, :2], axis=0))
    fault = f"{empty} of the sets are not the support of a word of weight at most {basis.top}." if empty else None
    yield judged("each set is a word's support", "recomputed", fault, f"All {len(orbits):,}, by elimination.")
    fault = f"{repeats} of the sets repeat an orbit." if repeats else None
    yield judged("no orbit is listed twice", "recomputed", fault, "Their least images under the group all differ.")

    counts = [1] + [int(words[weights == w].sum()) * (d * d - 1) for w in range(1, basis.top + 1)]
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
        missing = _missing_orbits(light, plain, orbits[weights <= basis.proof_weight], resources)
        detail = f"The exhaustive stage was re-run: {light.words:,} words, listed by the census's own scan kernel."
        yield judged(name, "recomputed", f"{missing} light orbits are not listed." if missing else None, detail)
    else:
        yield skipped(
            name,
            f"The exhaustive stage ({plan.exhaustive_words:.2g} words) was NOT re-run. {option('full', True)} runs it.",
        )


def _missing_orbits(light: LightWords, plain: PlainOrbits, listed: Array, resources: Resources) -> int:
    order = np.argsort(np.concatenate([light.pivots, light.redundant]))

    def orbits_in(tile: int) -> set[tuple[int, ...]]:
        bits = light(tile)[:, :, None] >> np.arange(len(light.pivots), dtype=np.uint64) & np.uint64(1)
        return set(map(tuple, plain.describe(bits.reshape(-1, len(order))[:, order] > 0)[:, :2].tolist()))

    found: set[tuple[int, ...]] = set()
    with Progress("Exhaustive stage") as progress:
        for done, (_, orbits) in enumerate(run_tiles(orbits_in, range(light.tile_count), resources), 1):
            found |= orbits
            progress.update(done / light.tile_count)
    return len(found - set(map(tuple, listed[:, :2].tolist())))

"""List the smallest sets of faults that cause a logical error, with their terms in the error's leading coefficient.

At the order of the fault distance, the coefficient is a sum over sets with no negative term. Each term is the product
of the faults' rates, times the probability that a run with exactly those faults is accepted and wrong. The fault
search's exhaustive enumeration visits each such set once, whichever engine has computed the series.
"""

from dataclasses import dataclass, field

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.answers import HarmfulSet, HarmfulSets
from msdsim.engines.faults import build_model
from msdsim.engines.faults.kernel import GAVE_UP, MOST_FAULTS, Tally
from msdsim.engines.faults.passes import TILES, TRIES_PER_SECOND, Pass
from msdsim.engines.faults.problem import build_problem

_SECONDS = 5  # The list only adds detail to a series, so it gets little time unless the user gives a limit.
_SETS_PER_TILE = 2**16


@dataclass(frozen=True)
class _ListingPass(Pass):
    """This pass stores the sets of its latest tile in `kept`, as `kernel.Tally` describes."""

    kept: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def _blank_tally(self, known: dict[int, float]) -> Tally:
        self.kept[0] = 0
        return super()._blank_tally(known)._replace(kept=self.kept)


def list_harmful_sets(task: Task, size: int, resources: Resources) -> HarmfulSets:
    """Return the likeliest harmful sets of `size` faults, which must be the fault distance.

    Raises:
        LimitError: If the fault search cannot follow the circuit, or the sets are too many to enumerate.
    """
    if size > MOST_FAULTS:
        raise LimitError(f"The fault search lists sets of up to {MOST_FAULTS} faults.")
    model = build_model(task)
    rates = np.array([float(odds[1]) for odds in model.odds_as_series(1).each])
    seconds = resources.time_limit or _SECONDS
    observables = range(len(model.sums) - model.checks)
    most_tries = 2 * seconds * TRIES_PER_SECOND / TILES / len(observables)
    found = []
    for wrong in observables:
        problem = build_problem(model, wrong, rates, time_limit=seconds)
        kept = np.zeros((1 + _SETS_PER_TILE, 1 + size))
        listing = _ListingPass(problem, rates[:, None].copy(), size - 1, size, most_tries, kept=kept)
        for tile in range(TILES):
            if listing(tile)[0, 1 + GAVE_UP]:
                raise LimitError(f"Listing them takes too long. A larger {option('time_limit')} allows more.")
            if kept[0, 0] > _SETS_PER_TILE:
                raise LimitError(f"There are more than {_SETS_PER_TILE:,} of them.")
            found.append(kept[1 : 1 + int(kept[0, 0])].copy())
    rows = np.vstack(found)
    # A set that makes several observables random is met once for each of them.
    sets, places = np.unique(np.sort(rows[:, 1:]).astype(int), axis=0, return_inverse=True)
    coefficients = np.bincount(places.ravel(), rows[:, 0], len(sets))
    likeliest = np.argsort(-coefficients, kind="stable")[: limits.FAILING_SETS]
    errors = model.list_errors(set(sets[likeliest].ravel().tolist()))
    listed = [HarmfulSet([errors[fault] for fault in sets[at]], float(coefficients[at])) for at in likeliest]
    return HarmfulSets(listed, len(sets), float(coefficients.sum()))

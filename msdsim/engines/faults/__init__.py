"""The fault search: an error rate at any width, for low noise. docs/fault-search.md works an example.

Nearly all of the error comes from a few faults that hide each other, and the number of such sets does not depend on a
circuit's width. The small ones are listed in full, and the rest are estimated without bias. Gidney, Shutty and Jones
(arXiv:2409.17595) list the faults of Clifford circuits in this way. Here a fault may also reverse T gates.

    model (faults as signatures) → problem (arrays, guide) → kernel (the tree) → passes (tiles) → set_sum → estimation
"""

import functools
from collections.abc import Sequence

from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.reversals import SECONDS, Reversals
from msdsim.engines.plans import Cost, Parameters
from msdsim.protocol.outcome import Outcome

_SECONDS_PER_PAIR = 1e-6  # Of faults, to 1%, on cultivation circuits. A trial knows better.
_LEARNING_SECONDS_PER_FAULT = 1.5e-3
_SHORTEST_TIMED = 3  # Seconds. A shorter search is little but the stages that a trial would run.
_CONTRACTIONS_PER_FAULT = 2  # For other rotations, on the example of the Steane code.


@functools.lru_cache(maxsize=2)  # A diagnosis asks for the series and for the outcome.
def model_of(task: Task) -> Model:
    return Model(task)


class FaultPlan:
    """One search serves every point: each set of faults is weighed at all of their rates."""

    def __init__(self, model: Model, resources: Resources) -> None:
        self._model = model
        self._resources = resources
        faults = len(model.signatures)
        seconds = _LEARNING_SECONDS_PER_FAULT * faults + _SECONDS_PER_PAIR * (faults * 0.01 / resources.precision) ** 2
        if not model.turns.are_commuting_t_gates:
            contractions = min(2 ** min(len(model.turns.axes), 64), _CONTRACTIONS_PER_FAULT * len(model.signatures))
            seconds += 2 * contractions * Reversals(model.task.circuit, model.sums).seconds_each
        self.cost = Cost(setup=min(seconds, resources.time_limit or SECONDS), memory=2**27)

    def trial(self, points: Sequence[Parameters]) -> float | None:
        """With other rotations, the first stages already make most of the contractions."""
        from msdsim.engines.faults.estimation import Search

        is_worth_it = self._model.turns.are_commuting_t_gates and self.cost.setup > _SHORTEST_TIMED
        if self._resources.scheduler is not None or not is_worth_it:
            return None
        return Search(self._model, points, self._resources.local()).foretold_seconds()

    def evaluate(self, points: Sequence[Parameters]) -> list[Outcome]:
        from msdsim.engines.faults.estimation import Search

        return list(Search(self._model, points, self._resources).estimates())


def plan_for(task: Task, resources: Resources) -> FaultPlan:
    return FaultPlan(model_of(task), resources)

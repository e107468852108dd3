"""Estimate a logical error rate at low noise and any circuit width, by searching over sets of faults.

Nearly all of the error comes from a few faults whose syndromes cancel, and the number of such sets does not depend on
the circuit's width. The small sets are enumerated exhaustively, and the rest are estimated without bias. Gidney, Shutty
and Jones (arXiv:2409.17595) enumerate the faults of Clifford circuits in this way. Here a fault may also reverse T
gates. docs/fault-search.md works through an example.

`model` gives each fault a signature, and `problem` turns one sum over sets of faults into arrays. `kernel` searches the
tree of sets, and `passes` divides a search into tiles. `set_sum` refines one sum in stages, and `estimation` combines
the sums into figures.
"""

import functools
from collections.abc import Sequence

from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.reversals import SECONDS, Reversals
from msdsim.engines.plans import Cost, Parameters
from msdsim.protocol.outcome import Outcome

# This is the time per pair of faults to reach 1% on cultivation circuits. A trial run gives a better estimate.
_SECONDS_PER_PAIR = 1e-6
_CALIBRATION_SECONDS_PER_FAULT = 1.5e-3
_SHORTEST_TIMED = 3  # A search of fewer seconds consists mostly of the stages that a trial would run.
_CONTRACTIONS_PER_FAULT = 2  # This was measured on the Steane code example, with rotations other than T.


@functools.lru_cache(maxsize=2)  # A diagnosis needs the same model for the series and for the outcome.
def build_model(task: Task) -> Model:
    return Model(task)


class FaultPlan:
    """This plan runs one search for all points, and weighs each set of faults at every point's rates."""

    def __init__(self, model: Model, resources: Resources) -> None:
        self._model = model
        self._resources = resources
        faults = len(model.signatures)
        seconds = (
            _CALIBRATION_SECONDS_PER_FAULT * faults + _SECONDS_PER_PAIR * (faults * 0.01 / resources.precision) ** 2
        )
        if not model.rotations.are_commuting_t_gates:
            contractions = min(2 ** min(len(model.rotations.axes), 64), _CONTRACTIONS_PER_FAULT * len(model.signatures))
            seconds += 2 * contractions * Reversals(model.task.circuit, model.sums).seconds_each
        self.cost = Cost(setup=min(seconds, resources.time_limit or SECONDS), memory=2**27)

    def trial(self, points: Sequence[Parameters]) -> float | None:
        """Predict the search's seconds from its first stages, or return None if a trial is not worthwhile.

        With rotations other than commuting T gates, the first stages would already do most of the contractions.
        """
        from msdsim.engines.faults.estimation import Search

        is_worth_it = self._model.rotations.are_commuting_t_gates and self.cost.setup > _SHORTEST_TIMED
        if self._resources.scheduler is not None or not is_worth_it:
            return None
        return Search(self._model, points, self._resources.local()).predict_seconds()

    def evaluate(self, points: Sequence[Parameters]) -> list[Outcome]:
        from msdsim.engines.faults.estimation import Search

        return list(Search(self._model, points, self._resources).estimates())


def plan_for(task: Task, resources: Resources) -> FaultPlan:
    return FaultPlan(build_model(task), resources)

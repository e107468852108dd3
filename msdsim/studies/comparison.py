"""What `simulate` sets beside an engine's outcomes: theory's own, and those of all outputs together."""

import contextlib
from dataclasses import dataclass, replace

from msdsim import engines
from msdsim.base.errors import LimitError, log
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters
from msdsim.protocol.joint import Joint
from msdsim.protocol.outcome import ExactOutcome, all_exact
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory.responses import protocol_response

_JOINT_SECONDS = 10


@dataclass(frozen=True)
class Theory:
    """What a protocol makes of copies of `state`. With no protocol, theory has nothing to say."""

    protocol: Protocol | None
    state: State
    resources: Resources

    def against(self, joint: Joint | None) -> "Theory":
        return replace(self, protocol=self.protocol and replace(self.protocol, joint=joint))

    def at(self, grid: list[Parameters]) -> list[ExactOutcome | None]:
        if self.protocol is None:
            return [None] * len(grid)
        resources = self.resources.with_subfolder("joint-theory" if self.protocol.joint else "theory")
        try:
            response = protocol_response(self.protocol, self.state, resources)
        except LimitError as error:
            log.warning(f"There is no theory to compare with. {error}")
            return [None] * len(grid)
        return [response.at(point.eps) for point in grid]


def run_together(
    engine: str, task: Task, grid: list[Parameters], apart: engines.Run, resources: Resources
) -> tuple[Task, list[ExactOutcome]] | None:
    """Several outputs with a target each, run again against all those targets at once, unless that is much slower."""
    if task.joint is not None or len(task.outputs) < 2:
        return None
    together = replace(task, joint=Joint.copies(task.target, len(task.outputs)), observables=())
    seconds = _JOINT_SECONDS + 3 * apart.seconds
    patient = replace(resources.local(), patience=seconds / len(grid))
    for name in dict.fromkeys([engine, engines.AUTO]):
        with contextlib.suppress(LimitError):
            able, plan = engines.cheapest_plan(name, together, grid, patient)
            if plan.cost.seconds(grid) < seconds:
                return together, all_exact(engines.run_planned(name, together, grid, patient, (able, plan)).outcomes)
    log.warning("infidelity_joint is left out, since it would take much longer than the rest.")
    return None

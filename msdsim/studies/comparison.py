"""Compute the figures that `simulate` reports beside an engine's own.

They are the prediction from theory, and the joint error of a protocol's several outputs. Either is left out, with a
warning, if it would take too long.
"""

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
    """This predicts what a protocol does to copies of `state`. Without a protocol there is no prediction.

    `lacking` opens the warning that is given if the prediction would take too long.
    """

    protocol: Protocol | None
    state: State
    resources: Resources
    lacking: str = "There is no theory to compare with."

    def against(self, joint: Joint | None) -> "Theory":
        """Return the theory that compares all outputs together with this joint target."""
        protocol = self.protocol and replace(self.protocol, joint=joint)
        return replace(self, protocol=protocol, lacking="Every figure but infidelity_joint is compared with theory.")

    def at(self, grid: list[Parameters]) -> list[ExactOutcome | None]:
        """Return the predicted outcome at each point, or None at each if there is no prediction."""
        if self.protocol is None:
            return [None] * len(grid)
        resources = self.resources.with_subfolder("joint-theory" if self.protocol.joint else "theory")
        try:
            response = protocol_response(self.protocol, self.state, resources)
        except LimitError as error:
            log.warning(f"{self.lacking} {error}")
            return [None] * len(grid)
        return [response.at(point.eps) for point in grid]


def run_together(
    engine: str, task: Task, grid: list[Parameters], apart: engines.Run, resources: Resources
) -> tuple[Task, list[ExactOutcome]] | None:
    """Run a task with several outputs again, and score all outputs together against the product of their targets.

    `apart` is the run that scored each output alone. Return the joint task with its outcomes, or None if the task has
    no such outputs or if the joint run would be much slower than that one.
    """
    if task.joint is not None or len(task.outputs) < 2:
        return None
    together = replace(task, joint=Joint.copies(task.target, len(task.outputs)), observables=())
    seconds = _JOINT_SECONDS + 3 * apart.seconds
    limited = replace(resources.local(), patience=seconds / len(grid))
    for name in dict.fromkeys([engine, engines.AUTO]):
        with contextlib.suppress(LimitError):
            chosen, plan = engines.cheapest_plan(name, together, grid, limited)
            if plan.cost.seconds(grid) < seconds:
                return together, all_exact(engines.run_planned(name, together, grid, limited, (chosen, plan)).outcomes)
    log.warning("infidelity_joint is left out, since it would take much longer than the rest.")
    return None

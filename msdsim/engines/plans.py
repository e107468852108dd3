"""Define what an engine returns when it is given a task: a plan with a known cost, or a refusal."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from msdsim.base.errors import LimitError
from msdsim.circuits.channels import FlagValues
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.compute.trial import SHORTEST_SECONDS, predict_seconds
from msdsim.protocol.outcome import Outcome


@dataclass(frozen=True)
class Parameters:
    """These parameters define one *point* at which a task is evaluated.

    The inputs are depolarized by `eps`, and the noise rates are multiplied by `noise_scale`. In a sweep, `rates` first
    replaces the values of the noise flags.
    """

    eps: float = 0.0
    noise_scale: float = 1.0
    rates: FlagValues = ()

    @functools.cached_property
    def noise_name(self) -> str:
        """Return a name for the point's noise, which is equal for equal noise and can be used for a folder."""
        return "-".join(f"{name}-{value!r}" for name, value in (("scale", self.noise_scale), *self.rates))


NOISE_FREE = Parameters(eps=0.0, noise_scale=0.0)


@dataclass(frozen=True)
class Cost:
    """A cost gives the seconds on two cores, estimated from a count of steps, and the memory in bytes.

    It does not depend on the machine, so neither does the choice of `auto`. A plan that reports its progress gives the
    longest time between two reports as `per_report`, which allows it to be timed by a short trial.
    """

    setup: float = 0.0
    per_scale: float = 0.0
    per_point: float = 0.0
    memory: int = 0
    per_report: float = math.inf

    def seconds(self, points: Sequence[Parameters]) -> float:
        scales = {point.noise_name for point in points}
        return self.setup + len(scales) * self.per_scale + len(points) * self.per_point

    @property
    def is_mostly_setup(self) -> bool:
        """Return whether all points share the work, so that one more point is nearly free."""
        return not self.per_point and self.per_scale < self.setup


class Plan(Protocol):
    """A plan is a task that an engine has compiled. Its cost is known, and it can evaluate any number of points."""

    cost: Cost

    def evaluate(self, points: Sequence[Parameters]) -> Sequence[Outcome]: ...


@runtime_checkable
class SelfTimedPlan(Plan, Protocol):
    """This plan runs its own trial, because its progress reports do not predict its time."""

    def trial(self, points: Sequence[Parameters]) -> float | None:
        """Return the predicted seconds on this machine, or None if no small part of the work is representative."""


@runtime_checkable
class NoiseLimitedPlan(Plan, Protocol):
    """This plan takes only some settings of the noise, so it must see the points before it is chosen."""

    def require_runnable(self, points: Sequence[Parameters]) -> None:
        """Raise `LimitError` if the noise of some point is beyond the engine."""


def timed_seconds(plan: Plan, points: Sequence[Parameters], resources: Resources) -> float | None:
    """Return the seconds that a trial predicts, or None if the job is very short, offloaded or cannot be timed."""
    if plan.cost.seconds(points) <= SHORTEST_SECONDS:
        return None
    if isinstance(plan, SelfTimedPlan):
        return plan.trial(points)
    return None if resources.offloaded else predict_seconds(lambda: plan.evaluate(points), plan.cost.per_report)


@dataclass(frozen=True)
class Refusal:
    """A refusal tells the user why an engine cannot take a task."""

    reason: str


def not_clifford(engine: str, task: Task, gate: str) -> LimitError:
    """Return the refusal of an engine that takes only Clifford gates, given a description of another `gate`.

    A merged preparation is named instead of the gate, which may be one that the routing or msdsim itself has added.
    """
    is_merged = task.circuit.header is not None and task.circuit.header.merges_preparation
    reason = f"{gate} is not one"
    if is_merged:
        reason = "in this circuit the rotations that prepare the magic states are merged with the other gates"
    return LimitError(f"The {engine} engine takes Clifford gates only, and {reason}.")

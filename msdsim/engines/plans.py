"""What an engine gives: a plan with a known cost, or a refusal."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from msdsim.circuits.channels import FlagValues
from msdsim.compute.runner import Resources
from msdsim.compute.trial import SHORTEST_SECONDS, predict_seconds
from msdsim.protocol.outcome import Outcome


@dataclass(frozen=True)
class Parameters:
    """One point of a task: its inputs are depolarized by `eps`, and its rates are multiplied by `noise_scale`.

    In a sweep, `rates` first replaces the values of the noise flags.
    """

    eps: float = 0.0
    noise_scale: float = 1.0
    rates: FlagValues = ()

    @functools.cached_property
    def noise_name(self) -> str:
        """Equal for points with equal noise, and fit for a folder."""
        return "-".join(f"{name}-{value!r}" for name, value in (("scale", self.noise_scale), *self.rates))


NOISE_FREE = Parameters(eps=0.0, noise_scale=0.0)


@dataclass(frozen=True)
class Cost:
    """Seconds on two cores, by a count of steps, and bytes. They depend on no machine, so neither does `auto`.

    A plan that reports its progress gives the longest time between two reports as `per_report`. It can then be timed.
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
        """Tell whether all points share the work, so that one more is nearly free."""
        return not self.per_point and self.per_scale < self.setup


class Plan(Protocol):
    """A task that an engine has compiled. Its cost is known, and one plan serves any number of points."""

    cost: Cost

    def evaluate(self, points: Sequence[Parameters]) -> Sequence[Outcome]: ...


@runtime_checkable
class SelfTimedPlan(Plan, Protocol):
    """A plan whose progress does not predict its time, and that has a trial of its own."""

    def trial(self, points: Sequence[Parameters]) -> float | None:
        """Return its seconds on this machine, or None if no small part stands for the work."""


def timed_seconds(plan: Plan, points: Sequence[Parameters], resources: Resources) -> float | None:
    """Return the seconds that a trial predicts, or None if the job is very short, offloaded or only counted."""
    if plan.cost.seconds(points) <= SHORTEST_SECONDS:
        return None
    if isinstance(plan, SelfTimedPlan):
        return plan.trial(points)
    return None if resources.offloaded else predict_seconds(lambda: plan.evaluate(points), plan.cost.per_report)


@dataclass(frozen=True)
class Refusal:
    """Why an engine cannot take a task, in words for the user."""

    reason: str

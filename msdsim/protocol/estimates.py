"""What an engine that is not exact knows of an outcome: counts of shots, or figures with their standard errors."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Counts:
    """Of the accepted shots: how many had each output wrong, each observable at 1, and any observable off its ideal."""

    shots: int
    accepted: int
    wrong_outputs: list[int]
    ones: list[int]
    logical_errors: int


@dataclass(frozen=True)
class Figure:
    """An estimate, with its 95% interval. That reaches further up than down where the estimate has a heavy tail."""

    value: float
    standard_error: float
    low: float
    high: float


@dataclass(frozen=True)
class Estimates:
    """`error` is the logical error, if the task has one. It is at least `lower_bound`, which was listed in full."""

    success: Figure
    error: Figure | None
    lower_bound: float | None

"""What a dry run gives: the question, and each engine's cost or refusal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table
from msdsim.results.result import Block, Tabular
from msdsim.results.roles import Roles

_ROUGH = "The time that an estimate needs shows only as it runs, and can be many times this."


@dataclass(frozen=True)
class EngineCost:
    """Estimated seconds on two cores for all the points, and bytes. An engine that `is_estimate` is not exact."""

    engine: str
    is_estimate: bool
    seconds: float | None = None
    memory: int | None = None
    refusal: str | None = None


@dataclass(frozen=True)
class Costs(Tabular):
    """Nothing was run, but for the circuit without its noise."""

    protocol: str
    roles: Roles
    random_detectors: list[str]
    point_count: int
    engines: list[EngineCost]

    def _rows(self) -> Sequence[Any]:
        return self.engines

    def _summary(self) -> Table:
        return Table(
            ["engine", "estimated seconds", "refusal"], [(one.engine, one.seconds, one.refusal) for one in self.engines]
        )

    def _blocks(self) -> list[Block]:
        able = [one for one in self.engines if one.refusal is None]
        rows = [(one.engine, "estimate" if one.is_estimate else "exact", one.seconds) for one in able]
        random = [f"Random without noise: {', '.join(self.random_detectors)}."] if self.random_detectors else []
        return [
            f"{self.protocol}, at {self.point_count} point(s). Nothing is run.",
            *self.roles._lines(),
            *random,
            *([Table(["engine", "answer", "estimated seconds on two cores"], rows, 2)] if rows else []),
            *([_ROUGH] if any(one.is_estimate for one in able) else []),
            *(f"{one.engine}: {one.refusal}" for one in self.engines if one.refusal),
        ]

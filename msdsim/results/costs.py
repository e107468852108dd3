"""What a dry run gives: the question, and each engine's cost or refusal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table, shown
from msdsim.results.result import Block, Detail, Tabular
from msdsim.results.roles import Roles

_BASES = {True: "a trial on this machine", False: "a count of steps, for two cores"}


@dataclass(frozen=True)
class EngineCost:
    """Estimated seconds for all the points, and bytes. An engine that `is_estimate` is not exact.

    If the cost `is_timed`, a small part of the job ran on this machine. Otherwise it is counted, for two cores.
    """

    engine: str
    is_estimate: bool
    seconds: float | None = None
    memory: int | None = None
    refusal: str | None = None
    is_timed: bool = False


@dataclass(frozen=True)
class Costs(Tabular):
    """No figure was computed. The circuit ran without its noise, and each long job for a moment.

    A search's cost is that of its `seed`. `refusal` says why the run itself would be refused, if it would.
    """

    protocol: str
    roles: Roles
    random_detectors: list[str]
    point_count: int
    engines: list[EngineCost]
    seed: int = 0
    refusal: str | None = None

    def _verdict(self) -> list[str]:
        """Say that the run would be refused, and why, unless an engine's own line has said why."""
        if self.refusal is None:
            return []
        is_said = any(one.refusal and one.refusal in self.refusal for one in self.engines)
        return ["The run itself would be refused" + (", for that reason." if is_said else f": {self.refusal}")]

    def _exit_status(self) -> int:
        return 2 if self.refusal else 0

    def _rows(self) -> Sequence[Any]:
        return self.engines

    def _summary(self) -> Table:
        rows = [(one.engine, shown(one.seconds, 2), one.refusal) for one in self.engines]
        return Table(["engine", "estimated seconds", "refusal"], rows)

    def _blocks(self) -> list[Block]:
        able = [one for one in self.engines if one.refusal is None]
        rows = [
            (one.engine, "estimate" if one.is_estimate else "exact", one.seconds, _BASES[one.is_timed]) for one in able
        ]
        refusals = [f"{one.engine}: {one.refusal}" for one in self.engines if one.refusal]
        has_exact = any(not one.is_estimate for one in able)
        return [
            f"{self.protocol}, at {self.point_count} point(s). This is a dry run.",
            *([Table(["engine", "answer", "estimated seconds", "from"], rows, 2)] if rows else []),
            *([Detail(refusals)] if has_exact and not self.refusal else refusals),
            *self._notes(),
        ]

    def _notes(self) -> list[Block]:
        """Return what a reader must know to interpret the costs. A comparison prints these too."""
        is_searched = any(one.engine == "faults" and one.refusal is None for one in self.engines)
        rough = f"The fault search's time is for the seed {self.seed}. It differs severalfold between seeds."
        random = [f"Random without noise: {', '.join(self.random_detectors)}."] if self.random_detectors else []
        return [*self._verdict(), *([rough] if is_searched else []), *self.roles._lines(), *random]

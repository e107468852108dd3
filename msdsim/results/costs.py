"""This module defines the result of a dry run: the experiment, and each engine's cost or its reason to refuse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.report.tables import Table, shown
from msdsim.results.result import Block, Detail, Tabular
from msdsim.results.roles import Roles

_BASES = {True: "a trial on this machine", False: "a count of steps, for two cores"}


@dataclass(frozen=True)
class EngineCost:
    """This record says what one engine would need for a job.

    Attributes:
        engine: The name of the engine.
        is_estimate: Whether the engine gives an estimate rather than an exact figure.
        seconds: The estimated time for all the points.
        memory: The estimated memory, in bytes.
        refusal: Why the engine cannot run the job, if it cannot.
        is_timed: Whether the time was extrapolated from a small part of the job on this machine. Otherwise it comes
            from a count of steps, and assumes two cores.
    """

    engine: str
    is_estimate: bool
    seconds: float | None = None
    memory: int | None = None
    refusal: str | None = None
    is_timed: bool = False


@dataclass(frozen=True)
class Costs(Tabular):
    """A dry run returns the cost of each engine, and computes no figure.

    To find the costs, the circuit is run once without its noise, and each long job is run for a moment.

    Attributes:
        protocol: The name of the code, or "the circuit".
        roles: What would be taken as inputs and outputs, what would be post-selected, and why.
        random_detectors: The detectors that are random even without noise.
        point_count: The number of points that the run would compute.
        engines: The cost of each engine, or its reason to refuse.
        seed: The seed for which the fault search's cost was found.
        refusal: Why the run itself would be refused, if it would.

    Examples:
        >>> import msdsim
        >>> costs = msdsim.simulate("qr:5", eps=[0.01, 0.1], dry_run=True)
        >>> costs.point_count, costs.engines[0].engine, costs.refusal
        (2, 'pauli', None)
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

"""This module defines the result of `validate` and `verify`, and how it is printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from msdsim.checks.finding import Finding
from msdsim.report.findings import summary
from msdsim.report.tables import Table
from msdsim.results.result import Block, Detail, Tabular, verbose_hint
from msdsim.results.roles import Roles

_INCONCLUSIVE = 3


@dataclass(frozen=True)
class Verdict(Tabular):
    """A verdict holds the outcome of each check. `msdsim.validate` and `msdsim.verify` return it.

    Attributes:
        subject: What was checked.
        passed: Whether the subject was checked and no check failed. A skipped check is not evidence.
        checks: Each check, with its status and its evidence.
        roles: For a circuit, what was taken as inputs and outputs, what was post-selected, and why.
        inconclusive: If no check failed and yet the subject was not checked, the reason and a remedy.

    Examples:
        >>> import msdsim
        >>> verdict = msdsim.validate(circuit="X_ERROR(0.1) 0\\nM 0\\nOBSERVABLE_INCLUDE(0) rec[-1]")
        >>> verdict.passed, verdict.inconclusive
        (True, None)
    """

    subject: str
    passed: bool
    checks: list[Finding]
    roles: Roles | None = None
    inconclusive: str | None = None

    @classmethod
    def of(cls, subject: str, checks: list[Finding], unchecked: str | None = None, roles: Roles | None = None) -> Self:
        """Build a verdict from a list of checks.

        Args:
            subject: What was checked.
            checks: The outcome of each check.
            unchecked: Why these checks are not enough to pass the subject, if they are not.
            roles: The roles of a circuit that was checked.

        Returns:
            A verdict that has passed, has failed or is inconclusive.

        Examples:
            >>> import msdsim
            >>> msdsim.Verdict.of("a circuit", [], unchecked="No engine can run it.").passed
            False
        """
        has_failed = any(check.status == "failed" for check in checks)
        return cls(subject, not has_failed and unchecked is None, checks, roles, None if has_failed else unchecked)

    def _failed(self) -> bool:
        return not self.passed

    def _exit_status(self) -> int:
        return _INCONCLUSIVE if self.inconclusive else super()._exit_status()

    def _rows(self) -> Sequence[Any]:
        return [{"status": check.status, "name": check.name, "detail": check.detail} for check in self.checks]

    def _blocks(self) -> list[Block]:
        rows = [(check.status.replace("failed", "FAILED"), check.name, check.detail) for check in self.checks]
        header = ["status", "check", "detail"]
        unpassed = [row for row in rows if row[0] != "passed"]
        return [
            f"{self.subject}: {summary(self.checks)}",
            *([f"INCONCLUSIVE. {self.inconclusive}"] if self.inconclusive else []),
            Detail([Table(header, rows)], [Table(header, unpassed)] if unpassed else []),
            *(f"Slip in the paper: {check.slip}" for check in self.checks if check.slip),
            *(self.roles._lines() if self.roles else []),
            *([verbose_hint("each check that passed, with its evidence")] if len(unpassed) < len(rows) else []),
        ]

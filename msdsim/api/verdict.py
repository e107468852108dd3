"""A list of findings as a result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from msdsim.api.result import Block, Result
from msdsim.api.roles import Roles
from msdsim.checks.finding import Finding
from msdsim.report.findings import summary
from msdsim.report.tables import Table


@dataclass(frozen=True)
class Verdict(Result):
    """`passed` means that no check failed. A skipped check is not evidence. One circuit has `roles`."""

    subject: str
    passed: bool
    checks: list[Finding]
    roles: Roles | None = None

    @classmethod
    def of(cls, subject: str, findings: Iterable[Finding]) -> Self:
        checks = list(findings)
        return cls(subject, all(check.status != "failed" for check in checks), checks)

    def _failed(self) -> bool:
        return not self.passed

    def _blocks(self) -> list[Block]:
        rows = [(check.status.replace("failed", "FAILED"), check.name, check.detail) for check in self.checks]
        slips = [f"Slip in the paper: {check.slip}" for check in self.checks if check.slip]
        roles = [str(self.roles)] if self.roles else []
        return [*roles, Table(["status", "check", "detail"], rows), *slips, f"{self.subject}: {summary(self.checks)}"]

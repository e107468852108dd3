"""The result of one check."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """`status` is passed, failed or skipped. `evidence` is simulated, recomputed, stored or certified.

    `slip` gives the right value where the paper has a wrong one.
    """

    name: str
    status: str
    detail: str
    evidence: str | None = None
    slip: str | None = None


def judged(name: str, evidence: str, fault: str | None, detail: str, slip: str | None = None) -> Finding:
    """Failed with `fault` as its detail if there is one, and otherwise passed."""
    return Finding(name, "failed" if fault else "passed", fault or detail, evidence, slip)


def skipped(name: str, reason: str) -> Finding:
    return Finding(name, "skipped", reason)

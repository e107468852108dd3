"""A finding records the result of one check, with the kind of evidence behind it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A finding is the result of one check.

    Attributes:
        name: The claim that was checked.
        status: "passed", "failed" or "skipped". A skipped check is no evidence for the claim.
        detail: What was found, or why the check was skipped.
        evidence: "simulated", "recomputed", "stored" or "certified", or None if it does not apply.
        slip: A description of a small error in the paper's text, with the correct value, if the check found one.
    """

    name: str
    status: str
    detail: str
    evidence: str | None = None
    slip: str | None = None


def judged(name: str, evidence: str, fault: str | None, detail: str, slip: str | None = None) -> Finding:
    """Return a finding that fails with `fault` as its detail, or passes with `detail` if there is no fault."""
    return Finding(name, "failed" if fault else "passed", fault or detail, evidence, slip)


def skipped(name: str, reason: str) -> Finding:
    return Finding(name, "skipped", reason)

"""Compute the enumerators and protocols of the paper's codes once, for all the claims that use them."""

from collections.abc import Iterable
from dataclasses import dataclass

from msdsim.checks.finding import Finding, judged, skipped
from msdsim.checks.published import BEYOND_THE_PAPER, Published, published_codes
from msdsim.codes.named import named_code
from msdsim.codes.quadratic_residue import qr_code
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.enumerators.methods import compute_enumerator, find_enumerator
from msdsim.enumerators.store import Enumerator
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import DEFAULT_STATES, named_state
from msdsim.theory import rall
from msdsim.theory.correction import corrected_protocol
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.formula import Formula


@dataclass(frozen=True, eq=False)
class AnalysedCode:
    """This holds one code with all that theory gives for it. `published` is None for a code beyond the paper."""

    published: Published | None
    protocol: Protocol
    enumerator: Enumerator
    response: Formula
    error_map: ErrorMap

    @property
    def code(self) -> StabilizerCode:
        return self.protocol.code

    @property
    def evidence(self) -> str:
        return "stored" if self.enumerator.source == "stored" else "recomputed"


class Corpus:
    """The corpus holds every code that the report checks.

    Attributes:
        tabulated: The 17 codes whose weights the paper tabulates.
        paper: Those, and the code on 47 qutrits.
        new: The codes that are beyond the paper.
    """

    def __init__(self, resources: Resources, full: bool) -> None:
        self.resources = resources
        self.full = full
        self.paper = [self._entry(qr_code(entry.n, entry.d), entry) for entry in published_codes()]
        self.tabulated = [entry for entry in self.paper if entry.published and entry.published.weights]
        self.new = [self._entry(code, None) for name in BEYOND_THE_PAPER if (code := named_code(name))]

    @property
    def evidence(self) -> str:
        return "recomputed" if self.full else "stored"

    def _entry(self, code: StabilizerCode, published: Published | None) -> AnalysedCode:
        enumerator = (compute_enumerator if self.full and published else find_enumerator)(code, self.resources)
        protocol = corrected_protocol(code, named_state(DEFAULT_STATES[code.dimension]), False, self.resources)
        response = rall.response(protocol.code, enumerator.weights, protocol.target)
        return AnalysedCode(published, protocol, enumerator, response, ErrorMap(response, protocol.target))


def for_all(
    name: str, evidence: str, results: Iterable[tuple[str, bool]], detail: str, slip: str | None = None
) -> Finding:
    """Return one finding, which passes if the claim holds in every pair of (subject, whether it holds)."""
    failing = [subject for subject, holds in results if not holds]
    return judged(name, evidence, f"It fails for {', '.join(failing)}." if failing else None, detail, slip)


def merged(name: str, evidence: str, findings: Iterable[Finding], detail: str) -> Finding:
    """Combine several findings into one, which passes only if all of them pass."""
    parts = list(findings)
    faults = [f"{part.name}: {part.detail}" for part in parts if part.status == "failed"]
    if not faults and (missing := [part for part in parts if part.status == "skipped"]):
        return skipped(name, f"{missing[0].name}: {missing[0].detail}")
    return judged(name, evidence, " ".join(faults[:2]) or None, detail)

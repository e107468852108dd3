"""Check the thresholds, the sign rules, the closed forms, and the theorem on the order of error suppression."""

import itertools
from collections.abc import Iterator

import flint

from msdsim.checks import formulas
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.checks.paper.corpus import AnalysedCode, Corpus, for_all, merged
from msdsim.checks.paper.enumerators import H6, invariant_coefficients
from msdsim.codes.named import NAMED
from msdsim.enumerators.identities import distance, extend, is_stabilizer_distribution
from msdsim.protocol.states import named_state
from msdsim.theory.correction import corrected_protocol
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.responses import protocol_response

_LAST_DIGIT = 1e-5


def claims(corpus: Corpus) -> Iterator[Finding]:
    qubits, qutrits = ([entry for entry in corpus.paper if entry.code.dimension == d] for d in (2, 3))
    yield merged(
        "Rall's rule, and the rule for the odd coset",
        "recomputed",
        (formulas.check_rall_rules(entry.code, corpus.resources) for entry in qubits),
        "They give the true sign of every product through 23 qubits, and of 16,384 random ones on each longer code.",
    )
    for name, entries in (
        ("The derivative form of ε′ for T", qubits),
        ("The formulas for ε′ and success for Strange", qutrits),
    ):
        findings = (formulas.check_closed_form(e.protocol, e.enumerator.weights, e.response) for e in entries)
        yield merged(
            name,
            corpus.evidence,
            findings,
            f"Equal to the signed sums to 30 digits, on all {len(entries)} codes.",
        )
    yield from (_threshold(entry) for entry in corpus.tabulated if entry.published and entry.published.threshold)
    others = [entry for entry in corpus.tabulated if entry.published and not entry.published.threshold]
    yield for_all(
        "The other codes fix the pure state, but do not distil it",
        corpus.evidence,
        ((e.code.name, e.error_map.threshold is None and _order(e) == 1) for e in others),
        "Their slopes at 0 are " + ", ".join(f"{_coefficient(e):.4g} ({e.code.name})" for e in others) + ".",
    )
    yield from _rankings(corpus)
    yield from _order_theorem(corpus)
    yield from (_distils_h(name, corpus) for name in ("steane", "golay23"))
    yield skipped(
        "Infinitely many QR codes distil T",
        "This follows from Dirichlet's theorem. No computation checks it.",
    )
    yield skipped("Every protocol reduces to a projection and a decoding", "This is a proof. No computation checks it.")
    yield from (_new_result(entry) for entry in corpus.paper + corpus.new if entry not in corpus.tabulated)


def _order(entry: AnalysedCode) -> int:
    return (entry.error_map.leading_term or (0, 0.0))[0]


def _coefficient(entry: AnalysedCode) -> float:
    return (entry.error_map.leading_term or (0, 0.0))[1]


def _threshold(entry: AnalysedCode) -> Finding:
    found = entry.error_map.threshold or 0.0
    stated = (entry.published and entry.published.threshold) or 0.0
    name = f"The threshold of {entry.code.name}"
    gap = abs(found - stated)
    fault = f"The paper gives {stated:.5f}, and msdsim gives {found:.9f}." if gap > _LAST_DIGIT else None
    slip = f"{name} is printed as {stated:.5f}. It is {found:.9f}, which rounds to {found:.5f}."
    misrounded = not fault and gap > _LAST_DIGIT / 2
    return judged(name, entry.evidence, fault, f"{found:.9f}, against {stated:.5f}.", slip if misrounded else None)


def _rankings(corpus: Corpus) -> Iterator[Finding]:
    best, non_monotonic = [], []
    for d, winner in (2, "qr:5"), (3, "qr:11:3"):
        entries = [e for e in corpus.tabulated if e.code.dimension == d and e.error_map.threshold]
        best.append((winner, max(entries, key=lambda e: e.error_map.threshold or 0).code.name == winner))
        for key in (lambda e: e.code.n), (lambda e: distance(e.enumerator.weights, e.code.dimension)):
            thresholds = [entry.error_map.threshold or 0 for entry in sorted(entries, key=key)]
            non_monotonic.append((f"dimension {d}", len({a < b for a, b in itertools.pairwise(thresholds)}) == 2))
    yield for_all(
        "The 5-qubit and 11-qutrit codes have the best thresholds",
        corpus.evidence,
        best,
        "Among the paper's codes.",
    )
    yield for_all(
        "Thresholds follow neither length nor distance",
        corpus.evidence,
        non_monotonic,
        "They rise and fall with both.",
    )


def _order_theorem(corpus: Corpus) -> Iterator[Finding]:
    covered = [e for e in corpus.paper + corpus.new if e.code.dimension == 2 and e.code.n % 24 in (5, 23)]
    yield for_all(
        "Lengths that are 5 or 23 mod 24 suppress errors to second order",
        "stored",
        ((entry.code.name, _order(entry) >= 2) for entry in covered),
        ", ".join(f"{e.code.name}: {_coefficient(e):.6g} ε^{_order(e)}" for e in covered) + ".",
    )
    yield for_all(
        "The proof's coefficient a0 is not zero",
        "stored",
        ((e.code.name, bool((invariant_coefficients(extend(e.enumerator.weights, 2), 2) or [0])[-1])) for e in covered),
        f"True for the {len(covered)} lengths above.",
        "The proof of second-order suppression divides by a0, the coefficient of h6^m, without showing that it is "
        "not zero. That is the same as perfect inputs being accepted. It holds at every length computed here.",
    )
    # With y = it, ∂h6/∂y is i·top(t), and ∂h6/∂x is bottom(t).
    t = flint.fmpq_poly([0, 1])
    top = flint.fmpq_poly([c * (-1) ** (w // 2) for w, c in enumerate(H6.derivative().coeffs())])
    bottom = flint.fmpq_poly([(6 - w) * c * (-1) ** (w // 2) for w, c in enumerate(H6.coeffs())])
    slope = (top.derivative() * bottom - top * bottom.derivative()) / 36
    results = [
        ("Φ", (top / 6, bottom / 6) == (18 * t**5 - 30 * t**3, 1 + 15 * t**4)),
        ("its derivative", slope == 90 * t**2 * (t**2 + 1) ** 2 * (3 * t**2 - 1)),
        ("its value at ε = 0", (top + 3 * t * bottom) % (3 * t**2 - 1) == 0),
    ]
    yield for_all("The proof's Φ(t), its value and its derivative", "recomputed", results, "Identities of polynomials.")


def _distils_h(name: str, corpus: Corpus) -> Finding:
    protocol = corrected_protocol(NAMED[name][1](), named_state("H"), False, corpus.resources)
    low, high = ErrorMap(protocol_response(protocol, protocol.target, corpus.resources), protocol.target).working_range
    holds = high is not None and abs(high - (1 - 0.5**0.5)) < 1e-12
    slip = (
        f"Sections 4.1 and 5 say that the 23-qubit Golay code distils H. Its rounds settle at ε = {low or 0:.6f}, "
        "not at 0, so by the paper's own definition it has no threshold. It does improve inputs up to the boundary."
    )
    detail = f"Rounds lower every ε between {low or 0:.6g} and {high or 0:.9f}, which is 1 - 1/sqrt(2)."
    return for_all(
        f"{name} improves H up to the stabilizer boundary",
        "recomputed",
        [(name, holds)],
        detail,
        slip if low else None,
    )


def _new_result(entry: AnalysedCode) -> Finding:
    code = entry.code
    found = entry.enumerator
    threshold = entry.error_map.threshold
    name = f"New, not in the paper: the enumerator of {code.name}"
    sound = is_stabilizer_distribution(found.weights, code.dimension, code.n - 1)
    detail = (
        f"Distance {distance(found.weights, code.dimension)}, threshold {f'{threshold:.9f}' if threshold else 'none'}, "
        f"ε′ ≈ {_coefficient(entry):.6g} ε^{_order(entry)}. The counts have the right sum and a whole, "
        "non-negative transform."
    )
    return for_all(name, entry.evidence, [(code.name, sound)], detail)

"""Check which QR codes exist, what their parameters are, and which known codes they are equivalent to."""

import math
from collections.abc import Iterator

import numpy as np

from msdsim.base.field import quadratic_field
from msdsim.base.limits import is_prime
from msdsim.base.paulis import Paulis
from msdsim.checks.equivalence import find_equivalence
from msdsim.checks.finding import Finding, judged
from msdsim.checks.paper.corpus import AnalysedCode, Corpus, for_all
from msdsim.codes.linear import linear_code
from msdsim.codes.named import NAMED
from msdsim.codes.quadratic_residue import expurgated_rows, extended_rows, qr_code, qr_name
from msdsim.enumerators.census.symmetry import acts_on_supports
from msdsim.enumerators.identities import distance, macwilliams
from msdsim.enumerators.methods import find_enumerator

_LONGEST = 200
_RULES = {2: ("qubit", 8, (5, 7), 7), 3: ("qutrit", 12, (5, 11), 11)}
_KNOWN = {"five": (5, 2), "steane": (7, 2), "golay23": (23, 2), "golay11": (11, 3)}


def claims(corpus: Corpus) -> Iterator[Finding]:
    yield _forms_agree()
    for dimension in _RULES:
        yield from _existence(dimension)
    yield for_all(
        "PSL(2,p) permutes the extended code",
        "recomputed",
        (
            (e.code.name, acts_on_supports(extended_rows(e.code.n, e.code.dimension), e.code.dimension))
            for e in corpus.paper
        ),
        "Its generators preserve each of the 18 codes, up to scalars.",
    )
    yield from map(_distance, corpus.paper)
    distances = [(e.code, distance(e.enumerator.weights, e.code.dimension), _lightest(e)) for e in corpus.paper]
    yield for_all(
        "The quantum distance is the classical distance less 1",
        corpus.evidence,
        ((code.name, quantum == classical - 1) for code, quantum, classical in distances),
        "For all 18 codes.",
    )
    yield for_all(
        "The square-root bound",
        corpus.evidence,
        ((code.name, quantum >= math.ceil(math.sqrt(code.n)) - 1) for code, quantum, _ in distances),
        "Each of the 18 distances is at least ceil(sqrt(p)) - 1.",
    )
    yield from (_equivalence(name, corpus) for name in _KNOWN)
    yield _ternary_golay(corpus)


def _forms_agree() -> Finding:
    def holds(d: int) -> bool:
        field = quadratic_field(d)
        elements = np.arange(d * d)[:, None]
        scale = field.inverses[field.add(field.alpha, field.negate(field.conjugate(field.alpha)))]
        scaled = field.multiply(scale, field.hermitian_products(elements))
        paulis = Paulis.from_symbols(d, elements)
        return np.array_equal(field.add(scaled, field.conjugate(scaled)), paulis.commutators(paulis))

    results = ((f"dimension {d}", holds(d)) for d in (2, 3, 5))
    return for_all(
        "The symplectic form is the modified trace-Hermitian form",
        "recomputed",
        results,
        "On all pairs, for d = 2, 3, 5.",
    )


def _existence(d: int) -> Iterator[Finding]:
    qudit, modulus, residues, css_residue = _RULES[d]
    rows = {p: expurgated_rows(p, d) for p in range(3, _LONGEST) if is_prime(p) and p != d}
    codes = {p: linear_code("", d, r) for p, r in rows.items() if not quadratic_field(d).hermitian_products(r).any()}
    yield for_all(
        f"A {qudit} QR code exists exactly for primes that are {residues[0]} or {residues[1]} mod {modulus}",
        "recomputed",
        (
            (f"length {p}", (p in codes) == (p % modulus in residues) and (p not in codes or codes[p].k == 1))
            for p in rows
        ),
        f"Of {len(rows)} prime lengths below {_LONGEST}, {len(codes)} are Hermitian self-orthogonal, each "
        f"with one logical {qudit}.",
    )
    css = {p for p, code in codes.items() if code.css_checks and np.array_equal(*code.css_checks)}
    yield for_all(
        f"A {qudit} QR code is CSS exactly for lengths that are {css_residue} mod {modulus}",
        "recomputed",
        ((f"length {p}", (p in css) == (p % modulus == css_residue)) for p in codes),
        f"{len(css)} of the {len(codes)} have equal X and Z checks that generate the group.",
    )


def _lightest(entry: AnalysedCode) -> int:
    return next(weight for weight, count in enumerate(entry.enumerator.weights) if weight and count)


def _distance(entry: AnalysedCode) -> Finding:
    found = distance(entry.enumerator.weights, entry.code.dimension)
    stated = entry.published and entry.published.distance
    fault = None if found == stated else f"The paper gives {stated}, and the enumerator gives {found}."
    return judged(f"The distance of {entry.code.name}", entry.evidence, fault, f"{found}, as published.")


def _equivalence(name: str, corpus: Corpus) -> Finding:
    residue = qr_code(*_KNOWN[name])
    known = NAMED[name][1]()
    found = find_equivalence(residue, known, corpus.resources)
    claim = f"{residue.name} is equivalent to {name}"
    if isinstance(found, str):
        return judged(claim, "certified", found, "")
    images = " ".join(f"({','.join(clifford.labels())})" for clifford in found.cliffords)
    fault = None if found.takes(residue, known) else "The map does not carry one signed group to the other."
    return judged(claim, "certified", fault, f"Qudits go to {found.permutation}, and their (X,Z) become {images}.")


def _ternary_golay(corpus: Corpus) -> Finding:
    code = qr_code(11, 3)
    rank = len(code.css_checks[0]) if code.css_checks else 0
    weights = find_enumerator(code, corpus.resources).weights
    least = [
        next(w for w, count in enumerate(each or []) if w and count) for each in (weights, macwilliams(weights, 3))
    ]
    return for_all(
        "The checks of the 11-qutrit code are the dual of the ternary Golay code",
        "stored",
        [(qr_name(11, 3), (rank, least) == (5, [6, 5]))],
        f"They have dimension {rank} and distance {least[0]}, and their dual has distance {least[1]}.",
        "Section 4.1 equates the ternary Golay code with the expurgated QR code. The Golay code is the augmented "
        "[11,6,5] code; the expurgated [11,5,6] code is its dual. The equivalence of the quantum codes stands.",
    )

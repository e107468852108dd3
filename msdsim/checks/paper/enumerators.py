"""Check the paper's tables of weights, and the identities that it uses to obtain them."""

from collections.abc import Iterator, Sequence
from typing import Any

import flint
import numpy as np

from msdsim.base.field import quadratic_field
from msdsim.base.paulis import Paulis
from msdsim.checks.finding import Finding, judged
from msdsim.checks.paper.corpus import AnalysedCode, Corpus, for_all
from msdsim.codes.linear import linear_generators
from msdsim.codes.quadratic_residue import extended_rows
from msdsim.enumerators.identities import extend, macwilliams, shorten
from msdsim.enumerators.walk import group_weights

_Y = flint.fmpq_poly([0, 1])
I2, H6 = 1 + 3 * _Y**2, 1 + 45 * _Y**4 + 18 * _Y**6
R2, R4 = 1 + 8 * _Y**2, 1 + 32 * _Y**3 + 48 * _Y**4
R6 = 1 + 16 * _Y**3 + 72 * _Y**4 + 288 * _Y**5 + 352 * _Y**6
_MOST_ENUMERATED = 2**31


def claims(corpus: Corpus) -> Iterator[Finding]:
    yield from map(_table, corpus.tabulated)
    small = [entry for entry in corpus.paper if entry.code.dimension ** (entry.code.n + 1) <= _MOST_ENUMERATED]
    names = ", ".join(entry.code.name for entry in small)
    yield for_all(
        "The MacWilliams identity",
        "recomputed",
        (
            (
                e.code.name,
                macwilliams(e.enumerator.weights, e.code.dimension) == _normaliser_weights(e, corpus),
            )
            for e in small
        ),
        f"The transform equals an exhaustive enumeration of the normaliser, for {names}.",
    )
    yield for_all(
        "Prange's theorem, for shortening and puncturing",
        "recomputed",
        ((entry.code.name, _prange_holds(entry, corpus)) for entry in small),
        f"Both follow from an exhaustive enumeration of the extended code, for {names}.",
    )
    for d, ring in (2, "C[i2, h6]"), (3, "C[r2, r4] + r6 C[r2, r4]"):
        entries = [entry for entry in corpus.paper if entry.code.dimension == d]
        yield for_all(
            f"Gleason's theorem over GF({d * d})",
            corpus.evidence,
            ((e.code.name, invariant_coefficients(extend(e.enumerator.weights, d), d) is not None) for e in entries),
            f"All {len(entries)} extended enumerators lie in {ring}. The census assumes Gleason's theorem, "
            "so only the exhaustively enumerated codes test it independently.",
        )
    right = 3 * R2**4 * R4 / 4 - 3 * R2**2 * R4**2 / 2 - R4**3 / 4 - R2**3 * R6 + 3 * R2 * R4 * R6
    yield for_all(
        "The syzygy of r2, r4 and r6",
        "recomputed",
        [("the printed one", right == R6**2)],
        "An identity of polynomials.",
    )


def _table(entry: AnalysedCode) -> Finding:
    found = entry.enumerator
    stated = (entry.published and entry.published.weights) or []
    faults = [
        f"At weight {weight} the paper has {theirs}, and msdsim has {ours}."
        for weight, (theirs, ours) in enumerate(zip(stated, found.weights, strict=True))
        if theirs != ours
    ]
    detail = f"All {len(stated)} counts are equal. Proved, by {found.method}."
    return judged(f"The weight enumerator of {entry.code.name}", entry.evidence, next(iter(faults), None), detail)


def _normaliser_weights(entry: AnalysedCode, corpus: Corpus) -> list[int]:
    return group_weights(entry.code.name, Paulis.stack(entry.code.generators, entry.code.logicals), corpus.resources)


def _prange_holds(entry: AnalysedCode, corpus: Corpus) -> bool:
    d = entry.code.dimension
    n = entry.code.n + 1
    rows = extended_rows(n - 1, d)
    extended = group_weights(entry.code.name, linear_generators(d, rows), corpus.resources)
    punctured = [((n - w) * extended[w] + (w + 1) * extended[w + 1]) // n for w in range(n)]
    return (
        not np.any(quadratic_field(d).hermitian_products(rows))
        and shorten(extended) == entry.enumerator.weights
        and punctured == macwilliams(entry.enumerator.weights, d)
    )


def invariant_coefficients(extended: Sequence[int], d: int) -> list[Any] | None:
    """Return an extended enumerator's coefficients in the paper's invariants, or None if it is outside their ring.

    For qubits, the last coefficient is that of the highest power of h6.
    """
    n = len(extended) - 1
    if d == 2:
        basis = [I2 ** (n // 2 - 3 * j) * H6**j for j in range(n // 6 + 1)]
    else:
        basis = [R6**e * R2 ** (n // 2 - 3 * e - 2 * j) * R4**j for e in (0, 1) for j in range((n - 6 * e) // 4 + 1)]
    reduced, rank = flint.fmpq_mat([[element[w] for element in basis] + [extended[w]] for w in range(n + 1)]).rref()
    solved = rank == len(basis) and reduced[rank - 1, rank - 1] == 1
    return [reduced[row, len(basis)] for row in range(rank)] if solved else None

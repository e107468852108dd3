"""Check the paper's statements on twirls and Wigner functions, with explicit matrices."""

from collections.abc import Iterator

import numpy as np

from msdsim.base import modular
from msdsim.base.paulis import Paulis
from msdsim.checks import formulas
from msdsim.checks.finding import Finding
from msdsim.checks.paper.corpus import Corpus, for_all, merged
from msdsim.circuits.gates import pauli_matrix
from msdsim.protocol.cliffords import twirl_group, twirled
from msdsim.protocol.states import named_state, pure_state
from msdsim.theory.wigner import wigner_function


def claims(corpus: Corpus) -> Iterator[Finding]:
    yield for_all(
        "The twirls take any state to a depolarized T or Strange state",
        "recomputed",
        ((name, _twirl_depolarizes(name, order)) for name, order in (("T", 3), ("strange", 24))),
        "The groups have orders 3 and 24. On a generic state each keeps the fidelity, and leaves depolarizing noise.",
    )
    values = named_state("strange").values
    results = (
        (
            f"ε = {eps}",
            np.allclose(
                wigner_function(np.array([1, *values[1:] * (1 - eps)])).ravel(),
                [(4 * eps - 3) / 9] + [(3 - eps) / 18] * 8,
            ),
        )
        for eps in (0, 0.3)
    )
    yield for_all(
        "The Wigner function of a noisy Strange state",
        "recomputed",
        results,
        "(4ε - 3)/9 at the origin, and (3 - ε)/18 elsewhere.",
    )
    yield for_all(
        "A Pauli measurement spreads a phase-space point over a coset",
        "recomputed",
        ((f"outcome {outcome}", _update_lemma_holds(outcome)) for outcome in range(3)),
        "At all 81 points of two qutrits, for each outcome of one generic measurement.",
    )
    small = [entry for entry in corpus.paper if entry.code.dimension == 3 and entry.code.n <= 11]
    findings = (formulas.check_wigner_route(entry.protocol, entry.response) for entry in small)
    yield merged("The output's Wigner function is a sum over cosets", "recomputed", findings, "For 5 and 11 qutrits.")


def _twirl_depolarizes(name: str, order: int) -> bool:
    target = named_state(name)
    state = pure_state(np.array([0.3, 1 + 0.2j, -0.7j])[: target.dimension])
    eps = complex(target.compute_error(state.expectations)).real
    return len(twirl_group(target)) == order and np.allclose(twirled(state, target).matrix(), target.matrix(eps))


def _update_lemma_holds(outcome: int) -> bool:
    vectors = modular.digits(np.arange(81), 3, 4)
    omega = np.exp(2j * np.pi / 3)
    paulis = Paulis.from_vectors(3, vectors)
    weyl = np.array([pauli_matrix(symbols, 3) for symbols in paulis.symbols])
    form = paulis.commutators(paulis)
    points = np.tensordot(omega**form, weyl, 1) / 9
    measured = 1 + 2 * 3 + 9
    projector = sum(np.linalg.matrix_power(weyl[measured] / omega**outcome, power) for power in range(3)) / 3
    for point, vector in enumerate(vectors):
        coset = (vector + np.arange(3)[:, None] * vectors[measured]) % 3 @ 3 ** np.arange(4)
        is_possible = outcome == -form[point, measured] % 3
        expected = points[coset].mean(axis=0) if is_possible else 0
        if not np.allclose(projector @ points[point] @ projector, expected):
            return False
    return True

"""Check the code that theory and simulation share, since a bug there would change both alike and go unnoticed.

Each piece is compared with plain matrices in NumPy, which are written out here and used nowhere else.
"""

import functools
import itertools
from collections.abc import Iterator

import flint
import numpy as np

from msdsim.base import balls
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.checks.finding import Finding, judged
from msdsim.compute.runner import Resources
from msdsim.enumerators.walk import signed_sums
from msdsim.protocol.expectation import symbol_classes
from msdsim.protocol.outcome import ExactOutcome
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State

_MOST_WORDS = 2**9
_TILT = np.arccos(3**-0.5) / 2
_AMPLITUDES = {
    "T": [np.cos(_TILT), np.exp(0.25j * np.pi) * np.sin(_TILT)],
    "H": [np.cos(np.pi / 8), np.sin(np.pi / 8)],
    "A": [1, np.exp(0.25j * np.pi)],
    "strange": [0, 1, -1],
    "norell": [0, 1, 1],
    "H+": [1 + 3**0.5, 1, 1],
}


def check_shared_pieces(protocol: Protocol, resources: Resources) -> Iterator[Finding]:
    target = protocol.target
    pieces = {
        "the target's expectations": lambda: _state_gap(target),
        "products of Paulis": lambda: _product_gap(target.dimension),
        "the histogram of words": lambda: _histogram_gap(protocol, resources),
        "exact decimals and roots of unity": lambda: _number_gap(target.dimension),
        "an outcome's success and state": lambda: _outcome_gap(target),
    }
    for piece, measure_gap in pieces.items():
        gap = measure_gap()
        fault = None if gap < 1e-9 else f"It is off by {gap:.3g}. This bug in msdsim affects theory and simulation."
        yield judged(
            f"shared by theory and simulation: {piece}", "recomputed", fault, "Equal to plain matrices and sums."
        )


def _weyl(d: int, x: int, z: int) -> Array:
    phase = 1j ** (x * z) if d == 2 else np.exp(2j * np.pi * (x * z * (d + 1) // 2) / d)
    return phase * np.roll(np.diag(np.exp(2j * np.pi * z * np.arange(d) / d)), x, axis=0)


def _expectations(matrix: Array) -> Array:
    d = len(matrix)
    return np.array([np.trace(matrix @ _weyl(d, x, z)) for x in range(d) for z in range(d)])


def _state_gap(target: State) -> float:
    """Return how far the target's expectations and matrix are from those of its state vector.

    A named state's vector is written out above. Any other state supplies its own.
    """
    vector = np.array(_AMPLITUDES[target.name]) if target.name in _AMPLITUDES else target.vector()
    matrix = np.outer(vector, vector.conj()) / np.vdot(vector, vector)
    return max(abs(_expectations(matrix) - target.values).max(), abs(matrix - target.matrix()).max())


def _product_gap(d: int) -> float:
    """Return how far products of Paulis are from the products of their matrices.

    X ⊗ X and Z ⊗ Z⁻¹ commute, so the product of any powers of the two is defined.
    """
    rows = Paulis.from_vectors(d, np.array([[1, 1, 0, 0], [0, 0, 1, -1]]), [0, 1])
    powers = np.array(list(itertools.product(range(min(d, 3)), repeat=2)))

    def applied(paulis: Paulis, row: int, state: Array) -> Array:
        first, second = (_weyl(d, x, z) for x, z in zip(paulis.x[row], paulis.z[row], strict=True))
        return np.exp(2j * np.pi * paulis.phase[row] / d) * first @ state @ second.T

    probe = np.exp(1j * np.arange(d * d) ** 1.5).reshape(d, d)
    products = rows.products(powers)
    gaps = []
    for number, (first, second) in enumerate(powers):
        stepwise = functools.reduce(lambda state, row: applied(rows, row, state), [1] * second + [0] * first, probe)
        gaps.append(abs(stepwise - applied(products, number, probe)).max())
    return max(gaps)


def _histogram_gap(protocol: Protocol, resources: Resources) -> float:
    """Return how far the signed enumerators of a subgroup and of one coset are from a term-by-term sum."""
    code = protocol.code
    d = protocol.code.dimension
    values = protocol.target.values
    generators = code.generators[: max(1, int(np.log(_MOST_WORDS) / np.log(d)))]
    coset = code.logicals[0]
    gaps = []
    sums = signed_sums(code.name, generators, coset, symbol_classes(protocol.target), resources.local())
    for in_coset, polynomial in enumerate(sums):
        powers = [(*row, in_coset) for row in itertools.product(range(d), repeat=len(generators))]
        words = Paulis.stack(generators, coset).products(np.array(powers))
        terms = np.exp(2j * np.pi * words.phase / d) * values[words.symbols].prod(axis=1) * 1.1**words.weights
        gaps.append(abs(complex(polynomial(flint.acb(11) / 10)) - terms.sum()) / (abs(terms).sum() + 1e-12))
    return max(gaps)


def _number_gap(d: int) -> float:
    tenth = balls.real_ball(0.1)
    root = balls.root_of_unity(1, d)
    return max(abs(float(tenth) - 0.1), abs(balls.to_float(tenth) - 0.1), abs(complex(root) - np.exp(2j * np.pi / d)))


def _outcome_gap(target: State) -> float:
    """Return how far an outcome's figures are from those of two known outputs, of which the second is the worse."""
    vector = target.vector()
    d = target.dimension
    success = 0.25
    matrices = [(1 - eps) * np.outer(vector, vector.conj()) + eps * np.eye(d) / d for eps in (0.1, 0.3)]
    outcome = ExactOutcome(tuple(tuple(map(flint.acb, success * _expectations(matrix))) for matrix in matrices))
    gaps = float(outcome.success) - success, float(outcome.worst_error(target)) - 0.3
    return max(*map(abs, gaps), abs(outcome.state(1).matrix() - matrices[1]).max())

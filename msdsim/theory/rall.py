"""Compute the output of a linear [[n, 1]] code from its unsigned weight distribution, by Rall's sign rules.

The state must give every non-identity Pauli the same expectation, as T and the Strange state do. The d² − 1 logical
cosets then have equal enumerators. For qubits, a stabilizer of weight w has the sign (−1)^(w/2), and a logical operator
has the sign λ·(−1)^((w−1)/2), with one λ for its whole coset. For odd d, all phases within a coset are equal.

For example, the 5-qubit code's 15 stabilizers of weight 4 all have the sign +1, so its success probability is (1 +
15r⁴)/16 at the expectation r. docs/theory.md works through that example.
"""

from collections.abc import Sequence

import flint
import numpy as np

from msdsim.base.balls import Ball, Polynomial, root_of_unity
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.linear import has_rall_signs, with_rall_signs
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.enumerators.identities import logical_weights
from msdsim.protocol.expectation import symbol_classes
from msdsim.protocol.outcome import output_paulis
from msdsim.protocol.states import State
from msdsim.theory.formula import Formula


def applies(code: StabilizerCode, state: State) -> bool:
    return code.k == 1 and len(symbol_classes(state).values) == 1 and has_rall_signs(code)


def coset_phases(logicals: Paulis) -> Array:
    """Return the phase λ of each row's coset, as a power of ω, or for qubits as a power of −1."""
    return (logicals.phase - with_rall_signs(logicals).phase) % logicals.dimension


def _signed(weights: Sequence[int], value: Ball, dimension: int) -> Polynomial:
    sign = -1 if dimension == 2 else 1
    return flint.acb_poly([sign ** (w // 2) * count * value**w if w else count for w, count in enumerate(weights)])


def response(code: StabilizerCode, weights: Sequence[int], state: State) -> Formula:
    d = code.dimension
    value = state.expectations[1]
    one_coset = _signed([count // (d * d - 1) for count in logical_weights(weights, d)], value, d)
    phases = coset_phases(code.logical_paulis(output_paulis(d, [0])))
    cosets = [one_coset * root_of_unity(phase, d) for phase in phases]
    return Formula.of(d, code.n - 1, [_signed(weights, value, d), *cosets])


def ideal_output(code: StabilizerCode, target: State) -> Array | None:
    """Return the output for perfect T or Strange states where symmetry alone determines it, and otherwise None.

    The product of n copies of the target is an eigenvector of the transversal twirl, so the output is an eigenvector of
    the logical twirl. It is T for n ≡ 1 mod 3, and the opposite state for n ≡ 2. Likewise, an odd number of Strange
    states has odd parity, and the Strange state is the only qutrit state that has.
    """
    d = code.dimension
    if not applies(code, target) or (d == 2 and code.n % 3 == 0) or d > 3:
        return None
    phases = coset_phases(code.logical_paulis([(0, symbol) for symbol in range(1, d * d)]))
    sign = -1 if d == 2 and code.n % 3 == 2 else 1
    return np.array([1, *(sign * np.exp(2j * np.pi * phases / d) * target.values[1])])

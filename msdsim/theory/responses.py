"""Compute a protocol's *response*, which is its unnormalised output as polynomials in 1 − ε.

The code and the input decide which enumerator is used: the weight distribution under Rall's sign rules, a classical
code's for a triorthogonal protocol, or otherwise the signed enumerators of the group and its logical cosets.
"""

import functools
import itertools
import math

import flint
import numpy as np

from msdsim.base.balls import Ball, Polynomial
from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis, symbols_up_to_inverse
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import find_triorthogonal_matrix
from msdsim.compute.runner import Resources
from msdsim.enumerators.methods import find_enumerator
from msdsim.enumerators.walk import signed_sums
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.expectation import SymbolClasses, symbol_classes
from msdsim.protocol.joint import Joint
from msdsim.protocol.outcome import ExactOutcome, output_paulis
from msdsim.protocol.phase_states import joint_output
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory import rall
from msdsim.theory.formula import Formula
from msdsim.theory.rounds import Round

_MOST_JOINT_COSETS = 1024
_MOST_JOINT_TERMS = 2**31
_MOST_OFF_AXIS = 1e-30  # Only the rounding of ball arithmetic may separate a state from a depolarized target.


def protocol_response(protocol: Protocol, state: State, resources: Resources) -> Formula:
    """Return the protocol's response to depolarized copies of `state`."""
    code = protocol.code
    if protocol.adaptive:
        if state is not protocol.target:
            purity = _find_purity(state, protocol.target)
            return protocol_response(protocol, protocol.target, resources).with_inputs_scaled(purity)
        if protocol.joint is not None:
            return _adaptive_joint_response(code, state, protocol.joint, resources)
        return _adaptive_response(code, state, resources)
    if protocol.joint is not None:
        return _joint_response(code, state, protocol.joint, resources)
    if rall.applies(code, state):
        return rall.response(code, find_enumerator(code, resources).weights, state)
    return coset_response(code, state, resources)


def _find_purity(state: State, target: State) -> Ball:
    """Return 1 − ε for a state that is the target depolarized by ε, and raise `LimitError` for any other state."""
    purity = 1 - target.compute_error(state.expectations).real
    pairs = zip(state.expectations[1:], target.expectations[1:], strict=True)
    if any(abs(given - purity * ideal) > _MOST_OFF_AXIS for given, ideal in pairs):
        raise LimitError(
            f"The formula for {option('correct', True)} holds for depolarized {target.name} states only. "
            f"Use {option('eps')}."
        )
    return purity


def theory_round(protocol: Protocol, resources: Resources) -> Round:
    def afresh(state: State | None, eps: float) -> ExactOutcome:
        return (response if state is None else protocol_response(protocol, state, resources.local())).at(eps)

    response = protocol_response(protocol, protocol.target, resources)
    name = protocol.code.name
    if protocol.adaptive and not protocol.code.needs_correction:
        name += " --correct"
    return Round(
        name=name,
        inputs=protocol.code.n,
        response=response,
        afresh=afresh,
        target=protocol.aim,
        stays_depolarized=stays_depolarized(protocol),
    )


def stays_depolarized(protocol: Protocol) -> bool:
    """Return whether depolarized inputs give outputs that are depolarized once they are twirled."""
    return protocol.adaptive or twirl_depolarizes(protocol.target)


# Choosing the output correction often needs the same enumeration as the analysis itself.
@functools.lru_cache(maxsize=8)
def coset_response(code: StabilizerCode, state: State, resources: Resources) -> Formula:
    """Return the response of any code to any state, from the signed enumerators of the group and its logical cosets."""
    from msdsim.enumerators.complete_sums import prefer_complete_enumerator, sums_at

    classes = symbol_classes(state)
    if (counted := prefer_complete_enumerator(code, classes, resources)) is not None:
        polynomials = sums_at(code, counted, classes)
    else:
        cosets = code.logical_paulis(output_paulis(code.dimension, range(code.k)))
        polynomials = signed_sums(code.name, code.generators, cosets, classes, resources)
    return Formula.of(code.dimension, len(code.generators), polynomials)


def _joint_response(code: StabilizerCode, state: State, joint: Joint, resources: Resources) -> Formula:
    """Return the response for a joint target of dimension D.

    The projector on the target is Σ conj(t_L)·L/D, over the logical Paulis L whose expectation t_L is not 0.
    """
    d, k = code.dimension, code.k
    supports = [
        [(at, value) for at, value in np.ndenumerate(f.expectations) if not value.contains(0)] for f in joint.factors
    ]
    count = math.prod(map(len, supports))
    if count > _MOST_JOINT_COSETS or count * d ** len(code.generators) > _MOST_JOINT_TERMS:
        raise LimitError(
            f"The joint infidelity of {code.name} takes {count:.3g} cosets of {d}^{code.n - k} words each."
        )
    vectors, weights = [], []
    for choice in itertools.product(*supports):
        vectors.append(np.hstack([np.reshape(digits, (2, -1)) for digits, _ in choice]).ravel())
        weights.append(math.prod(value.conjugate() for _, value in choice) / joint.dimension)
    cosets = code.logicals.map_paulis(Paulis.from_vectors(d, np.array(vectors[1:])))
    sums = signed_sums(code.name, code.generators, cosets, symbol_classes(state), resources)
    overlap = sum((one * weight for one, weight in zip(sums, weights, strict=True)), flint.acb_poly())
    unit = 1 / flint.acb(d) ** len(code.generators)
    return Formula(((sums[0] * unit, overlap * unit),))


def _classical_sums(code: StabilizerCode, rows: Array, cosets: Array, resources: Resources) -> list[Polynomial]:
    """Return Σ (1 − ε)^weight over the span of the rows, and then over each of its cosets."""
    d = code.dimension
    plain = SymbolClasses((flint.acb(1),), (tuple(range(1, d * d)),))
    return signed_sums(
        code.name, Paulis.from_symbols(d, d * rows), Paulis.from_symbols(d, d * cosets), plain, resources
    )


def _adaptive_response(code: StabilizerCode, state: State, resources: Resources) -> Formula:
    """Return the response of a triorthogonal protocol, by Bravyi and Haah's formula.

    A depolarized input is a perfect one that suffers each power of Z with the probability ε/d. The probability that the
    checks pass is then the mean of (1 − ε)^weight over their span. Each output is depolarized too, and its expectations
    are scaled by the same sum over its coset.
    """
    d = code.dimension
    matrix = find_triorthogonal_matrix(code)
    passing, *cosets = _classical_sums(code, matrix.checks, matrix.outputs, resources)
    outputs = [coset * state.expectations[symbol] for coset in cosets for symbol in symbols_up_to_inverse(d)]
    return Formula.of(d, len(matrix.checks), [passing, *outputs])


def _adaptive_joint_response(code: StabilizerCode, state: State, joint: Joint, resources: Resources) -> Formula:
    """Return the joint response of a triorthogonal protocol.

    All outputs are free of errors exactly when the input errors have no syndrome on any row of the matrix.
    """
    d = code.dimension
    matrix = find_triorthogonal_matrix(code)
    made = joint_output(matrix) or Joint.copies(state, code.k)
    if len(joint.factors) != len(made.factors) or any(
        a.qudits != b.qudits or abs(np.vdot(a.vector, b.vector)) < 1 - 1e-14 - 10 * joint.tolerance**2
        for a, b in zip(joint.factors, made.factors, strict=True)
    ):
        raise LimitError(
            f"{code.name} makes {made.name}, and its formula is for that target. Leave {option('target')} out."
        )
    means = (
        _classical_sums(code, rows, rows[:0], own)[0] * (1 / flint.acb(d) ** len(rows))
        for rows, own in ((matrix.checks, resources), (matrix.rows, resources.with_subfolder("all-rows")))
    )
    return Formula((tuple(means),))

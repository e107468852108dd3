"""A protocol's response, from whichever enumerator its code and its input call for."""

import functools

import flint

from msdsim.base.errors import LimitError
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import triorthogonal_rows
from msdsim.compute.runner import Resources
from msdsim.enumerators import store
from msdsim.enumerators.methods import enumerator_of
from msdsim.enumerators.walk import signed_sums
from msdsim.protocol.expectation import SymbolClasses, symbol_classes
from msdsim.protocol.outcome import Outcome, output_paulis
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory import rall
from msdsim.theory.formula import Formula
from msdsim.theory.rounds import Round


def protocol_response(protocol: Protocol, state: State, resources: Resources) -> Formula:
    """The response to depolarized copies of `state`."""
    code = protocol.code
    if protocol.adaptive:
        if state is not protocol.target:
            raise LimitError("The formula for --correct holds for depolarized A states only. Use --eps.")
        return _adaptive_response(code, state, resources)
    if rall.applies(code, state):
        return rall.response(code, enumerator_of(code, resources).weights, state)
    return coset_response(code, state, resources)


def theory_round(protocol: Protocol, resources: Resources) -> Round:
    def afresh(state: State, eps: float) -> Outcome:
        return (response if state is protocol.target else protocol_response(protocol, state, resources.local())).at(eps)

    response, name = protocol_response(protocol, protocol.target, resources), protocol.code.name
    return Round(f"{name} --correct" if protocol.adaptive else name, protocol.code.n, response, afresh, protocol.target)


def is_proved(protocol: Protocol) -> bool:
    """Whether the enumerator behind the response is proved. Only a stored one can fail to be."""
    stored = store.load(protocol.code)
    return stored is None or stored.proved


@functools.lru_cache(maxsize=8)  # Choosing the output correction often asks for the same walk.
def coset_response(code: StabilizerCode, state: State, resources: Resources) -> Formula:
    """From signed enumerators of the group and of its logical cosets. It serves any code and state."""
    cosets = code.logical_paulis(output_paulis(code.dimension, range(code.k)))
    polynomials = signed_sums(code.name, code.generators, cosets, symbol_classes(state), resources)
    return Formula.of(code.dimension, len(code.generators), polynomials)


def _adaptive_response(code: StabilizerCode, state: State, resources: Resources) -> Formula:
    """Bravyi and Haah's formula. A depolarized A state is a perfect one with a Z error of probability ε/2.

    The X checks then pass with the mean of (1 − ε)^weight over their span, and each output's Bloch
    vector shrinks by the like sum over its coset.
    """
    odd_rows, even_rows = (Paulis.from_symbols(2, 2 * rows) for rows in triorthogonal_rows(code))
    plain = SymbolClasses((flint.acb(1),), ((1, 2, 3),))
    passing, *cosets = signed_sums(code.name, even_rows, odd_rows, plain, resources)
    outputs = [coset * value for coset in cosets for value in state.expectations[1:]]
    return Formula.of(2, len(even_rows), [passing, *outputs])

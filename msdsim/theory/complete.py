"""List the terms of the complete enumerators of a group and its cosets, for repeated evaluation in doubles.

A complete enumerator counts the Pauli strings by how often each one-qudit Pauli occurs in them. For II, XX, ZZ and −YY
it is 1 + x² + z² − y². At a state's Bloch vector, that is the sum of the strings' expectations.
"""

import numpy as np

from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.compute.span import tally
from msdsim.compute.tiling import Span
from msdsim.enumerators.walk import MOST_LISTED_WORDS, compositions, is_quicker_to_list, list_compositions
from msdsim.protocol.expectation import SymbolClasses
from msdsim.protocol.outcome import output_paulis

_MOST_COUNTED = 2**33


def complete_terms(code: StabilizerCode, classes: SymbolClasses, resources: Resources) -> list[tuple[Array, Array]]:
    """Return the terms for the stabilizer group and for each logical coset.

    Each entry holds the coefficients, and how often each class of Paulis occurs in each term.
    """
    from msdsim.enumerators.complete_sums import counts_by_class, has_few_classes, prefer_complete_enumerator

    d, rank = code.dimension, len(code.generators)
    if (
        has_few_classes(classes, code.n)
        and (counted := prefer_complete_enumerator(code, classes, resources)) is not None
    ):
        found = counts_by_class(counted, classes)
        return [(counts * np.exp(2j * np.pi * phase / d), occurring) for phase, occurring, counts in found]
    rows = Paulis.stack(code.generators, code.logical_paulis([(0, 0), *output_paulis(d, range(code.k))]))
    span = Span(rows, rank, classes.counters(rows, rank))
    if span.fits_histogram and span.terms <= _MOST_COUNTED and not is_quicker_to_list(span):
        tallies = tally(span, resources, "Complete enumerator")
        return [(one.counts * np.exp(2j * np.pi * one.phases / d), compositions(span, one)) for one in tallies]
    if span.terms > MOST_LISTED_WORDS:
        raise LimitError("its complete enumerator for this state is too long to list.")
    terms = []
    for phases, occurring, counts in list_compositions(span, classes):
        powers, places = np.unique(occurring, axis=0, return_inverse=True)
        coefficients = np.zeros(len(powers), complex)
        np.add.at(coefficients, places.ravel(), counts * np.exp(2j * np.pi * phases / d))
        terms.append((coefficients, powers))
    return terms

"""Looks for other signs under which a code that does not distil would.

A generator's sign says which outcome is accepted. A file that leaves its signs out has them all as +, while Rall's rule
gives a minus to each stabilizer of weight 2 or 6.
"""

import itertools
from dataclasses import replace

from msdsim.codes.linear import is_linear, with_rall_signs
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.protocol.protocol import Protocol
from msdsim.theory.correction import corrected_protocol
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.responses import protocol_response
from msdsim.theory.threshold import find_threshold

_MOST_SYNDROMES = 64
_MOST_WORDS = 2**30


def distilling_syndrome(protocol: Protocol, resources: Resources) -> tuple[list[int], float] | None:
    """A syndrome that has a threshold, with that threshold.

    Rall's signs and all-plus signs are tried on any code whose walk is short, and every syndrome on
    a small code.
    """
    code = replace(protocol.code, logicals_given=False)
    for syndrome in _candidates(code):
        if any(syndrome):
            other = corrected_protocol(code.accepting(syndrome), protocol.target, False, resources)
            one_round = ErrorMap(protocol_response(other, other.target, resources), other.target)
            if one_round.threshold and (threshold := find_threshold(other, one_round, resources).value):
                return syndrome, threshold
    return None


def _candidates(code: StabilizerCode) -> list[list[int]]:
    d, generators = code.dimension, code.generators
    if d ** len(generators) > _MOST_WORDS:
        return []
    candidates = [generators.phase.tolist()]
    if is_linear(code):
        candidates.insert(0, ((generators.phase - with_rall_signs(generators).phase) % d).tolist())
    if d ** len(generators) <= _MOST_SYNDROMES:
        candidates += map(list, itertools.product(range(d), repeat=len(generators)))
    return candidates

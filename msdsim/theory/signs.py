"""Look for another choice of the generators' signs under which a code that does not distil would do so.

A generator's sign says which measurement outcome is accepted. A file that omits its signs has them all as +, whereas
Rall's rule gives a minus to each stabilizer whose weight is 2 modulo 4.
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
    """Return a syndrome for which the code has a threshold, with that threshold, or None if none is found.

    Rall's signs and all-plus signs are tried on any code that can be enumerated quickly, and every syndrome is tried on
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

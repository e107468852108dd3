"""Provide `attractors`, which finds the states that a code distils."""

from typing import Any

from msdsim.api.adapter import (
    read_code,
    read_resources,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.base.errors import InputError, option
from msdsim.results.attractors import Attractors
from msdsim.studies.discovery import discovered

_MOST_STARTS = 10**5


@public("code", "this machine")
def attractors(protocol: CodeSource, *, starts: int = 64, seed: int = 0, **options: Any) -> Attractors:
    """Find the magic states that repeated rounds of a code converge to, over its output corrections and twirls.

    The search iterates the distillation map from many starting states. It is not exhaustive.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code with one output.
        starts: The number of random starting states, in addition to the eigenstates of every Clifford.
        seed: The seed of the random states.

    Returns:
        Each attractor with its threshold, and the numbers of starting states that were tried and left undecided.

    Examples:
        >>> import msdsim
        >>> best = msdsim.attractors("qr:5").attractors[0]
        >>> best.name, round(best.threshold, 5)
        ('T', 0.34535)
    """
    if not 0 <= starts <= _MOST_STARTS or seed < 0:
        raise InputError(f"Give {option('starts')} from 0 to {_MOST_STARTS}, and a {option('seed')} of 0 or more.")
    code = read_code(protocol, options)
    found, effort = discovered(code, starts, seed, read_resources(options))
    return Attractors(code.name, found, effort.starts, effort.undecided, seed)

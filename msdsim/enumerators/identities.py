"""Exact identities between weight distributions.

MacWilliams's identity gives the weights of all Paulis that commute with a group from those of the group. The 5-qubit
code has 15 stabilizers of weight 4. The rest are its logical operators, of which the lightest gives the distance:

>>> logical_weights([1, 0, 0, 0, 15, 0], dimension=2)
[0, 0, 0, 30, 0, 18]
"""

from collections.abc import Sequence

import flint


def macwilliams(weights: Sequence[int], dimension: int) -> list[int] | None:
    """The dual's distribution, or None if the transform is not whole and non-negative."""
    n = len(weights) - 1
    size = sum(weights)
    kept = flint.fmpz_poly([1, dimension**2 - 1])
    changed = flint.fmpz_poly([1, -1])
    total = sum((count * kept ** (n - w) * changed**w for w, count in enumerate(weights)), flint.fmpz_poly())
    dual = [int(total[w]) for w in range(n + 1)]
    if size <= 0 or any(count < 0 or count % size for count in dual):
        return None
    return [count // size for count in dual]


def is_stabilizer_distribution(weights: Sequence[int], dimension: int, generators: int) -> bool:
    """What any stabilizer group's distribution must satisfy."""
    if weights[0] != 1 or min(weights) < 0 or sum(weights) != dimension**generators:
        return False
    dual = macwilliams(weights, dimension)
    return dual is not None and all(b >= a for a, b in zip(weights, dual, strict=True))


def logical_weights(weights: Sequence[int], dimension: int) -> list[int]:
    """The distribution of the logical operators: the normaliser less the stabilizer group."""
    dual = macwilliams(weights, dimension)
    if dual is None:
        raise ValueError("The counts are not the weight distribution of a code.")
    return [b - a for a, b in zip(weights, dual, strict=True)]


def distance(weights: Sequence[int], dimension: int) -> int:
    """The least weight of a logical operator, or if there is none, that of a stabilizer."""
    logical = logical_weights(weights, dimension)
    return next(w for w, count in enumerate(logical if any(logical) else weights) if count and w)


def shorten(extended: Sequence[int]) -> list[int]:
    """Prange's theorem, for a code whose symmetries move any position to any other."""
    n = len(extended) - 1
    return [count * (n - w) // n for w, count in enumerate(extended[:-1])]


def extend(weights: Sequence[int], dimension: int) -> list[int]:
    """The self-dual extension of a linear [[n, 1]] code: each logical operator gains one position."""
    return [a + b for a, b in zip([*weights, 0], [0, *logical_weights(weights, dimension)], strict=True)]

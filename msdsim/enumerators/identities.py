"""Apply exact identities between weight distributions.

MacWilliams's identity gives the weights of all Paulis that commute with a group from those of the group. The 5-qubit
code has 15 stabilizers of weight 4. The other Paulis that commute with them are its logical operators, and the least
weight among those is the distance:

>>> logical_weights([1, 0, 0, 0, 15, 0], dimension=2)
[0, 0, 0, 30, 0, 18]
"""

from collections.abc import Sequence

import flint


def macwilliams(weights: Sequence[int], dimension: int) -> list[int] | None:
    """Return the dual code's weight distribution, or None if the transform does not give non-negative integers."""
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
    """Return whether the counts meet the conditions that every stabilizer group's weight distribution must meet."""
    if weights[0] != 1 or min(weights) < 0 or sum(weights) != dimension**generators:
        return False
    dual = macwilliams(weights, dimension)
    return dual is not None and all(b >= a for a, b in zip(weights, dual, strict=True))


def logical_weights(weights: Sequence[int], dimension: int) -> list[int]:
    """Return the weight distribution of the logical operators, which is the normaliser's minus the group's."""
    dual = macwilliams(weights, dimension)
    if dual is None:
        raise ValueError("The counts are not the weight distribution of a code.")
    return [b - a for a, b in zip(weights, dual, strict=True)]


def distance(weights: Sequence[int], dimension: int) -> int:
    """Return the least weight of a logical operator or, if there is none, of a stabilizer other than the identity."""
    logical = logical_weights(weights, dimension)
    return next(w for w, count in enumerate(logical if any(logical) else weights) if count and w)


def shorten(extended: Sequence[int]) -> list[int]:
    """Return the shortened code's weights, by Prange's theorem.

    The code's symmetries must be transitive on positions.
    """
    n = len(extended) - 1
    return [count * (n - w) // n for w, count in enumerate(extended[:-1])]


def extend(weights: Sequence[int], dimension: int) -> list[int]:
    """Return the weights of the self-dual extension of a linear [[n, 1]] code.

    Each logical operator gains a position.
    """
    return [a + b for a, b in zip([*weights, 0], [0, *logical_weights(weights, dimension)], strict=True)]

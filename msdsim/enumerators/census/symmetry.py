"""Describe the group that permutes the supports of an extended QR code: PSL(2, p), or PGL(2, p) for p ≡ 1 mod 4.

It acts on the projective line, whose point p is infinity.

For the hexacode p is 5, and the 120 maps x → (ax + b)/(cx + d) take any support of size 4 to each of the 15.
"""

import numpy as np

from msdsim.base.field import QuadraticField, legendre, quadratic_field
from msdsim.base.limits import is_prime
from msdsim.base.modular import Array


def is_full_group(p: int) -> bool:
    return p % 4 == 1


def group_order(p: int) -> int:
    return p * (p * p - 1) // (1 if is_full_group(p) else 2)


def moebius(p: int, a: int, b: int, c: int, d: int) -> Array:
    """Return the permutation x → (ax + b)/(cx + d)."""
    fractions = [((a * x + b) % p, (c * x + d) % p) for x in range(p)] + [(a % p, c % p)]
    return np.array([top * pow(bottom, -1, p) % p if bottom else p for top, bottom in fractions])


def acts_on_supports(rows: Array, dimension: int) -> bool:
    """Tell whether the group's generators map the code to itself, up to scalars and conjugation."""
    p = rows.shape[1] - 1
    field = quadratic_field(dimension)
    root = next(g for g in range(2, p) if len({pow(g, power, p) for power in range(p - 1)}) == p - 1)
    scaling = moebius(p, root if is_full_group(p) else root * root, 0, 0, 1)
    return all(
        any(_equal_up_to_scalars(field, rows, image[:, moved]) for image in (rows, field.conjugate(rows)))
        for moved in (moebius(p, 1, 1, 0, 1), moebius(p, 0, -1, 1, 0), scaling)
    )


def _equal_up_to_scalars(field: QuadraticField, rows: Array, other_rows: Array) -> bool:
    """Tell whether scaling the positions turns one code into the other.

    That scales the rows and columns of the echelon form, so we solve for those factors.
    """
    one = field.row_reduce(rows)[0]
    other = field.row_reduce(other_rows)[0]
    if not np.array_equal(one > 0, other > 0):
        return False
    ratios = field.multiply(other, field.inverses[one])
    row_factors = np.zeros(len(one), np.int64)
    column_factors = np.zeros(one.shape[1], np.int64)
    while not row_factors.all():
        touching = (row_factors == 0) & ((ratios > 0) & (column_factors > 0)).any(axis=1)
        row = int(np.argmax(touching if touching.any() else row_factors == 0))
        row_factors[row] = max(1, field.multiply(ratios[row], field.inverses[column_factors]).max())
        implied = field.multiply(ratios[row], field.inverses[row_factors[row]])
        column_factors = np.where(column_factors > 0, column_factors, implied)
    return np.array_equal(field.multiply(one, field.multiply(row_factors[:, None], column_factors)), other)


def prime_order_elements(p: int) -> Array:
    """Return one element for each cycle type of prime order.

    Each support in a short orbit is fixed by a conjugate of one.
    """
    non_residue = next(a for a in range(2, p) if legendre(a, p) < 0)
    by_type = {}
    determinants = (1, non_residue) if is_full_group(p) else (1,)
    for determinant in determinants:
        for trace in range(p):
            element = moebius(p, trace, -determinant, 1, 0)
            order = 1
            power = element
            while (power != np.arange(p + 1)).any():
                order += 1
                power = element[power]
            if is_prime(order):
                by_type[order, int((element == np.arange(p + 1)).sum())] = element
    return np.array([by_type[cycle_type] for cycle_type in sorted(by_type)])

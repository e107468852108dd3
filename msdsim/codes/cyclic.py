"""List every Hermitian self-orthogonal cyclic code over GF(d²) of a given length.

A cyclic code corresponds to a choice among the irreducible factors of xⁿ − 1. Over GF(4), the factors of x⁵ − 1 are x −
1 and two quadratics, and either quadratic gives the 5-qubit code.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError
from msdsim.base.field import QuadraticField, quadratic_field
from msdsim.base.modular import Array
from msdsim.codes.linear import linear_code
from msdsim.codes.stabilizer import StabilizerCode


def is_listable(length: int, dimension: int) -> bool:
    """Return whether the codes of this length are few and small enough to list."""
    return 3 <= length <= 100 and dimension ** (length - 1) <= limits.LOCAL_TERMS


def name_cyclic_code(length: int, number: int, dimension: int) -> str:
    """Return the name of a code by its place in `cyclic_codes`, counted from 1."""
    return f"cyclic-{length}-{number}" + ("" if dimension == 2 else f":{dimension}")


def build_cyclic_code(length: int, number: int, dimension: int) -> StabilizerCode:
    """Return the code that has this place in `cyclic_codes`, counted from 1."""
    name = name_cyclic_code(length, number, dimension)
    limits.require_dimension(dimension)
    if not is_listable(length, dimension):
        raise LimitError(f"No scan lists {name}. The length n must be 3 or more, with d^(n - 1) at most 2^40.")
    listed = list(cyclic_codes(length, dimension))
    if not 1 <= number <= len(listed):
        raise InputError(
            f"There is no {name}: length {length} has {len(listed)} cyclic code(s) in dimension {dimension}, numbered "
            "from 1. `scan --cyclic` lists them."
            + f" For qudits, add the dimension, as in {name}:3."
            * (dimension == 2)
        )
    return linear_code(name, dimension, listed[number - 1])


def cyclic_codes(length: int, dimension: int) -> Iterator[Array]:
    """Yield a generator matrix for each code that has a logical qudit, up to multipliers and conjugation."""
    field = quadratic_field(dimension)
    ring = field.flint_polynomials()
    whole = ring.gen() ** length - 1
    multipliers = [a for a in range(1, length) if math.gcd(a, length) == 1]
    seen: set[bytes] = set()
    found = [
        field.cyclic_rows(whole // check, length)
        for check in _check_polynomials(ring, whole)
        if 0 < 2 * check.degree() < length
    ]
    for rows in sorted(found, key=lambda rows: (-len(rows), rows[0].tolist())):
        if _identity(field, rows) in seen:
            continue
        for multiplier, image in itertools.product(multipliers, (rows, field.conjugate(rows))):
            seen.add(_identity(field, image[:, np.arange(length) * multiplier % length]))
        yield rows


def _identity(field: QuadraticField, rows: Array) -> bytes:
    return field.row_reduce(rows)[0].tobytes()


def _check_polynomials(ring: Any, whole: Any) -> Iterator[Any]:
    """Yield the divisors h of xⁿ − 1 for which h times its conjugate reciprocal also divides xⁿ − 1."""
    choices, taken = [], []
    for factor, multiplicity in whole.factor()[1]:
        if factor in taken:
            continue
        partner = ring([coefficient.frobenius() for coefficient in factor.coeffs()[::-1]]).monic()
        taken.append(partner)
        if partner == factor:
            choices.append([factor**a for a in range(multiplicity // 2 + 1)])
        else:
            powers = range(multiplicity + 1)
            choices.append([factor**a * partner**b for a in powers for b in powers if a + b <= multiplicity])
    for parts in itertools.product(*choices):
        yield math.prod(parts, start=ring(1))

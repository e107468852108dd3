"""Build quantum quadratic residue (QR) codes, which are expurgated QR codes over GF(d²), read as Paulis.

The code of prime length p is cyclic, and its generator polynomial has the roots ζʳ for the squares r modulo p, where ζ
has the order p. For p = 5 those are r = 1 and 4. Its words whose symbols add up to 0 are the stabilizers of the
5-qubit code.
"""

import functools
import itertools
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError
from msdsim.base.field import legendre, quadratic_field
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.linear import linear_generators
from msdsim.codes.stabilizer import StabilizerCode, build_code, require_length


def exists(length: int, dimension: int) -> bool:
    """Return whether a quantum QR code exists, which needs an odd prime length modulo which −d is not a square.

    The classical code is Hermitian self-orthogonal exactly in that case.
    """
    return length > 2 and limits.is_prime(length) and legendre(-dimension, length) == -1


def qr_name(length: int, dimension: int) -> str:
    return f"qr:{length}" if dimension == 2 else f"qr:{length}:{dimension}"


@functools.cache
def qr_code(length: int, dimension: int = 2) -> StabilizerCode:
    """Build the [[length, 1]] QR code with Rall's signs. Its logical X and Z act in the same way on every qudit."""
    limits.require_dimension(dimension)
    require_length(length)
    if not exists(length, dimension):
        raise InputError(_explain_absence(length, dimension))
    rows = expurgated_rows(length, dimension)
    if quadratic_field(dimension).hermitian_products(rows).any():
        raise AssertionError(f"The QR code of length {length} is not Hermitian self-orthogonal.")
    symbols = np.repeat([[dimension], [pow(length, -1, dimension)]], length, axis=1)
    # For lengths 3 mod 4, the signs make the twirl take logical X to Y to Z with no minus.
    logicals = Paulis.from_symbols(dimension, symbols, length // 2 if dimension == 2 else 0)
    code = build_code(qr_name(length, dimension), linear_generators(dimension, rows), logicals=logicals)
    return replace(code, logicals_given=False, claims_twirl=True, is_quadratic_residue=True)


def expurgated_rows(length: int, dimension: int) -> Array:
    """Return the generator matrix for g(x) = (x − 1)·Π (x − ζʳ), where r runs over the quadratic residues.

    The sum of xʳ over the residues takes one Gauss period η at each of those ζʳ, and the other
    period at the other roots of unity. A gcd therefore gives the product with no splitting field.
    """
    field = quadratic_field(dimension)
    ring = field.flint_polynomials()
    signed_length = legendre(-1, length) * length
    periods = [root for root, _ in ring([(1 - signed_length) // 4, 1, 1]).roots()]
    period = min(periods, key=lambda root: [int(part) for part in root.to_list()])
    residue_sum = ring([int(legendre(power, length) == 1) for power in range(length)])
    generator = (residue_sum - period).gcd(ring([1] * length)) * ring([-1, 1])
    return field.cyclic_rows(generator, length)


def extended_rows(length: int, dimension: int) -> Array:
    """Return the generator matrix of the Hermitian self-dual extended code.

    Its last column is the point at infinity.
    """
    field = quadratic_field(dimension)
    elements = np.arange(field.order)
    norms = field.multiply(elements, field.conjugate(elements))
    at_infinity = np.flatnonzero(norms == -length % dimension)[0]
    padded = np.pad(expurgated_rows(length, dimension), ((0, 0), (0, 1)))
    return np.vstack([padded, [1] * length + [at_infinity]])


def _explain_absence(length: int, dimension: int) -> str:
    qudit, rule = {
        2: ("qubit QR code", "that is 5 or 7 mod 8"),
        3: ("qutrit QR code", "that is 5 or 11 mod 12"),
    }.get(dimension, (f"QR code of dimension {dimension}", f"modulo which -{dimension} is not a square"))
    below = [other for other in range(length - 1, 2, -1) if exists(other, dimension)][:1]
    above = next(other for other in itertools.count(length + 1) if exists(other, dimension))
    nearest = ", ".join(map(str, [*below, above]))
    return f"No {qudit} has length {length}: it needs a prime {rule}. Nearest: {nearest}."

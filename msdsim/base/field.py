"""Implement the field GF(d²), whose element z + αx stands for the Pauli with exponents (x, z).

An element is stored as the integer z + d·x. As in Zurel, Jana and de Silva, α² = α + 1 for qubits and α² = −1 for
qutrits. For any odd d, α² is the least quadratic non-residue.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array


@dataclass(frozen=True)
class QuadraticField:
    """Do field arithmetic on integers or integer arrays, with α² = square_constant + square_linear·α."""

    prime: int
    square_constant: int
    square_linear: int

    @property
    def order(self) -> int:
        return self.prime**2

    @property
    def alpha(self) -> int:
        return self.prime

    def join(self, z: Any, x: Any) -> Any:
        return z % self.prime + self.prime * (x % self.prime)

    def add(self, left: Any, right: Any) -> Any:
        return self.join(left + right, left // self.prime + right // self.prime)

    def multiply(self, left: Any, right: Any) -> Any:
        x1, z1 = divmod(left, self.prime)
        x2, z2 = divmod(right, self.prime)
        return self.join(z1 * z2 + self.square_constant * x1 * x2, z1 * x2 + x1 * z2 + self.square_linear * x1 * x2)

    def negate(self, element: Any) -> Any:
        return self.join(-element, -(element // self.prime))

    def conjugate(self, element: Any) -> Any:
        x, z = divmod(element, self.prime)
        return self.join(z + self.square_linear * x, -x)

    @functools.cached_property
    def inverses(self) -> Array:
        """Return the inverse of each element, with 0 in the place of 0."""
        elements = np.arange(self.order)
        norms = self.multiply(elements, self.conjugate(elements))
        inverse_norms = np.array([0] + [pow(norm, -1, self.prime) for norm in range(1, self.prime)])
        return self.multiply(self.conjugate(elements), inverse_norms[norms])

    def hermitian_products(self, rows: Array) -> Array:
        """Return the matrix of Σ conj(u)·v over all pairs of rows u and v."""
        x1, z1 = divmod(self.conjugate(rows), self.prime)
        x2, z2 = divmod(rows.T, self.prime)
        zz, zx, xz, xx = (modular.matmul(a, b, self.prime) for a in (z1, x1) for b in (z2, x2))
        return self.join(zz + self.square_constant * xx, zx + xz + self.square_linear * xx)

    def row_reduce(self, rows: Array) -> tuple[Array, list[int]]:
        """Return the reduced row echelon form over GF(d²), without zero rows, and its pivot columns."""
        # With z and x side by side, the echelon form over GF(d) holds each row r and αr in turn.
        x, z = divmod(np.vstack([rows, self.multiply(self.alpha, rows)]), self.prime)
        reduced, pivots = modular.row_reduce(np.stack([z, x], axis=2).reshape(len(x), -1), self.prime)
        kept = reduced[: len(pivots) : 2]
        return self.join(kept[:, ::2], kept[:, 1::2]), [pivot // 2 for pivot in pivots[::2]]

    def flint_polynomials(self) -> Any:
        """Return python-flint's polynomial ring over this field."""
        import flint

        modulus = flint.fmpz_mod_poly_ctx(self.prime)([-self.square_constant, -self.square_linear, 1])
        return flint.fq_default_poly_ctx(flint.fq_default_ctx(self.prime, modulus=modulus))

    def cyclic_rows(self, generator: Any, length: int) -> Array:
        """Return the generator matrix of the cyclic code that has this python-flint generator polynomial."""
        word = np.zeros(length, np.int64)
        for power, coefficient in enumerate(generator.coeffs()):
            word[power] = self.join(*map(int, coefficient.to_list()))
        return np.array([np.roll(word, shift) for shift in range(length - generator.degree())])


def legendre(number: int, prime: int) -> int:
    """Return 1 for a square modulo an odd prime, −1 for a non-square, and 0 for a multiple of the prime."""
    power = pow(number, (prime - 1) // 2, prime)
    return -1 if power == prime - 1 else power


@functools.cache
def quadratic_field(prime: int) -> QuadraticField:
    if prime == 2:
        return QuadraticField(2, 1, 1)
    return QuadraticField(prime, next(a for a in range(2, prime) if legendre(a, prime) < 0), 0)

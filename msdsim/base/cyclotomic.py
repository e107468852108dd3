"""Compute exactly with cyclotomic numbers, which are rational combinations of the roots of unity of one order.

They include every amplitude that Clifford gates, T gates and the named states produce. For example, with ζ =
exp(2πi/8), √2 is ζ − ζ³.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint

from msdsim.base.balls import Ball, root_of_unity

_MATCHED_BITS = 900  # An exact number must match this many bits of a ball.
_HEIGHT_BITS = 700  # Its integers may have this many bits in total, so that an accidental match is negligibly unlikely.


def compute_cyclotomic_degree(order: int) -> int:
    return int(flint.fmpz(order).euler_phi())


_ORDERS = sorted(
    (order for order in range(1, 73) if order % 4 != 2 and compute_cyclotomic_degree(order) <= 32),
    key=compute_cyclotomic_degree,
)


@functools.cache
def _modulus(order: int) -> Any:
    return flint.fmpq_poly(flint.fmpz_poly.cyclotomic(order))


@dataclass(frozen=True, eq=False)
class Cyclotomic:
    """This number is a `flint.fmpq_poly` in ζ = exp(2πi/order), of the least degree. Operands need equal orders."""

    order: int
    polynomial: Any

    def _like(self, polynomial: Any) -> Cyclotomic:
        return Cyclotomic(self.order, polynomial % _modulus(self.order))

    def __bool__(self) -> bool:
        return not self.polynomial.is_zero()

    def __sub__(self, other: Cyclotomic) -> Cyclotomic:
        return self._like(self.polynomial - other.polynomial)

    def __mul__(self, other: Cyclotomic) -> Cyclotomic:
        return self._like(self.polynomial * other.polynomial)

    def __truediv__(self, other: Cyclotomic) -> Cyclotomic:
        _, inverse, _ = other.polynomial.xgcd(_modulus(self.order))
        return self._like(self.polynomial * inverse)

    @property
    def denominator(self) -> int:
        """Return the least positive integer whose product with this number is an algebraic integer."""
        return int(self.polynomial.denom())

    def residue(self, root: int, order: int, prime: int) -> int:
        """Return the image of this number modulo a prime, where `root` stands for the root of unity of that order."""
        own_root = pow(root, order // self.order, prime)
        return int(self.polynomial.numer()(own_root)) * pow(self.denominator, -1, prime) % prime

    def ball(self) -> Ball:
        return flint.acb_poly(self.polynomial.numer())(root_of_unity(1, self.order)) / self.denominator

    def __str__(self) -> str:
        """Write a real number as SymPy reads it: `3/4`, `1/2 - 1/4*sqrt(2)`, or a sum of cosines."""
        if self.polynomial.degree() < 1:
            return str(self.polynomial[0])
        terms = self._as_quadratic() or [
            (coefficient, f"*cos(pi*{Fraction(2 * power, self.order)})" if power else "")
            for power, coefficient in enumerate(self.polynomial.coeffs())
        ]
        return " + ".join(f"{coefficient}{unit}" for coefficient, unit in terms if coefficient).replace("+ -", "- ")

    def _as_quadratic(self) -> list[tuple[Any, str]] | None:
        """Return the terms of a + b·√m, or None if the number has no such form.

        The square of such a number is 2a times the number plus a rational, which gives a.
        """
        top = self.polynomial.degree()
        rational = (self * self).polynomial[top] / self.polynomial[top] / 2
        rest = self._like(self.polynomial - rational)
        square = (rest * rest).polynomial
        if square.degree() != 0:
            return None
        for radicand in range(2, self.order + 1):
            ratio = square[0] / radicand
            if ratio.p.is_square() and ratio.q.is_square():
                size = flint.fmpq(ratio.p.isqrt(), ratio.q.isqrt())
                return [(rational, ""), (size if rest.ball().real > 0 else -size, f"*sqrt({radicand})")]
        return None


def recognised(ball: Ball, likely_order: int = 1) -> Cyclotomic | None:
    """Return the simple cyclotomic number that lies within a narrow ball, or None. Lattice reduction finds it."""
    ball = flint.acb(ball)
    if not ball.rad() < flint.arb(2) ** -(_MATCHED_BITS + 50):
        return None
    for order in dict.fromkeys([1, likely_order, *_ORDERS]):
        if (found := _within(ball, order)) is not None:
            return found
    return None


def _within(ball: Ball, order: int) -> Cyclotomic | None:
    """Look for small integers with denominator·ball = Σ numerator·ζᵏ, as the shortest vector of a lattice."""
    numbers = [-ball, *(root_of_unity(power, order) for power in range(compute_cyclotomic_degree(order)))]
    rows = []
    for row, number in enumerate(numbers):
        scaled = [(part.mid() * 2**_MATCHED_BITS).floor().unique_fmpz() for part in (number.real, number.imag)]
        rows.append([int(column == row) for column in range(len(numbers))] + scaled)
    denominator, *numerators = flint.fmpz_mat(rows).lll().tolist()[0][: len(numbers)]
    height = max(abs(integer) for integer in (denominator, *numerators))
    if not denominator or math.log2(int(height)) * len(numbers) > _HEIGHT_BITS:
        return None
    found = Cyclotomic(order, flint.fmpq_poly(numerators) / denominator)
    return found if found.ball().overlaps(ball) else None

"""Express ε′(ε) and the success probability through polynomials in ε, with exact coefficients where possible.

An enumerator has integer coefficients, and the irrational factors of a named state occur in pairs. The intervals in a
`Formula` therefore contain simple fractions, each far simpler than any other number in its interval. For the 5-qubit
code the success probability is (8 − 20ε + 30ε² − 20ε³ + 5ε⁴)/48.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint

from msdsim.base.balls import Ball, Polynomial, known_digits
from msdsim.base.errors import InputError, log, option
from msdsim.protocol.joint import Aim
from msdsim.theory.error_map import in_eps
from msdsim.theory.formula import Formula, unnormalised_error

_MARGIN = 2**100  # A fraction counts as exact if it is this many times simpler than a typical one in its interval.
_ROUNDED_DIGITS = 30


@dataclass(frozen=True)
class Coefficients:
    """This holds the coefficients of ε⁰, ε¹, …, as text that `Fraction` can read.

    If they are `exact`, the ratio of `numerator` and `denominator` is in lowest terms, with integer coefficients.
    """

    numerator: list[str]
    denominator: list[str]
    success: list[str]
    exact: bool


def compute_coefficients(response: Formula, target: Aim) -> Coefficients:
    """Return the coefficients of the formula. With several outputs, take the one that is worst at small ε."""
    success = in_eps(response.outputs[0][0])
    if all(coefficient.contains(0) for coefficient in success.coeffs()):
        raise InputError(
            f"This protocol accepts no input, so its error has no formula. Leave {option('formula', True)} out."
        )
    numerators = [in_eps(unnormalised_error(output, target)) for output in response.outputs]
    numerator = max(numerators, key=lambda one: [0 if c.contains(0) else float(c) for c in one.coeffs()])
    if any(not c.contains(0) for other in numerators for c in (numerator - other).coeffs()):
        log.warning("The outputs differ. The formula is that of the one that is worst at small eps.")
    exact_numerator = _rational(numerator)
    exact_success = _rational(success)
    if target.tolerance or exact_numerator is None or exact_success is None:
        return Coefficients(_rounded(numerator), _rounded(success), _rounded(success), exact=False)
    common = exact_numerator.gcd(exact_success)
    above = exact_numerator // common
    below = exact_success // common
    # One common factor makes all coefficients coprime integers, and the denominator positive.
    together = above + below.left_shift(above.length())
    scale = flint.fmpq(together.denom(), together.numer().content())
    if not below(flint.fmpq(1)) > 0:
        scale = -scale
    return Coefficients(_listed(above * scale), _listed(below * scale), _listed(exact_success), exact=True)


def _listed(polynomial: Any) -> list[str]:
    return list(map(str, polynomial.coeffs())) or ["0"]


def _to_fraction(point: Ball) -> Fraction:
    mantissa, exponent = point.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def _rational(polynomial: Polynomial) -> Any:
    """Return the polynomial as a `flint.fmpq_poly`, or None if some coefficient is not a simple fraction."""
    fractions = []
    for ball in polynomial.coeffs():
        centre = _to_fraction(ball.mid())
        radius = _to_fraction(ball.rad())
        largest = int(flint.fmpz(int(1 / (radius * _MARGIN))).isqrt()) if radius else centre.denominator
        if not largest or abs((nearest := centre.limit_denominator(largest)) - centre) > radius:
            return None
        fractions.append(flint.fmpq(nearest.numerator, nearest.denominator))
    return flint.fmpq_poly(fractions)


def _rounded(polynomial: Polynomial) -> list[str]:
    """Return each coefficient with only the digits that are known, or as 0 if none is."""
    digits = [int(min(_ROUNDED_DIGITS, known_digits(ball))) for ball in polynomial.coeffs()]
    pairs = zip(polynomial.coeffs(), digits, strict=True)
    return [ball.mid().str(count, radius=False) if count else "0" for ball, count in pairs] or ["0"]

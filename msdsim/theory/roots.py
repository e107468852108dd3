"""Find the real roots between 0 and 1 of a polynomial whose coefficients are intervals, with certified bounds.

Descartes' rule of signs bounds the number of roots in an interval. An interval with two or more is halved, and one
with exactly one is bisected. For 8x² − 6x + 1, the first halving separates ¼ from ½:

>>> [float(root) for root in roots_inside_unit_interval(flint.arb_poly([1, -6, 8]))]
[0.25, 0.5]
"""

import itertools

import flint

from msdsim.base.balls import Ball, Polynomial

_BITS = 80
_MOST_HALVINGS = 1000  # An error floor may lie far below 2^-80.


def _signs(polynomial: Polynomial) -> list[bool]:
    return [coefficient > 0 for coefficient in polynomial.coeffs() if not coefficient.contains(0)]


def roots_inside_unit_interval(polynomial: Polynomial) -> list[Ball]:
    """Return every root in (0, 1), in ascending order and to 80 significant bits. A multiple root is listed once."""
    return _isolate(polynomial, flint.arb(0), flint.arb(1), _BITS)


def _isolate(polynomial: Polynomial, start: Ball, width: Ball, depth: int) -> list[Ball]:
    # Descartes' rule bounds the roots in the interval, once that is mapped to the positive axis.
    local = polynomial(flint.arb_poly([start, width]))
    signs = _signs(flint.arb_poly(local.coeffs()[::-1])(flint.arb_poly([1, 1])))
    changes = sum(left != right for left, right in itertools.pairwise(signs))
    if changes == 0:
        return []
    if changes == 1:
        return [_bisect(polynomial, start, start + width, positive_at_start=signs[-1])]
    middle = start + width / 2
    if depth == 0:
        return [start.union(start + width)]
    exact = [middle] if polynomial(middle).contains(0) else []
    return (
        _isolate(polynomial, start, width / 2, depth - 1) + exact + _isolate(polynomial, middle, width / 2, depth - 1)
    )


def _bisect(polynomial: Polynomial, low: Ball, high: Ball, positive_at_start: bool) -> Ball:
    for _ in range(_MOST_HALVINGS):
        if high - low < low * 2**-_BITS:
            break
        middle = (low + high) / 2
        value = polynomial(middle)
        if value.contains(0):
            return middle
        low, high = (middle, high) if (value > 0) == positive_at_start else (low, middle)
    return low.union(high)

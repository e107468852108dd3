"""Ball arithmetic at one working precision, wide enough for sums that cancel by hundreds of bits."""

import contextlib
import threading
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import flint

Ball = Any  # flint.arb or flint.acb
Polynomial = Any  # flint.arb_poly or flint.acb_poly

PRECISION = 1024

_lock = threading.Lock()
_users = 0
_outer_precision = 53


@contextlib.contextmanager
def high_precision() -> Iterator[None]:
    """Raise python-flint's precision, which all threads share, until the last of them leaves."""
    global _users, _outer_precision
    with _lock:
        if _users == 0:
            _outer_precision, flint.ctx.prec = flint.ctx.prec, PRECISION
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                flint.ctx.prec = _outer_precision


def as_typed(number: float | Fraction) -> Fraction:
    """The decimal that a user typed: 0.1 is one tenth, not the double next to it."""
    return number if isinstance(number, Fraction) else Fraction(repr(float(number)))


def real_ball(number: float | Fraction) -> Ball:
    exact = as_typed(number)
    return flint.arb(exact.numerator) / exact.denominator


def complex_ball(number: complex, radius: float = 0.0) -> Ball:
    slack = flint.arb(0, float(radius))
    return flint.acb(real_ball(number.real) + slack, real_ball(number.imag) + slack)


def root_of_unity(power: int, order: int) -> Ball:
    return flint.acb(flint.arb(2 * int(power)) / order).exp_pi_i()


def to_float(ball: Ball) -> float:
    """The nearest double, and exactly 0 for a ball that may be 0."""
    return 0.0 if ball.contains(0) else float(ball.mid())

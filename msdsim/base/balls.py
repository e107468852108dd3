"""Provide ball arithmetic, in which each number is an interval that is guaranteed to contain the true value.

One working precision is used throughout. It is high enough for sums that cancel by hundreds of bits.
"""

import contextlib
import copyreg
import functools
import math
import threading
from collections.abc import Iterator
from fractions import Fraction
from typing import TypeAlias

import flint
import numpy as np

from msdsim.base.modular import Array

Ball: TypeAlias = flint.arb | flint.acb
Polynomial: TypeAlias = flint.arb_poly | flint.acb_poly

PRECISION = 1024
AS_GOOD_AS_ZERO = 1e-60  # A ball this small around 0 is shown as 0, and not as a bound.

_lock = threading.Lock()
_users = 0
_outer_precision = 53


def _reduce_real(ball: flint.arb) -> tuple[type, tuple[object, ...]]:
    """Tell pickle how to rebuild a ball exactly. python-flint does not, and states and results hold balls."""
    if not ball.is_finite():
        return flint.arb, ("nan",)
    return flint.arb, tuple(tuple(map(int, part.man_exp())) for part in (ball.mid(), ball.rad()))


copyreg.pickle(flint.arb, _reduce_real)
copyreg.pickle(flint.acb, lambda ball: (flint.acb, (ball.real, ball.imag)))


@contextlib.contextmanager
def high_precision() -> Iterator[None]:
    """Raise python-flint's precision, which all threads share, until the last thread leaves this context."""
    global _users, _outer_precision
    with _lock:
        if _users == 0:
            _outer_precision = flint.ctx.prec
            flint.ctx.prec = PRECISION
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                flint.ctx.prec = _outer_precision


@contextlib.contextmanager
def wider_precision(bits: int) -> Iterator[None]:
    """Raise the precision further for one long sum, within `high_precision`. Other threads only gain digits by it."""
    flint.ctx.prec = bits
    try:
        yield
    finally:
        flint.ctx.prec = PRECISION


def as_typed(number: float | Fraction) -> Fraction:
    """Return the decimal that a user typed, so that 0.1 is one tenth and not the nearest double."""
    return number if isinstance(number, Fraction) else _decimal(float(number))


@functools.lru_cache(maxsize=2**14)
def _decimal(number: float) -> Fraction:
    return Fraction(repr(number))


def real_ball(number: float | Fraction) -> Ball:
    exact = as_typed(number)
    return flint.arb(exact.numerator) / exact.denominator


def complex_ball(number: complex, radius: float = 0.0) -> Ball:
    slack = flint.arb(0, float(radius))
    return flint.acb(real_ball(number.real) + slack, real_ball(number.imag) + slack)


def root_of_unity(power: int, order: int) -> Ball:
    return flint.acb(flint.arb(2 * int(power)) / order).exp_pi_i()


def fourier(table: Array, dimension: int, sign: int = 1) -> Array:
    """Return Σ table[j]·ω^(sign·j·k) along every axis of an array of balls. Each axis has `dimension` entries."""
    roots = [1, -1] if dimension == 2 else [root_of_unity(sign * power, dimension) for power in range(dimension)]
    characters = np.array(roots, object)[np.outer(range(dimension), range(dimension)) % dimension]
    for _ in range(table.ndim):
        table = np.tensordot(table, characters, (0, 0))
    return table


def long_doubles(balls: Array) -> Array:
    """Return the centres of a flat array of balls, as complex numbers of the platform's longest type."""
    rounded = {}
    for identity, ball in {id(ball): ball for ball in balls}.items():  # A large table repeats a few objects.
        centre = flint.acb(ball).mid()
        high = complex(centre)
        rounded[identity] = np.clongdouble(high) + np.clongdouble(complex(centre - flint.acb(high)))
    return np.array([rounded[id(ball)] for ball in balls], np.clongdouble)


def known_digits(ball: Ball) -> float:
    """Return how many significant digits of a ball's centre are correct, to within one unit in the last digit."""
    if ball.is_exact():
        return math.inf
    if ball.contains(0):
        return 0
    return max(0, math.floor(_log10(ball.mid())) + 1 - math.ceil(_log10(ball.rad())))


def _log10(number: Ball) -> float:
    """Return the logarithm of a number's absolute value, which may be outside the range of doubles."""
    return float(abs(number).log()) / math.log(10)


def error_bound(ball: Ball) -> float:
    """Return a bound on the distance between the true value and `to_float(ball)`."""
    gap = (ball - to_float(ball)).abs_upper()
    return max(float(gap) * (1 + 2**-50), math.ulp(0) if gap else 0.0)  # A bound must not underflow to 0.


def to_float(ball: Ball) -> float:
    """Return the nearest double, or exactly 0 for a ball that contains 0."""
    return 0.0 if ball.contains(0) else float(ball.mid())


def optional_float(ball: Ball | None) -> float | None:
    return None if ball is None else to_float(ball)

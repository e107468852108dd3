"""Evaluate the closed forms of Zurel, Jana and de Silva as they are printed, for `validate` to compare with."""

from collections.abc import Sequence

import flint

from msdsim.base.balls import Ball, real_ball
from msdsim.enumerators.identities import extend


def evaluate(weights: Sequence[int], x: Ball, y: Ball) -> Ball:
    """Evaluate the homogeneous weight enumerator W(x, y)."""
    total = 0 * x
    power = 1
    for count in weights:
        total, power = total * x + count * power, power * y
    return total


def t_error_by_derivatives(weights: Sequence[int], eps: float, sign: int) -> Ball:
    """Return ε′ = 1 + iλ/√3 · ∂W/∂y ÷ ∂W/∂x at (1, it), where W is the extended code's and t = (1 − ε)/√3."""
    extended = extend(weights, 2)
    root = flint.arb(3).sqrt()
    n = len(extended) - 1
    y = flint.acb(0, (1 - real_ball(eps)) / root)
    by_x = evaluate([(n - w) * count for w, count in enumerate(extended)][:-1], 1, y)
    by_y = evaluate([w * count for w, count in enumerate(extended)][1:], 1, y)
    return (1 + flint.acb(0, sign) / root * by_y / by_x).real


def strange_error_and_success(weights: Sequence[int], eps: float) -> tuple[Ball, Ball]:
    """Return ε′ and the success probability for noisy Strange states.

    The input's Wigner function is x at the origin and y at every other point.
    """
    n = len(weights) - 1
    noise = real_ball(eps)
    x, y = (4 * noise - 3) / 9, (3 - noise) / 18
    success = evaluate(weights, x + 8 * y, x - y) / 3 ** (n - 1)
    return (1 + 3 * evaluate(weights, x, y) / success) * 3 / 4, success

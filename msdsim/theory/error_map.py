"""Analyse the map ε → ε′ of one round on depolarized inputs: its leading term, fixed points and threshold.

ε′ is a ratio of polynomials whose coefficients are intervals (balls). The fixed points are the roots of the *gain*,
success·(ε − ε′), and are isolated using the intervals' centres. A root counts as the threshold only if interval
arithmetic proves that the gain is positive just below it, and the gain changes sign or vanishes there. For the 5-qubit
code that root is 1 − √(3/7).
"""

import functools
import itertools
from dataclasses import dataclass

import flint

from msdsim.base.balls import Ball, Polynomial, to_float
from msdsim.base.errors import InputError
from msdsim.protocol.joint import Aim
from msdsim.protocol.outcome import Response
from msdsim.theory.formula import Formula, unnormalised_error
from msdsim.theory.roots import roots_inside_unit_interval

# These relative widths are tried in turn as brackets of a threshold.
_NEARNESS = [10.0**-digits for digits in (15, 12, 9, 7, 5, 3)]
_ROUNDING_GAIN = 4  # Rounding the target may move a coefficient by this many times its precision times the success.


@dataclass(frozen=True)
class FixedPoint:
    """This is an input error that one round leaves unchanged. `stability` is stable, unstable or marginal."""

    eps: float
    slope: float
    stability: str


class ErrorMap:
    """This holds ε′ = numerator/success for each output, as polynomials in ε. Its figures are the worst output's."""

    def __init__(self, response: Formula | Response, target: Aim) -> None:
        self._precision = target.tolerance
        success = in_eps(response.outputs[0][0])
        # If perfect inputs are never accepted, the success has a factor of ε, which cancels from the ratio.
        shift = self._order(success, _sizes(success)[1:] or [0]) or 0
        self._success = success.right_shift(shift)
        self.ever_accepts = any(not coefficient.contains(0) for coefficient in success.coeffs())
        self._numerators: list[Polynomial] = []
        for output in response.outputs:
            numerator = self._trimmed(in_eps(unnormalised_error(output, target)).right_shift(shift))
            if not any(_may_be_zero(numerator - other) for other in self._numerators):
                self._numerators.append(numerator)

    def _order(self, polynomial: Polynomial, sizes: list[Ball]) -> int | None:
        """Return the lowest power whose coefficient exceeds its own rounding and the effect of a rounded target."""
        for power, coefficient in enumerate(polynomial.coeffs()):
            size = sizes[min(power, len(sizes) - 1)]
            if abs(coefficient) > _ROUNDING_GAIN * self._precision * size and not coefficient.contains(0):
                return power
        return None

    def _trimmed(self, polynomial: Polynomial) -> Polynomial:
        """Return the polynomial with exact zeros below its leading order. Higher coefficients stay, however small."""
        order = self._order(polynomial, _sizes(self._success))
        if order is None:
            return flint.arb_poly()
        kept = polynomial.right_shift(order).left_shift(order)
        # What is dropped moves to the highest power, so that the value at ε = 1 stays as it is.
        return kept + flint.arb_poly([polynomial(1) - kept(1)]).left_shift(max(order + 1, polynomial.degree()))

    def __call__(self, eps: Ball) -> Ball:
        return max((numerator(eps) for numerator in self._numerators), key=lambda ball: ball.mid()) / self._success(eps)

    @functools.cached_property
    def leading_term(self) -> tuple[int, float] | None:
        """Return (order, coefficient) with ε′ ≈ coefficient·ε^order, or None if ε′ is undefined or always 0."""
        terms = [
            (order, to_float(numerator[order] / self._success[0]))
            for numerator in self._numerators
            if (order := _lowest_power(numerator)) is not None and self.ever_accepts
        ]
        return min(terms, key=lambda term: (term[0], -term[1]), default=None)

    @property
    def fixes_the_target(self) -> bool:
        return self.ever_accepts and all(_lowest_power(numerator) != 0 for numerator in self._numerators)

    @functools.cached_property
    def _gains(self) -> list[Polynomial]:
        """Return success·(ε − ε′) for each output."""
        return [self._trimmed(self._success.left_shift(1) - numerator) for numerator in self._numerators]

    @functools.cached_property
    def _roots(self) -> list[tuple[Ball, Polynomial]]:
        """Return the fixed points in [0, 1], each with the gain of the output that it belongs to.

        An output whose error equals the input's at every ε contributes none.
        """
        if not self.ever_accepts:
            return []
        found = []
        for gain in self._gains:
            if (order := _lowest_power(gain)) is None:
                continue
            # Fully mixed inputs stay fully mixed. That root is divided out, so that rounding cannot move it below 1.
            from_one = _reflected(gain.right_shift(order))
            at_one = next((power for power, c in enumerate(from_one.coeffs()) if not c.contains(0)), 0)
            inner = _reflected(flint.arb_poly([c.mid() for c in from_one.right_shift(at_one).coeffs()]))
            ends = [flint.arb(end) for end, count in ((0, order), (1, at_one)) if count]
            for root in [*(root.mid() for root in roots_inside_unit_interval(inner)), *ends]:
                is_worst = all(not other(root) < gain(root) - 1e-15 * self._success(root) for other in self._gains)
                if self._success(root) > 0 and is_worst:
                    found.append((root, gain))
        return sorted(found, key=lambda pair: float(pair[0]))

    @functools.cached_property
    def fixed_points(self) -> list[FixedPoint]:
        points: dict[float, FixedPoint] = {}
        for root, gain in self._roots:
            slope = to_float(1 - gain.derivative()(root) / self._success(root))
            known = points.get(float(root))
            if known is None or abs(slope) > abs(known.slope):
                points[float(root)] = FixedPoint(float(root), slope, classify_stability(slope))
        return list(points.values())

    @property
    def threshold(self) -> float | None:
        """Return the first ε > 0 with ε′ = ε, or None if a round does not reduce the smallest errors."""
        return None if self._bracket is None else self._bracket[0]

    @property
    def threshold_uncertainty(self) -> float | None:
        return None if self._bracket is None else self._bracket[1]

    @functools.cached_property
    def _bracket(self) -> tuple[float, float] | None:
        """Return the threshold and its uncertainty, or None if there is no threshold."""
        if not self.fixes_the_target or not all(map(_is_positive_near_zero, self._gains)):
            return None
        first = [(root, gain) for root, gain in self._roots if root > 0][:1]
        for (root, gain), nearness in itertools.product(first, _NEARNESS):
            below = root * (1 - flint.arb(nearness))
            above = root * (1 + flint.arb(nearness))
            # At such a root ε′ reaches ε, and need not cross it.
            touches = abs(gain(root)) < 1e-30 * self._success(root)
            if all(other(below) > 0 for other in self._gains) and (root == 1 or gain(above) < 0 or touches):
                return float(root), float(root) * nearness + _ROUNDING_GAIN * self._precision
        raise InputError(
            "Small errors shrink, but no threshold could be certified: rounding hides where they stop. "
            "Give the state by its name or as an exact expression, such as 1,exp(i*pi/4)."
        )

    @property
    def working_range(self) -> tuple[float | None, float | None]:
        """Return the first two fixed points between which a round lowers the error: the floor and the threshold."""
        for low, high in itertools.pairwise(point.eps for point in self.fixed_points):
            if self(flint.arb((low + high) / 2)) < (low + high) / 2:
                return low, high
        return None, None


def _reflected(polynomial: Polynomial) -> Polynomial:
    """Substitute 1 − ε for ε."""
    return polynomial(flint.arb_poly([1, -1]))


def in_eps(polynomial: Polynomial) -> Polynomial:
    """Take the real part of a polynomial in 1 − ε, and rewrite it as a polynomial in ε."""
    return _reflected(flint.arb_poly([coefficient.real for coefficient in polynomial.coeffs()]))


def _sizes(polynomial: Polynomial) -> list[Ball]:
    """Return, for each power, the sum of the absolute values of the coefficients up to it."""
    return list(itertools.accumulate(abs(c).mid() for c in polynomial.coeffs())) or [flint.arb(0)]


def _may_be_zero(polynomial: Polynomial) -> bool:
    return _lowest_power(polynomial) is None


def _lowest_power(polynomial: Polynomial) -> int | None:
    return next((power for power, c in enumerate(polynomial.coeffs()) if not c.contains(0)), None)


def _is_positive_near_zero(polynomial: Polynomial) -> bool:
    order = _lowest_power(polynomial)
    return order is not None and bool(polynomial[order] > 0)


def classify_stability(slope: float) -> str:
    if abs(abs(slope) - 1) < 1e-9:
        return "marginal"
    return "stable" if abs(slope) < 1 else "unstable"

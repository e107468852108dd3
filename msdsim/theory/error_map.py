"""The map ε → ε′ of one round: its leading term, its fixed points and its threshold."""

import functools
import itertools
from dataclasses import dataclass, replace

import flint

from msdsim.base.balls import Ball, Polynomial, to_float
from msdsim.protocol.outcome import Response
from msdsim.protocol.states import State
from msdsim.theory.roots import roots_inside_unit_interval

_SAME = 1e-15
_INTERPOLATION_ERROR = 1e-13


@dataclass(frozen=True)
class FixedPoint:
    """An error that a round leaves as it is. `stability` is stable, unstable or marginal."""

    eps: float
    slope: float
    stability: str


class ErrorMap:
    """ε′ = numerator/success for each output, as polynomials in ε. The worst output counts."""

    def __init__(self, response: Response, target: State) -> None:
        success = _in_eps(response.outputs[0][0])
        self._floor = target.tolerance * sum(abs(c).mid() for c in success.coeffs()[:3])
        success = self._snapped(success)
        # Perfect inputs may never be accepted. The factor of ε that says so cancels from the ratio.
        shift = _order(success) or 0
        self._success = success.right_shift(shift)
        self._numerators: list[Polynomial] = []
        for output in response.outputs:
            numerator = self._snapped(_in_eps(target.error_of(output))).right_shift(shift)
            if all(_order(numerator - other) is not None for other in self._numerators):
                self._numerators.append(numerator)

    def _snapped(self, polynomial: Polynomial) -> Polynomial:
        return flint.arb_poly([0 if c.contains(0) or abs(c) < self._floor else c for c in polynomial.coeffs()])

    @property
    def ever_accepts(self) -> bool:
        return self._success.degree() >= 0

    def __call__(self, eps: Ball) -> Ball:
        return max((numerator(eps) for numerator in self._numerators), key=lambda ball: ball.mid()) / self._success(eps)

    @functools.cached_property
    def leading_term(self) -> tuple[int, float] | None:
        """(order, coefficient) with ε′ ≈ coefficient·ε^order, or None if ε′ is undefined or always 0."""
        terms = [
            (order, to_float(numerator[order] / self._success[0]))
            for numerator in self._numerators
            if (order := _order(numerator)) is not None and self.ever_accepts
        ]
        return min(terms, key=lambda term: (term[0], -term[1]), default=None)

    @functools.cached_property
    def _gains(self) -> list[Polynomial]:
        """success·(ε − ε′) for each output."""
        return [self._snapped(self._success.left_shift(1) - numerator) for numerator in self._numerators]

    @functools.cached_property
    def fixed_points(self) -> list[FixedPoint]:
        """Those in [0, 1], ascending. An output that equals its input at every ε adds none."""
        points: dict[float, FixedPoint] = {}
        for gain in self._gains if self.ever_accepts else []:
            ends = [
                flint.arb(end)
                for end in (0, 1)
                if _order(gain) is not None and abs(gain(end)) < _SAME * abs(self._success(end))
            ]
            for root in [root.mid() for root in roots_inside_unit_interval(gain)] + ends:
                if self._success(root) > 0 and abs(self(root) - root) < _SAME:
                    slope = to_float(1 - gain.derivative()(root) / self._success(root))
                    known = points.get(float(root))
                    if known is None or abs(slope) > abs(known.slope):
                        points[float(root)] = FixedPoint(float(root), slope, _stability(slope))
        return [points[eps] for eps in sorted(points)]

    @functools.cached_property
    def threshold(self) -> float | None:
        """The largest ε below which every round lowers the error, or None if the smallest errors grow."""
        if not self.ever_accepts:
            return None
        for gain in self._gains:
            order = _order(gain)
            if order is None or not gain[order] > 0:
                return None
        return next((point.eps for point in self.fixed_points if point.eps > 0), 1.0)

    @property
    def working_range(self) -> tuple[float | None, float | None]:
        """The first two fixed points between which a round lowers the error: the floor and the threshold."""
        for low, high in itertools.pairwise(point.eps for point in self.fixed_points):
            if self(flint.arb((low + high) / 2)) < (low + high) / 2:
                return low, high
        return None, None


def noisy_range(response: Response, target: State) -> tuple[float | None, float | None]:
    """The floor and the threshold of an interpolated response, whose coefficients carry rounding errors."""
    return ErrorMap(response, replace(target, tolerance=_INTERPOLATION_ERROR)).working_range


def _in_eps(polynomial: Polynomial) -> Polynomial:
    return flint.arb_poly([coefficient.real for coefficient in polynomial.coeffs()])(flint.arb_poly([1, -1]))


def _order(polynomial: Polynomial) -> int | None:
    return next((power for power, c in enumerate(polynomial.coeffs()) if not c.contains(0)), None)


def _stability(slope: float) -> str:
    return "marginal" if abs(abs(slope) - 1) < 1e-9 else "stable" if abs(slope) < 1 else "unstable"

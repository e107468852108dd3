"""Evaluate a protocol's output from its signed enumerators.

No simulation engine runs any of this code, so a fault here shows up as a disagreement with simulation.

For a group S of r generators and a logical Pauli L, the accepted output has Tr(σ·L) = d⁻ʳ·W_L(1 − ε), where W_L is the
signed enumerator of the coset L·S at the input's expectations. The identity's coset gives the success. With the
target's expectations t, the fidelity is F = Σ conj(t_L)·Tr(σ·L) / (d·success), and ε′ = (1 − F)·d/(d − 1).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import flint

from msdsim.base.balls import Ball, Polynomial, real_ball
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.outcome import ExactOutcome


@dataclass(frozen=True)
class Formula:
    """This holds a protocol's unnormalised outputs, as theory predicts them.

    `outputs[j][symbol]` is Tr(σ·W) of output j, as a polynomial in 1 − ε. See `Joint` for a joint target.
    """

    outputs: tuple[tuple[Polynomial, ...], ...]

    @classmethod
    def of(cls, dimension: int, generators: int, enumerators: Sequence[Polynomial]) -> Formula:
        """Build the formula from the group's enumerator, followed by those of each output's logical cosets.

        Only one Pauli of each pair W, W† is given, since the other's enumerator is its complex conjugate.
        """
        d = dimension
        success, *cosets = (enumerator * (1 / flint.acb(d) ** generators) for enumerator in enumerators)
        remaining = cosets[::-1]
        outputs = []
        while remaining:
            by_symbol = [success]
            for x, z in (divmod(symbol, d) for symbol in range(1, d * d)):
                inverse = -x % d * d + -z % d
                if inverse < len(by_symbol):
                    by_symbol.append(flint.acb_poly([c.conjugate() for c in by_symbol[inverse].coeffs()]))
                else:
                    by_symbol.append(remaining.pop())
            outputs.append(tuple(by_symbol))
        return cls(tuple(outputs))

    def with_inputs_scaled(self, purity: Ball) -> Formula:
        """Return the formula for inputs that have already been depolarized by 1 − `purity`."""
        scaled = flint.acb_poly([0, purity])
        return Formula(tuple(tuple(coset(scaled) for coset in output) for output in self.outputs))

    def at(self, eps: float) -> ExactOutcome:
        purity = flint.acb(1 - real_ball(eps))
        return _Predicted(tuple(tuple(coset(purity) for coset in output) for output in self.outputs))


def unnormalised_error(output: Sequence[Ball], target: Aim) -> Ball:
    """Return the success probability times ε′. The entries of `output` may be numbers or polynomials."""
    d = target.dimension
    if isinstance(target, Joint):
        return (output[0] - output[1]) * (flint.acb(d) / (d - 1))
    overlap = sum(value * own.conjugate() for value, own in zip(output, target.expectations, strict=True))
    return (output[0] * d - overlap) * (1 / flint.acb(d - 1))


class _Predicted(ExactOutcome):
    """This outcome computes its errors with theory's own arithmetic, which the engines do not share."""

    def errors(self, target: Aim) -> list[Ball]:
        if target not in self._errors:
            self._errors[target] = [unnormalised_error(output, target).real / self.success for output in self.outputs]
        return self._errors[target]

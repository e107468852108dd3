"""What a protocol gives on acceptance, at one ε or as polynomials in ε."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import flint
import numpy as np

from msdsim.base.balls import Ball, Polynomial, complex_ball, real_ball
from msdsim.base.modular import Array
from msdsim.base.paulis import negated_symbol, symbols_up_to_inverse, weyl_matrices
from msdsim.protocol.states import State

# What double precision leaves uncertain in a dense engine's matrix entries: relative, and absolute.
_DENSE_ERROR = 1e-13, 1e-15


@dataclass(frozen=True)
class Outcome:
    """`outputs[j][symbol]` is Tr(σ·W) for the unnormalised state σ of output j. Tr(σ) is the success."""

    outputs: tuple[tuple[Ball, ...], ...]

    @classmethod
    def from_matrices(cls, matrices: Sequence[Array]) -> Outcome:
        radius = _DENSE_ERROR[0] * abs(np.trace(matrices[0])) + _DENSE_ERROR[1]
        traces = np.einsum("oij,sji->os", matrices, weyl_matrices(len(matrices[0])))
        return cls(tuple(tuple(complex_ball(value, radius) for value in row) for row in traces))

    @property
    def success(self) -> Ball:
        return self.outputs[0][0].real

    @property
    def possible(self) -> bool:
        return bool(self.success > 0)

    def errors(self, target: State) -> list[Ball]:
        """Each output's ε′. The outcome must be possible."""
        return [target.error_of(output).real / self.success for output in self.outputs]

    def worst_error(self, target: State) -> Ball:
        return max(self.errors(target), key=lambda error: error.mid())

    def state(self, output: int) -> State:
        return State("the output", tuple(value / self.success for value in self.outputs[output]))


@dataclass(frozen=True)
class Response:
    """An `Outcome` whose entries are polynomials in 1 − ε."""

    outputs: tuple[tuple[Polynomial, ...], ...]

    @classmethod
    def from_cosets(cls, dimension: int, polynomials: Sequence[Polynomial], scale: Any) -> Response:
        """From the identity's polynomial, followed by those of `output_paulis`."""
        success, *rest = (polynomial * flint.acb(scale) for polynomial in polynomials)
        symbols = symbols_up_to_inverse(dimension)
        outputs = []
        for first in range(0, len(rest), len(symbols)):
            by_symbol = {0: success}
            for symbol, polynomial in zip(symbols, rest[first:], strict=False):
                conjugate = flint.acb_poly([coefficient.conjugate() for coefficient in polynomial.coeffs()])
                by_symbol |= {negated_symbol(symbol, dimension): conjugate, symbol: polynomial}
            outputs.append(tuple(by_symbol[symbol] for symbol in range(dimension**2)))
        return cls(tuple(outputs))

    @classmethod
    def through(cls, eps_values: Sequence[float], outcomes: Sequence[Outcome]) -> Response:
        """The polynomials through the centres of the given outcomes."""
        nodes = [flint.acb(1 - real_ball(eps)) for eps in eps_values]
        by_output = zip(*(outcome.outputs for outcome in outcomes), strict=True)
        return cls(
            tuple(
                tuple(
                    flint.acb_poly.interpolate(nodes, [v.mid() for v in values]) for values in zip(*output, strict=True)
                )
                for output in by_output
            )
        )

    def at(self, eps: float) -> Outcome:
        kept = flint.acb(1 - real_ball(eps))
        return Outcome(tuple(tuple(polynomial(kept) for polynomial in output) for output in self.outputs))


def output_paulis(dimension: int, outputs: Sequence[int]) -> list[tuple[int, int]]:
    """The (output, symbol) pairs whose expectations fix each output's state."""
    return [(output, symbol) for output in outputs for symbol in symbols_up_to_inverse(dimension)]

"""What a protocol gives on acceptance, at one ε or as polynomials in ε."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import flint
import numpy as np

from msdsim.base.balls import Ball, Polynomial, complex_ball, real_ball
from msdsim.base.modular import Array
from msdsim.base.paulis import negated_symbol, symbols_up_to_inverse, weyl_matrices
from msdsim.protocol.estimates import Counts, Estimates
from msdsim.protocol.joint import Aim
from msdsim.protocol.states import State

# What double precision leaves uncertain in a dense engine's figures: relative, and absolute. Each step adds to both.
_DENSE_ERROR = 1e-13, 1e-15
_DENSE_STEPS = 256
_LEBESGUE_BOUND = 6  # How much interpolation at up to 1,025 Chebyshev points can magnify an error.


@dataclass(frozen=True)
class Outcome:
    """The accepted runs, unnormalised. Every entry is to be multiplied by `scale`.

    Attributes:
        outputs: Entry [j][symbol] is Tr(σ·W) for the state σ of output j. Against a `Joint` target there is one
            output, with the entries that are described there.
        parities: The probability of each value of the observables, with an axis for each. With no outputs
            and no observables it is the success alone.
        scale: An engine that knows ratios better than the success puts the success here.
        trace: The entries' own Tr(σ), if it is known better than their sum.
        estimates: From the fault search, which has no entries.
        counts: From a sampler, which has none either.
    """

    outputs: tuple[tuple[Ball, ...], ...]
    parities: Array | None = None
    scale: Ball = 1
    trace: Ball | None = None
    estimates: Estimates | None = None
    counts: Counts | None = None
    _errors: dict[Aim, list[Ball]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def from_doubles(
        cls, matrices: Sequence[Array], parities: Array, steps: int, overlap: float | None = None
    ) -> Outcome:
        """The outcome after that many steps of a dense engine.

        It takes the observables' distribution, and each output's matrix or else the `overlap` with a joint target.
        """
        relative, absolute = _DENSE_ERROR
        radius = (relative * abs(parities.sum()) + absolute) * (1 + steps // _DENSE_STEPS)
        traces = [np.einsum("ij,sji->s", matrix, weyl_matrices(len(matrix))) for matrix in matrices]
        if overlap is not None:
            traces = [np.array([parities.sum(), overlap])]
        chances = np.array([complex_ball(chance, radius).real for chance in parities.ravel()], object)
        outputs = tuple(tuple(complex_ball(value, radius) for value in row) for row in traces)
        return cls(outputs, chances.reshape(parities.shape))

    @classmethod
    def estimated(cls, estimates: Estimates) -> Outcome:
        return cls((), scale=flint.arb(estimates.success.value), trace=flint.arb(1), estimates=estimates)

    @property
    def is_exact(self) -> bool:
        return self.estimates is None and self.counts is None

    @functools.cached_property
    def _trace(self) -> Ball:
        if self.trace is not None:
            return self.trace
        if self.outputs or self.parities is None:
            return self.outputs[0][0].real
        return sum(self.parities.flat)

    @functools.cached_property
    def success(self) -> Ball:
        return self._trace * self.scale

    @functools.cached_property
    def possible(self) -> bool:
        return bool(self.success > 0)

    def errors(self, target: Aim) -> list[Ball]:
        """Each output's ε′. The outcome must be possible."""
        if target not in self._errors:
            self._errors[target] = [target.error_of(output).real / self._trace for output in self.outputs]
        return self._errors[target]

    def worst_error(self, target: Aim) -> Ball:
        return max(self.errors(target), key=lambda error: error.mid())

    def state(self, output: int) -> State:
        return State("the output", tuple(value / self._trace for value in self.outputs[output]))

    def chance_of_any(self, values: Mapping[int, int]) -> Ball:
        """That in an accepted run some observable, given by its position, differs from its value here."""
        if self.estimates and self.estimates.error:  # Its values are the ideal ones.
            return flint.arb(self.estimates.error.value)
        assert self.parities is not None
        differs = np.ones(self.parities.shape, bool)
        differs[tuple(values.get(place, slice(None)) for place in range(differs.ndim))] = False
        return sum(self.parities[differs]) / self._trace


@dataclass(frozen=True)
class Response:
    """An engine's `Outcome` as polynomials in 1 − ε. Theory has its own: see `theory/formula.py`."""

    outputs: tuple[tuple[Polynomial, ...], ...]

    @classmethod
    def from_cosets(cls, dimension: int, polynomials: Sequence[Polynomial]) -> Response:
        """From the identity's polynomial, followed by those of `output_paulis`."""
        success, *rest = polynomials
        symbols = symbols_up_to_inverse(dimension)
        outputs = []
        for first in range(0, len(rest), len(symbols)):
            by_symbol = {0: success}
            for symbol, polynomial in zip(symbols, rest[first:], strict=False):
                by_symbol[symbol] = polynomial
                if dimension > 2:  # A qubit's Pauli is its own inverse.
                    conjugate = flint.acb_poly([coefficient.conjugate() for coefficient in polynomial.coeffs()])
                    by_symbol[negated_symbol(symbol, dimension)] = conjugate
            outputs.append(tuple(by_symbol[symbol] for symbol in range(dimension**2)))
        return cls(tuple(outputs))

    @classmethod
    def through(
        cls, eps_values: Sequence[float], outcomes: Sequence[Outcome], dimension: int, outputs: int
    ) -> Response:
        """The polynomials through outcomes at Chebyshev points. Their rounding errors join the constant terms."""
        nodes = [flint.acb(1 - real_ball(eps)) for eps in eps_values]

        def interpolated(values: Sequence[Ball]) -> Polynomial:
            slack = flint.arb(0, _LEBESGUE_BOUND * max(value.rad() for value in values))
            return flint.acb_poly.interpolate(nodes, [value.mid() for value in values]) + flint.acb(slack, slack)

        # An engine gives no outputs where no run is accepted.
        blank = [[flint.acb(1)] + [flint.acb(flint.arb(0, 1), flint.arb(0, 1))] * (dimension**2 - 1)] * outputs
        by_point = [[[value * one.scale for value in output] for output in one.outputs or blank] for one in outcomes]
        polynomials = []
        for one_output in zip(*by_point, strict=True):
            by_symbol = zip(*one_output, strict=True)
            polynomials.append(tuple(map(interpolated, by_symbol)))
        return cls(tuple(polynomials))

    def at(self, eps: float) -> Outcome:
        kept = flint.acb(1 - real_ball(eps))
        return Outcome(tuple(tuple(polynomial(kept) for polynomial in output) for output in self.outputs))


def output_paulis(dimension: int, outputs: Sequence[int]) -> list[tuple[int, int]]:
    """The (output, symbol) pairs whose expectations fix each output's state."""
    return [(output, symbol) for output in outputs for symbol in symbols_up_to_inverse(dimension)]

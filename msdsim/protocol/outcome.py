"""Represent the result of a protocol's accepted runs: exact or estimated at one point, or as polynomials in ε."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, cast

import flint
import numpy as np

from msdsim.base.balls import Ball, Polynomial, complex_ball, real_ball
from msdsim.base.modular import Array
from msdsim.base.paulis import negated_symbol, symbols_up_to_inverse, weyl_matrices
from msdsim.protocol.estimates import Counts, Figure
from msdsim.protocol.joint import Aim
from msdsim.protocol.sources import ErrorSources
from msdsim.protocol.states import State

# These are the relative and absolute rounding errors of a dense engine's figures. Both grow with its number of steps.
_DENSE_ERROR = 1e-13, 1e-15
_DENSE_STEPS = 256
_LEBESGUE_BOUND = 6  # Interpolation at up to 1,025 Chebyshev points magnifies an error by at most this factor.


Confidence = Literal["gap", "soft output", "posterior", "detection count"]


@dataclass(frozen=True)
class Kept:
    """This is one point of a soft post-selection curve, which keeps the syndromes above some confidence.

    Attributes:
        p_success: The probability that a run is kept.
        logical_error: The probability that a kept run has a logical error.
        wrong: The number of sampled errors.
        min_gap: The least gap or soft output that is kept, in whole decibels.
        standard_error: The standard error of `logical_error`, if that is sampled or estimated.
        error_interval: The 95% interval of `logical_error`, in the same case.
        expected_volume: The qubit-layers that one kept state costs, if the point has a `survival`.
    """

    p_success: float
    logical_error: float
    wrong: int | None = None
    min_gap: int | None = None
    standard_error: float | None = None
    error_interval: list[float] | None = field(default=None, hash=False)
    expected_volume: float | None = None


class Tradeoff(NamedTuple):
    """This is a decoder's soft post-selection curve. It starts with the syndromes that `confidence` ranks highest.

    `left_out` is the total probability of the errors that msdsim's own matching graph cannot represent.
    """

    confidence: Confidence
    curve: list[Kept]
    left_out: float | None = None


@dataclass(frozen=True)
class ExactOutcome:
    """This is the exact, unnormalised state of the accepted runs. Every entry is to be multiplied by `scale`.

    Attributes:
        outputs: Entry [j][symbol] is Tr(σ·W) for the state σ of output j. With a `Joint` target there is one
            output, with the entries that are described there.
        parities: The probability of each value of the observables, with an axis for each. With no outputs
            and no observables it is the success probability alone.
        scale: An engine that knows ratios more precisely than the success probability puts that probability here.
        trace: The entries' own Tr(σ), if it is known more precisely than their sum.
        tradeoff: The decoder's curve, if there is a decoder. The `parities` then include its correction.
    """

    outputs: tuple[tuple[Ball, ...], ...]
    parities: Array | None = None
    scale: Ball = 1
    trace: Ball | None = None
    tradeoff: Tradeoff | None = None
    _errors: dict[Aim, list[Ball]] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def from_doubles(
        cls, matrices: Sequence[Array], parities: Array, steps: int, overlap: float | None = None
    ) -> ExactOutcome:
        """Build the outcome of a dense engine, with error bounds that suit its number of `steps`.

        It takes the distribution of the observables, and either each output's density matrix or the `overlap` with a
        joint target.
        """
        relative, absolute = _DENSE_ERROR
        radius = (relative * abs(parities.sum()) + absolute) * (1 + steps // _DENSE_STEPS)
        traces = [np.einsum("ij,sji->s", matrix, weyl_matrices(len(matrix))) for matrix in matrices]
        if overlap is not None:
            traces = [np.array([parities.sum(), overlap])]
        probabilities = np.array([complex_ball(probability, radius).real for probability in parities.ravel()], object)
        outputs = tuple(tuple(complex_ball(value, radius) for value in row) for row in traces)
        return cls(outputs, probabilities.reshape(parities.shape))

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
        """Return the ε′ of each output. The success probability must not be 0."""
        if target not in self._errors:
            self._errors[target] = [target.compute_error(output).real / self._trace for output in self.outputs]
        return self._errors[target]

    def worst_error(self, target: Aim) -> Ball:
        return max(self.errors(target), key=lambda error: error.mid())

    def state(self, output: int) -> State:
        return State("the output", tuple(value / self._trace for value in self.outputs[output]))

    def probability_of_any(self, values: Mapping[int, int]) -> Ball:
        """Return the probability that, in an accepted run, some observable differs from its entry in `values`."""
        assert self.parities is not None
        differs = np.ones(self.parities.shape, bool)
        differs[tuple(values.get(place, slice(None)) for place in range(differs.ndim))] = False
        return sum(self.parities[differs]) / self._trace


@dataclass(frozen=True)
class EstimatedOutcome:
    """This estimates the success probability, and also the error if one is defined and some run is accepted."""

    acceptance: Figure
    error: Figure | None
    tradeoff: Tradeoff | None = field(default=None, kw_only=True)

    @property
    def success(self) -> Ball:
        return flint.arb(self.acceptance.value)


@dataclass(frozen=True)
class SearchedOutcome(EstimatedOutcome):
    """This is an estimate from the fault search. `lower_bound` is the error of the fault sets that were all listed."""

    lower_bound: float | None


@dataclass(frozen=True)
class WeightedOutcome(EstimatedOutcome):
    """This is an estimate from importance sampling."""

    sources: ErrorSources


@dataclass(frozen=True)
class SampledOutcome(EstimatedOutcome):
    """This is an estimate from sampled shots."""

    counts: Counts


@dataclass(frozen=True)
class StratifiedOutcome(EstimatedOutcome):
    """This is an estimate from the amplitudes engine.

    `error` is the ε′ of the worst output, and `errors` holds that of each output. If they were found, the exact leading
    term of ε′ is `coefficient`·ε^`order`, and repeated rounds settle at `floor`.
    """

    errors: tuple[float, ...]
    order: int | None = None
    coefficient: float | None = None
    floor: Figure | None = None


Outcome = ExactOutcome | EstimatedOutcome


def all_exact(outcomes: Sequence[Outcome]) -> list[ExactOutcome]:
    """Narrow the type of outcomes that only an exact engine can have given, such as those of a task with outputs."""
    assert all(isinstance(outcome, ExactOutcome) for outcome in outcomes)
    return cast(list[ExactOutcome], outcomes)


@dataclass(frozen=True)
class Response:
    """This is an engine's `ExactOutcome` as polynomials in 1 − ε. Theory has its own class, `Formula`."""

    outputs: tuple[tuple[Polynomial, ...], ...]

    @classmethod
    def from_cosets(cls, dimension: int, polynomials: Sequence[Polynomial]) -> Response:
        """Build the response from the identity's polynomial, followed by those of `output_paulis`."""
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
        cls, eps_values: Sequence[float], outcomes: Sequence[ExactOutcome], dimension: int, outputs: int
    ) -> Response:
        """Interpolate outcomes at Chebyshev points. Their rounding errors are added to the constant terms' radii."""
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

    def at(self, eps: float) -> ExactOutcome:
        kept = flint.acb(1 - real_ball(eps))
        return ExactOutcome(tuple(tuple(polynomial(kept) for polynomial in output) for output in self.outputs))


def output_paulis(dimension: int, outputs: Sequence[int]) -> list[tuple[int, int]]:
    """Return the (output, symbol) pairs whose expectations determine each output's state."""
    return [(output, symbol) for output in outputs for symbol in symbols_up_to_inverse(dimension)]

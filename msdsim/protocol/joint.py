"""Represent a pure target for several outputs together, such as the CCZ state or copies of one state."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import flint
import numpy as np

from msdsim.base.balls import Ball, fourier, high_precision, root_of_unity
from msdsim.base.modular import Array
from msdsim.protocol.states import State


@dataclass(frozen=True, eq=False)
class Factor:
    """This is a pure state of some consecutive outputs.

    `vector` holds its amplitudes, with the first qudit most significant. `expectations` holds the expectations of its
    Paulis as balls, with an axis for each qudit's x and then an axis for each qudit's z.
    """

    vector: Array
    expectations: Array

    @property
    def qudits(self) -> int:
        return self.expectations.ndim // 2

    @classmethod
    def of_state(cls, state: State) -> Factor:
        return cls(state.vector(), np.array(state.expectations, object).reshape(state.dimension, -1))

    @classmethod
    @high_precision()
    def of_amplitudes(cls, amplitudes: Sequence[Ball], levels: int) -> Factor:
        d = levels
        count = round(math.log(len(amplitudes), levels))
        norm = flint.arb(sum(abs(amplitude) * abs(amplitude) for amplitude in amplitudes)).sqrt()
        state = np.array([amplitude / norm for amplitude in amplitudes], object).reshape((d,) * count)
        conjugate = np.frompyfunc(flint.acb.conjugate, 1, 1)(state)
        digits = np.moveaxis(np.indices(state.shape), 0, -1)
        # A Weyl operator is XˣZᶻ times i^(xz) for qubits, and ω^(xz/2) otherwise.
        roots = np.array([root_of_unity(power * (1 if d == 2 else d + 1), 2 * d) for power in range(2 * d)], object)
        expectations = np.empty((d,) * 2 * count, object)
        for x in np.ndindex(state.shape):
            shifted = np.roll(conjugate, [-step for step in x], axis=tuple(range(count)))
            expectations[x] = fourier(state * shifted, d) * roots[digits @ x % (2 * d)]
        return cls(state.ravel().astype(complex), expectations)


@dataclass(frozen=True, eq=False)
class Joint:
    """This target is the tensor product of `factors`, on qudits of dimension `levels`.

    When they are compared with it, all outputs count as one state σ. An outcome then holds only two numbers, Tr(σ) and
    ⟨target|σ|target⟩.
    """

    name: str
    levels: int
    factors: tuple[Factor, ...]
    tolerance: float = 0.0

    @classmethod
    def copies(cls, state: State, count: int) -> Joint:
        return cls(f"{count} × {state.name}", state.dimension, (Factor.of_state(state),) * count, state.tolerance)

    @property
    def qudits(self) -> int:
        return sum(factor.qudits for factor in self.factors)

    @property
    def dimension(self) -> int:
        return self.levels**self.qudits

    def vector(self) -> Array:
        return functools.reduce(np.kron, (factor.vector for factor in self.factors))

    def compute_error(self, output: Sequence[Ball]) -> Ball:
        """Return Tr(σ)·(1 − F)·D/(D − 1), where F is the fidelity and D is the dimension of all outputs together."""
        trace, overlap = output
        return (trace - overlap) * self.dimension / (self.dimension - 1)


Aim = State | Joint

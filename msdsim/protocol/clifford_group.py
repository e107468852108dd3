"""List all one-qudit Cliffords as maps on Weyl expectations. There are 24, 216 and 3,000 for d = 2, 3 and 5."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis, weyl_matrices
from msdsim.protocol.cliffords import all_symbols

_SAME = 1e-7


@dataclass(frozen=True, eq=False)
class CliffordGroup:
    """This is a group of Cliffords, in which element g takes the expectations v to `v[sources[g]] * phases[g]`."""

    dimension: int
    sources: Array
    phases: Array

    def images(self, state: Array) -> Array:
        return state[self.sources] * self.phases

    def matrix(self, element: int) -> Array:
        return np.eye(len(self.sources[0]))[self.sources[element]] * self.phases[element, :, None]

    def fixing(self, state: Array) -> Array:
        return np.flatnonzero(abs(self.images(state) - state).max(axis=1) < _SAME)

    def twirl(self, elements: Array) -> Array:
        return np.mean([self.matrix(element) for element in elements], axis=0)

    def nearest(self, state: Array, aim: Array) -> int:
        """Return the element that takes `state` closest to `aim`."""
        return int((self.images(state) @ aim.conj()).real.argmax())

    def are_equivalent(self, one: Array, other: Array, within: float = _SAME) -> bool:
        return bool(abs(self.images(one) - other).max(axis=1).min() < within)

    def part(self, elements: Array) -> "CliffordGroup":
        return CliffordGroup(self.dimension, self.sources[elements], self.phases[elements])


@functools.cache
def clifford_group(d: int) -> CliffordGroup:
    symbols = all_symbols(d)
    shifts = np.exp(2j * np.pi * (symbols.vectors @ symbols.vectors.T % d) / d)
    sources, phases = [], []
    for a, b, c, e in itertools.product(range(d), repeat=4):
        if (a * e - b * c) % d == 1:
            images = Paulis.from_vectors(d, np.array([[a, b], [c, e]])).map_paulis(symbols)
            sources += [images.symbols[:, 0]] * d * d
            phases += list(shifts * np.exp(2j * np.pi * images.phase / d))
    return CliffordGroup(d, np.array(sources), np.array(phases))


def compute_expectations(vectors: Array) -> Array:
    """Return the Weyl expectations of pure states, whose amplitudes are the rows of `vectors`."""
    return np.einsum("ai,sij,aj->as", vectors.conj(), weyl_matrices(vectors.shape[1]), vectors)


def density_matrix(state: Array) -> Array:
    d = round(len(state) ** 0.5)
    return np.tensordot(state.conj(), weyl_matrices(d), 1) / d


def is_magic(states: Array, d: int) -> Array:
    """Return whether each state lies outside the stabilizer polytope."""
    return sum_least_probabilities(states, d) < 1 - 1e-9


def sum_least_probabilities(states: Array, d: int) -> Array:
    """Add up the least probability in each of the d + 1 stabilizer bases. Inside the polytope that gives 1 or more."""
    lines = [(1, 0), *((slope, 1) for slope in range(d))]
    powers = np.array([[step * x % d * d + step * z % d for step in range(d)] for x, z in lines])
    return np.fft.fft(states[:, powers], axis=2).real.min(axis=2).sum(axis=1) / d

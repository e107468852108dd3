"""Write each input as a mixture of its eigenstates. Depolarizing changes only their probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from msdsim.base.modular import Array
from msdsim.protocol.states import State

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Spectra:
    """The spectra hold the eigenvalues and eigenstates of every input.

    Attributes:
        values: Entry [input, level] is an eigenvalue. Level 0 has the largest.
        vectors: Entry [input, :, level] is the corresponding eigenstate.
    """

    values: Array
    vectors: Array

    @classmethod
    def from_states(cls, states: Sequence[State]) -> Self:
        values, vectors = np.linalg.eigh([state.matrix() for state in states])
        values = np.where(values < _ROUNDING, 0, values)[:, ::-1]
        vectors = np.array(list(map(_fix_basis, values, vectors[:, :, ::-1])))
        return cls(values / values.sum(axis=1, keepdims=True), vectors)

    def _depolarize(self, eps: Array) -> Array:
        return (1 - eps[:, None, None]) * self.values + eps[:, None, None] / self.values.shape[1]

    def compute_odds(self, eps: Array) -> tuple[Array, Array]:
        """Return, for each ε, the probability that every input is at level 0, and the largest odds of another level."""
        values = self._depolarize(eps)
        return values[:, :, 0].prod(axis=1), (values[:, :, 1] / values[:, :, 0]).max(axis=1)

    def compute_relative_odds(self, eps: float) -> Array:
        """Return the odds of each wrong level of each input, over the largest of them. Level 0 has the entry 1.

        For copies of one qubit state, and for any pure states, these are 1 at every ε.
        """
        (values,) = self._depolarize(np.array([eps]))
        odds = values[:, 1:] / values[:, :1]
        relative = np.ones_like(values)
        if odds.any():
            relative[:, 1:] = np.where(odds > (1 - 100 * _ROUNDING) * odds.max(), 1, odds / odds.max())
        return relative


def _fix_basis(values: Array, vectors: Array) -> Array:
    """Choose the basis of each degenerate eigenspace by a fixed operator, so that it is the same on every machine."""
    generic = np.exp(1j * np.arange(vectors.size) ** 1.5).reshape(vectors.shape)
    spaces = np.split(vectors, 1 + np.flatnonzero(-np.diff(values) > _ROUNDING), axis=1)
    return np.hstack([one @ np.linalg.eigh(one.conj().T @ (generic + generic.conj().T) @ one)[1] for one in spaces])

"""Represent one coset's complete enumerator as a list of compositions with their coefficients."""

from dataclasses import dataclass

import numpy as np

from msdsim.base.modular import Array
from msdsim.compute.runner import Resources, run_tiles


@dataclass(frozen=True)
class CosetEnumerator:
    """This is one coset's enumerator.

    Each row of `symbols` is a composition, written as a sorted word. The rows are sorted too.
    """

    symbols: Array
    coefficients: Array

    def at(self, states: Array, threads: int = 1) -> Array:
        """Evaluate the enumerator at states, which are given as rows of Weyl expectations."""
        from msdsim.enumerators.complete_kernels import evaluate

        def part(rows: Array) -> Array:
            real, imaginary = evaluate(self.symbols, self.coefficients, np.array([rows.real.T, rows.imag.T], order="C"))
            return real + 1j * imaginary

        if threads == 1 or len(states) * len(self.symbols) < 2**22:
            return part(states)
        batches = np.array_split(states, min(len(states), max(threads, len(states) // 64)))
        found = dict(run_tiles(lambda at: part(batches[at]), range(len(batches)), Resources(threads)))
        return np.concatenate([found[at] for at in range(len(batches))])

    def renamed(self, others: Array, factors: Array) -> "CosetEnumerator":
        """Return the enumerator for states in which symbol s has `factors[s]` times the expectation of `others[s]`."""
        names = np.random.default_rng(0).integers(2**63, size=len(others))[others]
        keys, coefficients = np.zeros(len(self.symbols), np.int64), self.coefficients.copy()
        for column in self.symbols.T:
            keys += names[column]
            coefficients *= factors[column]
        firsts, totals = _summed_by(keys, coefficients)
        return merged_terms(np.sort(others[self.symbols[firsts]], axis=1), totals)


def merged_terms(symbols: Array, coefficients: Array) -> CosetEnumerator:
    """Merge the terms that have the same composition, and sort them."""
    symbols = np.ascontiguousarray(symbols, np.uint8)
    firsts, totals = _summed_by(symbols.view(f"V{symbols.shape[1]}").ravel(), coefficients)
    is_kept = abs(totals) > 1e-6
    return CosetEnumerator(symbols[firsts[is_kept]], totals[is_kept])


def _summed_by(keys: Array, coefficients: Array) -> tuple[Array, Array]:
    """Return the first index of each distinct key and the sum of its coefficients, in the order of the keys."""
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, np.bincount(places, coefficients.real) + 1j * np.bincount(places, coefficients.imag)

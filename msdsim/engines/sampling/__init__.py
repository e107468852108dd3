"""Shots of a qubit circuit: from its fault model, or else from Stim or tsim.

layout (the columns of a shot) → mechanisms (the faults as arrays) → kernel (the attempts) → fault_sampler
"""

import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

from msdsim.base.modular import Array


class Shots(NamedTuple):
    """The detectors and the observables of each shot, as a row of packed bits."""

    detectors: Array
    observables: Array


class Sampler(Protocol):
    """Makes that many attempts, and returns those that pass the checks, in the columns of a `ShotLayout`."""

    def sample(self, shots: int, seed: int) -> Shots: ...


def packed(bits: Any) -> Array:
    """Pack the last axis as Stim does, with the first bit as the least significant."""
    return np.packbits(np.asarray(bits, bool), axis=-1, bitorder="little")


def unpacked(rows: Array, count: int) -> Array:
    """Return the first `count` bits of each packed row. Any that the row lacks are 0."""
    if not rows.shape[-1]:  # NumPy leaves the padding of an empty row unset.
        return np.zeros((*rows.shape[:-1], count), bool)
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little").view(bool)


def resized(rows: Array, count: int) -> Array:
    """Return new packed rows with just `count` bits each: the first ones, and then zeros."""
    result = np.zeros((len(rows), (count + 7) // 8), np.uint8)
    shared = min(rows.shape[1], result.shape[1])
    result[:, :shared] = rows[:, :shared]
    if count % 8:
        result[:, -1] &= (1 << count % 8) - 1
    return result


def any_in_row(rows: Array) -> Array:
    """Return whether each packed row has a set bit. NumPy's own `any` is slow on short rows."""
    return functools.reduce(np.bitwise_or, rows.T, np.zeros(len(rows), np.uint8)) != 0


def column_of(rows: Array, column: int) -> Array:
    """Return one bit of each packed row."""
    return (rows[:, column >> 3] >> (column & 7) & 1).view(bool)

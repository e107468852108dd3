"""Sample shots of a qubit circuit, from its fault model or else with Stim or tsim.

`layout` defines the columns of a shot, `mechanisms` turns the faults into arrays, `kernel` draws attempts from those
arrays, and `fault_sampler` wraps the kernel. A *check* is a post-selected detector.
"""

import functools
from typing import Any, NamedTuple, Protocol

import numpy as np

from msdsim.base.modular import Array


class Shots(NamedTuple):
    """Shots are stored as packed bits, with one row of detectors and one row of observables for each shot."""

    detectors: Array
    observables: Array


class Sampler(Protocol):
    """A sampler makes `shots` attempts, and returns the accepted ones in the columns of a `ShotLayout`."""

    def sample(self, shots: int, seed: int) -> Shots: ...


def packed(bits: Any) -> Array:
    """Pack the last axis as Stim does, with the first bit as the least significant."""
    return np.packbits(np.asarray(bits, bool), axis=-1, bitorder="little")


def unpacked(rows: Array, count: int) -> Array:
    """Return the first `count` bits of each packed row, padded with zeros if the row is shorter."""
    if not rows.shape[-1]:  # NumPy leaves the padding of an empty row unset.
        return np.zeros((*rows.shape[:-1], count), bool)
    return np.unpackbits(rows, axis=-1, count=count, bitorder="little").view(bool)


def resized(rows: Array, count: int) -> Array:
    """Return a copy of the packed rows, cut or padded with zeros to `count` bits each."""
    result = np.zeros((len(rows), (count + 7) // 8), np.uint8)
    shared = min(rows.shape[1], result.shape[1])
    result[:, :shared] = rows[:, :shared]
    if count % 8:
        result[:, -1] &= (1 << count % 8) - 1
    return result


def any_in_row(rows: Array) -> Array:
    """Return whether each packed row has a set bit. NumPy's own `any` is slow on short rows."""
    return functools.reduce(np.bitwise_or, rows.T, np.zeros(len(rows), np.uint8)) != 0


def read_column(rows: Array, column: int) -> Array:
    """Return one bit of each packed row."""
    return (rows[:, column >> 3] >> (column & 7) & 1).view(bool)

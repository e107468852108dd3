"""Find the one-qudit Cliffords that bring a state closest to a target, and twirl over those that fix it.

A Clifford is given by two rows, which are the Paulis that take the places of X and Z. For example, the Hadamard gate
has the rows Z and X. There are few enough Cliffords to try them all: 24 for a qubit, and 216 for a qutrit.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from msdsim.base.balls import root_of_unity
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.protocol.states import State

_TIE = 1e-9


def all_symbols(dimension: int) -> Paulis:
    return Paulis.from_symbols(dimension, np.arange(dimension**2)[:, None])


@functools.cache
def characters(dimension: int) -> Array:
    """Return the phase ω^c with P·Q = ω^c·Q·P, for each pair of one-qudit Paulis."""
    symbols = all_symbols(dimension)
    return np.exp(2j * np.pi * symbols.commutators(symbols) / dimension)


def identity(dimension: int) -> Paulis:
    return Paulis.from_vectors(dimension, np.eye(2, dtype=np.int64))


def relabelled(values: Array, clifford: Paulis) -> Array:
    """Return the Weyl expectations, along the last axis, in the basis whose X and Z are the Clifford's rows."""
    images = clifford.map_paulis(all_symbols(clifford.dimension))
    return values[..., images.symbols[:, 0]] * np.exp(2j * np.pi * images.phase / clifford.dimension)


def closest_cliffords(candidates: Sequence[Array], target: State) -> list[Paulis]:
    """Return the Cliffords that bring the first candidate state closest to the target.

    Each later candidate breaks the ties that remain. If the identity is among the results, it comes first.
    """
    d = target.dimension
    ones_first = [*range(1, d), 0]  # This order puts the identity first.
    symplectic = [
        Paulis.from_vectors(d, np.array([[a, b], [c, e]]))
        for a, e, b, c in itertools.product(ones_first, ones_first, range(d), range(d))
        if (a * e - b * c) % d == 1
    ]
    # A Clifford is one of those matrices, with a phase on each of its two rows.
    shifts = all_symbols(d).vectors
    shift_phases = np.exp(2j * np.pi * (shifts @ shifts.T % d) / d)
    aim = target.values.conj()
    states = np.array(candidates)
    overlaps = np.stack([(relabelled(states, matrix) * aim) @ shift_phases for matrix in symplectic], axis=1)
    best = np.arange(len(symplectic) * d * d)
    tie = max(_TIE, 40 * d * target.tolerance**2)
    for overlap in overlaps.real.reshape(len(states), -1):
        best = best[overlap[best] > overlap[best].max() - tie]
    return [symplectic[index // (d * d)].with_phase(shifts[index % (d * d)]) for index in best]


@functools.lru_cache(maxsize=32)
def twirl_group(target: State) -> list[Paulis]:
    """Return the Cliffords that fix the target. There are 3 for T, and they form Sp(2, 3) for the Strange state."""
    return closest_cliffords([target.values], target)


def twirl_matrix(target: State) -> Array:
    """Return the twirl as a linear map on Weyl expectations."""
    unit = np.eye(target.dimension**2)
    return np.mean([relabelled(unit, clifford) for clifford in twirl_group(target)], axis=0).T


@functools.lru_cache(maxsize=32)
def twirl_depolarizes(target: State) -> bool:
    """Return whether the twirl takes every state to a combination of the target and the fully mixed state.

    The twirl is a projection, so its trace is the dimension of the space that it leaves.
    """
    return round(np.trace(twirl_matrix(target)).real) == 2


def twirled(state: State, target: State) -> State:
    """Return the average of the state over the Cliffords that fix the target."""
    d = target.dimension
    images = [clifford.map_paulis(all_symbols(d)) for clifford in twirl_group(target)]
    expectations = (
        sum(state.expectations[image.symbols[symbol, 0]] * root_of_unity(image.phase[symbol], d) for image in images)
        / len(images)
        for symbol in range(d * d)
    )
    return State(f"{state.name}, twirled", tuple(expectations), state.tolerance)

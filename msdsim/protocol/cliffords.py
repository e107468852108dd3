"""One-qudit Cliffords, each given by the Paulis that take the places of X and Z.

The Hadamard gate, for one, has the rows Z and X. There are few enough to try them all: 24 for a qubit, and 216 for a
qutrit.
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
    """The phase ω^c with P·Q = ω^c·Q·P, for each pair of symbols."""
    symbols = all_symbols(dimension)
    return np.exp(2j * np.pi * symbols.commutators(symbols) / dimension)


def identity(dimension: int) -> Paulis:
    return Paulis.from_vectors(dimension, np.eye(2, dtype=np.int64))


def relabelled(values: Array, clifford: Paulis) -> Array:
    """Weyl expectations (along the last axis) when the Clifford's rows are read as X and Z."""
    images = clifford.images_of(all_symbols(clifford.dimension))
    return values[..., images.symbols[:, 0]] * np.exp(2j * np.pi * images.phase / clifford.dimension)


def closest_cliffords(candidates: Sequence[Array], target: State) -> list[Paulis]:
    """The Cliffords that bring the first state closest to the target, the identity first if it does.

    Each later state breaks the ties that remain.
    """
    d = target.dimension
    ones_first = [*range(1, d), 0]  # So that the identity leads.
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
    """The Cliffords that fix the target: 3 for T, and Sp(2, 3) for the Strange state."""
    return closest_cliffords([target.values], target)


def twirl_matrix(target: State) -> Array:
    """The twirl, as a linear map on Weyl expectations."""
    unit = np.eye(target.dimension**2)
    return np.mean([relabelled(unit, clifford) for clifford in twirl_group(target)], axis=0).T


@functools.lru_cache(maxsize=32)
def twirl_depolarizes(target: State) -> bool:
    """Whether it leaves only the identity and the target. A projection's trace is its rank."""
    return round(np.trace(twirl_matrix(target)).real) == 2


def twirled(state: State, target: State) -> State:
    """The state after a random Clifford from the target's twirl group."""
    d = target.dimension
    images = [clifford.images_of(all_symbols(d)) for clifford in twirl_group(target)]
    expectations = (
        sum(state.expectations[image.symbols[symbol, 0]] * root_of_unity(image.phase[symbol], d) for image in images)
        / len(images)
        for symbol in range(d * d)
    )
    return State(f"{state.name}, twirled", tuple(expectations), state.tolerance)

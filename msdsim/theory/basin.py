"""Compute the basin of attraction of a qubit target, on the plane through the target and the Z axis.

Each state of a grid in the Bloch ball is iterated with the complete enumerator, and is labelled by where it ends. For
the 5-qubit code, the states on the T axis reach the target if their Bloch vector is longer than √(3/7).
"""

from dataclasses import dataclass

import flint
import numpy as np

from msdsim.base.errors import InputError, option
from msdsim.base.modular import Array
from msdsim.compute.runner import Resources
from msdsim.protocol.cliffords import twirl_matrix
from msdsim.protocol.expectation import SymbolClasses
from msdsim.protocol.protocol import Protocol
from msdsim.theory.complete import complete_terms

MOST_ROUNDS = 30
ARRIVED = 1e-3  # A state has reached the target when their Bloch vectors are this close.
LOST, OTHER_MAGIC, UNKNOWN = -1, -2, -3
_LEAST_SUCCESS = 1e-9  # A success probability below this fraction of the sizes of its terms is lost to rounding.
_STATES_AT_ONCE = 2048


@dataclass(frozen=True)
class Basin:
    """This holds the number of rounds that each state of a plane needs to reach the target.

    `rounds[row, column]` belongs to the Bloch vector `steps[column]`·`across` + `steps[row]`·Z. It is `OTHER_MAGIC` if
    the state converges to a Clifford image of the target, `LOST` if it reaches neither, `UNKNOWN` if rounding hides its
    success probability, and NaN outside the ball. Vectors are in the order (x, y, z).
    """

    across: Array
    target: Array
    steps: Array
    rounds: Array


def compute_basin(protocol: Protocol, with_twirl: bool, resources: Resources, pixels: int = 241) -> Basin:
    """Follow each pixel's state through repeated rounds, using the code's complete enumerator."""
    code = protocol.code
    if code.dimension != 2 or code.k != 1 or protocol.adaptive or protocol.joint:
        raise InputError(f"A basin is drawn for a qubit code with one output, and without {option('correct', True)}.")
    apart = SymbolClasses((flint.acb(1),) * 3, ((1,), (2,), (3,)))
    terms = complete_terms(code, apart, resources)
    target = protocol.target.values.real[1:]  # Within this module, states are in the order (z, x, y).
    level = np.hypot(*target[1:])
    across = np.array([0, *(target[1:] / level if level > ARRIVED else (1, 0))])
    steps = np.linspace(-1, 1, pixels)
    plane = steps[None, :, None] * across + steps[:, None, None] * np.array([1, 0, 0])
    inside = np.linalg.norm(plane, axis=2) <= 1
    twirl = twirl_matrix(protocol.target).real[1:, 1:] if with_twirl else np.eye(3)
    rounds = np.full(inside.shape, np.nan)
    states = plane[inside]
    batches = np.array_split(states, 1 + len(states) // _STATES_AT_ONCE)
    rounds[inside] = np.concatenate([_count_rounds(batch, terms, twirl, target) for batch in batches])
    return Basin(across[[1, 2, 0]], target[[1, 2, 0]], steps, rounds)


def _count_rounds(states: Array, terms: list[tuple[Array, Array]], twirl: Array, target: Array) -> Array:
    fates = np.full(len(states), LOST)
    going = np.arange(len(states))
    for number in range(MOST_ROUNDS + 1):
        has_arrived = np.linalg.norm(states - target, axis=1) < ARRIVED
        fates[going[has_arrived]] = number
        states, is_known = _after_a_round(states[~has_arrived] @ twirl.T, terms)
        going = going[~has_arrived]
        fates[going[~is_known]] = UNKNOWN
        states = states[is_known]
        going = going[is_known]
    # Cliffords permute a Bloch vector's components and change their signs.
    is_image = np.linalg.norm(np.sort(abs(states), axis=1) - np.sort(abs(target)), axis=1) < ARRIVED
    fates[going[is_image]] = OTHER_MAGIC
    return fates


def _after_a_round(states: Array, terms: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the output of one round for each state, and whether it is known despite rounding."""
    highest = max(powers.max(initial=0) for _, powers in terms)
    z, x, y = states.T[:, :, None] ** np.arange(highest + 1)
    monomials = [z[:, powers[:, 0]] * x[:, powers[:, 1]] * y[:, powers[:, 2]] for _, powers in terms]
    success, *sums = (listed @ coefficients.real for listed, (coefficients, _) in zip(monomials, terms, strict=True))
    is_known = success > _LEAST_SUCCESS * (abs(monomials[0]) @ abs(terms[0][0]))
    return np.column_stack(sums) / np.where(is_known, success, 1)[:, None], is_known

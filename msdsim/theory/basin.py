"""Where repeated rounds take each qubit state, on a slice of the Bloch ball through the target and the Z axis.

A grid of states is sent through round after round of the complete enumerator, and each is labelled by where it ends.
For the 5-qubit code, the states on the T axis reach the target if their Bloch vector is longer than √(3/7).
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
ARRIVED = 1e-3  # The distance between Bloch vectors.
LOST, OTHER_MAGIC, UNKNOWN = -1, -2, -3
_LEAST_SUCCESS = 1e-9  # Beside the sizes of its terms. Below this, doubles have lost it.
_STATES_AT_ONCE = 2048


@dataclass(frozen=True)
class Basin:
    """`rounds[row, column]` takes the state `steps[column]`·`across` + `steps[row]`·Z to the target.

    It is `OTHER_MAGIC` if rounds end at a Clifford image of the target, `LOST` if they reach neither, and NaN outside
    the ball. Vectors are (x, y, z).
    """

    across: Array
    target: Array
    steps: Array
    rounds: Array


def compute_basin(protocol: Protocol, with_twirl: bool, resources: Resources, pixels: int = 241) -> Basin:
    """Follows every pixel's state through repeated rounds, by the code's complete enumerator."""
    code = protocol.code
    if code.dimension != 2 or code.k != 1 or protocol.adaptive or protocol.joint:
        raise InputError(f"A basin is drawn for a qubit code with one output, and without {option('correct', True)}.")
    apart = SymbolClasses((flint.acb(1),) * 3, ((1,), (2,), (3,)))
    terms = complete_terms(code, apart, resources)
    target = protocol.target.values.real[1:]  # As (z, x, y), like every state here.
    level = np.hypot(*target[1:])
    across = np.array([0, *(target[1:] / level if level > ARRIVED else (1, 0))])
    steps = np.linspace(-1, 1, pixels)
    plane = steps[None, :, None] * across + steps[:, None, None] * np.array([1, 0, 0])
    inside = np.linalg.norm(plane, axis=2) <= 1
    twirl = twirl_matrix(protocol.target).real[1:, 1:] if with_twirl else np.eye(3)
    rounds = np.full(inside.shape, np.nan)
    states = plane[inside]
    batches = np.array_split(states, 1 + len(states) // _STATES_AT_ONCE)
    rounds[inside] = np.concatenate([_fates(batch, terms, twirl, target) for batch in batches])
    return Basin(across[[1, 2, 0]], target[[1, 2, 0]], steps, rounds)


def _fates(states: Array, terms: list[tuple[Array, Array]], twirl: Array, target: Array) -> Array:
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
    """The outputs, and whether each is known."""
    highest = max(powers.max(initial=0) for _, powers in terms)
    z, x, y = states.T[:, :, None] ** np.arange(highest + 1)
    monomials = [z[:, powers[:, 0]] * x[:, powers[:, 1]] * y[:, powers[:, 2]] for _, powers in terms]
    success, *sums = (listed @ coefficients.real for listed, (coefficients, _) in zip(monomials, terms, strict=True))
    is_known = success > _LEAST_SUCCESS * (abs(monomials[0]) @ abs(terms[0][0]))
    return np.column_stack(sums) / np.where(is_known, success, 1)[:, None], is_known

"""Decide whether a noisy state is magic at all, and whether a protocol's rounds distil it.

No protocol distils a mixture of stabilizer states. For a qubit, those mixtures fill the octahedron |x| + |y| + |z| ≤ 1.
A state outside it may still point away from the target, as (−0.5, 0.5, 0.5) does from T. A Clifford, which costs no
magic, can then rotate it towards the target.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from msdsim.base.balls import to_float
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL
from msdsim.protocol.clifford_group import sum_least_probabilities
from msdsim.protocol.cliffords import all_symbols, closest_cliffords, twirled
from msdsim.protocol.outcome import ExactOutcome
from msdsim.protocol.states import State, bloch_state
from msdsim.theory.rounds import Round

_AXES = {X_SYMBOL: "x", Y_SYMBOL: "y", Z_SYMBOL: "z"}
_ROUNDING = 1e-12
_MOST_ROUNDS = 200
_ARRIVED = 1e-9


@dataclass(frozen=True)
class Turned:
    """This is a qubit state after the Clifford that brings it closest to a target.

    `clifford` gives the new Bloch vector in terms of the old one, such as "-x,-y,z". `eps` is the remaining error.
    """

    clifford: str
    bloch: list[float]
    eps: float


def compute_magic_margin(state: State) -> float:
    """Return the least ε of depolarizing noise that takes the state into the stabilizer polytope."""
    d = state.dimension
    (total,) = sum_least_probabilities(state.values[None], d)
    # Depolarizing moves that sum in a straight line to (d + 1)/d, and the polytope begins at 1.
    return float((1 - total) / ((d + 1) / d - total)) if total < 1 - _ROUNDING else 0.0


def measure_distance_to_octahedron(state: State) -> float:
    """Return the distance from a qubit's Bloch vector to the nearest mixture of stabilizer states."""
    sizes = abs(state.values[1:].real)
    # The nearest point subtracts the same amount from each component's size, but stops at 0.
    amount = max((np.cumsum(np.sort(sizes)[::-1]) - 1) / [1, 2, 3])
    return float(np.linalg.norm(np.minimum(sizes, amount))) if amount > _ROUNDING else 0.0


def rotate_towards(state: State, target: State) -> Turned:
    """Apply the Clifford that brings a qubit state closest to the target. The identity wins a tie."""
    clifford = closest_cliffords([state.values], target)[0]
    images = clifford.map_paulis(all_symbols(2)[list(_AXES)])
    pairs = list(zip(images.phase.tolist(), images.symbols[:, 0].tolist(), strict=True))
    bloch = [(-1) ** sign * to_float(state.expectations[symbol].real) + 0.0 for sign, symbol in pairs]
    eps = to_float(target.compute_error(bloch_state(bloch).expectations).real)
    return Turned(",".join("-" * sign + _AXES[symbol] for sign, symbol in pairs), bloch, max(0.0, eps))


def converges_after(first: ExactOutcome, one_round: Round, threshold: float | None) -> bool:
    """Return whether further rounds take the first round's output to the target.

    `threshold` is the threshold for depolarized inputs.
    """
    if not first.possible:
        return False
    return _converges(to_float(first.worst_error(one_round.target)), one_round.next_input(first), one_round, threshold)


def converges_twirled(state: State, target: State, one_round: Round, threshold: float | None) -> bool:
    """Return whether repeated rounds take the twirled state to the target."""
    eps = to_float(target.compute_error(state.expectations).real)
    return _converges(eps, None if one_round.stays_depolarized else twirled(state, target), one_round, threshold)


def _converges(eps: float, state: State | None, one_round: Round, threshold: float | None) -> bool:
    """Return whether repeated rounds take a state with the error `eps` to the target.

    `state` is None for the depolarized target, which the threshold alone decides. Any other state is iterated until it
    is indistinguishable from the target.
    """
    for number in itertools.count():
        if threshold is None or state is None or eps < _ARRIVED + 10 * state.tolerance:
            break
        step = one_round.step(eps, state)
        if step is None or number == _MOST_ROUNDS or abs(step.eps_out - eps) < _ROUNDING * eps:
            return False
        eps, state = step.eps_out, step._state
    return threshold is not None and eps < threshold

"""Find fixed points of a round as a map on whole states, by Newton's method, and measure their stability.

A state is its vector of Weyl expectations. Near a fixed point a round acts as its Jacobian, whose largest absolute
eigenvalue is the *spectral radius*. If that is below 1, every small perturbation decays. It is 0 where the error is
suppressed at least quadratically.
"""

import math
from collections.abc import Callable

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import negated_symbol

Map = Callable[[Array], Array]  # A map takes states as rows, and gives NaN for one that is never accepted.
_STEP = 1e-5  # This is the step of the central differences.
_DIGITS = 7  # A spectral radius is given to at most this many decimal places.
_FIXED = 1e-12
_ROUNDING = 1e-10  # A residual this small that has stopped falling is rounding error in a long code's sums.
_MOST_STEPS = 60


def hermitian_directions(twirl: Array, dimension: int) -> Array:
    """Return orthonormal rows that span, over the reals, the directions in which a twirled state can vary."""
    unit = np.eye(dimension**2)[1:]
    mirrored = unit[:, negated_symbol(np.arange(dimension**2), dimension)]
    changes = np.vstack([unit + mirrored, 1j * (unit - mirrored)]) @ twirl.T
    _, sizes, rows = np.linalg.svd(np.ascontiguousarray(changes).view(float), full_matrices=False)
    return np.ascontiguousarray(rows[sizes > 1e-9]).view(complex)


def fixed_point_near(one_round: Map, state: Array, directions: Array) -> tuple[Array, float] | None:
    """Return the fixed point near a state and its spectral radius, or None if Newton's method finds none."""
    distance = math.inf
    for _ in range(_MOST_STEPS):
        gap, jacobian = _gap_and_jacobian(one_round, state, directions, _STEP)
        if np.isnan(gap).any() or np.isnan(jacobian).any():
            return None
        earlier, distance = distance, abs(gap).max(initial=0)
        if distance < _FIXED or earlier <= distance < _ROUNDING:
            others = [_gap_and_jacobian(one_round, state, directions, times * _STEP)[1] for times in (2, 3)]
            return state, _radius(jacobian, doubt=10 * np.ptp([jacobian, *others], axis=0).max(initial=0))
        state = state + np.linalg.lstsq(np.eye(len(gap)) - jacobian, gap)[0] @ directions
        if not abs(state).max() < 1 + 1e-3:
            return None
    return None


def _gap_and_jacobian(one_round: Map, state: Array, directions: Array, step: float) -> tuple[Array, Array]:
    """Return how far a round moves the state, and the Jacobian by central differences, along the `directions`."""
    images = one_round(np.vstack([state, state + step * directions, state - step * directions]))
    above, below = np.split(images[1:], 2)
    return (directions.conj() @ (images[0] - state)).real, (directions.conj() @ (above - below).T).real / (2 * step)


def _radius(jacobian: Array, doubt: float) -> float:
    """Return the spectral radius, rounded to the digits on which different step sizes agree.

    The sums of a long code cancel, which leaves fewer digits.
    """
    digits = min(_DIGITS, -math.ceil(math.log10(doubt))) if doubt > 0 else _DIGITS
    # Rounding errors are removed first, since they would give a nilpotent Jacobian eigenvalues as large as their roots.
    jacobian = np.where(abs(jacobian) < 10.0**-digits, 0, jacobian)
    return round(float(abs(np.linalg.eigvals(jacobian)).max(initial=0)), digits)

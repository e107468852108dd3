"""Fixed points of a round as a map on whole states, and whether they attract.

A state is its vector of Weyl expectations. Near a fixed point a round acts as its Jacobian, whose largest eigenvalue in
size is the *spectral radius*. Below 1 every small change dies out. It is 0 where the error falls quadratically.
"""

import math
from collections.abc import Callable

import numpy as np

from msdsim.base.modular import Array
from msdsim.base.paulis import negated_symbol

Map = Callable[[Array], Array]  # On rows of states. One that is never accepted gives NaN.
_STEP = 1e-5  # Of a central difference.
_DIGITS = 7  # Of a radius, at most.
_FIXED = 1e-12
_ROUNDING = 1e-10  # A gap this small that no longer falls is that of a long code's sums.
_MOST_STEPS = 60


def hermitian_directions(twirl: Array, dimension: int) -> Array:
    """Orthonormal rows that span the changes of a twirled state, over the reals."""
    unit = np.eye(dimension**2)[1:]
    mirrored = unit[:, negated_symbol(np.arange(dimension**2), dimension)]
    changes = np.vstack([unit + mirrored, 1j * (unit - mirrored)]) @ twirl.T
    _, sizes, rows = np.linalg.svd(np.ascontiguousarray(changes).view(float), full_matrices=False)
    return np.ascontiguousarray(rows[sizes > 1e-9]).view(complex)


def fixed_point_near(one_round: Map, state: Array, directions: Array) -> tuple[Array, float] | None:
    """The state and its spectral radius, by Newton's method. None if that finds no fixed point."""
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
    """How far a round moves the state, and its central differences, both along the `directions`."""
    images = one_round(np.vstack([state, state + step * directions, state - step * directions]))
    above, below = np.split(images[1:], 2)
    return (directions.conj() @ (images[0] - state)).real, (directions.conj() @ (above - below).T).real / (2 * step)


def _radius(jacobian: Array, doubt: float) -> float:
    """To the digits on which longer steps agree. A long code's sums cancel, and leave fewer."""
    digits = min(_DIGITS, -math.ceil(math.log10(doubt))) if doubt > 0 else _DIGITS
    # A Jacobian whose powers vanish has eigenvalues as large as a root of its rounding.
    jacobian = np.where(abs(jacobian) < 10.0**-digits, 0, jacobian)
    return round(float(abs(np.linalg.eigvals(jacobian)).max(initial=0)), digits)

"""Find the threshold of repeated rounds, each followed by the target's Clifford twirl.

If the twirl gives a depolarized state, one number describes each round's output, and the threshold is the first fixed
point of ε → ε′. Otherwise the whole state is iterated. For example, the Norell state's twirl leaves two free
parameters. Rounds of `golay11` fail to converge to it above ε = 0.38612, although one round helps up to 0.38626.
"""

from dataclasses import dataclass, replace

import numpy as np

from msdsim.base.errors import LimitError, log
from msdsim.base.modular import Array
from msdsim.base.paulis import negated_symbol, symbols_up_to_inverse
from msdsim.compute.runner import Resources
from msdsim.protocol.cliffords import twirl_matrix, twirled
from msdsim.protocol.expectation import symbol_classes
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import mixed_state
from msdsim.theory.complete import complete_terms
from msdsim.theory.error_map import ErrorMap, FixedPoint, classify_stability
from msdsim.theory.fixed_states import fixed_point_near, hermitian_directions
from msdsim.theory.responses import stays_depolarized

_MOST_FACTORS = 2**18  # One round may multiply at most this many factors.
_MOST_ROUNDS = 20_000
_GRID = [1e-4, 1e-3, *np.linspace(0.01, 0.99, 50).tolist(), 1 - 1e-6]
_WIDTH = 1e-9  # The threshold is bracketed to this width.
_ARRIVED = 1e-9
_STANDSTILL = 1e-14


@dataclass(frozen=True)
class Threshold:
    """This is a threshold with its uncertainty.

    `value` is None if rounds do not converge even from small errors. It is also None if the threshold is unknown or has
    no meaning, and `obstacle` then says why.
    """

    value: float | None
    uncertainty: float | None = None
    obstacle: str | None = None


def find_threshold(protocol: Protocol, one_round: ErrorMap, resources: Resources) -> Threshold:
    if protocol.joint is not None:
        return Threshold(
            None, obstacle=f"Threshold: none, since {protocol.joint.name} cannot be the input of another round."
        )
    if not one_round.fixes_the_target:
        return Threshold(None)
    if stays_depolarized(protocol):
        return Threshold(one_round.threshold, one_round.threshold_uncertainty)
    try:
        found = _searched(_Rounds(protocol, resources.local()), protocol.target.tolerance)
    except LimitError as error:
        obstacle = f"The threshold of repeated rounds of {protocol.code.name} is not known: {error}"
        log.warning(obstacle)
        return Threshold(None, obstacle=obstacle)
    first = one_round.threshold
    is_first = first is not None and found.value is not None and abs(found.value - first) < _WIDTH
    return replace(found, value=first) if is_first else found


def find_fixed_points(protocol: Protocol, one_round: ErrorMap, resources: Resources) -> list[FixedPoint]:
    """Return the fixed points of repeated rounds.

    Unless the twirl depolarizes, each is the fixed state that lies near a fixed point of ε → ε′. Its slope is then the
    spectral radius there, which is the factor by which repeated rounds scale a small perturbation.
    """
    if protocol.joint is not None or stays_depolarized(protocol):
        return [] if protocol.joint else one_round.fixed_points
    try:
        rounds = _Rounds(protocol, resources.local())
        found = {round(point.eps, 7): point for one in one_round.fixed_points if (point := rounds.fixed_near(one.eps))}
    except LimitError as error:
        log.warning(f"The fixed points of repeated rounds of {protocol.code.name} are not known: {error}")
        return []
    return [found[eps] for eps in sorted(found)]


def _searched(rounds: "_Rounds", precision: float) -> Threshold:
    """Return the end of the first range of inputs that converge, bracketed by two inputs that were both iterated."""
    # An input with a smaller error cannot be told from a rounded target.
    grid = [eps for eps in _GRID if eps > 100 * precision]
    high = next((eps for eps in grid if not rounds.converge(eps)), None)
    if high is None:
        return Threshold(1.0, 1 - _GRID[-1])
    if high == grid[0]:
        return Threshold(None)
    low = grid[grid.index(high) - 1]
    while high - low > _WIDTH:
        middle = (low + high) / 2
        low, high = (middle, high) if rounds.converge(middle) else (low, middle)
    return Threshold((low + high) / 2, _WIDTH + 4 * precision)


class _Rounds:
    """Evaluate a round as a polynomial in the expectations of a twirled state.

    Paulis whose expectations the twirl makes equal share one variable.
    """

    def __init__(self, protocol: Protocol, resources: Resources) -> None:
        code = protocol.code
        target = protocol.target
        d = protocol.code.dimension
        # In a state with no symmetry of its own, only the twirl makes expectations equal.
        root = np.exp(1j * np.arange(d * d) ** 1.5).reshape(d, d) + np.diag(np.arange(d) ** 0.5)
        generic = root @ root.conj().T
        classes = symbol_classes(twirled(mixed_state(generic / np.trace(generic)), target))
        self._terms = complete_terms(code, classes, resources)
        if sum(powers.size for _, powers in self._terms) > _MOST_FACTORS:
            raise LimitError("its complete enumerator for this state has too many terms to iterate.")
        self._representatives = [symbols[0] for symbols in classes.members]
        self._target = target.values
        self._twirl = twirl_matrix(target)
        self._d = d
        self._arrived = _ARRIVED + 10 * target.tolerance

    def converge(self, eps: float) -> bool:
        state = np.concatenate([[1], self._target[1:] * (1 - eps)])
        seen = state
        for number in range(1, _MOST_ROUNDS):
            if (following := self._round(state)) is None:
                return False
            if abs(following - self._target).max() < self._arrived:
                return True
            if min(abs(following - earlier).max() for earlier in (state, seen)) < _STANDSTILL:
                return False  # The state has reached a fixed point or a cycle that is not the target.
            state = following
            if number.bit_count() == 1:  # A state is kept at each power of two, which finds a cycle of any length.
                seen = following
        raise LimitError(f"from eps = {eps:.6g}, {_MOST_ROUNDS} rounds neither reach the target nor settle.")

    def fixed_near(self, eps: float) -> FixedPoint | None:
        """Return the fixed point that Newton's method finds from the target depolarized by `eps`, or None."""
        state = np.concatenate([[1], self._target[1:] * (1 - eps)])
        directions = hermitian_directions(self._twirl, self._d)

        def rounds(states: Array) -> Array:
            return np.array([np.nan * one if (found := self._round(one)) is None else found for one in states])

        if (found := fixed_point_near(rounds, state, directions)) is None:
            return None
        state, radius = found
        error = 1 - np.vdot(self._target[1:], state[1:]).real / (self._d - 1)
        return FixedPoint(round(float(error), 9) + 0.0, radius, classify_stability(radius))

    def _round(self, state: Array) -> Array | None:
        """Return the worst output, twirled, or None if the input is never accepted."""
        values = state[self._representatives]
        d = self._d
        terms = [coefficients * (values**powers).prod(axis=1) for coefficients, powers in self._terms]
        success, *sums = (listed.sum() for listed in terms)
        if abs(success) < 1e-13 * abs(terms[0]).sum():
            return None
        if abs(success) < 1e-6 * abs(terms[0]).sum():
            raise LimitError("its sums cancel too far for doubles.")
        symbols = np.array(symbols_up_to_inverse(d))
        outputs = np.ones((len(sums) // len(symbols), d * d), complex)
        outputs[:, symbols] = np.reshape(sums, (len(outputs), -1)) / success.real
        outputs[:, negated_symbol(symbols, d)] = outputs[:, symbols].conj()
        if d == 2:
            outputs = outputs.real
        return self._twirl @ outputs[(outputs @ self._target.conj()).real.argmin()]

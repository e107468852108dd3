"""Find the attractors of a code, which are the magic states that repeated distillation rounds converge to.

The search iterates the distillation map from the eigenstates of every Clifford, each with the twirl that fixes it, and
from random states with no twirl. After each round it applies the Clifford that brings the output closest to the input,
so that one trajectory tries every output correction. A trajectory that enters the stabilizer polytope can never leave
it, and is dropped. One that stops moving has found a fixed point, which is kept if it attracts. The search is not
exhaustive, so a code may have attractors that it does not find.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.progress import Progress, duration
from msdsim.compute.runner import Resources
from msdsim.enumerators.complete import CompleteEnumerator, complete_enumerator
from msdsim.protocol.clifford_group import CliffordGroup, clifford_group, compute_expectations, density_matrix, is_magic
from msdsim.theory.fixed_states import Map, fixed_point_near, hermitian_directions

MOST_ROUNDS = 60
_START_EPS = 0.01  # The starting states are slightly noisy, since perfect inputs may never be accepted.
_STILL = 1e-4  # Once a round moves a state by less than this, Newton's method finishes the iteration.
_PURE = 1e-9
_ARRIVED = 1e-3
_TERMS_PER_SECOND = 1e9  # This is the rate of evaluating a complete enumerator at many states, on two cores.
_CLIFFORD_TERMS_PER_SECOND = 1e9  # This is the rate of the search for the closest output correction.
_STEP_SECONDS = 1e-4  # The interpreter takes this long for one round of one state.
_SECONDS = 1800
_MOST_FOLLOWED = 2000  # The search for a threshold follows each input for at most this many rounds.
_THRESHOLD_WIDTH = 1e-6
_WORTH_MERGING = 2**20  # An enumerator with more terms than this is first simplified for the twirled states.


@dataclass(frozen=True)
class AttractingState:
    """This is an attracting fixed point of the distillation map.

    `twirl` is the number of Cliffords in its twirl. A mixed fixed point has no `order` of error suppression.
    """

    state: Array
    twirl: int
    spectral_radius: float
    infidelity: float
    threshold: float
    order: int | None


@dataclass(frozen=True)
class Effort:
    """This counts the starting states, and those that neither reached a fixed point nor entered the polytope."""

    starts: int
    undecided: int


def find_attractors(
    code: StabilizerCode, random_starts: int, seed: int, resources: Resources
) -> tuple[list[list[AttractingState]], Effort]:
    """Return the attractors, grouped into classes of states that differ by a Clifford, and the effort spent.

    Pure states come before mixed ones, and otherwise the highest threshold comes first.
    """
    started = time.monotonic()
    search = _AttractorSearch(complete_enumerator(code, resources), _symmetries(code), resources, started)
    return search.run(random_starts, seed)


def _symmetries(code: StabilizerCode) -> CliffordGroup:
    """Return the one-qudit Cliffords that preserve the code when they are applied to every qudit at once.

    Starting states that differ by one of them have equivalent trajectories.
    """
    d = code.dimension
    group = clifford_group(d)
    generators = code.generators
    kept = []
    # Each run of d² elements shares one symplectic matrix, and they differ only by a Pauli.
    for first in range(0, len(group.sources), d * d):
        offsets, is_member = generators.phase_offsets(
            generators.from_symbols(d, group.sources[first][generators.symbols])
        )
        if is_member.all():
            gained = group.phases[first : first + d * d, generators.symbols].prod(axis=2)
            is_kept = abs(gained * np.exp(2j * np.pi * (offsets + generators.phase) / d) - 1).max(axis=1) < 1e-9
            kept += (first + np.flatnonzero(is_kept)).tolist()
    return group.part(np.array(kept))


class _AttractorSearch:
    """Iterate many states at once, since an enumerator is evaluated fastest in batches."""

    def __init__(
        self, enumerator: CompleteEnumerator, symmetries: CliffordGroup, resources: Resources, started: float
    ) -> None:
        self._enumerator = enumerator
        self._d = enumerator.dimension
        self._group = clifford_group(self._d)
        self._symmetries = symmetries
        self._resources = resources
        self._started = started
        self._probe = np.exp(1j * np.arange(self._d**2) ** 1.5)

    def run(self, random_starts: int, seed: int) -> tuple[list[list[AttractingState]], Effort]:
        """Iterate from every starting state, and then refine one end point of each class of equivalent ones."""
        random = np.random.default_rng(seed)
        identity = np.eye(self._d**2)
        pure = self._eigenstates(random)
        twirls = [self._group.twirl(self._group.fixing(state)) for state in pure] + [identity] * random_starts
        vectors = random.normal(size=(random_starts, self._d, 2)) @ [1, 1j]
        states = np.array([*pure, *compute_expectations(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))])
        each = self._enumerator.terms / _TERMS_PER_SECOND + self._group.phases.size / _CLIFFORD_TERMS_PER_SECOND
        seconds = 10 * len(states) * (each + _STEP_SECONDS)
        self._resources.require_time(
            seconds, "The search for attractors", f"Or give fewer {option('starts')}.", _SECONDS
        )
        ends, undecided = self._iterate(_depolarized(states, _START_EPS), twirls)
        distinct: list[tuple[Array, Array]] = []
        for state, twirl in ends:
            self._require_time_left()
            if not any(
                abs(np.trace(twirl - own)) < 0.5 and self._symmetries.are_equivalent(state, other, 1e-2)
                for other, own in distinct
            ):
                distinct.append((state, twirl))
        found: list[AttractingState] = []
        with Progress("Thresholds") as progress:
            for number, (state, twirl) in enumerate(distinct):

                def report(fraction: float, number: int = number) -> None:
                    progress.update((number + fraction) / len(distinct))

                report(0)
                attracting = self._refine_attractor(state, twirl, found, report)
                if attracting is None:
                    undecided += 1
                else:
                    found += attracting
        return self._by_class(found), Effort(len(states), undecided)

    def _require_time_left(self) -> None:
        """Stop at the user's time limit. No estimate can know how many rounds the states will take to settle."""
        limit = self._resources.time_limit
        if limit is not None and time.monotonic() - self._started > limit:
            raise LimitError(
                f"The search for attractors did not end within the limit of {duration(limit)}. "
                f"{option('time_limit', 'SECONDS')} allows more. Or give fewer {option('starts')}."
            )

    def _name(self, state: Array) -> float:
        """Return a number that is equal for states which differ by a symmetry of the code."""
        return round(float((self._symmetries.images(state) @ self._probe).real.max()), 6)

    def _eigenstates(self, random: np.random.Generator) -> list[Array]:
        """Return the magic eigenstates of all Cliffords, up to the code's symmetries.

        A random state that is averaged over the powers of a Clifford has that Clifford's eigenvectors.
        """
        (generic,) = compute_expectations(random.normal(size=(1, self._d, 2)) @ [1, 1j])
        states: dict[float, Array] = {}
        seen = set()
        generics = np.vstack([generic, self._symmetries.images(generic)])
        probes = self._symmetries.images(self._probe).conj()
        # Two Cliffords give equivalent starts if a symmetry conjugates the group of one's powers into the other's.
        # One generic matrix element identifies each Clifford.
        elements = (self._group.images(generic) @ self._probe.conj()).round(7)
        conjugates: set[complex] = set()
        for element, sources, phases in zip(elements, self._group.sources, self._group.phases, strict=True):
            if element in conjugates:
                continue
            self._require_time_left()
            powers: list[Array] = []
            overlaps = []
            images = generics
            while not powers or abs(images[0] - generic).max() > 1e-9:
                powers.append(images[0].copy())
                overlaps.append(np.einsum("sq,sq->s", images[1:], probes))
                images = images[:, sources] * phases
            for exponent, overlap in enumerate(overlaps):
                if math.gcd(exponent, len(powers)) == 1:
                    conjugates.update(overlap.round(7))
            # This identifies the twirl, whatever symmetry of the code it is conjugated by.
            name = round(float(np.mean(overlaps, axis=0).real.max()), 7)
            if len(powers) > 1 and name not in seen:
                seen.add(name)
                eigenstates = compute_expectations(np.linalg.eigh(density_matrix(np.mean(powers, axis=0)))[1].T)
                states |= {self._name(one): one for one in eigenstates[is_magic(eigenstates, self._d)]}
        return list(states.values())

    def _outputs(self, states: Array, enumerator: CompleteEnumerator | None = None) -> Array:
        self._require_time_left()
        return (enumerator or self._enumerator).outputs(states, self._resources.threads)

    def _round(self, enumerator: CompleteEnumerator, after: Array) -> Map:
        return lambda states: self._outputs(states, enumerator) @ after.T

    def _corrected(self, output: Array, aim: Array) -> Array:
        """Return the image of the output under the Clifford that takes it closest to `aim`.

        Each Clifford is a symplectic matrix followed by a Pauli, which only multiplies each expectation by a phase.
        One product of matrices therefore gives all the overlaps, without forming every image.
        """
        count = self._d**2
        images = output[self._group.sources[::count]] * self._group.phases[::count]
        paulis = self._group.phases[:count] / self._group.phases[0]
        matrix, pauli = divmod(int(((images * aim.conj()) @ paulis.T).real.argmax()), count)
        return images[matrix] * paulis[pauli]

    def _iterate(self, states: Array, twirls: list[Array]) -> tuple[list[tuple[Array, Array]], int]:
        """Return the end point of each trajectory with its twirl, and the number of undecided trajectories.

        A trajectory is undecided if its state is never accepted, or is still moving after the last round.
        """
        ends: list[tuple[Array, Array]] = []
        undecided = 0
        with Progress("Attractors") as progress:
            for number in range(MOST_ROUNDS):
                going: list[tuple[Array, Array]] = []
                progress.update(number / MOST_ROUNDS)
                for done, (state, output, twirl) in enumerate(zip(states, self._outputs(states), twirls, strict=True)):
                    self._require_time_left()
                    progress.update((number + done / len(states)) / MOST_ROUNDS)
                    if np.isnan(output).any():
                        undecided += 1
                        continue
                    following = twirl @ self._corrected(output, state)
                    if is_magic(following[None], self._d)[0]:
                        (ends if abs(following - state).max() < _STILL else going).append((following, twirl))
                if not going:
                    break
                states, twirls = np.array([state for state, _ in going]), [twirl for _, twirl in going]
        return ends, undecided + len(going)

    def _refine_attractor(
        self, state: Array, twirl: Array, known: list[AttractingState], report: Callable[[float], None]
    ) -> list[AttractingState] | None:
        """Return the fixed point near this state as a list, which is empty unless the point attracts and is new.

        Return None if Newton's method finds no fixed point. The result is twirled over all the Cliffords that fix it,
        which is also the twirl that `analyze` uses.
        """
        whole = twirl
        for _ in range(2):
            twirl = whole
            correction = self._group.matrix(self._group.nearest(self._outputs(state[None])[0], state))
            after = twirl @ correction
            one_round = self._round(self._enumerator, after)
            if (fixed := fixed_point_near(one_round, state, hermitian_directions(twirl, self._d))) is None:
                return None
            state, radius = fixed
            elements = self._group.fixing(state)
            whole = self._group.twirl(elements)
            if np.allclose(whole, twirl):
                break
        is_new = not any(self._symmetries.are_equivalent(state, one.state) for one in known)
        slightly_mixed = state[None] * (1 - 1e-6 * (np.arange(len(state)) > 0))
        if not (radius < 1 - 1e-6 and is_magic(slightly_mixed, self._d)[0] and is_new):
            return []
        infidelity = 1 - float(np.linalg.eigvalsh(density_matrix(state))[-1])
        is_pure = infidelity < _PURE
        # Finding a threshold takes many rounds, which repays merging the terms.
        if len(elements) > 1 and self._enumerator.terms > _WORTH_MERGING:
            one_round = self._round(self._enumerator.within(twirl), after)
        order = _order(one_round, state) if is_pure else None
        threshold = self._threshold(one_round, state, report)
        return [AttractingState(state, len(elements), radius, 0.0 if is_pure else infidelity, threshold, order)]

    def _threshold(self, one_round: Map, fixed: Array, report: Callable[[float], None]) -> float:
        """Return the least ε at which the nearest pure state, depolarized, does not converge to the fixed point."""
        (pure,) = compute_expectations(np.linalg.eigh(density_matrix(fixed))[1].T[-1:])
        low, high = 0.0, 1.0
        while high - low > _THRESHOLD_WIDTH:
            report(np.log(high - low) / np.log(_THRESHOLD_WIDTH))
            grid = np.linspace(low, high, 9)
            states = np.vstack([_depolarized(pure[None], eps) for eps in grid[1:-1]])
            converges = np.zeros(len(states), bool)
            going = np.arange(len(states))
            for _ in range(_MOST_FOLLOWED):
                following = one_round(states)
                converges[going] = abs(following - fixed).max(axis=1) < _ARRIVED
                is_open = ~converges[going] & (abs(following - states).max(axis=1) > 1e-11)
                is_open[is_open] = is_magic(following[is_open], self._d)
                states, going = following[is_open], going[is_open]
                if not len(going):
                    break
            first_lost = np.append(converges, False).argmin()
            low, high = grid[first_lost], grid[first_lost + 1]
        return round((low + high) / 2, 6)

    def _by_class(self, found: list[AttractingState]) -> list[list[AttractingState]]:
        classes: list[list[AttractingState]] = []
        for one in sorted(found, key=lambda one: (one.order is None, -one.threshold)):
            own = next(
                (members for members in classes if self._group.are_equivalent(members[0].state, one.state)), None
            )
            if own is None:
                classes.append(own := [])
            own += [replace(one, state=image) for image in self._symmetries.images(one.state)]
        return classes


def _depolarized(states: Array, eps: float) -> Array:
    return states * np.append(1, [1 - eps] * (states.shape[1] - 1))


def _order(one_round: Map, state: Array) -> int:
    """Return the order of error suppression, from the outputs for two small errors that doubles still resolve."""
    steps = 0.08 / 2.0 ** np.arange(16)
    outputs = one_round(np.vstack([_depolarized(state[None], eps) for eps in steps]))
    errors = (np.vdot(state, state) - outputs @ state.conj()).real
    resolved = errors[errors > 1e-10]
    earlier, later = resolved[-2:] if len(resolved) > 1 else errors[:2]
    return round(np.log2(earlier / later))

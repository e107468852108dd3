"""Iterate distillation rounds to find their error floor, their threshold, and the cheapest sequence of them.

Between rounds the outputs are twirled and sent to different blocks, so each round takes independent copies of the worst
output's twirled state. If the twirl depolarizes, that state is determined by its error alone.

A round with n inputs and k outputs that succeeds with the probability P costs n/(k·P) inputs for each output, and the
costs of successive rounds multiply. The 5-qubit code accepts a sixth of near-perfect inputs, so two rounds of it cost
about 30 × 30 raw states.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import flint

from msdsim.base.balls import AS_GOOD_AS_ZERO, Ball, known_digits, to_float
from msdsim.base.errors import LimitError
from msdsim.protocol.cliffords import twirled
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.outcome import ExactOutcome, Response
from msdsim.protocol.states import State
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.formula import Formula

_LEAST_DIGITS = 6
_STANDSTILL = 1e-9
_SETTLED = 1e-12  # An error counts as a fixed point once a round changes it by less than this fraction.
_MOST_ROUNDS = 5000
_SMALL_FLOOR = 1e-6  # Below this an interpolated curve may have lost digits, and the floor is found by running rounds.
_NEAR = 1e-2  # An error is near the floor within this fraction of the range in which one round helps.
_THRESHOLD_WIDTH = 2e-7
_EQUAL_WITHIN = 2.0**-900  # With this radius, the intervals of expectations that the twirl makes equal still overlap.


@dataclass(frozen=True)
class Step:
    """This is one round of a sequence.

    `cost` is the expected number of inputs for each output, including those of rejected runs. If `is_bound` is true,
    rounding hides the error, and `eps_out` is an upper bound on it.
    """

    protocol: str
    eps: float
    eps_out: float
    p_success: float
    cost: float
    is_bound: bool = False
    # This is the twirled output, or None if that is the depolarized target.
    _state: State | None = field(default=None, repr=False, compare=False)
    _is_last: bool = field(default=False, repr=False, compare=False)


@dataclass(frozen=True)
class Round:
    """This is a protocol, seen as a map from one round's input to the next round's input.

    `response` gives the outcome for depolarized inputs. `afresh(state, eps)` computes the outcome from scratch, for
    `state` depolarized by `eps`, where None stands for the target. A round with a joint target `is_last`, since no
    other round can take its output.
    """

    name: str
    inputs: int
    response: Formula | Response
    afresh: Callable[[State | None, float], ExactOutcome]
    target: Aim
    stays_depolarized: bool

    @property
    def is_last(self) -> bool:
        return isinstance(self.target, Joint)

    def next_input(self, outcome: ExactOutcome) -> State | None:
        """Return the twirled output, or None if that is the depolarized target."""
        if self.stays_depolarized or isinstance(self.target, Joint):
            return None
        return _twirled_output(outcome, self.target)

    def outcome(self, eps: float, state: State | None = None) -> ExactOutcome:
        """Return the outcome for `state`, whose error is `eps`, or by default for the target depolarized by `eps`."""
        if state is not None:
            return self.afresh(state, 0.0)
        outcome = self.response.at(eps)
        if outcome.possible and known_digits(outcome.worst_error(self.target)) >= _LEAST_DIGITS:
            return outcome
        return self.afresh(None, eps)

    def step(self, eps: float, state: State | None = None) -> Step | None:
        outcome = self.outcome(eps, state)
        if not outcome.possible or not (success := to_float(outcome.success)):
            return None
        error = outcome.worst_error(self.target)
        is_bound = known_digits(error) < 2
        return Step(
            protocol=self.name,
            eps=eps,
            eps_out=float(error.upper() if is_bound else error.mid()),
            p_success=success,
            cost=self.inputs / len(outcome.outputs) / success,
            is_bound=is_bound,
            _state=self.next_input(outcome),
            _is_last=self.is_last,
        )


def _twirled_output(outcome: ExactOutcome, target: State) -> State:
    """Return the worst output, twirled.

    Only the centres of its intervals are kept, since their radii would grow with each round while the error shrinks.
    """
    errors = [error.mid() for error in outcome.errors(target)]
    centres = tuple(value.mid() for value in outcome.state(errors.index(max(errors))).expectations)
    slack = flint.acb(flint.arb(0, _EQUAL_WITHIN), flint.arb(0, _EQUAL_WITHIN))
    _, *expectations = twirled(State("the output", centres), target).expectations
    return State("the output", (flint.acb(1), *(value.mid() + slack for value in expectations)))


def _next_steps(rounds: Sequence[Round], eps: float, steps: Sequence[Step]) -> list[Step]:
    """Return the rounds that lower the error further after `steps`, which start from the raw error `eps`."""
    error, state = (steps[-1].eps_out, steps[-1]._state) if steps else (eps, None)
    if steps and (steps[-1]._is_last or (steps[-1].is_bound and state is not None)):
        return []  # If the error is only a bound, the state holds nothing but rounding errors.
    return [step for each in rounds if (step := each.step(error, state)) and (step.eps_out < error or each.is_last)]


def has_reached(rounds: Sequence[Round], eps: float, steps: Sequence[Step], target: float) -> bool:
    """Return whether `steps` reach the target error, and end with a joint target if any of the `rounds` has one."""
    is_complete = bool(steps and steps[-1]._is_last) or not any(one.is_last for one in rounds)
    return is_complete and (steps[-1].eps_out if steps else eps) <= target


def cheapest_sequences(
    rounds: Sequence[Round], eps: float, target: float, count: int, most_rounds: int
) -> list[list[Step]]:
    """Return the `count` cheapest sequences that reach the target error, by uniform-cost search.

    Every round must lower the error. A sequence is dropped once `count` cheaper ones are at least as short and have at
    most its error, since the search assumes that cleaner inputs do not make later rounds worse.
    """
    waiting: list[tuple[float, int, float, list[Step]]] = [(1.0, 0, eps, [])]
    expanded: list[tuple[int, float]] = []
    found: list[list[Step]] = []
    pushed = 0
    while waiting and len(found) < count:
        cost, _, error, steps = heapq.heappop(waiting)
        if has_reached(rounds, eps, steps, target):
            found.append(steps)
        elif steps and steps[-1]._is_last:
            continue
        elif len(steps) < most_rounds and _as_good(expanded, len(steps), error) < count:
            expanded.append((len(steps), error))
            for step in _next_steps(rounds, eps, steps):
                pushed += 1
                if math.isfinite(cost * step.cost):
                    heapq.heappush(waiting, (cost * step.cost, pushed, step.eps_out, [*steps, step]))
    return found


def _as_good(expanded: list[tuple[int, float]], length: int, error: float) -> int:
    """Count the sequences, each given by its length and its error, that are at least as short and as clean."""
    return sum(other_length <= length and other_error <= error for other_length, other_error in expanded)


def cleanest_sequence(rounds: Sequence[Round], eps: float, target: float, most_rounds: int) -> list[Step]:
    """Choose the round that lowers the error most, whatever it costs, until the target is reached or progress stops."""
    steps: list[Step] = []
    while len(steps) < most_rounds and not has_reached(rounds, eps, steps, target):
        choices = _next_steps(rounds, eps, steps)
        endings = [step for step in choices if step._is_last and step.eps_out <= target]
        if not (choices := endings or [step for step in choices if not step._is_last]):
            break
        steps.append(min(choices, key=lambda step: step.eps_out))
        if steps[-1].eps_out > (1 - _STANDSTILL) * steps[-1].eps:
            break
    return steps


def followed(one_round: Round, eps: float) -> Iterator[Step]:
    """Yield successive rounds from a depolarized input, until one is never accepted or the error stops changing."""
    step = one_round.step(eps)
    for _ in range(_MOST_ROUNDS):
        if step is None:
            return
        yield step
        if step.is_bound or step.eps_out < AS_GOOD_AS_ZERO or abs(step.eps_out - step.eps) <= _SETTLED * step.eps:
            return
        step = one_round.step(step.eps_out, step._state)
    raise LimitError(f"From eps = {eps:.6g}, {_MOST_ROUNDS} rounds of {one_round.name} do not settle.")


def find_floor(one_round: Round) -> Ball | None:
    """Return the error at which repeated rounds settle, starting just above the least error that a round lowers."""
    low, high = ErrorMap(one_round.response, one_round.target).working_range
    if low is None or high is None:
        return None
    if one_round.stays_depolarized and low > _SMALL_FLOOR:
        return flint.arb(low)
    start = 0.0 if one_round.stays_depolarized and one_round.step(0.0) else low + _NEAR * (high - low)
    *_, last = followed(one_round, start)
    if last.is_bound or last.eps_out < AS_GOOD_AS_ZERO:
        return flint.arb(0, last.eps_out)
    # Rounds that settle near the threshold or past it have lost the target.
    return flint.arb(last.eps_out, 1e3 * _SETTLED * last.eps_out) if last.eps_out < (low + high) / 2 else None


def threshold_above(one_round: Round, floor: Ball | None) -> float | None:
    """Return the ε below which repeated rounds reach the floor.

    Unless the twirl depolarizes, one round does not determine it, and it is found by bisection.
    """
    low, high = ErrorMap(one_round.response, one_round.target).working_range
    if floor is None or low is None or high is None or one_round.stays_depolarized:
        return None if floor is None else high
    arrived = to_float(floor) + _NEAR * (high - low)

    def converges(eps: float) -> bool:
        errors = itertools.takewhile(lambda error: error < 1 - _NEAR, (one.eps_out for one in followed(one_round, eps)))
        return any(error < arrived for error in errors)

    inside, outside = low, 1.0
    while outside - inside > _THRESHOLD_WIDTH:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if converges(middle) else (inside, middle)
    return round((inside + outside) / 2, 6)

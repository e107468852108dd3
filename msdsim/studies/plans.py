"""Choose which protocols to run, and in what order, to take raw states to a target error.

Each protocol is first reduced to a `Round`, which gives its output error and its cost at any input error. The search in
`theory/rounds.py` then chains rounds. For example, three rounds of the 5-qubit code take ε = 0.05 below 10⁻⁶.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from msdsim.base.errors import LimitError, option
from msdsim.circuits.noise.placement import with_noise
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, cheapest_plan, response_points
from msdsim.protocol.noise import Noise
from msdsim.protocol.states import State
from msdsim.studies.floors import simulated_round
from msdsim.synthesis.decoder import compile_protocol
from msdsim.theory.correction import is_best_corrected, required_protocol
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.responses import theory_round
from msdsim.theory.rounds import (
    Round,
    Step,
    cheapest_sequences,
    cleanest_sequence,
    find_floor,
    has_reached,
    threshold_above,
)
from msdsim.theory.threshold import find_threshold

MOST_ROUNDS = 64
_MOST_NOISY_TERMS = 2**31
_MOST_NOISY_OUTPUTS = 8
_MOST_NOISY_SECONDS = 5
_TOO_LARGE = "Its noisy circuit is too large to simulate here."
_ROUNDS_TO_SETTLE = 400


@dataclass(frozen=True)
class Candidate:
    """A candidate is a protocol that `plan` considered, with its figures for one round on the raw states.

    Attributes:
        protocol: Its name.
        threshold: The input error ε below which its rounds converge, if there is one.
        eps_out: The output error of one round.
        p_success: The probability that the round accepts.
        cost: The mean number of raw states that one output consumes.
        excluded: The reason why the search left the protocol out, or None if it did not.
    """

    protocol: str
    threshold: float | None = None
    eps_out: float | None = None
    p_success: float | None = None
    cost: float | None = None
    excluded: str | None = None


@dataclass(frozen=True)
class RoundSequence:
    """This sequence of rounds reaches the target error.

    Attributes:
        cost: The mean number of raw states that one final output consumes.
        eps_out: The error after the last round.
        rounds: The rounds, in the order in which they run.
    """

    cost: float
    eps_out: float
    rounds: list[Step]


@dataclass(frozen=True)
class Usable:
    """The search may use this protocol. `round` describes one round of it under `noise`."""

    code: StabilizerCode
    state: State
    noise: Noise
    round: Round


def try_protocols(
    offered: Sequence[tuple[StabilizerCode, State]], eps: float, noise: Noise
) -> tuple[list[Candidate], list[Usable]]:
    """Run one round of each code on raw copies of its state. Return every result, and the usable protocols."""
    candidates, usable = [], []
    for code, state in offered:
        try:
            one_round, threshold = _build_round(code, state, noise)
        except LimitError as error:
            candidates.append(Candidate(code.name, excluded=str(error)))
            continue
        if step := one_round.step(eps):
            candidates.append(Candidate(one_round.name, threshold, step.eps_out, step.p_success, step.cost))
        else:
            candidates.append(Candidate(one_round.name, threshold))
        usable.append(Usable(code, state, noise, one_round))
    return candidates, usable


def find_cheapest_plans(
    usable: Sequence[Usable], eps: float, target: float, top: int, most_rounds: int
) -> list[RoundSequence]:
    """Return up to `top` of the cheapest sequences of rounds, or none if the target cannot be reached."""
    rounds = [one.round for one in usable]
    if not has_reached(rounds, eps, cleanest_sequence(rounds, eps, target, most_rounds), target):
        return []
    return [
        RoundSequence(math.prod((step.cost for step in steps), start=1.0), steps[-1].eps_out if steps else eps, steps)
        for steps in cheapest_sequences(rounds, eps, target, top, most_rounds)
    ]


def _build_round(code: StabilizerCode, target: State, noise: Noise) -> tuple[Round, float | None]:
    """Return a code's round and its threshold: from theory without noise, and from simulation with it."""
    resources = Resources()
    correct = is_best_corrected(code, target)
    if noise and (code.k > _MOST_NOISY_OUTPUTS if correct else code.dimension ** (code.n + 1) > _MOST_NOISY_TERMS):
        raise LimitError(_TOO_LARGE)  # Refuse early, since even synthesising its circuit takes long.
    protocol = required_protocol(code, target, correct, resources)
    if not noise:
        one = theory_round(protocol, resources)
        return one, find_threshold(protocol, ErrorMap(one.response, one.target), resources).value
    task = with_noise(compile_protocol(protocol), noise)
    engine, plan = cheapest_plan(AUTO, task, response_points(task), Resources(patience=_MOST_NOISY_SECONDS))
    if plan.cost.seconds(response_points(task)) > _MOST_NOISY_SECONDS:
        raise LimitError(_TOO_LARGE)

    name = f"{code.name} --correct" if correct and not code.needs_correction else code.name
    one_round = simulated_round(name, task, engine.name, resources)
    return one_round, None if task.joint else threshold_above(one_round, find_floor(one_round))


def explain_unreachable_target(usable: Sequence[Usable], eps: float, target: float, most_rounds: int) -> str:
    """Explain why no sequence reaches the target.

    The sequence with the lowest errors is followed beyond `most_rounds`, to see where it ends and why.
    """
    if not usable:
        return "Every protocol is left out."
    rounds = [one.round for one in usable]
    is_noisy = bool(usable[0].noise)
    steps = cleanest_sequence(rounds, eps, target, _ROUNDS_TO_SETTLE)
    reached = steps[-1].eps_out if steps else eps
    if steps and reached <= target:
        if len(steps) <= most_rounds:
            return "Every sequence that reaches it costs more raw states than a double can hold."
        advice = (
            f"Raise {option('max_rounds')}."
            if len(steps) <= MOST_ROUNDS
            else f"That is past the most for {option('max_rounds')}."
        )
        allowed = steps[most_rounds - 1].eps_out
        return f"{most_rounds} rounds reach only eps = {allowed:.4g}, and it takes {len(steps)}. {advice}"
    if steps and steps[-1].is_bound:
        return f"Rounding hides every error below {reached:.2g}, so it is not known whether rounds go on to the target."
    if len(steps) == _ROUNDS_TO_SETTLE:
        gain = steps[-1].eps / reached
        return f"{len(steps)} rounds reach only eps = {reached:.4g}, and each gains a factor of {gain:.6g}."
    ranges = [ErrorMap(one.response, one.target).working_range for one in rounds]
    highest = max((high for _, high in ranges if high is not None), default=None)
    clean = []
    if is_noisy:
        noise_free = [_build_round(one.code, one.state, Noise())[0] for one in usable]
        clean = cleanest_sequence(noise_free, reached, reached / 2, _ROUNDS_TO_SETTLE)
    is_from_noise = bool(clean) and clean[-1].eps_out < 0.99 * reached
    if highest is not None and not steps and eps >= highest:
        condition = " under this noise" if is_noisy else ""
        return f"The raw error is past the best threshold{condition}, eps = {highest:.5g}."
    if highest is None and not steps:
        cause = " with this noise, though one does without it" if is_from_noise else ""
        return f"None of the protocols lowers this error{cause}."
    floor = (
        "the floor that noise sets" if is_from_noise else "a floor of the protocols themselves, which is not from noise"
    )
    if steps and steps[-1]._state is not None and not is_from_noise:
        return (
            f"Rounds stop helping at eps = {reached:.4g}: the twirled outputs are not depolarized, and do not converge."
        )
    return f"Rounds stall at eps = {reached:.4g}, at {floor}." if steps else f"The raw error is already below {floor}."

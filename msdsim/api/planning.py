"""`plan`: which protocols to run, and in what order."""

import math
from dataclasses import dataclass
from typing import Any, Unpack

from msdsim.api.inputs import load_target, probabilities
from msdsim.api.loading import listed_sources, load_code, load_protocol
from msdsim.api.options import NoiseOptions, noise_from, public
from msdsim.api.result import UNPROVED, Block, Result
from msdsim.base.errors import InputError, LimitError
from msdsim.circuits.noisy import with_noise
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import triorthogonal_rows
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, cheapest_plan, response_points, simulated_response
from msdsim.protocol.noise import Noise
from msdsim.protocol.state_reader import read_state
from msdsim.report.tables import Table, shown
from msdsim.synthesis.decoder import compile_protocol
from msdsim.theory.error_map import ErrorMap, noisy_range
from msdsim.theory.responses import is_proved, protocol_response
from msdsim.theory.rounds import Round, Step, cheapest_sequences, cleanest_sequence

# H and A differ by a Clifford, so their protocols mix.
_FAMILIES = {"T": "T", "H": "H", "A": "H", "strange": "strange"}
_DEFAULTS = {
    "T": ["qr:5", "qr:23", "qr:29", "qr:47", "qr:53", "qr:71", "qr:101"],
    "H": ["rm15", "bh:2", "bh:4", "bh:6", "bh:8", "steane", "golay23"],
    "strange": ["qr:11:3", "qr:17:3", "qr:23:3", "qr:41:3"],
}
_MOST_NOISY_TERMS = 2**31
_MOST_NOISY_SECONDS = 5
_TOO_LARGE = "Its noisy circuit is too large to simulate here."
_LEAST_TARGET = 1e-100


@dataclass(frozen=True)
class Candidate:
    """A protocol at the raw error. `excluded` says why it was left out of the search."""

    protocol: str
    threshold: float | None = None
    eps_out: float | None = None
    p_success: float | None = None
    cost: float | None = None
    excluded: str | None = None


@dataclass(frozen=True)
class Route:
    """`cost` is the raw states for each output."""

    cost: float
    eps_out: float
    rounds: list[Step]


@dataclass(frozen=True)
class Plan(Result):
    eps: float
    target: float
    reachable: bool
    reason: str | None
    proved: bool
    sequences: list[Route]
    candidates: list[Candidate]

    def _blocks(self) -> list[Block]:
        routes = [
            (r.cost, r.eps_out, " > ".join(step.protocol for step in r.rounds) or "no round") for r in self.sequences
        ]
        firsts = [(c.protocol, c.threshold, c.eps_out, c.p_success, c.cost) for c in self.candidates if not c.excluded]
        return [
            f"From eps = {shown(self.eps)} to {shown(self.target)}:",
            Table(["raw states per output", "eps_out", "rounds"], routes, 5)
            if routes
            else f"Out of reach. {self.reason}",
            "One round on raw states. A threshold says nothing of how seldom a code accepts:",
            Table(["protocol", "threshold", "eps_out", "p_success", "raw states per output"], firsts, 5),
            *(f"Left out: {c.protocol}. {c.excluded}" for c in self.candidates if c.excluded),
            *[UNPROVED] * (not self.proved),
        ]


@public
def plan(
    protocols: Any = None,
    *,
    eps: float,
    target: float,
    state: Any = None,
    dimension: int | None = None,
    top: int = 3,
    max_rounds: int = 16,
    **options: Unpack[NoiseOptions],
) -> Plan:
    """The cheapest sequences of rounds from the error `eps` to `target`. A triorthogonal code runs with `correct`.

    >>> [step.protocol for step in plan(eps=0.05, target=1e-6).sequences[0].rounds]
    ['qr:5', 'qr:5', 'qr:5']
    """
    probabilities("--eps", eps)
    if not _LEAST_TARGET <= target <= 1 or not 1 <= top <= 20 or not 1 <= max_rounds <= 64:
        raise InputError(
            f"Give a --target from {_LEAST_TARGET:g} to 1, --top from 1 to 20 and --max-rounds from 1 to 64."
        )
    noise, rounds, candidates, families, proved = noise_from(options), [], [], set(), True
    family = _FAMILIES.get(read_state(state).name) if state is not None else "strange" if dimension == 3 else "T"
    sources = listed_sources(protocols)
    if not sources and family is None:
        raise InputError("No protocols are known for this state. Name the ones to mix.")
    for source in sources or _DEFAULTS[family or "T"]:
        code = load_code(source, {"dimension": dimension})
        own_state = family == "H" and _FAMILIES.get(code.default_state or "") == "H"
        try:
            one, threshold, is_sure = _round_of(code, None if own_state else state, noise)
        except LimitError as error:
            candidates.append(Candidate(code.name, excluded=str(error)))
            continue
        step = one.step(eps)
        candidates.append(Candidate(one.name, threshold, *((step.eps_out, step.p_success, step.cost) if step else ())))
        rounds.append(one)
        families.add(_FAMILIES.get(one.target.name, one.target.name))
        proved &= is_sure
    if len(families) > 1:
        raise InputError(
            f"The protocols distil different states: {', '.join(sorted(families))}. Choose one with --state."
        )

    cleanest = cleanest_sequence(rounds, eps, target, max_rounds)
    reached = cleanest[-1].eps_out if cleanest else eps
    found = cheapest_sequences(rounds, eps, target, top, max_rounds) if reached <= target else []
    routes = [
        Route(math.prod((s.cost for s in steps), start=1.0), steps[-1].eps_out if steps else eps, steps)
        for steps in found
    ]
    return Plan(
        eps,
        target,
        bool(routes),
        None if routes else _obstacle(cleanest, candidates, eps),
        proved,
        routes,
        candidates,
    )


def _round_of(code: StabilizerCode, state: Any, noise: Noise) -> tuple[Round, float | None, bool]:
    target, resources = load_target(code, {"state": state}), Resources()
    correct = target.name == "A" and _is_triorthogonal(code)
    if noise and not correct and code.dimension ** (code.n + 1) > _MOST_NOISY_TERMS:
        raise LimitError(_TOO_LARGE)  # Before the search for its circuit.
    protocol = load_protocol(code, target, {"correct": correct}, resources, required=True)
    if noise:
        task = with_noise(compile_protocol(protocol), noise)
        engine, plan = cheapest_plan(AUTO, task, response_points(task), Resources(patience=_MOST_NOISY_SECONDS))
        if plan.cost.seconds(response_points(task)) > _MOST_NOISY_SECONDS:
            raise LimitError(_TOO_LARGE)
        response = simulated_response(engine.name, task, resources)
        threshold = noisy_range(response, target)[1]
    else:
        response = protocol_response(protocol, target, resources)
        threshold = ErrorMap(response, target).threshold
    return Round(code.name + " --correct" * correct, code.n, response, target), threshold, is_proved(protocol)


def _is_triorthogonal(code: StabilizerCode) -> bool:
    try:
        triorthogonal_rows(code)
    except InputError:
        return False
    return True


def _obstacle(cleanest: list[Step], candidates: list[Candidate], eps: float) -> str:
    if not cleanest:
        best = max((candidate.threshold or 0 for candidate in candidates), default=0)
        if not best:
            return "None of the protocols lowers any error near this one: none has a threshold."
        return (
            f"The raw error is past the best threshold, {best:.5g}."
            if eps >= best
            else "The raw error is already below the floor that noise sets."
        )
    last = cleanest[-1]
    if last.eps_out > 0.99 * last.eps:
        return f"Rounds stall at eps = {last.eps_out:.4g}, at the floor that noise sets or too near a threshold."
    return f"{len(cleanest)} rounds reach only eps = {last.eps_out:.4g}. Raise --max-rounds."

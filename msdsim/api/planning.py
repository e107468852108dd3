"""This module implements `plan`, which chooses the protocols to run and their order."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from msdsim.api.adapter import (
    read_noise,
)
from msdsim.api.loading import listed_sources, load_code
from msdsim.api.options import (
    NOISE,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource, StateSource
from msdsim.api.values import numbers, probabilities
from msdsim.base.errors import InputError, option
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import find_triorthogonal_matrix
from msdsim.experiments.recipe import Recipe
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.noise import Noise
from msdsim.protocol.state_reader import read_target
from msdsim.protocol.states import State, bloch_state
from msdsim.results.plan import RoundPlan
from msdsim.results.points import Measure
from msdsim.studies.plans import MOST_ROUNDS, explain_unreachable_target, find_cheapest_plans, try_protocols
from msdsim.theory.input_state import compute_magic_margin, rotate_towards

# H and A differ by a Clifford, so their protocols mix.
_FAMILIES = {"T": "T", "H": "H", "A": "H", "strange": "strange", "T3": "T3", "T5": "T5"}
_DEFAULTS = {
    "T": ["qr:5", "qr:23", "qr:29", "qr:47", "qr:53", "qr:71", "qr:101"],
    "H": ["rm15", *(f"bh:{outputs}" for outputs in range(2, 41, 2)), "bh49", "steane", "golay23"],
    "strange": ["qr:11:3", "qr:17:3", "qr:23:3", "qr:41:3"],
    "T3": ["qrm:3:2", "qrm:3:3"],
    "T5": ["qrm:5:1", "qrm:5:2"],
}
_CORRELATED = (
    "The outputs of one run of {} have correlated errors. The plan assumes that each goes to a different run of the "
    "next round, so that a run's inputs are independent, and gives the error of the worst one alone."
)
_ENTANGLED = "A sequence ends with {}, whose output counts as one state. Its eps_out is (1 - F)·D/(D - 1), with D = {}."
_LEAST_TARGET = 1e-100

Offered = list[tuple[StabilizerCode, State]]


@public(NOISE)
def plan(
    protocols: CodeSource | None = None,
    *,
    eps: float | None = None,
    infidelity: float | None = None,
    bloch: str | Sequence[float] | None = None,
    target: float,
    state: StateSource | None = None,
    dimension: int | None = None,
    top: int = 3,
    max_rounds: int = 16,
    **options: Any,
) -> RoundPlan:
    """Find the cheapest sequences of rounds that take raw states to a target error.

    The cost is the number of raw states for each output, with failed rounds counted. A triorthogonal code runs as with
    `correct`. If a protocol has an entangled output, as `ccz8` has, every sequence ends with it. `state="CCZ"` adds
    `ccz8` to the protocols.

    Args:
        protocols: One protocol, or a list of those to mix. The default is the known protocols for `state`.
        eps: The error of the raw states, as the weight of the fully mixed state.
        infidelity: The infidelity of the raw states, in place of `eps`. The target is then an infidelity too.
        bloch: The Bloch vector of any raw qubit state, in place of `eps`. A Clifford gate rotates it towards the state
            to distil, and it is then twirled. If neither `state` nor `protocols` is given, the cheaper of T and H is
            distilled.
        target: The error to reach.
        state: The state to distil.
        dimension: The prime dimension of the qudits, if a file does not give it.
        top: The number of sequences to return.
        max_rounds: The largest number of rounds in a sequence.

    Returns:
        The sequences, cheapest first, or the reason why there is none. Every error in its fields is an ε.

    Examples:
        >>> import msdsim
        >>> plan = msdsim.plan(["qr:5", "qr:23"], eps=0.05, target=1e-6)
        >>> [step.protocol for step in plan.sequences[0].rounds]
        ['qr:5', 'qr:5', 'qr:5']
    """
    errors = {"eps": eps, "infidelity": infidelity, "bloch": bloch}
    given = [option(name) for name, value in errors.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each describe the raw states. Use one of them.")
    if not given:
        raise InputError(
            f"Give the raw states' error as {option('eps')} or {option('infidelity')}, or a qubit's state as "
            f"{option('bloch')}."
        )
    if not _LEAST_TARGET <= target <= 1 or not 1 <= top <= 20 or not 1 <= max_rounds <= MOST_ROUNDS:
        raise InputError(
            f"Give a {option('target')} from {_LEAST_TARGET:g} to 1, {option('top')} from 1 to 20 and "
            f"{option('max_rounds')} from 1 to {MOST_ROUNDS}."
        )
    noise = read_noise(options)[0]
    search = functools.partial(_search, noise=noise, target=target, top=top, max_rounds=max_rounds)
    if bloch is None:
        return search(_load_candidates(protocols, state, dimension), eps, infidelity)
    raw = bloch_state(numbers(option("bloch"), bloch))
    states = [state] if state is not None or listed_sources(protocols) else ["T", "H"]
    plans = [_search_from_state(raw, _load_candidates(protocols, one, dimension), search) for one in states]
    best = min(plans, key=lambda one: (one.sequences[0].cost if one.reachable else math.inf, one.eps))
    if len(plans) > 1:
        remark = f"The protocols for T and for H were both tried. {option('state')} chooses between them."
        return replace(best, assumptions=[*best.assumptions, remark])
    return best


def _search_from_state(raw: State, offered: Offered, search: Callable[..., RoundPlan]) -> RoundPlan:
    """Plan from the error that is left after the best Clifford and a twirl."""
    code, aim = offered[0]
    if code.dimension != 2:
        raise InputError(
            f"{option('bloch')} gives a qubit state, and the state to distil, {aim.name}, has dimension "
            f"{code.dimension}. Give the raw states' error as {option('eps')}."
        )
    if not twirl_depolarizes(aim):
        raise InputError(
            f"With {option('bloch')}, {option('state')} must be one whose twirl depolarizes, as T, H and A are. "
            f"Choose one of those, or give {option('eps')} in place of {option('bloch')}."
        )
    turned = rotate_towards(raw, aim)
    found = search(offered, turned.eps, None)
    turn = "" if turned.clifford == "x,y,z" else f"turned by the Clifford (x,y,z) -> ({turned.clifford}), and "
    start = f"Each raw state is first {turn}twirled about {aim.name}, which gives the error that the plan starts from."
    found = replace(found, assumptions=[start, *found.assumptions])
    if found.reachable or compute_magic_margin(raw):
        return found
    return replace(found, reason="The raw state lies in the stabilizer polytope, so no protocol can distil it.")


def _search(
    offered: Offered,
    eps: float | None,
    infidelity: float | None,
    noise: Noise,
    target: float,
    top: int,
    max_rounds: int,
) -> RoundPlan:
    codes = [code for code, _ in offered]
    d = codes[0].dimension
    endings = [code for code in codes if code.needs_correction]  # Their outputs are entangled, so no round follows.
    if len({find_triorthogonal_matrix(code).blocks for code in endings}) > 1:
        raise InputError(f"{_names(endings, ' and ')} end in different entangled states. Give one of them.")
    final_dimension = max((d**code.k for code in endings), default=d)

    if infidelity is not None:
        (infidelity,) = probabilities(option("infidelity"), infidelity, (d - 1) / d)
        eps = min(1.0, infidelity * d / (d - 1))
        target = target * final_dimension / (final_dimension - 1)
    (eps,) = probabilities(option("eps"), eps or 0.0)

    candidates, usable = try_protocols(offered, eps, noise)
    families = {_FAMILIES.get(one.state.name, one.state.name) for one in usable}
    if len(families) > 1:
        raise InputError(
            f"The protocols distil different states: {', '.join(sorted(families))}. Choose one with {option('state')}."
        )
    can_end = not endings or any(one.round.is_last for one in usable)
    routes = find_cheapest_plans(usable, eps, target, top, max_rounds) if can_end else []
    if routes:
        reason = None
    elif endings:
        reason = f"No sequence of up to {max_rounds} rounds that ends with {_names(endings, ' or ')} reaches it."
    else:
        reason = explain_unreachable_target(usable, eps, target, max_rounds)

    correlated = [one.code for one in usable if one.code.k > 1 and not one.code.needs_correction]
    assumptions = [_CORRELATED.format(_names(correlated, ", "))] if correlated else []
    assumptions += [_ENTANGLED.format(code.name, final_dimension) for code in endings]
    return RoundPlan(
        eps=eps,
        target=target,
        reachable=bool(routes),
        reason=reason,
        sequences=routes,
        candidates=candidates,
        assumptions=assumptions,
        _measure=Measure.choose(infidelity is not None, d, final_dimension),
        _endings=[code.name for code in endings],
    )


def _names(codes: Sequence[StabilizerCode], separator: str) -> str:
    return separator.join(code.name for code in codes)


def _load_candidates(protocols: CodeSource | None, state: StateSource | None, dimension: int | None) -> Offered:
    """Return each code with the state that it distils. The default is the known protocols for the state."""
    ends_with_ccz = isinstance(state, str) and state.strip().upper() == "CCZ"
    if ends_with_ccz:
        state = "A"
    chosen = None if state is None else read_target(state, notify=True)
    family = "strange" if dimension == 3 else "T"
    if chosen is not None:
        family = _FAMILIES.get(chosen.name, "")
    sources = listed_sources(protocols) or _DEFAULTS.get(family)
    if not sources:
        raise InputError("No protocols are known for this state. Name the ones to mix.")
    if ends_with_ccz and "ccz8" not in sources:
        sources = [*sources, "ccz8"]
    offered = []
    for source in sources:
        code = load_code(source, dimension)
        keeps_own_state = family == "H" and _FAMILIES.get(code.default_state or "") == "H"
        offered.append((code, Recipe(None if keeps_own_state else chosen).choose_target(code)))
    return offered

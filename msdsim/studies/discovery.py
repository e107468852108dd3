"""Describe a code's attractors in the form that a user types, and check the theory against a simulated circuit."""

from dataclasses import dataclass

import numpy as np

from msdsim.base.errors import InternalError
from msdsim.checks.agreement import agree
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, run
from msdsim.engines.plans import Parameters
from msdsim.protocol.clifford_group import clifford_group, density_matrix
from msdsim.protocol.outcome import all_exact
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import named_states
from msdsim.synthesis.decoder import compile_protocol
from msdsim.theory.attractors import AttractingState, Effort, find_attractors
from msdsim.theory.responses import protocol_response

_SAME_THRESHOLD = 3e-6


@dataclass(frozen=True)
class Attractor:
    """An attractor is a magic state to which repeated rounds converge.

    Attributes:
        name: The name of a known state that is Clifford-equivalent to it, if there is one.
        state: The state, written as `analyze` and `simulate` take it. For a mixed attractor, this is the nearest pure
            state.
        threshold: The input error ε below which the depolarized `state` converges to the attractor, to six decimals.
        twirl: The number of Cliffords that fix the state. A random one of them follows each round.
        order: The power of ε with which one round suppresses a small error. It is None for a mixed attractor.
        spectral_radius: The largest factor by which one round multiplies a small deviation from the attractor.
        infidelity: The attractor's infidelity with `state`, which is 0 for a pure attractor.
    """

    name: str | None
    state: str
    threshold: float
    twirl: int
    order: int | None
    spectral_radius: float
    infidelity: float


def discovered(code: StabilizerCode, starts: int, seed: int, resources: Resources) -> tuple[list[Attractor], Effort]:
    """Search from this many random states, and return one attractor of each Clifford class with the effort spent."""
    classes, effort = find_attractors(code, starts, seed, resources)
    return [_describe_class(members, code.dimension) for members in classes], effort


def _describe_class(members: list[AttractingState], d: int) -> Attractor:
    """Describe a Clifford class by a member with the best threshold, and prefer one that is a named state."""
    best = members[0]
    names = [named for named in named_states(d) if clifford_group(d).are_equivalent(best.state, named.values)]
    state = None
    for named in names:
        for member in members:
            if member.threshold > best.threshold - _SAME_THRESHOLD and abs(member.state - named.values).max() < 1e-7:
                state = named.name
                names = [named]
        if state:
            break
    return Attractor(
        name=names[0].name if names else None,
        state=state or _format_amplitudes(best),
        threshold=float(best.threshold),
        twirl=best.twirl,
        order=best.order,
        spectral_radius=best.spectral_radius,
        infidelity=round(best.infidelity, 9),
    )


def _format_amplitudes(found: AttractingState) -> str:
    """Return the amplitudes of the nearest pure state as text, with the first nonzero one real and positive."""
    vector = np.linalg.eigh(density_matrix(found.state))[1][:, -1]
    first = vector[np.flatnonzero(abs(vector) > 1e-6)[0]]
    rounded = (vector * abs(first) / first).round(9) + 0j
    return ",".join(f"{one.real:.9f}{one.imag:+.9f}j" if one.imag else f"{one.real:.9f}" for one in rounded)


def require_simulation_agrees(protocol: Protocol, eps: float, resources: Resources) -> None:
    """Simulate one round of the protocol, and raise `InternalError` if the result differs from theory."""
    task = compile_protocol(protocol)
    (simulated,) = all_exact(run(AUTO, task, [Parameters(eps)], resources).outcomes)
    if not agree(simulated, protocol_response(protocol, protocol.target, resources).at(eps), task):
        raise InternalError(f"Theory and simulation disagree on {protocol.code.name}, at eps = {eps}.")

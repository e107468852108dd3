"""Gives each attractor of a code in the form that a user types, and holds it against a simulated circuit."""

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
    """A magic state that rounds converge to.

    Attributes:
        name: That of the named state in its Clifford class, if there is one.
        state: As `analyze` and `simulate` take it. For a mixed attractor it is the nearest pure state, from which
            that has the `infidelity`.
        threshold: The ε below which the depolarized `state` converges to it, to six decimals.
        twirl: How many Cliffords fix it. Each round is followed by a random one of them.
        order: The power of ε with which one round lowers a small error. A mixed attractor has none.
        spectral_radius: The most by which a round multiplies a small change.
    """

    name: str | None
    state: str
    threshold: float
    twirl: int
    order: int | None
    spectral_radius: float
    infidelity: float


def discovered(code: StabilizerCode, starts: int, seed: int, resources: Resources) -> tuple[list[Attractor], Effort]:
    classes, effort = find_attractors(code, starts, seed, resources)
    return [_described(members, code.dimension) for members in classes], effort


def _described(members: list[AttractingState], d: int) -> Attractor:
    """Of the members with the best threshold, a named state is preferred."""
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
        state=state or _amplitudes(best),
        threshold=float(best.threshold),
        twirl=best.twirl,
        order=best.order,
        spectral_radius=best.spectral_radius,
        infidelity=round(best.infidelity, 9),
    )


def _amplitudes(found: AttractingState) -> str:
    vector = np.linalg.eigh(density_matrix(found.state))[1][:, -1]
    first = vector[np.flatnonzero(abs(vector) > 1e-6)[0]]
    rounded = (vector * abs(first) / first).round(9) + 0j
    return ",".join(f"{one.real:.9f}{one.imag:+.9f}j" if one.imag else f"{one.real:.9f}" for one in rounded)


def require_simulation_agrees(protocol: Protocol, eps: float, resources: Resources) -> None:
    """One round by the other road."""
    task = compile_protocol(protocol)
    (simulated,) = all_exact(run(AUTO, task, [Parameters(eps)], resources).outcomes)
    if not agree(simulated, protocol_response(protocol, protocol.target, resources).at(eps), task):
        raise InternalError(f"Theory and simulation disagree on {protocol.code.name}, at eps = {eps}.")

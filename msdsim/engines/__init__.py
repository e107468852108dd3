"""Circuit and input state to accepted output: the second half of the simulation road.

An engine sees a circuit and a state, and nothing of codes or formulas. To add one, write a module
with the functions of `Engine`, and name it in `ENGINES`.
"""

import importlib
import math
from collections.abc import Sequence
from typing import Protocol, cast

from msdsim.base.errors import LimitError, require_choice
from msdsim.circuits.circuit import Circuit
from msdsim.compute.runner import Resources
from msdsim.protocol.outcome import Outcome, Response
from msdsim.protocol.states import State

# In the order that `auto` tries them.
ENGINES = ("pauli", "aer", "statevector")


class Engine(Protocol):
    def require_runnable(self, circuit: Circuit, resources: Resources) -> None:
        """Raise `LimitError`, with the cause, before any memory is taken."""

    def steps(self, circuit: Circuit) -> int:
        """A rough cost of a few points, in steps of about half a nanosecond."""

    def run(self, circuit: Circuit, state: State, eps_values: Sequence[float], resources: Resources) -> list[Outcome]:
        """The outcome for copies of `state` depolarized by each ε."""


def load_engine(name: str) -> Engine:
    return cast(Engine, importlib.import_module(f"{__name__}.{name}"))


def refusal(name: str, circuit: Circuit, resources: Resources) -> str | None:
    try:
        load_engine(name).require_runnable(circuit, resources)
    except LimitError as error:
        return str(error)
    return None


def choose_engine(name: str, circuit: Circuit, resources: Resources) -> str:
    """The named engine, or for `auto` the first that can run the circuit."""
    require_choice("engine", name, ["auto", *ENGINES])
    reasons = []
    for candidate in ENGINES if name == "auto" else [name]:
        if (reason := refusal(candidate, circuit, resources)) is None:
            return candidate
        reasons.append(reason.rstrip())
    able = [other for other in ENGINES if name != "auto" and refusal(other, circuit, resources) is None]
    remedy = f"Use --engine {able[0]}." if able else "No engine can run this; for a code, `analyze` gives the theory."
    raise LimitError(" ".join([*reasons, remedy]))


def simulated_response(name: str, circuit: Circuit, state: State, resources: Resources) -> Response:
    """The outcome at every ε. With n inputs it has degree n, so n + 1 Chebyshev points fix it."""
    count = len(circuit.inputs) + 1
    nodes = [math.sin(math.pi * index / (2 * count - 2)) ** 2 for index in range(count)]
    return Response.through(nodes, load_engine(name).run(circuit, state, nodes, resources))

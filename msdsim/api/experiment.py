"""What a simulation runs: a circuit, compiled or the user's own, with the protocol that it should follow."""

import functools
from dataclasses import dataclass
from typing import Any

from msdsim.api.inputs import Inputs, load_inputs, load_target
from msdsim.api.loading import load_circuit, load_code, load_protocol
from msdsim.api.options import Options
from msdsim.base.errors import InputError
from msdsim.checks.circuit_flows import with_logicals_of
from msdsim.circuits.circuit import Circuit
from msdsim.compute.runner import Resources
from msdsim.engines import choose_engine
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.synthesis.decoder import compile_protocol, outline, require_compilable

_outline = functools.lru_cache(maxsize=64)(outline)


@dataclass(frozen=True)
class Experiment:
    name: str
    protocol: Protocol | None
    circuit: Circuit
    target: State
    inputs: Inputs


def load_experiment(source: Any, options: Options, resources: Resources, engine: str | None = None) -> Experiment:
    """Given the `engine` that will run it, a code that is too large is refused before it is compiled."""
    code = None if source is None else load_code(source, options)
    circuit = load_circuit(code, options)
    if code is None:
        if circuit is None:
            raise InputError("There is nothing to run. Give a PROTOCOL such as qr:5, or --circuit FILE.")
        target = load_target(circuit, options)
        return Experiment("the circuit", None, circuit, target, load_inputs(target, options))
    target = load_target(code, options)
    inputs = load_inputs(target, options)
    if circuit is None:
        require_compilable(code)
        if engine is not None and not options.get("correct"):
            choose_engine(engine, _outline(code), resources)
    protocol = load_protocol(code, target, options, resources if engine != "aer" else resources.local())
    if circuit is None:
        return Experiment(code.name, protocol, compile_protocol(protocol), target, inputs)
    return Experiment(code.name, with_logicals_of(protocol, circuit), circuit, target, inputs)

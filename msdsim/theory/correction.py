"""Chooses each output's correction: the Clifford that brings its ideal state closest to the target."""

import functools
from dataclasses import replace

import numpy as np

from msdsim.base.errors import InputError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import triorthogonal_rows
from msdsim.compute.runner import Resources
from msdsim.protocol.cliffords import closest_cliffords, identity
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory import rall
from msdsim.theory.formula import Formula
from msdsim.theory.responses import protocol_response

# Perfect inputs may never be accepted, or may leave a tie. Slightly noisy ones then decide.
PROBES = (0.0, 1e-4, 0.1)


def probe_outputs(response: Formula) -> list[list[Array]]:
    """Each output's Weyl expectations, at those of `PROBES` that are ever accepted."""
    outcomes = [outcome for outcome in map(response.at, PROBES) if outcome.possible]
    return [[outcome.state(output).values for outcome in outcomes] for output in range(len(response.outputs))]


@functools.lru_cache(maxsize=64)  # Keeps the code the same object, so its circuit is compiled once.
def corrected_protocol(code: StabilizerCode, target: State, adaptive: bool, resources: Resources) -> Protocol:
    uncorrected = Protocol(code, target, adaptive)
    if adaptive:
        triorthogonal_rows(code)
        if target.name != "A":
            raise InputError(f"--correct distils the A state, not {target.name}. Add --state A.")
    if adaptive or code.logicals_given:
        return uncorrected
    if (ideal := rall.ideal_output(code, target)) is not None:
        candidates = [[ideal]]
    else:
        candidates = probe_outputs(protocol_response(uncorrected, target, resources.aside("correction")))
    d = code.dimension
    cliffords = [closest_cliffords(states, target)[0] if states else identity(d) for states in candidates]
    pairs = [code.logicals[[output, code.k + output]].images_of(clifford) for output, clifford in enumerate(cliffords)]
    logicals = Paulis.stack(*(pair[0] for pair in pairs), *(pair[1] for pair in pairs))
    if np.array_equal(logicals.vectors, code.logicals.vectors) and np.array_equal(logicals.phase, code.logicals.phase):
        return uncorrected
    return Protocol(replace(code, logicals=logicals), target)

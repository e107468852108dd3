"""Choose each output's correction, which is the Clifford that brings its ideal state closest to the target.

A code's logical X and Z are a convention, and a Clifford on the output is equivalent to changing them. In its usual
basis, the 5-qubit code maps perfect T states to the Bloch vector −(1, 1, 1)/√3. The Clifford that rotates this back to
T is absorbed into the logical operators, so that theory and simulation both use it.
"""

import functools
from dataclasses import replace

import flint
import numpy as np

from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import find_triorthogonal_matrix, is_triorthogonal, magic_state_name
from msdsim.compute.runner import Resources
from msdsim.protocol.cliffords import closest_cliffords, identity
from msdsim.protocol.outcome import ExactOutcome
from msdsim.protocol.phase_states import gates_to_t_state, joint_output, with_separate_outputs
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.theory import rall
from msdsim.theory.formula import Formula
from msdsim.theory.responses import protocol_response

PROBES = (1e-4, 0.1)  # If the purest inputs leave a tie between Cliffords, inputs with these errors break it.
_IMPURE = 1e-6


def probe_outputs(response: Formula) -> list[list[Array]]:
    """Return each output's Weyl expectations for the purest inputs that are accepted, and then for noisier ones."""
    outcomes = [outcome for outcome in (_leading_outcome(response), *map(response.at, PROBES)) if outcome.possible]
    return [[outcome.state(output).values for outcome in outcomes] for output in range(len(response.outputs))]


def _leading_outcome(response: Formula) -> ExactOutcome:
    """Return the outcome in the limit of small ε, up to a common factor.

    If perfect inputs are never accepted, this is the term of the lowest order in ε that does not vanish.
    """
    in_eps = [[polynomial(flint.acb_poly([1, -1])) for polynomial in output] for output in response.outputs]
    order = next((power for power, term in enumerate(in_eps[0][0].coeffs()) if not term.contains(0)), 0)
    return ExactOutcome(tuple(tuple(polynomial[order] for polynomial in output) for output in in_eps))


# The cache returns the same code object each time, so that its circuit is compiled only once.
@functools.lru_cache(maxsize=64)
def corrected_protocol(code: StabilizerCode, target: State, adaptive: bool, resources: Resources) -> Protocol:
    """Return the protocol with the output correction absorbed into the code's logical operators."""
    if adaptive:
        return _adaptive_protocol(code, target)
    if code.logicals_given:
        return Protocol(code, target)
    code = with_separate_outputs(code, target) if code.k > 1 else code
    uncorrected = Protocol(code, target)
    # Symmetry gives the output only if perfect inputs are accepted. That is assumed for a QR code, which may be too
    # long to enumerate.
    if code.is_quadratic_residue and (ideal := rall.ideal_output(code, target)) is not None:
        candidates = [[ideal]]
    else:
        candidates = probe_outputs(protocol_response(uncorrected, target, resources.with_subfolder("correction")))
    d = code.dimension
    cliffords = [closest_cliffords(states, target)[0] if states else identity(d) for states in candidates]
    pairs = [code.logicals[[output, code.k + output]].map_paulis(clifford) for output, clifford in enumerate(cliffords)]
    logicals = Paulis.stack(*(pair[0] for pair in pairs), *(pair[1] for pair in pairs))
    if not (
        np.array_equal(logicals.vectors, code.logicals.vectors) and np.array_equal(logicals.phase, code.logicals.phase)
    ):
        code = replace(code, logicals=logicals)
    # A logical basis is known to be a good choice only if perfect inputs give pure outputs in it.
    purities = [float(np.vdot(states[0], states[0]).real) / d for states in candidates if states]
    return Protocol(code, target, depends_on_basis=code.k > 1 and min(purities, default=1) < 1 - _IMPURE)


def required_protocol(code: StabilizerCode, target: State, adaptive: bool, resources: Resources) -> Protocol:
    """Return the corrected protocol. If that is past a limit, suggest `--correct` where the code allows it."""
    try:
        return corrected_protocol(code, target, adaptive, resources)
    except LimitError as error:
        if adaptive or not is_triorthogonal(code):
            raise
        raise LimitError(
            f"{error} Or add {option('correct', True)}, for the textbook protocol of this triorthogonal code."
        ) from error


def is_best_corrected(code: StabilizerCode, target: State) -> bool:
    """Return whether a ranking should run the code as its textbook protocol, which accepts every Z syndrome."""
    return code.needs_correction or (target.name == magic_state_name(code.dimension) and is_triorthogonal(code))


def _adaptive_protocol(code: StabilizerCode, target: State) -> Protocol:
    joint = joint_output(find_triorthogonal_matrix(code))
    wanted = magic_state_name(code.dimension)
    if target.name != wanted and (joint is not None or gates_to_t_state(target) is None):
        raise InputError(
            f"{option('correct', True)} distils the {wanted} state, not {target.name}. Add {option('state')} {wanted}."
        )
    return Protocol(code, target, adaptive=True, joint=joint)

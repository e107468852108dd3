"""Analyse a protocol from its code's weight enumerator, without simulating a circuit."""

import contextlib
from dataclasses import replace

from msdsim.base.balls import optional_float
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import quick_enumerator
from msdsim.experiments.definition import define_from_protocol
from msdsim.experiments.inputs import Inputs, InputStates
from msdsim.experiments.recipe import Recipe
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.noise import Noise
from msdsim.protocol.outcome import ExactOutcome
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State, bloch_state
from msdsim.results.analysis import Analysis, InputVerdict
from msdsim.results.formula import ErrorFormula
from msdsim.results.points import Point, build_point, joint_infidelity, to_infidelity
from msdsim.theory.coefficients import compute_coefficients
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.formula import Formula
from msdsim.theory.input_state import (
    compute_magic_margin,
    converges_after,
    converges_twirled,
    measure_distance_to_octahedron,
    rotate_towards,
)
from msdsim.theory.responses import protocol_response, theory_round
from msdsim.theory.rounds import Round
from msdsim.theory.signs import distilling_syndrome
from msdsim.theory.threshold import Threshold, find_fixed_points, find_threshold

_MOST_ROUNDS = 1000


def run_analysis(
    code: StabilizerCode,
    recipe: Recipe,
    given: InputStates,
    resources: Resources,
    rounds: int | None = None,
    formula: bool = False,
) -> Analysis:
    """Find the round's formula, its output for each given input, and the outputs of repeated `rounds`."""
    target = recipe.choose_target(code)
    d = code.dimension
    inputs = given.for_target(target)
    if rounds is not None and not (1 <= rounds <= _MOST_ROUNDS and inputs.eps_values):
        raise InputError(
            f"Give {option('rounds')} from 1 to {_MOST_ROUNDS}, and with it an input such as {option('eps', 0.1)}."
        )
    resources.require_reachable()
    loaded = recipe.build_protocol(code, resources, needs_correction=True)
    if rounds is not None and loaded.joint is not None:
        raise InputError(f"{loaded.joint.name} cannot be the input of another round. Leave {option('rounds')} out.")
    # Without gate noise, encoding changes no figure. This only checks that the encoding can run the protocol.
    if recipe.encode is not None:
        define_from_protocol(code, recipe, Noise(), resources)
    one_round = theory_round(loaded, resources)
    aim = loaded.aim
    response = one_round.response
    assert isinstance(response, Formula)
    error_map = ErrorMap(response, aim)
    enumerator = quick_enumerator(code)
    order, coefficient = error_map.leading_term or (None, None)
    threshold = find_threshold(loaded, error_map, resources)
    low, high = error_map.working_range
    at_input = response
    if inputs.state is not target:
        try:
            at_input = protocol_response(loaded, inputs.state, resources.with_subfolder("input"))
        except LimitError as error:
            if given.twirl or not twirl_depolarizes(target):
                raise
            raise LimitError(f"{error} Or add {option('twirl', True)}, which depolarizes the input.") from error
    firsts = [(at_input.at(eps), error) for eps, error in zip(inputs.eps_values, inputs.errors, strict=True)]
    one_round_threshold = error_map.threshold if loaded.joint is None else None
    never_helps = threshold.value is None and one_round_threshold is None and loaded.joint is None
    points = [build_point(outcome, aim, error) for outcome, error in firsts]
    joint_term = _in_infidelity(error_map.leading_term, d, aim)
    if code.k > 1 and loaded.joint is None:
        joint_term, points = _together(loaded, inputs, points, resources)
    better_signs = distilling_syndrome(loaded, resources.local()) if never_helps and not loaded.adaptive else None
    syndrome, its_threshold = better_signs or (None, None)
    return Analysis(
        protocol=code.name,
        state=aim.name,
        engine="theory",
        distance=distance(enumerator.weights, d) if enumerator else None,
        threshold=threshold.value,
        threshold_infidelity=threshold.value and to_infidelity(threshold.value, d),
        threshold_one_round=one_round_threshold,
        threshold_uncertainty=threshold.uncertainty,
        improves_between=None if low is None or high is None or loaded.joint else [low, high],
        order=order,
        coefficient=coefficient,
        coefficient_infidelity=_in_infidelity(error_map.leading_term, d, aim)[1],
        p_success_ideal=build_point(response.at(0), aim, 0).p_success,
        fixed_points=find_fixed_points(loaded, error_map, resources),
        distilling_syndrome=syndrome,
        distilling_threshold=its_threshold,
        points=points,
        rounds=[_followed(one_round, outcome, error, rounds) for outcome, error in firsts] if rounds else [],
        formula=ErrorFormula(**vars(compute_coefficients(response, aim))) if formula else None,
        joint_order=joint_term[0],
        joint_coefficient=joint_term[1],
        depends_on_basis=loaded.depends_on_basis,
        input=_judge_input(given.state, target, firsts[0][0], one_round, threshold) if given.state else None,
        _outputs=code.k,
        _obstacle=threshold.obstacle,
        _as_infidelity=inputs.as_infidelity,
    )


def _judge_input(
    state: State, target: State, first: ExactOutcome, one_round: Round, threshold: Threshold
) -> InputVerdict:
    """Decide whether the input is magic, and whether repeated rounds distil it.

    `first` is the outcome of the first round. `distils` is left as None if the later rounds cannot be computed.
    """
    is_qubit = state.dimension == 2
    margin = compute_magic_margin(state)
    distils, remedy = None if margin else False, None
    if margin and threshold.obstacle is None:
        with contextlib.suppress(LimitError):
            converges = converges_after(first, one_round, threshold.value)
            if is_qubit and not converges:
                turned = rotate_towards(state, target)
                remedy = (
                    turned if converges_twirled(bloch_state(turned.bloch), target, one_round, threshold.value) else None
                )
            distils = converges
    return InputVerdict(margin, measure_distance_to_octahedron(state) if is_qubit else None, distils, remedy)


def _in_infidelity(term: tuple[int, float] | None, d: int, aim: Aim) -> tuple[int | None, float | None]:
    """Convert a leading term of ε′ in ε into one of the output's infidelity in the input's infidelity."""
    if term is None:
        return None, None
    order, coefficient = term
    of_the_output = 1 if aim.dimension == d else (1 - 1 / aim.dimension) / (1 - 1 / d)
    return order, coefficient * (d / (d - 1)) ** (order - 1) * of_the_output


def _together(
    protocol: Protocol, inputs: Inputs, points: list[Point], resources: Resources
) -> tuple[tuple[int | None, float | None], list[Point]]:
    """Return the leading term of the joint infidelity of all outputs, and the points with that infidelity added."""
    target = protocol.target
    joint = Joint.copies(protocol.target, protocol.code.k)
    together = replace(protocol, joint=joint)
    try:
        response = protocol_response(together, target, resources.local())
        at_input = response if inputs.state is target else protocol_response(together, inputs.state, resources.local())
    except LimitError as error:
        log.warning(f"{error} So it is left out.")
        return (None, None), points
    figures = (optional_float(joint_infidelity(at_input.at(eps), joint)) for eps in inputs.eps_values)
    points = [replace(point, infidelity_joint=figure) for point, figure in zip(points, figures, strict=True)]
    return _in_infidelity(ErrorMap(response, joint).leading_term, target.dimension, joint), points


def _followed(one_round: Round, outcome: ExactOutcome, eps: float, count: int) -> list[Point]:
    """Return the figures of up to `count` successive rounds.

    The list ends early at an input that is never accepted, or at an error that rounding hides.
    """
    target = one_round.target
    points = [build_point(outcome, one_round.target, eps)]
    while len(points) < count and (error := points[-1].eps_out):
        outcome = one_round.outcome(error, one_round.next_input(outcome))
        points.append(build_point(outcome, target, error))
    return points

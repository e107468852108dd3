"""`analyze`: the theory road."""

from dataclasses import replace
from typing import Unpack

from msdsim.api.arguments.inputs import Inputs, load_inputs, load_target
from msdsim.api.arguments.loading import load_code, load_protocol
from msdsim.api.arguments.options import InputOptions, ProtocolOptions, ResourceOptions, public
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource
from msdsim.api.setup import load_setup
from msdsim.base.balls import optional_float
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import quick_enumerator
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.protocol import Protocol
from msdsim.results.analysis import Analysis
from msdsim.results.formula import ErrorFormula
from msdsim.results.points import Point, infidelity_of, joint_infidelity, point_of
from msdsim.theory.coefficients import coefficients_of
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.formula import Formula
from msdsim.theory.responses import protocol_response, theory_round
from msdsim.theory.rounds import Round
from msdsim.theory.signs import distilling_syndrome
from msdsim.theory.threshold import fixed_points_of, threshold_of

_MOST_ROUNDS = 1000


class AnalyzeOptions(ProtocolOptions, InputOptions, ResourceOptions, total=False):
    """What `analyze` takes."""

    encode: CodeSource | None


@public
def analyze(
    protocol: CodeSource, *, rounds: int | None = None, formula: bool = False, **options: Unpack[AnalyzeOptions]
) -> Analysis:
    """The threshold, leading term, fixed points and output of a protocol, from its weight enumerator.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code: Pauli strings, a matrix, or another library's object.
        rounds: Also follow each input through this many rounds, with the twirl between them.
        formula: Also give ε′(ε) and the success as polynomials, for depolarized inputs.

    Returns:
        The figures of the protocol itself, and one point for each input that is given.

    >>> result = analyze("qr:5")
    >>> round(result.threshold, 5), result.order, result.coefficient
    (0.34535, 2, 2.5)
    """
    return analysis_of(protocol, Request(**options), rounds, formula)


def analysis_of(protocol: CodeSource, request: Request, rounds: int | None = None, formula: bool = False) -> Analysis:
    """The theory road from end to end: a code, its round as a formula, and what repeated rounds do."""
    code = load_code(protocol, request)
    resources = request.resources
    target = load_target(code, request)
    d = code.dimension
    inputs = load_inputs(target, request)
    if rounds is not None and not (1 <= rounds <= _MOST_ROUNDS and inputs.eps_values):
        raise InputError(
            f"Give {option('rounds')} from 1 to {_MOST_ROUNDS}, and with it an input such as {option('eps', 0.1)}."
        )
    resources.require_reachable()
    loaded = load_protocol(code, target, request, resources, required=True)
    if rounds is not None and loaded.joint is not None:
        raise InputError(f"{loaded.joint.name} is no input of another round. Leave {option('rounds')} out.")
    if request.encode is not None:  # Without gate noise, blocks change nothing. But they must be able to run it.
        load_setup(code, replace(request, syndrome=None), resources)
    one_round = theory_round(loaded, resources)
    aim = loaded.aim
    response = one_round.response
    assert isinstance(response, Formula)
    error_map = ErrorMap(response, aim)
    enumerator = quick_enumerator(code)
    order, coefficient = error_map.leading_term or (None, None)
    threshold = threshold_of(loaded, error_map, resources)
    low, high = error_map.working_range
    at_input = response
    if inputs.state is not target:
        at_input = protocol_response(loaded, inputs.state, resources.with_subfolder("input"))
    firsts = [(at_input.at(eps), error) for eps, error in zip(inputs.eps_values, inputs.errors, strict=True)]
    one_round_threshold = error_map.threshold if loaded.joint is None else None
    never_helps = threshold.value is None and one_round_threshold is None and loaded.joint is None
    points = [point_of(outcome, aim, error) for outcome, error in firsts]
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
        threshold_infidelity=threshold.value and infidelity_of(threshold.value, d),
        threshold_one_round=one_round_threshold,
        threshold_uncertainty=threshold.uncertainty,
        improves_between=None if low is None or high is None or loaded.joint else [low, high],
        order=order,
        coefficient=coefficient,
        coefficient_infidelity=_in_infidelity(error_map.leading_term, d, aim)[1],
        p_success_ideal=point_of(response.at(0), aim, 0).p_success,
        fixed_points=fixed_points_of(loaded, error_map, resources),
        distilling_syndrome=syndrome,
        distilling_threshold=its_threshold,
        points=points,
        rounds=[_followed(one_round, outcome, error, rounds) for outcome, error in firsts] if rounds else [],
        formula=ErrorFormula(**vars(coefficients_of(response, aim))) if formula else None,
        joint_order=joint_term[0],
        joint_coefficient=joint_term[1],
        depends_on_basis=loaded.depends_on_basis,
        _outputs=code.k,
        _obstacle=threshold.obstacle,
        _as_infidelity=inputs.as_infidelity,
    )


def _in_infidelity(term: tuple[int, float] | None, d: int, aim: Aim) -> tuple[int | None, float | None]:
    """A leading term of ε′ in ε, as one of the output's infidelity in the input's."""
    if term is None:
        return None, None
    order, coefficient = term
    of_the_output = 1 if aim.dimension == d else (1 - 1 / aim.dimension) / (1 - 1 / d)
    return order, coefficient * (d / (d - 1)) ** (order - 1) * of_the_output


def _together(
    protocol: Protocol, inputs: Inputs, points: list[Point], resources: Resources
) -> tuple[tuple[int | None, float | None], list[Point]]:
    """The joint infidelity's leading term, and the points with its values."""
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


def _followed(one_round: Round, outcome: Outcome, eps: float, count: int) -> list[Point]:
    """It stops early at an input that is never accepted, or at an error that rounding hides."""
    target = one_round.target
    points = [point_of(outcome, one_round.target, eps)]
    while len(points) < count and (error := points[-1].eps_out):
        outcome = one_round.outcome(error, one_round.next_input(outcome))
        points.append(point_of(outcome, target, error))
    return points

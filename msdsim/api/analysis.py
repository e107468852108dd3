"""`analyze`: the theory road."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from msdsim.api.experiment import load_experiment
from msdsim.api.formula import ErrorFormula
from msdsim.api.inputs import Inputs, load_inputs, load_target
from msdsim.api.loading import load_code, load_protocol
from msdsim.api.options import InputOptions, ProtocolOptions, ResourceOptions, public
from msdsim.api.points import Point, infidelity_of, joint_infidelity, measure_names, point_of
from msdsim.api.request import Request
from msdsim.api.result import ARBITRARY_BASIS, Block, Tabular
from msdsim.api.sources import CodeSource
from msdsim.base.balls import optional_float
from msdsim.base.errors import InputError, LimitError, log
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import quick_enumerator
from msdsim.protocol.joint import Aim, Joint
from msdsim.protocol.outcome import Outcome
from msdsim.protocol.protocol import Protocol
from msdsim.report.tables import Cell, Table, shown, shown_within
from msdsim.theory.coefficients import coefficients_of
from msdsim.theory.error_map import ErrorMap, FixedPoint
from msdsim.theory.formula import Formula
from msdsim.theory.responses import protocol_response, theory_round
from msdsim.theory.rounds import Round
from msdsim.theory.signs import distilling_syndrome
from msdsim.theory.threshold import threshold_of

_MOST_ROUNDS = 1000


class AnalyzeOptions(ProtocolOptions, InputOptions, ResourceOptions, total=False):
    encode: CodeSource | None


@dataclass(frozen=True)
class Analysis(Tabular):
    """Near 0, ε′ ≈ coefficient·ε^order. The `_infidelity` fields give the same in e = ε(d − 1)/d.

    From every ε below `threshold`, repeated rounds converge to the target, each with the target's Clifford twirl.
    `threshold_one_round` is the first ε > 0 with ε′ = ε. The two are equal when the twirl gives a depolarized state.
    `improves_between` is the first range of errors that one round lowers, even if it does not reach down to 0.
    `rounds[i]` follows input i through the rounds that were asked for. With several outputs, their joint infidelity
    is about joint_coefficient·e^joint_order.
    """

    protocol: str
    state: str
    engine: str
    distance: int | None
    proved: bool
    threshold: float | None
    threshold_infidelity: float | None
    threshold_one_round: float | None
    threshold_uncertainty: float | None
    improves_between: list[float] | None
    order: int | None
    coefficient: float | None
    coefficient_infidelity: float | None
    p_success_ideal: float
    fixed_points: list[FixedPoint]
    distilling_syndrome: list[int] | None
    distilling_threshold: float | None
    points: list[Point]
    rounds: list[list[Point]]
    formula: ErrorFormula | None
    joint_order: int | None
    joint_coefficient: float | None
    depends_on_basis: bool
    _outputs: int = field(repr=False, compare=False)
    _obstacle: str | None = field(repr=False, compare=False)
    _as_infidelity: bool = field(repr=False, compare=False)

    def _rows(self) -> Sequence[Any]:
        return self.points

    def _blocks(self) -> list[Block]:
        heading = f"{self.protocol}, distance {shown(self.distance)}, distilling {self.state}"
        blocks: list[Block] = [heading]
        if self._obstacle:
            blocks.append(self._obstacle)
        elif self.threshold is None:
            blocks.append("Threshold: none")
            if self.improves_between and self.threshold_one_round is None:
                low, high = map(shown, self.improves_between)
                blocks.append(f"Rounds lower every eps between {low} and {high}, but never take it to 0.")
        else:
            eps = shown_within(self.threshold, self.threshold_uncertainty)
            infidelity = shown_within(self.threshold_infidelity, self.threshold_uncertainty)
            blocks.append(f"Threshold: eps = {eps} (infidelity {infidelity})")
        if self.threshold_one_round not in (None, self.threshold):
            one_round = shown_within(self.threshold_one_round, self.threshold_uncertainty)
            blocks.append(f"One round lowers every eps below {one_round}. Its twirled output need not be depolarized.")
        if self.order is not None:
            blocks.append(
                f"Near 0: eps_out = {shown(self.coefficient)} eps^{self.order} "
                f"(in infidelity: {shown(self.coefficient_infidelity)} e^{self.order})"
            )
        if self.joint_order is not None and self._outputs > 1:
            blocks.append(f"All outputs together: infidelity {shown(self.joint_coefficient)} e^{self.joint_order}")
        if self.depends_on_basis:
            blocks.append(ARBITRARY_BASIS)
        blocks.append(f"Success with perfect inputs: {shown(self.p_success_ideal)}")
        if self.formula is not None:
            blocks += self.formula._blocks()
        if self.distilling_syndrome is not None:
            blocks.append(
                "Only its signs keep this code from distilling: with --syndrome "
                f"{','.join(map(str, self.distilling_syndrome))} the threshold is {shown(self.distilling_threshold)}."
            )
        if self.fixed_points:
            rows = [(point.eps, point.slope, point.stability) for point in self.fixed_points]
            blocks.append(Table(["fixed point (eps)", "slope", "stability"], rows))
        given, out = measure_names(self._as_infidelity)

        def figures(point: Point) -> list[Cell]:
            return [getattr(point, given), shown_within(getattr(point, out), point.uncertainty), point.p_success]

        if self.points and self._outputs > 1:
            header = [given, out, "p_success", "infidelity_joint"]
            blocks.append(Table(header, [[*figures(point), point.infidelity_joint] for point in self.points]))
        elif self.points:
            blocks.append(Table([given, out, "p_success"], list(map(figures, self.points))))
        for rounds in self.rounds:
            header = ["round", given, out, "p_success", "eigenvalues of the output"]
            blocks.append(Table(header, [[at, *figures(p), _spectrum(p)] for at, p in enumerate(rounds, 1)]))
        return blocks


def _spectrum(point: Point) -> str | None:
    """To the places that doubles give."""
    if point.density_matrix is None:
        return None
    return " ".join(f"{abs(value):.9f}" for value in np.linalg.eigvalsh(point.density_matrix)[::-1])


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
    code = load_code(protocol, request)
    resources = request.resources
    target = load_target(code, request)
    d = code.dimension
    inputs = load_inputs(target, request)
    if rounds is not None and not (1 <= rounds <= _MOST_ROUNDS and inputs.eps_values):
        raise InputError(f"Give --rounds from 1 to {_MOST_ROUNDS}, and with it an input such as --eps 0.1.")
    resources.require_reachable()
    loaded = load_protocol(code, target, request, resources, required=True)
    if rounds is not None and loaded.joint is not None:
        raise InputError(f"{loaded.joint.name} is no input of another round. Leave --rounds out.")
    if request.encode is not None:  # Without gate noise, blocks change nothing. But they must be able to run it.
        load_experiment(code, replace(request, syndrome=None), resources)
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
        proved=True,
        threshold=threshold.value,
        threshold_infidelity=threshold.value and infidelity_of(threshold.value, d),
        threshold_one_round=one_round_threshold,
        threshold_uncertainty=threshold.uncertainty,
        improves_between=None if low is None or high is None or loaded.joint else [low, high],
        order=order,
        coefficient=coefficient,
        coefficient_infidelity=_in_infidelity(error_map.leading_term, d, aim)[1],
        p_success_ideal=point_of(response.at(0), aim, 0).p_success,
        fixed_points=[] if loaded.joint else error_map.fixed_points,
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

"""`analyze`: the theory road."""

from dataclasses import dataclass, field
from typing import Any, Unpack

from msdsim.api.inputs import load_inputs, load_target
from msdsim.api.loading import load_code, load_protocol
from msdsim.api.options import InputOptions, ProtocolOptions, ResourceOptions, public, resources_from
from msdsim.api.points import Point, infidelity_of, measure_names, point_of
from msdsim.api.result import UNPROVED, Block, Result
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import quick_enumerator
from msdsim.protocol.protocol import Protocol
from msdsim.report.tables import Table, shown
from msdsim.theory.error_map import ErrorMap, FixedPoint
from msdsim.theory.responses import is_proved, protocol_response
from msdsim.theory.signs import distilling_syndrome


class AnalyzeOptions(ProtocolOptions, InputOptions, ResourceOptions, total=False):
    pass


@dataclass(frozen=True)
class Analysis(Result):
    """Near 0, ε′ ≈ coefficient·ε^order. The `_infidelity` fields give the same in e = ε(d − 1)/d.

    A threshold needs every smaller error to improve. `improves_between` is the first range of errors
    that do, even if it does not reach down to 0.
    """

    protocol: str
    state: str
    engine: str
    distance: int | None
    proved: bool
    threshold: float | None
    threshold_infidelity: float | None
    improves_between: list[float] | None
    order: int | None
    coefficient: float | None
    coefficient_infidelity: float | None
    p_success_ideal: float
    fixed_points: list[FixedPoint]
    distilling_syndrome: list[int] | None
    distilling_threshold: float | None
    points: list[Point]
    _as_infidelity: bool = field(repr=False, compare=False)

    def _blocks(self) -> list[Block]:
        heading = f"{self.protocol}, distance {shown(self.distance)}, distilling {self.state}"
        blocks: list[Block] = [heading, *[UNPROVED] * (not self.proved)]
        if self.threshold is None:
            blocks.append("Threshold: none")
            if self.improves_between:
                low, high = map(shown, self.improves_between)
                blocks.append(f"Rounds lower every eps between {low} and {high}, but never take it to 0.")
        else:
            blocks.append(f"Threshold: eps = {shown(self.threshold)} (infidelity {shown(self.threshold_infidelity)})")
        if self.order is not None:
            blocks.append(
                f"Near 0: eps_out = {shown(self.coefficient)} eps^{self.order} "
                f"(in infidelity: {shown(self.coefficient_infidelity)} e^{self.order})"
            )
        blocks.append(f"Success with perfect inputs: {shown(self.p_success_ideal)}")
        if self.distilling_syndrome is not None:
            blocks.append(
                "Only its signs keep this code from distilling: with --syndrome "
                f"{','.join(map(str, self.distilling_syndrome))} the threshold is {shown(self.distilling_threshold)}."
            )
        if self.fixed_points:
            rows = [(point.eps, point.slope, point.stability) for point in self.fixed_points]
            blocks.append(Table(["fixed point (eps)", "slope", "stability"], rows))
        if self.points:
            names = [*measure_names(self._as_infidelity), "p_success"]
            blocks.append(Table(names, [[getattr(point, name) for name in names] for point in self.points]))
        return blocks


@public
def analyze(protocol: Any, **options: Unpack[AnalyzeOptions]) -> Analysis:
    """The threshold, leading term, fixed points and output of a protocol, from its weight enumerator.

    >>> result = analyze("qr:5")
    >>> round(result.threshold, 5), result.order, result.coefficient
    (0.34535, 2, 2.5)
    """
    code, resources = load_code(protocol, options), resources_from(options)
    target, d = load_target(code, options), code.dimension
    inputs = load_inputs(target, options)
    resources.require_reachable()
    loaded = load_protocol(code, target, options, resources, required=True)
    response = protocol_response(loaded, target, resources)
    error_map, enumerator = ErrorMap(response, target), quick_enumerator(code)
    order, coefficient = error_map.leading_term or (None, None)
    threshold, (low, high) = error_map.threshold, error_map.working_range
    at_input = response if inputs.state is target else protocol_response(loaded, inputs.state, resources.aside("input"))
    return Analysis(
        code.name,
        target.name,
        "theory",
        distance(enumerator.weights, d) if enumerator else None,
        is_proved(loaded),
        threshold,
        threshold and infidelity_of(threshold, d),
        None if low is None or high is None else [low, high],
        order,
        coefficient,
        None if order is None or coefficient is None else coefficient * (d / (d - 1)) ** (order - 1),
        point_of(response.at(0), target, 0).p_success,
        error_map.fixed_points,
        *(_better_signs(loaded, resources) if threshold is None else (None, None)),
        [
            point_of(at_input.at(eps), target, error)
            for eps, error in zip(inputs.eps_values, inputs.errors, strict=True)
        ],
        inputs.as_infidelity,
    )


def _better_signs(protocol: Protocol, resources: Resources) -> tuple[list[int] | None, float | None]:
    return (None if protocol.adaptive else distilling_syndrome(protocol, resources.local())) or (None, None)

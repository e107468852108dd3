"""What `analyze` gives, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from msdsim.base.errors import option
from msdsim.report.tables import Cell, Table, shown, shown_within
from msdsim.results.formula import ErrorFormula
from msdsim.results.points import Measure, Point
from msdsim.results.result import ARBITRARY_BASIS, Block, Detail, Tabular
from msdsim.theory.error_map import FixedPoint
from msdsim.theory.input_state import Turned


@dataclass(frozen=True)
class InputVerdict:
    """What can be made of an input that is given as a Bloch vector or a density matrix, before any twirl.

    Attributes:
        magic_margin: The least ε of depolarizing noise that takes it into the stabilizer polytope. Inside, it is 0.
        polytope_distance: For a qubit, the distance from its Bloch vector to that polytope.
        distils: Whether rounds take it to the target, as it enters this analysis. None if that is not known.
        remedy: For a qubit that they do not: the state after a Clifford, if they take that there once it is twirled.
    """

    magic_margin: float
    polytope_distance: float | None
    distils: bool | None
    remedy: Turned | None

    def _lines(self, target: str) -> list[str]:
        if not self.magic_margin:
            return ["The input lies in the stabilizer polytope, so no protocol can distil it."]
        distance = "" if self.polytope_distance is None else f", at a distance of {shown(self.polytope_distance, 6)}"
        lines = [
            f"The input lies outside the stabilizer polytope{distance}. Depolarizing it by eps = "
            f"{shown(self.magic_margin, 6)} would bring it in."
        ]
        if self.distils is None:
            return lines
        lines.append(f"Rounds of this protocol {'take' if self.distils else 'do NOT take'} it to {target}.")
        if self.remedy:
            turn = "" if self.remedy.clifford == "x,y,z" else f"the Clifford (x,y,z) -> ({self.remedy.clifford}) and "
            bloch = ",".join(shown(value, 6) for value in self.remedy.bloch)
            lines.append(
                f"They do after {turn}a twirl, which leaves eps = {shown(self.remedy.eps, 6)}: use "
                f"{option('bloch')} {bloch} with {option('twirl', True)}."
            )
        elif not self.distils and self.polytope_distance is not None:
            lines.append(
                f"Nor do they after the best Clifford and a twirl. `plan` with {option('bloch')} tries others."
            )
        return lines


@dataclass(frozen=True)
class Analysis(Tabular):
    """Near 0, ε′ ≈ coefficient·ε^order. The `_infidelity` fields give the same in e = ε(d − 1)/d.

    From every ε below `threshold`, repeated rounds converge to the target, each with the target's Clifford twirl.
    `threshold_one_round` is the first ε > 0 with ε′ = ε. The two are equal when the twirl gives a depolarized state.
    `improves_between` is the first range of errors that one round lowers, even if it does not reach down to 0.
    `rounds[i]` follows input i through the rounds that were asked for. With several outputs, their joint infidelity
    is about joint_coefficient·e^joint_order. `input` judges an input that is not the depolarized target.
    """

    protocol: str
    state: str
    engine: str
    distance: int | None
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
    input: InputVerdict | None
    _outputs: int = field(repr=False, compare=False)
    _obstacle: str | None = field(repr=False, compare=False)
    _as_infidelity: bool = field(repr=False, compare=False)

    def _rows(self) -> Sequence[Any]:
        return self.points

    @property
    def _measure(self) -> Measure:
        """Return the user's measure. Any input that is not 0 shows the ratio of the infidelity to ε."""
        ratios = (point.infidelity / point.eps for point in self.points if point.eps and point.infidelity)
        factor = next(ratios, None) if self._as_infidelity else None
        return Measure() if factor is None else Measure(True, factor, factor)

    def _blocks(self) -> list[Block]:
        measure = self._measure
        given, out, convert = measure.input_name, measure.output_name, measure.convert_input
        heading = f"{self.protocol}, distance {shown(self.distance)}, distilling {self.state}"
        blocks: list[Block] = [heading]
        if self._obstacle:
            blocks.append(self._obstacle)
        elif self.threshold is None:
            blocks.append("Threshold: none")
            if self.improves_between and self.threshold_one_round is None:
                low, high = (shown(convert(end)) for end in self.improves_between)
                blocks.append(
                    f"One round lowers every {given} between {low} and {high}, but rounds never take it to 0."
                )
        else:
            eps = shown_within(self.threshold, self.threshold_uncertainty)
            infidelity = shown_within(self.threshold_infidelity, self.threshold_uncertainty)
            if measure.is_infidelity:
                blocks.append(f"Threshold: infidelity = {infidelity} (eps {eps})")
            else:
                blocks.append(f"Threshold: eps = {eps} (infidelity {infidelity})")
        if self.threshold_one_round not in (None, self.threshold):
            one_round = shown_within(convert(self.threshold_one_round), self.threshold_uncertainty)
            blocks.append(
                f"One round lowers every {given} below {one_round}. Its twirled output need not be depolarized."
            )
        if self.order is not None and measure.is_infidelity:
            blocks.append(f"Near 0: infidelity_out = {shown(self.coefficient_infidelity)} infidelity^{self.order}")
        elif self.order is not None:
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
                f"Only its signs keep this code from distilling: with {option('syndrome')} "
                f"{','.join(map(str, self.distilling_syndrome))} the threshold is "
                f"{shown(convert(self.distilling_threshold))}."
            )
        if self.fixed_points:
            rows = [(convert(point.eps), point.slope, point.stability) for point in self.fixed_points]
            blocks.append(Detail([Table([f"fixed point ({given})", "slope", "stability"], rows)]))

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
        return [*blocks, *self.input._lines(self.state)] if self.input else blocks


def _spectrum(point: Point) -> str | None:
    """To the places that doubles give."""
    if point.density_matrix is None:
        return None
    return " ".join(f"{abs(value):.9f}" for value in np.linalg.eigvalsh(point.density_matrix)[::-1])

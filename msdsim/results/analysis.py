"""This module defines the result of `analyze`, and how it is printed."""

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
    """This record says whether an input that is given as a Bloch vector or a density matrix can be distilled.

    The first two fields describe the input before any twirl.

    Attributes:
        magic_margin: The least ε of depolarizing noise that takes the input into the stabilizer polytope. It is 0 for
            an input that is already inside.
        polytope_distance: For a qubit, the distance from its Bloch vector to that polytope.
        distils: Whether repeated rounds take the input, as it enters this analysis, to the target. It is None if that
            is not known.
        remedy: For a qubit that does not distil, the state after a Clifford gate, if that state distils once it is
            twirled.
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
    """An analysis holds what theory predicts for a protocol with perfect gates. `msdsim.analyze` returns it.

    The input error ε is the weight of the fully mixed state, and ε′ is the output error. The fields that end in
    `_infidelity` give the same figures in terms of the infidelity e = ε(d − 1)/d. A figure that does not exist is None.

    Attributes:
        protocol: The name of the code.
        state: The name of the state that is distilled.
        engine: The method that gave the figures.
        distance: The distance of the code.
        threshold: From every ε below this, repeated rounds converge to the target. Each round is followed by a twirl
            over the Clifford gates that fix the target.
        threshold_infidelity: The threshold as an infidelity.
        threshold_one_round: The first ε > 0 with ε′ = ε. It equals `threshold` if the twirl gives a depolarized state.
        threshold_uncertainty: A bound on the numerical error of the threshold.
        improves_between: The first range of ε that one round lowers, even if that range does not reach down to 0.
        order: The power in the leading term ε′ ≈ coefficient·ε^order at small ε.
        coefficient: The coefficient of that term.
        coefficient_infidelity: The coefficient of that term when both errors are infidelities.
        p_success_ideal: The probability that a round with perfect inputs is accepted.
        fixed_points: The errors that a round leaves unchanged, with their stability.
        distilling_syndrome: For a code that only its signs keep from distilling, a syndrome with which it would distil.
        distilling_threshold: The threshold with that syndrome.
        points: The output of one round, for each input that was given.
        rounds: For each input, its output after each of the rounds that were asked for.
        formula: The output error and the success probability as functions of ε, if they were asked for.
        joint_order: With several outputs, the power in their joint infidelity, joint_coefficient·e^joint_order.
        joint_coefficient: The coefficient of that term.
        depends_on_basis: Whether the figures depend on an arbitrary choice of the logical operators.
        input: For an input that is not the depolarized target, whether it can be distilled.

    Examples:
        >>> import msdsim
        >>> result = msdsim.analyze("qr:5")
        >>> round(result.threshold, 4), result.order, round(result.coefficient, 4)
        (0.3453, 2, 2.5)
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
    """Return the eigenvalues of the output, to the nine decimal places that are safe in double precision."""
    if point.density_matrix is None:
        return None
    return " ".join(f"{abs(value):.9f}" for value in np.linalg.eigvalsh(point.density_matrix)[::-1])

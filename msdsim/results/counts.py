"""Hold and print the result of `estimate`."""

from dataclasses import dataclass, field

from msdsim.base.errors import option
from msdsim.report.tables import Cell, Table
from msdsim.results.points import Measure, Point
from msdsim.results.result import Block, Result
from msdsim.results.shots import INTERVAL, shown_interval
from msdsim.studies.shots import Sample


@dataclass(frozen=True)
class WithoutReadout:
    """This holds the error of the worst output just before its own readout, from the counts and as predicted.

    The readout's error rates are taken as exact, so the interval covers only the counts' statistics. A figure below 0
    is given as 0.
    """

    eps_out: float
    eps_out_interval: list[float]
    predicted_eps_out: float


@dataclass(frozen=True)
class Estimate(Result, Sample):
    """An estimate holds the figures that a device's counts give, beside the prediction for its circuit.

    Attributes:
        protocol: The protocol's name.
        engine: The engine that made the prediction.
        shots: The number of shots. `accepted` counts those that passed the checks, and `wrong` those among them in
            which the worst output was wrong.
        p_success: The measured success probability, with its 95% interval in `p_success_interval`.
        eps_out: The measured output error, with its 95% interval in `eps_out_interval`.
        predicted: The same figures as predicted, with the noise of the outputs' own readout.
        p_value: The least p-value of the exact binomial tests, times the number of those tests.
        consistent: Whether `p_value` is at least 0.001.
        without_readout: The output error before its own readout, if one noisy readout reads each output.

    Examples:
        >>> import msdsim
        >>> result = msdsim.estimate("qr:5", {"00000": 1290, "00001": 18, "01100": 8692}, eps=0.1)
        >>> result.accepted, result.wrong, round(result.p_success, 4)
        (1308, 18, 0.1308)
    """

    protocol: str
    engine: str
    predicted: Point
    p_value: float
    consistent: bool
    without_readout: WithoutReadout | None
    _is_unrouted: bool = field(default=True, repr=False, compare=False)
    _measure: Measure = field(default_factory=Measure, repr=False, compare=False)

    def _failed(self) -> bool:
        return not self.consistent

    def _make_row(
        self, suffix: str, measured: float | None, interval: list[float] | None, predicted: float | None
    ) -> tuple[Cell, ...]:
        """Return the table's row for an output error, in the measure in which the input error was given."""
        measure = self._measure
        name, shown = measure.output_name + suffix, shown_interval(measure.convert_interval(interval))
        return name, measure.convert_output(measured), shown, measure.convert_output(predicted)

    def _blocks(self) -> list[Block]:
        rows: list[tuple[Cell, ...]] = [
            ("p_success", self.p_success, shown_interval(self.p_success_interval), self.predicted.p_success),
            self._make_row("", self.eps_out, self.eps_out_interval, self.predicted.eps_out),
        ]
        if own := self.without_readout:
            rows.append(
                self._make_row(" without its readout", own.eps_out, own.eps_out_interval, own.predicted_eps_out)
            )
        verdict = "Consistent with the prediction" if self.consistent else "NOT consistent with the prediction"
        advice = "" if self.consistent else f" Check {option('eps')}, the noise options and {option('bit_order')}."
        if advice and self._is_unrouted:
            advice += (
                f" The prediction is for the unrouted circuit. Give a routed one with {option('circuit', 'FILE')}."
            )
        return [
            f"{self.protocol}: {self.accepted} of {self.shots} shots accepted, {self.wrong} with a wrong output",
            Table(["figure", "measured", INTERVAL, "predicted"], rows, 6),
            f"{verdict} (p = {self.p_value:.2g}).{advice}",
        ]

"""What `estimate` gives, and how it is shown."""

from dataclasses import dataclass, field

from msdsim.base.errors import option
from msdsim.report.tables import Table
from msdsim.results.points import Point
from msdsim.results.result import Block, Result
from msdsim.results.shots import INTERVAL, shown_interval
from msdsim.studies.shots import Sample


@dataclass(frozen=True)
class WithoutReadout:
    """The error of the worst output just before its own readout, from the counts and as predicted.

    The readout's error rates are taken as exact, so the interval covers only the counts' statistics. A figure below 0
    is given as 0.
    """

    eps_out: float
    eps_out_interval: list[float]
    predicted_eps_out: float


@dataclass(frozen=True)
class Estimate(Result, Sample):
    """`p_value` is the least of the exact binomial tests, times their number. Below 0.001 is inconsistent."""

    protocol: str
    engine: str
    predicted: Point
    p_value: float
    consistent: bool
    without_readout: WithoutReadout | None
    _is_unrouted: bool = field(default=True, repr=False, compare=False)

    def _failed(self) -> bool:
        return not self.consistent

    def _blocks(self) -> list[Block]:
        rows = [
            ("p_success", self.p_success, shown_interval(self.p_success_interval), self.predicted.p_success),
            ("eps_out", self.eps_out, shown_interval(self.eps_out_interval), self.predicted.eps_out),
        ]
        if own := self.without_readout:
            interval = shown_interval(own.eps_out_interval)
            rows.append(("eps_out without its readout", own.eps_out, interval, own.predicted_eps_out))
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

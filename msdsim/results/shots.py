"""Format sampled figures with their confidence intervals."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from msdsim.protocol.estimates import CONFIDENCE
from msdsim.report.tables import Column, field_columns, shown
from msdsim.results.points import Measure
from msdsim.studies.shots import CircuitSample

INTERVAL = f"{CONFIDENCE:.0%} interval"
ESTIMATE_DIGITS = 3  # The interval and the lower bound of an estimate have this many digits.
_UNCONVERTED = Measure()


def sample_columns(samples: Sequence[CircuitSample], with_ones: bool, measure: Measure) -> list[Column]:
    """Return the counts, and each figure that some sample has, with its interval beside it."""

    def estimate(records: Sequence[object], name: str, heading: str = "", unit: Measure = _UNCONVERTED) -> list[Column]:
        values = [unit.convert_output(getattr(record, name)) for record in records]
        intervals = [shown_interval(unit.convert_interval(getattr(one, f"{name}_interval"))) for one in records]
        return [(heading or name, values), (INTERVAL, intervals)] if set(values) != {None} else []

    columns = field_columns(samples, "accepted", "wrong")
    columns += estimate(samples, "eps_out", measure.output_name, measure) + estimate(samples, "logical_error")
    if with_ones:
        for observables in zip(*(sample.observables for sample in samples), strict=True):
            columns += estimate(observables, "p_one", f"p_one L{observables[0].index}")
    return columns + estimate(samples, "p_success")


def shown_interval(interval: list[float] | None, digits: int = 4) -> str | None:
    """Format an interval, rounded outwards so that it keeps its coverage."""
    if not interval:
        return None
    low, high = _round_outwards(interval, digits)
    return f"{low:.{digits}g} to {high:.{digits}g}"


def shown_lower_bound(bound: float | None) -> str:
    """Format a lower bound, rounded down so that it stays one."""
    return shown(bound and _round_outwards([bound, bound], ESTIMATE_DIGITS)[0], ESTIMATE_DIGITS)


def keep_inside(text: str, value: float | None, interval: list[float] | None) -> str:
    """Return an estimate's text, with the digits of its interval if fewer would put it outside that interval."""
    if not (value and interval) or text.startswith("<"):
        return text
    low, high = _round_outwards(interval, ESTIMATE_DIGITS)
    return text if low <= float(text) <= high else shown(value, ESTIMATE_DIGITS)


def _round_outwards(interval: list[float], digits: int) -> list[float]:
    ways = zip(interval, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    return [float(Context(digits, way).create_decimal(repr(end))) for end, way in ways]

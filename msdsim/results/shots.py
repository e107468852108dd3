"""Shows sampled figures with their confidence intervals."""

from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from msdsim.report.tables import Cell, Table
from msdsim.studies.shots import CONFIDENCE, CircuitSample

INTERVAL = f"{CONFIDENCE:.0%} interval"


def sample_table(
    given: list[str], places: Sequence[list[Cell]], samples: Sequence[CircuitSample], with_ones: bool
) -> Table:
    """A row for each sample, which starts with its place: the values of what is `given`."""
    estimates = [
        {
            "eps_out": (sample.eps_out, sample.eps_out_interval),
            "logical_error": (sample.logical_error, sample.logical_error_interval),
            **{f"p_one L{one.index}": (one.p_one, one.p_one_interval) for one in sample.observables if with_ones},
            "p_success": (sample.p_success, sample.p_success_interval),
        }
        for sample in samples
    ]
    names = [name for name in estimates[0] if any(row[name][0] is not None for row in estimates)]
    header = [*given, "accepted", "wrong"]
    rows: list[list[Cell]] = [[*place, s.accepted, s.wrong] for place, s in zip(places, samples, strict=True)]
    for name in names:
        header += [name, INTERVAL]
        for row, estimate in zip(rows, estimates, strict=True):
            row += [estimate[name][0], shown_interval(estimate[name][1])]
    return Table(header, rows, 4)


def shown_interval(interval: list[float] | None, digits: int = 4) -> str | None:
    """Rounded outwards, so that it still holds."""
    if not interval:
        return None
    low, high = (
        Context(digits, way).create_decimal(repr(end))
        for end, way in zip(interval, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    )
    return f"{float(low):.{digits}g} to {float(high):.{digits}g}"

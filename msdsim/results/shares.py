"""Present an error budget: each location's share of the error and of the discards, and the totals of those shares."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from msdsim.base.balls import error_bound, to_float
from msdsim.report.tables import Table, shown_within
from msdsim.results.result import Block
from msdsim.studies.savings import Saving

_SHOWN_SHARES = 20
_SHOWN_TOTALS = 8


@dataclass(frozen=True)
class Share:
    """A share says how far the error and the discards would fall if one location had no noise.

    The error is the output error ε′, or the logical error of a circuit that has no output.

    Attributes:
        index: The position of the location's operation in the circuit, or None for an entry of a calibration.
        operation: A description of that operation.
        line: Its line in the circuit's file, if it has one.
        eps_out_saved: The amount by which the error falls without this location's noise.
        share: That amount, as a fraction of the sum over all locations.
        discards_saved: The amount by which the probability of a discard falls without this location's noise.
        discard_share: That amount, as a fraction of the sum over all locations.
        uncertainty: A bound on the rounding error of `eps_out_saved`. From the fault search, it also covers the
            search's approximation.
        kind: The kind of the location.
        qudits: The qudits on which its noise acts.
        layer: Its layer in the circuit.
        discards_uncertainty: The same bound as `uncertainty`, for `discards_saved`.
    """

    index: int | None
    operation: str
    line: int | None
    eps_out_saved: float
    share: float
    discards_saved: float
    discard_share: float
    uncertainty: float
    kind: str
    qudits: list[int]
    layer: int
    discards_uncertainty: float


@dataclass(frozen=True)
class Total:
    """A total sums the shares of the locations of one line, one kind or one qudit, which `name` gives.

    A location on several qudits is divided equally among them. The other fields are those of `Share`.
    """

    name: int | str | None
    eps_out_saved: float
    share: float
    discards_saved: float
    discard_share: float


def compute_shares(savings: Sequence[Saving]) -> list[Share]:
    """Return each location's share, with the largest first."""
    all_errors = sum(to_float(saving.error) for saving in savings) or 1.0
    all_discards = sum(to_float(saving.discards) for saving in savings) or 1.0
    shares = [
        Share(
            index=saving.place.index,
            operation=saving.place.operation,
            line=saving.place.line,
            eps_out_saved=to_float(saving.error),
            share=to_float(saving.error) / all_errors,
            discards_saved=to_float(saving.discards),
            discard_share=to_float(saving.discards) / all_discards,
            uncertainty=error_bound(saving.error),
            discards_uncertainty=error_bound(saving.discards),
            kind=saving.place.kind,
            qudits=list(saving.place.qudits),
            layer=saving.place.layer,
        )
        for saving in savings
    ]
    return sorted(shares, key=_by_size)


def _by_size(part: Share | Total) -> tuple[float, float]:
    return -part.eps_out_saved, -part.discards_saved


def sum_shares(shares: Sequence[Share], get_names: Callable[[Share], Sequence[int | str | None]]) -> list[Total]:
    """Return a total for each name, with the largest first. A share is divided equally among its names."""
    sums: dict[int | str | None, list[float]] = defaultdict(lambda: [0.0] * 4)
    for share in shares:
        names = get_names(share)
        figures = (share.eps_out_saved, share.share, share.discards_saved, share.discard_share)
        for name in names:
            sums[name] = [total + figure / len(names) for total, figure in zip(sums[name], figures, strict=True)]
    return sorted((Total(name, *figures) for name, figures in sums.items()), key=_by_size)


def share_blocks(shares: list[Share], totals: dict[str, list[Total]], error_name: str) -> list[Block]:
    """Return the tables that show the largest shares and the largest totals."""
    if not shares:
        return []
    rows = [
        (s.index, s.operation, s.line, shown_within(s.eps_out_saved, s.uncertainty, 4), *_percentages(s))
        for s in shares[:_SHOWN_SHARES]
    ]
    header = ["index", "operation", "line", f"{error_name} saved without its noise", "share", "share of discards"]
    blocks: list[Block] = [Table(header, rows)]
    if all(share.index is None and share.line is None for share in shares):  # These are the entries of a calibration.
        blocks = [Table(["calibration entry", *header[3:]], [(row[1], *row[3:]) for row in rows])]
    for by, parts in totals.items():
        if len(parts) > 1:
            largest = [(total.name, *_percentages(total)) for total in parts[:_SHOWN_TOTALS]]
            blocks.append(Table([by, "share", "share of discards"], largest))
    if len(shares) > _SHOWN_SHARES:
        blocks.append(f"The JSON and the CSV list all {len(shares)} shares.")
    return blocks


def _percentages(part: Share | Total) -> tuple[str, str]:
    return f"{part.share:.1%}", f"{part.discard_share:.1%}"

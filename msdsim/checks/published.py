"""The paper's published values. They are compared against, and no computation reads them."""

import json
from dataclasses import dataclass
from pathlib import Path

from msdsim.codes.quadratic_residue import qr_name

BEYOND_THE_PAPER = ("qr:79", "qr:101")


@dataclass(frozen=True)
class Published:
    """One row of the paper's tables. A value that it does not give is None."""

    d: int
    n: int
    distance: int
    threshold: float | None = None
    weights: list[int] | None = None

    @property
    def name(self) -> str:
        return qr_name(self.n, self.d)


def published_codes() -> list[Published]:
    # The values live in validation/. Building a wheel copies them beside this file.
    here = Path(__file__)
    path = next(
        p for p in (here.with_name("published.json"), here.parents[2] / "validation/published.json") if p.exists()
    )
    return [Published(**entry) for entry in json.loads(path.read_bytes())["codes"]]

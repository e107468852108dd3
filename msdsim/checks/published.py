"""Read the values that the paper publishes. Checks compare with them, and no computation uses them."""

import json
from dataclasses import dataclass
from pathlib import Path

from msdsim.codes.quadratic_residue import qr_name

BEYOND_THE_PAPER = ("qr:79", "qr:101")


@dataclass(frozen=True)
class Published:
    """This is one row of the paper's tables. A value that the paper does not give is None."""

    d: int
    n: int
    distance: int
    threshold: float | None = None
    weights: list[int] | None = None

    @property
    def name(self) -> str:
        return qr_name(self.n, self.d)


def read_validation_file(name: str) -> bytes:
    """Return the contents of a file in validation/, which a wheel carries beside this module."""
    packaged = Path(__file__).with_name(name)
    return (packaged if packaged.exists() else packaged.parents[2] / "validation" / name).read_bytes()


def published_codes() -> list[Published]:
    return [Published(**entry) for entry in json.loads(read_validation_file("published.json"))["codes"]]

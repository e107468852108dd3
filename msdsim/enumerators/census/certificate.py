"""Write and read the certificate of a census, which is one line of JSON and then one support of each orbit on a line.

A support is a hexadecimal mask: bit x for the point x, and bit p for infinity.
"""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError
from msdsim.base.files import PathLike, replacing
from msdsim.base.modular import Array
from msdsim.codes.quadratic_residue import qr_code
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.search import Census

FORMAT = "msdsim census certificate"
FORMAT_VERSION = 1
_LONGEST_HEADER = 2**16
_LINES_AT_ONCE = 2**12


def write_certificate(path: PathLike, plan: CensusPlan, census: Census) -> None:
    header = {"format": FORMAT, "version": FORMAT_VERSION, "dimension": plan.dimension, "length": plan.length}
    with replacing(path) as file:
        file.write(json.dumps(header | {"weights": census.weights}).encode() + b"\n")
        for supports in census.table.supports():
            file.write(b"".join(b"%x\n" % (high << 64 | low) for low, high in supports.tolist()))


@dataclass(frozen=True)
class Certificate:
    """A certificate holds the header of its file.

    The supports are read in batches, since there may be many millions.
    """

    path: PathLike
    length: int
    dimension: int
    weights: list[int]

    def supports(self) -> Iterator[Array]:
        """Yield batches of supports, as rows of booleans over the p + 1 points."""
        with open(self.path, "rb") as file:
            lines = ((number, line.strip()) for number, line in enumerate(file, 1) if number > 1 and line.strip())
            while batch := list(itertools.islice(lines, _LINES_AT_ONCE)):
                packed = np.frombuffer(b"".join(itertools.starmap(self._mask, batch)), np.uint8).reshape(-1, 16)
                yield np.unpackbits(packed, axis=1, count=self.length + 1, bitorder="little").astype(bool)

    def _mask(self, number: int, line: bytes) -> bytes:
        if not re.fullmatch(rb"[0-9a-fA-F]{1,32}", line) or int(line, 16) >> (self.length + 1):
            raise InputError(
                f"{self.path}, line {number}: this is not a hexadecimal set of {self.length + 1} points. "
                "Write the certificate again with `msdsim weights --certificate`."
            )
        return int(line, 16).to_bytes(16, "little")


def read_certificate(path: PathLike) -> Certificate:
    remedy = "Write one with `msdsim weights qr:N --certificate FILE`."
    try:
        with open(path, "rb") as file:
            header = json.loads(file.readline(_LONGEST_HEADER))
        length = header["length"]
        dimension = header["dimension"]
        weights = header["weights"]
        whole = all(type(number) is int for number in (header["version"], length, dimension, *weights))
        if header["format"] != FORMAT or not whole or not len(weights) - 1 == length <= limits.CENSUS_LENGTH:
            raise ValueError
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {remedy}") from error
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path}, line 1: this is not the header of a certificate. {remedy}") from error
    if header["version"] > FORMAT_VERSION:
        raise InputError(f"{path} has format {header['version']}, from a later msdsim. Upgrade to check it.")
    qr_code(length, dimension)
    return Certificate(path, length, dimension, weights)

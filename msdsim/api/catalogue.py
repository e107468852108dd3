"""`list`: the protocols known by name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.api.public import public
from msdsim.codes.named import NAMED
from msdsim.codes.quadratic_residue import exists
from msdsim.report.tables import Table
from msdsim.results.result import Block, Tabular


@dataclass(frozen=True)
class Listed:
    """One name that serves as a PROTOCOL."""

    name: str
    description: str


@dataclass(frozen=True)
class Catalogue(Tabular):
    """What `list` gives."""

    protocols: list[Listed]

    def _rows(self) -> Sequence[Any]:
        return self.protocols

    def _blocks(self) -> list[Block]:
        return [Table(["protocol", "what it is"], [(entry.name, entry.description) for entry in self.protocols])]


@public()
def protocols() -> Catalogue:
    """The protocols known by name.

    Returns:
        Each name or pattern that the other functions take as `protocol`, with a description.
    """
    qubits = ", ".join(str(n) for n in range(102) if exists(n, 2))
    qutrits = ", ".join(str(n) for n in range(48) if exists(n, 3))
    return Catalogue(
        [
            Listed("qr:N", f"Qubit QR codes: N = {qubits}, ..."),
            Listed("qr:N:D", f"QR codes of prime dimension D. For D = 3: N = {qutrits}, ..."),
            *(Listed(name, description) for name, (description, _) in NAMED.items()),
            Listed("bh:K", "The Bravyi-Haah code with K outputs from 3K + 8 inputs, for even K"),
            Listed(
                "qrm:D:M", "The Reed-Muller code on D^M - 1 qudits of prime dimension D, such as qrm:3:2 or qrm:5:1"
            ),
        ]
    )

"""Provide `protocols` and the command `list`, which list the protocols that are known by name."""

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
    """This is a name, or a pattern of names, that can be given as a protocol."""

    name: str
    description: str


@dataclass(frozen=True)
class Catalogue(Tabular):
    """This is the list of named protocols that `protocols` returns.

    Attributes:
        protocols: The entries. Each has a `name`, which may be a pattern such as `qr:N`, and a `description`.

    Examples:
        >>> import msdsim
        >>> entry = msdsim.protocols().protocols[2]
        >>> entry.name, entry.description
        ('five', 'The 5-qubit code')
    """

    protocols: list[Listed]

    def _rows(self) -> Sequence[Any]:
        return self.protocols

    def _blocks(self) -> list[Block]:
        return [Table(["protocol", "what it is"], [(entry.name, entry.description) for entry in self.protocols])]


@public()
def protocols() -> Catalogue:
    """List the protocols that are known by name.

    Returns:
        Each name or pattern that the other functions take as `protocol`, with a description.

    Examples:
        >>> import msdsim
        >>> [entry.name for entry in msdsim.protocols().protocols][:4]
        ['qr:N', 'qr:N:D', 'five', 'steane']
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

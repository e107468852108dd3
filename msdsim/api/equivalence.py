"""Provide `equivalent`, which decides whether two codes differ only by a permutation and local Cliffords."""

from dataclasses import dataclass

from msdsim.api.loading import load_code
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.checks.equivalence import find_equivalence
from msdsim.compute.runner import Resources
from msdsim.report.tables import Table
from msdsim.results.result import Block, Result


@dataclass(frozen=True)
class Equivalence(Result):
    """This is the result of `equivalent`.

    Attributes:
        equivalent: Whether a permutation and local Cliffords take the first code to the second, signs included.
        reason: How the map was checked, or why there is none.
        permutation: Qudit i of the first code goes to position `permutation[i]`. It is None if there is no map.
        local_cliffords: For each qudit of the first code, the Paulis that its X and its Z become.

    Examples:
        >>> import msdsim
        >>> result = msdsim.equivalent("qr:5", "steane")
        >>> result.equivalent, result.permutation
        (False, None)
    """

    equivalent: bool
    reason: str
    permutation: list[int] | None
    local_cliffords: list[list[str]] | None

    def _failed(self) -> bool:
        return not self.equivalent

    def _blocks(self) -> list[Block]:
        if self.permutation is None or self.local_cliffords is None:
            return [f"Not equivalent. {self.reason}"]
        rows = [
            (i, place, x, z)
            for i, (place, (x, z)) in enumerate(zip(self.permutation, self.local_cliffords, strict=True))
        ]
        return [f"Equivalent. {self.reason}", Table(["qudit", "goes to", "X becomes", "Z becomes"], rows)]


@public()
def equivalent(
    first: CodeSource, second: CodeSource, *, dimension: int | None = None, layout: str | None = None
) -> Equivalence:
    """Find a permutation and local Cliffords that take one code to another, including the signs of its stabilizers.

    Args:
        first: A protocol's name, a code file, or a code.
        second: The code to compare it with, in any of the same forms.
        dimension: The prime dimension of the qudits, if a file does not give it.
        layout: The meaning of a plain matrix's columns, such as `xz` or `css`.

    Returns:
        Whether the codes are equivalent, with the map or with the reason why there is none.

    Examples:
        >>> import msdsim
        >>> msdsim.equivalent("qr:7", "steane").equivalent
        True
    """
    found = find_equivalence(load_code(first, dimension, layout), load_code(second, dimension, layout), Resources())
    if isinstance(found, str):
        return Equivalence(False, found, None, None)
    reason = "This map was applied to every generator, and gives the second code's signed group."
    return Equivalence(True, reason, found.permutation, [clifford.labels() for clifford in found.cliffords])

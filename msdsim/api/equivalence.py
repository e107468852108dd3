"""`equivalent`: whether two codes differ only by a permutation and local Cliffords."""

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
    """Qudit i of the first code goes to `permutation[i]`, and its X and Z become `local_cliffords[i]`."""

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
    """The permutation and local Cliffords that take one signed code to another, if there are any.

    Args:
        first: A name, a code file, or a code.
        second: The same.
        dimension: The prime dimension, where a file does not give it.
        layout: How to read a plain matrix.

    Returns:
        Whether they are equivalent, and the map or the reason why there is none.

    >>> equivalent("qr:7", "steane").equivalent
    True
    """
    found = find_equivalence(load_code(first, dimension, layout), load_code(second, dimension, layout), Resources())
    if isinstance(found, str):
        return Equivalence(False, found, None, None)
    reason = "This map was applied to every generator, and gives the second code's signed group."
    return Equivalence(True, reason, found.permutation, [clifford.labels() for clifford in found.cliffords])

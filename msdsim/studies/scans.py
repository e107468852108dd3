"""Ranks many codes by threshold, order and cost, each from its own enumerator."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from msdsim.base import limits
from msdsim.base.balls import high_precision
from msdsim.base.errors import InputError, LimitError
from msdsim.codes.cyclic import cyclic_codes
from msdsim.codes.linear import linear_code
from msdsim.codes.quadratic_residue import exists, qr_code
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import enumerator_of
from msdsim.protocol.states import State
from msdsim.theory.correction import required_protocol
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.responses import theory_round
from msdsim.theory.threshold import threshold_of


@dataclass(frozen=True)
class ScanRow:
    """`cost` is the raw states for each output. `key` names the code's content, and `error` a file's fault."""

    name: str
    key: str
    n: int | None = None
    k: int | None = None
    distance: int | None = None
    state: str | None = None
    threshold: float | None = None
    order: int | None = None
    coefficient: float | None = None
    eps_out: float | None = None
    p_success: float | None = None
    cost: float | None = None
    error: str | None = None

    @property
    def rank(self) -> tuple[float, ...]:
        return (
            self.error is not None,
            -round(self.threshold or 0, 9),
            -(self.order or 0),
            self.cost or float("inf"),
        )


def ranked(rows: Iterable[ScanRow]) -> list[ScanRow]:
    return sorted(rows, key=lambda row: (row.rank, row.name))


def blank_row(code: StabilizerCode) -> ScanRow:
    operators = (part for paulis in (code.generators, code.logicals) for part in (paulis.vectors, paulis.phase))
    return ScanRow(code.name, "k" + fingerprint(code.name, code.dimension, *operators)[:16], code.n, code.k)


def cyclic_family(longest: int, d: int) -> Iterator[StabilizerCode]:
    if longest < 3 or longest > 100 or d ** (longest - 1) > limits.LOCAL_TERMS:
        raise LimitError(
            f"--cyclic is {longest}. Give a length from 3 up to that at which a code has 2^40 stabilizers."
        )
    for length in range(3, longest + 1):
        residue = qr_code(length, d) if exists(length, d) else None
        for number, rows in enumerate(cyclic_codes(length, d), 1):
            code = linear_code(f"cyclic-{length}-{number}", d, rows)
            yield residue if residue and code.k == 1 and _is_fixed_by_squares(code) else code


def _is_fixed_by_squares(code: StabilizerCode) -> bool:
    """A cyclic [[p, 1]] code that every square multiplier preserves is a QR code."""
    for square in {a * a % code.n for a in range(1, code.n)}:
        moved = code.generators.on_qudits([square * position % code.n for position in range(code.n)])
        _, is_in_group = code.generators.phase_offsets(moved)
        if not is_in_group.all():
            return False
    return True


@high_precision()
def evaluated_row(code: StabilizerCode, eps: float, target_of: Callable[[StabilizerCode], State]) -> ScanRow:
    """A code that cannot be judged gets its reason as `error`, so that the scan goes on."""
    row = blank_row(code)
    resources = Resources(workers=1)  # The codes run side by side.
    try:
        target = target_of(code)
        protocol = required_protocol(code, target, code.needs_correction, resources)
        one_round = theory_round(protocol, resources)
        weights = enumerator_of(code, resources).weights
        error_map = ErrorMap(one_round.response, target)
        step = one_round.step(eps)
        threshold = threshold_of(protocol, error_map, resources)
    except InputError as error:
        return replace(row, error=str(error))
    order, coefficient = error_map.leading_term or (None, None)
    return replace(
        row,
        distance=distance(weights, code.dimension),
        state=target.name,
        threshold=threshold.value,
        error=threshold.obstacle,
        order=order,
        coefficient=coefficient,
        eps_out=step.eps_out if step else None,
        p_success=step.p_success if step else 0.0,
        cost=step.cost if step else None,
    )

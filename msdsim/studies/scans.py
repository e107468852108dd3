"""Rank many codes by threshold, order of error suppression and cost, each from its own weight enumerator.

A code whose threshold would beat the best known one is also simulated, as a check on the theory.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from msdsim.base import modular
from msdsim.base.balls import high_precision
from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.paulis import Paulis
from msdsim.codes.cyclic import cyclic_codes, is_listable, name_cyclic_code
from msdsim.codes.linear import linear_code
from msdsim.codes.quadratic_residue import exists, qr_code
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.codes.triorthogonal import is_triorthogonal
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.runner import Resources
from msdsim.enumerators.identities import distance
from msdsim.enumerators.methods import find_enumerator
from msdsim.protocol.state_reader import read_target
from msdsim.protocol.states import State
from msdsim.studies.discovery import discovered, require_simulation_agrees
from msdsim.theory.correction import is_best_corrected, required_protocol
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.responses import theory_round
from msdsim.theory.threshold import find_threshold

_STARTS = 8  # Each code's search for attractors starts from this many random states.
# These lie just above the thresholds of the 5-qubit code and of the ternary Golay code, by dimension.
_RECORD_THRESHOLDS = {2: 0.345347, 3: 0.38716}
_MOST_LISTED = 2**12  # A code is compared with the others only if it has at most this many stabilizers.


@dataclass(frozen=True)
class ScanRow:
    """A row of a scan describes one code. A figure that could not be computed is None.

    Attributes:
        name: The code's name, or that of its file.
        key: A digest of the code, by which an interrupted scan recognises the rows that it has saved.
        n: The number of physical qudits.
        k: The number of logical qudits.
        distance: The code's distance.
        state: The state that it distils.
        threshold: The input error ε below which repeated rounds converge to that state.
        order: The power in ε′ ≈ coefficient·ε^order, for small ε.
        coefficient: The coefficient in the same formula.
        eps_out: The output error at the scan's input error.
        p_success: The success probability there.
        cost: The mean number of raw states that one output consumes there.
        error: Why the file could not be read, or why the code could not be evaluated.
        generators: The stabilizer generators, for a code that has no file.
    """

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
    generators: str | None = None

    @property
    def rank(self) -> tuple[float, ...]:
        """Return a sort key that puts a higher threshold first, then a higher order, then a lower cost."""
        return (
            self.error is not None,
            -round(self.threshold or 0, 9),
            -(self.order or 0),
            self.cost or float("inf"),
        )


def ranked(rows: Iterable[ScanRow]) -> list[ScanRow]:
    """Return the rows from the best to the worst. Those with an error come last."""
    return sorted(rows, key=lambda row: (row.rank, row.name))


def blank_row(code: StabilizerCode) -> ScanRow:
    """Return a code's row with its name, its key and its size, but no figures."""
    operators = (part for paulis in (code.generators, code.logicals) for part in (paulis.vectors, paulis.phase))
    # Rows that were saved for a triorthogonal code without its correction must not be resumed.
    way = ["correct"] if is_triorthogonal(code) else []
    # The key leaves the dimension out of a cyclic code's name, so that stored scans with such names can be resumed.
    name = code.name.removesuffix(f":{code.dimension}") if code.name.startswith("cyclic-") else code.name
    return ScanRow(code.name, "k" + fingerprint(name, code.dimension, *operators, *way)[:16], code.n, code.k)


def round_key(code: StabilizerCode) -> str | None:
    """Return a key that is equal for codes with equal complete enumerators, or None for a large code.

    Such codes, for example two that differ by a permutation, have the same distillation map. Local Cliffords preserve a
    code's distance but change what it distils, so codes that differ by them get different keys. A code with several
    logical qudits has no key.
    """
    d, rank = code.dimension, len(code.generators)
    if code.k != 1 or d**rank > _MOST_LISTED:
        return None
    every_word = modular.digits(np.arange(d**rank, 2 * d**rank), d, rank + 1)
    values = 0.5 + np.random.default_rng(0).random(d * d)  # Two polynomials that agree at a random point are equal.
    sums = []
    for symbol in range(d * d):
        words = Paulis.stack(code.generators, code.logical_paulis([(0, symbol)])).products(every_word)
        sums.append(values[words.symbols].prod(axis=1) @ np.exp(2j * np.pi * words.phase / d))
    group, *cosets = sums
    return " ".join(f"{value:.7f}" for value in [d, code.n, group.real, *sorted(np.abs(cosets))])


def cyclic_family(longest: int, d: int) -> Iterator[StabilizerCode]:
    """Yield the cyclic codes of dimension d up to this length. A QR code among them has its own name."""
    if not is_listable(longest, d):
        raise LimitError(
            f"{option('cyclic')} is {longest}. Give a length from 3 up to that at which a code has 2^40 stabilizers."
        )
    for length in range(3, longest + 1):
        residue = qr_code(length, d) if exists(length, d) else None
        for number, rows in enumerate(cyclic_codes(length, d), 1):
            code = linear_code(name_cyclic_code(length, number, d), d, rows)
            yield residue if residue and code.k == 1 and _is_fixed_by_squares(code) else code


def _is_fixed_by_squares(code: StabilizerCode) -> bool:
    """Return whether every square multiplier preserves the code, which makes a cyclic [[p, 1]] code a QR code."""
    for square in {a * a % code.n for a in range(1, code.n)}:
        moved = code.generators.on_qudits([square * position % code.n for position in range(code.n)])
        _, is_in_group = code.generators.phase_offsets(moved)
        if not is_in_group.all():
            return False
    return True


@high_precision()
def evaluate_code(
    code: StabilizerCode, eps: float, find_target_for: Callable[[StabilizerCode], State] | None
) -> ScanRow:
    """Compute a code's row, for the state that `find_target_for` gives it or else for its best attractor.

    If the code cannot be evaluated, the row's `error` gives the reason.
    """
    row = blank_row(code)
    resources = Resources(workers=1)  # The codes run side by side.
    try:
        best = None if find_target_for else next(iter(discovered(code, _STARTS, 0, resources)[0]), None)
        if find_target_for is None and (best is None or best.order is None):
            return replace(row, distance=distance(find_enumerator(code, resources).weights, code.dimension))
        target = find_target_for(code) if find_target_for else read_target(best and best.state)
        protocol = required_protocol(code, target, is_best_corrected(code, target), resources)
        one_round = theory_round(protocol, resources)
        weights = find_enumerator(code, resources).weights
        error_map = ErrorMap(one_round.response, protocol.aim)
        step = one_round.step(eps)
        threshold = find_threshold(protocol, error_map, resources)
        if (threshold.value or 0) > _RECORD_THRESHOLDS.get(code.dimension, 0):
            require_simulation_agrees(protocol, (threshold.value or 0) / 2, resources)
    except InputError as error:
        return replace(row, error=str(error))
    order, coefficient = error_map.leading_term or (None, None)
    return replace(
        row,
        distance=distance(weights, code.dimension),
        state=best.state if best else protocol.aim.name,
        threshold=threshold.value,
        error=None if protocol.joint else threshold.obstacle,
        order=order,
        coefficient=coefficient,
        eps_out=step.eps_out if step else None,
        p_success=step.p_success if step else 0.0,
        cost=step.cost if step else None,
    )

"""Turn one sum over sets of faults into the arrays that the search's kernel reads.

A *bit* is a parity of detectors and observables, and the sum is over the sets of faults that leave no bit fired. To
select the runs with a wrong observable, that observable's bit starts out fired. A reversed rotation *randomises* the
bits that its Pauli axis flips, so those may still come out right. Such bits are *soft*. The bits that no axis flips are
*hard*, and a linear hash of them is a set's *key*.

Two kinds of redundant bits are added to the circuit's own. They impose no new condition, but let the search see sooner
that a set is far from complete. The first kind are the sums of soft detectors that are themselves hard. The second are
the *cuts*, which are sums of the observable with detectors that few axes flip. A harmful set must flip or randomise
every cut. The cuts fill the first word of every row.
"""

from __future__ import annotations

import functools
import random
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.modular import Array, Echelon, set_bits, to_words
from msdsim.circuits.task import Task
from msdsim.engines.faults import kernel
from msdsim.engines.faults.model import Model
from msdsim.engines.faults.reversals import Reversals
from msdsim.engines.reversed_t import list_gauges

_CUTS = 64
_CUT_TRIALS = 160


@dataclass(frozen=True)
class Problem:
    """A problem is one sum over sets of faults. `reversals` gives the probabilities that the formula cannot."""

    task: Task
    arrays: kernel.Arrays
    reversals: Reversals
    has_formula: bool

    @functools.cached_property
    def digest(self) -> str:
        """Return a digest of the problem without the guide, which is large and follows from the other arrays."""
        return digest(self.task.digest(), self.arrays._replace(guide=np.zeros(0)))


def build_problem(model: Model, wrong: int | None, odds: Array, time_limit: float | None = None) -> Problem:
    """Build the sum over the accepted runs whose first wrong observable is `wrong`, or over all if it is None."""
    rotations = model.rotations
    count = model.checks if wrong is None else model.checks + wrong + 1
    crossings = [sum((axis >> bit & 1) << at for at, axis in enumerate(rotations.axes)) for bit in range(count)]
    checks = crossings if wrong is None else crossings[:-1]
    cuts = [] if wrong is None else _cuts(checks, crossings[-1])
    further = _hard_sums(checks)

    def rows(signatures: Sequence[int]) -> Array:
        own = to_words([signature & (1 << count) - 1 for signature in signatures], count)
        return np.hstack([_parities(own, cuts, _CUTS), own, _parities(own, further, len(further))])

    def reversed_by(signatures: Sequence[int]) -> Array:
        return to_words([signature >> rotations.first_bit for signature in signatures], max(1, len(rotations.axes)))

    axes = rows(rotations.axes)
    reach = axes.copy()  # An axis may reverse later rotations, and then it also randomises the bits that those do.
    for rotation in reversed(range(len(reach))):
        for later in set_bits(rotations.axes[rotation] >> rotations.first_bit):
            reach[rotation] |= reach[later]
    hard = ~np.bitwise_or.reduce(reach, axis=0)
    hard[0] = 0
    has_formula = rotations.are_commuting_t_gates
    (start,) = rows([0 if wrong is None else 1 << count - 1])
    arrays = kernel.build_arrays(
        flips=rows(model.signatures),
        reversals=reversed_by(model.signatures),
        odds=odds,
        groups=np.array(model.groups, np.int64),
        start=start,
        hard=hard,
        axes=axes,
        reach=reach,
        gauges=list_gauges(rotations),
        signs=np.array([rotations.signs >> at & 1 if has_formula else -1 for at in range(len(axes))], np.int64),
    )
    return Problem(model.task, arrays, Reversals(model.task.circuit, model.sums[:count], time_limit), has_formula)


def _parities(rows: Array, masks: Sequence[int], bits: int) -> Array:
    """Return new rows, in which bit i is the parity of the old row under mask i."""
    parities = np.zeros((len(rows), -(-bits // 64)), np.uint64)
    for bit, mask in enumerate(to_words(masks, 64 * rows.shape[1])):
        is_odd = np.bitwise_count(np.bitwise_xor.reduce(rows & mask, axis=1)) & 1
        parities[:, bit // 64] |= is_odd.astype(np.uint64) << np.uint64(bit % 64)
    return parities


def _hard_sums(crossings: list[int]) -> list[int]:
    """Return the sums of soft detectors that no axis flips. `crossings` masks the axes that flip each detector."""
    basis = Echelon()
    soft = [(crossed, 1 << bit) for bit, crossed in enumerate(crossings) if crossed]
    return [basis.reduced(*row)[1] for row in soft if not basis.add(*row)]


def _cuts(crossings: list[int], of_observable: int) -> list[int]:
    """Return sums of the observable with detectors that few axes flip, found by elimination in random orders."""
    if not of_observable:
        return []
    draw = random.Random(0)
    basis = Echelon()
    soft = [(crossed, 1 << bit) for bit, crossed in enumerate(crossings) if basis.add(crossed)]
    rows = [*soft, (of_observable, 1 << len(crossings))]
    found = {}
    for _ in range(_CUT_TRIALS):
        for at in draw.sample(range(len(soft)), min(len(soft), _CUTS)):
            crossed, label = rows[at]
            pivot = 1 << draw.choice(list(set_bits(crossed)))
            rows = [
                (row[0] ^ crossed, row[1] ^ label) if row[0] & pivot and number != at else row
                for number, row in enumerate(rows)
            ]
        found[rows[-1][0]] = rows[-1][1]
    return [found[crossed] for crossed in sorted(found, key=int.bit_count)[:_CUTS]]

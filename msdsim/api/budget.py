"""`noise`: what a circuit's own noise does to it, and why."""

import functools
from typing import Any

from msdsim.api.adapter import (
    for_each_circuit,
)
from msdsim.api.options import (
    NOISE_BUDGET,
)
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.experiments.costs import estimate_costs
from msdsim.experiments.diagnosis import compute_budget
from msdsim.results.budget import Budget


@public(NOISE_BUDGET)
def noise_budget(
    protocol: CodeSource | None = None, *, order: int | None = None, proxy: bool = False, **options: Any
) -> Budget:
    """Why a circuit fails: each location's share of the error, the fault distance, and the floors of a protocol.

    With the `pauli`, `aer` or `statevector` engine, each share takes a run of its own.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code. Or give `circuit`.
        order: Expand the error and the success to this power of the noise scale, and find the fault distance.
        proxy: Also run the circuit with S in place of T, to order 3 unless `order` is given.

    Returns:
        The error and the success, the shares and their totals, and whichever of the rest the circuit has.

    >>> budget = noise_budget("qr:5", eps=0.05, gate_noise=0.001, order=1)
    >>> len(budget.shares), 0 < budget.floor < 0.01, budget.fault_distance
    (6, True, 1)
    """
    run = estimate_costs if "dry_run" in options else functools.partial(compute_budget, order=order, proxy=proxy)
    return for_each_circuit(protocol, options, run)

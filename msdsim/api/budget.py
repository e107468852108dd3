"""This module implements `noise_budget`, which the command `noise` calls."""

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
    """Find why a circuit fails: each noise location's share of the error, the fault distance and the error floors.

    With the `pauli`, `aer` or `statevector` engine, each share takes a run of its own.

    Args:
        protocol: A name such as `qr:5`, a code file or a code. Leave it out to analyse a `circuit` alone.
        order: Expand the error and the success to this power of the noise scale, and find the fault distance.
        proxy: Also run the circuit with S in place of T. The order is then 3 unless `order` is given.

    Returns:
        The error, the success probability, and the shares with their totals. A protocol also gets its floors.

    Examples:
        >>> import msdsim
        >>> budget = msdsim.noise_budget("qr:5", eps=0.05, gate_noise=0.001, order=1)
        >>> len(budget.shares), round(budget.floor, 5), budget.fault_distance
        (6, 0.00228, 1)
    """
    run = estimate_costs if "dry_run" in options else functools.partial(compute_budget, order=order, proxy=proxy)
    return for_each_circuit(protocol, options, run)

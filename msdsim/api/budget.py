"""`noise`: what a circuit's own noise does to it, and why."""

from typing import Any, Unpack

from msdsim.api.arguments.options import (
    CircuitOptions,
    DiagnosisOptions,
    LayoutOptions,
    NoiseOptions,
    ProtocolOptions,
    public,
)
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource
from msdsim.api.running.costs import costs_of
from msdsim.api.running.diagnosis import budget_of
from msdsim.api.running.several import for_each_circuit
from msdsim.api.setup import load_setup
from msdsim.results.budget import Budget


class BudgetOptions(ProtocolOptions, LayoutOptions, NoiseOptions, CircuitOptions, DiagnosisOptions, total=False):
    pass


@public
def noise_budget(
    protocol: CodeSource | None = None,
    *,
    engine: str = "auto",
    order: int | None = None,
    proxy: bool = False,
    seed: int | None = None,
    **options: Unpack[BudgetOptions],
) -> Budget:
    """Why a circuit fails: each location's share of the error, the fault distance, and the floors of a protocol.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code. Or give `circuit`.
        engine: What gives the error itself. With `pauli`, `aer` or `statevector`, each share takes a run of its own.
        order: Expand the error and the success to this power of the noise scale, and find the fault distance.
        proxy: Also run the circuit with S in place of T, to order 3 unless `order` is given.
        seed: The seed of the fault search.

    Returns:
        The error and the success, the shares and their totals, and whichever of the rest the circuit has.

    >>> budget = noise_budget("qr:5", eps=0.05, gate_noise=0.001, order=1)
    >>> len(budget.shares), 0 < budget.floor < 0.01, budget.fault_distance
    (6, True, 1)
    """

    def one(request: Request) -> Any:
        setup = load_setup(protocol, request, request.resources, None if request.dry_run else engine)
        if request.dry_run:
            return costs_of(setup, setup.request, seed, engine)
        return budget_of(setup, setup.request, engine, order, proxy, seed)

    return for_each_circuit(Request(**options), one)

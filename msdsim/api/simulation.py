"""This module implements `simulate`, which gives a circuit's error and success probability."""

from typing import Any

from msdsim.api.adapter import for_each_circuit
from msdsim.api.options import SIMULATE
from msdsim.api.public import public
from msdsim.api.sources import CodeSource
from msdsim.experiments.costs import estimate_costs
from msdsim.experiments.simulation import run_simulation
from msdsim.results.simulation import Simulation


@public(SIMULATE)
def simulate(protocol: CodeSource | None = None, **options: Any) -> Simulation:
    """Simulate a protocol's circuit or your own, and compare it with theory where theory makes a prediction.

    The figures are exact if an exact engine can run the circuit. Otherwise they are estimates with an interval, and
    each point says so in `is_estimate`. Without `eps`, `infidelity`, `bloch` or `density`, a `circuit` runs as it is
    written, from |0…0⟩. `eps`, `noise_scale` and the rates take lists and ranges.

    Args:
        protocol: A name such as `qr:5`, a code file or a code. With `circuit`, it is the code that the circuit should
            measure.

    Returns:
        One point for each combination of those values, and a record of what was post-selected and scored. Several
            circuits give a `Comparison`, and a dry run gives `Costs`.

    Examples:
        >>> import msdsim
        >>> result = msdsim.simulate("qr:5", eps=0.1, gate_noise=0.001)
        >>> result.engine, round(result.points[0].eps_out, 6)
        ('pauli', 0.030055)
    """
    run = estimate_costs if "dry_run" in options else run_simulation
    return for_each_circuit(protocol, options, lambda job: run(job, options.get("survival")), sweeps=True)

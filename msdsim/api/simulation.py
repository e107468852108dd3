"""`simulate`: the simulation road, beside theory."""

from typing import Any, Unpack

from msdsim.api.arguments.inputs import names_an_input
from msdsim.api.arguments.options import (
    CircuitOptions,
    LayoutOptions,
    ProtocolOptions,
    RunOptions,
    SweptNoiseOptions,
    public,
)
from msdsim.api.arguments.request import Request
from msdsim.api.arguments.sources import CodeSource, DecoderSource
from msdsim.api.running.costs import costs_of
from msdsim.api.running.several import for_each_circuit
from msdsim.api.running.simulation import shared_resources, simulation_of
from msdsim.api.setup import load_setup
from msdsim.base.errors import InputError, option
from msdsim.results.simulation import Simulation


class SimulateOptions(ProtocolOptions, LayoutOptions, SweptNoiseOptions, CircuitOptions, RunOptions, total=False):
    decoder: DecoderSource | None


@public
def simulate(
    protocol: CodeSource | None = None,
    *,
    engine: str = "auto",
    shots: int | None = None,
    seed: int | None = None,
    **options: Unpack[SimulateOptions],
) -> Simulation:
    """Run a protocol's circuit, or your own: exactly, or by the fault search where no exact engine can.

    With no `eps`, `infidelity`, `bloch` or `density`, a `circuit` runs as it is written, from |0…0⟩. `eps`,
    `noise_scale` and the rates take lists and ranges.

    Args:
        protocol: A name such as `qr:5`, a code file, or a code. With `circuit`, the code that it should measure.
        engine: `auto`, `pauli`, `contraction`, `aer` or `statevector`; `faults`, which estimates; or `tsim`, which
            samples.
        shots: How many shots to draw from the exact probabilities, or for `tsim` to sample.
        seed: The seed of the shots, or of the fault search.

    Returns:
        One point for each combination of those values, with what was taken as inputs, outputs and acceptance.
        Several circuits give a `Comparison`, and a dry run gives `Costs`.

    >>> result = simulate("qr:5", eps=0.1, gate_noise=0.001)
    >>> result.engine, round(result.points[0].eps_out, 6)
    ('pauli', 0.030055)
    """

    def one(request: Request) -> Any:
        resources = shared_resources(engine, request.resources)
        resources.require_reachable()
        if protocol is not None and not names_an_input(request) and not request.dry_run:
            raise InputError(
                f"No input state is given. Add {option('eps', 0.1)}, or {option('infidelity')}, {option('bloch')} or "
                f"{option('density')}."
            )
        if request.dry_run:
            setup = load_setup(protocol, request, resources)
            return costs_of(setup, setup.request, seed, engine, shots)
        setup = load_setup(protocol, request, resources, engine, holds_target=False)
        return simulation_of(setup, setup.request, engine, shots, seed)

    return for_each_circuit(Request(**options), one)

"""Find where a decoded error comes from, by dividing each wrong shot's weight among the faults of its best chain."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from msdsim.base.modular import Array
from msdsim.circuits.channels import MeasurementError, get_noise_location
from msdsim.circuits.circuit import Measure
from msdsim.circuits.locations import Place, describe_locations, in_layers
from msdsim.circuits.task import Task
from msdsim.engines.plans import Parameters
from msdsim.engines.sampling.mechanisms import ShotModel
from msdsim.protocol.sources import ChainFault, ErrorSources, FailingChain, SourceShare

POST_SELECTED, DECODED = "post-selected", "decoded"
_MOST_CHAINS = 5


def find_sources(model: ShotModel, point: Parameters, shares: Array, chains: Sequence[tuple[int, ...]]) -> ErrorSources:
    """Return the shares of the error by stage, by line and by kind of fault, and the likeliest failing chains.

    `shares` has each fault's part of the error, and each of `chains` has the faults of a chain that has failed.
    """
    faults, task = model.faults, model.task
    places = describe_locations(task.circuit)
    by_place = [
        (places[location], float(shares[own] @ parts))
        for location, (own, parts) in faults.shares_of_faults(point).items()
    ]

    def summed(get_name: Callable[[Place], int | str | None]) -> list[SourceShare]:
        totals: dict[int | str | None, float] = defaultdict(float)
        for place, share in by_place:
            totals[get_name(place)] += share
        return [SourceShare(name, share) for name, share in sorted(totals.items(), key=lambda one: -one[1]) if share]

    mechanisms = model.mechanisms_at(point)
    probabilities = dict(zip(mechanisms.faults.tolist(), mechanisms.probabilities.tolist(), strict=True))
    real = {tuple(fault for fault in chain if fault < len(faults.signatures)) for chain in chains} - {()}
    ranked = sorted((-float(np.prod([probabilities[fault] for fault in chain])), chain) for chain in real)[
        :_MOST_CHAINS
    ]
    errors = faults.list_errors({fault for _, chain in ranked for fault in chain})

    def describe(fault: int) -> ChainFault:
        event = errors[fault][0]
        place = places[get_noise_location(event.fault)]
        if isinstance(event.fault, MeasurementError):
            return ChainFault(place.line, place.layer, list(place.qudits), "flip")
        pairs = zip(event.fault.qudits, event.error, strict=True)
        struck = {qubit: "IZXY"[symbol] for qubit, symbol in pairs if qubit not in task.circuit.noise_ancillas}
        return ChainFault(place.line, place.layer, list(struck), "".join(struck.values()))

    last = _last_post_selected_layer(task)
    return ErrorSources(
        by_stage=summed(lambda place: POST_SELECTED if place.layer <= last else DECODED),
        by_line=summed(lambda place: place.line),
        by_kind=summed(lambda place: place.kind),
        last_post_selected_layer=last if last >= 0 else None,
        chains=[
            FailingChain(-negative, sorted(map(describe, chain), key=lambda fault: fault.layer))
            for negative, chain in ranked
        ],
    )


def _last_post_selected_layer(task: Task) -> int:
    """Return the last layer that completes a check before any decoded detector is complete, or −1."""
    layers = {one.record: layer for layer, one in in_layers(task.circuit) if isinstance(one, Measure)}
    checks, decoded = (
        [max(map(layers.__getitem__, one.records)) for one in parities if one.records]
        for parities in (task.accept, task.decoded)
    )
    return max((layer for layer in checks if layer < min(decoded, default=0)), default=-1)

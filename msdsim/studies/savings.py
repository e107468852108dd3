"""The error budget: how far the error and the discards fall without the noise of each location.

A location's *saving* is the error less the error without that location's noise. Contraction gives them all from one
backward pass, and other engines run once for each. If two places each flip the output with the chance p, the error is
2p(1 − p), and each saves p(1 − 2p).
"""

from dataclasses import dataclass, replace

import flint

from msdsim.base.balls import Ball
from msdsim.base.errors import LimitError, log
from msdsim.circuits.channels import Location, location_of
from msdsim.circuits.locations import Place, places_of
from msdsim.circuits.task import Task
from msdsim.compute.progress import track
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, Run, ask, engines_named, run
from msdsim.engines.answers import Savings
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import ExactOutcome, Outcome

_RUNS_FOR_ALL_SHARES = 5  # What a backward pass costs.
_LEAST_PATIENCE = 1.0  # Seconds.


@dataclass(frozen=True)
class Saving:
    """How far the error and the chance of a discard fall, if one location has no noise."""

    place: Place
    error: Ball
    discards: Ball


def savings_of(task: Task, eps: float, done: Run, engine: str, resources: Resources) -> list[Saving]:
    """`done` is the task's own run. Engines without a backward pass run once for each location."""
    places = places_of(task.circuit)
    point = Parameters(eps)
    (whole,) = done.outcomes
    if not places or not whole.success > 0:
        return []
    found = None
    is_exact = isinstance(whole, ExactOutcome)
    asked = engine if is_exact else done.engine.name
    if any(Capability.SHARES in one.offers for one in engines_named(asked)):
        try:
            # It is worth planning only if it beats a run for each location.
            patience = max(_LEAST_PATIENCE, done.seconds * max(1, len(places) / _RUNS_FOR_ALL_SHARES))
            resources = replace(resources, patience=patience)
            found = ask(Capability.SHARES, asked, task, point, whole, resources, takes_estimates=not is_exact)
        except LimitError:
            if asked != AUTO:
                raise
    if found is None:
        found = _one_by_one(task, point, whole, list(places), engine, resources)
    savings = []
    for location, place in places.items():
        discards, error = found.get(location, (flint.arb(0), flint.arb(0)))
        if error is None:
            log.warning(f"Without the noise of {place.operation} no run is accepted, so it has no share.")
        else:
            savings.append(Saving(place, error, discards))
    return savings


def _one_by_one(
    task: Task, point: Parameters, whole: Outcome, locations: list[Location], engine: str, resources: Resources
) -> Savings:
    def without(location: Location) -> Task:
        return task.without_noise(lambda fault: location_of(fault) == location)

    found: Savings = {}
    error = task.error_in(whole)
    for location in track("Shares", locations, len(locations)):
        outcome = run(engine, without(location), [point], resources).outcomes[0]
        rest = task.error_in(outcome)
        fall = flint.arb(0) if error is None or rest is None else error - rest
        found[location] = outcome.success - whole.success, fall if outcome.success > 0 else None
    return found

"""Compute the error budget: how far the error and the discard rate fall without the noise of each location.

A location's *saving* is the error minus the error without that location's noise. Contraction gives all the savings from
one backward pass, and other engines run once for each location. For example, if two locations each flip the output with
probability p, the error is 2p(1 − p), and each saves p(1 − 2p).
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import flint

from msdsim.base import limits
from msdsim.base.balls import Ball
from msdsim.base.errors import LimitError, log
from msdsim.circuits.channels import Cause, Location, get_noise_location
from msdsim.circuits.locations import Place, describe_locations
from msdsim.circuits.task import Task
from msdsim.compute.progress import track
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, Kind, Run, ask, engines_named, run
from msdsim.engines.answers import Savings
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import ExactOutcome, Outcome

_RUNS_FOR_ALL_SHARES = 5  # A backward pass costs about this many plain runs.
_LEAST_PATIENCE = 1.0  # Planning a backward pass may always take this many seconds.


@dataclass(frozen=True)
class Saving:
    """The error and the discard rate fall by these amounts if one location has no noise."""

    place: Place
    error: Ball
    discards: Ball


def compute_location_savings(task: Task, eps: float, done: Run, engine: str, resources: Resources) -> list[Saving]:
    """Return the saving of each noise location. `done` is the run of the task with all its noise."""
    places = describe_locations(task.circuit)
    point = Parameters(eps)
    (whole,) = done.outcomes
    if not places or not whole.success > 0:
        return []
    found = None
    is_exact = isinstance(whole, ExactOutcome)
    asked = engine if is_exact else done.engine.name
    # A backward pass removes noise at one point of the circuit, and a calibration's entry acts all along it.
    is_local = all(location.number is not None for location in places if isinstance(location, Cause))
    if not is_local:
        _require_separate_runs(done, len(places), resources)
    elif any(Capability.SHARES in one.offers for one in engines_named(asked)):
        try:
            # It is worth planning only if it beats a run for each location.
            patience = max(_LEAST_PATIENCE, done.seconds * max(1, len(places) / _RUNS_FOR_ALL_SHARES))
            resources = replace(resources, patience=patience)
            found = ask(Capability.SHARES, asked, task, point, whole, resources, takes_estimates=not is_exact)
        except LimitError:
            if asked != AUTO:
                raise
    if found is None:
        found = _run_without_each(task, point, whole, {location: {location} for location in places}, engine, resources)
    savings = []
    for location, place in places.items():
        discards, error = found.get(location, (flint.arb(0), flint.arb(0)))
        if error is None:
            log.warning(f"Without the noise of {place.operation} no run is accepted, so it has no share.")
        else:
            savings.append(Saving(place, error, discards))
    return savings


def compute_savings_by_cause(task: Task, eps: float, done: Run, engine: str, resources: Resources) -> list[Saving]:
    """Return what each physical cause of a device's noise, such as T1, saves if it is removed everywhere at once."""
    by_cause: dict[str, set[Location]] = {}
    for location in describe_locations(task.circuit):
        if isinstance(location, Cause) and location.number is None:
            by_cause.setdefault(location.name.partition(" of ")[0], set()).add(location)
    (whole,) = done.outcomes
    groups: dict[Location, set[Location]] = {Cause(None, name, None, ()): own for name, own in by_cause.items()}
    found = _run_without_each(task, Parameters(eps), whole, groups if whole.success > 0 else {}, engine, resources)
    falls = zip(by_cause, found.values(), strict=False)
    return [
        Saving(Place(None, name, name, None, (), 0), error, discards)
        for name, (discards, error) in falls
        if error is not None
    ]


def _require_separate_runs(done: Run, count: int, resources: Resources) -> None:
    """Raise `LimitError` unless this many more runs would be exact, and would fit the time limit."""
    if done.engine.kind is not Kind.EXACT:
        raise LimitError(
            "A device's budget takes the differences of exact runs, and this circuit's error is only estimated. "
            "Use `simulate` for that error."
        )
    resources.require_time(count * done.seconds, f"A run for each of {count} entries", otherwise=limits.SERIES_SECONDS)


def _run_without_each(
    task: Task,
    point: Parameters,
    whole: Outcome,
    locations: Mapping[Location, Collection[Location]],
    engine: str,
    resources: Resources,
) -> Savings:
    """Find the saving of each group of `locations`, by running the task once without that group's noise."""

    def without(group: Location) -> Task:
        return task.without_noise(lambda fault: get_noise_location(fault) in locations[group])

    found: Savings = {}
    error = task.error_in(whole)
    for location in track("Shares", locations, len(locations)):
        outcome = run(engine, without(location), [point], resources).outcomes[0]
        rest = task.error_in(outcome)
        fall = flint.arb(0) if error is None or rest is None else error - rest
        found[location] = outcome.success - whole.success, fall if outcome.success > 0 else None
    return found

"""The error budget: how far the error and the discards fall without the noise of each location.

A location's *saving* is the error less the error without that location's noise. Contraction gives them all from one
backward pass, and other engines run once for each. If two places each flip the output with the chance p, the error is
2p(1 − p), and each saves p(1 − 2p).
"""

from dataclasses import dataclass, replace

import flint

from msdsim.base.balls import Ball, known_digits
from msdsim.base.errors import LimitError, log
from msdsim.circuits.channels import Location, location_of
from msdsim.circuits.locations import Place, places_of
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines import Run, engines_named, run
from msdsim.engines.contraction.scores import scores_of
from msdsim.engines.contraction.sensitivity import PASSES, Sensitivity
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Outcome

_WANTED_DIGITS = 6  # Of the largest saving.
_LEAST_PATIENCE = 1.0  # Seconds.

_Without = dict[Location, tuple[Ball, Ball | None]]  # The savings in discards, and in error if any run is accepted.


@dataclass(frozen=True)
class Saving:
    place: Place
    error: Ball
    discards: Ball


def error_of(task: Task, outcome: Outcome) -> Ball | None:
    """The error that a budget divides: ε′, or with no output the logical error."""
    if not outcome.possible or not (task.outputs or task.ideals):
        return None
    return outcome.worst_error(task.aim) if task.outputs else outcome.chance_of_any(task.ideals)


def savings_of(task: Task, eps: float, done: Run, engine: str, resources: Resources) -> list[Saving]:
    """`done` is the task's own run. Engines without a backward pass run once for each location."""
    places = places_of(task.circuit)
    point = Parameters(eps)
    (whole,) = done.outcomes
    if not places or not whole.possible:
        return []
    found = None
    if any(one.has_backward_pass for one in engines_named(engine)):
        try:
            # It is worth planning only if it beats a run for each location.
            patience = max(_LEAST_PATIENCE, done.seconds * max(1, len(places) / PASSES))
            found = _by_backward_pass(task, point, whole, replace(resources, patience=patience))
        except LimitError:
            if len(engines_named(engine)) == 1:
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


def _by_backward_pass(task: Task, point: Parameters, whole: Outcome, resources: Resources) -> _Without:
    scores = scores_of(task, bool(task.outputs), resources, by_location=True)
    if task.outputs:
        errors = whole.errors(task.aim)
    else:
        errors = [whole.chance_of_any(task.ideals) if task.ideals else flint.arb(0)]
    worst = max(errors, key=lambda error: error.mid())

    def savings(is_wide: bool) -> _Without:
        passes = (Sensitivity(one.sum, [one.success, one.harm], point, is_wide, resources) for one in scores)
        by_output = [one.without_each_location() for one in passes]
        found = {}
        for location in {location: None for changes in by_output for location in changes}:
            rises = [changes.get(location, [flint.arb(0)] * 2) for changes in by_output]
            # Each output's error falls by (error·Δsuccess − Δharm)/(success + Δsuccess). Another may then be the worst.
            falls = [
                (error * success - harm) / (1 + success) + (0 if error is worst else worst - error)
                for error, (success, harm) in zip(errors, rises, strict=True)
            ]
            success_rise = rises[0][0]
            fall = min(falls, key=lambda fall: fall.mid()) if success_rise > -1 else None
            found[location] = success_rise * whole.success, fall
        return found

    found = savings(is_wide=False)
    largest = max((error for _, error in found.values() if error is not None), key=lambda e: abs(e.mid()), default=None)
    is_vague = largest is not None and (task.outputs or task.ideals) and known_digits(largest) < _WANTED_DIGITS
    if is_vague and not any(one.sum.obstacle_to_balls(PASSES * len(scores)) for one in scores):
        return savings(is_wide=True)
    return found


def _one_by_one(
    task: Task, point: Parameters, whole: Outcome, locations: list[Location], engine: str, resources: Resources
) -> _Without:
    def without(location: Location) -> Task:
        return task.without_noise(lambda fault: location_of(fault) == location)

    found: _Without = {}
    error = error_of(task, whole)
    with Progress("Shares") as progress:
        for location in locations:
            outcome = run(engine, without(location), [point], resources).outcomes[0]
            rest = error_of(task, outcome)
            fall = flint.arb(0) if error is None or rest is None else error - rest
            found[location] = outcome.success - whole.success, fall if outcome.possible else None
            progress.update(len(found) / len(locations))
    return found

"""Compare the exact figures of a Clifford circuit with Stim's own samples, and with its search for faults."""

from dataclasses import replace
from typing import Any

from msdsim.base.errors import LimitError
from msdsim.checks.finding import Finding
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.engines.sampling.libraries import StimSampler, count_shots
from msdsim.protocol.estimates import binomial_p_value

_MOST_SHOTS = 10**6
_MOST_SAMPLED_OPERATIONS = 2 * 10**9
_LEAST_P_VALUE = 2e-6
_MOST_SEARCHED_DETECTORS = 150  # The search lists sets of up to four of them.
_SAMPLES, _SEARCH = "Stim's samples", "Stim's search"


def check_in_stim(task: Task, success: float, error: float | None, distance: int | None, order: int) -> list[Finding]:
    """Return the findings of Stim's sampler and of its search for undetected errors.

    `error` is ε′ or the logical error. `distance` is the fault distance, or None if that is above `order`.
    """
    try:
        return [_samples(task, success, error), _search(task, distance, order)]
    except LimitError as reason:  # Stim's language lacks some part of the circuit.
        return [Finding(name, "skipped", str(reason).rstrip(".")) for name in (_SAMPLES, _SEARCH)]


def _samples(task: Task, success: float, error: float | None) -> Finding:
    shots = min(_MOST_SHOTS, _MOST_SAMPLED_OPERATIONS // len(task.circuit.operations))
    counts = count_shots(task, StimSampler(write_task(task, eps=0)), shots, seed=1)
    probability = (error or 0.0) * (1 - 1 / task.aim.dimension if task.outputs else 1)
    p_value = binomial_p_value([(counts.accepted, shots, success), (counts.wrong, counts.accepted, probability)])
    detail = (
        f"{counts.accepted} of {shots} accepted, and {counts.wrong} wrong; "
        f"expected {shots * success:.0f} and {shots * success * probability:.3g}"
    )
    return Finding(_SAMPLES, "passed" if p_value > _LEAST_P_VALUE else "failed", detail)


def _search(task: Task, distance: int | None, order: int) -> Finding:
    """Check that Stim finds no undetected set of faults below the fault distance. It may miss the smallest set."""
    import stim

    if len(task.accept) > _MOST_SEARCHED_DETECTORS:
        return Finding(_SEARCH, "skipped", f"it is too slow past {_MOST_SEARCHED_DETECTORS} detectors")
    judged = () if task.outputs else tuple(task.observables[place] for place in task.ideals)
    circuit = stim.Circuit(write_task(replace(task, observables=judged, outputs=() if judged else task.outputs), eps=0))
    try:
        found = circuit.search_for_undetectable_logical_errors(
            dont_explore_detection_event_sets_with_size_above=4,
            dont_explore_edges_with_degree_above=4,
            dont_explore_edges_increasing_symptom_degree=False,
            canonicalize_circuit_errors=True,
        )
    except ValueError as error:
        return Finding(_SEARCH, "skipped", str(error).splitlines()[0].rstrip("."))
    least = order + 1 if distance is None else distance
    if len(found) < least and _takes_two_of_one_channel(found):
        return Finding(_SEARCH, "skipped", "its smallest set has two errors of one channel, which exclude each other")
    return Finding(_SEARCH, "passed" if len(found) >= least else "failed", f"its smallest set has {len(found)} faults")


def _takes_two_of_one_channel(errors: list[Any]) -> bool:
    """Tell whether the set holds two mutually exclusive errors.

    Stim searches as if the errors of one erasure, or of one chain of correlated errors, were independent.
    """
    places = [error.circuit_error_locations[0] for error in errors]
    in_chains = sum(place.instruction_targets.gate in ("E", "ELSE_CORRELATED_ERROR") for place in places)
    distinct = {(str(place.stack_frames), place.instruction_targets.target_range_start) for place in places}
    return len(distinct) < len(places) or in_chains > 1

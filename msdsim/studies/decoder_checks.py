"""Checks a decoded error: the table of syndromes against a plain run, and the decoder's score against shots."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from msdsim.base.balls import to_float
from msdsim.base.errors import InputError, LimitError
from msdsim.checks.agreement import TOLERANCE
from msdsim.checks.finding import Finding, judged, skipped
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO, Capability, ask, run
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Outcome
from msdsim.studies.decoding import plan_decoding
from msdsim.studies.decoding.decoders import OPTIMAL
from msdsim.studies.decoding.sampled import SampledDecoding
from msdsim.studies.shots import p_value_of

_TABLE_AGREES = "the table of syndromes agrees"
_SHOTS_AGREE = "sampling agrees with the decoded error"
_SHOTS = 100_000
_SIGNIFICANCE = 1e-5


def check_decoder(task: Task, decoder: Any, resources: Resources) -> Iterator[Finding]:
    """Yield both findings. A decoder that cannot take the task at all is refused, as it is in a simulation."""
    point = Parameters(0.1 if task.inputs else 0.0)
    try:
        (exact,) = plan_decoding(task, [point], decoder, AUTO, resources, None, None).run()
    except LimitError as error:
        yield skipped(_TABLE_AGREES, str(error))
        return
    yield _check_table(task, point, resources)
    if decoder == OPTIMAL:
        yield skipped(_SHOTS_AGREE, "The optimal decoder exists only as the table.")
        return
    try:
        with_shots = replace(resources, shots=_SHOTS, seed=0)
        (sampled,) = SampledDecoding(task, [point], decoder, False, with_shots, None, None).run()
    except InputError as error:
        yield skipped(_SHOTS_AGREE, str(error))
        return
    yield _check_shots(task, exact.outcome, sampled.outcome)


def _check_table(task: Task, point: Parameters, resources: Resources) -> Finding:
    """Summed over the syndromes, the table must give the success and the error of a run with no decoder."""
    table = ask(Capability.TABLE, AUTO, task, point, resources)
    plain = run(AUTO, task, [point], resources)
    (outcome,) = plain.outcomes
    success = to_float(outcome.success)
    wanted = success, success * to_float(outcome.chance_of_any(task.ideals)) if outcome.possible else 0.0
    found = table.chances.sum(), table.chances[:, 1:].sum()
    detail = f"Its success is {found[0]:.9g}, with {found[1]:.9g} wrong before decoding."
    fault = f"{detail} The {plain.engine.name} engine gives {wanted[0]:.9g} and {wanted[1]:.9g}."
    agrees = np.allclose(found, wanted, rtol=TOLERANCE, atol=table.uncertainty + 1e-15)
    return judged(_TABLE_AGREES, "simulated", None if agrees else fault, detail)


def _check_shots(task: Task, exact: Outcome, sampled: Outcome) -> Finding:
    counts = sampled.counts
    assert counts is not None
    error = to_float(exact.chance_of_any(dict(enumerate(task.ideals.values())))) if exact.possible else 0.0
    p_value = p_value_of(
        [(counts.accepted, counts.shots, to_float(exact.success)), (counts.logical_errors, counts.accepted, error)]
    )
    detail = (
        f"{counts.logical_errors} of {counts.accepted} kept shots are wrong, against {error:.6g} (p = {p_value:.2g})."
    )
    return judged(_SHOTS_AGREE, "simulated", detail if p_value < _SIGNIFICANCE else None, detail)

"""Samples a task with bloqade-tsim, for circuits that are too wide for every exact engine."""

from dataclasses import dataclass

import numpy as np

from msdsim.base.errors import InputError, import_extra
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Parameters

_SHOTS_PER_BATCH = 2**17


@dataclass(frozen=True)
class Counts:
    """Of the accepted shots: how many had each output wrong, each observable at 1, and any observable off its ideal."""

    shots: int
    accepted: int
    wrong_outputs: list[int]
    ones: list[int]
    logical_errors: int


def sample(task: Task, point: Parameters, shots: int, seed: int, resources: Resources) -> Counts:
    if resources.offloaded or resources.checkpoint is not None:
        raise InputError("The tsim engine takes no --device gpu, --scheduler or --checkpoint. Leave them out.")
    program = write_task(task.scaled(point.noise_scale), point.eps)
    sampler = import_extra("tsim", "sampling", "--engine tsim").Circuit(program).compile_detector_sampler(seed=seed)
    observed, ideals = len(task.observables), task.ideals
    accepted, ones, logical_errors = 0, np.zeros(observed + len(task.outputs), np.int64), 0
    with Progress("Sampling") as progress:
        for done in range(0, shots, _SHOTS_PER_BATCH):
            progress.update(done / shots)
            detectors, observables = sampler.sample(min(_SHOTS_PER_BATCH, shots - done), separate_observables=True)
            kept = np.asarray(observables)[~np.asarray(detectors).any(axis=1)]
            accepted, ones = accepted + len(kept), ones + kept.sum(axis=0)
            logical_errors += int((kept[:, list(ideals)] != np.array(list(ideals.values()), bool)).any(axis=1).sum())
    return Counts(shots, accepted, ones[observed:].tolist(), ones[:observed].tolist(), logical_errors)

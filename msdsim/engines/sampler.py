"""Samples a task: with bloqade-tsim, for circuits that are too wide for every exact engine, or with Stim."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from msdsim.base.errors import InputError, import_extra
from msdsim.base.modular import Array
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
    program = write_task(task.scaled(point.noise_scale, point.rates), point.eps)
    sampler = import_extra("tsim", "sampling", "--engine tsim").Circuit(program).compile_detector_sampler(seed=seed)
    return _counted(task, shots, lambda count: sampler.sample(count, separate_observables=True))


def sample_in_stim(task: Task, shots: int, seed: int) -> Counts:
    """For a Clifford circuit with no inputs."""
    import stim

    circuit = stim.Circuit(write_task(task, eps=0))
    sampler = circuit.compile_sampler(seed=seed)
    converter = circuit.compile_m2d_converter(skip_reference_sample=True)
    return _counted(
        task, shots, lambda count: converter.convert(measurements=sampler.sample(count), separate_observables=True)
    )


def _counted(task: Task, shots: int, draw: Callable[[int], tuple[Array, Array]]) -> Counts:
    """`draw` gives the raw parities of the detectors and of the observables, for that many shots."""
    observed = len(task.observables)
    ideals = task.ideals
    accepted = 0
    ones = np.zeros(observed + (1 if task.joint else len(task.outputs)), np.int64)
    logical_errors = 0
    with Progress("Sampling") as progress:
        for done in range(0, shots, _SHOTS_PER_BATCH):
            progress.update(done / shots)
            detectors, observables = draw(min(_SHOTS_PER_BATCH, shots - done))
            kept = np.asarray(observables)[~np.asarray(detectors).any(axis=1)]
            if task.joint:
                kept = np.column_stack([kept[:, :observed], kept[:, observed:].any(axis=1)])
            accepted += len(kept)
            ones += kept.sum(axis=0)
            is_off = kept[:, list(ideals)] != np.array(list(ideals.values()), bool)
            logical_errors += int(is_off.any(axis=1).sum())
    return Counts(shots, accepted, ones[observed:].tolist(), ones[:observed].tolist(), logical_errors)

"""Draw an experiment's shots and return them undecoded, so that the user can apply any decoder."""

import contextlib
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, option, require_choice
from msdsim.circuits.acceptance import with_free_detectors
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import run_tiles
from msdsim.engines import AUTO, sampling
from msdsim.engines.decoding import NO_DECODER, SAMPLER
from msdsim.engines.noise_free import find_references
from msdsim.engines.sampling.choice import prepare_samplers
from msdsim.engines.sampling.layout import ShotLayout
from msdsim.experiments.simulation import fresh_seed
from msdsim.experiments.sweep import Job
from msdsim.results.sampled_shots import Shots
from msdsim.studies.reference.scoring import find_scoring

_MOST_BATCH_BITS = 2**28
_LARGEST_BATCH = 2**18


def draw_shots(job: Job) -> Shots:
    """Draw a job's shots. Each batch has its own seed, so they are the same on any number of threads."""
    task, resources = job.experiment.noisy, job.resources
    if task.inputs or task.outputs or task.dimension != 2:
        raise InputError(
            "`sample` takes a qubit circuit that makes its own states and has no output. For any other, use "
            f"`simulate` with {option('shots')}."
        )
    if len(job.grid) > 1:
        raise InputError(f"`sample` takes one {option('noise_scale')}. Call it once for each.")
    task.require_valid_scales([job.grid[0].noise_scale])
    engine, task, layout, sampler = _choose_sampler(job, task)
    attempts, seed = resources.shots or 0, fresh_seed() if resources.seed is None else resources.seed
    size = min(_LARGEST_BATCH, _MOST_BATCH_BITS // (1 + len(layout.detectors)))

    def draw(first: int) -> sampling.Shots:
        own_seed = int(np.random.default_rng([seed, first]).integers(2**63))
        return _in_files_columns(task, layout, sampler.sample(min(size, attempts - first), own_seed))

    batches = {0: draw(0)}
    needed = 2 * sum(part.nbytes for part in batches[0]) * attempts // min(size, attempts)
    limits.require_memory(needed, "Keeping these shots", "Draw fewer at a time, each time with another seed.")
    threads = resources if engine == SAMPLER else replace(resources, workers=1)
    with Progress("Sampling") as progress:
        for first, batch in run_tiles(draw, range(size, attempts, size), threads):
            batches[first] = batch
            progress.update(len(batches) * size / attempts)
    detectors, observables = map(np.concatenate, zip(*(batches[first] for first in sorted(batches)), strict=True))
    return Shots(attempts, len(detectors), detectors, observables, engine, seed)


def _choose_sampler(job: Job, task: Task) -> tuple[str, Task, ShotLayout, sampling.Sampler]:
    """Choose msdsim's own sampler if it can run the circuit, and otherwise Stim or tsim. The choice is cached."""
    require_choice("engine for `sample`", job.engine, [AUTO, SAMPLER, "tsim"])
    key = "shots", job.engine, job.grid[0]
    if key in job.experiment.cache:
        return job.experiment.cache[key]
    task = task if task.decoded else with_free_detectors(task, find_references)
    reasons = []
    for engine in [SAMPLER, "stim" if task.is_clifford else "tsim"] if job.engine == AUTO else [job.engine]:
        own = _with_logical_state(task) if engine == SAMPLER else task
        layout = ShotLayout.from_task(own)
        try:
            sampler = prepare_samplers(engine, own, layout)(job.grid[0])
        except LimitError as error:
            reasons.append(str(error))
            continue
        if engine != "tsim":  # tsim uses only its first seed, so its sampler cannot be reused.
            for earlier in [one for one in job.experiment.cache if isinstance(one, tuple) and one[0] == "shots"]:
                del job.experiment.cache[earlier]
            job.experiment.cache[key] = engine, own, layout, sampler
        return engine, own, layout, sampler
    raise LimitError(" ".join(reasons))


def _with_logical_state(task: Task) -> Task:
    """Return the task that scores a magic state, whose random readout is drawn from the Pauli error on that state."""
    if task.is_clifford or len(task.ideals) == len(task.observables):
        return task
    with contextlib.suppress(InputError):
        if scoring := find_scoring(replace(task, decoder=NO_DECODER)):
            return scoring.task
    return task


def _in_files_columns(task: Task, layout: ShotLayout, shots: sampling.Shots) -> sampling.Shots:
    """Drop the columns that are not the file's own, and fill in the observables that are post-selected."""
    observables = sampling.resized(shots.observables, 1 + max(task.circuit.observables, default=-1))

    def set_bit(index: int, values: np.ndarray | int) -> None:
        observables[:, index >> 3] = observables[:, index >> 3] & 255 - (1 << index % 8) | values << index % 8

    if state := task.state:
        flips = sampling.read_column(shots.observables, layout.conjugate + 1).view(np.uint8)
        set_bit(state.observable, flips ^ layout.observables[state.observable].value)
    indices = {one.name: index for index, one in task.circuit.observables.items()}
    for check, is_fired in zip(layout.detectors, layout.is_fired.tolist(), strict=True):
        if check.name in indices:
            set_bit(indices[check.name], int(is_fired))
    return sampling.Shots(sampling.resized(shots.detectors, len(task.circuit.detectors)), observables)

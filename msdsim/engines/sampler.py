"""Samples a task: with bloqade-tsim, for circuits that are too wide for every exact engine, or with Stim."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from msdsim.base.errors import InputError, LimitError, import_extra, option
from msdsim.base.files import one_line
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Cost, Parameters
from msdsim.protocol.estimates import Counts
from msdsim.protocol.outcome import Outcome

_SHOTS_PER_BATCH = 2**17


@dataclass(frozen=True)
class _Plan:
    """tsim's time is not known before it has compiled the circuit, so the cost is nominal."""

    task: Task
    shots: int
    seed: int | None
    cost: Cost = field(default_factory=Cost)

    def evaluate(self, points: Sequence[Parameters]) -> list[Outcome]:
        random = np.random.default_rng(self.seed)
        return [Outcome((), counts=self._sample(point, int(random.integers(2**30)))) for point in points]

    def _sample(self, point: Parameters, seed: int) -> Counts:
        program = write_task(self.task.scaled(point.noise_scale, point.rates), point.eps)
        return _counted(self.task, self.shots, tsim_shots(program, seed))


def plan_for(task: Task, resources: Resources) -> _Plan:
    if resources.shots is None:
        raise LimitError("The tsim engine only samples. Use it with `simulate --shots N`.")
    if resources.offloaded or resources.checkpoint is not None:
        raise InputError(
            f"The tsim engine takes no {option('device', 'gpu')}, {option('scheduler')} or {option('checkpoint')}. "
            "Leave them out."
        )
    return _Plan(task, resources.shots, resources.seed)


def tsim_shots(program: str, seed: int | None) -> Callable[[int], tuple[Array, Array]]:
    """Draws the raw parities of the detectors and of the observables, for any number of shots."""
    tsim = import_extra("tsim", "sampling", option("engine", "tsim"))
    with _as_refusal():
        sampler = tsim.Circuit(program).compile_detector_sampler(seed=seed)

    def draw(shots: int) -> tuple[Array, Array]:
        with _as_refusal():
            return sampler.sample(shots, separate_observables=True)

    return draw


@contextlib.contextmanager
def _as_refusal() -> Iterator[None]:
    """tsim has no error type of its own."""
    try:
        yield
    except Exception as error:
        reason = re.sub(r"\[[^\]]{40,}\]", "[...]", one_line(str(error)))[:300]
        raise LimitError(
            f"tsim cannot sample this circuit: {reason or type(error).__name__} Use {option('engine', 'auto')}, or a "
            "smaller circuit."
        ) from error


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

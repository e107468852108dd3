"""Sample a circuit with another library: Stim if it is Clifford, or bloqade-tsim, which also takes T gates."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from msdsim.base.errors import InputError, LimitError, import_extra, option
from msdsim.base.files import one_line
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.engines.plans import Cost, Parameters
from msdsim.engines.sampling import Shots, packed
from msdsim.engines.sampling.layout import ShotLayout
from msdsim.protocol.estimates import Counts, Figure
from msdsim.protocol.outcome import SampledOutcome, Tradeoff

_SHOTS_PER_BATCH = 2**17


class Library(Protocol):
    """A library has compiled a program in Stim's language, and returns the raw parities of every shot."""

    def sample(self, shots: int, seed: int) -> Shots: ...


class StimSampler:
    """Sample with Stim. It reports flips relative to a reference shot, so that shot's parities are added back."""

    def __init__(self, program: str) -> None:
        import stim

        self._circuit = stim.Circuit(program)
        self._reference = Shots(*self._circuit.reference_detector_and_observable_signs(bit_packed=True))

    def sample(self, shots: int, seed: int) -> Shots:
        sampler = self._circuit.compile_detector_sampler(seed=seed)
        detectors, observables = sampler.sample(shots, separate_observables=True, bit_packed=True)
        return Shots(detectors ^ self._reference.detectors, observables ^ self._reference.observables)


class TsimSampler:
    """Sample with tsim, from a single random stream that the first seed starts.

    tsim compiles again for each seed and for each number of shots. If `block` is given, shots are therefore drawn in
    blocks of that size, and batches of any size are cut from those.
    """

    def __init__(self, program: str, block: int | None = None) -> None:
        self._program = program
        self._block = block
        self._stream: Any = None
        self._spare: list[Shots] = []

    def sample(self, shots: int, seed: int) -> Shots:
        tsim = import_extra("tsim", "sampling", option("engine", "tsim"))
        with _as_refusal():
            if self._stream is None:
                self._stream = tsim.Circuit(self._program).compile_detector_sampler(seed=seed % 2**31)
            while sum(len(spare.detectors) for spare in self._spare) < shots:
                parities = self._stream.sample(self._block or shots, separate_observables=True)
                self._spare.append(Shots(*map(packed, parities)))
        detectors, observables = map(np.concatenate, zip(*self._spare, strict=True))
        self._spare = [Shots(detectors[shots:], observables[shots:])]
        return Shots(detectors[:shots], observables[:shots])


class LibrarySampler:
    """Sample and post-select a task with a library, which is started only when the first shots are drawn."""

    def __init__(self, library: Callable[[str], Library], layout: ShotLayout, program: str) -> None:
        self._start = functools.partial(library, program)
        self._checks, self._fired = packed(layout.is_checked), packed(layout.is_fired)
        self._references = packed([one.value for one in layout.observables])
        self._library: Library | None = None

    def sample(self, shots: int, seed: int) -> Shots:
        self._library = self._library or self._start()
        detectors, observables = self._library.sample(shots, seed)
        is_kept = ~(detectors & self._checks).any(axis=1)
        return Shots(detectors[is_kept] ^ self._fired, observables[is_kept] ^ self._references)


@dataclass(frozen=True)
class TsimPlan:
    """This plan samples with tsim. Its cost is nominal, since tsim's speed is not known before it has compiled."""

    task: Task
    shots: int
    seed: int | None
    cost: Cost = field(default_factory=Cost)

    def evaluate(self, points: Sequence[Parameters]) -> list[SampledOutcome]:
        random = np.random.default_rng(self.seed)
        return [self._sample(point, int(random.integers(2**30))) for point in points]

    def _sample(self, point: Parameters, seed: int) -> SampledOutcome:
        program = write_task(self.task.scaled(point.noise_scale, point.rates), point.eps)
        return estimate_outcome(self.task, count_shots(self.task, TsimSampler(program), self.shots, seed))


def plan_for(task: Task, resources: Resources) -> TsimPlan:
    if resources.shots is None:
        raise LimitError("The tsim engine only samples. Use it with `simulate --shots N`.")
    if resources.offloaded or resources.checkpoint is not None:
        raise InputError(
            f"The tsim engine takes no {option('device', 'gpu')}, {option('scheduler')} or {option('checkpoint')}. "
            "Leave them out."
        )
    return TsimPlan(task, resources.shots, resources.seed)


@contextlib.contextmanager
def _as_refusal() -> Iterator[None]:
    """Turn any exception from tsim into a `LimitError`, since tsim has no error type of its own."""
    try:
        yield
    except Exception as error:
        reason = re.sub(r"\[[^\]]{40,}\]", "[...]", one_line(str(error)))[:300]
        raise LimitError(
            f"tsim cannot sample this circuit: {reason or type(error).__name__} Use {option('engine', 'auto')}, or a "
            "smaller circuit."
        ) from error


def estimate_outcome(task: Task, counts: Counts, tradeoff: Tradeoff | None = None) -> SampledOutcome:
    """Estimate the success probability and the error from counts.

    An output qudit is measured against its target, so its ε′ is d/(d − 1) times the fraction of wrong shots.
    """
    scale = task.aim.dimension / (task.aim.dimension - 1) if task.outputs else 1
    error = Figure.from_counts(counts.wrong, counts.scored, scale) if counts.scored and task.metric else None
    return SampledOutcome(Figure.from_counts(counts.accepted, counts.shots), error, counts, tradeoff=tradeoff)


def count_shots(task: Task, sampler: Library, shots: int, seed: int) -> Counts:
    """Sample the program that `write_task` gives for the task, and count the accepted and the wrong shots."""
    observed = len(task.observables)
    ideals = task.ideals
    accepted = 0
    ones = np.zeros(observed + (1 if task.joint else len(task.outputs)), np.int64)
    logical_errors = 0
    with Progress("Sampling") as progress:
        for done in range(0, shots, _SHOTS_PER_BATCH):
            progress.update(done / shots)
            detectors, observables = sampler.sample(min(_SHOTS_PER_BATCH, shots - done), seed + done)
            kept = np.unpackbits(observables[~detectors.any(axis=1)], axis=1, bitorder="little").view(bool)
            if task.joint:
                kept = np.column_stack([kept[:, :observed], kept[:, observed:].any(axis=1)])
            accepted += len(kept)
            ones += kept[:, : len(ones)].sum(axis=0)
            is_off = kept[:, list(ideals)] != np.array(list(ideals.values()), bool)
            logical_errors += int(is_off.any(axis=1).sum())
    return Counts(shots, accepted, ones[observed:].tolist(), ones[:observed].tolist(), logical_errors)

"""Run importance sampling, and add repeats until the error at the chosen gap has the precision that was asked for.

The repeats are numbered, each has its own seed, and the figures always come from the first so many of them. So one seed
gives the same answer with any number of workers, on Dask, and after a resume from a checkpoint.
"""

import contextlib
import itertools
import math
import time
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from msdsim.base.digest import digest
from msdsim.base.errors import LimitError, log, option
from msdsim.base.modular import Array
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.compute.trial import in_trial, time_job
from msdsim.engines.decoding import CONDITIONED, IMPORTANCE_JOB, NO_DECODER, OPTIMAL, SAMPLER
from msdsim.engines.decoding.decoders import find_confidence, needs_processes, require_known
from msdsim.engines.decoding.models import ErrorModels
from msdsim.engines.decoding.sampled import SamplingPlan
from msdsim.engines.decoding.saved import decoder_identity
from msdsim.engines.decoding.tradeoff import estimated_row
from msdsim.engines.decoding.workers import run_in_workers
from msdsim.engines.importance.estimation import Estimate, dense_tallies
from msdsim.engines.importance.planting import LARGEST_SCORE
from msdsim.engines.importance.proposal import PoorlyDescribed, Proposal
from msdsim.engines.importance.repeats import Repeats, Tally
from msdsim.engines.importance.sources import find_sources
from msdsim.engines.plans import Cost, Parameters
from msdsim.engines.sampling.choice import prepare_samplers
from msdsim.protocol.outcome import EstimatedOutcome, Tradeoff, WeightedOutcome

SECONDS = 600  # A run stops after this time, unless the user gives another limit.
_FORMAT_VERSION = 1  # This covers a checkpoint's rows, whose faults are numbered as the fault model lists them.
_FEWEST_REPEATS = 16
_GROWTH = 1.2  # The repeats grow by this factor between two tests of whether they are enough.
_TRIAL_REPEATS = 4
_SECONDS_PER_DETECTOR = 0.1  # This is a rough guess at the time to reach 1%. A trial measures it instead.
_FALLBACK_BITS = 2**28  # This bounds the plain shots of a fallback, times their detectors.


class ImportancePlan:
    """Estimate each point in a run of its own, since its decoder is built for its noise."""

    def __init__(self, task: Task, resources: Resources, models: ErrorModels | None = None) -> None:
        if task.decoder in (OPTIMAL, NO_DECODER):
            raise LimitError(f"Past the exact table, use another decoder, such as {option('decoder', CONDITIONED)}.")
        if resources.shots is not None or resources.stats is not None:
            raise LimitError(
                f"The importance engine runs to a {option('precision')}, and has no counts. Leave out "
                f"{option('shots')} and {option('stats')}, or use {option('engine', SAMPLER)}."
            )
        if resources.on_gpu:
            raise LimitError(f"The importance engine runs on processors. Leave out {option('device', 'gpu')}.")
        require_known(task.decoder)
        self._task, self._resources, self._models = task, resources, models or ErrorModels(task)
        self._identity = decoder_identity(task.decoder) if resources.checkpoint is not None else None
        prepare_samplers(SAMPLER, task, self._models.layout)
        self._seconds = resources.time_limit or SECONDS
        seconds = _SECONDS_PER_DETECTOR * len(task.decoded) * (0.01 / resources.precision) ** 2
        self.cost = Cost(setup=min(self._seconds, 1 + seconds), memory=2**28)

    def trial(self, points: Sequence[Parameters]) -> float | None:
        """Predict the run's seconds from a few repeats of its first point, whose spread tells how many it needs."""
        results: list[Array] = []
        find_confidence(self._task, self._models.at(points[0]))
        try:
            repeats = self._prepare(points[0])
            seconds = time_job(lambda: results.extend(dense_tallies(repeats(at)) for at in range(_TRIAL_REPEATS)))
        except PoorlyDescribed:
            return None
        estimate = Estimate(results, self._task.min_gap)
        needed = max(
            _FEWEST_REPEATS, len(results) * (estimate.relative_errors[estimate.chosen] / self._resources.precision) ** 2
        )
        return min(self._seconds, len(points) * needed * seconds / len(results) / self._resources.threads)

    def evaluate(self, points: Sequence[Parameters]) -> list[EstimatedOutcome]:
        distinct = list(dict.fromkeys(points))
        outcomes: dict[Parameters, EstimatedOutcome] = {}
        reasons: dict[Parameters, str] = {}
        for point in distinct:
            try:
                outcomes[point] = self._estimate(point, self._seconds / len(distinct))
            except PoorlyDescribed as reason:
                reasons[point] = str(reason)
        shots = 10 ** int(math.log10(max(10**4, min(10**6, _FALLBACK_BITS / (1 + len(self._task.decoded))))))
        for text in dict.fromkeys(reasons.values()):
            places = [str(at) for at, point in enumerate(points, 1) if reasons.get(point) == text]
            where = (
                "on this circuit" if len(places) == len(points) else f"at point {', '.join(places)} of {len(points)}"
            )
            log.warning(
                f"Importance sampling cannot be trusted {where}, since {text}. Those figures come from {shots:,} "
                f"plain shots instead, whose interval bounds the error. {option('shots', 'N')} takes more."
            )
        if reasons:
            outcomes |= zip(reasons, self._sample(list(reasons), shots), strict=True)
        return [outcomes[point] for point in points]

    def _sample(self, points: Sequence[Parameters], shots: int) -> list[EstimatedOutcome]:
        resources = replace(self._resources.with_subfolder("shots"), shots=shots)
        return list(SamplingPlan(self._task, resources, SAMPLER, self._models).evaluate(points))

    def _prepare(self, point: Parameters) -> Repeats:
        task, models, seed = self._task, self._models, self._resources.seed or 0
        model = models.at(point)
        graph = None if task.state and task.decoder_model else model.source  # A user's conjugate is not ours.
        return Repeats(Proposal(models.shots, point, graph, task.min_gap or 0, seed), task, models.layout, model, seed)

    def _estimate(self, point: Parameters, seconds: float) -> WeightedOutcome:
        task, precision = self._task, self._resources.precision
        deadline, model = time.monotonic() + seconds, self._models.at(point)
        confidence = find_confidence(task, model)
        assert confidence is not None
        tallies, chains = [], set()
        shares = np.zeros(len(self._models.shots.signatures))
        due = _FEWEST_REPEATS
        with Progress(IMPORTANCE_JOB) as progress, contextlib.closing(self._run_repeats(point)) as repeats:
            for rows in repeats:
                tallies.append(dense_tallies(rows))
                _, kinds, indices, amounts = rows.T
                shares[indices[kinds == Tally.SHARES].astype(int)] += amounts[kinds == Tally.SHARES]
                chains |= _read_chains(rows[kinds == Tally.CHAINS])
                is_late = time.monotonic() > deadline and len(tallies) >= _FEWEST_REPEATS
                if len(tallies) == due or is_late or 2 <= len(tallies) < _FEWEST_REPEATS:
                    estimate = Estimate(tallies, task.min_gap)
                    _report(progress, estimate, len(tallies), precision, 1 - (deadline - time.monotonic()) / seconds)
                if len(tallies) == due or is_late:
                    if doubt := estimate.find_doubt():
                        raise PoorlyDescribed(doubt)
                    if estimate.is_past_every_gap:
                        raise PoorlyDescribed(f"no shot, planted or plain, has reached a gap of {task.min_gap} dB")
                    if estimate.has_reached(precision) or is_late:
                        break
                    due = math.ceil(due * _GROWTH)
        _require_known_error(estimate, precision)
        curve = [
            estimated_row(confidence, at - LARGEST_SCORE, estimate.success(at).value, estimate.error(at), None)
            for at in np.flatnonzero(estimate.is_known & estimate.occurs)[::-1].tolist()
        ]
        chosen, tradeoff = estimate.chosen, Tradeoff(confidence, curve, model.left_out)
        shares /= len(tallies) * estimate.wrong[chosen]
        sources = find_sources(self._models.shots, point, shares, sorted(chains))
        return WeightedOutcome(estimate.success(chosen), estimate.error(chosen), sources, tradeoff=tradeoff)

    def _run_repeats(self, point: Parameters) -> Generator[Array, None, None]:
        """Yield the rows of each repeat, saved or new, in the order of their numbers and without end."""
        resources = self._resources
        folder = None if in_trial.get() else resources.checkpoint
        job = folder and digest(_FORMAT_VERSION, replace(self._task, decoder=self._identity).digest(), resources.seed)
        Checkpoint(folder, job or "", IMPORTANCE_JOB)  # This claims the folder, in which each point has a subfolder.
        with contextlib.ExitStack() as stack:
            own = folder and resources.with_subfolder(point.noise_name).checkpoint
            checkpoint = stack.enter_context(Checkpoint(own, job or "", IMPORTANCE_JOB))
            waiting = {
                int(number): saved[saved[:, 0] == number]
                for saved in checkpoint.restore()
                for number in np.unique(saved[:, 0])
            }
            first = 0
            while first in waiting:  # If the saved repeats are enough, the pilot need not run again.
                yield waiting.pop(first)
                first += 1
            numbers = (number for number in itertools.count() if number not in checkpoint.done)
            results = run_in_workers(self._prepare(point), numbers, resources, needs_processes(self._task))
            stack.callback(results.close)
            for wanted in itertools.count(first):
                while wanted not in waiting:
                    number, waiting[number] = next(results)
                    checkpoint.record(number, waiting[number])
                yield waiting.pop(wanted)


def _require_known_error(estimate: Estimate, precision: float) -> None:
    """Refuse an estimate of which no digit is known, and warn of one that falls short of the precision."""
    chosen = estimate.chosen
    if not estimate.is_known[chosen]:
        known = np.flatnonzero(estimate.is_known & estimate.occurs)
        reached = f" It knows the error up to a gap of {known[-1] - LARGEST_SCORE} dB." if chosen and len(known) else ""
        raise LimitError(
            f"Importance sampling ran out of time before it knew any digit of the error.{reached} Give a larger "
            f"{option('time_limit')}, or use {option('shots', 'N')} for an upper bound."
        )
    if not estimate.has_reached(precision):
        log.warning(
            f"Importance sampling ran out of time at a standard error of {estimate.relative_errors[chosen]:.1%}, "
            f"where {option('precision')} asks for {precision:.1%}. Give a larger {option('time_limit')} to reach it."
        )


def _read_chains(rows: Array) -> set[tuple[int, ...]]:
    return {tuple(sorted(rows[rows[:, 3] == chain, 2].astype(int).tolist())) for chain in np.unique(rows[:, 3])}


def _report(progress: Progress, estimate: Estimate, repeats: int, precision: float, time_used: float) -> None:
    """Show the estimate, and how near the run is to its precision or to its time limit."""
    relative, text = estimate.relative_errors[estimate.chosen], ", with no estimate yet"
    if math.isfinite(relative):
        error = estimate.error(estimate.chosen)
        text = f", now {error.value:.2g} ± {error.standard_error:.1g}"
    progress.update(
        min(1, repeats / _FEWEST_REPEATS, max(time_used, (precision / max(relative, precision)) ** 2)), text
    )


plan_for = ImportancePlan

"""Estimate the output of a Clifford circuit on product inputs from its amplitudes. docs/amplitudes.md has the method.

A mixed input is a mixture of its eigenstates, so the success probability and the output error are sums of squared
amplitudes over error patterns. One amplitude costs less than the square root of a contraction of the density matrix.
The low-weight patterns are summed exactly, and the rest are sampled without bias. The engine reads only the circuit, so
it is an independent check of the theory.

`choi_state` turns the circuit into a graph state, and `ordering` finds a cheap order in which to sum over its vertices.
`overlaps` and `kernels` carry out one such sum, which is called a *pass*. `faults` and `patterns` choose the faults and
input errors of each pass. `strata` turns the passes into estimates, and `estimation` decides how many to run.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.digest import digest
from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.circuits.channels import KrausChannel
from msdsim.circuits.deferral import Deferred, defer
from msdsim.circuits.flows import first_non_clifford
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import Checkpoint, job_in
from msdsim.compute.progress import Progress, duration
from msdsim.compute.runner import Resources
from msdsim.engines.amplitudes.choi_state import build_choi_state, build_graph_state, purify
from msdsim.engines.amplitudes.estimation import Estimation, budget_leading_term
from msdsim.engines.amplitudes.faults import list_faults, require_low_noise
from msdsim.engines.amplitudes.inputs import Spectra
from msdsim.engines.amplitudes.ordering import anneal_order
from msdsim.engines.amplitudes.overlaps import schedule_pass
from msdsim.engines.amplitudes.patterns import Patterns, free_overlaps
from msdsim.engines.plans import Cost, Parameters, not_clifford
from msdsim.protocol.cliffords import twirl_depolarizes
from msdsim.protocol.outcome import StratifiedOutcome

_JOB = "Amplitudes"
_FORMAT_VERSION = 4  # Raise this with any change to what a tile draws, so that a checkpoint's older tiles go unused.
_MOST_OUTPUTS = 8  # Each output doubles the number of bins that a pass fills.
_MOST_STATES = 2.0**480  # This bounds the squared dimension of the inputs, so that variances fit a double.
_MOST_CARRIED_SYMBOLS = 2**25
_MOST_TABLE_ENTRIES = 2**30  # An index into a table has 32 bits.
_FEWEST_PASSES = 100
_TYPICAL_SPREAD, _NOISY_SPREAD = 0.35, 1.0  # These are one pass's standard deviation, relative to the error.
# A short annealing run shows the cost of a pass. A longer one then gets time in proportion to that cost, unless the job
# would be out of reach even if it became `_MOST_GAIN` times cheaper.
_FIRST_EXCHANGES, _MOST_EXCHANGES = 3 * 10**6, 2 * 10**8
_EXCHANGES_PER_STEP = 10
_MOST_GAIN = 8
_STEP_SECONDS = 1.5e-9


def plan_for(task: Task, resources: Resources) -> "AmplitudePlan":
    """Return a plan for the task, or raise `LimitError` with the reason why this engine cannot run it."""
    if not (task.inputs and task.outputs):
        raise LimitError("The amplitudes engine takes only circuits with input states and an output.")
    if task.observables or task.joint is not None:
        raise LimitError("The amplitudes engine takes no observables, and no target on several qudits.")
    if len(task.outputs) > _MOST_OUTPUTS:
        raise LimitError(f"The amplitudes engine takes at most {_MOST_OUTPUTS} outputs.")
    circuit = defer(task)
    if described := first_non_clifford(circuit):
        raise not_clifford("amplitudes", task, described)
    d, channels = task.dimension, list(circuit.channels())
    if any(isinstance(channel, KrausChannel) for channel in channels):
        raise LimitError("The amplitudes engine takes Pauli noise only, and this noise is of another kind.")
    most_qudits = int(math.log(_MOST_STATES, d) / 2)
    if max(len(task.inputs), len(circuit.accept) / 2) > most_qudits:
        raise LimitError(f"The amplitudes engine takes at most {most_qudits} inputs, and twice as many checks.")
    faults = sum(d ** (2 * len(channel.qudits)) for channel in channels)
    if (len(circuit.accept) + 2 * len(task.inputs)) * (circuit.width + faults) > _MOST_CARRIED_SYMBOLS:
        raise LimitError("The circuit has too many qudits and possible faults together for the amplitudes engine.")
    return AmplitudePlan(task, circuit, resources)


class AmplitudePlan:
    """The plan fixes the order of the sum once. All values of ε with the same noise then share one set of samples."""

    def __init__(self, task: Task, circuit: Deferred, resources: Resources) -> None:
        self._task = task
        self._choi = build_choi_state(circuit)
        d, outputs, inputs = task.dimension, len(task.outputs), len(task.inputs)
        always_open = 2 * outputs + inputs - len(self._choi.stabilizers)  # Count the references and purifying qudits.
        _require_small_table(d**always_open, ", for the outputs and the qudits that are discarded")
        graph = build_graph_state(purify(self._choi.stabilizers))
        limit = resources.time_limit or limits.AMPLITUDE_SECONDS
        order = np.concatenate([range(outputs), range(outputs + inputs, len(graph.edges)), outputs + np.arange(inputs)])
        worth_searching = min(_MOST_GAIN * limit, 2 * resources.patience)
        order, steps = _find_order(graph.edges, d, order.astype(np.int64), always_open, worth_searching)
        seconds = _STEP_SECONDS * max(steps, float(d) ** always_open)
        if _FEWEST_PASSES * seconds / 2 < _MOST_GAIN * limit:  # A long circuit's schedule would only delay its refusal.
            self._schedule = schedule_pass(graph.edges[order][:, order], d, always_open)
            seconds = self._schedule.seconds
        if (least := _FEWEST_PASSES * seconds / 2) > limit:
            raise LimitError(
                f"The amplitudes engine takes about 2^{math.log2(max(steps, d**always_open)):.1f} steps for one "
                f"amplitude, and {duration(least)} on two cores for the fewest that give an estimate, past the limit "
                f"of {duration(limit)}. {option('time_limit', 'SECONDS')} allows more, and a longer search for a "
                "cheaper order."
            )
        schedule = self._schedule
        _require_small_table(schedule.largest_table)
        memory = schedule.shared_bytes + schedule.thread_bytes
        if resources.scheduler is None:
            limits.require_memory(memory, "The amplitudes engine", f"Use a larger machine, or {option('scheduler')}.")
        self._order, self._local = order, graph.local[order]
        self._resources = replace(resources, device="cpu")
        spread = _NOISY_SPREAD if task.is_noisy else _TYPICAL_SPREAD
        pairs = 0 if task.is_noisy else math.comb(len(order) - schedule.open_count, 2) * (d - 1) ** 2
        listed = pairs if pairs * seconds / 2 < budget_leading_term(resources) else 0
        self._passes = _FEWEST_PASSES + listed + (spread / resources.precision) ** 2
        self.cost = Cost(per_scale=min(limit, self._passes * seconds / 2), memory=memory)

    def require_runnable(self, points: Sequence[Parameters]) -> None:
        """Raise `LimitError` if the noise of some point is too strong for this engine."""
        for point in {point.noise_name: point for point in points}.values():
            require_low_noise(defer(self._task.scaled(point.noise_scale, point.rates)), self._choi)

    def evaluate(self, points: Sequence[Parameters]) -> list[StratifiedOutcome]:
        from threadpoolctl import threadpool_limits

        spectra = Spectra.from_states(list(self._task.inputs.values()))
        groups: dict[tuple[str, str], list[Parameters]] = defaultdict(list)
        for point in dict.fromkeys(points):
            groups[point.noise_name, digest(spectra.compute_relative_odds(point.eps))].append(point)
        name = digest(self._schedule.edges, self._schedule.cuts, self._task.dimension, *self._counts)
        # The folder belongs to the task, and each run saves its tiles in a folder within it.
        Checkpoint(self._resources.checkpoint, job_in(self._task.dimension, self._task.digest()), _JOB)
        outcomes: dict[Parameters, StratifiedOutcome] = {}
        resources = self._resources
        if resources.time_limit is not None:
            resources = replace(resources, time_limit=resources.time_limit / len(groups))
        try:
            with threadpool_limits(1, "blas"), Progress(_JOB) as progress:
                for group in groups.values():
                    # A single run shows its own progress, which includes the precision that it has reached.
                    with progress.part(1 / len(groups)) if len(groups) > 1 else contextlib.nullcontext():
                        outcomes.update(zip(group, self._estimate(name, spectra, group, resources), strict=True))
        finally:
            free_overlaps()
        return [outcomes[point] for point in points]

    @property
    def _counts(self) -> tuple[int, int]:
        return len(self._task.outputs), len(self._task.inputs)

    def _estimate(
        self, name: str, spectra: Spectra, points: list[Parameters], resources: Resources
    ) -> list[StratifiedOutcome]:
        """Estimate a group of points that have the same noise, and the same relative odds of their inputs' errors."""
        task, schedule = self._task, self._schedule
        d, (outputs, inputs) = task.dimension, self._counts
        first, eps_values = points[0], [point.eps for point in points]
        faults = list_faults(defer(task.scaled(first.noise_scale, first.rates)), self._choi)
        kets = np.tile(np.eye(d, dtype=complex), (len(self._order), 1, 1))
        kets[:outputs] = Spectra.from_states([task.target]).vectors.conj()
        kets[outputs : outputs + inputs] = spectra.vectors
        odds = np.ones((len(self._order), d))
        odds[outputs : outputs + inputs] = spectra.compute_relative_odds(first.eps)
        opened, closed = np.split(self._order, [schedule.open_count])
        kets[opened] *= np.sqrt(odds[opened])[:, None]
        patterns = Patterns(
            name=name,
            schedule=schedule,
            outputs=outputs,
            inputs=inputs,
            qudits=self._order,
            local=self._local,
            kets=kets[self._order],
            odds=odds[closed],
            detector_values=self._choi.detector_values,
            faults=faults,
            seed=resources.seed or 0,
        )
        is_noisy = len(faults.effects) > 0
        are_targets = all(state is task.target for state in task.inputs.values())
        has_floor = is_noisy and are_targets and outputs == 1 and 0 in eps_values and twirl_depolarizes(task.target)
        if resources.scheduler is None:
            threads = limits.how_many_fit(schedule.thread_bytes, schedule.shared_bytes, resources.threads)
            resources = replace(resources, workers=threads)
        # The precision and the time limit are left out, so that a more precise run can resume a coarser one.
        run = digest(_FORMAT_VERSION, name, points, patterns.seed, patterns.tile_passes)
        with Checkpoint(resources.with_subfolder(run[:16]).checkpoint, run, _JOB) as saved, Progress(_JOB) as progress:
            unit = self._choi.mixed_success * faults.unheralded
            estimation = Estimation(patterns, spectra.compute_odds, unit, resources, saved, progress)
            return estimation.run(eps_values, self._passes, are_targets and not is_noisy, has_floor)


def _require_small_table(entries: int, purpose: str = "") -> None:
    if entries > _MOST_TABLE_ENTRIES:
        raise LimitError(
            f"The amplitudes engine needs a table of 2^{math.log2(entries):.1f} entries{purpose}, past the limit of "
            f"2^{math.log2(_MOST_TABLE_ENTRIES):.0f}."
        )


def _find_order(edges: Array, d: int, order: Array, fixed: int, seconds: float) -> tuple[Array, float]:
    """Return an order of the vertices, and the number of steps that one pass takes in that order.

    A short search comes first. A longer one follows only if the smallest useful run would then take under `seconds`.
    """
    moves = min(_FIRST_EXCHANGES // len(order), math.factorial(len(order)))
    order, steps = anneal_order(edges, d, order, fixed, moves)
    exchanges = min(_MOST_EXCHANGES, int(_EXCHANGES_PER_STEP * steps))
    if exchanges > _FIRST_EXCHANGES and _FEWEST_PASSES * steps * _STEP_SECONDS / 2 < seconds:
        return anneal_order(edges, d, order, fixed, exchanges // len(order))
    return order, steps

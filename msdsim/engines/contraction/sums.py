"""Build, plan and evaluate the tensor network for one quantity of a task."""

import copy
import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import flint
import numpy as np

from msdsim.base import limits
from msdsim.base.balls import PRECISION, Ball, wider_precision
from msdsim.base.modular import Array
from msdsim.circuits.channels import Fault
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import with_problem
from msdsim.compute.progress import duration, track
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.evaluation import rounded
from msdsim.engines.contraction.evaluation.arithmetic import Buffers
from msdsim.engines.contraction.evaluation.program import MergeSchedule, build_leaves, schedule_merges
from msdsim.engines.contraction.network.building import LARGEST_TABLE, NotRealError, Question, build_network
from msdsim.engines.contraction.network.simplify import Simplified, simplify
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.contraction.planning import planner, store
from msdsim.engines.plans import Parameters

# This holds the sum with every open form at 0, and the mapped sums divided by it, or None if it may be 0.
Normalised = tuple[Ball, Array | None]
LinearMap = Callable[[Array], Array]  # It acts on the first axis.

_MORE_LEAVES_IF_REAL = 1.3  # Real tables are four times as fast, but their signs may need leaves of their own.
_SPARE_PHASES = 22  # This many phases are tolerated at the circuit's end, beyond the two forms of each qudit.
_SECONDS_PER_BALL_PRODUCT = 6e-7
_SECONDS_PER_LEAF = 3e-4
_BYTES_PER_BALL = 500


class Sum:
    """A sum is a tensor network together with the route by which it is contracted.

    The constructor plans the route, and raises `LimitError` if the contraction is too large. The sum can then be
    evaluated at any point, in doubles or in ball arithmetic. The sums of one task may share their `known` tables.
    """

    def __init__(self, task: Task, request: Question, resources: Resources, known: dict[Hashable, Any]) -> None:
        self.network = _choose_network(task, request, resources, known)
        self.stages = planner.find_route(self.network, resources)
        self._task, self._request = task, request
        self._on_gpu = resources.on_gpu

    @property
    def tables(self) -> list[SiteTable]:
        return list(dict.fromkeys(factor.table for factors in self.network.factors for factor in factors))

    def with_tables(self, changed: Mapping[Fault | None, SiteTable]) -> "Sum":
        """Return a copy with the same route, in which some faults have other tables."""
        other = copy.copy(self)
        factors = [
            [factor._replace(table=changed[factor.fault]) if factor.fault in changed else factor for factor in leaf]
            for leaf in self.network.factors
        ]
        other.network = replace(self.network, factors=factors)
        return other

    @property
    def seconds(self) -> float:
        return self.stages.steps * planner.seconds_per_step(self.network) + _SECONDS_PER_LEAF * len(self.network.leaves)

    @property
    def slice_bytes(self) -> int:
        return self.largest_entries * (8 if self.network.is_real else 16)

    @property
    def largest_entries(self) -> int:
        """Return a generous estimate of the number of entries that one slice holds in memory at once."""
        upper = self.stages.upper
        return 3 * sum(sorted(upper.dimension ** len(edge) for edge in upper.edges)[-3:])

    @property
    def has_exact_tables(self) -> bool:
        return all(table.is_exact for table in self.tables)

    @property
    def seconds_in_balls(self) -> float:
        return self.stages.products * _SECONDS_PER_BALL_PRODUCT * (1 if self.network.is_real else 3)

    @property
    def bytes_in_balls(self) -> int:
        return self.largest_entries * _BYTES_PER_BALL

    @functools.cached_property
    def _program(self) -> MergeSchedule:
        return schedule_merges(self.stages, uses_kernels=True, only_matrices=self._on_gpu)

    def entries(self, point: Parameters) -> dict[SiteTable, Array]:
        return {table: table.entries(point).ravel() for table in self.tables}

    def in_doubles(self, point: Parameters, linear_map: LinearMap, resources: Resources) -> Normalised:
        program, network, entries = self._program, self.network, self.entries(point)
        job = ""
        if resources.checkpoint is not None:  # A slice's value includes a power of d that depends on the tree.
            problem = self._task.scaled(point.noise_scale, point.rates).digest(), point.eps, self._request
            job = with_problem(rounded.name_job(program, network, entries), *problem, program.exponent)
        return rounded.estimate(program, network, entries, job, resources, self.slice_bytes).normalised(linear_map)

    def plain_values(self, point: Parameters) -> tuple[Array, Array]:
        """Return the real sum at each value of the open forms, in doubles, and one sample of its rounding error."""
        entries = self.entries(point)
        is_real = self.network.is_real
        values = self._summed(rounded.long_leaves(self.network, entries), np.dtype(float if is_real else complex))
        shadow = self._summed(rounded.shadow_leaves(self.network, entries, 0), np.dtype("f" if is_real else "F"))
        return values.real, (shadow.real - values.real) / rounded.COARSER

    def rough_probabilities(self) -> list[float]:
        """Return the distribution of one open parity at ε = 0, for a task that accepts every run.

        The rounding error is not bounded.
        """
        leaves = rounded.long_leaves(self.network, self.entries(Parameters()))
        values = self._summed(leaves, np.dtype(float if self.network.is_real else complex))
        return (np.fft.fft(values).real / len(values) / values[0].real).tolist()

    def _summed(self, leaves: list[Array], dtype: np.dtype) -> Array:
        program = self._program
        buffers = Buffers()
        shared = program.shared_tables(leaves, dtype)
        wide = float if self.network.is_real else complex
        bits = program.exponent * math.log2(self.network.field.dimension)
        total = np.zeros(self.network.field.dimension**program.open_forms, wide)
        for number in range(program.slices):
            result = program.slice_sum(shared, number, dtype, buffers)
            total += (result.values * np.exp2(np.longdouble(result.exponent + bits))).astype(wide)
        return total

    def in_balls(self, point: Parameters, linear_map: LinearMap, bits: int = PRECISION) -> Normalised:
        """Evaluate the sum in ball arithmetic, which bounds every rounding error rigorously.

        A ball's radius can grow by √2 at each rotation, although the true error does not. More `bits` compensate for
        that. The sum then starts from the centres of the tables' balls, and their radii are added once at the end. This
        is valid because every step is a quantum channel, which magnifies no error.
        """
        entries = self.wide_entries(point)
        if bits == PRECISION:
            total = self.wide_values(entries)
        else:
            radius = max(ball.rad() for balls in entries.values() for ball in balls)
            slack = flint.arb(0, radius * LARGEST_TABLE * sum(map(len, self.network.factors)))
            centres = {table: np.array([ball.mid() for ball in balls]) for table, balls in entries.items()}
            with wider_precision(bits):
                total = self.wide_values(centres) + flint.acb(slack, slack)
        return total[0].real, linear_map(total / total[0].real) if total[0].real > 0 else None

    def wide_entries(self, point: Parameters) -> dict[SiteTable, Array]:
        entries = self.entries(point)
        if self.network.is_real:
            return {table: np.array([flint.acb(ball).real for ball in balls]) for table, balls in entries.items()}
        return entries

    def wide_values(self, entries: Mapping[SiteTable, Array]) -> Array:
        """Return the sum at each value of the open forms, for entries that are balls or series of balls."""
        program = schedule_merges(self.stages, uses_kernels=False)
        d = self.network.field.dimension
        dtype = np.dtype(object)
        total = np.full(d**program.open_forms, flint.acb(0))
        shared = program.shared_tables(build_leaves(self.network, entries, object), dtype)
        for number in track("Wide arithmetic", range(program.slices), program.slices):
            total += program.slice_sum(shared, number, dtype, Buffers()).values
        return total * flint.acb(d) ** program.exponent

    def obstacle_to_balls(self, passes: float = 1) -> str | None:
        """Return the reason why this many passes in ball arithmetic are not possible, or None if they are."""
        if not self.has_exact_tables:
            return "some gate or channel is itself known only in doubles"
        if (seconds := passes * self.seconds_in_balls) > limits.WIDE_SECONDS:
            return f"wider arithmetic would take about {duration(seconds)}"
        if self.bytes_in_balls > limits.WIDE_BYTES:
            return "wider arithmetic would take too much memory"
        return None


def _choose_network(task: Task, request: Question, resources: Resources, known: dict[Hashable, Any]) -> Simplified:
    """Build the network, with the checks' phases in time order if at the end they would dominate its width.

    A checkpoint whose route has the phases at the end keeps that network, since its saved slices belong to it.
    """
    has_many = sum(parity.value != 0 for parity in task.accept) > 2 * task.circuit.width + _SPARE_PHASES
    if has_many and resources.checkpoint is not None:
        has_many = not store.list_widths(_smallest_network(task, request, known), resources.checkpoint)
    return _smallest_network(task, replace(request, phases_in_time=has_many), known)


def _smallest_network(task: Task, request: Question, known: dict[Hashable, Any]) -> Simplified:
    def simplified(is_real: bool) -> Simplified:
        return simplify(build_network(task, request, is_real, known))

    try:
        real = simplified(is_real=True) if task.dimension == 2 else None
    except NotRealError:
        real = None
    if real is not None and len(real.leaves) < 32:
        return real
    plain = simplified(is_real=False)
    return real if real is not None and len(real.leaves) <= _MORE_LEAVES_IF_REAL * len(plain.leaves) else plain

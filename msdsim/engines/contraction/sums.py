"""One question about a task, from its network to its sum."""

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
from msdsim.engines.contraction.evaluation.program import MergeSchedule, leaves_of, program_of
from msdsim.engines.contraction.network.building import LARGEST_TABLE, NotRealError, Question, build_network
from msdsim.engines.contraction.network.simplify import Simplified, simplify
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.contraction.planning import planner, store
from msdsim.engines.plans import Parameters

# The sum with every open form at 0, and the mapped sums divided by that. Those are None if it may be 0.
Normalised = tuple[Ball, Array | None]
LinearMap = Callable[[Array], Array]  # Acts on the first axis.

_MORE_LEAVES_IF_REAL = 1.3  # Real tables are four times as fast, but their signs may need leaves of their own.
_SPARE_PHASES = 22  # Beyond the two forms of each qudit.
_SECONDS_PER_BALL_PRODUCT = 6e-7
_SECONDS_PER_LEAF = 3e-4
_BYTES_PER_BALL = 500


class Sum:
    """The network of one question, with the route by which it is contracted.

    Making one plans it, and raises `LimitError` if it is out of reach. It can then be evaluated at any point, in
    doubles or in balls. Sums of one task may share their `known` tables.
    """

    def __init__(self, task: Task, question: Question, resources: Resources, known: dict[Hashable, Any]) -> None:
        self.network = _choose_network(task, question, resources, known)
        self.stages = planner.find_route(self.network, resources)
        self._task, self._question = task, question
        self._on_gpu = resources.on_gpu

    @property
    def tables(self) -> list[SiteTable]:
        return list(dict.fromkeys(factor.table for factors in self.network.factors for factor in factors))

    def with_tables(self, changed: Mapping[Fault | None, SiteTable]) -> "Sum":
        """The same route, with other tables for some faults."""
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
        """A generous count of the entries that are alive at once in one slice."""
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
        return program_of(self.stages, uses_kernels=True, only_matrices=self._on_gpu)

    def entries(self, point: Parameters) -> dict[SiteTable, Array]:
        return {table: table.entries(point).ravel() for table in self.tables}

    def in_doubles(self, point: Parameters, linear_map: LinearMap, resources: Resources) -> Normalised:
        program, network, entries = self._program, self.network, self.entries(point)
        job = ""
        if resources.checkpoint is not None:  # A slice's value carries a power of d that depends on the tree.
            problem = self._task.scaled(point.noise_scale, point.rates).digest(), point.eps, self._question
            job = with_problem(rounded.name_job(program, network, entries), *problem, program.exponent)
        return rounded.estimate(program, network, entries, job, resources, self.slice_bytes).normalised(linear_map)

    def plain_values(self, point: Parameters) -> tuple[Array, Array]:
        """The real sum at each value of many open forms, as doubles, and one draw of its rounding error."""
        entries = self.entries(point)
        is_real = self.network.is_real
        values = self._summed(rounded.long_leaves(self.network, entries), np.dtype(float if is_real else complex))
        shadow = self._summed(rounded.shadow_leaves(self.network, entries, 0), np.dtype("f" if is_real else "F"))
        return values.real, (shadow.real - values.real) / rounded.COARSER

    def rough_chances(self) -> list[float]:
        """Of each value of one open sum, at ε = 0, with no bound on rounding. For tasks that accept every run."""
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
        """Every rounding is bounded rigorously.

        A radius can grow by √2 at each rotation, though the true error does not. More `bits` leave room for that.
        The sum then starts from the tables' centres, and their radii are added once at the end: every step is a
        quantum channel, which magnifies no error.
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
        """The sum at each value of the open forms, for entries that are balls, or series of balls."""
        program = program_of(self.stages, uses_kernels=False)
        d = self.network.field.dimension
        dtype = np.dtype(object)
        total = np.full(d**program.open_forms, flint.acb(0))
        shared = program.shared_tables(leaves_of(self.network, entries, object), dtype)
        for number in track("Wide arithmetic", range(program.slices), program.slices):
            total += program.slice_sum(shared, number, dtype, Buffers()).values
        return total * flint.acb(d) ** program.exponent

    def obstacle_to_balls(self, passes: float = 1) -> str | None:
        """Why this many passes in wide arithmetic cannot be made, if they cannot."""
        if not self.has_exact_tables:
            return "some gate or channel is itself known only in doubles"
        if (seconds := passes * self.seconds_in_balls) > limits.WIDE_SECONDS:
            return f"wider arithmetic would take about {duration(seconds)}"
        if self.bytes_in_balls > limits.WIDE_BYTES:
            return "wider arithmetic would take too much memory"
        return None


def _choose_network(task: Task, question: Question, resources: Resources, known: dict[Hashable, Any]) -> Simplified:
    """Put the phases of the checks in time order, if at the circuit's end they would make up most of its width.

    A checkpoint whose plan has them at the end keeps that network, since its slices belong to it.
    """
    has_many = sum(parity.value != 0 for parity in task.accept) > 2 * task.circuit.width + _SPARE_PHASES
    if has_many and resources.checkpoint is not None:
        has_many = not store.list_widths(_smallest_network(task, question, known), resources.checkpoint)
    return _smallest_network(task, replace(question, phases_in_time=has_many), known)


def _smallest_network(task: Task, question: Question, known: dict[Hashable, Any]) -> Simplified:
    def simplified(is_real: bool) -> Simplified:
        return simplify(build_network(task, question, is_real, known))

    try:
        real = simplified(is_real=True) if task.dimension == 2 else None
    except NotRealError:
        real = None
    if real is not None and len(real.leaves) < 32:
        return real
    plain = simplified(is_real=False)
    return real if real is not None and len(real.leaves) <= _MORE_LEAVES_IF_REAL * len(plain.leaves) else plain

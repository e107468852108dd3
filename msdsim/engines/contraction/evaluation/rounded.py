"""Contract in floating point, and measure the rounding error of the result.

A worst-case bound would be thousands of times too large, and would leave no known digit of an error rate near 10⁻⁹. The
same steps are therefore run again as a *shadow*, in which every rounding is 2²⁹ times as coarse. It uses singles where
the result uses doubles, and starts from leaves that are perturbed to match. Rounding errors propagate linearly, so the
shadow's deviation divided by 2²⁹ is one sample, or *draw*, of the result's own error. For example, a shadow that is off
by 5·10⁻⁷ indicates an error of about 10⁻¹⁵. Each slice and each further shadow gives one more draw.

Small merges use the platform's long double. That costs little, and they have too few entries for their errors to
average out.
"""

import contextlib
import functools
import math
import threading
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import flint
import numpy as np

from msdsim.base import limits
from msdsim.base.balls import Ball, long_doubles
from msdsim.base.modular import Array
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.resumable import gather_tiles
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.evaluation import gpu
from msdsim.engines.contraction.evaluation.arithmetic import Buffers, Scaled
from msdsim.engines.contraction.evaluation.program import MergeSchedule, build_leaves
from msdsim.engines.contraction.network.simplify import Simplified
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.contraction.planning.store import digest_structure

JOB = "Contraction"
SHARED_BYTES = 2**26  # This much memory is set aside for the tables that all slices read.
COARSER = 2.0**29
_SAFETY = 12  # The bound is this many times the deviation that the shadows show.
_SHADOWS_IF_UNSLICED = 3
_MOST_MEMORIES = 2
_LONG_ROUNDING = float(np.finfo(np.longdouble).eps)
_DOUBLE_ROUNDING = float(np.finfo(float).eps)


@dataclass(frozen=True)
class RoundedSum:
    """This holds a network's sum at each value of its open forms, and a row for each draw of its rounding error.

    The squares of the draws add up to the expected square of the error. `floor` is the relative error of the final
    rounding.
    """

    values: Array
    draws: Array
    unit: Ball
    floor: float

    def normalised(self, linear_map: Callable[[Array], Array]) -> tuple[Ball, Array | None]:
        """Return the sum at 0 and the mapped sums divided by it, as balls. Any common error cancels in the ratios."""
        first = self.values[0].real
        first_draws = self.draws[:, 0].real
        radius = _SAFETY * _length(first_draws)
        if COARSER * _length(first_draws) > abs(first) / 2:
            # The shadow has lost the sum entirely. It may have cancelled exactly, and then it measures nothing.
            radius += 2 * abs(float(first))
        total = (first + flint.arb(0, radius)) * self.unit
        # Terms that cancel exactly may hide a small remainder.
        total += flint.arb(0, self.floor) * (total if first != 0 else 1)
        if not total > 0:
            return total, None
        ratios = np.array([complex(value / first) for value in self.values])
        draws = linear_map((self.draws - np.outer(first_draws, ratios)).T / float(first))
        radii = [_SAFETY * _length(row) + self.floor for row in draws]
        pairs = zip(linear_map(self.values / first), radii, strict=True)
        return total, np.array(
            [ratio + flint.acb(flint.arb(0, radius), flint.arb(0, radius)) for ratio, radius in pairs]
        )


def _length(draws: Array) -> float:
    length = float(np.linalg.norm(draws))
    return length if math.isfinite(length) else math.inf


def rounded_entries(exact: Array, is_real: bool) -> Array:
    return long_doubles(exact).real.copy() if is_real else long_doubles(exact)


def long_leaves(network: Simplified, exact: Mapping[SiteTable, Array]) -> list[Array]:
    entries = {table: rounded_entries(balls, network.is_real) for table, balls in exact.items()}
    return build_leaves(network, entries, np.longdouble if network.is_real else np.clongdouble)


def shadow_leaves(network: Simplified, exact: Mapping[SiteTable, Array], seed: int) -> list[Array]:
    """Return the leaves of a shadow, with randomly perturbed entries.

    Equal entries get equal perturbations, since their true rounding errors are also equal and add up coherently.
    """
    random = np.random.default_rng(seed)
    entries = {}
    for table, balls in exact.items():
        values, places = np.unique(rounded_entries(balls, network.is_real), return_inverse=True)
        sizes = random.uniform(1, 2, len(values)) * random.choice([-1, 1], len(values))
        sizes *= COARSER * (_LONG_ROUNDING if table.is_exact else _DOUBLE_ROUNDING)
        if not network.is_real:
            sizes = sizes * np.exp(2j * np.pi * random.random(len(values)))
        is_exact = np.array([flint.acb(ball).is_exact() and abs(flint.acb(ball)) == 1 for ball in balls.flat])
        entries[table] = values[places] * (1 + np.where(is_exact, 0, sizes[places]))
    dtype = float if network.is_real else complex
    leaves = build_leaves(network, {table: values.astype(dtype) for table, values in entries.items()}, dtype)
    # These factors have the product 1. They change only the roundings, which would otherwise repeat in every shadow.
    factors = random.uniform(1, 2, len(leaves))
    return [leaf * factor for leaf, factor in zip(leaves, factors / np.roll(factors, 1), strict=True)]


class _Slices:
    """Evaluate one slice by its number, and return a row for the result and for each shadow, as in `_as_row`.

    Only the leaves are sent to a Dask worker. It computes the shared tables itself, and keeps them for its next slice.
    """

    def __init__(self, program: MergeSchedule, leaves: list[list[Array]], job: str, threads: int, on_gpu: bool) -> None:
        self._on_gpu = on_gpu
        self._program = program
        self._leaves = leaves
        self._job = job
        self._threads = threads

    def __call__(self, number: int) -> Array:
        memory = _memory_for(self._job)
        rows = []
        for run, leaves in enumerate(self._leaves):
            dtype = _working_type(np.iscomplexobj(leaves[0]), is_shadow=run > 0)
            with memory.lock:
                if run not in memory.shared:
                    memory.shared[run] = self._program.shared_tables(leaves, dtype)
            if self._on_gpu:
                result = gpu.slice_sum(self._program, self._job, run, memory.shared[run], number, dtype)
                rows.append(_as_row(number, result))
                continue
            buffers = memory.buffers.setdefault(threading.get_ident(), Buffers(self._threads))
            with np.errstate(all="ignore"):
                rows.append(_as_row(number, self._program.slice_sum(memory.shared[run], number, dtype, buffers)))
        return np.array(rows)[None]


def _working_type(is_complex: bool, is_shadow: bool) -> np.dtype:
    if is_shadow:
        return np.dtype(np.complex64 if is_complex else np.float32)
    return np.dtype(np.complex128 if is_complex else np.float64)


class _Memory:
    """One process keeps this between the slices of a job: the shared tables, and each thread's buffers."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.shared: dict[int, list[Scaled]] = {}
        self.buffers: dict[int, Buffers] = {}


_memories: dict[str, _Memory] = {}


def _memory_for(job: str) -> _Memory:
    for other in list(_memories)[:-_MOST_MEMORIES]:  # A worker is never told that a job is over.
        _memories.pop(other, None)
    return _memories.setdefault(job, _Memory())


@functools.cache
def blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _as_row(number: int, result: Scaled) -> Array:
    """Return a row of the slice's number and binary exponent, its values in doubles, and their rounding remainders."""
    high = result.values.astype(complex)
    return np.concatenate([[number, result.exponent], high, (result.values - high).astype(complex)])


def estimate(
    program: MergeSchedule,
    network: Simplified,
    exact: Mapping[SiteTable, Array],
    job: str,
    resources: Resources,
    slice_bytes: int,
) -> RoundedSum:
    """Evaluate the sum and its shadows.

    As many slices run at once as fit in memory, and any spare threads divide the large merges among them.
    """
    cores = resources.threads
    if resources.on_gpu:
        resources = resources.for_devices(streams=1)
    else:
        resources = replace(resources, workers=limits.how_many_fit(slice_bytes, SHARED_BYTES, cores))
    shadows = range(_SHADOWS_IF_UNSLICED if program.slices == 1 else 1)
    leaves = [long_leaves(network, exact), *(shadow_leaves(network, exact, seed) for seed in shadows)]
    found: list[Array] = []
    memory_key = uuid.uuid4().hex
    is_local = resources.scheduler is None
    threads_per_slice = max(1, cores // min(program.slices, resources.threads)) if is_local else 1
    work = _Slices(program, leaves, memory_key, threads_per_slice, resources.on_gpu)
    in_place = is_local and program.slices == 1 and not resources.on_gpu
    try:
        # Every core already has a thread, so BLAS must not start more.
        with blas().limit(limits=1) if program.uses_kernels else contextlib.nullcontext():
            gather_tiles(work, program.slices, found.extend, job, JOB, resources, in_place)
    finally:
        _memories.pop(memory_key, None)
    by_slice = np.array(sorted(found, key=lambda rows: rows[0, 0].real))
    return _summed(program, by_slice, uses_doubles=program.uses_kernels or resources.on_gpu)


def name_job(program: MergeSchedule, network: Simplified, exact: Mapping[SiteTable, Array]) -> str:
    """Return the name of this sum in a checkpoint, which is a digest of its forms, its leaves and its exact rates."""
    forms = fingerprint(digest_structure(network), list(map(hex, program.sliced)))
    distinct = ({id(ball): ball for ball in balls}.values() for table, balls in exact.items() if table.labels is None)
    rates = [
        sorted({flint.acb(ball).real.mid().str(30, radius=False) for ball in balls if abs(ball) > 1e-100})
        for balls in distinct
    ]
    return fingerprint("contraction", forms, np.concatenate(long_leaves(network, exact)).astype(complex), rates)


def _summed(program: MergeSchedule, rows: Array, uses_doubles: bool) -> RoundedSum:
    """Add up rows that are indexed by slice and by run. They are added as balls, so their order cannot matter."""
    count = (rows.shape[2] - 2) // 2
    exponents = rows[:, :, 1].real.astype(np.int64)
    is_used = abs(rows[:, 0, 2:]).max(axis=1) > 0
    largest = int(exponents[is_used, 0].max()) if is_used.any() else 0
    with np.errstate(all="ignore"):
        parts = np.ldexp(rows[:, :, 2:].view(float), (exponents - largest)[:, :, None]).view(complex)
    high, low = parts[:, :, :count], parts[:, :, count:]
    values = np.array([sum(map(flint.acb, column.tolist())) for column in np.vstack([high[:, 0], low[:, 0]]).T], object)
    deviations = (high[:, 1:] - high[:, :1] - low[:, :1]) / COARSER / math.sqrt(rows.shape[1] - 1)
    # The slices' independent errors add in quadrature, and their common error shows in their sum.
    draws = deviations.sum(axis=0) if len(rows) == 1 else np.vstack([deviations.sum(axis=0), *deviations])
    unit = flint.arb(2) ** largest * flint.arb(program.field.dimension) ** program.exponent
    return RoundedSum(values, draws, unit, _floor(program, uses_doubles, is_real=not rows.imag.any()))


def _floor(program: MergeSchedule, uses_doubles: bool, is_real: bool) -> float:
    """Return the least relative error that is claimed.

    With few distinct values, a shadow may happen to round with no error while the result has some. That does not happen
    with many slices, so they get a lower floor.
    """
    rounding = _DOUBLE_ROUNDING if uses_doubles else _LONG_ROUNDING
    return rounding * (1 if is_real and program.uses_kernels and program.slices > 1 else 16)

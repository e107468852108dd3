"""Evaluate the Pauli sum term by term, for noise or states that are too varied for a histogram.

A term's value is a product of one factor for each *site*, which is an input or a noise channel. Neighbouring sites
share a look-up table of their joint factor. Five qubits, for example, share a table of 4⁵ entries, so the value of a
term on 25 inputs is a product of five look-ups.

Each term is the product of a *head* and a *tail*, which are products of the later and of the first generators. Their
table indices combine by XOR for qubits, and for odd d by adding digits in base 2d − 1, which never carries. The sums
are in double precision, and come with a bound on their rounding error.
"""

import functools
import math
import uuid
from dataclasses import dataclass

import numpy as np
from numba import uint64

from msdsim.base import modular
from msdsim.base.balls import Polynomial
from msdsim.base.errors import LimitError, option
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.circuits.channels import Channel
from msdsim.circuits.task import Task
from msdsim.compute.checkpoint import job_in, with_problem
from msdsim.compute.jit import kernel
from msdsim.compute.products_gpu import Tables, Words, sum_products
from msdsim.compute.rounded_sums import sum_tiles
from msdsim.compute.runner import Resources
from msdsim.compute.simd import popcount
from msdsim.protocol.cliffords import characters
from msdsim.protocol.states import State

_TABLE_ENTRIES = 1024
_LARGEST_TABLE = 2**20
_MOST_TAILS = 1024
_LOOKUPS_PER_TILE = 2**27
_LOCAL_LOOKUPS = 2**39


def product_sums(
    task: Task, inputs: Paulis, channels: list[tuple[Channel, Paulis]], rank: int, state: State, resources: Resources
) -> list[Polynomial]:
    """Return each coset's sum, as a polynomial in 1 − ε. The `task` that the terms come from identifies the work."""
    d = inputs.dimension
    cosets = len(inputs) - rank
    values = state.values
    if d == 2:
        values = values * [1, 1, 1, -1j]  # Terms are written with XZ, which is −iY.
    input_sites = [(inputs.on_qudits([qudit]), values) for qudit in range(inputs.width)]
    noise_sites = [(local, _eigenvalues(channel, d)) for channel, local in channels]
    weights = _pack([(local, np.arange(d * d) > 0) for local, _ in input_sites], d, np.add).factors
    work = _Products(inputs, rank, _pack(input_sites, d, np.multiply), weights, _pack(noise_sites, d, np.multiply))
    if not resources.offloaded and resources.time_limit is None and cosets * d**rank * work.lookups > _LOCAL_LOOKUPS:
        raise LimitError(
            f"This noise or state needs a product for each of {cosets * d**rank:.2g} terms, which would take "
            f"hours. Use fewer distinct rates, a smaller code, {option('time_limit')}, {option('device', 'gpu')} or "
            f"{option('scheduler')}."
        )

    roundings = 4 * (len(input_sites) + len(noise_sites)) + 2 * math.isqrt(d**work.tile_rank * d) + d**work.tail_rank
    job = ""
    if resources.checkpoint is not None:
        noise = (part for channel, local in channels for part in (channel.probabilities(d), local.vectors))
        name = job_in(d, "products", inputs.vectors, inputs.phase, rank, work.tile_rank, state.values, *noise)
        job = with_problem(name, task.digest())
    if resources.on_gpu:
        work.device_job = uuid.uuid4().hex
    return sum_tiles(work, cosets, work.tiles_per_coset, roundings, job, "Pauli sum", resources)


def _eigenvalues(channel: Channel, d: int) -> Array:
    """Return the factor by which the channel multiplies each Pauli.

    The factors are real, because an error and its inverse are equally likely.
    """
    if (2 * d - 1) ** (2 * len(channel.qudits)) > _LARGEST_TABLE:
        raise LimitError(f"Noise with this many rates is not supported in dimension {d}. Use one rate of each kind.")
    table = channel.probabilities(d)
    for _ in channel.qudits:
        table = np.tensordot(table, characters(d), (0, 0))
    return table.real.ravel()


@dataclass(frozen=True)
class _Tables:
    """The look-up tables of several groups of sites are stored end to end.

    Table t starts at `starts[t]` in `factors`. A Pauli's index into it is a sum over the columns of `digits` from
    `firsts[t]` up to the next table's first, each multiplied by its place value in `places`.
    """

    digits: Array
    places: Array
    firsts: Array
    starts: Array
    factors: Array

    def indices(self, powers: Array, d: int) -> Array:
        if not len(self.firsts):
            return np.zeros((len(powers), 0), np.uint32)
        weighted = modular.matmul(powers, self.digits, d) * self.places
        return np.ascontiguousarray(np.add.reduceat(weighted, self.firsts, axis=1), np.uint32)


def _pack(sites: list[tuple[Paulis, Array]], d: int, combine: np.ufunc) -> _Tables:
    """Merge neighbouring sites into look-up tables, joining their factors with `combine`.

    Each site is given as the generators restricted to its qudits, and a factor for each Pauli on those qudits.
    """
    base = 2 if d == 2 else 2 * d - 1
    groups: list[list[Array]] = []
    for local, table in sites:
        axes = 2 * local.width
        digit_values = np.arange(base) % d  # A sum of two digits is looked up before it is reduced.
        unreduced = table.reshape((d,) * axes)[np.ix_(*[digit_values] * axes)]
        if not groups or math.prod(part.size for part in groups[-1]) * unreduced.size > _TABLE_ENTRIES:
            groups.append([])
        groups[-1].append(unreduced + 0)  # Booleans become integers.
    tables = [functools.reduce(combine.outer, group) for group in groups]
    columns = [np.stack([local.x, local.z], axis=2).reshape(len(local), -1) for local, _ in sites]
    return _Tables(
        digits=np.hstack(columns or [np.zeros((0, 0))]),
        places=np.array([base**place for table in tables for place in reversed(range(table.ndim))], np.int64),
        firsts=np.cumsum([0] + [table.ndim for table in tables])[:-1],
        starts=np.cumsum([0] + [table.size for table in tables])[:-1].astype(np.uint32),
        factors=np.concatenate([table.ravel() for table in tables] or [np.zeros(0)]),
    )


class _Products:
    """This callable evaluates one tile of the sum, on the CPU or on a GPU.

    It runs on a GPU if `device_job` is set. The GPU then caches the tails under that name.
    """

    device_job: str | None = None

    def __init__(self, rows: Paulis, rank: int, inputs: _Tables, weights: Array, noise: _Tables) -> None:
        self._rows = rows
        self._rank = rank
        self._inputs = inputs
        self._weights = weights
        self._noise = noise
        d = rows.dimension
        self.lookups = 4 * len(inputs.starts) + len(noise.starts)
        most = min(_MOST_TAILS * 2**12, _LOOKUPS_PER_TILE // self.lookups)
        self.tile_rank = max(power for power in range(rank + 1) if d**power <= most)
        self.tail_rank = max(power for power in range(self.tile_rank // 2 + 1) if d**power <= _MOST_TAILS)
        self.tiles_per_coset = d ** (rank - self.tile_rank)

    def __call__(self, tile: int) -> tuple[Array, Array]:
        """Return the sum of a tile's terms and the sum of their magnitudes, for each Pauli weight on the inputs.

        A tile holds some heads of one coset, each multiplied by every tail.
        """
        rows = self._rows
        d = self._rows.dimension
        coset, number = divmod(tile, self.tiles_per_coset)
        numbers = np.arange(number * d**self.tile_rank, (number + 1) * d**self.tile_rank, d**self.tail_rank)
        heads, tails = (
            np.pad(modular.digits(indices, d, self._rank), ((0, 0), (0, len(rows) - self._rank)))
            for indices in (numbers, np.arange(d**self.tail_rank))
        )
        heads[:, self._rank + coset] = 1
        # For qubits, moving a head's Z past a tail's X gives a sign that is linear in the tail's number.
        crossings = modular.matmul(rows.products(heads).z, rows.x[: self.tail_rank].T, 2)
        if d > 2:
            crossings[:] = 0
        signs = (crossings @ 2 ** np.arange(self.tail_rank)).astype(np.uint64)
        tables = Tables(
            self._inputs.starts, self._inputs.factors, self._weights, self._noise.starts, self._noise.factors
        )
        if self.device_job:
            list_tails = functools.partial(self._list, tails)
            return sum_products(self.device_job, self._list(heads), list_tails, signs, tables, rows.width, d == 2)
        return _sum_products(
            tuple(self._list(heads)), tuple(self._list(tails)), signs, tuple(tables), rows.width, d == 2
        )

    def _list(self, powers: Array) -> Words:
        words = self._rows.products(powers)
        d = self._rows.dimension
        phases = np.array([1, 1j, -1, -1j])[words.powers_of_i()] if d == 2 else np.exp(2j * np.pi * words.phase / d)
        return Words(phases, self._inputs.indices(powers, d), self._noise.indices(powers, d))


@kernel
def _sum_products(
    heads: tuple[Array, ...],
    tails: tuple[Array, ...],
    crossings: Array,
    tables: tuple[Array, ...],
    width: int,
    by_xor: bool,
) -> tuple[Array, Array]:
    """Return the sum of all terms head·tail and the sum of their magnitudes, for each Pauli weight on the inputs.

    The tuples hold the fields of `Words` and of `Tables`.
    """
    head_phases, head_inputs, head_noise = heads
    tail_phases, tail_inputs, tail_noise = tails
    input_starts, input_factors, input_weights, noise_starts, noise_factors = tables
    totals = np.zeros(width + 1, np.complex128)
    sizes = np.zeros(width + 1)
    for head in range(len(head_phases)):
        partial = np.zeros(width + 1, np.complex128)
        for tail in range(len(tail_phases)):
            term = tail_phases[tail]
            weight = 0
            for table in range(len(input_starts)):
                left = head_inputs[head, table]
                right = tail_inputs[tail, table]
                index = uint64(input_starts[table] + (left ^ right if by_xor else left + right))
                term *= input_factors[index]
                weight += input_weights[index]
            if term == 0:
                continue
            factor = 1.0 - 2 * (popcount(crossings[head] & uint64(tail)) & 1)
            for table in range(len(noise_starts)):
                left = head_noise[head, table]
                right = tail_noise[tail, table]
                factor *= noise_factors[uint64(noise_starts[table] + (left ^ right if by_xor else left + right))]
            partial[weight] += term * factor
            sizes[weight] += (abs(term.real) + abs(term.imag)) * abs(factor)
        for weight in range(width + 1):
            totals[weight] += head_phases[head] * partial[weight]
    return totals, sizes

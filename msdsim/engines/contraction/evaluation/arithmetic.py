"""Run a schedule's steps on tables of any number type: doubles, singles or balls, real or complex.

A merge rearranges both tables into stacks of matrices and multiplies those, as `merges.py` describes. A long product
could leave the range of doubles, so each table has a separate binary exponent. For example, the table (2⁻⁵⁰⁰, 2⁻⁵⁰¹) is
held as (½, ¼) with the exponent −499.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from msdsim.base import modular
from msdsim.base.balls import long_doubles, root_of_unity
from msdsim.base.modular import Array
from msdsim.engines.contraction.evaluation.merges import Fold, Gather, MatrixMerge, MergeStep, ThinMerge
from msdsim.engines.contraction.network.addresses import addresses, codes, decoder, tiled_codes
from msdsim.engines.contraction.network.forms import Field, Form

_KERNEL_TYPES = tuple(map(np.dtype, (np.float32, np.float64, np.complex64, np.complex128)))
# A table's scale may drift from 1 by this many bits, in singles and in doubles, before a product of two could overflow.
_MOST_DRIFT = 48, 400
_LEAST_FOR_KERNELS = 2**12
_LEAST_REUSED = 2**17  # Buffers of fewer bytes are not reused.
_BLOCK_ENTRIES = 2**18
_LEAST_SHARED = 2**19  # A merge with this many entries is worth starting threads for.


class Scaled(NamedTuple):
    """This flat table stands for `values` × 2 ** `exponent`. `drift` bounds the bits by which its scale has moved."""

    values: Array
    exponent: int = 0
    drift: float = 0.0


class Buffers:
    """Lend out memory for one slice's tables and reuse it, since the system is slow to provide fresh pages.

    With several `threads`, each large merge is divided among them, and each thread has its own buffers in `helpers`.
    """

    def __init__(self, threads: int = 1) -> None:
        self.helpers = [Buffers() for _ in range(threads)] if threads > 1 else []
        self._free: dict[int, list[Array]] = defaultdict(list)
        self._lent: dict[int, Array] = {}

    def take(self, shape: Sequence[int], dtype: Any) -> Array:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size < _LEAST_REUSED or dtype == np.dtype(object):
            return np.empty(shape, dtype)
        fitting = [larger for larger, free in self._free.items() if free and size <= larger <= 4 * size]
        memory = self._free[min(fitting)].pop() if fitting else np.empty(size, np.uint8)
        self._lent[id(memory)] = memory
        return memory[:size].view(dtype).reshape(shape)

    def give_back(self, *tables: Array) -> None:
        """Release these tables' memory for reuse. Tables that did not come from `take` are ignored."""
        for table in tables:
            if (memory := self._lent.pop(id(table.base), None)) is not None:
                self._free[len(memory)].append(memory)


def run_steps(
    field: Field,
    steps: Sequence[MergeStep],
    tables: dict[int, Scaled],
    dtype: np.dtype,
    buffers: Buffers,
    slice_values: Sequence[int] = (),
) -> None:
    """Run the steps, replacing each one's operands in `tables` by its result. Large merges run in `dtype`."""
    runner = Runner(field, buffers, slice_values)
    for step in steps:
        operands = [tables.pop(node) for node in step.operands]
        tables[step.result] = runner.step(step, operands, dtype)
        buffers.give_back(*(operand.values for operand in operands))


def scale_product(values: Array, factors: Sequence[Scaled], growth: float, dtype: np.dtype) -> Scaled:
    """Attach the scale to `values`, which are sums of products of the factors and may have grown by `growth` bits."""
    drift = sum(factor.drift for factor in factors) + growth + 1
    result = Scaled(values, sum(factor.exponent for factor in factors), drift)
    most_drift = _MOST_DRIFT[0] if dtype in (np.float32, np.complex64) else _MOST_DRIFT[1]
    return rescaled(result) if drift > most_drift else result


def rescaled(table: Scaled) -> Scaled:
    """Move a power of two from the values into the exponent, which is exact. Balls have their own exponents."""
    if table.values.dtype == object or not table.drift:
        return table
    parts = table.values.view(np.finfo(table.values.dtype).dtype)
    most = 120 if parts.dtype == np.float32 else 1000
    exponent = int(np.clip(np.frexp(max(parts.max().item(), -parts.min().item()))[1], -most, most))
    parts *= 2.0**-exponent
    return Scaled(table.values, table.exponent + exponent)


@functools.cache
def roots_of_unity(dimension: int, dtype: Any) -> Array:
    if dimension == 2:
        return np.array([1, -1], dtype)
    roots = [root_of_unity(power, dimension) for power in range(dimension)]
    return np.array(roots) if dtype == np.dtype(object) else long_doubles(np.array(roots)).astype(dtype)


class Runner:
    """Run the merges of one slice on the CPU. Each result has a separate exponent, so that no table underflows."""

    def __init__(self, field: Field, buffers: Buffers, slice_values: Sequence[int]) -> None:
        self._buffers = buffers
        self._field = field
        self._d = field.dimension
        self._slice_values = slice_values

    def step(self, step: MergeStep, operands: Sequence[Scaled], dtype: np.dtype) -> Scaled:
        common = dtype if step.is_large else np.result_type(*(operand.values for operand in operands))
        values = self._run(step.action, *(operand.values.astype(common, copy=False) for operand in operands))
        return scale_product(values, operands, (step.summed + 2 * step.triples) * math.log2(self._d), dtype)

    def _run(self, action: Fold | MatrixMerge | ThinMerge, *tables: Array) -> Array:
        if isinstance(action, Fold):
            return self._fold(action, *tables)
        return self._thin(action, *tables) if isinstance(action, ThinMerge) else self._matrices(action, *tables)

    def _share(self, work: "Callable[[Runner, range], None]", count: int, entries: int) -> None:
        """Run `work` on `range(count)`, divided into one consecutive range for each thread."""
        helpers = self._buffers.helpers[:count] if entries >= _LEAST_SHARED else []
        if len(helpers) < 2:
            work(self, range(count))
            return
        runners = [Runner(self._field, buffers, self._slice_values) for buffers in helpers]
        ends = [count * number // len(helpers) for number in range(len(helpers) + 1)]
        with ThreadPoolExecutor(len(helpers)) as pool:
            list(pool.map(work, runners, map(range, ends, ends[1:])))

    def _offset(self, gather: Gather) -> Form:
        return self._field.combine(gather.by_slice, self._slice_values)

    def _shape(self, gather: Gather) -> list[int]:
        return [self._d ** len(axis) for axis in gather.axes]

    def _relisted(self, table: Array, axes: Sequence[list[Form]], offset: Form) -> Array:
        steps = tuple(step for axis in axes for step in axis)
        shape = [self._d ** len(axis) for axis in axes]
        if table.dtype not in _KERNEL_TYPES or math.prod(shape) < _LEAST_FOR_KERNELS:
            return table[addresses(self._field, steps, offset)].reshape(shape)
        from msdsim.engines.contraction.evaluation import kernels

        out = self._buffers.take(shape, table.dtype)
        tiles, inner, places = tiled_codes(self._field, steps)
        kernels.relist(table, (codes(self._field, tiles, offset), inner), places, decoder(self._d), out.reshape(-1))
        return out

    def _put_back(self, block: Array, table: Array, axes: Sequence[list[Form]], offset: Form) -> None:
        """Write a block back into its table, which is the inverse of `_relisted`."""
        steps = tuple(step for axis in axes for step in axis)
        if table.dtype not in _KERNEL_TYPES or block.size < _LEAST_FOR_KERNELS:
            table[addresses(self._field, steps, offset)] = block.ravel()
            return
        from msdsim.engines.contraction.evaluation import kernels

        tiles, inner, places = tiled_codes(self._field, steps)
        kernels.relist(block.reshape(-1), places, (codes(self._field, tiles, offset), inner), decoder(self._d), table)

    def _fold(self, fold: Fold, table: Array) -> Array:
        relisted = terms = self._relisted(table, fold.source.axes, self._offset(fold.source))
        while len(terms) > 1:
            terms = terms.reshape(self._d, -1, terms.shape[1]).sum(axis=0)
        if terms is not relisted:
            self._buffers.give_back(relisted)
        return terms[0]

    def _transformed(self, table: Array, is_large: bool, sign: int) -> Array:
        """Return the table's Fourier transform along axis 1."""
        d = self._d
        size = table.shape[1]
        stride = table[0, 0].size
        if size == 1:
            return table
        roots = roots_of_unity(d, table.dtype)[sign * np.arange(d) % d]
        if is_large:
            from msdsim.engines.contraction.evaluation import kernels

            kernels.transform(table.reshape(-1), stride, size, roots)
            return table
        characters = roots[np.outer(range(d), range(d)) % d]
        for digit in range(round(math.log(size, d))):
            table = (characters @ table.reshape(-1, d, stride * d**digit)).reshape(table.shape)
        return table

    def plan_blocks(self, merge: MatrixMerge) -> tuple[int, tuple[int, ...]]:
        """Return the number of batch forms that index a merge's blocks, and the shape of its result.

        A large merge runs in blocks of its batch, so that gathered entries are still in the cache when they are used.
        The result's axes are [block, batch, triple, column, row].
        """
        d = self._d
        batches, triples, summed, rows = self._shape(merge.left)
        blocks = batches * triples * summed * rows // _BLOCK_ENTRIES if merge.is_large else 1
        split = min(len(merge.left.axes[0]), int(math.log(max(1, blocks), d)))
        return split, (d**split, batches // d**split, triples, self._shape(merge.right)[-1], rows)

    def block_axes(self, gather: Gather, split: int, number: int) -> tuple[Sequence[list[Form]], Form]:
        """Return the address steps within one block of an operand, and the block's first address."""
        field = self._field
        batch, *others = gather.axes
        values = modular.digits(number, self._d, split).tolist()[::-1]
        return [batch[split:], *others], field.add(self._offset(gather), field.combine(batch[:split], values))

    def gather_block(self, table: Array, gather: Gather, split: int, number: int, is_large: bool) -> Array:
        return self._transformed(self._relisted(table, *self.block_axes(gather, split, number)), is_large, 1)

    def _matrices(self, merge: MatrixMerge, left: Array, right: Array) -> Array:
        split, shape = self.plan_blocks(merge)
        out = self._buffers.take(shape, left.dtype)

        def multiply(runner: Runner, numbers: range) -> None:
            for number in numbers:
                first = runner.gather_block(left, merge.left, split, number, merge.is_large)
                second = runner.gather_block(right, merge.right, split, number, merge.is_large)
                result = np.matmul(second.swapaxes(2, 3), first, out=out[number])
                runner._buffers.give_back(first, second)
                if (restored := self._transformed(result, merge.is_large, -1)) is not result:
                    result[:] = restored

        self._share(multiply, len(out), len(left))
        return out.reshape(-1)

    def _thin(self, merge: ThinMerge, left: Array, right: Array) -> Array:
        """Merge with one kernel that gathers and multiplies without copying, for matrices too thin for BLAS."""
        from msdsim.engines.contraction.evaluation import kernels

        field = self._field
        batch, rows, *left_block = merge.left.axes
        right_batch, *right_block = merge.right.axes
        listed = (
            codes(field, batch + rows, self._offset(merge.left)),
            codes(field, [step for axis in left_block for step in axis]),
            codes(field, right_batch, self._offset(merge.right)),
            codes(field, [step for axis in right_block for step in axis]),
        )
        sizes = tuple(self._shape(merge.right)[1:])
        triples, _, columns, lanes = sizes
        out = self._buffers.take([len(listed[0]) * triples * columns * lanes], left.dtype)
        tables = (left, right, out)
        roots = roots_of_unity(self._d, left.dtype)

        def multiply(_: Runner, blocks: range) -> None:
            kernels.thin_merge(tables, listed, sizes, (blocks.start, blocks.stop), decoder(self._d), roots)

        self._share(multiply, len(listed[0]), len(out))
        return out

"""Run a contraction exactly, on truncated power series whose coefficients are integers modulo a prime p.

A table has a row for each entry, and a column for each power of the noise scale. Residues lie between −p/2 and p/2, and
are stored in single precision. The prime is small enough that a whole sum of products is exact in doubles, so BLAS can
do the work.

For example, modulo 17 and to first order, (3 + 5s)·(4 + 2s) is −5 − 8s.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from msdsim.base.modular import Array
from msdsim.engines.contraction.evaluation.arithmetic import Buffers
from msdsim.engines.contraction.evaluation.merges import Fold, Gather, MatrixMerge, MergeStep
from msdsim.engines.contraction.evaluation.program import MergeSchedule
from msdsim.engines.contraction.network.addresses import codes, decoder

STORED = np.float32
_LARGEST_PRIME = 2**24  # Singles hold every integer up to this.
_BLOCK_VALUES = 2**16  # A block of this many values stays in the cache.


def largest_prime(program: MergeSchedule, terms: int) -> int:
    """Return an upper bound on the primes for which no sum exceeds 2⁵², with series of this many `terms`."""
    d = program.field.dimension
    merges = (step for step in program.once + program.per_slice if isinstance(step.action, MatrixMerge))
    longest = max([d, *(terms * d**step.summed for step in merges)])
    return min(_LARGEST_PRIME, 2 * math.isqrt(2**52 // longest))


class ResidueRun:
    """Run a schedule modulo one prime.

    `root` is a root of unity of order d modulo the prime. The schedule must have been made with `uses_kernels=False`.
    """

    def __init__(self, program: MergeSchedule, prime: int, root: int, buffers: Buffers) -> None:
        self._program = program
        self._field = program.field
        self._prime = prime
        self._buffers = buffers
        d = self._d = program.field.dimension
        self._roots = self._centred(np.array([pow(root, power, prime) for power in range(d)]))

    def _centred(self, values: Array) -> Array:
        return values - self._prime * np.rint(values / self._prime)

    def shared_tables(self, leaves: Sequence[Array]) -> list[Array]:
        tables = {node: self._centred(leaf).astype(STORED) for node, leaf in enumerate(leaves)}
        self._run(self._program.once, tables, [])
        shared = [tables[node].copy() for node in self._program.parts]
        self._buffers.give_back(*tables.values())
        return shared

    def slice_sum(self, shared: Sequence[Array], slice_values: list[int]) -> Array:
        """Return one slice's series as integers, with a row for each value of the open forms."""
        program = self._program
        tables = dict(enumerate(shared))
        self._run(program.per_slice, tables, slice_values)
        root = tables[program.root]
        result = np.zeros((self._d**program.open_forms, root.shape[1]), np.int64)
        result[program.scatter.addresses(self._field, slice_values)] = root
        return result

    def _run(self, steps: Sequence[MergeStep], tables: dict[int, Array], slice_values: list[int]) -> None:
        for step in steps:
            operands = [tables.pop(node) for node in step.operands]
            if isinstance(step.action, Fold):
                source = step.action.source
                terms = operands[0][source.addresses(self._field, slice_values)]
                total = terms.reshape(self._d ** len(source.axes[0]), -1, terms.shape[1]).sum(axis=0, dtype=float)
                tables[step.result] = self._centred(total).astype(STORED)
            else:
                assert isinstance(step.action, MatrixMerge)
                tables[step.result] = self._merged(step.action, operands[0], operands[1], slice_values)
            self._buffers.give_back(*operands)

    def _merged(self, merge: MatrixMerge, left: Array, right: Array, slice_values: list[int]) -> Array:
        """Merge two tables of series.

        Power k of the result is one matrix product, of the left's powers 0 to k with the right's powers k to 0.
        """
        from msdsim.engines.contraction.evaluation import kernels

        d = self._d
        terms = left.shape[1]
        batches, triples, summed, rows = (d ** len(axis) for axis in merge.left.axes)
        columns = d ** len(merge.right.axes[-1])
        per_batch = terms * triples * max(summed * rows, summed * columns, rows * columns)
        inner = min(len(merge.left.axes[0]), int(math.log(max(1, _BLOCK_VALUES // per_batch), d)))
        lefts = self._blocks(left, merge.left, inner, slice_values, is_reversed=False)
        rights = self._blocks(right, merge.right, inner, slice_values, is_reversed=True)
        out = self._buffers.take((batches // d**inner, d**inner * triples * columns * rows, terms), STORED)
        product = np.empty((terms, d**inner * triples, columns, rows))
        for first, second, place in zip(lefts, rights, out, strict=True):
            for power in range(terms):
                reach = (power + 1) * summed
                np.matmul(second[:, -reach:].swapaxes(1, 2), first[:, :reach], out=product[power])
            restored = product
            if triples > 1:
                restored = self._transformed(self._centred(product), triples, columns * rows, -1)
            kernels.store_residues(restored.reshape(terms, -1), float(self._prime), place)
        return out.reshape(-1, terms)

    def _transformed(self, values: Array, size: int, stride: int, sign: int) -> Array:
        """Return the Fourier transform along the axis that has `size` entries, `stride` apart."""
        d = self._d
        shape = values.shape
        characters = self._roots[sign * np.outer(range(d), range(d)) % d]
        for digit in range(round(math.log(size, d))):
            values = self._centred(characters @ values.reshape(-1, d, stride * d**digit))
        return values.reshape(shape)

    def _blocks(
        self, table: Array, gather: Gather, inner: int, slice_values: list[int], is_reversed: bool
    ) -> Iterator[Array]:
        """Yield an operand's blocks in doubles, each covering `inner` forms of the batch.

        A block has the axes [batch and triple, power and summed, row or column].
        """
        from msdsim.engines.contraction.evaluation import kernels

        field = self._field
        d = self._d
        batch, triples, summed, kept = gather.axes
        outer = len(batch) - inner
        within = codes(field, batch[outer:] + triples + summed + kept).reshape(-1, d ** len(summed + kept))
        block = np.empty((len(within), table.shape[1], within.shape[1]))
        for start in codes(field, batch[:outer], field.combine(gather.by_slice, slice_values)):
            kernels.gather_series(table, start, within, decoder(d), is_reversed, block)
            yield self._transformed(block, d ** len(triples), block[0].size, 1).reshape(len(block), -1, d ** len(kept))

"""Differentiate a sum with respect to every leaf by a backward pass, at about twice the cost of the sum itself.

The sum is linear in each table. It therefore equals Σ table·*environment*, where the environment is the contraction of
everything else, indexed like the table. The root's environment holds the weights that define the wanted figure. The
steps are then processed in reverse. In a matrix product, each factor's environment is the result's environment times
the other factor, and gathered entries are scattered back to where they came from.

For the sum a·b·c, computed as (a·b)·c, the root's environment is 1. That of a·b is then c, and that of a is c·b.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.modular import Array
from msdsim.compute.progress import track
from msdsim.compute.runner import Resources, run_tiles
from msdsim.engines.contraction.evaluation.arithmetic import Buffers, Runner, Scaled, rescaled, scale_product
from msdsim.engines.contraction.evaluation.merges import Fold, Gather, MatrixMerge, MergeStep
from msdsim.engines.contraction.evaluation.program import schedule_merges
from msdsim.engines.contraction.evaluation.rounded import SHARED_BYTES, blas
from msdsim.engines.contraction.planning.slices import Stages

_ENVIRONMENTS_ALIVE = 3  # Each figure needs this many tables of the largest size, besides those of the forward pass.
Environments = list[Scaled]  # These are one table's environments, one for each figure.


class _Tape(Runner):
    """Run steps and keep their operands, so that the steps can then be run backwards."""

    def forward(self, steps: Sequence[MergeStep], tables: dict[int, Scaled], dtype: np.dtype) -> None:
        self._dtype = dtype
        self._done: list[tuple[MergeStep, list[Scaled]]] = []
        for step in steps:
            operands = [tables.pop(node) for node in step.operands]
            self._done.append((step, operands))
            tables[step.result] = self.step(step, operands, dtype)

    def backward(self, environments: dict[int, Environments]) -> None:
        """Replace the environments of the final results by those of the original operands."""
        while self._done:
            step, operands = self._done.pop()
            above = environments.pop(step.result)
            if isinstance(step.action, Fold):
                environments[step.result] = [self._spread(step.action, len(operands[0].values), one) for one in above]
            else:
                environments.update(zip(step.operands, self._unmerged(step, operands, above), strict=True))
            self._buffers.give_back(*(table.values for table in [*operands, *above]))

    def _spread(self, fold: Fold, size: int, environment: Scaled) -> Scaled:
        values = np.zeros(size, environment.values.dtype)
        places = fold.source.addresses(self._field, self._slice_values)
        values[places.reshape(-1, len(environment.values))] = environment.values
        return environment._replace(values=values)

    def _unmerged(self, step: MergeStep, operands: list[Scaled], above: Environments) -> list[Environments]:
        """Return the environments of a merge's operands, given those of its result.

        Each is the product of the result's environment with the other operand.
        """
        merge = step.action
        own_type = np.result_type(*(table.values for table in [*operands, *above]))
        assert isinstance(merge, MatrixMerge)
        dtype = self._dtype if step.is_large else own_type
        sides = (merge.left, merge.right)
        left, right = (table.values.astype(dtype, copy=False) for table in operands)
        found = [
            [self._blank(len(table), gather, dtype) for _ in above]
            for table, gather in zip((left, right), sides, strict=True)
        ]
        split, shape = self.plan_blocks(merge)
        blocks = [one.values.astype(dtype, copy=False).reshape(shape) for one in above]
        for number in range(shape[0]):
            first = self.gather_block(left, merge.left, split, number, merge.is_large)
            second = self.gather_block(right, merge.right, split, number, merge.is_large)
            for figure, of_all in enumerate(blocks):
                environment = self._transformed(of_all[number], merge.is_large, -1)
                for side, (other, turned) in enumerate([(second, environment), (first, environment.swapaxes(2, 3))]):
                    block = np.matmul(other, turned, out=self._buffers.take((*other.shape[:3], turned.shape[3]), dtype))
                    self._put_back(
                        self._transformed(block, merge.is_large, 1),
                        found[side][figure],
                        *self.block_axes(sides[side], split, number),
                    )
                    self._buffers.give_back(block)
            self._buffers.give_back(first, second)
        # An environment's sum is over the other operand's rows or columns.
        by_operand = []
        for tables, partner, other_side in zip(found, operands[::-1], sides[::-1], strict=True):
            growth = (len(other_side.axes[3]) + 2 * step.triples) * math.log2(self._d)
            by_figure = zip(tables, above, strict=True)
            by_operand.append([scale_product(values, [one, partner], growth, self._dtype) for values, one in by_figure])
        return by_operand

    def _blank(self, size: int, gather: Gather, dtype: np.dtype) -> Array:
        """Return memory for an environment. It is zeroed if this slice visits only some entries of a shared table."""
        return self._buffers.take([size], dtype) if math.prod(self._shape(gather)) == size else np.zeros(size, dtype)


class BackwardPass:
    """Compute the *environment* of every leaf, which is the derivative of the sum with respect to its entries."""

    def __init__(self, stages: Stages, uses_kernels: bool) -> None:
        self._stages = stages
        self._program = schedule_merges(stages, uses_kernels, only_matrices=True)
        self.uses_kernels = self._program.uses_kernels

    def environments(self, leaves: list[Array], weights: list[Array], resources: Resources) -> list[Environments]:
        """Return each leaf's environment for each of `weights` over the open forms, up to one common factor."""
        program = self._program
        dtype = leaves[0].dtype
        if dtype != np.dtype(object):
            dtype = np.dtype(complex if np.iscomplexobj(leaves[0]) else float)
        resources = replace(resources.local(), workers=self._threads(dtype, len(weights), resources))
        with blas().limit(limits=1) if self.uses_kernels else contextlib.nullcontext():
            tape = _Tape(program.field, Buffers(), [])
            tables = dict(enumerate(map(Scaled, leaves)))
            tape.forward(program.once, tables, dtype)
            parts = [rescaled(tables[node]) for node in program.parts]
            totals: dict[int, Environments] = {}
            work = functools.partial(self._slice, parts, weights, dtype, threading.local())
            for _, found in track("Backward pass", run_tiles(work, range(program.slices), resources), program.slices):
                for node, more in zip(program.parts, found, strict=True):
                    totals[node] = list(map(_added, totals[node], more)) if node in totals else more
            tape.backward(totals)
        return [totals[leaf] for leaf in range(len(leaves))]

    def _threads(self, dtype: np.dtype, figures: int, resources: Resources) -> int:
        if dtype == np.dtype(object):
            return 1  # Ball arithmetic holds the global interpreter lock.
        upper = self._stages.upper
        entries = sum(upper.dimension ** len(edge) for edge in upper.edges)
        slice_bytes = dtype.itemsize * (entries + figures * _ENVIRONMENTS_ALIVE * upper.dimension**upper.width)
        limits.require_memory(SHARED_BYTES + slice_bytes, "One slice of the backward pass", "")
        return limits.how_many_fit(slice_bytes, SHARED_BYTES, resources.threads)

    def _slice(
        self, parts: list[Scaled], weights: list[Array], dtype: np.dtype, memory: threading.local, number: int
    ) -> list[Environments]:
        program = self._program
        buffers = vars(memory).setdefault("buffers", Buffers())
        values = program.slice_values(number)
        tape = _Tape(program.field, buffers, values)
        places = program.scatter.addresses(program.field, values)
        tape.forward(program.per_slice, dict(enumerate(parts)), dtype)
        environments = {program.root: [Scaled(one[places]) for one in weights]}
        tape.backward(environments)
        found = [[one._replace(values=one.values.copy()) for one in environments[part]] for part in range(len(parts))]
        buffers.give_back(*(one.values for of_part in environments.values() for one in of_part))
        return found


def _added(first: Scaled, second: Scaled) -> Scaled:
    if first.exponent == second.exponent:
        return first._replace(values=first.values + second.values)
    # The exponent of a table of zeros means nothing.
    small, large = sorted((first, second), key=lambda table: (table.values.any(), table.exponent))
    return large._replace(values=large.values + small.values * 2.0 ** min(0, small.exponent - large.exponent))

"""Turn a route into a list of merge steps, and run those steps for each slice."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from msdsim.base import modular
from msdsim.base.modular import Array
from msdsim.engines.contraction.evaluation.arithmetic import Buffers, Scaled, rescaled, run_steps
from msdsim.engines.contraction.evaluation.merges import Gather, MergeStep, Schedule
from msdsim.engines.contraction.network.forms import Field, Form
from msdsim.engines.contraction.network.simplify import NetworkFactor, Simplified
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.contraction.planning.slices import Stages

# A merge of at least this many multiply-adds uses the compiled kernels. Without one, numba is not loaded.
_LARGE_ONCE = 2**16
_LARGE_IN_A_SLICE = 2**12


@dataclass(frozen=True)
class MergeSchedule:
    """A schedule lists the steps of a contraction.

    Attributes:
        once: The steps that make the tables `parts` from the leaves.
        per_slice: The steps that make the table `root` from those parts.
        scatter: Gives each entry of the root its address among the values of the open forms.
        exponent: The power of d by which the result must be multiplied.
        sliced: The forms that each slice fixes.
    """

    field: Field
    once: list[MergeStep]
    parts: list[int]
    per_slice: list[MergeStep]
    root: int
    scatter: Gather
    open_forms: int
    exponent: int
    sliced: tuple[Form, ...]

    @property
    def slices(self) -> int:
        return self.field.dimension ** len(self.scatter.by_slice)

    @property
    def uses_kernels(self) -> bool:
        return any(step.is_large for step in self.once + self.per_slice)

    def shared_tables(self, leaves: Sequence[Array], dtype: np.dtype) -> list[Scaled]:
        """Compute the tables that all slices share. Large merges run in `dtype`, and small ones in the leaves' type."""
        tables = dict(enumerate(map(Scaled, leaves)))
        run_steps(self.field, self.once, tables, dtype, Buffers())
        return [rescaled(tables[node]) for node in self.parts]

    def slice_sum(self, shared: Sequence[Scaled], number: int, dtype: np.dtype, buffers: Buffers) -> Scaled:
        """Return one slice's sum at each value of the open forms."""
        values = self.slice_values(number)
        tables = dict(enumerate(shared))
        run_steps(self.field, self.per_slice, tables, dtype, buffers, values)
        return self.over_open_forms(tables[self.root], values)

    def slice_values(self, number: int) -> list[int]:
        return modular.digits(number, self.field.dimension, len(self.scatter.by_slice)).tolist()

    def over_open_forms(self, root: Scaled, slice_values: list[int]) -> Scaled:
        result = np.zeros(self.field.dimension**self.open_forms, root.values.dtype)
        result[self.scatter.addresses(self.field, slice_values)] = root.values
        return Scaled(result, root.exponent)


def schedule_merges(stages: Stages, uses_kernels: bool, only_matrices: bool = False) -> MergeSchedule:
    """Schedule the merges of a route. With `only_matrices`, even a thin merge is done as a matrix product."""
    network = stages.network
    route = stages.route
    field = stages.network.field
    once = Schedule(field, (), _LARGE_ONCE if uses_kernels else math.inf, only_matrices)
    per_slice = Schedule(field, route.sliced, _LARGE_IN_A_SLICE if uses_kernels else math.inf, only_matrices)
    for node, forms in enumerate(network.leaves):
        once.add_leaf(node, forms, stages.whole.edges[node])
    for node, left, right in stages.once:
        once.add_merge(node, left, right, stages.whole.edges[node])
    for leaf, node in enumerate(stages.parts):
        per_slice.add_leaf(leaf, once.forms[node], stages.upper.edges[leaf], is_root=len(stages.parts) == 1)
    for node, left, right in stages.upper.tree.merges():
        per_slice.add_merge(node, left, right, stages.upper.edges[node])
    return MergeSchedule(
        field=field,
        once=once.steps,
        parts=stages.parts,
        per_slice=per_slice.steps,
        root=stages.upper.tree.root,
        scatter=per_slice.gather(network.open_forms, per_slice.forms[stages.upper.tree.root]),
        open_forms=len(network.open_forms),
        exponent=network.exponent - sum(step.triples for step in once.steps + per_slice.steps),
        sliced=route.sliced,
    )


def build_leaves(network: Simplified, entries: Mapping[SiteTable, Array], dtype: type) -> list[Array]:
    """Return each leaf as the product of its factors, given each table's flat `entries`."""

    def product(factors: list[NetworkFactor], size: int) -> Array:
        leaf: Array = np.ones(size, dtype)
        for table, indices, _ in factors:
            leaf *= entries[table][indices]
        return leaf

    pairs = zip(network.factors, network.leaves, strict=True)
    return [product(factors, network.field.dimension ** len(forms)) for factors, forms in pairs]

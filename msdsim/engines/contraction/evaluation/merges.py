"""Express each merge of a tree as gathers, Fourier transforms and a batched matrix product.

Two tables over the edges A and B merge into one over C. Each of the three spaces lies in the sum of the other two, so
there is a basis with five kinds of form. A *batch* form is in all three, a *summed* form is in A and B, a *row* is in A
and C, and a *column* is in B and C. The rest come as *triples* with a + b = c. Those make a convolution, which a
Fourier transform turns into one more batch index.

For example, merging tables over (u, v) and (v, w) into one over (u, w) is a plain matrix product: u is the row, v is
summed and w is the column. Merging tables over (u) and (v) into one over (u + v) is a single triple.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from msdsim.base.modular import Array
from msdsim.engines.contraction.network.addresses import addresses
from msdsim.engines.contraction.network.forms import (
    Field,
    Form,
    Quotient,
    address_steps,
    beyond,
    coordinates,
    intersection,
)

_LEAST_MATRIX_SIDE = 8  # Thinner products are faster in our own kernel than in BLAS.
_LANES = 256
_BLOCK_ENTRIES = 2**13
_LONGEST_PLAIN_SUM = 64  # Longer sums are taken in pairs, so that their rounding error stays small.


@dataclass(frozen=True)
class Gather:
    """A gather rearranges a table's entries along new axes.

    `axes[i]` holds the address steps of axis i, and `by_slice` has a step for each sliced form.
    """

    axes: tuple[list[Form], ...]
    by_slice: list[Form]

    def addresses(self, field: Field, slice_values: Sequence[int]) -> Array:
        """Return the address of every entry, as a flat array."""
        steps = [step for axis in self.axes for step in axis]
        return addresses(field, steps, field.combine(self.by_slice, slice_values))


@dataclass(frozen=True)
class Fold:
    """A fold sums a table over the first of two axes."""

    source: Gather


@dataclass(frozen=True)
class MatrixMerge:
    """This merge multiplies stacks of matrices.

    The operands have the axes [batch, triple, summed, row] and [batch, triple, summed, column], and the result has
    [batch, triple, column, row].
    """

    left: Gather
    right: Gather
    is_large: bool


@dataclass(frozen=True)
class ThinMerge:
    """This merge works on blocks that stay in the cache.

    Its *lanes* are the rows and batch forms that lie close together in `left`. The operands have the axes [batch, row,
    triple, summed, lane] and [batch, triple, summed, column, lane], and the result has [batch, row, triple, column,
    lane].
    """

    left: Gather
    right: Gather


@dataclass(frozen=True)
class MergeStep:
    """A step makes the table `result` from `operands`, which are then dropped.

    The transforms are not normalised, so the result is the true table times d ** `triples`.
    """

    result: int
    operands: tuple[int, ...]
    action: Fold | MatrixMerge | ThinMerge
    triples: int = 0
    summed: int = 0

    @property
    def is_large(self) -> bool:
        return isinstance(self.action, ThinMerge) or (isinstance(self.action, MatrixMerge) and self.action.is_large)


class Schedule:
    """Collect the steps of a tree, and the forms that index each table.

    A merge counts as large if it takes at least `least_large` multiply-adds.
    """

    def __init__(self, field: Field, sliced: Sequence[Form], least_large: float, only_matrices: bool) -> None:
        self._only_matrices = only_matrices
        self._field = field
        self._sliced = list(sliced)
        self._least_large = least_large
        self._fixed = Quotient(field, sliced)
        self.forms: dict[int, list[Form]] = {}
        self.steps: list[MergeStep] = []

    def add_leaf(self, node: int, forms: list[Form], edge: list[Form], is_root: bool = False) -> None:
        """Add an input table, and sum out the forms that no other table has. A root is also restricted to its slice."""
        self.forms[node] = forms
        private = beyond(self._field, edge, map(self._fixed.residue, forms))
        if private or is_root:
            self._fold(node, private, edge)

    def _fold(self, node: int, summed: list[Form], kept: list[Form]) -> None:
        self.steps.append(
            MergeStep(node, (node,), Fold(self.gather(self.forms[node], summed, kept)), summed=len(summed))
        )
        self.forms[node] = kept

    def gather(self, forms: Sequence[Form], *axes: list[Form]) -> Gather:
        steps = iter(address_steps(self._field, forms, [form for axis in axes for form in axis] + self._sliced))
        return Gather(tuple([next(steps) for _ in axis] for axis in axes), list(steps))

    def _forms_in_slice(self, node: int) -> list[Form]:
        """Return a table's forms within a slice, with the most significant first."""
        return beyond(self._field, [], map(self._fixed.residue, self.forms[node]))

    def add_merge(self, node: int, left: int, right: int, edge: list[Form]) -> None:
        """Add the merge of two tables, by sorting their forms into kinds and choosing the matrix or the thin kernel."""
        field = self._field
        d = self._field.dimension
        if len(self._forms_in_slice(left)) < len(self._forms_in_slice(right)):
            left, right = right, left
        a, b = self._forms_in_slice(left), self._forms_in_slice(right)
        kinds = _Kinds(field, a, b, edge)
        is_large = d**kinds.products >= self._least_large
        shortest_side = d ** min(len(kinds.rows), len(kinds.columns), len(kinds.summed) + 1)
        if is_large and not self._only_matrices and shortest_side < _LEAST_MATRIX_SIDE:
            late = kinds.summed[: max(0, len(kinds.summed) - _forms_within(_LONGEST_PLAIN_SUM, d))]
            self._add_thin(node, left, right, _Kinds(field, a, b, edge + late) if late else kinds)
            if late:
                self._fold(node, late, edge)
            return
        merge = MatrixMerge(
            self.gather(self.forms[left], kinds.batch, kinds.left_triples, kinds.summed, kinds.rows),
            self.gather(self.forms[right], kinds.batch, kinds.right_triples, kinds.summed, kinds.columns),
            is_large,
        )
        self.steps.append(MergeStep(node, (left, right), merge, len(kinds.triples), len(kinds.summed)))
        self.forms[node] = kinds.batch + kinds.triples + kinds.columns + kinds.rows

    def _add_thin(self, node: int, left: int, right: int, kinds: "_Kinds") -> None:
        field = self._field
        d = self._field.dimension
        kept = kinds.rows_and_batch
        block = len(kinds.triples) + len(kinds.summed) + len(kinds.columns)
        lane_count = min(_forms_within(_LANES, d), max(_forms_within(16, d), _forms_within(_BLOCK_ENTRIES, d) - block))
        outer = kept[: max(0, len(kept) - lane_count)]
        batch = intersection(field, kinds.batch, outer)
        rows = beyond(field, batch, outer)
        lanes = beyond(field, outer, kinds.batch + kept)
        merge = ThinMerge(
            self.gather(self.forms[left], batch, rows, kinds.left_triples, kinds.summed, lanes),
            self.gather(self.forms[right], batch, kinds.right_triples, kinds.summed, kinds.columns, lanes),
        )
        self.steps.append(MergeStep(node, (left, right), merge, len(kinds.triples), len(kinds.summed)))
        self.forms[node] = batch + rows + kinds.triples + kinds.columns + lanes


def _forms_within(entries: int, dimension: int) -> int:
    return max(count for count in range(entries.bit_length()) if dimension**count <= entries)


class _Kinds:
    """Sort a merge's forms into the five kinds. A table's most significant come first, so that gathers stay local."""

    def __init__(self, field: Field, a: list[Form], b: list[Form], c: list[Form]) -> None:
        self.rows_and_batch = intersection(field, c, a)
        self.batch = intersection(field, b, self.rows_and_batch)
        self.rows = beyond(field, self.batch, self.rows_and_batch)
        self.columns = beyond(field, self.batch, intersection(field, c, b))
        self.summed = beyond(field, self.batch, intersection(field, b, a))
        self.left_triples = beyond(field, self.rows_and_batch + self.summed, a)
        # Each of these is a form of C minus a form of B.
        of_c = beyond(field, b, c)
        split = coordinates(field, self.left_triples, of_c + b)
        self.triples = [field.combine(of_c, field.coefficients(row, len(of_c))) for row in split]
        self.right_triples = [
            field.add(sum_, own, -1) for sum_, own in zip(self.triples, self.left_triples, strict=True)
        ]
        self.products = len(c) + len(self.summed)

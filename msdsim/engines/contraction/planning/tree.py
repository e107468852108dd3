"""Represent a contraction order as a binary tree, and compute the size of each intermediate table.

The sites below a node interact with all other sites only through the forms that both sets span. That space is the
node's *edge*, and the node's partial sum is a table over it. Take three sites over (u), (u + v) and (v). The first two
span u and v, but share only v with the third, so their partial sum is a table over v.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from msdsim.engines.contraction.network.forms import Field, Form, FormBasis, find_basis

STEPS_PER_MOVE = 16  # Moving a table's entry takes about as long as this many multiply-adds.
_FEWEST_TO_PASS = 2**1024  # With fewer variables than this mask has bits, plain elimination is as quick.


@dataclass(frozen=True)
class Tree:
    """In a tree the leaves are numbered first, and node `leaves + i` merges `children[i]`.

    Children always come before their parent, so the last node is the root.
    """

    children: tuple[tuple[int, int], ...]

    @classmethod
    def in_order(cls, leaves: int) -> "Tree":
        """Return the tree in which each leaf in turn is merged with all leaves before it."""
        so_far = [0, *range(leaves, 2 * leaves - 2)]  # These are the first leaf, and then each merge.
        return cls(tuple(zip(so_far, range(1, leaves), strict=False)))

    @classmethod
    def below(cls, root: int, children: Sequence[Sequence[int]], leaves: Sequence[int]) -> "Tree":
        """Return the renumbered part of a tree between `root` and `leaves`, given each node's `children`."""
        numbers = {leaf: number for number, leaf in enumerate(leaves)}
        stack = [root]
        inner = []
        while stack:
            if (node := stack.pop()) not in numbers:
                inner.append(node)
                stack += children[node]
        numbers |= {node: number for number, node in enumerate(reversed(inner), len(leaves))}
        return cls(tuple((numbers[children[node][0]], numbers[children[node][1]]) for node in reversed(inner)))

    @property
    def leaves(self) -> int:
        return len(self.children) + 1

    @property
    def root(self) -> int:
        return 2 * len(self.children)

    def merges(self) -> list[tuple[int, int, int]]:
        """Return each inner node with its two children."""
        return [(node, left, right) for node, (left, right) in enumerate(self.children, self.leaves)]


@dataclass(frozen=True)
class Shape:
    """A tree's shape gives each node's edge. The merge at node n takes d ** `products[n]` multiply-adds."""

    dimension: int
    tree: Tree
    edges: list[list[Form]]
    products: dict[int, int]

    @property
    def width(self) -> int:
        return max(map(len, self.edges))

    def steps_at(self, node: int) -> int:
        d = self.dimension
        tables = (node, *self.tree.children[node - self.tree.leaves])
        return d ** self.products[node] + STEPS_PER_MOVE * sum(d ** len(self.edges[table]) for table in tables)

    @property
    def steps(self) -> int:
        return sum(map(self.steps_at, self.products))


class _SubtreeSpan(FormBasis):
    """Hold the span of a subtree's forms.

    In a long circuit most rows are single variables, and one masking step eliminates all of those at once.
    """

    _single = 0  # This masks the variables that are rows by themselves and have no tag.

    def toggle_single_rows(self, pivots: Iterable[int]) -> None:
        """Mark the single variables among these rows once their tags are unused, or unmark them to use the tags."""
        for pivot in pivots:
            if (row := self.rows[pivot]) == self.field.variable(pivot - 1):
                self._single ^= (row << self.field.bits) - row

    def reduce(self, form: Form, tags: Mapping[int, Form]) -> tuple[Form, Form]:
        field = self.field
        if self._single < _FEWEST_TO_PASS:
            return super().reduce(form, tags)
        others = ~self._single
        tag = 0
        while row := self.rows.get(pivot := field.length(form & others)):
            form &= field.variable(pivot) - 1
            factor = field.leading_ratio(form, row)
            form = field.add(form, row, -factor)
            tag = field.add(tag, tags.get(pivot, 0), factor)
        return form & field.variable(pivot) - 1, tag


def is_wider_in_order(field: Field, leaves: Sequence[Sequence[Form]], open_forms: Sequence[Form], most: int) -> bool:
    """Return whether some edge of `Tree.in_order` has more than `most` forms, without listing the edges.

    The first leaves of a simplified network span its first variables. So an edge holds those forms of the later leaves
    that use no other variable, and one sweep from the end finds them.
    """
    spanned = list(itertools.accumulate((max(map(field.length, leaf), default=0) for leaf in leaves), max))
    edge = FormBasis(field, open_forms)
    for position in reversed(range(1, len(leaves))):
        if len(edge) > most or spanned[position] <= most:
            break
        edge.extend(leaves[position])
        for pivot in range(spanned[position - 1] + 1, spanned[position] + 1):
            edge.rows.pop(pivot, None)
    return len(edge) > most


def compute_shape(field: Field, leaves: Sequence[Sequence[Form]], tree: Tree, open_forms: Sequence[Form]) -> Shape:
    """Compute every edge of a tree in two sweeps.

    Going up, the smaller child's span is inserted into the larger child's, which finds the forms that they share. Going
    down, each form of a node's edge is split between its children, and the insertion is undone.
    """
    spans = [_SubtreeSpan(field, leaf) for leaf in leaves]
    joins = []
    for _, left, right in tree.merges():
        large, small = (left, right) if len(spans[left]) >= len(spans[right]) else (right, left)
        span = spans[large]
        small_parts: dict[int, Form] = {}
        relations = (span.insert(form, form, small_parts) for form in spans[small].rows.values())
        joins.append((large, small, [shared for shared in relations if shared is not None], small_parts))
        span.toggle_single_rows(small_parts)
        spans.append(span)
    edges: list[list[Form]] = [[] for _ in spans]
    edges[tree.root] = find_basis(field, open_forms)
    products = {}
    for node, (large, small, shared, small_parts) in reversed(list(enumerate(joins, tree.leaves))):
        spans[node].toggle_single_rows(small_parts)
        parts = [spans[node].reduce(form, small_parts)[1] for form in edges[node]]
        rests = [field.add(form, part, -1) for form, part in zip(edges[node], parts, strict=True)]
        edges[small] = find_basis(field, shared + parts)
        edges[large] = find_basis(field, shared + rests)
        products[node] = len(FormBasis(field, edges[node] + shared))
        for pivot in small_parts:
            del spans[node].rows[pivot]
    return Shape(field.dimension, tree, edges, products)

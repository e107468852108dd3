"""An order of merges, as a binary tree, and the size of each table on the way.

The sites under a node meet all others only through the forms that both sets span. That space is the node's *edge*,
and the node's partial sum is a table over it. Take three sites over (u), (u + v) and (v). The first two span u and v,
and share only v with the third, so their sum is a table over v.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from msdsim.engines.contraction.network.forms import Field, Form, Span, basis_of

STEPS_PER_MOVE = 16  # Moving a table's entry takes about as long as this many multiply-adds.


@dataclass(frozen=True)
class Tree:
    """Leaves come first. Node `leaves + i` merges `children[i]`, which come before it, so the last is the root."""

    children: tuple[tuple[int, int], ...]

    @classmethod
    def in_order(cls, leaves: int) -> "Tree":
        """Each leaf in turn joins all before it."""
        so_far = [0, *range(leaves, 2 * leaves - 2)]  # The first leaf, and then each merge.
        return cls(tuple(zip(so_far, range(1, leaves), strict=False)))

    @classmethod
    def below(cls, root: int, children: Sequence[Sequence[int]], leaves: Sequence[int]) -> "Tree":
        """Renumbers the part of a tree, given by each node's `children`, that lies between `root` and `leaves`."""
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
        """Each inner node, with its two children."""
        return [(node, left, right) for node, (left, right) in enumerate(self.children, self.leaves)]


@dataclass(frozen=True)
class Shape:
    """Each node's edge. The merge at node n takes d to the power `products[n]` multiply-adds."""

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


def shape_of(field: Field, leaves: Sequence[Sequence[Form]], tree: Tree, open_forms: Sequence[Form]) -> Shape:
    """Going up, the smaller child's span is inserted in the larger's, which finds the forms that they share.

    Going down, each form of a node's edge is split between its children, and the insertion is undone.
    """
    spans = [Span(field, leaf) for leaf in leaves]
    joins = []
    for _, left, right in tree.merges():
        large, small = (left, right) if len(spans[left]) >= len(spans[right]) else (right, left)
        span = spans[large]
        small_parts: dict[int, Form] = {}
        relations = (span.insert(form, form, small_parts) for form in spans[small].rows.values())
        joins.append((large, small, [shared for shared in relations if shared is not None], small_parts))
        spans.append(span)
    edges: list[list[Form]] = [[] for _ in spans]
    edges[tree.root] = basis_of(field, open_forms)
    products = {}
    for node, (large, small, shared, small_parts) in reversed(list(enumerate(joins, tree.leaves))):
        parts = [spans[node].reduce(form, small_parts)[1] for form in edges[node]]
        rests = [field.add(form, part, -1) for form, part in zip(edges[node], parts, strict=True)]
        edges[small] = basis_of(field, shared + parts)
        edges[large] = basis_of(field, shared + rests)
        products[node] = len(Span(field, edges[node] + shared))
        for pivot in small_parts:
            del spans[node].rows[pivot]
    return Shape(field.dimension, tree, edges, products)

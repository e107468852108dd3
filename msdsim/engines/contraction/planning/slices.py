"""Cut a contraction into slices, so that its tables fit in memory and every core has work.

Fixing the value of a form shrinks every table whose edge contains it by a factor of d, and the result is the sum of d
slices. For example, Σ A(u, v)·B(v, w) sliced on v is one outer product of two vectors for each value of v. Subtrees
that are small without slicing are computed once. They become the leaves of an *upper* tree, which each slice contracts.
"""

import functools
import math
import random
from dataclasses import dataclass

from msdsim.engines.contraction.network.forms import Form, Quotient, find_basis, intersection
from msdsim.engines.contraction.network.simplify import Simplified
from msdsim.engines.contraction.planning.tree import Shape, Tree, compute_shape

_CANDIDATES = 8
_LARGE_WITHIN = 6  # Edges within this many forms of the widest are considered when a form is chosen.
_STEPS_PER_MERGE = 2**20  # This is Python's overhead for a merge, which is paid again in each slice.


@dataclass(frozen=True)
class Route:
    """A route says how to contract a network, by giving a tree and the forms to slice.

    Subtrees with no edge of more than `widest_shared` forms are computed once for all slices.
    """

    tree: Tree
    sliced: tuple[Form, ...]
    widest_shared: int


@dataclass(frozen=True)
class Stages:
    """Apply a route to a network, and divide the work into what is done once and what is done in each slice."""

    network: Simplified
    route: Route

    @functools.cached_property
    def whole(self) -> Shape:
        """Return the shape of the whole tree. The sliced forms stay open, since a shared table serves every slice."""
        network = self.network
        return compute_shape(network.field, network.leaves, self.route.tree, [*network.open_forms, *self.route.sliced])

    @functools.cached_property
    def parts(self) -> list[int]:
        """Return the roots of the subtrees that are computed once. Every leaf lies within one of them."""
        tree = self.route.tree
        small = set(range(tree.leaves))
        parts = []
        for node, left, right in tree.merges():
            if {left, right} <= small and len(self.whole.edges[node]) <= self.route.widest_shared:
                small.add(node)
            else:
                parts += [child for child in (left, right) if child in small]
        return parts or [tree.root]

    @functools.cached_property
    def once(self) -> list[tuple[int, int, int]]:
        """Return the merges that are done once, which are those at and below `parts`."""
        needed = set(self.parts)
        merges = []
        for node, left, right in reversed(self.route.tree.merges()):
            if node in needed:
                needed |= {left, right}
                merges.append((node, left, right))
        return merges[::-1]

    @functools.cached_property
    def upper(self) -> Shape:
        """Return the shape of the tree above `parts`, within one slice."""
        tree = self.route.tree
        above = Tree.below(tree.root, [()] * tree.leaves + list(tree.children), self.parts)
        return within_a_slice(self.network, [self.whole.edges[node] for node in self.parts], above, self.route.sliced)

    @property
    def slices(self) -> int:
        return self.network.field.dimension ** len(self.route.sliced)

    @property
    def products(self) -> int:
        """Return the number of multiply-adds over all slices."""
        d = self.network.field.dimension
        once = sum(d ** self.whole.products[node] for node, _, _ in self.once)
        return once + self.slices * sum(d**power for power in self.upper.products.values())

    @property
    def steps(self) -> int:
        per_slice = self.upper.steps + _STEPS_PER_MERGE * len(self.upper.products)
        return sum(self.whole.steps_at(node) for node, _, _ in self.once) + self.slices * per_slice


def within_a_slice(network: Simplified, leaves: list[list[Form]], tree: Tree, sliced: tuple[Form, ...]) -> Shape:
    fixed = Quotient(network.field, sliced)
    leaves = [list(map(fixed.residue, leaf)) for leaf in leaves]
    return compute_shape(network.field, leaves, tree, list(map(fixed.residue, network.open_forms)))


def best_form_to_slice(stages: Stages, generator: random.Random) -> Form:
    """Return the form whose slicing saves the most, among forms of a widest edge that many large edges share."""
    network, shape = stages.network, stages.upper
    large = [edge for edge in shape.edges if len(edge) >= shape.width - _LARGE_WITHIN]
    candidates = []
    for attempt in range(_CANDIDATES):
        shared = generator.choice([edge for edge in large if len(edge) == shape.width])
        for edge in sorted(large, key=lambda edge: generator.random() * attempt - len(edge)):
            shared = intersection(network.field, edge, shared) or shared
        candidates.append(generator.choice(find_basis(network.field, shared)))
    parts = [stages.whole.edges[node] for node in stages.parts]

    def steps_with(form: Form) -> float:
        return math.log2(within_a_slice(network, parts, shape.tree, (*stages.route.sliced, form)).steps + 1)

    return min(dict.fromkeys(candidates), key=steps_with)

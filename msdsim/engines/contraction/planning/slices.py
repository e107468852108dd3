"""Cuts a contraction into slices, so that its tables fit in memory and every core has work.

Fixing the value of a form divides by d every table whose edge holds it, and the sum is then that of d slices.
Subtrees that are small as they stand are computed once, and become the leaves of an *upper* tree that each slice runs.

So Σ A(u, v)·B(v, w), sliced on v, is one product of two vectors for each value of v.
"""

import functools
import math
import random
from dataclasses import dataclass

from msdsim.engines.contraction.network.forms import Form, Quotient, basis_of, intersection
from msdsim.engines.contraction.network.simplify import Simplified
from msdsim.engines.contraction.planning.tree import Shape, Tree, shape_of

_CANDIDATES = 8
_LARGE_WITHIN = 6  # An edge that is this many forms short of the widest still counts when forms are chosen.
_STEPS_PER_MERGE = 2**20  # What Python spends on a merge, in each slice again.


@dataclass(frozen=True)
class Route:
    """How to contract a network. Subtrees with no edge of more than `widest_shared` forms are computed once."""

    tree: Tree
    sliced: tuple[Form, ...]
    widest_shared: int


@dataclass(frozen=True)
class Stages:
    """A route on a network."""

    network: Simplified
    route: Route

    @functools.cached_property
    def whole(self) -> Shape:
        """The sliced forms stay open here, since a shared table must serve all their values."""
        network = self.network
        return shape_of(network.field, network.leaves, self.route.tree, [*network.open_forms, *self.route.sliced])

    @functools.cached_property
    def parts(self) -> list[int]:
        """The roots of the subtrees that are computed once. A leaf is always within one."""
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
        """The merges at and below the parts."""
        needed = set(self.parts)
        merges = []
        for node, left, right in reversed(self.route.tree.merges()):
            if node in needed:
                needed |= {left, right}
                merges.append((node, left, right))
        return merges[::-1]

    @functools.cached_property
    def upper(self) -> Shape:
        """Within one slice."""
        tree = self.route.tree
        above = Tree.below(tree.root, [()] * tree.leaves + list(tree.children), self.parts)
        return within_a_slice(self.network, [self.whole.edges[node] for node in self.parts], above, self.route.sliced)

    @property
    def slices(self) -> int:
        return self.network.field.dimension ** len(self.route.sliced)

    @property
    def products(self) -> int:
        """Multiply-adds, over all slices."""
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
    return shape_of(network.field, leaves, tree, list(map(fixed.residue, network.open_forms)))


def best_form_to_slice(stages: Stages, generator: random.Random) -> Form:
    """Among forms of a widest edge that lie in many other large edges, the one that saves the most."""
    network, shape = stages.network, stages.upper
    large = [edge for edge in shape.edges if len(edge) >= shape.width - _LARGE_WITHIN]
    candidates = []
    for attempt in range(_CANDIDATES):
        shared = generator.choice([edge for edge in large if len(edge) == shape.width])
        for edge in sorted(large, key=lambda edge: generator.random() * attempt - len(edge)):
            shared = intersection(network.field, edge, shared) or shared
        candidates.append(generator.choice(basis_of(network.field, shared)))
    parts = [stages.whole.edges[node] for node in stages.parts]

    def steps_with(form: Form) -> float:
        return math.log2(within_a_slice(network, parts, shape.tree, (*stages.route.sliced, form)).steps + 1)

    return min(dict.fromkeys(candidates), key=steps_with)

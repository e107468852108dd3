"""Improve a contraction tree by simulated annealing.

A move is a tree rotation, in which ((A, B), C) becomes ((A, C), B). With D as the edge above them, only the inner node
changes, and its new edge is (A + C) ∩ (B + D). A move is judged by the logarithm of the cost of the two merges, so that
the cheap parts of a tree change as freely as the expensive ones. Width is not penalised, since that gives more
expensive trees. Slicing reduces the width afterwards.
"""

import math
import random
from dataclasses import dataclass, replace

import numpy as np
from numba import int64, uint64
from numba.cpython.unsafe.numbers import leading_zeros

from msdsim.base.modular import Array
from msdsim.compute.jit import inlined, kernel, random_below
from msdsim.engines.contraction.network.forms import Field, Form
from msdsim.engines.contraction.planning.tree import STEPS_PER_MOVE, Shape, Tree

SWEEPS = 150
_FIRST_BETAS = 2.5, 5.0
_LAST_BETA = 12.0
_SPARE_FORMS = 6  # An edge may grow this far past the widest edge at the start.
_SPARE_BITS = 64
_LOW_BITS = 0x0101010101010101


@dataclass(frozen=True)
class Layout:
    """This stores a tree as arrays for the kernel.

    The first `widths[node]` rows of `edges[node]` are a node's forms, in 64-bit words.
    """

    dimension: int
    children: Array
    edges: Array
    widths: Array
    costs: Array

    @property
    def steps(self) -> float:
        return math.fsum(self.costs)

    @property
    def work(self) -> int:
        """Return a number that is proportional to the time of one annealing run."""
        row_operations = int(((self.widths + 4) ** 2).sum())
        return SWEEPS * row_operations * (self.edges.shape[2] + 3) * (1 if self.dimension == 2 else self.dimension)

    def tree(self) -> Tree:
        nodes = len(self.children)
        return Tree.below(nodes - 1, self.children.tolist(), range((nodes + 1) // 2))


def build_layout(field: Field, shape: Shape) -> Layout:
    most_forms = shape.width + _SPARE_FORMS
    tree = shape.tree
    edges = _shortened(field, shape.edges, 3 * most_forms + _SPARE_BITS // field.bits)
    longest = max((form.bit_length() for edge in edges for form in edge), default=1)
    words = math.ceil(longest / 64)
    packed = np.zeros((len(edges), most_forms, words), np.uint64)
    for rows, edge in zip(packed, edges, strict=True):
        content = b"".join(form.to_bytes(8 * words, "little") for form in edge)
        rows[: len(edge)] = np.frombuffer(content, "<u8").reshape(len(edge), words)
    children = np.array([(-1, -1)] * tree.leaves + list(tree.children), np.int64)
    costs = np.array([0.0] * tree.leaves + [float(min(shape.steps_at(node), 2**1000)) for node, _, _ in tree.merges()])
    return Layout(field.dimension, children, packed, np.array(list(map(len, edges)), np.int64), costs)


def _shortened(field: Field, edges: list[list[Form]], length: int) -> list[list[Form]]:
    """Map a long circuit's variables to fewer by a random linear map.

    One move involves only a few forms, so their linear relations are preserved with high probability.
    """
    variables = max((field.length(form) for edge in edges for form in edge), default=0)
    if variables <= 2 * length:
        return edges
    generator = random.Random(0)
    images = [field.times(generator.getrandbits(field.bits * length), 1) for _ in range(variables)]

    def image(form: Form) -> Form:
        total = 0
        while form:
            last = field.length(form) - 1
            total = field.add(total, images[last], field.coefficient(form, last))
            form &= field.variable(last) - 1
        return total

    mapped = {form: image(form) for form in {form for edge in edges for form in edge}}
    return [[mapped[form] for form in edge] for edge in edges]


def annealed(start: Layout, seed: int) -> Layout:
    """Reheat a copy of the tree and cool it again. The result depends on the seed alone."""
    arrays = {name: getattr(start, name).copy() for name in ("children", "edges", "widths", "costs")}
    betas = np.linspace(random.Random(seed).uniform(*_FIRST_BETAS), _LAST_BETA, SWEEPS)
    state = np.array([random.Random(seed).getrandbits(64)], np.uint64)
    _anneal(*arrays.values(), start.dimension, betas, state)
    return replace(start, **arrays)


@kernel
def _anneal(children: Array, edges: Array, widths: Array, costs: Array, d: int, betas: Array, state: Array) -> None:
    """Sweep the inner nodes once for each inverse temperature in `betas`. The arrays are those of a `Layout`."""
    most_forms, words = edges.shape[1:]
    rows = np.zeros((4 * most_forms, 2 * words), np.uint64)
    row_of_pivot = np.full(64 * words, -1)
    pivot_of_row = np.zeros(4 * most_forms, np.int64)
    work = rows, row_of_pivot, pivot_of_row
    spaces = np.zeros((7, 4 * most_forms, words), np.uint64)
    inner_sum, inner_shared, outer_sum, outer_shared, new_edge, unused_sum, unused_shared = spaces
    sizes = float(d) ** np.arange(4 * most_forms)
    for beta in betas:
        for top in range((len(children) + 1) // 2, len(children)):
            side = random_below(state, 2)
            if children[children[top, side], 0] < 0:
                side = 1 - side
            inner, c = children[top, side], children[top, 1 - side]
            if children[inner, 0] < 0:
                continue
            staying = random_below(state, 2)
            a, b = children[inner, staying], children[inner, 1 - staying]
            # The Metropolis rule is applied as a limit on the cost of this move.
            uniform = (random_below(state, 2**30) + 1) / 2**30
            allowed = (costs[top] + costs[inner]) * np.exp2(-np.log(uniform) / beta)

            inside, within = _meet(edges[a], widths[a], edges[c], widths[c], inner_sum, inner_shared, work, d)
            outside, without = _meet(edges[b], widths[b], edges[top], widths[top], outer_sum, outer_shared, work, d)
            width = _meet(inner_sum, inside, outer_sum, outside, unused_sum, new_edge, work, d)[1]
            inner_cost = STEPS_PER_MOVE * (sizes[widths[a]] + sizes[widths[c]] + sizes[width])
            top_cost = STEPS_PER_MOVE * (sizes[widths[b]] + sizes[widths[top]] + sizes[width])
            if width > most_forms or inner_cost + top_cost > allowed:
                continue
            inner_cost += sizes[_meet(new_edge, width, inner_shared, within, unused_sum, unused_shared, work, d)[0]]
            top_cost += sizes[_meet(new_edge, width, outer_shared, without, unused_sum, unused_shared, work, d)[0]]
            if inner_cost + top_cost <= allowed:
                children[inner, 1 - staying], children[top, 1 - side] = c, b
                widths[inner] = width
                costs[inner] = inner_cost
                costs[top] = top_cost
                for row in range(width):
                    for word in range(words):
                        edges[inner, row, word] = new_edge[row, word]


@kernel
def _meet(
    first: Array,
    first_count: int,
    second: Array,
    second_count: int,
    total: Array,
    shared: Array,
    work: tuple[Array, Array, Array],
    d: int,
) -> tuple[int, int]:
    """Write bases of the sum and the intersection of two spaces by Zassenhaus's method, and return their sizes.

    Each row holds a form and then its component in the first space. If the form reduces to 0, that component lies in
    both spaces.
    """
    rows, owners, pivots = work
    words = first.shape[1]
    rank = 0
    common = 0
    for number in range(first_count + second_count):
        for word in range(words):
            rows[rank, word] = first[number, word] if number < first_count else second[number - first_count, word]
            rows[rank, words + word] = rows[rank, word] if number < first_count else uint64(0)
        pivot = _eliminate(rows, rank, owners, words, d)
        if pivot < 0:
            for word in range(words):
                shared[common, word] = rows[rank, words + word]
            common += 1
        else:
            for word in range(words):
                total[rank, word] = rows[rank, word]
            owners[pivot], pivots[rank] = rank, pivot
            rank += 1
    for number in range(rank):
        owners[pivots[number]] = -1
    return rank, common


@inlined
def _eliminate(rows: Array, row: int, owners: Array, words: int, d: int) -> int:
    """Add other rows to this one until its last variable is no row's pivot. Return that bit, or −1 for a zero row."""
    for word in range(words - 1, -1, -1):
        while rows[row, word]:
            pivot = 64 * word + 63 - int64(leading_zeros(rows[row, word]))
            if d > 2:
                pivot &= ~7
            other = owners[uint64(pivot)]
            if other < 0:
                return pivot
            if d == 2:
                for column in range(2 * words):
                    rows[uint64(row), uint64(column)] ^= rows[uint64(other), uint64(column)]
                continue
            for column in range(2 * words):  # This adds eight digits at once. At most d − 1 additions clear the pivot.
                sums = rows[row, column] + rows[other, column]
                too_large = (sums + uint64(_LOW_BITS) * uint64(128 - d)) >> uint64(7) & uint64(_LOW_BITS)
                rows[row, column] = sums - too_large * uint64(d)
    return -1

"""Compute how a sum's figures, such as the success and the harm, change with the noise, from one backward pass.

A leaf's environment does not depend on the leaf itself, so a changed leaf gives the new sum directly, as Σ
leaf·environment. For the sum a·b·c, the environment of b is a·c. If b would be 1 without its noise, removing that noise
raises the sum by (1 − b)·a·c.

Every unchanged leaf must give the same figures in this way, so their spread measures the rounding error.
"""

from collections import defaultdict
from collections.abc import Mapping

import flint
import numpy as np

from msdsim.base.balls import Ball
from msdsim.base.modular import Array
from msdsim.circuits.channels import Fault, Location, get_noise_location
from msdsim.compute.runner import Resources
from msdsim.engines.contraction.derivatives.backward import BackwardPass
from msdsim.engines.contraction.evaluation.arithmetic import Scaled
from msdsim.engines.contraction.evaluation.program import build_leaves
from msdsim.engines.contraction.evaluation.rounded import rounded_entries
from msdsim.engines.contraction.network.simplify import NetworkFactor
from msdsim.engines.contraction.network.tables import SiteTable
from msdsim.engines.contraction.sums import Sum
from msdsim.engines.plans import Parameters

PASSES = 5  # There is one forward pass, and each merge takes two more merges for the success and two for the harm.
_SAFETY = 32


class Sensitivity:
    """Compute the environments of a sum's leaves, in floating point or, if `is_wide`, in ball arithmetic.

    Each of `figures` is a set of weights over the open forms. The first figure must be positive, and all results are
    relative to it.
    """

    def __init__(
        self, summed: Sum, figures: list[Array], point: Parameters, is_wide: bool, resources: Resources
    ) -> None:
        self._network = summed.network
        self._is_wide = is_wide
        self._entries = self._converted(summed.entries(point))
        self._noiseless = self._converted(summed.entries(Parameters(point.eps, noise_scale=0)))
        weights = list(map(self._numbers, figures))
        leaves = build_leaves(self._network, self._entries, weights[0].dtype.type if not is_wide else object)
        backward = BackwardPass(summed.stages, uses_kernels=not is_wide)
        pairs = zip(leaves, backward.environments(leaves, weights, resources), strict=True)
        self._environments = [_relative(leaf, environments) for leaf, environments in pairs]
        self._rounding = 0.0 if is_wide else self._measured_rounding(leaves, backward.uses_kernels)

    def _numbers(self, balls: Array) -> Array:
        if not self._is_wide:
            return rounded_entries(balls, self._network.is_real)
        return np.array([flint.acb(ball).real for ball in balls]) if self._network.is_real else balls

    def _converted(self, entries: Mapping[SiteTable, Array]) -> dict[SiteTable, Array]:
        return {table: self._numbers(balls) for table, balls in entries.items()}

    def _measured_rounding(self, leaves: list[Array], uses_kernels: bool) -> float:
        """Return a bound on the error of Σ leaf·environment, for entries no larger than the leaf's own."""
        pairs = list(zip(self._environments, leaves, strict=True))
        errors = np.array([environments[-1] @ leaf for environments, leaf in pairs])
        cancelling = max((abs(environments) @ abs(leaf)).max() for environments, leaf in pairs)
        last_place = np.finfo(float if uses_kernels else np.longdouble).eps
        return _SAFETY * float(abs(errors - errors[0]).max() + last_place * cancelling)

    def without_each_location(self) -> dict[Location, list[Ball]]:
        """Return how much each figure would rise without each location's noise.

        The sum must have been built `by_location`. A location that is not in the result changes nothing.
        """
        changes = {}
        for environments, factors in zip(self._environments, self._network.factors, strict=True):
            by_location: dict[Location | None, list[NetworkFactor]] = defaultdict(list)
            for factor in factors:
                by_location[factor.fault and get_noise_location(factor.fault)].append(factor)
            size = environments.shape[1]
            own = [_product(group, self._entries, size) for group in by_location.values()]
            for (location, group), noisy, others in zip(by_location.items(), own, _all_but_each(own), strict=True):
                if location is not None:
                    difference = _product(group, self._noiseless, size) - noisy
                    changes[location] = self._balls(environments @ (others * difference), others, noisy, difference)
        return changes

    def _balls(self, values: Array, others: Array, noisy: Array, difference: Array) -> list[Ball]:
        if self._is_wide:
            return [flint.acb(value).real for value in values]
        # The difference has the rounding error of the entries that were subtracted.
        relative_size = abs(others * difference).max() / (abs(others * noisy).max() or 1)
        radius = self._rounding * relative_size + _SAFETY * np.finfo(np.longdouble).eps
        return [flint.arb(float(value.real), float(radius + abs(value) * 2.0**-52)) for value in values]

    def by_entry(self, fault: Fault) -> Array:
        """Return the weights w for which the last figure is Σ w·table, where the table is that of a one-site fault."""
        holds_it = [any(factor.fault is fault for factor in factors) for factors in self._network.factors]
        leaf = holds_it.index(True)
        factors = self._network.factors[leaf]
        (own,) = (factor for factor in factors if factor.fault is fault)
        environment = self._environments[leaf][-1]
        others = _product([factor for factor in factors if factor is not own], self._entries, len(environment))
        weights = np.zeros(len(self._entries[own.table]), environment.dtype)
        np.add.at(weights, own.indices, environment * others)
        return weights


def _relative(leaf: Array, environments: list[Scaled]) -> Array:
    """Return a leaf's environments as rows, relative to the first figure."""
    unit = environments[0]
    total = unit.values @ leaf  # Rounding may have erased a tiny harm. All rows are then 0.
    rows = np.array([one.values for one in environments], leaf.dtype) * (1 / total if total != 0 else 0)
    for row, one in zip(rows, environments, strict=True):
        if one.exponent != unit.exponent and row.any():
            row *= np.ldexp(np.longdouble(1), one.exponent - unit.exponent)
    return rows


def _product(factors: list[NetworkFactor], entries: Mapping[SiteTable, Array], size: int) -> Array:
    product = np.ones(size, np.int64)
    for table, indices, _ in factors:
        product = product * entries[table][indices]
    return product


def _all_but_each(tables: list[Array]) -> list[Array]:
    """Return the product of all the other tables for each table. No division is used, since an entry may be 0."""
    if not tables:
        return []
    ones = np.ones(len(tables[0]), np.int64)
    before, after = [ones], [ones]
    for earlier, later in zip(tables[:-1], tables[:0:-1], strict=True):
        before.append(before[-1] * earlier)
        after.append(after[-1] * later)
    return [first * second for first, second in zip(before, after[::-1], strict=True)]

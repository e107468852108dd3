"""Estimate the success and the output errors at any ε from stratified passes, and allocate further passes.

The sums of a pass are polynomials in the odds of a wrong input. The first and second moments of their coefficients
therefore give each stratum's mean and variance at every ε, and no single pass is stored. The means are unbiased for a
given sample size. The variances err on the high side, because each allows for large passes that the sample missed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from msdsim.base.modular import Array
from msdsim.engines.amplitudes.patterns import Cell
from msdsim.protocol.estimates import CONFIDENCE, Figure

_MARGIN = 1.15  # A stage aims below the target variance by this factor, so that a small last stage is seldom needed.
_MOST_GROWTH = 3  # A stratum grows by at most this factor in a stage, since its variance is only roughly known.
_FEWEST_DRAWS = 10  # A fault or a cell that is expected this often in a sample is taken to have been seen.
# Passes with faults are strongly skewed: the largest of a few thousand is typically this many times their mean.
_FAULTY_OUTLIER = 10
_UNDRAWN_SIZE = 2  # The mean of a cell that was never drawn is uncertain by this many typical squared amplitudes.


@dataclass(frozen=True)
class Weights:
    """These weights turn the sums of passes into probabilities, at each ε.

    Attributes:
        cells: Entry [ε, f, j] is the probability of f faults, j wrong closed inputs and no wrong open input.
        powers: Entry [ε, w] is the w-th power of the odds of a wrong input, for w wrong open inputs.
    """

    cells: Array
    powers: Array


@dataclass(frozen=True)
class Unseen:
    """These sizes describe the large passes that a sample may have missed.

    Attributes:
        sparse: The squared amplitude of a rare pattern of inputs, or 0 if amplitudes are evenly spread.
        ideal: The squared amplitude that a fault may leave, with a wrong output.
        candidates: The number of draws from which a pass with faults is chosen.
        fault_shares: Each fault's share of the odds of all.
    """

    sparse: float
    ideal: float
    candidates: int
    fault_shares: Array

    def bound_rare_faults(self, passes: int, success: Array, weight: Array, faults: Array) -> Array:
        """Return the most that one further pass could add through a fault that is too rare to have been drawn.

        Such a pass could be as large as the stratum's mean success, with a wrong output. Or one of its candidates could
        keep the ideal amplitude. In either case it cannot stand for more than all the rare faults together.

        Args:
            passes: The size of the stratum's sample.
            success: The stratum's estimated part of the success probability, at each ε.
            weight: The total weight of its cells with faults.
            faults: The sum over its cells of the weight times the number of faults.
        """
        rare = self.fault_shares[passes * self.fault_shares < _FEWEST_DRAWS].sum()
        return np.minimum(
            np.maximum(success, weight * self.ideal / self.candidates), passes * rare * faults * self.ideal
        )


@dataclass(eq=False)
class Stratum:
    """A stratum is a set of cells that are sampled together, or one cell that is enumerated in full.

    Attributes:
        number: It identifies the stratum's tiles, and so seeds their random draws.
        cells: The probability with which a pass is drawn from each cell.
        size: The number of passes that would enumerate the stratum, or infinity if it can only be sampled.
        is_listed: Whether it has been enumerated, so that its part is exact.
        passes: The number of passes so far.
        moments: For each cell, the totals of its passes' sums, followed by the totals of their pairwise products.
    """

    number: int
    cells: dict[Cell, float]
    size: float = math.inf
    is_listed: bool = False
    passes: int = 0
    moments: dict[Cell, Array] = field(default_factory=dict)

    def count_effective_passes(self, sums: int) -> float:
        """Return the effective sample size (Σx)²/Σx², where x is a pass's success with no wrong open input.

        `sums` is the number of sums in one pass.
        """
        moments = sum(self.moments.values(), np.zeros(1))
        return moments[0] ** 2 / moments[sums] if moments[0] else 0.0

    def estimate(self, weights: Weights, figures: int, unseen: Unseen) -> tuple[Array, Array]:
        """Return the stratum's part of the success and of each unnormalised error as [ε, figure], with covariances."""
        count, terms = weights.powers.shape
        mean, square = np.zeros((count, figures)), np.zeros((count, figures, figures))
        outlier = np.zeros((count, figures))
        for cell, moments in self.moments.items():
            scaled = weights.cells[:, cell[0], cell[1], None] / self.cells[cell] * weights.powers
            sums, products = np.split(moments / self.passes, [terms * figures])
            part = scaled @ sums.reshape(terms, figures)
            mean += part
            outlier += part * (_FAULTY_OUTLIER if cell[0] else 1)
            half = (scaled @ products.reshape(terms, -1)).reshape(count, figures, terms, figures)
            square += np.einsum("patb,pt->pab", half, scaled)
        if self.is_listed:
            return mean, 0 * square
        # A sample that misses the large passes of a skewed distribution has both a low mean and a low variance. So the
        # variance counts one further pass, which deviates by a typical outlier or by what the sample may have missed.
        faults, wrong = np.transpose(list(self.cells))
        own = weights.cells[:, faults, wrong]
        by_faults = unseen.bound_rare_faults(self.passes, mean[:, 0], own @ (faults > 0), own @ faults)
        draws = self.passes * np.array(list(self.cells.values()))
        is_seldom = (draws < _FEWEST_DRAWS) & (len(draws) > 1)
        by_cells = self.passes * _UNDRAWN_SIZE * (own @ (is_seldom / (1 + draws)))
        missed = np.max([unseen.sparse * own.sum(axis=1), by_faults, by_cells], axis=0)[:, None]
        allowance = np.maximum(outlier, missed)[:, :, None] ** 2 * np.eye(figures) / self.passes
        return mean, (square - mean[:, :, None] * mean[:, None, :] + allowance) / (self.passes - 1)


@dataclass(frozen=True)
class Estimates:
    """The estimates hold the success and then each output's infidelity, at every ε.

    Attributes:
        values: The estimates, as [ε, figure].
        variances: Each stratum's part of their variances, as [stratum, ε, figure].
        passes: The number of passes in each stratum.
    """

    values: Array
    variances: Array
    passes: Array

    @property
    def relative_variances(self) -> Array:
        """Return each stratum's relative variance of the success and of the worst output, as [stratum, ε, 2].

        A figure that is 0 keeps its absolute variance.
        """
        figures = np.column_stack([np.zeros(len(self.values), np.int64), 1 + self.values[:, 1:].argmax(axis=1)])
        values = np.take_along_axis(self.values, figures, axis=1)
        variances = np.take_along_axis(self.variances, figures[None], axis=2)
        return variances / np.where(values > 0, values, 1) / np.where(values > 0, values, 1)

    @property
    def precision(self) -> float:
        """Return the largest relative standard error over all points."""
        return math.sqrt(self.relative_variances.sum(axis=0).max())

    def allocate_passes(self, precision: float) -> Array:
        """Return the passes that each stratum should have, by Neyman's rule for the figure that is least precise."""
        parts = self.relative_variances.reshape(len(self.passes), -1)
        part = parts[:, parts.sum(axis=0).argmax()]
        spreads = np.sqrt(part * self.passes)
        is_growing = part > 0
        while True:  # A stratum that already has more than its share keeps what it has, and the others need fewer.
            left = precision**2 / _MARGIN - part[~is_growing].sum()
            wanted = spreads * spreads[is_growing].sum() / left
            if not (is_full := is_growing & (wanted <= self.passes)).any():
                return np.where(is_growing, np.minimum(wanted, _MOST_GROWTH * self.passes), self.passes)
            is_growing &= ~is_full

    def build_figure(
        self, point: int, figure: int, resolution: float, unit: float, most: float, rivals: int = 1
    ) -> Figure:
        """Return one figure times `unit`, with an interval that is symmetric in its logarithm and capped at `most`.

        The interval also covers rounding, since a squared amplitude of the size `resolution` may be a rounded zero.
        The largest of several estimates tends to be too high. So if the figure may be reported as the largest among
        `rivals`, they share the probability that the lower end is too high (Bonferroni's correction).
        """
        from scipy.special import stdtrit

        value, parts = float(self.values[point, figure]), self.variances[:, point, figure]
        spread = math.sqrt(parts.sum())
        down = up = 1.0
        if spread and value:
            # Student's distribution has the degrees of freedom of Welch and Satterthwaite.
            freedom = 1 / ((parts / parts.sum()) ** 2 / np.maximum(1, self.passes - 1)).sum()
            levels = (1 + CONFIDENCE) / 2 + (1 - CONFIDENCE) / 2 * (1 - 1 / rivals), (1 + CONFIDENCE) / 2
            down, up = (math.exp(min(100.0, stdtrit(freedom, level) * spread / value)) for level in levels)
        rounding = 2 * math.sqrt(value * resolution) + resolution
        low, high = max(0.0, value / down - rounding), value * up + rounding
        return Figure(min(most, unit * value), unit * (spread + rounding / 2), unit * low, min(most, unit * high))


def combine_strata(strata: Sequence[Stratum], weights: Weights, figures: int, unseen: Unseen) -> Estimates:
    """Add the strata's parts, and divide each unnormalised error by the success.

    The variance of that ratio is propagated to first order (the delta method).
    """
    means, covariances = map(np.array, zip(*(one.estimate(weights, figures, unseen) for one in strata), strict=True))
    totals = means.sum(axis=0)
    success = np.where(totals[:, :1] > 0, totals[:, :1], 1)
    ratios = totals / success
    of_success = covariances[:, :, :1, 0]
    variances = covariances.diagonal(axis1=2, axis2=3) - 2 * ratios * covariances[:, :, 0] + ratios**2 * of_success
    variances = np.concatenate([of_success, (variances / success / success)[:, :, 1:]], axis=2)
    values = np.column_stack([totals[:, 0], ratios[:, 1:]])
    return Estimates(values, np.maximum(variances, 0), np.array([one.passes for one in strata]))

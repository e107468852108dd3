"""Sample passes in stages until the estimates reach a precision, for one setting of the noise and any values of ε.

`patterns` defines passes and cells. The cells with the fewest wrong inputs are enumerated in full, as far as the first
that gives a wrong output, and that fixes the leading coefficient of ε′ exactly. Each other cell that is expected to
matter is sampled as a stratum of its own. All the remaining cells form one last stratum, so that no pattern is left
out.

The size of each stage depends only on the sums so far and on a count of the work, and never on a clock. So a seed fixes
the answer, wherever the tiles run.
"""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import LimitError, log, option
from msdsim.base.modular import Array
from msdsim.compute.checkpoint import Checkpoint
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources, run_tiles
from msdsim.engines.amplitudes.patterns import RESOLUTION, Patterns, Tile
from msdsim.engines.amplitudes.strata import Estimates, Stratum, Unseen, Weights, combine_strata
from msdsim.protocol.estimates import Figure
from msdsim.protocol.outcome import StratifiedOutcome

_LEADING_TERM_SHARE = 1 / 12  # One cell may take this share of the time limit.
_QUICK_SECONDS = 0.01  # A cell that can be enumerated in this time is never sampled.
_FIRST_PASSES = 8
_REST_SECONDS = 0.03  # The last stratum starts with at least this much work, since its cells share the passes.
_SPARSE_SHARE = 0.13  # This is just above 1/8, so that one nonzero pass among the first eight still counts as sparse.
# A cell is a stratum of its own if it is expected to exceed both these shares: the first of everything that is sampled,
# and the second of the error in the enumerated cells.
_OWN_SHARE, _NEGLIGIBLE_SHARE = 0.01, 1e-3
_FAULT_DAMPING = 0.1  # Each fault or wrong input is expected to leave this share of the ideal squared amplitude.
_ZERO_ERROR_SECONDS = 30  # An error that has been 0 in every pass is sampled for this long.
_MOST_STAGE_TILES = 2048
_LIKELY_FLOORS = (0.003, 0.03, 0.1)
_HIGHEST_FLOOR = 0.5
_TILE_BITS = 32

# This maps ε to the probability that no input is wrong, and to the largest odds of a wrong level.
InputOdds = Callable[[Array], tuple[Array, Array]]


def budget_leading_term(resources: Resources) -> float:
    """Return the estimated seconds allowed for enumerating a cell that only the leading coefficient needs in full."""
    return min(_LEADING_TERM_SHARE * (resources.time_limit or limits.AMPLITUDE_SECONDS), resources.patience)


def _choose_draw_probabilities(shares: Array) -> Array:
    """Return the probability of drawing each cell, half by its expected share and half by the rank of that share.

    A symmetry may forbid an output error at one or two weights. The next cell then holds most of the error however
    small ε is, so it must be drawn often although its expected share is tiny.
    """
    by_rank = 0.5 ** np.argsort(np.argsort(-shares, kind="stable"))
    return (shares / shares.sum() + by_rank / by_rank.sum()) / 2


class Estimation:
    """An estimation is one run of the sampler, for one setting of the noise.

    Its sums are in units of `mixed_success`. Tiles that the `checkpoint` holds are not evaluated again.
    """

    def __init__(
        self,
        patterns: Patterns,
        input_odds: InputOdds,
        mixed_success: float,
        resources: Resources,
        checkpoint: Checkpoint,
        progress: Progress,
    ) -> None:
        self._patterns = patterns
        self._input_odds = input_odds
        self._mixed_success = mixed_success
        self._resources = resources
        self._checkpoint = checkpoint
        self._progress = progress
        self._saved: dict[int, Array] = {}
        for rows in checkpoint.restore():
            self._saved |= {int(tile): rows[rows[:, 0] == tile] for tile in np.unique(rows[:, 0])}
        self._strata: list[Stratum] = []
        self._seconds_each = patterns.pass_seconds / 2  # Limits are counted for two cores.
        self._most_passes = (resources.time_limit or limits.AMPLITUDE_SECONDS) / self._seconds_each
        self._spent = 0
        self._expected = 0.0
        self._unseen = Unseen(0.0, 1.0, patterns.candidates, patterns.faults.shares)
        self._remark = ""
        d = patterns.schedule.dimension
        self._to_eps = d / (d - 1)

    def run(
        self, eps_values: Sequence[float], expected_passes: float, has_series: bool, has_floor: bool
    ) -> list[StratifiedOutcome]:
        """Sample until every point has the requested precision or the time is spent, and return an outcome for each ε.

        Args:
            eps_values: The input errors.
            expected_passes: A first guess of the work, for the progress display.
            has_series: Whether to compute the leading term of ε′.
            has_floor: Whether to find the fixed point of repeated rounds, which is reported at ε = 0.
        """
        self._expected = expected_passes
        self._progress.update(0.0)
        order, coefficient = self._list_light_cells(has_series)
        self._unseen = replace(self._unseen, ideal=max(1.0, self._patterns.ideal_success))
        self._add_strata([*eps_values, *(_LIKELY_FLOORS if has_floor else ())])
        if self._is_sparse():  # A sample of zeros is then weak evidence of a zero mean.
            self._unseen = replace(self._unseen, sparse=self._patterns.ideal_success)
        while True:
            floor = self._find_floor() if has_floor else None
            estimates = self._estimate([*eps_values, *([] if floor is None else [floor])])
            wanted = self._choose_passes(estimates, eps_values)
            if wanted is None or not self._grow(wanted):
                break
        if self._has_unsampled_error(estimates, eps_values):
            raise LimitError(
                "The amplitudes engine sampled no accepted run with a wrong output, so the error is not known. If "
                f"errors are rare, raise {option('time_limit')} to take more samples. If the error is 0, or no run is "
                f"accepted, only an exact engine can show that, such as {option('engine', 'contraction')}."
            )
        if estimates.precision > self._resources.precision:
            log.warning(
                f"The amplitudes engine ran out of time at a standard error of {estimates.precision:.2%}, where "
                f"{option('precision')} asks for {self._resources.precision:.2%}. Raise {option('time_limit')} to take "
                "more samples."
            )
        at_floor = None if floor is None else self._build_floor(floor)
        return [
            replace(
                self._build_outcome(estimates, point),
                order=order,
                coefficient=coefficient,
                floor=None if eps else at_floor,
            )
            for point, eps in enumerate(eps_values)
        ]

    def _list_light_cells(self, has_series: bool) -> tuple[int | None, float | None]:
        """Enumerate each fault-free cell that is quick, or that the leading term of ε′ needs.

        Return the order and the coefficient of that term, or two Nones if the enumerated cells do not determine it.
        """
        patterns = self._patterns
        terms, figures = patterns.shape
        by_weight = np.zeros((patterns.inputs + 1, figures))
        most_seconds = budget_leading_term(self._resources)
        known = 0  # The patterns with fewer wrong inputs than this are all in `by_weight`.
        for wrong in range(patterns.closed_inputs + 1):
            size = patterns.count_patterns(wrong)
            is_needed = has_series and known == wrong and not by_weight[:known, 1:].any()
            is_quick = size <= _FIRST_PASSES or size * patterns.schedule.seconds <= _QUICK_SECONDS
            if not (is_quick or (is_needed and size * self._seconds_each <= most_seconds)):
                continue
            self._strata.append(stratum := self._make_stratum(0, wrong))
            self._sample({stratum: size})
            by_weight[wrong : wrong + terms] += stratum.moments[0, wrong][: terms * figures].reshape(terms, figures)
            known += known == wrong
        self._patterns = replace(patterns, ideal_success=float(by_weight[0, 0]))
        success, errors = np.split(by_weight if known > patterns.closed_inputs else by_weight[:known], [1], axis=1)
        if not (has_series and errors.any()):
            return None, None
        accepted, harmful = int(success.any(axis=1).argmax()), int(errors.any(axis=1).argmax())
        # To first order in ε, the odds of each wrong level are ε/d.
        ratio = errors[harmful].max() / success[accepted, 0] / patterns.schedule.dimension ** (harmful - accepted)
        return harmful - accepted, float(self._to_eps * ratio)

    def _add_strata(self, eps_values: Sequence[float]) -> None:
        """Group the remaining cells into strata by their expected contributions, and take a first sample of each."""
        weights = self._weigh(eps_values)
        faults, wrong = np.indices(weights.cells.shape[1:])
        enhanced = 1 + (faults > 0) * self._patterns.ideal_success * _FAULT_DAMPING ** (faults + wrong)
        on_open = weights.powers @ self._count_open_patterns()
        expected = weights.cells * enhanced * on_open[:, None, None]
        for stratum in self._strata:
            expected[:, *next(iter(stratum.cells))] = 0
        known = self._estimate(eps_values).values
        least = np.maximum(
            _OWN_SHARE * expected.sum(axis=(1, 2)), _NEGLIGIBLE_SHARE * known[:, 0] * known[:, 1:].max(axis=1)
        )
        is_own = (expected > least[:, None, None]).any(axis=0)
        strata = [self._make_stratum(*cell) for cell in np.argwhere(is_own).tolist()]
        expected[:, is_own] = 0
        if (rests := expected.sum(axis=(1, 2))).any():
            shares = (expected[rests > 0] / rests[rests > 0, None, None]).max(axis=0)
            drawn = zip(np.argwhere(shares).tolist(), _choose_draw_probabilities(shares[shares > 0]), strict=True)
            cells = {(f, j): probability for (f, j), probability in drawn}
            # The last stratum's cells depend on how many others there are, which a longer time limit may change. So its
            # number does too, lest a checkpoint supply tiles that were drawn from other cells.
            strata.append(Stratum(is_own.size + len(self._strata), cells))
        self._strata += strata
        for_rest = max(_FIRST_PASSES, _REST_SECONDS / self._patterns.pass_seconds)
        self._sample({one: for_rest if len(one.cells) > 1 else _FIRST_PASSES for one in strata})

    def _make_stratum(self, faults: int, wrong: int) -> Stratum:
        size = math.inf if faults else self._patterns.count_patterns(wrong)
        return Stratum(faults * (self._patterns.closed_inputs + 1) + wrong, {(faults, wrong): 1.0}, size)

    def _count_open_patterns(self) -> Array:
        opened, d = self._patterns.shape[0] - 1, self._patterns.schedule.dimension
        return np.array([float(math.comb(opened, wrong) * (d - 1) ** wrong) for wrong in range(opened + 1)])

    def _weigh(self, eps_values: Sequence[float] | Array) -> Weights:
        patterns = self._patterns
        none_wrong, odds = self._input_odds(np.asarray(eps_values, float))
        of_inputs = none_wrong[:, None] * patterns.set_odds[:, 0] * odds[:, None] ** range(patterns.closed_inputs + 1)
        cells = patterns.faults.count_probabilities[:, None] * of_inputs[:, None, :]
        return Weights(cells, odds[:, None] ** range(patterns.shape[0]))

    def _estimate(self, eps_values: Sequence[float] | Array) -> Estimates:
        return combine_strata(self._strata, self._weigh(eps_values), self._patterns.shape[1], self._unseen)

    def _is_sparse(self) -> bool:
        """Tell whether a few patterns dominate each cell, as where the checks accept only a classical code's words."""
        sums = math.prod(self._patterns.shape)
        fault_free = [one for one in self._strata if one.size < math.inf and one.passes >= _FIRST_PASSES]
        shares = [one.count_effective_passes(sums) / one.passes for one in fault_free]
        return bool(shares) and max(shares) <= _SPARSE_SHARE

    def _has_unsampled_error(self, estimates: Estimates, eps_values: Sequence[float]) -> bool:
        """Tell whether the estimated error is 0 at some ε, although some of its patterns were only sampled."""
        sampled = [cell for stratum in self._strata if not stratum.is_listed for cell in stratum.cells]
        is_zero = ~estimates.values[: len(eps_values), 1:].any(axis=1)
        faults, wrong = np.array(sampled, np.int64).reshape(-1, 2).T
        return bool(self._weigh(np.compress(is_zero, eps_values)).cells[:, faults, wrong].any())

    def _choose_passes(self, estimates: Estimates, eps_values: Sequence[float]) -> Array | None:
        """Return the passes that each stratum should have after the next stage, or None if there is to be none."""
        if self._has_unsampled_error(estimates, eps_values):
            is_patient = (
                self._resources.time_limit is not None or self._spent * self._seconds_each < _ZERO_ERROR_SECONDS
            )
            return 2 * estimates.passes if is_patient else None
        if estimates.precision <= self._resources.precision:
            return None
        sampled = sum(stratum.passes for stratum in self._strata if not stratum.is_listed)
        self._expected = self._spent + sampled * ((estimates.precision / self._resources.precision) ** 2 - 1)
        self._remark = f", now at a standard error of {estimates.precision:.1%}"
        return estimates.allocate_passes(self._resources.precision)

    def _grow(self, wanted: Array) -> bool:
        """Run one stage, scaled down to the time that remains. Return False if too little remains for a stage."""
        more = {one: count - one.passes for one, count in zip(self._strata, wanted, strict=True) if not one.is_listed}
        more = {one: count for one, count in more.items() if count > 0}
        tile = self._patterns.tile_passes
        allowed = min(self._most_passes - self._spent, _MOST_STAGE_TILES * tile)
        if not more or allowed < tile * len(more):
            return False
        scale = min(1.0, allowed / sum(more.values()))
        self._sample({one: one.passes + scale * count for one, count in more.items()})
        return True

    def _sample(self, wanted: Mapping[Stratum, float]) -> None:
        """Bring each stratum to at least the wanted number of passes.

        A stratum whose sample would be half its size or more is enumerated in full instead.
        """
        tile_passes = self._patterns.tile_passes
        tiles: list[tuple[Stratum, Tile]] = []
        for stratum, passes in wanted.items():
            count = math.ceil(passes / tile_passes)
            if 2 * count * tile_passes >= stratum.size:
                stratum.is_listed, stratum.passes, stratum.moments = True, 0, {}
                count = math.ceil(stratum.size / tile_passes)
            cells = np.array(list(stratum.cells))
            probabilities = None if stratum.is_listed else np.array(list(stratum.cells.values()))
            first = (2 * stratum.number + stratum.is_listed) << _TILE_BITS
            numbers = range(stratum.passes // tile_passes, count)
            tiles += [(stratum, Tile(first + number, number, cells, probabilities)) for number in numbers]
            stratum.passes = int(min(stratum.size, count * tile_passes))
        self._expected = max(self._expected, self._spent + len(tiles) * tile_passes)
        for start in range(0, len(tiles), _MOST_STAGE_TILES):
            part = tiles[start : start + _MOST_STAGE_TILES]
            found = dict(self._evaluate([tile for _, tile in part]))
            for stratum, tile in part:  # A fixed order of addition makes the rounding reproducible too.
                for row in found[tile.identifier]:
                    cell = int(row[1]), int(row[2])
                    stratum.moments[cell] = stratum.moments.get(cell, 0) + row[3:]

    def _evaluate(self, tiles: list[Tile]) -> Iterator[tuple[int, Array]]:
        saved = [(tile, self._saved[tile.identifier]) for tile in tiles if tile.identifier in self._saved]
        missing = [tile for tile in tiles if tile.identifier not in self._saved]
        with contextlib.closing(run_tiles(self._patterns.evaluate_tile, missing, self._resources)) as results:
            for tile, rows in itertools.chain(saved, results):
                if tile.identifier not in self._saved:
                    self._checkpoint.record(tile.identifier, rows)
                self._spent += self._patterns.tile_passes
                self._progress.update(min(0.99, self._spent / min(self._expected, self._most_passes)), self._remark)
                yield tile.identifier, rows

    def _build_outcome(self, estimates: Estimates, point: int) -> StratifiedOutcome:
        resolution = RESOLUTION * max(1.0, self._patterns.ideal_success)
        success = float(estimates.values[point, 0])
        outputs = self._patterns.outputs
        errors = [
            estimates.build_figure(point, 1 + output, resolution / success, self._to_eps, self._to_eps, outputs)
            for output in range(outputs if success else 0)
        ]
        worst = max(errors, key=lambda error: error.value, default=None)
        return StratifiedOutcome(
            estimates.build_figure(point, 0, resolution, self._mixed_success, 1.0),
            worst and replace(worst, high=max(error.high for error in errors)),
            tuple(error.value for error in errors),
        )

    def _compute_errors(self, eps_values: Sequence[float] | Array) -> Array:
        return self._to_eps * self._estimate(eps_values).values[:, 1]

    def _find_floor(self) -> float | None:
        """Return the smallest fixed point of the estimated map ε → ε′, or None if the map lowers no ε up to 0.5."""
        from scipy.optimize import brentq

        (from_perfect,) = self._compute_errors([0.0])
        if not 0 < from_perfect < _HIGHEST_FLOOR:
            return None
        grid = np.concatenate([[0], np.geomspace(from_perfect, _HIGHEST_FLOOR, 200)])
        if not (is_lowered := self._compute_errors(grid) < grid).any():
            return None
        above = int(is_lowered.argmax())
        return brentq(lambda eps: self._compute_errors([eps])[0] - eps, *grid[above - 1 : above + 1], xtol=1e-300)

    def _build_floor(self, floor: float) -> Figure | None:
        """Return the floor with its uncertainty, or None if the fixed point is not stable.

        A change in ε′ moves the fixed point by 1/(1 − slope) times as much.
        """
        error = self._build_outcome(self._estimate([floor]), 0).error
        below, above = self._compute_errors([0.999 * floor, 1.001 * floor])
        slope = float(above - below) / (0.002 * floor)
        if error is None or slope >= 1:
            return None
        low, high = (floor + (end - error.value) / (1 - slope) for end in (error.low, error.high))
        return Figure(floor, error.standard_error / (1 - slope), max(0.0, low), high)

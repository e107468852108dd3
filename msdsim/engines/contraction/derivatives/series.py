"""Compute the success probability and the harm as power series in the noise scale, exactly if the tables allow it.

The contraction runs on truncated series modulo several primes. Each coefficient has a known denominator, which follows
from the tables. It also has a known bound, because it is a sum of probabilities with one term for each set of faults,
and so are its Galois conjugates, in which for example √2 becomes −√2. Primes are added until their product exceeds that
bound. The Chinese remainder theorem then gives the numerator itself, so a coefficient that comes out as 0 is exactly 0.

For example, suppose that a coefficient has the denominator 75 and a numerator within ±100. If the numerator is 15
modulo 17 and 13 modulo 19, it is 32.

If some gate has no exact form, the same contraction runs on series of balls instead.
"""

import functools
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import flint
import numpy as np

from msdsim.base import limits
from msdsim.base.balls import Ball
from msdsim.base.cyclotomic import Cyclotomic
from msdsim.base.errors import InternalError, LimitError, option
from msdsim.base.modular import Array
from msdsim.circuits.channels import total_rate
from msdsim.compute.progress import track
from msdsim.compute.runner import Resources, run_long_tiles
from msdsim.compute.trial import announce, predict_seconds
from msdsim.engines.contraction.derivatives.exact_tables import (
    ExactTables,
    InexactError,
    expand_table,
    give_equal_sums,
    series_leaves,
)
from msdsim.engines.contraction.derivatives.scores import Score
from msdsim.engines.contraction.evaluation.arithmetic import Buffers
from msdsim.engines.contraction.evaluation.program import schedule_merges
from msdsim.engines.contraction.evaluation.residues import STORED, ResidueRun, largest_prime
from msdsim.engines.contraction.evaluation.rounded import SHARED_BYTES, blas
from msdsim.engines.contraction.network.tables import SiteTable

_SPARE_BITS = 6  # With these spare bits, a wrong residue shows up as a coefficient past its bound.
_LEAST_EXACT_RATE = 1e-100  # For a smaller rate, the ball around 1 − rate would be mistaken for 1.
_SECONDS_PER_PRODUCT = 3e-11
_SECONDS_PER_VALUE = 1.5e-9
_SECONDS_PER_CALL = 1.5e-5


@dataclass(frozen=True)
class Series:
    """The coefficients are exact `Cyclotomic` numbers if the tables allow it, and otherwise balls."""

    success: list[Cyclotomic] | list[Ball]
    harm: list[Cyclotomic] | list[Ball]


def plan_series(score: Score, eps: float, order: int, resources: Resources) -> "_ExactPlan | _BallPlan":
    """Return a plan for the series, whose `seconds` and `memory` are known before `series()` is called."""
    faults = {factor.fault: None for factors in score.sum.network.factors for factor in factors if factor.fault}
    try:
        if any(0 < total_rate([fault]) < _LEAST_EXACT_RATE for fault in faults):
            raise InexactError
        return _ExactPlan(score, ExactTables(score, eps), float(total_rate(faults)), order + 1, resources)
    except InexactError:
        return _BallPlan(score, eps, order + 1)


def require_feasible(plans: "list[_ExactPlan | _BallPlan]", order: int, resources: Resources) -> None:
    seconds = sum(plan.seconds for plan in plans)
    purpose = f"{option('order')} {order}"
    longest = max(plans, key=lambda plan: plan.seconds)

    @functools.cache
    def trial() -> float | None:
        limits.require_memory(longest.memory, purpose, "Ask for a lower order.")
        timed = predict_seconds(longest.series, longest.seconds_per_report)
        return None if timed is None else timed * seconds / longest.seconds

    resources.require_time(seconds, purpose, "Or ask for a lower order.", limits.SERIES_SECONDS, trial)
    limits.require_memory(max(plan.memory for plan in plans), purpose, "Ask for a lower order.")
    announce(f"Series to order {order}", seconds, trial)


class _BallPlan:
    """This plan runs one contraction whose entries are power series of balls, for tables that are not exact."""

    def __init__(self, score: Score, eps: float, terms: int) -> None:
        self._score = score
        self._eps = eps
        self._terms = terms
        self.seconds = (score.sum.seconds_in_balls + score.sum.seconds) * (5 + terms**2 / 2)
        self.seconds_per_report = math.inf  # Its time is estimated from its steps, and never by a trial.
        self.memory = score.sum.bytes_in_balls * terms

    def series(self) -> Series:
        flint.ctx.cap = max(flint.ctx.cap, self._terms)  # This caps the length of series in all threads.
        entries = {}
        for table in self._score.sum.tables:
            terms, repeats = expand_table(table, self._eps)
            entries[table] = np.empty(len(terms[0]), object)
            for place, coefficients in enumerate(zip(*terms, strict=True)):
                once = flint.acb_series(list(coefficients), prec=self._terms)
                entries[table][place] = math.prod([once] * repeats)
        values = self._score.sum.wide_values(entries)
        zero = flint.acb_series([], prec=self._terms)
        harm = sum((value * weight for value, weight in zip(values, self._score.harm, strict=True)), zero)
        success = zero + values[0]
        powers = range(self._terms)
        return Series([success[power].real for power in powers], [harm[power].real for power in powers])


class _ExactPlan:
    """This plan contracts modulo several primes, whose product exceeds every numerator, and combines the residues."""

    def __init__(self, score: Score, tables: ExactTables, rate: float, terms: int, resources: Resources) -> None:
        self._stages = score.sum.stages
        self._network = score.sum.network
        self._tables = tables
        self._terms = terms
        self._resources = resources
        self._program = schedule_merges(score.sum.stages, uses_kernels=False)
        d = self._network.field.dimension
        order = tables.order
        self._conjugates = [power for power in range(1, order) if math.gcd(power, order) == 1]
        self._denominator = tables.fixed_denominator() * d ** max(0, -self._network.exponent)
        self._unit = tables.rate_denominator()
        self._bits = self._numerator_bits(rate)
        self._largest_prime = largest_prime(self._program, min(terms, limits.SERIES_ORDER + 1))
        runs = len({run for run, _ in self._stand_ins(next(self._primes()), terms=2).values()})
        self._runs = runs * math.ceil(self._bits / math.log2(self._largest_prime))
        self.seconds = self._seconds_per_run() * self._runs
        self.seconds_per_report = self.seconds / self._runs / self._stages.slices
        self.memory = score.sum.largest_entries * terms * np.dtype(STORED).itemsize

    def _numerator_bits(self, rate: float) -> float:
        """Return the bits that a numerator needs. Coefficient k is at most (2·rate)ᵏ/k!, or twice that for a harm."""
        growth = max(1.0, 2 * rate) * self._unit
        worst = min(self._terms - 1, int(min(growth, 1e18)))
        size = 1 + worst * math.log2(growth) - math.lgamma(worst + 1) / math.log(2)
        powers = np.outer(self._conjugates, range(len(self._conjugates)))
        to_coordinates = np.linalg.inv(np.exp(2j * np.pi * powers / self._tables.order))
        return math.log2(self._denominator) + size + math.log2(2 * abs(to_coordinates).sum(axis=1).max()) + _SPARE_BITS

    def _seconds_per_run(self) -> float:
        stages = self._stages
        terms = self._terms
        d = self._network.field.dimension
        entries = stages.slices * sum(d ** len(edge) for edge in stages.upper.edges)
        entries += sum(d ** len(stages.whole.edges[node]) for node, _, _ in stages.once)
        merges = len(stages.once) + stages.slices * len(stages.parts)
        calls = sum(map(len, self._network.factors)) + (4 + terms) * merges
        arithmetic = stages.products * terms * (terms + 1) / 2 * _SECONDS_PER_PRODUCT
        return arithmetic + entries * terms * _SECONDS_PER_VALUE + calls * _SECONDS_PER_CALL

    def _primes(self) -> Iterator[int]:
        step = math.lcm(2, self._tables.order)
        for candidate in range((self._largest_prime - 1) // step * step + 1, step, -step):
            if flint.fmpz(candidate).is_prime() and self._denominator % candidate and self._unit % candidate:
                yield candidate
        raise LimitError("The exact series needs more primes than there are of this size. Ask for a lower order.")

    def _root(self, prime: int) -> int:
        """Return a residue that has the same multiplicative order as ζ."""
        order = self._tables.order
        candidates = (pow(base, (prime - 1) // order, prime) for base in range(2, prime))
        factors = [int(factor) for factor, _ in flint.fmpz(order).factor()]
        return next(root for root in candidates if all(pow(root, order // factor, prime) != 1 for factor in factors))

    def _residues(self, prime: int, conjugate: int, terms: int) -> dict[SiteTable, Array]:
        return self._tables.residues(pow(self._root(prime), conjugate, prime), prime, terms)

    def _stand_ins(self, prime: int, terms: int) -> dict[int, tuple[int, int]]:
        """Map each Galois conjugate ζ → ζᵏ to the conjugates of the sum and of the weights that give its figures.

        This lets conjugates share a contraction. The figures are real, so k and −k always do.
        """
        order = self._tables.order
        first = self._residues(prime, 1, terms)
        stand_ins: dict[int, tuple[int, int]] = {}
        for conjugate in self._conjugates:
            pair = conjugate, order - conjugate
            if conjugate not in stand_ins:
                alike = (
                    k for k in pair if give_equal_sums(self._network, first, self._residues(prime, k, terms), prime)
                )
                stand_in = next(alike, None)
                stand_ins |= dict.fromkeys(pair, (1, stand_in) if stand_in else (conjugate, conjugate))
        return stand_ins

    def _run(self, memory: threading.local, tile: tuple[int, int]) -> Array:
        """Return the sum's series modulo a prime, with a row for each value of the open forms."""
        prime, conjugate = tile
        d = self._network.field.dimension
        root = pow(self._root(prime), self._tables.order // d, prime)
        run = ResidueRun(self._program, prime, root, vars(memory).setdefault("buffers", Buffers()))
        residues = self._residues(prime, conjugate, self._terms)
        shared = run.shared_tables(series_leaves(self._network, residues, self._terms, prime))
        numbers = track("Series", range(self._stages.slices), self._stages.slices)
        total = np.sum([run.slice_sum(shared, self._program.slice_values(number)) for number in numbers], axis=0)
        return total % prime * pow(d, self._program.exponent, prime) % prime

    def series(self) -> Series:
        """Compute the series, with as many contractions at once as fit in memory."""
        stand_ins: dict[int, dict[int, tuple[int, int]]] = {}

        def tiles() -> Iterator[tuple[int, int]]:
            primes = self._primes()
            while sum(map(math.log2, stand_ins)) <= self._bits:
                prime = next(primes)
                stand_ins[prime] = self._stand_ins(prime, self._terms)
                yield from dict.fromkeys((prime, run) for run, _ in stand_ins[prime].values())

        work = functools.partial(self._run, threading.local())
        threads = limits.how_many_fit(self.memory, SHARED_BYTES, self._resources.threads)
        with blas().limit(limits=1):
            sums = run_long_tiles("Series", work, tiles(), self._runs, replace(self._resources, workers=threads))
        numerators = np.zeros((len(self._conjugates), 2, self._terms), object)
        modulus = 1
        for prime, pairs in stand_ins.items():
            found = self._numerators(prime, [(sums[prime, pairs[k][0]], pairs[k][1]) for k in self._conjugates])
            # Add the multiple of the earlier primes that makes the residue right for this one.
            numerators += (found - numerators) * pow(modulus, -1, prime) % prime * modulus
            modulus *= prime
        return self._exact_series((numerators + modulus // 2) % modulus - modulus // 2)

    def _numerators(self, prime: int, sums: list[tuple[Array, int]]) -> Array:
        """Return the numerators modulo a prime, indexed by [power of ζ, success or harm, power of the scale].

        `sums` has each conjugate's sum, and the conjugate to use for its weights.
        """
        rows = []
        for values, conjugate in sums:
            weights = self._residues(prime, conjugate, 1)[self._tables.harm]
            rows.append([*values[0].tolist(), *(values * weights % prime).sum(axis=0).tolist()])
        root = self._root(prime)
        degree = len(self._conjugates)
        powers = [[pow(root, conjugate * power, prime) for power in range(degree)] for conjugate in self._conjugates]
        solved = flint.nmod_mat(powers, prime).solve(flint.nmod_mat(rows, prime))
        coordinates = np.array([int(entry) for entry in solved.entries()], object).reshape(degree, 2, self._terms)
        return coordinates * np.array(self._denominators(), object) % prime

    def _denominators(self) -> list[int]:
        return [self._denominator * self._unit**power for power in range(self._terms)]

    def _exact_series(self, numerators: Array) -> Series:
        if max(map(abs, numerators.flat)).bit_length() > self._bits - _SPARE_BITS + 1:
            raise InternalError("A coefficient of the series is past its proved bound.")
        return Series(success=self._coefficients(numerators[:, 0]), harm=self._coefficients(numerators[:, 1]))

    def _coefficients(self, numerators: Array) -> list[Cyclotomic]:
        """Return the exact coefficients from numerators that are indexed by [power of ζ, power of the scale]."""
        return [
            Cyclotomic(self._tables.order, flint.fmpq_poly(numerators[:, power].tolist()) / denominator)
            for power, denominator in enumerate(self._denominators())
        ]

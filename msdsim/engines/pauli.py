"""Compute a Clifford circuit's output exactly, by summing the Pauli terms of its post-selection projector.

The projector, times each Pauli on an output, is an average of Pauli operators. Propagated backwards through the
circuit, each term remains one Pauli, scaled by every noise channel that it touches, and its expectation in a product
state is a product over the qudits. When the channels have few distinct rates, the terms are counted in an integer
histogram, by how many channels of each rate they touch. That histogram is exact, and serves every ε and every noise
scale. Otherwise `pauli_products` multiplies out each term.

Take `CX 0 1; M 1`, accepted at 0. The projector is (I + Z₁)/2, and before the gate that is (I + Z₀Z₁)/2. If each input
has ⟨Z⟩ = z, the success probability is (1 + z²)/2. Depolarizing noise p after the gate touches only the second term,
and scales it by 1 − 16p/15.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import flint
import numpy as np

from msdsim.base import modular
from msdsim.base.balls import Ball, Polynomial, fourier, real_ball
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.circuits.channels import BitFlip, Channel, KrausChannel, PauliChannel, UniformChannel
from msdsim.circuits.circuit import Conditional, Rotation
from msdsim.circuits.conditions import Records
from msdsim.circuits.deferral import Deferred, defer
from msdsim.circuits.flows import first_non_clifford, kept_by_ancillas, pull_back
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.compute.progress import Progress
from msdsim.compute.runner import Resources
from msdsim.compute.span import WordCounts, tally
from msdsim.compute.tiling import SiteTally, Span
from msdsim.engines.plans import NOISE_FREE, Cost, Parameters, not_clifford
from msdsim.protocol.expectation import SymbolClasses, symbol_classes
from msdsim.protocol.outcome import ExactOutcome, Response, output_paulis
from msdsim.protocol.states import State, mixed_state

_FIXED_POINT_BITS = 256
_FIXED_POINT_UNIT = flint.arb(2.0**-_FIXED_POINT_BITS)
_MOST_CARRIED_SYMBOLS = 2**26
_SECONDS_PER_TERM = 3e-10
_SECONDS_PER_PRODUCT_SITE = {True: 3e-10, False: 9e-10}  # For qubits, and for other qudits.
_SECONDS_PER_TABLE = 2e-3
_SECONDS_PER_COSET = 5e-4  # This is spent to lay out its tiles, and again to weigh its histogram.


@dataclass(frozen=True)
class Terms:
    """The terms of the sum are the cosets of a Pauli group, which are stored by generators and representatives.

    Attributes:
        inputs: The group's generators and then one representative of each coset, propagated back to the inputs.
        channels: The noise channels, from the circuit's last to its first.
        on_channels: The same Paulis as in `inputs`, on the wires of each channel in turn.
        rank: The number of generators.
        vanishing: For each coset, whether all its terms have the expectation 0 on the ancillas in |0⟩.
        scale: The factor that turns a coset's sum into a trace.
    """

    inputs: Paulis
    channels: list[Channel]
    on_channels: Paulis
    rank: int
    vanishing: Array
    scale: Fraction

    @property
    def count(self) -> int:
        return len(self.vanishing) * self.inputs.dimension**self.rank

    @functools.cached_property
    def factors(self) -> list[Fraction]:
        """Return the factor by which each uniform channel scales a term that touches it."""
        return [one.uniform_factor(self.inputs.dimension) for one in self.channels if isinstance(one, UniformChannel)]

    def sites(self) -> Iterator[tuple[Channel, range]]:
        """Yield each channel, with the positions of its wires in `on_channels`."""
        start = 0
        for channel in self.channels:
            yield channel, range(start, start + len(channel.qudits))
            start += len(channel.qudits)


def plan_for(task: Task, resources: Resources) -> "PauliPlan":
    """Return a plan for the task, or raise `LimitError` with the reason why this engine cannot run it."""
    if task.joint is not None:
        raise LimitError("The pauli engine takes no target on several qudits.")
    for operation in lowered(task).circuit.operations:
        gate = operation.gate if isinstance(operation, Conditional) else operation
        if isinstance(gate, Rotation) and not gate.is_clifford:
            raise not_clifford(
                "pauli", task, f"the gate `{gate.name}`" + (f" on line {gate.line}" if gate.line else "")
            )
    circuit = defer(task)
    if described := first_non_clifford(circuit):
        raise not_clifford("pauli", task, described)
    d = task.dimension
    channels = list(circuit.channels())
    if any(isinstance(channel, KrausChannel) or (d > 2 and isinstance(channel, PauliChannel)) for channel in channels):
        raise LimitError("The pauli engine takes Pauli noise only, and this noise is of another kind.")
    if len(set(task.inputs.values())) > 1:
        raise LimitError("The pauli engine takes inputs that are all alike.")
    rows = len(circuit.accept) + len(circuit.outputs) * d**2 + d ** len(circuit.observables)
    if rows * (circuit.width + 4 * len(channels)) > _MOST_CARRIED_SYMBOLS:
        raise LimitError("The circuit has too many measurements and channels together for the pauli engine.")
    return PauliPlan(task, resources)


class PauliPlan:
    """The plan counts the terms in one histogram for all points, or multiplies each out if that is too large."""

    def __init__(self, task: Task, resources: Resources) -> None:
        self._task = task
        self._resources = resources
        self._terms = _build_terms(defer(task))
        # With no inputs the state is never read, but the sum still takes one as an argument.
        self._state = next(iter(task.inputs.values()), None) or mixed_state(np.eye(task.dimension) / task.dimension)
        count = self._terms.count
        channels = self._terms.channels
        resources.require_terms(count, "The Pauli sum", "")
        self._histogram = _plan_histogram(self._terms, self._state)
        overhead = len(self._terms.vanishing) * _SECONDS_PER_COSET
        if self._histogram is not None:
            setup, per_scale = count * _SECONDS_PER_TERM * (1 + len(channels) / 32) + overhead, overhead
        else:
            per_site = count * _SECONDS_PER_PRODUCT_SITE[task.dimension == 2] + _SECONDS_PER_TABLE
            setup, per_scale = 0.0, per_site * (len(channels) + 2 * len(task.inputs)) + 2 * overhead
        self.cost = Cost(setup, per_scale, per_report=0.0)  # Every tile takes a fraction of a second.

    def evaluate(self, points: Sequence[Parameters]) -> list[ExactOutcome]:
        """Return the outcome at each point.

        Points with a rate of 0 are evaluated last. Such a rate gives several channels the same factor, so the finer
        histogram of another point can serve them, while theirs could serve no other.
        """
        ordered = sorted(points, key=lambda point: not (point.noise_scale and all(rate for _, rate in point.rates)))
        noises = {point.noise_name: point for point in ordered}
        counted: list[tuple[_Histogram, list[WordCounts]]] = []
        sums: dict[str, tuple[Response, list[Polynomial]]] = {}
        seconds = self.cost.seconds(points)
        with Progress("Pauli sum") as progress:
            for name, point in noises.items():
                with progress.part((self.cost.per_scale + (0 if sums else self.cost.setup)) / seconds):
                    sums[name] = self._traces(self._sums(point, counted, self._resources_for(name, noises)))
        return [self._outcome(*sums[point.noise_name], point.eps) for point in points]

    def _resources_for(self, noise: str, noises: Iterable[str]) -> Resources:
        """Give each sum of a noise sweep its own checkpoint subfolder, named after the first noise that it serves."""
        own = self._resources.with_subfolder(noise)
        is_swept = any(other not in (noise, NOISE_FREE.noise_name) for other in noises)
        return own if is_swept or (own.checkpoint and Path(own.checkpoint).exists()) else self._resources

    def _sums(
        self, point: Parameters, counted: "list[tuple[_Histogram, list[WordCounts]]]", resources: Resources
    ) -> list[Polynomial]:
        """Return each coset's sum as a polynomial in 1 − ε.

        `counted` holds the histograms computed so far. A new one is appended only if none of them serves this noise.
        """
        if counted and not point.noise_scale:  # This spares a pass over the circuit.
            earlier, tallies = counted[0]
            return earlier.sums(tallies, [Fraction(1)] * len(self._terms.channels))
        task = self._task.scaled(point.noise_scale, point.rates)
        terms = self._terms if task is self._task else replace(self._terms, channels=[*defer(task).channels()][::-1])
        for earlier, tallies in counted:
            if earlier.serves(terms.factors):
                return earlier.sums(tallies, terms.factors)
        histogram = self._histogram if task is self._task else _plan_histogram(terms, self._state)
        if histogram is not None:
            counted.append((histogram, tallies := tally(histogram.span, resources, "Pauli sum")))
            return histogram.sums(tallies, terms.factors)
        from msdsim.engines.pauli_products import product_sums

        channels = [(channel, terms.on_channels.on_qudits(sites)) for channel, sites in terms.sites()]
        return product_sums(task, terms.inputs, channels, terms.rank, self._state, resources)

    def _traces(self, polynomials: list[Polynomial]) -> tuple[Response, list[Polynomial]]:
        """Turn the cosets' sums into the output states, and the expectation of each product of the observables."""
        terms = self._terms
        scale = flint.acb(flint.arb(terms.scale.numerator) / terms.scale.denominator)
        kept = [
            polynomial * (0 if vanishes else scale)
            for polynomial, vanishes in zip(polynomials, terms.vanishing, strict=True)
        ]
        # The identity's coset comes first, then the other products of the observables, and then the outputs' Paulis.
        products = self._task.dimension ** len(self._task.observables)
        return Response.from_cosets(self._task.dimension, [kept[0], *kept[products:]]), kept[:products]

    def _outcome(self, response: Response, products: list[Polynomial], eps: float) -> ExactOutcome:
        if self._task.outputs and not self._task.observables:
            return response.at(eps)
        d = self._task.dimension
        kept = flint.acb(1 - real_ball(eps))
        expectations = np.array([product(kept) / len(products) for product in products], object)
        probabilities = fourier(expectations.reshape((d,) * len(self._task.observables)), d, sign=-1)
        parities = np.array([probability.real for probability in probabilities.flat], object).reshape(
            probabilities.shape
        )
        return ExactOutcome(response.at(eps).outputs, parities)


def _list_observable_products(observables: Sequence[Records], dimension: int) -> list[Records]:
    """Return the records of every product of powers of the observables. The first is empty, for the identity."""
    return [
        tuple(wire for power, wires in zip(powers, observables, strict=True) for wire in wires * power)
        for powers in itertools.product(range(dimension), repeat=len(observables))
    ]


def _build_terms(circuit: Deferred) -> Terms:
    """Propagate the checks and outputs back to the inputs, and drop the products that vanish on an ancilla."""
    d = circuit.dimension
    measured = len(circuit.accept)
    rows, symbols = pull_back(
        circuit, output_paulis(d, circuit.outputs), _list_observable_products(circuit.observables, d)
    )
    x, z = divmod(symbols, d)
    cosets = len(rows) - measured
    repairable = np.ones(cosets, bool)
    if len(circuit.inputs) < circuit.width:
        powers, repairable = kept_by_ancillas(circuit, rows)
        rows = rows.products(powers)
        x = modular.matmul(powers, x, d)
        z = modular.matmul(powers, z, d)
    if circuit.inputs:
        inputs = rows.on_qudits(list(circuit.inputs))
    else:  # The kernels need at least one site, so there is a blank one.
        inputs = Paulis.from_symbols(d, np.zeros((len(rows), 1), np.int64), rows.phase)
    on_channels = Paulis(d, x, z, np.zeros(len(rows), np.int64))

    # A product that acts on no input and on no channel is a deterministic check: it passes always or never.
    checks = len(rows) - cosets
    seen = np.concatenate([inputs.x, inputs.z, x, z], axis=1)[:checks]
    needed = modular.independent_rows(seen, d)
    certain_checks = checks - len(needed)
    scale = Fraction(d**certain_checks, d**measured)
    if certain_checks:
        if inputs[:checks].products(modular.null_space(seen.T, d)).phase.any():
            scale = Fraction(0)
        kept = [*needed, *range(checks, len(rows))]
        inputs = inputs[kept]
        on_channels = on_channels[kept]
    return Terms(
        inputs=inputs,
        channels=list(circuit.channels())[::-1],
        on_channels=on_channels,
        rank=len(needed),
        vanishing=~repairable,
        scale=scale,
    )


@dataclass(frozen=True)
class _Histogram:
    """The histogram counts terms by the `classes` of their input symbols and by the channels that they touch.

    Each entry of `groups` lists the positions of channels that scale a term by the same factor. Only the number of
    touched channels in each group is recorded.
    """

    span: Span
    classes: SymbolClasses
    groups: list[list[int]]

    def serves(self, factors: list[Fraction]) -> bool:
        """Tell whether the channels of each group still share a factor at these rates."""
        return all(factors[place] == factors[group[0]] for group in self.groups for place in group)

    def sums(self, tallies: list[WordCounts], factors: list[Fraction]) -> list[Polynomial]:
        """Return each coset's sum in 1 − ε, where the channels have these factors."""
        powers = [_fixed_point_powers(factors[group[0]], len(group)) for group in self.groups]
        axes = self.span.shape[::-1]
        return [
            self.classes.polynomial(self.span.paulis.width, *_weigh_noise(counted, axes, powers)) for counted in tallies
        ]


def _plan_histogram(terms: Terms, state: State) -> _Histogram | None:
    """Return the histogram that counts channels of equal factors together, or None if it would be too large."""
    if len(terms.factors) < len(terms.channels):
        return None
    paulis = terms.on_channels
    groups: dict[tuple[tuple[int, int], int], dict[int, list[int]]] = defaultdict(dict)
    for place, (channel, sites) in enumerate(terms.sites()):
        columns = [paulis.width + site for site in sites]  # These are the Z columns of the rows X|Z.
        if not isinstance(channel, BitFlip):  # A bit flip scales a term by its Z part alone.
            columns = [*sites, *columns]
        groups[terms.factors[place].as_integer_ratio(), len(columns)][place] = columns
    vectors = paulis.vectors
    noise = [SiteTally(vectors.take(list(group.values()), axis=1), bins=len(group) + 1) for group in groups.values()]
    classes = symbol_classes(state)
    span = Span(terms.inputs, terms.rank, (*classes.counters(terms.inputs, terms.rank), *noise))
    return _Histogram(span, classes, list(map(list, groups.values()))) if span.fits_histogram else None


def _fixed_point_powers(factor: Fraction, highest: int) -> Array:
    """Return factor⁰ … factor^highest in fixed point. The k-th is too low by less than k units of the last bit."""
    numerator, denominator = factor.as_integer_ratio()
    powers = [1 << _FIXED_POINT_BITS]
    for _ in range(highest):
        powers.append(powers[-1] * numerator // denominator)
    return np.array(powers, object)


def _weigh_noise(counted: WordCounts, axes: tuple[int, ...], powers: list[Array]) -> tuple[Array, Array, list[Ball]]:
    """Sum over the noise counters in integers, and return the remaining phases and counters with their weights.

    `axes` holds the ranges of the phase and of each counter. The noise counters come last, and `powers` holds the
    powers of their factors.
    """
    if not powers:
        return counted.phases, counted.values, counted.counts.tolist()
    keys = np.ravel_multi_index((counted.phases, *counted.values.T), axes)
    order = keys.argsort()
    keys = keys[order]
    weights = counted.counts[order].astype(object)
    for table in reversed(powers):
        keys, channels_touched = divmod(keys, len(table))
        starts = modular.run_starts(keys)
        weights = np.add.reduceat(weights * table[channels_touched], starts)
        keys = keys[starts]
    left = np.array(np.unravel_index(keys, axes[: -len(powers)]))

    unit_of_weights = _FIXED_POINT_UNIT ** len(powers)
    error = flint.arb(0, 2 * sum(map(len, powers)) * int(counted.counts.sum())) * _FIXED_POINT_UNIT
    return left[0], left[1:].T, [weight * unit_of_weights + error for weight in weights]

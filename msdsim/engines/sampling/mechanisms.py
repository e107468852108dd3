"""Turn a task's faults into the arrays that the sampling kernels read.

The bits of a shot are its detectors, padded to whole words, and then its observables. Without noise, every parity of
these bits must be either deterministic or uniformly random because of the circuit's Clifford gates alone. Each
independent random bit is called a *coin*, and is treated as one more fault of probability 1/2.

Faults are drawn from two *pools*. The faults that can fire a check or reverse a T gate decide whether an attempt is
accepted. The others are drawn only for accepted attempts.
"""

import functools
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msdsim.base.errors import LimitError
from msdsim.base.modular import Array, Echelon, set_bits, to_words
from msdsim.circuits.circuit import Conditional
from msdsim.circuits.conditions import Parity, reduced
from msdsim.circuits.gates import pauli_symbols
from msdsim.circuits.lowering import lowered
from msdsim.circuits.task import Task
from msdsim.engines.fault_model import FaultModel, Mechanisms
from msdsim.engines.noise_free import find_references
from msdsim.engines.plans import Parameters
from msdsim.engines.reversed_t import list_gauges
from msdsim.engines.sampling import packed
from msdsim.engines.sampling.kernel import Effects, Noise, Pool, alias_table, logical_error, new_scratch
from msdsim.engines.sampling.layout import ShotLayout


class SparseRows(NamedTuple):
    """In this sparse matrix, row i has the entries `values[starts[i]:starts[i + 1]]`."""

    starts: Array
    values: Array

    @classmethod
    def from_masks(cls, masks: Sequence[int]) -> "SparseRows":
        starts = np.cumsum([0, *(mask.bit_count() for mask in masks)])
        return cls(starts, np.fromiter((bit for mask in masks for bit in set_bits(mask)), np.int32, starts[-1]))

    def hashes(self, of_value: Array | None = None) -> Array:
        """Return a linear hash of each row, so that the hash of a sum of rows is the sum of their hashes."""
        if of_value is None:
            of_value = np.random.default_rng(0).integers(2**64, size=self.values.max(initial=0) + 1, dtype=np.uint64)
        running = np.append(np.uint64(0), np.bitwise_xor.accumulate(of_value[self.values]))
        return running[self.starts[1:]] ^ running[self.starts[:-1]]


def to_mask(bits: Array) -> int:
    return int.from_bytes(packed(bits).tobytes(), "little")


class ShotModel:
    """This is a task's fault model, with one bit for each column of its `ShotLayout`.

    Attributes:
        first_observable: The index of the bit of observable 0.
        bits: The number of bits in a shot. The higher bits of a signature list the rotations that it reverses.
    """

    def __init__(self, task: Task) -> None:
        if task.dimension != 2 or task.inputs or task.outputs:
            raise LimitError("The sampler takes a qubit circuit with no inputs, and observables in place of an output.")
        self.task = task
        self.layout = layout = ShotLayout.from_task(task)
        padding = [Parity((), is_certain=True)] * (-len(layout.detectors) % 64)
        sums = [*layout.detectors, *padding, *layout.observables]
        self.first_observable, self.bits = len(sums) - len(layout.observables), len(sums)
        self.faults = FaultModel(_lowered_for_every_run(task), sums, "The sampler")
        self._logical_error = functools.cache(self._find_logical_error)
        self._mechanisms_at = functools.lru_cache(maxsize=1)(self.faults.mechanisms_at)

    def find_flips(self, signature: int) -> int:
        """Return the bits that a fault flips. Reversing a logical state's ideal rotation counts as a conjugate flip."""
        flips = signature & (1 << self.bits) - 1
        if self.task.state and signature >> self.bits + self.faults.own_rotations:
            flips |= 1 << self.first_observable + self.layout.conjugate
        return flips

    def find_reversals(self, signature: int) -> int:
        return signature >> self.bits & (1 << self.faults.own_rotations) - 1

    def flips_with_s(self, signature: int) -> int:
        """Return the bits that a fault flips with S in place of T, where a reversed S is an S times its Pauli axis.

        The Pauli error on a logical state is the one that the true T gates would leave with the same detectors. With S
        gates that error depends on a convention, under which even the operator that a protocol checks could count as an
        error.
        """
        reversals = self.find_reversals(signature)
        if reversals and self.task.state and self.faults.rotations.are_commuting_t_gates:
            signature ^= self._logical_error(reversals)
        for rotation, axis in enumerate(self.faults.rotations.axes[: self.faults.own_rotations]):
            if not signature >> self.bits + rotation:
                break
            if signature >> self.bits + rotation & 1:
                signature ^= axis
        return self.find_flips(signature)

    def _find_logical_error(self, reversals: int) -> int:
        """Return the signature of the logical Pauli error in the outcome that contains every reversed gate's axis."""
        effects, count = self.effects, reversals.bit_count()
        scratch = new_scratch(effects, 0, count, seed=0)
        scratch.turns[:] = to_words([reversals], 64 * scratch.turns.shape[1])
        scratch.chosen[:count] = len(effects.turns) + np.array(list(set_bits(reversals)))
        error = max(0, logical_error(effects, scratch, 0, count))
        return (error & 1) * self.faults.rotations.axes[-1] ^ error >> 1 << self.bits + self.faults.own_rotations

    @functools.cached_property
    def coins(self) -> Echelon:
        """Return a basis of the sets of bits that flip together at random in a run without noise."""
        rotations = len(self.faults.rotations.axes)
        gauges = Echelon(
            one >> self.bits | (one & (1 << self.bits) - 1) << rotations for one in self.faults.rotations.gauges
        )
        return Echelon(row >> rotations for pivot, (row, _) in gauges.rows.items() if pivot >= rotations)

    @functools.cached_property
    def signatures(self) -> list[int]:
        """Return the signatures of the faults, and then those of the coins."""
        return [*self.faults.signatures, *(row for row, _ in self.coins.rows.values())]

    def mechanisms_at(self, point: Parameters) -> Mechanisms:
        faults, groups, probabilities = self._mechanisms_at(point)
        coins = np.arange(len(self.coins.rows))
        return Mechanisms(
            np.append(faults, len(self.faults.signatures) + coins),
            np.append(groups, groups.max(initial=-1) + 1 + coins),
            np.append(probabilities, np.full(len(coins), 0.5)),
        )

    @functools.cached_property
    def noise_free(self) -> int:
        """Return the bits of one noise-free run. Raise `LimitError` if a parity is random but not a fair coin."""
        sums, coins = self.faults.sums, self.coins
        tossed: dict[int, list[int]] = {}  # This lists the coins that flip each bit. A coin is named by its lowest bit.
        for pivot, (row, _) in coins.rows.items():
            for bit in set_bits(coins.residue(row ^ 1 << pivot)[0]):
                tossed.setdefault(bit, []).append(pivot)
        doubtful = {
            bit: replace(one, records=reduced([r for at in (bit, *tossed.get(bit, ())) for r in sums[at].records], 2))
            for bit, one in enumerate(sums)
            if (bit in tossed or not one.is_certain) and bit not in coins.rows
        }
        flips = sum(sums[pivot].value << pivot for pivot in coins.rows)
        references = find_references(replace(self.faults.task, accept=()), list(doubtful.values()))
        for (bit, parity), reference in zip(doubtful.items(), references, strict=True):
            if not reference.is_certain:
                raise LimitError(
                    f"The sampler cannot draw {parity.name or f'measurement {parity.records[0]}'}, which the "
                    "circuit's rotations leave random without noise."
                )
            flips |= (reference.value != parity.value) << bit
        return flips

    @functools.cached_property
    def rows(self) -> list[int]:
        """Return the bits flipped by each fault, then by each rotation's axis, and then by a state's conjugate flip."""
        axes = (self.coins.residue(axis)[0] for axis in self.faults.rotations.axes)
        conjugate = [1 << self.first_observable + self.layout.conjugate] if self.task.state else []
        return [*map(self.find_flips, self.signatures), *axes, *conjugate]

    @functools.cached_property
    def effects(self) -> Effects:
        """Return `rows` as the kernel's arrays. Raise `LimitError` unless the rotations are commuting T gates."""
        rotations = self.faults.rotations
        if not rotations.are_commuting_t_gates:
            raise LimitError("The sampler takes Clifford gates, and T gates that commute with one another.")
        axes = self.rows[len(self.signatures) :][: len(rotations.axes)]
        flips = SparseRows.from_masks(self.rows)
        checks = self._on_checks(flips)
        pivots = list(Echelon(axes).rows)  # These bits suffice to distinguish any two sums of axes.
        return Effects(
            *flips,
            checks=checks,
            keys=_hard_keys(checks, checks[len(self.signatures) :]),
            turns=to_words([*map(self.find_reversals, self.signatures)], max(1, len(axes))),
            axes=to_words(
                [sum((one >> bit & 1) << at for at, bit in enumerate(pivots)) for one in axes], len(axes) + 1
            ),
            gauges=list_gauges(rotations),
            signs=np.array([rotations.signs >> rotation & 1 for rotation in range(len(axes))], np.int64),
            has_state=self.task.state is not None,
        )

    def _on_checks(self, flips: SparseRows) -> Array:
        """Return the checks that each row fires, packed into words."""
        is_check = np.zeros(self.bits, bool)
        is_check[: len(self.layout.detectors)] = self.layout.is_checked
        rows = np.repeat(np.arange(len(flips.starts) - 1), np.diff(flips.starts))[is_check[flips.values]]
        numbers = (is_check.cumsum() - 1)[flips.values[is_check[flips.values]]]
        words = np.zeros((len(flips.starts) - 1, is_check.sum() // 64 + 1), np.uint64)
        np.bitwise_or.at(words, (rows, numbers >> 6), np.uint64(1) << (numbers & 63).astype(np.uint64))
        return words

    def noise_at(self, point: Parameters) -> Noise:
        """Return the noise at one point.

        A fault that is likelier than no fault in its group is assumed to occur, and its absence is drawn instead.
        """
        effects = self.effects
        faults, groups, probabilities = self.mechanisms_at(point)
        none = np.maximum(1 - np.bincount(groups, probabilities), 0)
        usual = np.full(len(none), -1)
        for row in np.flatnonzero(probabilities > none[groups]).tolist():
            if probabilities[row] > none[group := groups[row]]:
                faults[row], usual[group] = usual[group], faults[row]
                probabilities[row], none[group] = none[group], probabilities[row]
        decides = np.append(np.hstack([effects.checks[: len(effects.turns)], effects.turns]).any(axis=1), False)
        is_deciding = (np.bincount(groups, decides[faults]) > 0) | decides[usual]
        pools = []
        for chosen in is_deciding, ~is_deciding:
            rows = chosen[groups] & (probabilities > 0)
            always = usual[chosen & (usual >= 0)]
            pools.append(_pool(faults[rows], usual[groups[rows]], groups[rows], probabilities[rows], always))
        checks = self._on_checks(SparseRows.from_masks([self.noise_free]))
        key = _hard_keys(checks, effects.checks[len(effects.turns) :])
        return Noise(pools[0], pools[1], to_words([self.noise_free], self.bits + 1)[0], checks[0], key, len(none))


@functools.lru_cache(maxsize=1)  # The sampler, the decoder's graph and the survival curve all need the same model.
def build_shot_model(task: Task) -> ShotModel:
    return ShotModel(task)


def _lowered_for_every_run(task: Task) -> Task:
    """Lower the task so that it describes rejected attempts too, which must show which check failed first.

    The post-selection is used to simplify the circuit only if that has a conditional gate that is not a Pauli.
    """
    every_run = lowered(replace(task, accept=()))
    conditionals = (one for one in every_run.circuit.operations if isinstance(one, Conditional))
    if all(pauli_symbols(one.gate, 2) is not None for one in conditionals):
        return every_run
    return lowered(replace(task, accept=tuple(one for one in task.accept if one.is_certain)))


def _hard_keys(checks: Array, axes: Array) -> Array:
    """Return a linear hash of each row of `checks` that is 0 for the rows of `axes`.

    Reversed T gates cannot change this key, so a run whose key differs from the noise-free one is rejected.
    """
    soft = Echelon(int.from_bytes(row.tobytes(), "little") for row in axes)
    of_bit = np.random.default_rng(0).integers(2**64, size=64 * checks.shape[1], dtype=np.uint64)
    for pivot, (row, _) in sorted(soft.rows.items(), reverse=True):
        of_bit[pivot] = functools.reduce(operator.xor, of_bit[list(set_bits(row ^ 1 << pivot))], np.uint64(0))
    keys = np.zeros(len(checks), np.uint64)
    for word in range(checks.shape[1]):
        rows = np.flatnonzero(checks[:, word])
        bits = np.unpackbits(checks[rows, word].view(np.uint8).reshape(-1, 8), axis=1, bitorder="little")
        keys[rows] ^= np.bitwise_xor.reduce(bits * of_bit[64 * word : 64 * word + 64], axis=1)
    return keys


def _pool(faults: Array, replaced: Array, groups: Array, probabilities: Array, always: Array) -> Pool:
    """Build a pool's alias tables.

    A group of total probability P is drawn at the Poisson rate −ln(1 − P), and only its first draw in a run counts.
    """
    totals = np.bincount(groups, probabilities)[groups]
    rates = -np.log1p(-totals) * probabilities / totals
    mean = float(rates.sum())
    counts = np.arange(1, int(mean + 12 * mean**0.5) + 30)
    logarithms = np.append(0, np.log(mean / counts).cumsum()) if mean else np.zeros(1)
    entries = np.column_stack([faults, replaced, groups]).astype(np.int32)
    return Pool(
        alias_table(np.exp(logarithms - logarithms.max())), alias_table(rates), entries, always.astype(np.int32)
    )

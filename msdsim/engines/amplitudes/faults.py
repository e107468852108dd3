"""Replace each Pauli fault in a circuit by a Pauli on its inputs and outputs, and sample sets of faults.

A fault multiplies each stabilizer of the Choi state by a phase. A Pauli on the inputs and on the outputs' reference
qudits that gives the same phases has the same effect, and it leaves the inputs in a product state. So a run with faults
costs one amplitude, as a run without them does. Among the equivalent Paulis, one that acts on few inputs is chosen,
because its overlap with the ideal input then predicts the size of the amplitude.

The *odds* of a fault are its probability divided by the probability that its channel has no effect.
"""

import math
from dataclasses import dataclass

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Z_SYMBOL, Paulis
from msdsim.circuits.channels import Channel
from msdsim.circuits.circuit import Measure
from msdsim.circuits.deferral import Deferred
from msdsim.circuits.gates import carried
from msdsim.engines.amplitudes.choi_state import ChoiState

_MOST_TOTAL_ODDS = 100


@dataclass(frozen=True, eq=False)
class Faults:
    """This lists every fault that has an effect and can be accepted, grouped by channel.

    Attributes:
        effects: For each fault, its Pauli on the references and inputs as X|Z, and then what it adds to each detector.
        odds: The running total of the faults' odds, starting from 0.
        starts: The index of each channel's first fault, and then the number of faults.
        set_odds: Entry [f, c] is the total odds of the sets of f faults in different channels, from channel c on.
        unheralded: The probability of no heralded fault. All other probabilities are conditional on that.
    """

    effects: Array
    odds: Array
    starts: Array
    set_odds: Array
    unheralded: float

    @property
    def count_probabilities(self) -> Array:
        """Return the probabilities that a run has 0, 1, 2, … faults."""
        return self.set_odds[:, 0] / self.set_odds[:, 0].sum()

    @property
    def shares(self) -> Array:
        """Return each fault's share of the total odds."""
        return np.diff(self.odds) / (self.odds[-1] or 1)

    def draw_effects(self, counts: Array, random: np.random.Generator) -> Array:
        """Draw a set of faults of each given size, by probability, and return its summed effect, not reduced mod d."""
        total = np.zeros((len(counts), self.effects.shape[1]), np.int16)
        first = np.zeros(len(counts), np.int64)
        for left in range(counts.max(), 0, -1):
            (rows,) = np.nonzero(counts >= left)
            # The next fault is in channel c or later with the probability set_odds[left, c]/set_odds[left, first].
            level = self.set_odds[left, first[rows]] * (1 - random.random(len(rows)))
            channel = np.searchsorted(-self.set_odds[left], -level, "right") - 1
            start, stop = self.starts[channel], self.starts[channel + 1]
            within = random.uniform(self.odds[start], self.odds[stop])
            total[rows] += self.effects[np.clip(np.searchsorted(self.odds, within, "right") - 1, start, stop - 1)]
            first[rows] = channel + 1
        return total


def require_low_noise(circuit: Deferred, choi: ChoiState) -> None:
    """Raise `LimitError` if `list_faults` would, but list the faults only where a quick bound leaves that open."""
    no_fault = np.array([channel.probabilities(circuit.dimension).flat[0] for channel in circuit.channels()])
    if ((1 - no_fault) / np.maximum(no_fault, 1 / (2 * _MOST_TOTAL_ODDS))).sum() > _MOST_TOTAL_ODDS:
        list_faults(circuit, choi)


def list_faults(circuit: Deferred, choi: ChoiState) -> Faults:
    """List the circuit's faults and their effects. It may have other noise rates than `choi` was built with."""
    d, rank = circuit.dimension, len(choi.stabilizers)
    probes = Paulis.stack(choi.at_channels, _carry_inputs_forward(circuit))
    seen = len(choi.at_channels)
    phases, odds = [], []
    site = 0
    for channel in reversed(list(circuit.channels())):
        table = channel.probabilities(d)
        sites = range(site, site + len(channel.qudits))
        site = sites.stop
        own = probes.on_qudits(sites).commutators(Paulis.from_symbols(d, np.argwhere(table))).T
        probabilities, has_effect = table[table != 0], own[:, :seen].any(axis=1)
        if has_effect.any():
            phases.append(own[has_effect])
            odds.append(probabilities[has_effect] / max(probabilities[~has_effect].sum(), 1e-300))
    if sum(own.sum() for own in odds) > _MOST_TOTAL_ODDS:
        raise LimitError(
            f"The amplitudes engine needs noise whose odds add up to at most {_MOST_TOTAL_ODDS}, and these are higher. "
            "Lower the rates, and write a fault that is certain as a gate."
        )
    is_kept = _find_unheralded([own[:, rank:seen] for own in phases], choi.detector_values)
    unheralded = math.prod((1 + own[kept].sum()) / (1 + own.sum()) for own, kept in zip(odds, is_kept, strict=True))
    odds = [own[kept] for own, kept in zip(odds, is_kept, strict=True) if kept.any()]
    each = np.concatenate([[0], *odds])
    kept_phases = np.vstack(
        [np.zeros((0, len(probes)), np.int64), *(own[kept] for own, kept in zip(phases, is_kept, strict=True))]
    )
    syndromes, detectors, minus_z, x = np.split(kept_phases, [rank, seen, seen + len(circuit.inputs)], axis=1)
    paulis = _choose_paulis(choi.stabilizers, syndromes, Paulis.from_vectors(d, np.hstack([x, -minus_z])))
    # More faults than this have a probability below 10⁻⁶⁰.
    most = min(len(odds), math.ceil(3 * each.sum()) + 80)
    set_odds = np.zeros((most + 1, len(odds) + 1))
    set_odds[0] = 1
    totals = np.array([own.sum() for own in odds])
    for count in range(most):
        set_odds[count + 1, :-1] = np.cumsum((totals * set_odds[count, 1:])[::-1])[::-1]
    effects = np.hstack([paulis, detectors]).astype(np.int8)
    return Faults(effects, np.cumsum(each), np.cumsum([0, *map(len, odds)]), set_odds, float(unheralded))


def _find_unheralded(detectors: list[Array], detector_values: Array) -> list[Array]:
    """Tell which of each channel's faults can be accepted, from what they add to the detectors.

    A detector that passes without faults, and that only one channel can change, heralds that channel's faults.
    """
    is_herald = (sum(own.any(axis=0) for own in detectors) == 1) & (detector_values == 0)
    return [np.count_nonzero(own[:, is_herald], axis=1) == 0 for own in detectors]


def _carry_inputs_forward(circuit: Deferred) -> Paulis:
    """Return each input's X, and then each one's Z, on the wires of the channels. The last channel comes first."""
    d = circuit.dimension
    placed = [(wire, symbol) for symbol in (d, Z_SYMBOL) for wire in circuit.inputs]
    by_wire = list(Paulis.on_single_qudits(d, circuit.width, placed).symbols.T)
    at_channels: list[Array] = []
    for step in circuit.steps:
        symbols = [by_wire[wire] for wire in step.qudits]
        if isinstance(step, Channel):
            at_channels += reversed(symbols)
        elif not isinstance(step, Measure):
            for wire, moved in zip(step.qudits, carried(symbols, step, d, backwards=False), strict=False):
                by_wire[wire] = moved
    return Paulis.from_symbols(d, np.array(at_channels[::-1], np.int64).reshape(-1, len(placed)).T)


def _choose_paulis(stabilizers: Paulis, syndromes: Array, carried_back: Paulis) -> Array:
    """Return, as X|Z, a Pauli that gives each row of `syndromes` as its phases on the stabilizers.

    Its part on the inputs is the lightest candidate that the checks cannot tell from the fault. The candidates are the
    single-input Paulis and the faults themselves, propagated to the inputs as `carried_back`. The remaining phases are
    produced by a Pauli on the references where that is possible.
    """
    d, count, inputs = stabilizers.dimension, stabilizers.width, carried_back.width
    outputs = count - inputs
    singles = Paulis.on_single_qudits(d, inputs, list(np.ndindex(inputs, d * d)))
    light = Paulis.stack(singles, carried_back)
    symbols = np.pad(light.symbols[np.argsort(light.weights, kind="stable")], ((0, len(syndromes)), (outputs, 0)))
    candidates = Paulis.from_symbols(d, symbols)  # The identities at the end serve the faults that match no other.
    own = stabilizers.commutators(candidates).T
    checks = modular.null_space(stabilizers.on_qudits(range(outputs)).vectors.T, d)
    first_alike: dict[bytes, int] = {}
    keys = modular.matmul(np.vstack([own[: len(light)], syndromes]), checks.T, d).astype(np.int8)
    chosen = [first_alike.setdefault(key.tobytes(), number) for number, key in enumerate(keys)][len(light) :]
    columns = np.arange(2 * count).reshape(2, count).T.ravel()  # The references' X and Z come first.
    actions = np.hstack([stabilizers.z, -stabilizers.x]).T[columns]
    paulis = candidates.vectors[chosen]
    paulis[:, columns] += modular.express(syndromes - own[chosen], actions, d)[0]
    return paulis % d

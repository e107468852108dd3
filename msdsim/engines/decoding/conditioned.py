"""Build a matching graph that is conditioned on a circuit's post-selection, with S gates in place of T gates.

A fault that fires a check can appear in an accepted run only as part of a *cluster*, which is a set of faults that
share checks and together fire none. The clusters of two and of three faults are enumerated, and each is treated as one
fault whose odds are the product of its members' odds. These clusters, and the faults that fire no check, are then split
into edges. The graph therefore describes how a pair of faults can pass the checks of a colour code undetected, although
no single error of that code is an edge.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from msdsim.base.modular import Array, set_bits
from msdsim.engines.decoding.graph import Edge, Erasure, Graph, Sides, probability_to_weight, weigh_edges
from msdsim.engines.decoding.matching import Matching
from msdsim.engines.decoding.splitting import Splitter
from msdsim.engines.fault_model import Mechanisms
from msdsim.engines.plans import Parameters
from msdsim.engines.sampling.mechanisms import ShotModel, SparseRows, to_mask

_MOST_CLUSTERS = 4 * 10**6  # The likeliest clusters are kept, up to this many before equal ones are merged.
_MOST_MERGED = 2 * 10**5


class Errors(NamedTuple):
    """This holds a model's faults at one point, with S in place of T.

    `flips` has the detectors and observables that each row of `mechanisms` flips, as a bit mask.
    """

    flips: list[int]
    mechanisms: Mechanisms

    @classmethod
    def at(cls, model: ShotModel, point: Parameters) -> "Errors":
        mechanisms = model.mechanisms_at(point)
        flips = choose_conjugate(model, list(map(model.flips_with_s, model.signatures)), point)
        return cls([flips[fault] for fault in mechanisms.faults.tolist()], mechanisms)


def build_graph(model: ShotModel, point: Parameters) -> Graph:
    layout, errors = model.layout, Errors.at(model, point)
    checks = to_mask(layout.is_quiet)
    heralded = _find_heralds(model, errors)
    visible = to_mask(~layout.is_quiet) & ~sum(1 << herald for herald in heralded)
    splitter = Splitter(model, visible)
    is_heralded = {row for rows in heralded.values() for row in rows}
    probabilities = errors.mechanisms.probabilities.tolist()
    rows = [row for row, flips in enumerate(errors.flips) if not flips & checks]
    singles = [(probabilities[row], splitter.as_edge(errors.flips[row])) for row in rows]
    edges_by_row = dict(zip(rows, splitter.split_all(singles), strict=True))
    left_out = sum(probabilities[row] for row, edges in edges_by_row.items() if edges is None)
    plain = [(probabilities[row], edges) for row, edges in edges_by_row.items() if edges and row not in is_heralded]
    erasures = []
    for herald, own in heralded.items():
        total = sum(probabilities[row] for row in own)
        shares: dict[Edge, float] = {}
        for row in own:
            for edge in filter(any, edges_by_row.get(row) or ()):
                shares[edge] = shares.get(edge, 0.0) + probabilities[row] / total
        erasures += [Erasure(herald, edge, probability_to_weight(share)) for edge, share in shares.items()]

    kept = visible | (1 << layout.predicted) - 1 << model.first_observable
    clusters, unlisted = _list_clusters(model, errors, checks, kept)
    joint = [(odds / (1 + odds), splitter.as_edge(flips)) for odds, flips in clusters]
    # A cluster that fires no detector is equally likely under every syndrome. As an edge it would only cap the gap, so
    # that the most confident shots could not be ranked.
    split = zip(joint, splitter.split_all(joint), strict=True)
    pairs = [(own, edges if whole.detectors else None) for (own, whole), edges in split if any(whole)]
    left_out += unlisted + sum(own for own, edges in pairs if edges is None)
    weights = weigh_edges([*plain, *((own, edges) for own, edges in pairs if edges)])
    # A few rare clusters can close an odd loop where no single fault does. They are left out, because an odd loop would
    # prevent the complementary gap from being computed.
    closing = Sides(len(layout.detectors), weights).closing_odd_loops
    if {edge for _, edges in plain for edge in edges}.isdisjoint(closing):
        left_out += sum(1 / (1 + np.exp(weights.pop(edge))) for edge in closing)
    return Graph(len(layout.detectors), layout.predicted, weights, erasures, float(left_out))


def _find_heralds(model: ShotModel, errors: Errors) -> dict[int, list[int]]:
    """Return the decoded detectors that each herald one channel, with the rows of the errors that fire them.

    A detector heralds a channel if every error of that channel fires it, and any other error that fires it flips
    nothing else.
    """
    groups = errors.mechanisms.groups
    members: dict[int, list[int]] = {}
    for row in np.flatnonzero(np.bincount(groups)[groups] > 1).tolist():
        members.setdefault(groups[row], []).append(row)
    decoded = to_mask(~model.layout.is_checked)
    candidates: dict[int, list[int]] = {}
    for rows in members.values():
        shared = decoded
        for row in rows:
            shared &= errors.flips[row]
        candidates |= dict.fromkeys(set_bits(shared), rows)
    watched = sum(1 << herald for herald in candidates)
    heralded: dict[int, list[int]] = {herald: list(rows) for herald, rows in candidates.items()}
    for row, flips in enumerate(errors.flips):
        for herald in set_bits(flips & watched):
            if flips == 1 << herald and row not in candidates[herald] and herald in heralded:
                heralded[herald].append(row)
            elif row not in candidates[herald]:
                heralded.pop(herald, None)
    return heralded


def _list_clusters(model: ShotModel, errors: Errors, checks: int, kept: int) -> tuple[list[tuple[float, int]], float]:
    """Return the clusters as pairs of odds and `kept` bits, and the total odds of the clusters that were left out.

    Clusters with equal effects are merged. Faults that fire the same checks form a class. The sets of classes whose
    checks cancel are found first, through linear hashes, and are then expanded into sets of faults.
    """
    rows = [row for row, flips in enumerate(errors.flips) if flips & checks]
    if not rows:
        return [], 0.0
    numbers, groups, probabilities = (column[rows] for column in errors.mechanisms)
    signatures = [model.signatures[number] for number in numbers.tolist()]
    # Whether a cluster flips a logical state's conjugate depends on the whole set of T gates that it reverses.
    reversals = [model.find_reversals(one) << model.bits if model.task.state else 0 for one in signatures]
    with_s = list(map(model.flips_with_s, signatures))
    odds = probabilities / np.maximum(1 - probabilities, probabilities)
    fired = SparseRows.from_masks([errors.flips[row] & checks for row in rows])
    effects = SparseRows.from_masks(
        [errors.flips[row] & kept | own for row, own in zip(rows, reversals, strict=True)]
    ).hashes()
    keys, firsts, classes = np.unique(fired.hashes(), return_index=True, return_inverse=True)
    members, sizes = np.argsort(classes, kind="stable"), np.bincount(classes)
    starts = sizes.cumsum() - sizes
    triples = np.vstack([np.zeros((0, 3), int), *_closed_triples(keys, fired.values[fired.starts[firsts]])])
    totals = np.bincount(classes, odds)
    unlisted = 0.0
    found = []
    for sets in np.arange(len(keys))[:, None].repeat(2, axis=1), triples:
        worth, counts = totals[sets].prod(axis=1), sizes[sets].prod(axis=1)
        order = np.argsort(-worth / counts, kind="stable")
        listed = order[counts[order].cumsum() <= _MOST_CLUSTERS]
        unlisted += worth[order[len(listed) :]].sum()
        sets, counts = sets[listed], counts[listed]
        places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        chosen = []
        for column in sets.T:
            places, digit = np.divmod(places, np.repeat(sizes[column], counts))
            chosen.append(members[np.repeat(starts[column], counts) + digit])
        is_valid = chosen[0] < chosen[1] if len(chosen) == 2 else np.ones(len(places), bool)
        for one, other in zip(chosen, [*chosen[1:], chosen[0]], strict=True):
            is_valid &= groups[one] != groups[other]
        faults = np.array(chosen)[:, is_valid]
        found.append((np.bitwise_xor.reduce(effects[faults]), odds[faults].prod(axis=0), faults))
    hashes, weights = (np.concatenate([one[part] for one in found]) for part in range(2))
    distinct, examples, places = np.unique(hashes, return_index=True, return_inverse=True)
    merged = np.bincount(places, weights) * (distinct != 0)
    order = np.argsort(-merged, kind="stable")[: np.count_nonzero(merged)]
    clusters: dict[int, float] = {}
    pairs = found[0][2].shape[1]
    for total, example in zip(merged[order[:_MOST_MERGED]].tolist(), examples[order].tolist(), strict=False):
        flips = signature = 0
        for fault in (found[0][2][:, example] if example < pairs else found[1][2][:, example - pairs]).tolist():
            flips ^= errors.flips[rows[fault]] ^ with_s[fault]
            signature ^= signatures[fault]
        flips = (flips ^ model.flips_with_s(signature)) & kept
        clusters[flips] = clusters.get(flips, 0.0) + total
    return [(total, flips) for flips, total in clusters.items()], float(unlisted + merged[order[_MOST_MERGED:]].sum())


def _closed_triples(keys: Array, lowest: Array) -> Iterator[Array]:
    """Yield the triples of classes whose checks cancel.

    Exactly two of the three classes fire the triple's lowest check, so it is enough to try pairs that share it.
    """
    for check in np.unique(lowest):
        sharing = np.flatnonzero(lowest == check)
        first, second = (sharing[side] for side in np.triu_indices(len(sharing), 1))
        wanted = keys[first] ^ keys[second]
        third = np.searchsorted(keys, wanted) % len(keys)
        yield np.column_stack([first, second, third])[keys[third] == wanted]


def choose_conjugate(model: ShotModel, rows: list[int], point: Parameters) -> list[int]:
    """Return the rows with a logical state's conjugate operator redefined to suit matching.

    The conjugate may be multiplied by any stabilizer that the circuit leaves unmeasured. This changes no scored run,
    but a poor choice would open a short path between the graph's boundaries. For each such stabilizer, matching finds
    the likeliest error that flips it and fires no detector. The conjugate is chosen to commute with that error.
    """
    if not (model.task.state and model.task.state.unmeasured):
        return rows
    factors, conjugate = _find_conjugates_factors(model, point), model.first_observable + model.layout.conjugate
    return [one ^ (one & factors).bit_count() % 2 << conjugate for one in rows]


@functools.lru_cache(maxsize=1)  # The decoder's graph and importance sampling both ask for them.
def _find_conjugates_factors(model: ShotModel, point: Parameters) -> int:
    """Return the unmeasured stabilizers by which the conjugate is multiplied, with a bit for each."""
    layout, mechanisms = model.layout, model.mechanisms_at(point)
    flips = list(map(model.flips_with_s, model.signatures))
    conjugate = model.first_observable + layout.conjugate
    stabilizers = range(conjugate + 2, model.bits)
    checks, visible = to_mask(layout.is_quiet), to_mask(~layout.is_quiet) | sum(1 << bit for bit in stabilizers)
    edges = (
        (own, [Edge(tuple(set_bits(flips[fault] & visible)), flips[fault] >> conjugate & 1)])
        for fault, own in zip(mechanisms.faults.tolist(), mechanisms.probabilities.tolist(), strict=True)
        if not flips[fault] & checks and 0 < (flips[fault] & visible).bit_count() <= 2
    )
    alone = np.packbits(np.arange(model.bits) == np.array(stabilizers)[:, None], axis=1, bitorder="little")
    guesses, _ = Matching(Graph(model.bits, 1, weigh_edges(edges))).decode(alone, lambda guess: guess[:, 0] > 1)
    return sum(int(guess) << bit for guess, bit in zip(guesses[:, 0], stabilizers, strict=True))

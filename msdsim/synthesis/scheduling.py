"""Reorder commuting two-qudit gates, so that the circuit is shallower and its qudits idle less.

CZ 0 1, CZ 1 2 and CZ 2 3 take three layers in that order. They commute, so the first and the last can share one.
"""

from collections import defaultdict
from collections.abc import Sequence

Coupling = Sequence[int]  # (i, j, P, Q, c), as in `coupling_search.py`.


def reorder_by_depth(couplings: Sequence[Coupling], dimension: int) -> list[Coupling]:
    """Return the couplings layer by layer, giving priority to those with the longest chain of dependants."""
    blockers = _blockers(couplings, dimension)
    chains = [1] * len(couplings)
    blocked = defaultdict(list)
    for later in reversed(range(len(couplings))):
        for earlier in blockers[later]:
            chains[earlier] = max(chains[earlier], chains[later] + 1)
            blocked[earlier].append(later)
    ready = [index for index, waits in enumerate(blockers) if not waits]
    ordered = []
    while ready:
        busy: set[int] = set()
        for index in sorted(ready, key=lambda index: (-chains[index], -len(blocked[index]), index)):
            if busy.isdisjoint(couplings[index][:2]):
                busy.update(couplings[index][:2])
                ordered.append(couplings[index])
                ready.remove(index)
                for later in blocked[index]:
                    blockers[later].remove(index)
                    if not blockers[later]:
                        ready.append(later)
    return ordered


def _blockers(couplings: Sequence[Coupling], d: int) -> list[set[int]]:
    """Return, for each coupling, the earlier couplings that must precede it.

    Two couplings commute if their Paulis commute on each shared qudit. So the couplings on a qudit form runs that
    commute among themselves, and each coupling waits for the run before its own.
    """
    # Each qudit has its latest Pauli, its current run, and the run before that.
    runs: dict[int, tuple[int, list[int], list[int]]] = {}
    blockers: list[set[int]] = []
    for index, (i, j, p, q, _) in enumerate(couplings):
        blockers.append(set())
        for qudit, symbol in (i, p), (j, q):
            last, current, before = runs.get(qudit, (symbol, [], []))
            last_x, last_z = divmod(last, d)
            x, z = divmod(symbol, d)
            if (last_x * z - last_z * x) % d:  # The two do not commute.
                current, before = [], current
            runs[qudit] = symbol, [*current, index], before
            blockers[index].update(before)
    return blockers

"""Reorders commuting couplings, so that the circuit is shallower and its qudits wait less.

CZ 0 1, CZ 1 2 and CZ 2 3 take three layers in that order. They commute, so the first and the last can share one.
"""

from collections import defaultdict
from collections.abc import Sequence

Coupling = Sequence[int]  # (i, j, P, Q, c), as in `coupling_search.py`.


def shallower(couplings: Sequence[Coupling], dimension: int) -> list[Coupling]:
    """Fill one layer at a time, and serve first the couplings that have the longest chain waiting on them."""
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
    """Couplings commute when their Paulis do on each shared qudit. So each waits for the last run that differs."""
    runs: dict[int, tuple[int, list[int], list[int]]] = {}  # A qudit's Pauli, its current run, and the run before.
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

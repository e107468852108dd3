"""Find the transversal physical gates that implement a logical Clifford gate on blocks of a code.

A few candidate gates are tried, each on every position alike. A candidate works if, up to signs, it preserves the
stabilizer group and maps the logical operators as the logical gate does. Pauli gates then correct the signs. For the
Steane code, S† on every qubit is the logical S.
"""

import functools

import numpy as np

from msdsim.base import modular
from msdsim.base.errors import InputError
from msdsim.base.paulis import Paulis
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import clifford_images, conjugate
from msdsim.codes.stabilizer import StabilizerCode

_ONE_QUBIT = [(), ("x",), ("y",), ("z",), ("h",), ("s",), ("sdg",), ("h", "s"), ("s", "h"), ("h", "s", "h")]


def transversal_gates(code: StabilizerCode, gate: Gate) -> tuple[Gate, ...]:
    """Return the physical gates for a logical gate. Its b-th qubit is the block of positions b·n … b·n + n − 1."""
    images = clifford_images(gate, 2)
    place = "" if gate.line is None else f" at line {gate.line}"
    if images is None or (found := _search(code, images, gate.name)) is None:
        raise InputError(
            f"{code.name} has no transversal `{gate.name}` gate, which the circuit needs{place}. "
            "Encode in a code such as steane or qr:23, and use Clifford gates."
        )
    return found


@functools.lru_cache(maxsize=256)
def _search(code: StabilizerCode, images: Paulis, on_pairs: str) -> tuple[Gate, ...] | None:
    """Return the transversal gates with these logical images and the fewest Pauli corrections, or None.

    For two blocks, the only candidate is the gate named `on_pairs`, applied between their corresponding positions.
    """
    blocks = images.width
    n = code.n
    logicals = Paulis.stack(
        *(_on_block(code.logicals[row], block, blocks) for row in (0, 1) for block in range(blocks))
    )
    group = Paulis.stack(*(_on_block(code.generators, block, blocks) for block in range(blocks)))
    wanted = logicals.map_paulis(images)
    found = []
    if blocks > 1 and on_pairs not in ("cx", "cz"):
        return None
    candidates = _ONE_QUBIT if blocks == 1 else [(on_pairs,)]
    for names in candidates:
        gates = [Gate(name, tuple(range(position, blocks * n, n))) for name in names for position in range(n)]
        if (corrections := _correct_signs(gates, group, logicals, wanted)) is not None:
            found.append((len(corrections), (*gates, *corrections)))
    return min(found, key=lambda option: option[0])[1] if found else None


def _on_block(paulis: Paulis, block: int, blocks: int) -> Paulis:
    padding = (0, 0), (block * paulis.width, (blocks - 1 - block) * paulis.width)
    return Paulis(2, np.pad(paulis.x, padding), np.pad(paulis.z, padding), paulis.phase)


def _correct_signs(gates: list[Gate], group: Paulis, logicals: Paulis, wanted: Paulis) -> list[Gate] | None:
    """Return the Pauli gates that correct every sign, or None if more than signs is wrong."""
    moved = Paulis.stack(group, logicals)
    for gate in gates:
        conjugate(moved, gate)
    wrong_signs, is_kept = group.phase_offsets(moved[: len(group)])
    signs = wrong_signs.tolist()
    for row in range(len(logicals)):
        image = moved[len(group) + row]
        coset = Paulis.stack(wanted[row], group)
        powers, found = modular.express(image.vectors, coset.vectors, 2)
        if not (is_kept.all() and found[0] and powers[0, 0]):
            return None
        signs.append(int(coset.phase_offsets(image)[0][0]))
    # Solve for the Pauli that anticommutes with exactly those rows whose sign is wrong.
    vector, _ = modular.express(np.array([signs]), np.hstack([moved.z, moved.x]).T, 2)
    pauli = Paulis.from_vectors(2, vector)
    return [Gate("izxy"[symbol], (qubit,)) for qubit, symbol in enumerate(pauli.symbols[0].tolist()) if symbol]

"""Find the input and output states of triorthogonal protocols, whose amplitudes differ only by roots of unity.

The T gate multiplies |x⟩ by exp(2πi·f), where f is x/8 for a qubit, x³/9 for a qutrit, and x³/d for a larger qudit.
"""

import itertools
from dataclasses import replace

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.balls import root_of_unity
from msdsim.base.errors import InputError, LimitError
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode, css_generators
from msdsim.codes.triorthogonal import (
    Triorthogonal,
    dual_rows,
    find_triorthogonal_matrix,
    is_one_gate,
    magic_state_name,
    triple_products,
)
from msdsim.protocol.joint import Factor, Joint
from msdsim.protocol.states import State, named_state

_SLACK = 1e-9


def gates_to_t_state(state: State) -> list[tuple[str, int]] | None:
    """Return Clifford gates, as names and powers, that take a state to T|+⟩.

    Only a multiplication and powers of S and Z are tried, and only for qudits. Return None if they do not suffice.
    """
    d = state.dimension
    if state.name == magic_state_name(d):
        return []
    if d == 2:
        return None
    levels = np.arange(d)
    given = state.vector()
    wanted = named_state(magic_state_name(d)).vector()
    for factor, s, z in itertools.product(range(1, d), range(d), range(d)):
        phases = np.exp(2j * np.pi * ((s * levels**2 * (d + 1) // 2 + z * levels) % d) / d)
        turned = phases * given[levels * pow(factor, -1, d) % d]
        if abs(np.vdot(wanted, turned)) > 1 - 1e-14 - 10 * state.tolerance**2:
            gates = [("mul", factor), ("s", s), ("z", z)]
            return [gate for gate in gates if gate not in (("mul", 1), ("s", 0), ("z", 0))]
    return None


def joint_output(matrix: Triorthogonal) -> Joint | None:
    """Return the state that the protocol produces, or None if that is a copy of T|+⟩ on each output."""
    d = matrix.dimension
    names = []
    factors = []
    blocks = np.split(matrix.outputs, np.cumsum(matrix.blocks)[:-1])
    products = [triple_products(block, block, d).astype(np.int64) for block in blocks]
    if all(one.shape == (1, 1, 1) and one.item() == 1 for one in products):
        return None
    for one, block in zip(products, blocks, strict=True):
        if d ** len(one) > limits.TARGET_AMPLITUDES:
            raise LimitError(f"An entangled output has {d}^{len(one)} amplitudes, past {limits.TARGET_AMPLITUDES}.")
        order = {2: 8, 3: 9}.get(d, d)
        amplitudes = [root_of_unity(_phase(one, np.array(values), d), order) for values in np.ndindex((d,) * len(one))]
        factors.append(Factor.of_amplitudes(amplitudes, d))
        names.append(_name(one, d) if is_one_gate(block, d) else _joint_name(one, d))
    runs = ((name, len(list(run))) for name, run in itertools.groupby(names))
    return Joint(" ⊗ ".join(name if count == 1 else f"{count} × {name}" for name, count in runs), d, tuple(factors))


def _phase(products: Array, values: Array, d: int) -> int:
    """Return the phase of a basis state, in units of the T gate's phase. For qubits, T, CS and CCZ give 1, 2 and 4."""
    if d > 2:
        return int(products @ values @ values @ values)
    subsets = (rows for size in (1, 2, 3) for rows in itertools.combinations(np.flatnonzero(values).tolist(), size))
    return sum(2 ** (len(rows) - 1) * int(products[(*rows, *rows, *rows)[:3]]) for rows in subsets)


def _name(products: Array, d: int) -> str:
    if len(products) == 1:
        return magic_state_name(d) + ("" if products.item() == 1 else f"^{products.item()}")
    if len(products) == 3:
        return "CCZ"
    return "CS" if d == 2 else "a cubic phase on two qudits"


def _joint_name(products: Array, d: int) -> str:
    """Name a joint state by the gates that prepare it from |+…+⟩, with the positions of the outputs they act on."""
    if d > 2:
        return f"a cubic phase on {len(products)} qudits"
    linked = sorted(
        {tuple(sorted(set(triple))) for triple in np.argwhere(products).tolist()}, key=lambda rows: (len(rows), rows)
    )
    return "·".join(f"{('T', 'CS', 'CCZ')[len(rows) - 1]}({','.join(map(str, rows))})" for rows in linked)


def with_separate_outputs(code: StabilizerCode, state: State) -> StabilizerCode:
    """Return a triorthogonal code in the logical basis in which post-selection leaves its outputs unentangled.

    In the basis of the matrix's rows, the outputs are entangled only by CZ gates, which are then absorbed into the
    logical X operators. Any other code is returned unchanged.
    """
    d = code.dimension
    amplitudes = state.vector()
    try:
        matrix = find_triorthogonal_matrix(code)
    except InputError:
        return code
    if max(matrix.blocks) > 1 or np.ptp(abs(amplitudes)) > _SLACK + 4 * state.tolerance:
        return code
    assert code.css_checks is not None
    z_rows = np.vstack([code.css_checks[1], dual_rows(matrix)])
    offsets, _ = code.generators.phase_offsets(css_generators(d, z_rows[:0], code.css_checks[1]))
    # This is a basis state in the code's support on which every logical Z is 1.
    origin = modular.express(np.pad(offsets, (0, code.k))[None], z_rows.T, d)[0][0]

    def compute_phases(words: Array) -> Array:
        return np.angle(amplitudes)[(origin + words) % d].sum(axis=-1) * d / (2 * np.pi)

    rows = matrix.outputs
    # The power of the CZ gate between two outputs is the phase of their sum, minus the phase of each alone.
    powers = (
        compute_phases(rows[:, None] + rows)
        - compute_phases(rows)[:, None]
        - compute_phases(rows)
        + compute_phases(0 * rows[0])
    )
    np.fill_diagonal(powers, 0)
    if abs(powers - powers.round()).max() > _SLACK + 8 * d * code.n * state.tolerance:
        return code
    identity = np.eye(code.k, dtype=np.int64)
    without_cz = np.block([[identity, powers.round().astype(np.int64)], [0 * identity, identity]])
    logicals = css_generators(d, rows, dual_rows(matrix)).map_paulis(Paulis.from_vectors(d, without_cz))
    return code if np.array_equal(logicals.vectors, code.logicals.vectors) else replace(code, logicals=logicals)

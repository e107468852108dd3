"""Build stabilizer codes that are linear over GF(d²), with the signs that give them a transversal twirl.

Over GF(4), multiplying by α takes Z to X to Y. So the 5-qubit code, which has XZZXI, also has YXXYI.
"""

import functools
from dataclasses import replace

import numpy as np

from msdsim.base import modular
from msdsim.base.field import quadratic_field
from msdsim.base.modular import Array
from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import StabilizerCode, build_code


def linear_generators(dimension: int, rows: Array) -> Paulis:
    """Return each row r over GF(d²), and then each multiple αr, as Paulis with Rall's signs."""
    field = quadratic_field(dimension)
    return with_rall_signs(Paulis.from_symbols(dimension, np.vstack([rows, field.multiply(field.alpha, rows)])))


def linear_code(
    name: str, dimension: int, rows: Array, places: list[str] | None = None, allows_states: bool = False
) -> StabilizerCode:
    code = build_code(name, linear_generators(dimension, rows), places and places * 2, allows_states=allows_states)
    return replace(code, claims_twirl=True)


def with_rall_signs(paulis: Paulis) -> Paulis:
    """Give each qubit Pauli the sign (−1)^(weight/2). For odd d, remove the phases."""
    return paulis.with_phase(paulis.weights // 2 if paulis.dimension == 2 else 0)


@functools.lru_cache(maxsize=8)  # One analysis calls this several times.
def is_linear(code: StabilizerCode) -> bool:
    field = quadratic_field(code.dimension)
    scaled = Paulis.from_symbols(code.dimension, field.multiply(field.alpha, code.generators.symbols))
    return bool(modular.express(scaled.vectors, code.generators.vectors, code.dimension)[1].all())


def has_rall_signs(code: StabilizerCode) -> bool:
    """Return whether the code is linear and its generators have Rall's signs."""
    return np.array_equal(with_rall_signs(code.generators).phase, code.generators.phase) and is_linear(code)

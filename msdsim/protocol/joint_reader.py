"""Read `--target`, which is the name of a state or the amplitudes of a state on all the outputs."""

import math
from typing import Any

import numpy as np

from msdsim.base import limits
from msdsim.base.balls import Ball, complex_ball, root_of_unity
from msdsim.base.errors import InputError, LimitError, option
from msdsim.protocol.joint import Factor, Joint
from msdsim.protocol.state_reader import read_amplitudes, typed_precision
from msdsim.protocol.states import NAMED_STATES, named_state

# Each entry gives a gate's number of qubits and an order m. The gate acts on |+…+⟩, and multiplies each amplitude by
# exp(2πi/m) to the power of the product of the qubits' values.
_CONTROLLED_PHASES = {"CS": (2, 4), "CCZ": (3, 2)}


def read_joint(source: Any, levels: int) -> Joint:
    """Read a joint target. `levels` is the dimension of one output."""
    name = source.strip().upper() if isinstance(source, str) else ""
    if name in _CONTROLLED_PHASES and (levels == 2 or name == "CCZ"):
        qudits, order = _CONTROLLED_PHASES[name] if levels == 2 else (3, levels)
        _require_small(levels**qudits)
        amplitudes = [root_of_unity(math.prod(values), order) for values in np.ndindex((levels,) * qudits)]
        return Joint(name, levels, (Factor.of_amplitudes(amplitudes, levels),))
    for known in NAMED_STATES:
        if name == known.upper() and named_state(known).dimension == levels:
            return Joint(known, levels, (Factor.of_state(named_state(known)),))
    if name.replace("+", "").isalnum() and not name.isdigit():
        raise InputError(
            f"{option('target')} {source!r} is not a state of dimension {levels}. Give CCZ, CS, a name that "
            f"{option('state')} takes, "
            "or the amplitudes."
        )
    amplitudes, tolerance = _amplitudes(source)
    if len(amplitudes) < levels or levels ** round(math.log(len(amplitudes), levels)) != len(amplitudes):
        raise InputError(
            f"{option('target')} has {len(amplitudes)} amplitudes. Give {levels}^k of them, for k outputs."
        )
    _require_small(len(amplitudes))
    return Joint("the given target", levels, (Factor.of_amplitudes(amplitudes, levels),), tolerance)


def _amplitudes(source: Any) -> tuple[list[Ball], float]:
    read = read_amplitudes(source)
    if not isinstance(read, list) and (read.ndim != 1 or not np.isfinite(read).all()):
        raise InputError(f"{option('target')} is not one row of finite amplitudes. Give a pure state.")
    amplitudes = read if isinstance(read, list) else list(map(complex_ball, read.tolist()))
    if all(amplitude.contains(0) for amplitude in amplitudes):
        raise InputError(f"The amplitudes of {option('target')} are all zero. Give a state such as 1,1,1,i.")
    return amplitudes, 0.0 if isinstance(read, list) else typed_precision(source)


def _require_small(amplitudes: int) -> None:
    if amplitudes > limits.TARGET_AMPLITUDES:
        raise LimitError(
            f"{option('target')} has {amplitudes} amplitudes, past the limit of {limits.TARGET_AMPLITUDES}."
        )

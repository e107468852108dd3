"""This module parses one line of Stim's language, extended by the non-Clifford gates of tsim and clifft.

Stim's own parser reads each line. A gate that Stim does not know is passed to it under the name of a Stim instruction
that takes the same kind of targets.
"""

import functools
import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError

ANNOTATIONS = {"TICK", "SHIFT_COORDS", "EXP_VAL"}
PARITIES = {"DETECTOR", "OBSERVABLE_INCLUDE"}
_WHOLE_LINES = {*PARITIES, "E", "ELSE_CORRELATED_ERROR"}  # Each of these is one operation, even if it has no targets.


class Extra(NamedTuple):
    """This describes a gate that Stim lacks: its name in `rotations.py`, and its numbers of qubits and angles."""

    recipe: str
    qubits: int
    angles: int = 0


EXTRA_GATES = {
    "T": Extra("t", 1),
    "T_DAG": Extra("tdg", 1),
    "CS": Extra("cs", 2),
    "CS_DAG": Extra("csdg", 2),
    "CCZ": Extra("ccz", 3),
    "CCX": Extra("ccx", 3),
    "CH": Extra("ch", 2),
    "U3": Extra("u3", 1, 3),
    "U": Extra("u3", 1, 3),
    **{f"R_{axis}": Extra(f"r{axis.lower()}", len(axis), 1) for axis in ("X", "Y", "Z", "XX", "YY", "ZZ")},
}
# These rotate about a product of Paulis, by an angle in units of π. R_PAULI takes its angle as an argument.
PRODUCT_ROTATIONS = {
    "SPP": Fraction(1, 2),
    "SPP_DAG": Fraction(-1, 2),
    "TPP": Fraction(1, 4),
    "TPP_DAG": Fraction(-1, 4),
    "R_PAULI": None,
}
# Stim lacks these channels. Each has the size of a group of its targets, and the allowed numbers of rates.
EXTRA_NOISE = {
    "DEPOLARIZE3": (3, (1,)),
    "PAULI_CHANNEL_3": (3, (63,)),
    "READOUT_NOISE": (1, (1, 2)),
    "LOSS": (1, (1,)),
    "LEAKAGE": (1, (1,)),
    "HERALD_LOSS_EVENT": (1, (0, 1, 2)),
    "HERALD_LEAKAGE_EVENT": (1, (0, 1, 2)),
}
# These instructions of clifft and deltakit act on a leaked qubit, or return it to its two levels without a herald.
BEYOND_TWO_LEVELS = {"LEVEL_TRANSITION", "LEAKAGE_INTERACTION", "LOSS_INTERACTION", "RELAX", "RL"}
NOISELESS_TAG = re.compile(r"__IMMUNE_TO_NOISE__|^noiseless(-virtual)?$")  # qLDPC and stimflow write these.
_EXTRA_LINE = re.compile(
    r"(?P<name>\w+)(?:\[(?P<tag>[^\]]*)\])?\s*(?:\((?P<numbers>[^()]*)\))?(?P<targets>.*)", re.ASCII
)
_T_TAGGED = {"S": "T", "S_DAG": "T_DAG", "SPP": "TPP", "SPP_DAG": "TPP_DAG"}
_T_TAG = re.compile(r"T(:.*)?")
_ROTATION_TAG = re.compile(r"(R_?[XYZ]{1,2}|R_PAULI|U3)\b(?:\(([^()]*)\))?(.*)")
_LOSS_TAG = re.compile(r"(?i)(?<![a-z])(loss|lost|leak|erasure)")
_ANGLE_NAMES = ("theta", "phi", "lambda")


@dataclass(frozen=True)
class Instruction:
    """This is one parsed line. `groups` holds the Stim targets of each operation on that line."""

    name: str
    arguments: tuple[Fraction, ...]
    groups: list[list[Any]]
    tag: str = ""

    @functools.cached_property
    def qubits(self) -> list[int]:
        return [qubit for group in self.groups for target in group if (qubit := target.qubit_value) is not None]


def parse_line(line: int, text: str) -> Instruction:
    try:
        return _instruction(text)
    except (ValueError, IndexError, TypeError) as error:
        reason = str(error).splitlines()[0][:200] if isinstance(error, ValueError) else "it is not an instruction"
        raise InputError(
            f"Cannot read line {line} as Stim: {reason.rstrip('.')}. Give Stim, OpenQASM or sdim's text."
        ) from None


@functools.lru_cache(maxsize=2**14)
def _instruction(text: str) -> Instruction:
    """Parse a line with Stim, substituting a known name for any gate that Stim lacks."""
    import stim

    if "{" in text:
        raise ValueError("a block must open with `REPEAT n {`")
    extra = _EXTRA_LINE.fullmatch(text)
    name = extra["name"].upper() if extra else ""
    if name == "EXP_VAL" or name in BEYOND_TWO_LEVELS:
        return Instruction(name, (), [] if name == "EXP_VAL" else [[]])
    if extra and name in EXTRA_NOISE:
        return _extra_noise(name, extra["numbers"], extra["targets"])
    if extra and name in {*EXTRA_GATES, *PRODUCT_ROTATIONS} - {"SPP", "SPP_DAG"}:
        stand_in = stim.Circuit(f"{'I' if name in EXTRA_GATES else 'SPP'}[{extra['tag'] or ''}] {extra['targets']}\n")
        return _extra_gate(name, _angles(extra["numbers"]), stand_in[0])
    found = stim.Circuit(text + "\n")[0]
    arguments = tuple(map(as_typed, found.gate_args_copy()))
    if found.name in ANNOTATIONS:
        return Instruction(found.name, arguments, [], found.tag)
    if found.name in ("I_ERROR", "II_ERROR") or (found.name in ("I", "II") and _LOSS_TAG.search(found.tag)):
        return _tagged_noise(found, arguments)
    if found.tag and stim.gate_data(found.name).is_unitary and (tagged := _tagged_gate(found.name, found.tag)):
        return _extra_gate(*tagged, found)
    groups = [found.targets_copy()] if found.name in _WHOLE_LINES else found.target_groups()
    return Instruction(found.name, arguments, groups, found.tag)


def _tagged_noise(found: Any, rates: tuple[Fraction, ...]) -> Instruction:
    """Interpret an `I_ERROR`, which Stim ignores and other tools tag with the name of their own noise.

    For example, bloqade writes `I_ERROR[loss]`. Without a tag, or with rates of 0, the instruction does nothing.
    """
    if not found.tag or (rates and not any(rates)):
        return Instruction("EXP_VAL", (), [])
    if found.name == "I_ERROR" and found.tag.upper() in ("LOSS", "LEAKAGE") and len(rates) == 1:
        return Instruction(found.tag.upper(), rates, found.target_groups())
    return Instruction(f"{found.name}[{found.tag[:40]}]", (), [[]])


def _extra_noise(name: str, numbers: str | None, targets: str) -> Instruction:
    import stim

    size, counts = EXTRA_NOISE[name]
    rates = tuple(as_typed(float(number)) for number in numbers.split(",")) if numbers and numbers.strip() else ()
    total = sum(rates) if name == "PAULI_CHANNEL_3" else max(rates, default=0)
    if len(rates) not in counts or min(rates, default=0) < 0 or total > 1 + 1e-7:
        raise ValueError(f"{name} takes {' or '.join(map(str, counts))} probabilities, of at most 1")
    stand_in = stim.Circuit(f"{'DETECTOR' if name == 'READOUT_NOISE' else 'I'} {targets}\n")
    return Instruction(name, rates, _in_groups(name, stand_in[0].targets_copy(), size))


def _in_groups(name: str, targets: list[Any], size: int) -> list[list[Any]]:
    if len(targets) % size:
        raise ValueError(f"{name} takes qubits in groups of {size}, and has {len(targets)}")
    return [targets[first : first + size] for first in range(0, len(targets), size)]


def _tagged_gate(name: str, tag: str) -> tuple[str, tuple[Fraction, ...]] | None:
    """Return the name and the angles of a gate that tsim writes as a tagged Clifford gate, or None if it is not one.

    Examples are `S[T]` and `I[R_Z(theta=0.3*pi)]`.
    """
    rotation = _ROTATION_TAG.fullmatch(tag)
    if _T_TAG.fullmatch(tag) and name in _T_TAGGED:
        return _T_TAGGED[name], ()
    if rotation and rotation[3][:1] in ("", ":"):
        gate = rotation[1]
        angles = _angles(rotation[2])
        if name == "I" and gate in EXTRA_GATES and EXTRA_GATES[gate].qubits == 1:
            return gate, angles
        if name in ("SPP", "SPP_DAG") and gate == "R_PAULI":
            return gate, angles if name == "SPP" else tuple(-angle for angle in angles)
    if rotation or _T_TAG.fullmatch(tag):
        raise ValueError(f"the tag in `{name}[{tag[:40]}]` marks a non-Clifford gate that {name} cannot stand for")
    return None


def _angles(text: str | None) -> tuple[Fraction, ...]:
    """Parse angles in units of π, which are written as plain numbers or as in `theta=0.3*pi`."""
    angles = {}
    for position, item in enumerate(text.split(",") if text and text.strip() else []):
        named = re.fullmatch(r"\s*(theta|phi|lambda)\s*=(.*)\*\s*pi\s*", item)
        number = named[2] if named else item
        if not re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*", number):
            raise ValueError(f"the angle `{item.strip()[:40]}` is not a plain number, in units of pi")
        place = _ANGLE_NAMES.index(named[1]) if named else position
        if place in angles or not math.isfinite(float(number)):
            raise ValueError(f"the angle `{item.strip()[:40]}` is given twice or is not finite")
        angles[place] = as_typed(float(number))
    if sorted(angles) != list(range(len(angles))):
        raise ValueError("an angle is missing")
    return tuple(angles[place] for place in sorted(angles))


def _extra_gate(name: str, angles: tuple[Fraction, ...], stand_in: Any) -> Instruction:
    wanted = EXTRA_GATES[name].angles if name in EXTRA_GATES else int(PRODUCT_ROTATIONS[name] is None)
    if len(angles) != wanted:
        raise ValueError(f"{name} takes {wanted} angle(s), not {len(angles)}")
    if name in PRODUCT_ROTATIONS:
        return Instruction(name, angles, stand_in.target_groups(), stand_in.tag)
    groups = _in_groups(name, stand_in.targets_copy(), EXTRA_GATES[name].qubits)
    return Instruction(name, angles, groups, stand_in.tag)

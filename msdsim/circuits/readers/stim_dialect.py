"""Parses one line of Stim, with the non-Clifford gates that tsim and clifft share.

Stim's own parser reads each line. For a gate that it lacks, it is given a stand-in that takes the same targets.
"""

import functools
import math
import re
from fractions import Fraction
from typing import Any, NamedTuple

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError

ANNOTATIONS = {"TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I_ERROR", "II_ERROR"}
PARITIES = {"DETECTOR", "OBSERVABLE_INCLUDE"}


class Extra(NamedTuple):
    """A gate of the dialect: its name in `rotations.py`, and how many qubits and angles it takes."""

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
    "U3": Extra("u3", 1, 3),
    **{f"R_{axis}": Extra(f"r{axis.lower()}", len(axis), 1) for axis in ("X", "Y", "Z", "XX", "YY", "ZZ")},
}
# Rotations about a product of Paulis, with their angles in units of π. R_PAULI takes its own.
PRODUCT_ROTATIONS = {
    "SPP": Fraction(1, 2),
    "SPP_DAG": Fraction(-1, 2),
    "TPP": Fraction(1, 4),
    "TPP_DAG": Fraction(-1, 4),
    "R_PAULI": None,
}
_EXTRA_LINE = re.compile(r"(\w+)(?:\[[^\]]*\])?\s*(?:\(([^()]*)\))?(.*)", re.ASCII)
_T_TAGGED = {"S": "T", "S_DAG": "T_DAG", "SPP": "TPP", "SPP_DAG": "TPP_DAG"}
_T_TAG = re.compile(r"T(:.*)?")
_ROTATION_TAG = re.compile(r"(R_?[XYZ]{1,2}|R_PAULI|U3)\b(?:\(([^()]*)\))?(.*)")
_ANGLE_NAMES = ("theta", "phi", "lambda")


class Instruction(NamedTuple):
    """`groups` holds the Stim targets of each operation. `width` is how many qubits they need."""

    name: str
    arguments: tuple[Fraction, ...]
    groups: list[list[Any]]
    width: int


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
    import stim

    if "{" in text:
        raise ValueError("a block must open with `REPEAT n {`")
    extra = _EXTRA_LINE.fullmatch(text)
    if extra and (name := extra[1].upper()) in {*EXTRA_GATES, *PRODUCT_ROTATIONS} - {"SPP", "SPP_DAG"}:
        stand_in = stim.Circuit(f"{'I' if name in EXTRA_GATES else 'SPP'} {extra[3]}\n")
        return _extra_gate(name, _angles(extra[2]), stand_in)
    circuit = stim.Circuit(text + "\n")
    found = circuit[0]
    if found.name in ANNOTATIONS:
        return Instruction(found.name, (), [], 0)
    if found.tag and stim.gate_data(found.name).is_unitary and (tagged := _tagged_gate(found.name, found.tag)):
        return _extra_gate(*tagged, circuit)
    groups = [found.targets_copy()] if found.name in PARITIES else found.target_groups()
    arguments = () if found.name == "DETECTOR" else tuple(map(as_typed, found.gate_args_copy()))
    return Instruction(found.name, arguments, groups, circuit.num_qubits)


def _tagged_gate(name: str, tag: str) -> tuple[str, tuple[Fraction, ...]] | None:
    """The gate that tsim writes as a tagged Clifford, such as `S[T]` or `I[R_Z(theta=0.3*pi)]`."""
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
    """In units of π: plain numbers, or as in `theta=0.3*pi`."""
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
        return Instruction(name, angles, stand_in[0].target_groups(), stand_in.num_qubits)
    targets = stand_in[0].targets_copy()
    size = EXTRA_GATES[name].qubits
    if len(targets) % size:
        raise ValueError(f"{name} takes qubits in groups of {size}, and has {len(targets)}")
    groups = [targets[first : first + size] for first in range(0, len(targets), size)]
    return Instruction(name, angles, groups, stand_in.num_qubits)

"""Read IBM's backend properties, from the JSON that its service gives or from `backend.properties().to_dict()`."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from msdsim.base.errors import InputError
from msdsim.base.files import one_line
from msdsim.circuits.devices.calibration import (
    MEASURE,
    Device,
    Instruction,
    Place,
    Qubit,
    require_size,
    warn_of_unequal_directions,
    warn_of_unused_readouts,
)

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
# A job must ask for the fractional gates rx and rzz, so they are left out, as they are in IBM's default target.
_GATE_SIZES = dict.fromkeys(["id", "rz", "sx", "x", "u1", "u2", "u3", "reset"], 1) | {"cx": 2, "cz": 2, "ecr": 2}
_REMEDY = "Save it with json.dump(backend.properties().to_dict(), file, default=str)."


def recognises(text: str) -> bool:
    return bool(re.match(r"\s*[\[{]", text)) or '"qubits":' in text


def read(text: str, name: str) -> Device:
    try:
        return from_dictionary(json.loads(text), name)
    except json.JSONDecodeError as error:
        raise InputError(f"The JSON cannot be read at line {error.lineno}: {error.msg}. {_REMEDY}") from error
    except RecursionError:
        raise InputError(f"The JSON is nested too deeply to be a device's properties. {_REMEDY}") from None


def from_dictionary(properties: Any, name: str) -> Device:
    if not isinstance(properties, Mapping) or not all(isinstance(properties.get(k), list) for k in ("qubits", "gates")):
        raise InputError(f"A device's properties have the lists `qubits` and `gates`, and these do not. {_REMEDY}")
    require_size(len(properties["qubits"]))
    qubits, readouts = {}, {}
    instructions: dict[Place, Instruction] = {}
    for index, entries in enumerate(properties["qubits"]):
        values = _read_values(entries, f"qubit {index}")
        readouts[index] = [values.get(key) for key in ("prob_meas1_prep0", "prob_meas0_prep1", "readout_error")]
        misreads = choose_misreads(*readouts[index])
        qubits[index] = Qubit(values.get("T1"), values.get("T2"), misreads, values.get("operational") != 0)
        instructions[MEASURE, (index,)] = Instruction(duration=values.get("readout_length"))
    warn_of_unused_readouts(readouts)
    for number, gate in enumerate(properties["gates"]):
        match gate:
            case {"gate": str(kind), "qubits": [*on], "parameters": entries} if all(type(one) is int for one in on):
                if _GATE_SIZES.get(kind) == len(on):
                    values = _read_values(entries, f"the gate {kind} on {on}")
                    error = 1.0 if values.get("operational") == 0 else values.get("gate_error")
                    instructions[kind, tuple(on)] = Instruction(error, values.get("gate_length"))
            case _:
                raise InputError(f"Entry {number} of `gates` needs a `gate`, its `qubits` and `parameters`. {_REMEDY}")
    warn_of_unequal_directions(instructions)
    return Device(one_line(str(properties.get("backend_name") or name))[:80], len(qubits), qubits, instructions)


def choose_misreads(of_zero: float | None, of_one: float | None, mean: float | None) -> tuple[float, float] | None:
    """Take the two errors of a readout where both are given, and otherwise their mean for each, as Aer does."""
    if of_zero is not None and of_one is not None:
        return of_zero, of_one
    return None if mean is None else (mean, mean)


def _read_values(entries: Any, owner: str) -> dict[str, float]:
    """Return the values that are given, by name, with times in seconds."""
    values = {}
    for entry in entries if isinstance(entries, list) else [None]:
        if not (isinstance(entry, Mapping) and isinstance(name := entry.get("name"), str)):
            raise InputError(f"The properties of {owner} are not a list of entries with names. {_REMEDY}")
        if (value := entry.get("value")) is None or (isinstance(value, float) and math.isnan(value)):
            continue
        if not isinstance(value, int | float) or abs(value) > 1e30:
            raise InputError(f"`{one_line(name[:40])}` of {owner} is {value!r:.40}. Give a finite number, or null.")
        is_time = name in ("T1", "T2", "readout_length", "gate_length")
        if is_time and str(entry.get("unit")) not in SECONDS:
            raise InputError(f"`{name}` of {owner} has the unit {entry.get('unit')!r:.20}. Give s, ms, us or ns.")
        values[name] = value * (SECONDS[entry["unit"]] if is_time else 0.01 if entry.get("unit") == "%" else 1.0)
    return values

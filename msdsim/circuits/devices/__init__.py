"""Read a quantum device's calibration: its gates and couplings, with their durations and error rates.

Each reader gives the calibration as its source has it. `calibration.keep_usable` then decides what can be used.
"""

import os
from pathlib import Path
from typing import Any

from msdsim.base.errors import InputError, option
from msdsim.base.files import naming, one_line, read_text
from msdsim.circuits.devices import ibm_csv, ibm_properties
from msdsim.circuits.devices.calibration import Device, keep_usable


def read_device(source: Any) -> Device:
    """Read a Qiskit backend or `Target`, IBM's properties, or the path of IBM's properties JSON or calibration CSV."""
    if isinstance(source, str | os.PathLike):
        text = read_text(source)
        reader = ibm_properties if ibm_properties.recognises(text) else ibm_csv
        with naming(source):
            return keep_usable(reader.read(text, one_line(Path(source).name)))
    if isinstance(source, dict) or hasattr(source, "gate_length"):
        properties = source if isinstance(source, dict) else source.to_dict()
        return keep_usable(ibm_properties.from_dictionary(properties, "the device"))
    from qiskit.transpiler import Target

    from msdsim.circuits.devices.qiskit_target import from_target

    if not isinstance(target := getattr(source, "target", source), Target):
        raise InputError(
            f"{option('backend')} is a {type(source).__name__}, which describes no device. Give a Qiskit backend or "
            "Target, or the path of IBM's calibration CSV or properties JSON."
        )
    return keep_usable(from_target(target, one_line(str(getattr(source, "name", "the device")))))

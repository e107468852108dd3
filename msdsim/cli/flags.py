"""The flags that several commands share, in the groups of `api/arguments/options.py`."""

import contextlib
import math
from typing import Annotated, Any

import typer

from msdsim.api.arguments.keywords import MEANINGS, NOISE_FLAGS


def flag(kind: Any, description: str, panel: str | None = None, *names: str, metavar: str | None = None) -> Any:
    return Annotated[kind, typer.Option(*names, help=description, rich_help_panel=panel, metavar=metavar)]


def _group(panel: str, **flags: tuple[Any, str | None]) -> dict[str, Any]:
    """Each flag is given by its type and the name of its value. `panel` is its heading in --help."""
    return {
        name: flag(kind | None, MEANINGS[name], panel, "--" + name.replace("_", "-"), metavar=metavar)
        for name, (kind, metavar) in flags.items()
    }


_SWITCH = bool, None
_VALUES = str, "VALUES"
_RATE = float, "P"

CODE = _group("Protocol", dimension=(int, "D"), layout=(str, "NAME"), syndrome=(str, "DIGITS"))
PROTOCOL = CODE | _group("Protocol", state=(str, "STATE"), correct=_SWITCH, compact=_SWITCH, target=(str, "STATE"))
LAYOUT = _group("Protocol", over_rotation=(float, "RADIANS"), encode=(str, "PROTOCOL"), decode=(str, "HOW"))
INPUT = _group("Input", eps=_VALUES, infidelity=_VALUES, bloch=(str, "X,Y,Z"), density=(str, "FILE"), twirl=_SWITCH)
DISTINCT_INPUTS = _group("Input", eps_each=_VALUES, state_each=(str, "STATES"))
NOISE = _group(
    "Noise", **dict.fromkeys(NOISE_FLAGS, _RATE) | {"bias": (float, "RATIO")}, noise_model=(str, "NAME:P")
) | {
    "gate_rates": flag(
        list[str] | None, f"{MEANINGS['gate_rates']} Repeat it.", "Noise", "--gate-rate", metavar="GATE=P"
    )
}
NOISE_SCALE = _group("Noise", noise_scale=_VALUES)
SWEPT_NOISE = NOISE | _group("Noise", **dict.fromkeys(NOISE_FLAGS, _VALUES))
CONVERSION = _group("Your own circuit", circuit=(list[str], "FILE"), t_for_s=_SWITCH, t_lines=(str, "LINES"))
DECODING = _group("Your own circuit", decoder=(str, "NAME"), stats=(str, "FILE"), survival=_SWITCH)
EFFORT = _group("Resources", precision=(float, "R"), dry_run=_SWITCH)
CIRCUIT = CONVERSION | _group(
    "Your own circuit",
    inputs=(str, "QUBITS"),
    output=(str, "QUBITS"),
    output_code=(str, "PROTOCOL"),
    accept=(str, "OUTCOME"),
    postselect=(str, "PARITIES"),
)
LOOK = _group("Look", title=(str, "TEXT"), xlabel=(str, "TEXT"), ylabel=(str, "TEXT"), size=(str, "W,H")) | {
    "labels": flag(list[str] | None, f"{MEANINGS['labels']} Repeat it.", "Look", "--label", metavar="TEXT")
}
HARDWARE = _group("Hardware", basis=(str, "GATES"), coupling=(str, "MAP"))
RESOURCES = _group(
    "Resources",
    workers=(int, "N"),
    device=(str, "DEVICE"),
    scheduler=(str, "ADDRESS"),
    checkpoint=(str, "DIR"),
    time_limit=(float, "SECONDS"),
)
CSV = {"csv": flag(bool | None, "Print the rows as CSV.", "Output", "--csv")}
JSON = {"json": flag(bool | None, "Print one JSON object.", "Output", "--json")}


def as_recorded(name: str, value: Any) -> Any:
    """An argument in the JSON. One rate is a number, even where the flag takes lists, and JSON has no infinity."""
    with contextlib.suppress(ValueError):
        value = float(value) if name in NOISE_FLAGS else value
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def only(group: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: group[name] for name in names}

"""Convert the table of options to typer's flags."""

import contextlib
import math
from typing import Annotated, Any

import typer

from msdsim.api.options import OPTIONS, TABLE, Names, select

_PANELS = {one.name: panel for panel, groups in TABLE.items() for options in groups.values() for one in options}


def flag(kind: Any, description: str, panel: str | None = None, *names: str, metavar: str | None = None) -> Any:
    return Annotated[kind, typer.Option(*names, help=description, rich_help_panel=panel, metavar=metavar)]


def flags(*parts: str | Names) -> dict[str, Any]:
    """Return the flags of these groups. A flag that is repeated for each item has a singular name."""
    declared = {}
    for one in (OPTIONS[name] for name in select(*parts)):
        spelling = "--" + one.name.replace("_", "-")
        if one.parser is list:
            help = f"{one.meaning} This flag may be repeated."
            declared[one.name] = flag(
                list[str] | None, help, _PANELS[one.name], spelling.removesuffix("s"), metavar=one.placeholder
            )
        elif one.parser is not None:
            declared[one.name] = flag(
                one.parser | None, one.meaning, _PANELS[one.name], spelling, metavar=one.placeholder
            )
    return declared


CSV = {"csv": flag(bool | None, "Print the rows as CSV.", "Output", "--csv")}
VERBOSE = {"verbose": flag(bool | None, "Also print the details and the obvious choices.", "Output", "-v", "--verbose")}
JSON = {"json": flag(bool | None, "Print one JSON object.", "Output", "--json")}


def as_recorded(name: str, value: Any) -> Any:
    """Return an argument for the JSON. One rate is a number, though its flag takes lists, and JSON has no infinity."""
    with contextlib.suppress(ValueError):
        value = float(value) if name in select("rates") else value
    return str(value) if isinstance(value, float) and math.isinf(value) else value

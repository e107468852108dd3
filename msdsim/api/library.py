"""Generate the folder of ready-made circuits with its index, or check that the folder is current."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msdsim.api.adapter import (
    read_job,
)
from msdsim.api.exporting import export
from msdsim.api.public import public
from msdsim.base.files import PathLike, write_file
from msdsim.checks.published import BEYOND_THE_PAPER, published_codes
from msdsim.circuits.deferral import defer
from msdsim.circuits.lowering import with_named_gates
from msdsim.circuits.writers import FORMATS
from msdsim.codes.named import NAMED
from msdsim.compute.runner import Resources
from msdsim.experiments.on_device import task_to_export
from msdsim.report.tables import Cell, Table
from msdsim.results.result import Block, Result
from msdsim.theory.error_map import ErrorMap
from msdsim.theory.responses import protocol_response

_INTRODUCTION = """# Circuit library
`make circuits` writes this folder, and the tests fail when it is stale. Each file's header names its
output and the outcome that accepts. [Exporting](../docs/export.md) describes the formats.

Gates and depth count two-qudit gates. The threshold is in ε. *New* marks a code that is not in the
paper of Zurel, Jana and de Silva.
"""


@dataclass(frozen=True)
class Library(Result):
    """This is the result of `library`. A `stale` file differs from what this version would write."""

    folder: str
    files: int
    stale: list[str]

    def _failed(self) -> bool:
        return bool(self.stale)

    def _blocks(self) -> list[Block]:
        stale = f"Stale in {self.folder}: {', '.join(self.stale)}. Run `msdsim library` without --check."
        return [stale if self.stale else f"{self.folder} holds {self.files} current files."]


@public()
def library(folder: PathLike, *, check: bool = False) -> Library:
    """Write the circuit library to a folder. With `check`, only list the files that are stale."""
    files = library_files()
    root = Path(folder)
    stale = [
        name
        for name, text in files.items()
        if not (root / name).is_file() or (root / name).read_bytes() != text.encode()
    ]
    if check:
        suffixes = {suffix for _, suffix in FORMATS.values()}
        strays = sorted(path.name for path in root.glob("*") if path.suffix in suffixes and path.name not in files)
        return Library(str(folder), len(files), stale + strays)
    for name in stale:
        write_file(root / name, files[name])
    return Library(str(folder), len(files), [])


def _formats(dimension: int, flag: str) -> list[str]:
    if dimension > 2:
        return ["qasm2", "qasm3", "cirq", "sdim"] if dimension == 3 else ["cirq", "sdim"]
    return ["qasm2", "qasm3"] if flag == "correct" else ["qasm2", "qasm3", "stim"]


def library_files() -> dict[str, str]:
    """Return the text of each file, by its name."""
    triorthogonal = ["rm15", "bh:2", "bh:4", "bh49", "ccz8"]
    named = [name for name in NAMED if name not in ("bh49", "ccz8")]
    plain = [
        *(entry.name for entry in published_codes()),
        *BEYOND_THE_PAPER,
        *named,
        "bh:2",
        "bh:4",
        "qrm:3:2",
        "qrm:5:1",
    ]
    variants = [(name, "") for name in plain] + [
        (name, flag) for flag in ("correct", "compact") for name in triorthogonal
    ]
    files = {}
    rows: list[list[Cell]] = []
    for name, flag in variants:
        options: dict[str, Any] = {flag: True} if flag else {}
        experiment = read_job(name, options).experiment
        protocol = experiment.protocol
        links = []
        assert protocol is not None
        for format in _formats(protocol.code.dimension, flag):
            file = name.replace(":", "-") + (f"-{flag}" if flag else "") + FORMATS[format][1]
            files[file] = export(name, format, **options)
            links.append(f"[{format}]({file})")
        one_round = ErrorMap(protocol_response(protocol, protocol.target, Resources()), protocol.aim)
        threshold = "none" if protocol.joint or one_round.threshold is None else f"{one_round.threshold:.5f}"
        label = f"`{name}{f' --{flag}' if flag else ''}`{' (new)' if name in BEYOND_THE_PAPER else ''}"
        task = with_named_gates(task_to_export(experiment))
        sizes = (task.circuit.width, task.circuit.gate_count(2), defer(task).two_qudit_depth)
        rows.append([label, protocol.aim.name, *sizes, threshold, " ".join(links)])
    index = Table(["Protocol", "State", "Qudits", "Gates", "Depth", "Threshold", "Files"], rows)
    return files | {"README.md": f"{_INTRODUCTION}\n{index.markdown()}\n"}

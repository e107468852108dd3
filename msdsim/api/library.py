"""`library`: the generated folder of circuits, with its index."""

from dataclasses import dataclass
from pathlib import Path

from msdsim.api.experiment import load_experiment
from msdsim.api.options import public
from msdsim.api.result import Block, Result
from msdsim.base.files import PathLike, write_file
from msdsim.checks.published import BEYOND_THE_PAPER, published_codes
from msdsim.circuits.deferral import defer
from msdsim.circuits.writers import FORMATS, write_program
from msdsim.circuits.writers.program import Program
from msdsim.codes.named import NAMED
from msdsim.compute.runner import Resources
from msdsim.report.tables import Cell, Table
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
    folder: str
    files: int
    stale: list[str]

    def _failed(self) -> bool:
        return bool(self.stale)

    def _blocks(self) -> list[Block]:
        stale = f"Stale in {self.folder}: {', '.join(self.stale)}. Run `msdsim library` without --check."
        return [stale if self.stale else f"{self.folder} holds {self.files} current files."]


@public
def library(folder: PathLike, *, check: bool = False) -> Library:
    files, root = library_files(), Path(folder)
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


def library_files() -> dict[str, str]:
    triorthogonal = ["rm15", "bh:2", "bh:4"]
    names = [*(entry.name for entry in published_codes()), *BEYOND_THE_PAPER, *NAMED, *triorthogonal[1:]]
    files = {}
    rows: list[list[Cell]] = []
    for name, correct in [(name, False) for name in names] + [(name, True) for name in triorthogonal]:
        experiment = load_experiment(name, {"correct": correct}, Resources())
        protocol, circuit, target = experiment.protocol, defer(experiment.task), experiment.target
        assert protocol is not None
        links = []
        for format in [
            "qasm2",
            "qasm3",
            *([] if correct else ["stim"] if circuit.dimension == 2 else ["cirq", "sdim"]),
        ]:
            file = name.replace(":", "-") + "-correct" * correct + FORMATS[format][1]
            files[file] = write_program(Program(name, circuit, target), format)
            links.append(f"[{format}]({file})")
        threshold = ErrorMap(protocol_response(protocol, target, Resources()), target).threshold
        label = f"`{name}{' --correct' * correct}`{' (new)' * (name in BEYOND_THE_PAPER)}"
        sizes = (circuit.width, experiment.task.circuit.gate_count(2), circuit.two_qudit_depth)
        rows.append([label, target.name, *sizes, "none" if threshold is None else f"{threshold:.5f}", " ".join(links)])
    index = Table(["Protocol", "State", "Qudits", "Gates", "Depth", "Threshold", "Files"], rows)
    return files | {"README.md": f"{_INTRODUCTION}\n{index.markdown()}\n"}

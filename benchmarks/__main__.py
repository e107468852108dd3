"""Measure msdsim beside its peers, and write results.json, results.md and results.png."""

import argparse
import json
import os
import shutil
import tempfile
from pathlib import Path

import msdsim
from benchmarks import (
    counting,
    decoding,
    discovery,
    estimates,
    gates,
    kernels,
    low_noise,
    presentation,
    published,
    reading,
    sampling,
    simulation,
)

SECTIONS = [
    *(published.cultivation, published.contraction, published.diagnosis, published.encoded, published.large_code),
    *(low_noise.faults, low_noise.plain_search, low_noise.model, decoding.table, decoding.shots, discovery.scan),
    *(simulation.curve, sampling.sampling, simulation.qutrits),
    *(counting.enumerators, counting.yardstick),
    *(kernels.loops, kernels.threads, kernels.startup),
    *(simulation.growth, gates.gates, reading.reading, estimates.estimates),
]
FOLDER = Path(__file__).parent


def main():
    by_name = {section.__name__: section for section in SECTIONS}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"measure only these again: {', '.join(by_name)}")
    parser.add_argument("--peers", type=shutil.which, help="a Python that has the packages of benchmarks/peers.txt")
    parser.add_argument("--yardstick", type=os.path.abspath, help="the driver of a C++ census to time against")
    parser.add_argument("--corpus", type=os.path.abspath, help="a folder with the cultivation circuits")
    parser.add_argument("--plain-contraction", type=os.path.abspath, help="the driver of a contraction in NumPy")
    parser.add_argument("--plain-search", type=os.path.abspath, help="the driver of a fault search in C++")
    settings = parser.parse_args()
    if unknown := set(settings.sections) - by_name.keys():
        parser.error(f"unknown section {unknown.pop()}")

    parts = {component.name: component.detail for component in msdsim.doctor().components}
    machine = f"msdsim {msdsim.__version__}; {parts['processor']}; "
    machine += f"Python {parts['python']}, numba {parts['numba']}, Aer {parts['qiskit-aer']}"
    record = FOLDER / "results.json"
    results = json.loads(record.read_text()) if record.exists() else {}
    with tempfile.TemporaryDirectory() as cache:
        os.environ["MSDSIM_CACHE"] = cache
        for name in settings.sections or by_name:
            if not (rows := list(by_name[name](settings))):
                continue  # It needs a folder or a program that was not given, so its last figures stay.
            results[name] = rows
            results.setdefault("machines", {})[name] = machine
            record.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n")
    rows = [row for name in by_name for row in results.get(name, [])]
    (FOLDER / "results.md").write_text(presentation.page(results["machines"], rows))
    (FOLDER / "results.png").write_bytes(presentation.plot(rows))


main()

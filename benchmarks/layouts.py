"""Compares our layouts with those of Qiskit's level 3, on ten random devices: `python -m benchmarks.layouts`.

Each figure is the predicted eps_out of a circuit that measures its output. Qiskit runs with five seeds that our search
does not use.
"""

import statistics
import time

from qiskit import transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

import msdsim

SHAPES = {
    "line": CouplingMap.from_line(7),
    "grid": CouplingMap.from_grid(3, 3),
    "heavy hex": CouplingMap.from_heavy_hex(3),
    "ring": CouplingMap.from_ring(8),
    "all to all": CouplingMap.from_full(6),
}
PROTOCOLS = {"qr:5": {}, "rm15": {"compact": True}}


def make_device(number):
    shape = list(SHAPES.values())[number % len(SHAPES)]
    return GenericBackendV2(shape.size(), coupling_map=sorted(map(list, shape.get_edges())), seed=100 + number)


def compare(name, backend, seeds=range(1000, 1005)):
    """Return our error, Qiskit's error for each seed, and the CPU seconds of our search."""
    options = PROTOCOLS[name]

    def predict(circuit):
        return msdsim.estimate(name, {"00000": 1}, circuit=circuit, backend=backend, **options).predicted.eps_out

    started = time.process_time()
    ours = msdsim.to_qiskit(name, backend=backend, measure_output=True, **options)
    seconds = time.process_time() - started
    plain = msdsim.to_qiskit(name, measure_output=True, **options)
    theirs = [transpile(plain, backend, optimization_level=3, seed_transpiler=seed) for seed in seeds]
    return predict(ours), list(map(predict, theirs)), seconds


if __name__ == "__main__":
    for name in PROTOCOLS:
        gains = []
        for number, shape in enumerate(2 * list(SHAPES)):
            ours, theirs, seconds = compare(name, make_device(number))
            gains.append(1 - ours / statistics.mean(theirs))
            print(f"{name}, {shape}: {ours:.4f} against {min(theirs):.4f} to {max(theirs):.4f}, in {seconds:.1f} s")
        print(f"{name}: our error is lower by {statistics.mean(gains):.1%} on average")

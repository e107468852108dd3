"""Time the inner loops against plain C, two threads against one, and the command's start-up."""

import math
import operator
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import Measurement, compare, measure

# (the sites of each group, the planes of each group, phases, whether there is a qubit sign)
_LAYOUTS = {
    "29 qubits": ([29], [2], 4, 1),
    "29 qubits, 64 noisy gates": ([29, 64], [2, 4], 4, 1),
    "17 qutrits": ([17], [4], 3, 0),
    "17 qutrits, 48 noisy gates": ([17, 48], [4, 8], 3, 0),
}


def loops(_):
    for case, (sites, planes, phases, signed) in _LAYOUTS.items():
        sizes = [2 if signed else 2 * phases - 1, *(count + 1 for count in sites)]
        task = {"words": 2**14, "sites": sites, "phases": phases, "signed": signed, "bins": math.prod(sizes)}
        task["ends"] = [sum(planes[: group + 1]) for group in range(len(planes))]
        task["strides"] = [math.prod(sizes[: group + 1]) for group in range(len(sites))]
        constants = task | {"planes": sum(planes), "groups": len(sites)}
        defines = [f"-D{name.upper()}={str(value).strip('[]')}" for name, value in constants.items()]
        ours = measure("ours.inner_loop", task)
        for peer, flags in ("C", ["-DCOUNT"]), ("C, no histogram", []):
            with tempfile.TemporaryDirectory() as scratch:
                program, source = f"{scratch}/loop", Path(__file__).with_name("loops.c")
                tuning = ["-O3", "-march=native", "-mprefer-vector-width=512"]
                subprocess.run(["cc", *tuning, *defines, *flags, source, "-o", program], check=True)
                theirs = measure("enumerators.c_loop", {"program": program})
            yield compare("Inner loop", case, peer, ours, theirs, operator.eq, "2^28 terms, one thread")


def threads(_):
    one, two = (measure("ours.engine", {"protocol": "qr:31", "workers": workers}) for workers in (1, 2))
    yield compare("Two threads", "qr:31", "one thread", two, one, operator.eq)


def startup(_):
    def best_of_five(*arguments):
        times = []
        for _ in range(5):
            started = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
            times.append(time.perf_counter() - started)
        return Measurement(None, min(times))

    ours, theirs = (
        best_of_five("-m", "msdsim", "simulate", "qr:5", "--eps", "0.1"),
        best_of_five("-c", "import qiskit_aer"),
    )
    yield compare("Whole command", "simulate qr:5", "import qiskit_aer", ours, theirs, operator.eq)

"""Compare every GPU kernel with the CPU on fresh random inputs, time both, and write `validation/gpu.json`.

It fails if there is no device. The tests run the same cases, smaller, on a stand-in for CuPy.
"""

import datetime
import json
import math
import os
import secrets
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import msdsim
from msdsim.base.balls import high_precision
from msdsim.base.files import write_file
from msdsim.base.version import identity
from msdsim.codes.named import named_code
from msdsim.codes.readers import read_code
from msdsim.compute import cuda
from msdsim.compute.runner import Resources
from msdsim.compute.span import tally
from msdsim.compute.tiling import Span
from msdsim.enumerators.census.plan import CensusPlan
from msdsim.enumerators.census.random_stage_gpu import DeviceSearch, forget_seen
from msdsim.enumerators.census.search import OrbitFinder
from msdsim.enumerators.evaluated_sums import evaluate_cosets
from msdsim.protocol.states import pure_state

RECORD = Path(__file__).with_name("gpu.json")
SECONDS = 8 * 60


def _weights(code, method):
    return lambda device: msdsim.weights(code, method=method, device=device).weights


def _figures(name, random, engine, rates=(), **options):
    options |= {"eps": random.uniform(0.01, 0.3)} | {rate: random.uniform(1e-4, 1e-2) for rate in rates}

    def run(device):
        point = msdsim.simulate(name, engine=engine, device=device, **options).points[0]
        return [point.eps_out, point.p_success]

    return run


def _with_every_merge(run):
    """Send even small merges to the GPU, since no others in a small circuit need a Fourier transform."""
    return mock.patch("msdsim.engines.contraction.planning.planner._SHARED_BYTES_ON_GPU", 16)(run)


def _random_code(random, d, n, generators):
    """Take some generators of a random graph state. A local Clifford gives X parts to all its qudits."""
    edges = np.triu(random.integers(d, size=(n, n)))
    z = edges + np.triu(edges, 1).T
    rows = np.hstack([(np.eye(n, dtype=int) + z * random.integers(d, size=n)) % d, z])[:generators]
    return read_code(rows, d, "xz")


def _signed_counts(code):
    """Count the stabilizers by weight and phase. Past 32 qudits, this tests the upper half of each machine word."""
    generators = code.generators

    def run(device):
        (counted,) = tally(Span(generators, len(generators) - 1), Resources(device=device), "Counting")
        return np.column_stack([counted.phases, counted.values, counted.counts]).ravel().tolist()

    return run


def _complete_enumerator(name, random):
    state = list(random.normal(size=3) + 1j * random.normal(size=3))

    def run(device):
        code = named_code(name)
        with high_precision():
            values = pure_state(np.array(state)).values
            (total,) = evaluate_cosets(name, code.generators, code.logicals[0], values, Resources(device=device))
            return [abs(complex(total(1)))]

    return run


def _canonical_forms(length, dimension, random):
    """Find the canonical forms of supports from the GPU's own search, each of which must hold a word."""
    plan, seed = CensusPlan(length, dimension), int(random.integers(2**63))
    finder = OrbitFinder(plan)
    with cuda.on_device() as device:
        supports = DeviceSearch(device, plan, finder.rows, seed).supports(seed, 2**12).get()

    def run(where):
        if where == "cpu":
            orbits = finder.find_orbits(supports)
            return sorted({*map(tuple, orbits[orbits[:, 2] > 0, :2].tolist())})  # One with no word is a fault.
        forget_seen()
        with cuda.on_device() as device:
            forms = DeviceSearch(device, plan, finder.rows, seed).new_forms(device.upload(supports))
        return sorted({*map(tuple, forms.tolist())})

    return run


def cases(random, is_small):
    """Return the cases by name. Each builds a function that takes `cpu` or `gpu`, and the comments name the kernels."""

    def size(small, large):
        return small if is_small else large

    noisy = ("gate_noise", "measure_noise")
    return {
        # list_words and count_pairs
        "walk, qubits": lambda: _weights(_random_code(random, 2, 70, size(12, 33)), "walk"),
        "walk, dimension 5": lambda: _weights(_random_code(random, 5, size(6, 16), size(5, 13)), "walk"),
        "phases, 100 qubits": lambda: _signed_counts(_random_code(random, 2, 100, size(12, 34))),
        "phases, 40 qutrits": lambda: _signed_counts(_random_code(random, 3, 40, size(8, 22))),
        "Pauli sum": lambda: _figures(size("qr:13", "qr:37"), random, "pauli"),
        "Pauli sum, noisy": lambda: _figures(size("qr:13", "qr:31"), random, "pauli", noisy),
        "Pauli sum, qutrits": lambda: _figures(size("qr:11:3", "qr:17:3"), random, "pauli", noisy[:1]),
        # sum_products
        "biased noise": lambda: _figures(size("qr:7", "qr:23"), random, "pauli", noisy[:1], bias=random.uniform(2, 50)),
        "complete enumerator": lambda: _complete_enumerator(size("qr:11:3", "qr:17:3"), random),
        # list_sums and close_pairs
        "information sets": lambda: _weights(size("qr:29", "qr:53"), "information-sets"),
        # sample_supports and new_forms
        "canonical forms, qubits": lambda: _canonical_forms(size(71, 101), 2, random),
        "canonical forms, qutrits": lambda: _canonical_forms(size(23, 41), 3, random),
        "census, qubits": lambda: _weights(size("qr:53", "qr:79"), "census"),
        "census, qutrits": lambda: _weights(size("qr:23:3", "qr:41:3"), "census"),
        # relist and transform
        "contraction, qubits": lambda: _figures(size("qr:13", "qr:37"), random, "contraction", noisy[:1]),
        "contraction, qutrits": lambda: _figures(size("qr:5:3", "qr:17:3"), random, "contraction", noisy[:1]),
        "every merge, qubits": lambda: _with_every_merge(_figures("rm15", random, "contraction", noisy, compact=True)),
        "every merge, qutrits": lambda: _with_every_merge(_figures("qr:11:3", random, "contraction")),
    }


def agree(ours, theirs):
    if not ours or not theirs or len(ours) != len(theirs):
        return False
    return all(
        math.isclose(a, b, rel_tol=1e-9) if isinstance(a, float) else a == b for a, b in zip(ours, theirs, strict=True)
    )


def _checked(name, run):
    """The first run on each side compiles its kernels, plans and fills the caches, so it is not the one timed."""
    answers, seconds = [run("gpu"), run("cpu")], {}
    for device in "gpu", "cpu":
        started = time.perf_counter()
        answers.append(run(device))
        seconds[f"{device}_seconds"] = round(time.perf_counter() - started, 4)
    return {"name": name, "passed": all(agree(answer, answers[-1]) for answer in answers[:-1]), **seconds}


def main(is_small=False, record=RECORD):
    """Return the exit status."""
    started, parts = time.monotonic(), {part.name: part for part in msdsim.doctor().components}
    if not parts["CuPy GPU"].available:
        print(f"There is no device to check: {parts['CuPy GPU'].detail}. {parts['CuPy GPU'].remedy}", file=sys.stderr)
        return 2
    seed, rows = secrets.randbits(32), []
    random = np.random.default_rng(seed)
    chosen = cases(random, is_small)
    if parts["Aer GPU"].available:
        chosen["Aer's density matrix"] = lambda: _figures("qr:7", random, "aer", ("gate_noise",))
    summary = {"version": 1, "date": datetime.date.today().isoformat(), "msdsim": identity(), "seed": seed}
    summary |= {name: parts[name].detail for name in ("processor", "CuPy GPU", "Aer GPU")}
    passed = False
    for name, make in chosen.items():
        try:
            is_late = time.monotonic() - started > SECONDS
            rows.append({"name": name, "passed": False, "reason": "out of time"} if is_late else _checked(name, make()))
        except Exception as error:  # Time on a device is costly, so the other checks still run.
            rows.append({"name": name, "passed": False, "reason": f"{type(error).__name__}: {error}"})
        print(rows[-1], flush=True)
        passed = len(rows) == len(chosen) and all(row["passed"] for row in rows)
        write_file(record, json.dumps(summary | {"passed": passed, "checks": rows}, indent=1) + "\n")
    return 0 if passed else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["MSDSIM_CACHE"] = cache
        sys.exit(main())

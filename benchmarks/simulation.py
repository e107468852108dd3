"""Time simulation against Aer and Cirq, and measure how its cost grows."""

import os
import tempfile
from dataclasses import replace

import numpy as np

import msdsim
from benchmarks.harness import Measurement, compare, fastest, measure

GATE_NOISE = 1e-3
CURVE = np.linspace(0.02, 0.4, 20).tolist()


def _same_curve(ours, theirs):
    return np.allclose(ours[: len(theirs)], theirs, rtol=1e-8, atol=0)


def _our_curve(protocol, **options):
    return measure("ours.simulate", {"protocol": protocol, "eps": CURVE, "gate_noise": GATE_NOISE, **options})


def _scaled_note(points):
    return f"peer timed on {points} of 20 points" if points < 20 else ""


def curve(_):
    for n, points in (5, 20), (7, 20), (13, 2):
        task = {"qasm": msdsim.export(f"qr:{n}", measure_output=True), "eps": CURVE[:points], "gate_noise": GATE_NOISE}
        plain = [measure("dense.aer_curve", task | {"fusion": fusion}, seconds=300) for fusion in (True, False)]
        as_kraus = {"protocol": f"qr:{n}", "eps": CURVE[:points], "gate_noise": GATE_NOISE, "engine": "aer"}
        aer = fastest(*plain, measure("ours.simulate", as_kraus, seconds=300))
        ours = _our_curve(f"qr:{n}")
        yield compare("Noisy curve", f"qr:{n}", "Aer", ours, aer.scaled(20 / points), _same_curve, _scaled_note(points))
        if n == 5:
            with tempfile.TemporaryDirectory() as empty:
                task = {"protocol": "qr:5", "eps": CURVE, "gate_noise": GATE_NOISE}
                first = measure("ours.simulate", task, environment=os.environ | {"NUMBA_CACHE_DIR": empty})
            first = replace(first, warm=ours.warm)
            yield compare(
                "Noisy curve", "qr:5, first run ever", "Aer", first, aer, _same_curve, note="numba compiles once"
            )


def qutrits(_):
    golay = msdsim.code("golay11").to_numpy()
    for n, points in (5, 20), (7, 4), (8, 2), (9, 1):
        protocol = "qr:5:3" if n == 5 else _shortened(golay, n)
        task = {"cirq": msdsim.export(protocol, "cirq", dimension=3), "eps": CURVE[:points], "gate_noise": GATE_NOISE}
        cirq = measure("dense.cirq_curve", task, seconds=300).scaled(20 / points)
        ours = _our_curve(protocol, dimension=3)
        yield compare("Qutrit curve", f"{n} qutrits", "Cirq", ours, cirq, _same_curve, _scaled_note(points))


def _shortened(generators, n):
    """Return the code that is left when the last qutrits are measured alternately in X and Z."""
    rows, width = generators.copy(), generators.shape[1] // 2
    for qutrit in range(n, width):
        column = qutrit + width * (qutrit % 2)
        pivot = rows[rows[:, column].argmax()]
        rows = (rows - np.outer(rows[:, column] * pivot[column], pivot)) % 3
    return rows[:, [*range(n), *range(width, width + n)]].tolist()


def growth(_):
    def alone(case, task):
        return compare(
            "Growth",
            case,
            None,
            measure("ours.simulate", task | {"eps": CURVE}, seconds=300),
            Measurement(failure=" "),
            None,
        )

    for name in "qr:13", "qr:23", "qr:29", "qr:31", "qr:11:3", "qr:17:3":
        yield alone(f"{name}, no gate noise", {"protocol": name})
        yield alone(f"{name}, gate noise", {"protocol": name, "gate_noise": GATE_NOISE})
    lines = msdsim.export("qr:23", "stim").splitlines()
    couplings = [line for line in lines if line.startswith(("CX", "CZ"))]
    for echoes in 0, 1, 4, 16:
        text = "\n".join((couplings + couplings[::-1]) * echoes + lines)
        case = f"qr:23, {len(couplings) * (2 * echoes + 1)} noisy gates, read from Stim"
        yield alone(case, {"circuit": text, "gate_noise": GATE_NOISE})
    yield alone("qr:23, biased gate noise", {"protocol": "qr:23", "gate_noise": GATE_NOISE, "bias": 10})

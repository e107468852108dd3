"""Simulation beside Aer, the near-Clifford samplers and Cirq, and how its cost grows."""

import math
import os
import tempfile
from dataclasses import replace

import numpy as np

import msdsim
from benchmarks.harness import Measurement, compare, fastest, measure

GATE_NOISE = 1e-3
CURVE = np.linspace(0.02, 0.4, 20).tolist()
SAMPLING_SECONDS = 2
MOST_AER_SHOTS = 5 * 10**6


def _same_curve(ours, theirs):
    return np.allclose(ours[: len(theirs)], theirs, rtol=1e-8, atol=0)


def _our_curve(protocol, **options):
    return measure("ours.simulate", {"protocol": protocol, "eps": CURVE, "gate_noise": GATE_NOISE, **options})


def _scaled_note(points):
    return f"peer timed on {points} of 20 points" if points < 20 else ""


def curve(_):
    for n, points, goal in (5, 20, 1), (7, 20, 1), (13, 2, 10_000):
        task = {"qasm": msdsim.export(f"qr:{n}", measure_output=True), "eps": CURVE[:points], "gate_noise": GATE_NOISE}
        plain = [measure("dense.aer_curve", task | {"fusion": fusion}, seconds=300) for fusion in (True, False)]
        as_kraus = {"protocol": f"qr:{n}", "eps": CURVE[:points], "gate_noise": GATE_NOISE, "engine": "aer"}
        aer = fastest(*plain, measure("ours.simulate", as_kraus, seconds=300))
        ours = _our_curve(f"qr:{n}")
        yield compare(
            "Noisy curve", f"qr:{n}", "Aer", ours, aer.scaled(20 / points), _same_curve, goal, _scaled_note(points)
        )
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
        ours, goal = _our_curve(protocol, dimension=3), 1000 if n >= 8 else None
        yield compare("Qutrit curve", f"{n} qutrits", "Cirq", ours, cirq, _same_curve, goal, _scaled_note(points))


def _shortened(generators, n):
    """The code that is left when the last qutrits are measured in X and Z in turn."""
    rows, width = generators.copy(), generators.shape[1] // 2
    for qutrit in range(n, width):
        column = qutrit + width * (qutrit % 2)
        pivot = rows[rows[:, column].argmax()]
        rows = (rows - np.outer(rows[:, column] * pivot[column], pivot)) % 3
    return rows[:, [*range(n), *range(width, width + n)]].tolist()


def sampling(settings):
    """The time to a standard error of 1% in ε′, at ε = 0.1. A slow peer's rate is measured, and scaled."""
    for n in 5, 7, 13, 23:
        name = f"qr:{n}"
        ours = measure("ours.simulate", {"protocol": name, "eps": 0.1, "gate_noise": GATE_NOISE})
        ((error, success),) = ours.answer
        needed = math.ceil((1 - error / 2) / (error / 2) / 0.01**2 / success)
        task = {"n": n, "eps": 0.1, "gate_noise": GATE_NOISE, "qasm": msdsim.export(name, measure_output=True)}
        task["stim"] = msdsim.export(name, "stim", gate_noise=GATE_NOISE)
        peers = {
            "clifft": [("samplers.clifft", {"batch": batch}, settings.peers) for batch in ("auto", 1024)],
            "tsim": [("samplers.tsim", {}, settings.peers)],
            "Aer, shots": [("dense.aer_shots", {}, None)],
        }
        for peer, variants in peers.items():
            runs = [_sample(runner, task | extra, python, needed) for runner, extra, python in variants]
            theirs = fastest(*runs)
            shots = theirs.answer[0] if theirs.answer else needed
            note = f"peer timed on {shots:.2g} of {needed:.2g} shots" if shots < 0.99 * needed else ""
            yield compare("ε′ to 1%", name, peer, ours, theirs, _within_five_sigma, 100, note)


def _sample(runner, task, python, needed):
    if runner == "dense.aer_shots" and task["n"] <= 13:
        # The density matrix is a fixed cost, so this time is not scaled. With fewer shots it is a lower bound.
        shots = min(needed, MOST_AER_SHOTS)
        run = measure(runner, task | {"shots": shots}, python)
        return run if run.failure else replace(run, answer=[shots, *run.answer])
    shots = 8 if task["n"] > 13 else 4096 if task["n"] == 5 else 1024
    while True:
        run = measure(runner, task | {"shots": shots}, python, seconds=90)
        if run.failure:
            return run
        if shots == needed or run.warm > SAMPLING_SECONDS / 4:
            return replace(run.scaled(needed / shots), answer=[shots, *run.answer])
        shots = min(needed, int(shots * min(1000, SAMPLING_SECONDS / run.warm)))


def _within_five_sigma(ours, theirs):
    ((error, success),), (shots, accepted, wrong) = ours, theirs
    pairs = (accepted, shots * success), (wrong, accepted * error / 2)
    return all(abs(seen - expected) <= 5 * math.sqrt(expected) + 1 for seen, expected in pairs)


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

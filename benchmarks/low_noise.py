"""Time the fault search at low noise against samplers, importance sampling, and a plain search in C++."""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import stim

import msdsim
from benchmarks.harness import Measurement, compare, measure
from benchmarks.sampling import SAMPLERS, SECONDS, scaled_to, shots_for_one_percent

CIRCUITS = ("cultivation_d3", "cultivation_d5", "rp2_d5_checked")
ORDER = 4
WORK = "Fault search to 1%"


def _ours(path):
    return measure("ours.searched", {"circuit": str(path)}, seconds=600)


def faults(settings):
    if settings.corpus is None:
        return
    for name in CIRCUITS:
        path = Path(settings.corpus) / f"{name}.stim"
        ours = _ours(path)
        error, success, _ = ours.answer
        task = {"stim": path.read_text(), "seconds": SECONDS, "once": True, "against_reference": True}
        for peer in "tsim 1.1", "clifft 0.14":
            runner, variants = SAMPLERS[peer]
            runs = (measure(runner, task | variant, settings.peers, 90) for variant in variants)
            run = min(runs, key=lambda run: math.inf if run.failure else run.warm / run.answer[0])
            theirs, note = scaled_to(run, shots_for_one_percent(error, success))
            yield compare(WORK, name, peer, ours, theirs, _same_success, note)
        theirs, note = _importance_sampling(settings, path.read_text(), error * success)
        yield compare(WORK, name, "clifft 0.14, importance sampling", ours, theirs, lambda _, agrees: agrees, note)


def _same_success(ours, counts):
    shots, accepted, _ = counts
    return abs(accepted - shots * ours[1]) <= 5 * math.sqrt(shots * ours[1]) + 0.002 * accepted


def _importance_sampling(settings, text, harm):
    """Return a lower bound on the time that clifft's importance sampling needs.

    It is given the optimal share of shots for each number of faults, and pays nothing for the higher numbers. If k
    faults have the probability P, cost c for each shot and contribute H to the error, that time is (Σ √(P·H·c))²
    divided by the variance.
    """
    sites = measure("samplers.clifft_stratum", {"stim": text, "once": True}, settings.peers)
    if sites.failure:
        return sites, ""
    probabilities = np.array(sites.answer)
    none = np.prod(1 - probabilities)
    of_count, of_none = np.eye(1, ORDER + 1)[0] * none, np.eye(1, ORDER + 1)[0]
    for probability in probabilities:
        of_count[1:] += probability / (1 - probability) * of_count[:-1]
        of_none = np.convolve(of_none, probability ** np.arange(ORDER + 1))[: ORDER + 1]  # This is 1/(1 − p·s).
    listed = msdsim.noise_budget(circuit=text, order=ORDER, engine="faults", precision=0.2, seed=1)
    harms = none * np.convolve(np.convolve(listed.series, listed.success_series), of_none)
    roots, seen, expected = [], 0, 0.0
    for count in range(listed.fault_distance, ORDER + 1):
        task = {"stim": text, "faults": count, "seconds": SECONDS, "once": True}
        if (run := measure("samplers.clifft_stratum", task, settings.peers, 60)).failure:
            return run, ""
        shots, _, wrong = run.answer
        roots.append(math.sqrt(of_count[count] * harms[count] * run.warm / shots))
        seen, expected = seen + wrong, expected + shots * harms[count] / of_count[count]
    seconds = (sum(roots) / (0.01 * harm)) ** 2
    agrees = bool(abs(seen - expected) <= 5 * math.sqrt(expected) + 1)
    note = f"a lower bound, from its rates at up to {ORDER} faults; it saw {seen} wrong, of {expected:.2g} expected"
    return Measurement(agrees, seconds, seconds + sites.cold, run.megabytes), note


def plain_search(settings):
    """Time a plain search in C++, and scale that time to a precision of 1% by the search's own standard error."""
    if settings.corpus is None or settings.plain_search is None:
        return
    path = Path(settings.corpus) / f"{CIRCUITS[-1]}.stim"
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-B", settings.plain_search, scratch, path, "--branches", "1e8"]
        found = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=900).stdout)
    reached = found["standard_error"] / found["logical_error"]
    theirs = Measurement(found, found["seconds"] * (reached / 0.01) ** 2)

    def agrees(ours, theirs):
        return abs(ours[0] - theirs["logical_error"]) < 5 * math.hypot(ours[2], theirs["standard_error"])

    note = f"two cores against one; it reached {reached:.1%} in {found['seconds']:.0f} s"
    yield compare(WORK, CIRCUITS[-1], "C++ search", _ours(path), theirs, agrees, note)


def model(_):
    """Measure how the cost of finding every fault's signature grows with the rounds. The answer counts the faults."""

    def listed(rounds):
        noise = {"after_clifford_depolarization": 0.001}
        text = str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=rounds, **noise))
        return measure("ours.fault_model", {"circuit": text})

    yield compare("Fault model", "surface code, 100 rounds", "10 rounds", listed(100), listed(10), int.__gt__)

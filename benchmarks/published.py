"""Time msdsim on published circuits against the samplers and a plain contraction.

The circuits are read from a folder that is not part of this project.
"""

import json
import math
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import msdsim
from benchmarks.harness import Measurement, compare, fastest, measure
from benchmarks.sampling import SAMPLERS, sampled, scaled_to, shots_for_one_percent, within_five_sigma

CHECKING_SECONDS = 8
FURTHER_SCALES = [0.5, 1.5, 2]
_RATE = re.compile(r"(?m)^(\w+_ERROR|DEPOLARIZE\d|M\w*)\(([^)]*)\)")


def _text(settings, name):
    return (Path(settings.corpus) / f"{name}.stim").read_text()


def _unplanned(text, **options):
    """Time the first answer of a process with an empty cache, so that its cold time includes the planning."""
    with tempfile.TemporaryDirectory() as empty:
        task = {"circuit": text, **options}
        return measure("ours.simulate", task, seconds=600, environment=os.environ | {"MSDSIM_CACHE": empty})


def _close(ours, theirs):
    return all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(ours[0], theirs[0], strict=True))


def cultivation(settings):
    """Time the logical error to a standard error of 1%. A peer must first agree with ours at a raised rate."""
    if settings.corpus is None:
        return
    for name, raised in ("cultivation_d3", 5), ("cultivation_d5", 2):
        text = _text(settings, name)
        ours = _unplanned(text)
        ((error, success),) = ours.answer
        needed = shots_for_one_percent(error, success)
        scaled = _RATE.sub(lambda found, raised=raised: f"{found[1]}({float(found[2]) * raised!r})", text)
        exact = msdsim.simulate(circuit=text, noise_scale=raised).points[0]
        if name.endswith("d5"):
            ours, name = replace(ours, warm=ours.cold), f"{name}, with start-up and planning"
        for peer in SAMPLERS:
            checked = sampled(settings, peer, scaled, CHECKING_SECONDS, only_first=True)
            agrees = not checked.failure and within_five_sigma(exact.logical_error, exact.p_success, checked.answer)
            theirs, note = scaled_to(sampled(settings, peer, text), needed)
            shots, accepted, wrong = checked.answer or (0, 0, 0)
            note += f"; at scale {raised} it accepted {accepted} of {shots}, with {wrong} wrong"
            yield compare("Logical error to 1%", name, peer, ours, theirs, lambda *_, ok=agrees: ok, note)


def contraction(settings):
    """Time the whole command with no cached plan, and each further point, against a plain contraction."""
    if settings.corpus is None or settings.plain_contraction is None:
        return
    text = _text(settings, "cultivation_d5")
    whole, evaluation = _plain_contraction(settings)
    ours = _unplanned(text, once=True)
    ours = replace(ours, warm=ours.cold)
    yield compare("Contraction", "cultivation_d5, whole command", "NumPy", ours, whole, _close)
    msdsim.simulate(circuit=text)  # This caches the plan.
    few = measure("ours.simulate", {"circuit": text})
    more = measure("ours.simulate", {"circuit": text, "noise_scale": [1, *FURTHER_SCALES]})
    further = replace(more, warm=(more.warm - few.warm) / len(FURTHER_SCALES), cold=None)
    yield compare("Contraction", "cultivation_d5, each further scale", "NumPy", further, evaluation, _close)
    longer = _text(settings, "cultivation_d5_long")
    for case, other in ("91 T gates", longer), ("renumbered", _renumbered(text)), ("both", _renumbered(longer)):
        changed = _unplanned(other, once=True)
        changed = replace(changed, warm=changed.cold)
        yield compare("Contraction", f"cultivation_d5, {case}", "the file as it is", changed, ours, _close)


# Wan and Zapirain's coefficients of the logical error, in powers of x = p/(1 − p).
PUBLISHED_SERIES = {
    "cultivation_d3": ["0", "0", "32/75", "2009039/4500", "1183791011/54000", "5576522343343/6075000"],
    "cultivation_d5": ["0", "0", "0", "574/375", "972959741/810000"],
}


def diagnosis(settings):
    """Time `noise` against a fixed number of plain evaluations. Its series must equal the published one exactly."""
    if settings.corpus is None:
        return
    for name, published in PUBLISHED_SERIES.items():
        task = {"circuit": _text(settings, name)}
        msdsim.simulate(**task)  # This caches the plan.
        series = measure("ours.noise", task | {"order": len(published) - 1, "once": True}, seconds=900)
        if series.failure or _in_odds(series.answer[0]["exact"]) != list(map(Fraction, published)):
            raise RuntimeError(f"The series of {name} is not the published one: {series}")
        if not _witness_holds(settings, task["circuit"], series.answer[0]):
            raise RuntimeError(f"tsim does not confirm the witness of {name}.")
    few = measure("ours.simulate", task)
    more = measure("ours.simulate", task | {"noise_scale": [1, *FURTHER_SCALES]})
    evaluation = Measurement(few.answer, (more.warm - few.warm) / len(FURTHER_SCALES))
    budget = fastest(*(measure("ours.noise", task, seconds=600) for _ in range(2)))
    budget = replace(
        budget, answer=budget.answer[0]["figures"], warm=budget.warm - few.warm + evaluation.warm, cold=None
    )
    note = "each includes one evaluation, and leaves out reading and the network"
    yield compare(
        "Diagnosis", f"{name}, the whole budget", "5 evaluations", budget, _times(evaluation, 5), _close, note
    )
    series = replace(series, answer=series.answer[0]["figures"], warm=series.cold)
    note = "whole command; both published coefficients exactly; tsim confirms the witness"
    case = f"{name}, order 4, witness and budget"
    yield compare("Diagnosis", case, "60 evaluations", series, _times(evaluation, 60), _close, note)


def _times(measurement, count):
    return replace(measurement, warm=measurement.warm * count)


def _in_odds(exact):
    """Convert a series in the noise scale s, where p = s/1000, to one in the odds x = p/(1 − p)."""
    return [
        sum(
            Fraction(c) * 1000**k * (-1) ** (power - k) * math.comb(power - 1, k - 1)
            for k, c in enumerate(exact)
            if 0 < k <= power
        )
        + (0 if power else Fraction(exact[0]))
        for power in range(len(exact))
    ]


def _witness_holds(settings, text, answer):
    """Sample the noise-free circuit with the witness's faults made certain, to check that they do harm."""
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        own = [fault for fault in answer["witness"] if fault["line"] == number]
        if any(fault["pauli"] == "flip" for fault in own):
            raise NotImplementedError("A witness with a wrong readout is not written back.")
        lines.append(_RATE.sub(lambda found: found[1] if found[1][0] == "M" else "I", line))
        pairs = (pair for fault in own for pair in zip(fault["pauli"], fault["qudits"], strict=True))
        lines += [f"{letter}_ERROR(1) {qubit}" for letter, qubit in pairs if letter != "I"]
    run = sampled(settings, "tsim 1.1", "\n".join(lines), only_first=True)
    success, wrong = answer["witness_figures"]
    return not run.failure and run.answer[2] > 0 and within_five_sigma(wrong, success, run.answer)


def _plain_contraction(settings):
    with tempfile.TemporaryDirectory() as scratch:
        for name in "cultivation_d3", "cultivation_d5", "cultivation_d5":  # The first two compile its code.
            started, circuit = time.time(), Path(settings.corpus) / f"{name}.stim"
            command = [sys.executable, "-B", settings.plain_contraction, scratch, circuit]
            found = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=600).stdout)
    answer, seconds = [[found["p_one"], found["p_success"]]], time.time() - started
    return Measurement(answer, seconds, seconds), Measurement(answer, found["evaluate_seconds"])


def _renumbered(text):
    numbers = random.Random(1).sample(range(100), 100)

    def renumber(line):
        head, targets = re.fullmatch(r"(\s*\w*(?:\([^)]*\))?)(.*)", line).groups()
        return head + re.sub(r"(?<![-\d])\d+", lambda found: str(numbers[int(found[0])]), targets.split("#")[0])

    return "\n".join(map(renumber, text.splitlines())) + "\n"


def encoded(settings):
    """Time a curve of the 5-qubit protocol on Steane blocks, against the peers' samples of our export."""
    options = {"protocol": "qr:5", "encode": "steane", "gate_noise": 0.001}
    ours = measure("ours.simulate", options | {"eps": "0.01:0.2:20"})
    needed = sum(shots_for_one_percent(error / 2, success) for error, success in ours.answer)
    text = msdsim.export(format="stim", eps=0.1, **options)
    exact = msdsim.simulate(eps=0.1, **options).points[0]

    def agrees(_, counts):
        return within_five_sigma(exact.infidelity_out, exact.p_success, counts)

    for peer in SAMPLERS:
        theirs, note = scaled_to(sampled(settings, peer, text), needed)
        yield compare("Encoded curve", "qr:5 on steane, 35 qubits", peer, ours, theirs, agrees, note)


def large_code(_):
    """Time qr:47 by contraction, against the Pauli sum extrapolated from its speed on qr:31."""
    task = {"protocol": "qr:47", "eps": 0.1, "once": True}
    with tempfile.TemporaryDirectory() as empty:
        ours = measure("ours.simulate", task, seconds=900, environment=os.environ | {"MSDSIM_CACHE": empty})
    theory = msdsim.analyze("qr:47", eps=0.1).points[0]
    pauli = measure("ours.engine", {"protocol": "qr:31", "workers": None}).scaled(2 ** (47 - 31))
    pauli = replace(pauli, answer=[[theory.eps_out, theory.p_success]])
    note = "peer timed on 2^32 of 2^48 terms; our answer is held to theory"
    yield compare("Contraction", "qr:47, with planning", "our Pauli sum", ours, pauli, _close, note)

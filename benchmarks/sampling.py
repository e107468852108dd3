"""Compare the time that samplers need for a standard error of 1% with that of our exact answer."""

import math
from dataclasses import replace

import msdsim
from benchmarks.harness import compare, measure

GATE_NOISE = 1e-3
SECONDS = 2
MOST_AER_SHOTS = 5 * 10**6
_LONGEST_SMALL_JOB = 7  # Through this length, compiling takes as long as the sum.
_START_SECONDS = 40  # For a peer to compile a circuit, and to sample it.

# Each peer's runner, and the settings of which the fastest counts.
SAMPLERS = {
    "tsim 1.1": ("samplers.tsim", [{"batch": 2**14}, {"batch": 2**18}]),
    "clifft 0.14": ("samplers.clifft", [{"batch": "auto"}, {"batch": 1024}]),
    "symft 2026.10": ("samplers.symft", [{"backend": "legacy"}, {"backend": "compiled"}]),
}


def sampled(settings, peer, text, seconds=SECONDS, only_first=False):
    """Measure a sampler, whose answer counts the shots, the accepted ones and the wrong ones."""
    runner, variants = SAMPLERS[peer]
    runs = []
    for variant in variants[:1] if only_first else variants:
        task = {"stim": text, "seconds": seconds, "once": True} | variant
        runs.append(measure(runner, task, settings.peers, _START_SECONDS + seconds))
        if runs[-1].failure:
            break
    return min(runs, key=lambda run: math.inf if run.failure else run.warm / run.answer[0])


def shots_for_one_percent(wrong, success):
    return math.ceil((1 - wrong) / wrong / 0.01**2 / success)


def within_five_sigma(wrong, success, counts):
    shots, accepted, seen_wrong = counts
    pairs = (accepted, shots * success), (seen_wrong, accepted * wrong)
    return all(abs(seen - expected) <= 5 * math.sqrt(expected) + 1 for seen, expected in pairs)


def scaled_to(run, needed):
    """Return the measurement scaled to the `needed` number of shots, and a note that says so."""
    if run.failure:
        return run, ""
    return run.scaled(needed / run.answer[0]), f"peer timed on {run.answer[0]:.2g} shots, of {needed:.2g} needed"


def sampling(settings):
    """Time the output error of the QR protocols at ε = 0.1."""
    for n in 5, 7, 13, 23:
        name = f"qr:{n}"
        job = {"protocol": name, "eps": 0.1, "gate_noise": GATE_NOISE}
        ours = measure("ours.simulate", job)
        ((error, success),) = ours.answer
        needed = shots_for_one_percent(error / 2, success)

        def agrees(_, counts, wrong=error / 2, success=success):
            return within_five_sigma(wrong, success, counts)

        text = msdsim.export(name, "tsim", eps=0.1, gate_noise=GATE_NOISE)
        runs = {peer: scaled_to(sampled(settings, peer, text), needed) for peer in SAMPLERS}
        for peer, (theirs, note) in runs.items():
            yield compare("ε′ to 1%", name, peer, ours, theirs, agrees, note)
        if n <= _LONGEST_SMALL_JOB:
            compiled = measure("ours.prepared", job)
            if compiled.answer != ours.answer:
                raise RuntimeError(
                    f"The experiment on {name} gives {compiled.answer}, and `simulate` gives {ours.answer}."
                )
            peer = min(runs, key=lambda peer: runs[peer][0].warm or math.inf)
            theirs, note = runs[peer]
            yield compare("ε′ to 1%", f"{name}, both prepared", peer, compiled, theirs, agrees, note)
        theirs, note = _aer(name, n, needed)
        yield compare("ε′ to 1%", name, "Aer, shots", ours, theirs, agrees, note)


def _aer(name, n, needed):
    """Time Aer's shots. Through 13 qubits its density matrix is a fixed cost, so that time is not scaled.

    It may therefore be a lower bound.
    """
    shots = min(needed, MOST_AER_SHOTS) if n <= 13 else 8
    task = {"n": n, "eps": 0.1, "gate_noise": GATE_NOISE, "qasm": msdsim.export(name, measure_output=True)}
    run = measure("dense.aer_shots", task | {"shots": shots})
    if run.failure:
        return run, ""
    run = replace(run, answer=[shots, *run.answer])
    scaled, note = scaled_to(run, needed)
    return scaled if n > 13 else run, note if shots < needed else ""

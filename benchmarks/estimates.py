"""Compare the time that a dry run predicts with the time that the job then takes."""

from pathlib import Path

from benchmarks.harness import measure

_NOISY = {"eps": 0.1, "gate_noise": 0.001}
_PROTOCOLS = [
    ("qr:31, gate noise", "pauli", {"protocol": "qr:31", **_NOISY}),
    ("qr:17:3, biased noise", "pauli", {"protocol": "qr:17:3", "bias": 10, **_NOISY}),
    ("qr:23:3", "pauli", {"protocol": "qr:23:3", "eps": 0.1}),
    ("qr:23:3", "contraction", {"protocol": "qr:23:3", "eps": 0.1}),
    ("qr:13:5, gate noise", "contraction", {"protocol": "qr:13:5", "state": "T5", **_NOISY}),
    ("qr:47", "contraction", {"protocol": "qr:47", "eps": 0.1}),
    ("qr:13", "aer", {"protocol": "qr:13", "eps": 0.1}),
    ("qr:23", "statevector", {"protocol": "qr:23", "eps": 0.1}),
]
# Each has a circuit's name, an engine and a noise scale.
_CIRCUITS = [
    ("cultivation_d5", "contraction", 1),
    *(("cultivation_d5", "faults", scale) for scale in (0.3, 1, 2)),
    ("rp2_d5_checked", "faults", 1),
]
_SEEDS = [21, 22, 23]  # The prediction was fitted on other seeds.


def estimates(settings):
    jobs = list(_PROTOCOLS)
    for name, engine, scale in _CIRCUITS if settings.corpus else []:
        options = {"circuit": str(Path(settings.corpus) / f"{name}.stim"), "noise_scale": scale}
        jobs.append((f"{name} at scale {scale}", engine, options))
    for case, engine, options in jobs:
        task = {"engine": engine, "seeds": _SEEDS if engine == "faults" else [None], "once": True, **options}
        if (run := measure("ours.predicted", task, seconds=900)).failure:
            raise RuntimeError(f"msdsim failed on {case}: {run.failure}")
        source = "a trial" if run.answer[0][0] else "a count"
        predicted = ", ".join(f"{estimate:.2g}" for _, estimate, _ in run.answer)
        ratios = ", ".join(f"{taken / estimate:.2f}" for _, estimate, taken in run.answer)
        yield {"estimate": [case, engine, source, predicted, ratios]}

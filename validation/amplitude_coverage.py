"""Counts how often the amplitudes engine's 95% interval holds the exact error: `amplitude_coverage.py [CODE …]`."""

import sys

import numpy as np

import msdsim

CODES = ["qr:13", "qr:23", "qr:29", "qr:11:3"]
SEEDS = 100
PRECISION = 0.03
SETTINGS = [(0, [0.1, 0.3]), (0.001, [0, 0.1])]  # The gate noise, and the values of ε in one run.


def count_covered(code, gate_noise, eps_values, seeds=SEEDS):
    """Yield, for each ε: how many intervals hold the exact error, and the relative mean estimate and standard error."""
    options = {"eps": eps_values} | ({"gate_noise": gate_noise} if gate_noise else {})
    runs = [
        msdsim.simulate(code, engine="amplitudes", precision=PRECISION, seed=seed, workers=1, **options).points
        for seed in range(seeds)
    ]
    for exact, *points in zip(msdsim.simulate(code, workers=1, **options).points, *runs, strict=True):
        assert not exact.is_estimate
        covered = sum(point.error_interval[0] <= exact.eps_out <= point.error_interval[1] for point in points)
        mean, spread = np.mean([(point.eps_out, point.standard_error) for point in points], axis=0) / exact.eps_out
        yield exact.eps, covered, mean, spread


if __name__ == "__main__":
    for code in sys.argv[1:] or CODES:
        for gate_noise, eps_values in SETTINGS:
            for eps, covered, mean, spread in count_covered(code, gate_noise, eps_values):
                print(f"| `{code}` | {gate_noise:g} | {eps:g} | {covered} | {mean:.4f} | {spread:.2%} |", flush=True)

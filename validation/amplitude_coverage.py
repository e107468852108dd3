"""Count how often the amplitudes engine's 95% interval covers the exact error. Usage: amplitude_coverage.py [CODE …]

Each line of output is a row of the table in amplitudes.md.
"""

import sys

import numpy as np

import msdsim

CODES = ["qr:13", "qr:23", "qr:29", "qr:11:3"]
SEEDS = 100
PRECISION = 0.03
# Each setting is the gate noise and the values of ε in one run. A small ε also runs alone, because it then gets none of
# the samples that a larger one needs.
SETTINGS = [(0, [0.01]), (0, [0.1, 0.3]), (0.001, [0.01]), (0.001, [0, 0.1])]


def count_covered(code, gate_noise, eps_values, seeds=SEEDS):
    """Compare the runs of many seeds with an exact engine, and yield five numbers for each ε.

    They are ε, the number of intervals that cover the exact error, the mean estimate and the mean standard error
    relative to the exact error, and the largest deviation of the success probability in standard errors.
    """
    options = {"eps": eps_values} | ({"gate_noise": gate_noise} if gate_noise else {})
    runs = [
        msdsim.simulate(code, engine="amplitudes", precision=PRECISION, seed=seed, workers=1, **options).points
        for seed in range(seeds)
    ]
    for exact, *points in zip(msdsim.simulate(code, workers=1, **options).points, *runs, strict=True):
        assert not exact.is_estimate
        covered = sum(point.error_interval[0] <= exact.eps_out <= point.error_interval[1] for point in points)
        mean, spread = np.mean([(point.eps_out, point.standard_error) for point in points], axis=0) / exact.eps_out
        worst = max(abs(point.p_success - exact.p_success) / point.p_success_standard_error for point in points)
        yield exact.eps, covered, mean, spread, worst


if __name__ == "__main__":
    for code in sys.argv[1:] or CODES:
        for gate_noise, eps_values in SETTINGS:
            values = zip(*count_covered(code, gate_noise, eps_values), strict=True)
            formats = "g", "d", ".4f", ".2%", ".1f"
            cells = ["; ".join(format(one, spec) for one in row) for row, spec in zip(values, formats, strict=True)]
            print(f"| `{code}` | {gate_noise:g} | {' | '.join(cells)} |", flush=True)

"""interval_coverage.py FILE [SEEDS]: how often the fault search's 95% interval holds the exact error."""

import contextlib
import sys
from pathlib import Path

import msdsim

SCALES = [0.5, 1]
PRECISION = 0.05

path, seeds = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 200
experiment = msdsim.Experiment(path)
exact = experiment.simulate(engine="contraction", noise_scale=SCALES, survival=False).points
runs = []
with contextlib.suppress(KeyboardInterrupt):  # Ctrl-C gives the seeds so far.
    for seed in range(seeds):
        runs.append(experiment.simulate(engine="faults", noise_scale=SCALES, precision=PRECISION, seed=seed).points)
seeds = len(runs)
for scale, truth, points in zip(SCALES, exact, zip(*runs, strict=True), strict=True):
    too_low = sum(point.error_interval[1] < truth.logical_error for point in points)
    too_high = sum(point.error_interval[0] > truth.logical_error for point in points)
    mean = sum(point.logical_error for point in points) / seeds / truth.logical_error
    spread = sum(point.standard_error for point in points) / seeds / truth.logical_error
    counts = f"{seeds - too_low - too_high} of {seeds} | {too_low} | {too_high}"
    print(f"| `{path.name}` | {scale} | {counts} | {mean:.4f} | {spread:.2%} |")

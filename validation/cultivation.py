"""Write the curves of end-to-end cultivation as a CSV of error, success and volume, with a row for each gap.

    python -m validation.cultivation FOLDER [RUN ...] > validation/cultivation.csv

FOLDER holds Gidney, Shutty and Jones's circuits and matching graphs, and `decoded.json` with their post-selection and
their counts. The authors' figures are given beside ours wherever they counted that gap. A curve has the rows whose
standard error is at most a fifth of the error.
"""

import csv
import json
import os
import sys
from pathlib import Path
from typing import NamedTuple

import msdsim

RATE = 0.001  # This is the noise rate of the files.


class Run(NamedTuple):
    distance: int
    gates: str
    decoder: str
    rate: float
    min_gap: int
    precision: float


RUNS = {
    f"{run.distance}-{run.gates}-{run.decoder}-{run.rate}": run
    for distance, min_gap, precision in ((3, 60, 0.05), (5, 100, 0.05))
    for gates, decoder, rate in (
        ("S", "authors", RATE),
        ("T", "conditioned", RATE),
        ("S", "conditioned", RATE),
        ("T", "conditioned", RATE / 2),
        ("S", "conditioned", RATE / 2),
    )
    for run in [Run(distance, gates, decoder, rate, min_gap, precision)]
}
# No shot has a gap of 100 dB on this graph.
RUNS["5-S-conditioned-0.001"] = RUNS["5-S-conditioned-0.001"]._replace(min_gap=90)
COLUMNS = [
    *("distance", "gates", "decoder", "rate", "min_gap", "error", "standard_error", "error_low", "error_high"),
    *("success", "qubit_layers", "authors_error", "authors_wrong", "authors_success"),
]


def compute_rows(folder: Path, run: Run) -> list[list]:
    path = folder / f"cultivation_{run.distance}_to_15.stim"
    published = json.loads((folder / "decoded.json").read_text())[path.name]
    decoder = {"decoder": "conditioned-matching"}
    if run.decoder == "authors":
        decoder = {"decoder": "pymatching", "decoder_model": path.with_suffix(".dem")}
    started = sum(os.times()[:4])
    (point,) = msdsim.simulate(
        circuit=path,
        postselect=published["postselect"],
        t_for_s=run.gates == "T",
        noise_scale=run.rate / RATE,
        min_gap=run.min_gap,
        precision=run.precision,
        seed=1,
        workers=1,
        **decoder,
    ).points
    if point.sources is None:  # It has fallen back to plain shots, and a warning has said why.
        return []
    stages = ", ".join(f"{one.name} {one.share:.0%}" for one in point.sources.by_stage)
    print(f"{run}: {sum(os.times()[:4]) - started:.0f} s of CPU. By stage: {stages}", file=sys.stderr)
    rows = []
    for row in point.tradeoff[::-1]:
        if row.standard_error > 0.2 * row.logical_error:
            continue
        counts = published["by_min_gap"].get(str(row.min_gap)) if run.rate == RATE else None
        figures = row.logical_error, row.standard_error, *row.error_interval, row.p_success, row.expected_volume
        theirs = ["", "", ""]
        if counts:
            wrong, kept = counts["wrong"], counts["kept"]
            theirs = [f"{wrong / kept:.3g}", wrong, f"{kept / published['shots']:.3g}"]
        rows.append([*run[:4], row.min_gap, *(f"{figure:.3g}" for figure in figures), *theirs])
    return rows


if __name__ == "__main__":
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(COLUMNS)
    for name in sys.argv[2:] or RUNS:
        writer.writerows(compute_rows(Path(sys.argv[1]), RUNS[name]))
        sys.stdout.flush()

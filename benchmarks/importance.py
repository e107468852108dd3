"""Time importance sampling beside a plain C++ version of the same method, and beside ScaLERQEC 1.5.

    python -m benchmarks.importance CORPUS YARDSTICK --peers PYTHON [CASE ...]

CORPUS holds `cultivation_5_to_15.stim`, its `.dem` and `decoded.json`. YARDSTICK holds `estimate.py`, the driver of
the C++ version. PYTHON has ScaLERQEC. Every tool runs in a process of its own on one thread, for about the same time.

The figure of merit is the squared relative standard error times the CPU seconds of the whole process, at the worst
gap. Lower is better, and 10,000 times it is roughly the time to reach 1%. Each tool's own standard error is used.
"""

import argparse
import contextlib
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import stim

CULTIVATION = "cultivation_5_to_15"
CASES = {CULTIVATION: 120, "memory-11": 15, "memory-17": 30, "rounds": 0}  # Each tool gets this many seconds.
TOP = 100  # This is the largest gap that matters in cultivation.
NOISE = (
    "after_clifford_depolarization",
    "after_reset_flip_probability",
    "before_measure_flip_probability",
    "before_round_data_depolarization",
)


def run_msdsim(job):
    import msdsim

    (point,) = msdsim.simulate(
        circuit=job["circuit"],
        postselect=job["postselect"],
        decoder="pymatching",
        decoder_model=job["model"],
        engine="importance",
        min_gap=job["top"],
        precision=1e-4,
        time_limit=job["seconds"],
        survival=False,
        seed=job["seed"],
        workers=1,
    ).points
    for row in point.tradeoff[::-1]:
        if row.min_gap <= job["top"] and row.min_gap % 10 == 0:
            wrong = row.logical_error * row.p_success / point.tradeoff[-1].p_success
            yield {"cut": row.min_gap, "wrong": wrong, "relative_error": row.standard_error / row.logical_error}


def run_scalerqec(job):
    """Run `min_weight` on a memory. On cultivation, let it choose its method, and give it the authors' decoder."""
    import scalerqec
    from scalerqec import postselection, rare

    circuit = stim.Circuit.from_file(job["circuit"])
    if not job["model"]:
        found = rare.min_weight(rare.Experiment(circuit, "pymatching"), seconds=job["seconds"], seed=job["seed"])
    else:
        spans = [[int(end) for end in span.split("-")] for span in job["checks"].split(",")]
        checks = [number for span in spans for number in range(span[0], span[-1] + 1)]
        found = scalerqec.logical_error_rate(
            circuit,
            decoder=GapDecoder(job, circuit.num_detectors),
            postselect=[*checks, postselection.gap_below(job["top"] - 0.5)],
            rel_err=None,
            seconds=job["seconds"],
            seed=job["seed"],
        )
        found = getattr(found, "estimate", found)
    if found.ler:
        yield {"cut": job["top"], "wrong": found.ler, "relative_error": found.std_err / found.ler}


class GapDecoder:
    """Decode with the authors' matching graph, in the form that ScaLERQEC takes."""

    def __init__(self, job, detectors):
        import pymatching

        sys.path.insert(0, job["yardstick"])
        import estimate

        model = stim.DetectorErrorModel.from_file(job["model"])
        edges, self._added, _ = estimate.two_sided(model, detectors)
        self._plain, self._two_sided = pymatching.Matching(model), pymatching.Matching()
        self._signed_gaps, self._width = estimate.signed_gaps, model.num_detectors
        for one, other, weight in edges:
            if other <= len(self._added):
                self._two_sided.add_edge(one, other, weight=weight)
            else:
                self._two_sided.add_boundary_edge(one, weight=weight)

    def decode_batch(self, shots):
        import numpy as np

        return self._plain.decode_batch(np.pad(shots, [(0, 0), (0, self._width - shots.shape[1])]))

    def gap(self, shots):
        import numpy as np

        padded = np.pad(shots, [(0, 0), (0, len(self._added) + 1 - shots.shape[1])])
        return abs(self._signed_gaps(self._two_sided, np.packbits(padded, 1, "little"), len(self._added)))


def measure(command):
    """Return the rows that a command prints, its CPU seconds, and the peak megabytes of all its processes together."""
    import psutil

    started, peak = sum(os.times()[2:4]), 0
    with tempfile.TemporaryFile("w+") as out:
        process = psutil.Popen(command, stdout=out, env=os.environ | {"OMP_NUM_THREADS": "1"})
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children(True)]))
            time.sleep(0.1)
        if process.returncode:
            raise SystemExit(f"{command[:4]} ended with the status {process.returncode}.")
        out.seek(0)
        rows = [json.loads(line) for line in out if line.startswith('{"cut"')]
    return rows, sum(os.times()[2:4]) - started, peak / 1e6


def write_memory(folder, distance, rounds):
    noise = dict.fromkeys(NOISE, 0.001)
    path = Path(folder, f"memory-{distance}-{rounds}.stim")
    stim.Circuit.generated("surface_code:rotated_memory_z", distance=distance, rounds=rounds, **noise).to_file(path)
    return {"circuit": str(path), "postselect": "all=x", "checks": "", "model": None, "top": 0}


def list_jobs(case, settings, scratch):
    """Yield the name of each job of a case, its description, and the tools that run it."""
    if case == "rounds":  # The shortest run shows how the memory grows.
        for rounds in 20, 200:
            yield f"memory-7, {rounds} rounds", write_memory(scratch, 7, rounds) | {"seconds": 0.01}, ["msdsim"]
        return
    if case == CULTIVATION:
        path = settings.corpus / f"{case}.stim"
        published = json.loads((settings.corpus / "decoded.json").read_text())[path.name]
        job = {name: published[name] for name in ("postselect", "checks")}
        job |= {"circuit": str(path), "model": str(path.with_suffix(".dem")), "top": TOP}
    else:
        distance = int(case.partition("-")[2])
        job = write_memory(scratch, distance, distance)
    yield case, job | {"seconds": CASES[case]}, ["msdsim", "yardstick", *["scalerqec"] * bool(settings.peers)]


def build_command(tool, job, settings, scratch):
    job = job | {"seed": settings.seed, "yardstick": str(settings.yardstick)}
    if tool != "yardstick":
        return [
            settings.peers if tool == "scalerqec" else sys.executable,
            "-B",
            __file__,
            "--run",
            tool,
            json.dumps(job),
        ]
    options = {name: job[name] for name in ("top", "seconds", "seed", "model")} | {"postselect": job["checks"]}
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    return [sys.executable, "-B", str(settings.yardstick / "estimate.py"), scratch, job["circuit"], *flags]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("yardstick", type=Path)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    parser.add_argument("--peers", help="a Python that has ScaLERQEC")
    parser.add_argument("--tools", nargs="+", choices=["msdsim", "yardstick", "scalerqec"], help="run only these")
    parser.add_argument("--seed", type=int, default=1)
    settings = parser.parse_intermixed_args()
    if unknown := set(settings.cases) - CASES.keys():
        parser.error(f"unknown case {unknown.pop()}")
    print("| Case | Tool | CPU seconds | MB | Wrong at the last gap | Worst gap | Variance × time |\n|" + "---|" * 7)
    with tempfile.TemporaryDirectory() as scratch:
        for name, job, tools in (one for case in settings.cases or CASES for one in list_jobs(case, settings, scratch)):
            for tool in (tool for tool in tools if tool in (settings.tools or tools)):
                rows, seconds, megabytes = measure(build_command(tool, job, settings, scratch))
                print(name, tool, rows, file=sys.stderr)
                cells = ["none seen", "", ""]
                if rows and rows[-1]["cut"] == job["top"]:
                    last, worst = rows[-1], max(rows, key=lambda row: row["relative_error"])
                    merit = worst["relative_error"] ** 2 * seconds
                    cells = [
                        f"{last['wrong']:.3g} ± {last['relative_error']:.1%}",
                        f"{worst['cut']} dB",
                        f"{merit:.2g}",
                    ]
                print("|", " | ".join([name, tool, f"{seconds:.0f}", f"{megabytes:.0f}", *cells]), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--run"]:
        sys.path[0] = str(Path(__file__).parents[1])  # Otherwise this folder's modules would hide others.
        for found in {"msdsim": run_msdsim, "scalerqec": run_scalerqec}[sys.argv[2]](json.loads(sys.argv[3])):
            print(json.dumps(found))
    else:
        main()

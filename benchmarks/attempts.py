"""Print how many attempts each sampler makes in a second of one core, on published circuits with T gates.

python -m benchmarks.attempts FOLDER PEER_PYTHON [PEER ...]
"""

import json
import re
import sys
from pathlib import Path

import stim

import msdsim
from benchmarks.harness import measure

PEERS = ("xtim", "xtim_xdem", "clifft", "stim", "tsim")
FILES = ("cultivation_d5.stim", "cultivation_5_to_15.stim", "cultivation_d3.stim", "rp2_d5_checked.stim")


def build_task(path):
    """Build a sampler's task. An end-to-end circuit has S for T and its authors' post-selection.

    In any other circuit, every detector is post-selected.
    """
    published = json.loads(path.with_name("decoded.json").read_text()).get(path.name)
    text = msdsim.Circuit.read(path).with_t_for_s().export() if published else path.read_text()
    with_s = path.read_text() if published else re.sub(r"(?m)^(\s*)T((?:PP)?(?:_DAG)?)\b", r"\1S\2", text)
    checks = [not published] * stim.Circuit(with_s).num_detectors
    for span in published["checks"].split(",") if published else ():
        first, last = int(span.split("-")[0]), int(span.split("-")[-1])
        checks[first : last + 1] = [True] * (last + 1 - first)
    return {"text": text, "with_s": with_s, "checks": checks, "once": True}


def main(folder, python, *peers):
    for name in FILES:
        task, cells = build_task(Path(folder, name)), []
        for runner in "ours", *(peers or PEERS):
            run = measure(f"attempts.{runner}", task, None if runner == "ours" else python, seconds=90)
            rate = run.failure or f"{run.answer[0] / run.warm:.2g} a second, {run.answer[1] / run.answer[0]:.4f} kept"
            cells.append(f"{runner}: {rate}")
        print(name, *cells, sep="\n    ", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

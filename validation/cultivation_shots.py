"""Compare importance sampling with plain shots on end-to-end cultivation with T gates.

    python -m validation.cultivation_shots FOLDER PYTHON [CASE ...]

FOLDER is that of `cultivation.py`, and PYTHON has clifft. The plain shots come from msdsim's sampler or from clifft,
which simulates the state itself. Both sides of a comparison use the same conditioned matching.

msdsim scores a magic state with an ideal rotation before the readout, which a correction reverses if it flips the
conjugate operator. clifft cannot decode in the middle of a circuit. So it samples the circuit with that rotation and
with its reverse, and each shot counts only if its rotation is the one that the decoder asks for. A stabilizer that no
detector covers would leave that choice undefined, so in the cases for clifft it is post-selected.
"""

import json
import math
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import msdsim
from msdsim.base.balls import high_precision
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines.decoding import CONDITIONED, SAMPLER
from msdsim.engines.decoding.decoders import compile_decoder
from msdsim.engines.decoding.models import ErrorModels
from msdsim.engines.decoding.sampled import SamplingPlan
from msdsim.engines.importance.plan import ImportancePlan
from msdsim.engines.plans import Parameters
from msdsim.protocol.outcome import Kept


class Case(NamedTuple):
    distance: int
    noise_scale: float
    gaps: tuple[int, ...]
    source: str
    attempts: int  # clifft makes this many with each of the two rotations.


CASES = {
    f"{case.distance}-{case.noise_scale}-{case.source}": case
    for case in (
        Case(3, 1, (0, 20, 30), SAMPLER, 100_000),
        Case(3, 1, (0, 20, 30), "clifft", 100_000),
        Case(3, 3, (0, 10, 20), SAMPLER, 100_000),
        Case(3, 3, (0, 10, 20), "clifft", 100_000),
        Case(5, 3, (0, 5, 10), SAMPLER, 60_000_000),
        Case(5, 3, (0, 5, 10), "clifft", 15_000_000),
    )
}
CLIFFT = """
import json, sys, clifft, numpy
text, mask, shots, seed, path = json.load(sys.stdin)
program = clifft.compile(text, postselection_mask=mask)
found = clifft.sample_survivors(program, shots, seed=seed, keep_records="syndromes", bit_packed=True)
numpy.savez(path, detectors=found.detectors, observables=found.observables)
"""


def build_task(folder: Path, case: Case) -> Task:
    path = folder / f"cultivation_{case.distance}_to_15.stim"
    postselect = json.loads((folder / "decoded.json").read_text())[path.name]["postselect"]
    circuit = msdsim.Circuit.read(path).with_t_for_s()
    task = msdsim.Experiment(circuit, postselect=postselect, decoder=CONDITIONED)._definition.decoded
    if case.source != SAMPLER:
        covered = tuple(replace(one, name=f"S{number}") for number, one in enumerate(task.state.unmeasured))
        task = replace(task, accept=(*task.accept, *covered), state=replace(task.state, unmeasured=()))
    return replace(task.scaled(case.noise_scale, ()), min_gap=case.gaps[-1])


def reverse_last_rotation(text: str) -> str:
    last = list(re.finditer(r"(?m)^(T|TPP)(_DAG)?\b", text))[-1]
    return text[: last.start()] + last[1] + ("" if last[2] else "_DAG") + text[last.end() :]


def sample_in_clifft(python: str, models: ErrorModels, attempts: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the gap of each shot that counts, and whether it is wrong."""
    task, layout = models.task, models.layout
    decoder, text = compile_decoder(CONDITIONED, models.at(Parameters())), layout.program(task, 0)
    readout, gaps, are_wrong = task.state.observable, [], []
    for is_reversed, program in enumerate([text, reverse_last_rotation(text)]):
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            job = [program, layout.is_checked.astype(int).tolist(), attempts, 1 + is_reversed, file.name]
            subprocess.run([python, "-c", CLIFFT], input=json.dumps(job), text=True, check=True)
            shots = dict(np.load(file.name))

        def counts(predicted: np.ndarray, is_reversed: int = is_reversed) -> np.ndarray:
            return predicted[:, 0] >> layout.conjugate & 1 == is_reversed

        predicted, scores = decoder.decode(shots["detectors"], counts)
        gaps.append(np.rint(scores)[counts(predicted)])
        corrected = (shots["observables"][:, 0] ^ predicted[:, 0]) >> readout & 1
        are_wrong.append((corrected != layout.observables[readout].value)[counts(predicted)])
    return np.concatenate(gaps), np.concatenate(are_wrong)


def compare(folder: Path, python: str, case: Case) -> None:
    task, resources = build_task(folder, case), Resources(seed=1, workers=1, precision=0.1)
    with high_precision():
        models = ErrorModels(task)
        weighted = ImportancePlan(task, resources, models).evaluate([Parameters()])[0].tradeoff.curve
        if weighted[0].wrong is not None:
            raise SystemExit("Importance sampling has fallen back to plain shots, so there is nothing to compare.")
        if case.source == SAMPLER:
            plan = SamplingPlan(task, replace(resources, shots=case.attempts), SAMPLER, models)
            curve = plan.evaluate([Parameters()])[0].tradeoff.curve
            rows = [find_row(curve, gap) for gap in case.gaps]
            counts = [(row.wrong, round(row.wrong / row.logical_error)) for row in rows]
        else:
            gaps, are_wrong = sample_in_clifft(python, models, case.attempts)
            counts = [(are_wrong[gaps >= gap].sum(), (gaps >= gap).sum()) for gap in case.gaps]
    for gap, (wrong, shots) in zip(case.gaps, counts, strict=True):
        row = find_row(weighted, gap)
        error, spread = row.logical_error, row.standard_error
        deviation = (wrong / shots - error) / math.sqrt(error * (1 - error) / shots + spread**2)
        cells = case.distance, f"{case.noise_scale * 0.001:g}", case.source, gap, f"{error:.3g} ± {spread / error:.1%}"
        print("", *cells, f"{wrong / shots:.3g}", f"{wrong} of {shots}", f"{deviation:+.1f}", "", sep=" | ", flush=True)


def find_row(curve: list[Kept], gap: int) -> Kept:
    return [row for row in curve if row.min_gap >= gap][-1]


if __name__ == "__main__":
    print("| Distance | Rate | Shots from | Least gap | Importance sampling | Plain shots | Wrong | Deviation |")
    for name in sys.argv[3:] or CASES:
        compare(Path(sys.argv[1]), sys.argv[2], CASES[name])

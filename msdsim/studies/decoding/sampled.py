"""Past the table, shots go through the same decoders. sinter collects them, on all cores, and keeps their CSV.

Its `custom_counts` hold kept shots by their gap in decibels: `C12` counts right ones at 12, and `E12` the wrong. A gap
costs ten times as much as a guess. So every wrong shot gets one, and of the many right shots only a sample does.
"""

import collections
import contextlib
import csv
import io
import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sinter
import stim

from msdsim.base.errors import InputError, LimitError, option
from msdsim.base.files import PathLike, one_line, read_bytes, require_writable, write_file
from msdsim.circuits.gates import is_clifford
from msdsim.circuits.task import Task
from msdsim.circuits.writers.tsim_text import write_task
from msdsim.compute.checkpoint import fingerprint
from msdsim.compute.runner import Resources
from msdsim.engines.noise_free import references_of
from msdsim.engines.plans import Parameters
from msdsim.engines.sampler import tsim_shots
from msdsim.protocol.estimates import Counts
from msdsim.protocol.outcome import Outcome
from msdsim.studies.decoding.decoders import NO_DECODER, as_sampled, compiled, error_model
from msdsim.studies.decoding.tradeoff import Decoded, Kept, tradeoff_of

_FORMAT_VERSION = 1
_ALL_GAPS = 5000  # A worker finds the gaps of this many right shots, and then of one in `_THINNING`.
_THINNING = 512
_BATCH = 2**14


class _Sampler(sinter.Sampler):
    """Travels to sinter's workers. A task's circuit must be Stim's, so `programs` has the true ones, by their key."""

    def __init__(self, decoder: Any, programs: dict[str, str], ideals: list[int], uses_tsim: bool) -> None:
        self.decoder = decoder
        self.programs = programs
        self.ideals = ideals
        self.uses_tsim = uses_tsim

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        return _Shots(self, task)


class _Shots(sinter.CompiledSampler):
    """Draws one task's shots, drops those that trip a check, and decodes the rest."""

    def __init__(self, sampler: _Sampler, task: sinter.Task) -> None:
        program = sampler.programs[task.json_metadata["circuit"]]
        self._ideals = np.array(sampler.ideals, bool)
        self._tsim = tsim_shots(program, None) if sampler.uses_tsim else None
        self._stim = None if sampler.uses_tsim else stim.Circuit(program).compile_detector_sampler()
        self._checks = task.postselection_mask
        self._right_shots = 0
        self._decode = compiled(sampler.decoder, task.detector_error_model)

    def _draw(self, shots: int) -> tuple[np.ndarray, np.ndarray]:
        """Packed flips. Stim gives them against the run without noise, and tsim gives raw parities."""
        if self._stim is not None:
            return self._stim.sample(shots, separate_observables=True, bit_packed=True)
        assert self._tsim is not None
        detectors, observables = map(np.asarray, self._tsim(shots))
        return np.packbits(detectors, axis=1, bitorder="little"), np.packbits(
            observables != self._ideals, axis=1, bitorder="little"
        )

    def handles_throttling(self) -> bool:
        """sinter's batches are short, to suit any decoder. Stim with matching is quick enough for longer ones."""
        return self._stim is not None and self._decode.is_matching

    def _some_of(self, right: np.ndarray) -> np.ndarray:
        """Shots are alike and independent, so the first of a batch are a fair sample."""
        if not self._decode.is_matching:
            return right
        wanted = max(_ALL_GAPS - self._right_shots, math.ceil(len(right) / _THINNING))
        self._right_shots += len(right)
        return right[:wanted]

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        """One batch. Its `custom_counts` hold each observable's errors, and the shots at each gap."""
        started = time.monotonic()
        shots = min(suggested_shots, _BATCH)
        detectors, observables = self._draw(shots)
        if self._checks.any():
            is_kept = ~(detectors & self._checks).any(axis=1)
            detectors, observables = detectors[is_kept], observables[is_kept]
        flips = self._decode.flips(detectors) ^ observables
        is_wrong = flips.any(axis=1)
        counts: collections.Counter[str] = collections.Counter()
        for index, total in enumerate(np.unpackbits(flips[is_wrong], axis=1, bitorder="little").sum(axis=0).tolist()):
            counts[f"L{index}"] += total
        if self._decode.gaps is not None:
            chosen = np.append(np.flatnonzero(is_wrong), self._some_of(np.flatnonzero(~is_wrong)))
            gaps = np.rint(self._decode.gaps(detectors[chosen])).astype(int)
            codes, totals = np.unique(2 * gaps + is_wrong[chosen], return_counts=True)
            for code, total in zip(codes.tolist(), totals.tolist(), strict=True):
                counts[f"{'CE'[code % 2]}{code // 2}"] += total
        return sinter.AnonTaskStats(
            shots=shots,
            errors=int(is_wrong.sum()),
            discards=shots - len(flips),
            seconds=time.monotonic() - started,
            custom_counts=+counts,
        )


class SampledDecoding:
    seconds: float | None = None
    memory: int | None = None

    def __init__(self, task: Task, points: Sequence[Parameters], decoder: Any, uses_tsim: bool, *rest: Any) -> None:
        self._arguments = task, points, decoder, uses_tsim, *rest
        self.method = "tsim" if uses_tsim or not all(is_clifford(gate, 2) for gate in task.circuit.gates()) else "stim"

    def run(self) -> list[Decoded]:
        return [Decoded(*one) for one in sampled(*self._arguments)[1]]


def sampled(
    task: Task,
    points: Sequence[Parameters],
    decoder: Any,
    uses_tsim: bool,
    resources: Resources,
    stats: PathLike | None,
    name: str | None,
) -> tuple[str, list[tuple[Outcome, list[Kept] | None]]]:
    """The sampler's name, and each point's counts. Those that `stats` already holds count towards the shots."""
    _require_plain_run(task, resources)
    require_writable(stats)
    decoder = NO_DECODER if decoder is None else decoder
    decoder_name = decoder if isinstance(decoder, str) else type(decoder).__name__
    uses_tsim = uses_tsim or not all(is_clifford(gate, 2) for gate in task.circuit.gates())
    programs, tasks = {}, []
    for point in points:
        at_point = task.scaled(point.noise_scale, point.rates)
        program = write_task(as_sampled(at_point), point.eps)
        key = fingerprint(program, len(task.accept))[:16]
        metadata = {"circuit": key, "file": one_line(name or ""), "noise_scale": point.noise_scale, **dict(point.rates)}
        programs[key] = program
        tasks.append(_sinters_task(at_point, decoder, decoder_name, metadata | {"msdsim_format": _FORMAT_VERSION}))
    # Whatever would fail in every worker fails here, with a message.
    compiled(decoder, tasks[0].detector_error_model)
    if uses_tsim:
        tsim_shots(program, 0)
    distinct = {one.strong_id(): one for one in tasks}
    found = sinter.collect(
        num_workers=resources.threads,
        tasks=list(distinct.values()),
        max_shots=resources.shots,
        custom_decoders={decoder_name: _Sampler(decoder, programs, list(task.ideals.values()), uses_tsim)},
        save_resume_filepath=_readable(stats),
    )
    by_id = {one.strong_id: one for one in found}
    return "tsim" if uses_tsim else "stim", [_result(task, by_id[one.strong_id()]) for one in tasks]


def _require_plain_run(task: Task, resources: Resources) -> None:
    if resources.offloaded or resources.checkpoint is not None or resources.seed is not None:
        raise InputError(
            "sinter samples on this machine, with seeds of its own. Leave out the seed, the device, the scheduler "
            f"and the checkpoint. {option('stats', 'FILE')} resumes a run."
        )
    doubtful = [one for one in (*task.accept, *task.decoded) if not one.is_certain]
    for parity, reference in zip(doubtful, references_of(replace(task, accept=()), doubtful), strict=True):
        if reference.value != parity.value:
            raise LimitError(
                f"sinter needs each detector at its value without noise, and {parity.name} has no such value."
            )


def _sinters_task(task: Task, decoder: Any, decoder_name: str, metadata: dict[str, Any]) -> sinter.Task:
    """The job that sinter is given.

    Its circuit is a stand-in with the right numbers of detectors and observables. The metadata's key names the true
    one.
    """
    detectors, observables = len(task.accept) + len(task.decoded), len(task.ideals)
    circuit = stim.Circuit("DETECTOR\n" * detectors + f"OBSERVABLE_INCLUDE({observables - 1})")
    return sinter.Task(
        circuit=circuit,
        decoder=decoder_name,
        detector_error_model=circuit.detector_error_model() if decoder == NO_DECODER else error_model(task, decoder),
        postselection_mask=np.packbits(np.arange(detectors) < len(task.accept), bitorder="little"),
        json_metadata=metadata,
    )


def _readable(stats: PathLike | None) -> PathLike | None:
    """sinter appends to the file, so any other file is refused. A row that a kill cut short is dropped."""
    if stats is None or not os.path.isfile(stats):
        return stats
    content = read_bytes(stats)
    whole_rows = content[: content.rfind(b"\n") + 1]
    for candidate in dict.fromkeys([content + b"\n" * (content != whole_rows), whole_rows]):
        with contextlib.suppress(ValueError, KeyError, TypeError, AssertionError, csv.Error):
            if candidate.lstrip().startswith(b"shots,"):
                sinter.read_stats_from_csv_files(io.StringIO(candidate.decode()))
                if candidate != content:
                    write_file(stats, candidate)
                return stats
    if content:
        raise InputError(f"{stats} is not a CSV of sinter's, and counts would be added to it. Choose another file.")
    write_file(stats, sinter.CSV_HEADER + "\n")
    return stats


def _result(task: Task, stats: sinter.TaskStats) -> tuple[Outcome, list[Kept] | None]:
    accepted = stats.shots - stats.discards
    custom = stats.custom_counts
    ones = [accepted - custom[f"L{at}"] if ideal else custom[f"L{at}"] for at, ideal in enumerate(task.ideals.values())]
    outcome = Outcome((), counts=Counts(stats.shots, accepted, [], ones, stats.errors))
    gaps = sorted({int(key[1:]) for key in custom if key[0] in "CE"})
    right, wrong = (np.array([custom[f"{letter}{gap}"] for gap in gaps]) for letter in "CE")
    right = right * (accepted - stats.errors) / max(1, right.sum())
    return outcome, tradeoff_of(-np.array(gaps), right + wrong, wrong, stats.shots) or None

"""Run near-Clifford samplers on a circuit whose detectors must be 0 and whose first observable is the error.

Each samples for some seconds, and gives its shots, the accepted ones and the wrong ones among those. It reports its own
time, without its compilation and its first batch.
"""

import itertools
import os
import re
import time

import numpy as np

_BATCH_SECONDS = 0.1


def _timed(task, sample, shots, may_grow=True):
    """Time `sample(shots, seed)`, which counts the accepted and the wrong shots.

    A batch grows until its overhead is small.
    """
    seeds = itertools.count(1)
    sample(shots, next(seeds))
    while may_grow:
        started = time.perf_counter()
        sample(shots, next(seeds))
        if time.perf_counter() - started > _BATCH_SECONDS:
            break
        shots *= 4

    def work():
        started, counts = time.perf_counter(), np.zeros(3, int)
        while time.perf_counter() - started < task["seconds"]:
            counts += [shots, *sample(shots, next(seeds))]
        return {"value": counts.tolist(), "seconds": time.perf_counter() - started}

    return work


def clifft(task):
    import clifft

    detectors = len(re.findall(r"(?m)^\s*DETECTOR", task["stim"]))
    against_reference = task.get("against_reference", False)
    program = clifft.compile(task["stim"], postselection_mask=[1] * detectors, normalize_syndromes=against_reference)

    def sample(shots, seed):
        result = clifft.sample_survivors(program, shots, seed=seed, threads="auto", batch_size=task["batch"])
        return result.passed_shots, result.logical_errors

    return _timed(task, sample, shots=4)


def clifft_stratum(task):
    """Sample shots with exactly `faults` faults. Without that key, return the probability of each noise site."""
    import clifft

    detectors = len(re.findall(r"(?m)^\s*DETECTOR", task["stim"]))
    program = clifft.compile(task["stim"], postselection_mask=[1] * detectors, normalize_syndromes=True)
    if "faults" not in task:
        return lambda: list(map(float, program.noise_site_probabilities))

    def sample(shots, seed):
        result = clifft.sample_k_survivors(program, shots, task["faults"], seed=seed, threads="auto")
        return result.passed_shots, result.logical_errors

    return _timed(task, sample, shots=4)


def symft(task):
    import symft

    threads = len(os.sched_getaffinity(0))
    sampler = symft.Circuit(task["stim"]).compile_counts_sampler(
        batch=True, postselect_detectors=True, threads=threads, cpu_backend=task["backend"]
    )

    def sample(shots, seed):
        result = sampler.sample(shots, stream_id=seed)
        return result["accepted"], result["logical_errors"]

    return _timed(task, sample, shots=4)


def tsim(task):
    import tsim

    circuit = tsim.Circuit(task["stim"])
    sampler, mask = circuit.compile_detector_sampler(seed=1), np.ones(circuit.num_detectors, bool)
    references = {"use_detector_reference_sample": bool(task.get("against_reference"))}

    def sample(shots, _):
        detectors, observables = sampler.sample(shots, separate_observables=True, postselection_mask=mask, **references)
        accepted = np.asarray(observables)[~np.asarray(detectors).any(axis=1)]
        return len(accepted), accepted[:, 0].sum()

    return _timed(task, sample, task["batch"], may_grow=False)  # Each new size is compiled again.

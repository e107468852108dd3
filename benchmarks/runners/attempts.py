"""Run samplers on one core. Each reports its attempts, the accepted ones, and its CPU time without its set-up."""

import itertools
import time

import numpy as np

_BATCH_SECONDS = 0.1
_SECONDS = 1.0
_LARGEST_BATCH = 2**22


def _timed(sample, shots=2**10, may_grow=True):
    """Time `sample(shots, seed)`, which counts the accepted shots. A batch grows until its overhead is small."""
    seeds = itertools.count(1)
    sample(shots, next(seeds))
    while may_grow and shots < _LARGEST_BATCH:
        started = time.process_time()
        sample(shots, next(seeds))
        if time.process_time() - started > _BATCH_SECONDS:
            break
        shots *= 4

    def work():
        started, attempts, accepted = time.process_time(), 0, 0
        while time.process_time() - started < _SECONDS:
            attempts, accepted = attempts + shots, accepted + int(sample(shots, next(seeds)))
        return {"value": [attempts, accepted], "seconds": time.process_time() - started}

    return work


def ours(task):
    import msdsim

    experiment = msdsim.Experiment(task["text"], postselect=lambda detector: task["checks"][detector.index])
    return _timed(lambda shots, seed: experiment.sample(shots, seed=seed, workers=1, engine="sampler").accepted)


def stim(task):
    import stim

    sampler = stim.Circuit(task["with_s"]).compile_detector_sampler(seed=1)
    mask = np.packbits(task["checks"], bitorder="little")
    used = np.flatnonzero(mask)
    return _timed(lambda shots, _: (~(sampler.sample(shots, bit_packed=True)[:, used] & mask[used]).any(axis=1)).sum())


def clifft(task):
    import clifft

    program = clifft.compile(task["text"], postselection_mask=list(map(int, task["checks"])), normalize_syndromes=True)
    return _timed(lambda shots, seed: clifft.sample_survivors(program, shots, seed=seed, threads=1).passed_shots)


def xtim(task):
    import xtim

    sampler, mask = xtim.compile_twirl_sampler(task["text"]), np.array(task["checks"])
    return _timed(lambda shots, seed: len(sampler.sample(shots, seed=seed, postselect=mask)[0]))


def xtim_xdem(task):
    import xtim

    sampler = xtim.XdemSampler(xtim.Circuit(task["text"]).detector_error_model_text(format="xdem"))
    mask = np.array(task["checks"])
    return _timed(lambda shots, seed: len(sampler.sample(shots, seed=seed, postselect=mask, status=False)[0]))


def tsim(task):
    import tsim

    sampler, mask = tsim.Circuit(task["text"]).compile_detector_sampler(seed=1), np.array(task["checks"])

    def sample(shots, _):
        detectors = sampler.sample(shots, postselection_mask=mask, use_detector_reference_sample=True)
        return (~np.asarray(detectors)[:, mask].any(axis=1)).sum()

    return _timed(sample, 2**15, may_grow=False)  # Each new size is compiled again.

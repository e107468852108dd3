"""Near-Clifford samplers. Each gives its numbers of accepted shots, and of wrong outputs among them."""

import math
import time


def _program(task):
    """The exported Stim circuit, with T states in, and the output measured against T. Angles are in half turns."""
    n, tilt = task["n"], math.acos(3**-0.5) / math.pi
    qubits = " ".join(map(str, range(n)))
    lines = [f"U3({tilt}, 0.25, 0) {qubits}", f"DEPOLARIZE1({0.75 * task['eps']}) {qubits}", task["stim"]]
    lines += [f"DETECTOR rec[-{back}]" for back in range(1, n)]
    return "\n".join([*lines, f"U3({-tilt}, 0, -0.25) 0", "M 0", "OBSERVABLE_INCLUDE(0) rec[-1]"])


def clifft(task):
    import clifft

    program = clifft.compile(_program(task), postselection_mask=[1] * (task["n"] - 1))

    def work():
        result = clifft.sample_survivors(program, task["shots"], seed=1, threads="auto", batch_size=task["batch"])
        return [int(result.passed_shots), int(result.logical_errors)]

    return work


def tsim(task):
    import tsim

    sampler = tsim.Circuit(_program(task)).compile_sampler(seed=1)

    def work():
        shots = sampler.sample(task["shots"], batch_size=min(task["shots"], 4096 if task["n"] <= 5 else 256))
        accepted = shots[~shots[:, :-1].any(axis=1)]
        return [len(accepted), int(accepted[:, -1].sum())]

    return work


def tsim_detectors(task):
    """Samples a circuit with detectors for some seconds, and reports its own time, without the compilation."""
    import numpy as np
    import tsim

    circuit = tsim.Circuit(task["stim"])
    sampler, mask = circuit.compile_detector_sampler(seed=1), np.ones(circuit.num_detectors, bool)

    def batch():
        detectors, observables = sampler.sample(task["batch"], separate_observables=True, postselection_mask=mask)
        accepted = np.asarray(observables)[~np.asarray(detectors).any(axis=1)]
        return np.array([task["batch"], len(accepted), accepted[:, 0].sum()])

    def work():
        batch()
        started, counts = time.perf_counter(), 0
        while time.perf_counter() - started < task["seconds"]:
            counts = counts + batch()
        return {"value": counts.tolist(), "seconds": time.perf_counter() - started}

    return work

"""Run msdsim through its public API, and run its inner loops alone."""

import time

import msdsim


def simulate(task):
    def work():
        points = msdsim.simulate(survival=False, **task).points
        return [[point.logical_error if point.observables else point.eps_out, point.p_success] for point in points]

    return work


def prepared(task):
    """Simulate an experiment that is built beforehand, as the samplers' are. Each run computes the whole sum again."""
    experiment = msdsim.Experiment.from_protocol(task["protocol"], msdsim.Noise(gate=task["gate_noise"]))
    return lambda: [[point.eps_out, point.p_success] for point in experiment.simulate(eps=task["eps"]).points]


def searched(task):
    def work():
        (point,) = msdsim.simulate(engine="faults", seed=1, **task).points
        return [point.logical_error, point.p_success, point.standard_error]

    return work


def predicted(task):
    """Return the predicted and the actual seconds for each seed.

    The dry run has loaded the kernels and cached the plan before the actual run starts.
    """
    engine, seeds = task.pop("engine"), task.pop("seeds")

    def both(seed):
        (cost,) = (one for one in msdsim.simulate(dry_run=True, seed=seed, **task).engines if one.engine == engine)
        started = time.perf_counter()
        msdsim.simulate(engine=engine, survival=False, seed=seed, **task)
        return [cost.is_timed, cost.seconds, time.perf_counter() - started]

    return lambda: [both(seed) for seed in seeds]


def fault_model(task):
    from msdsim.engines.faults.model import Model

    noisy = msdsim.Experiment(task["circuit"])._definition.scored
    return lambda: len(Model(noisy).signatures)


def scan(task):
    return lambda: msdsim.scan(**task).codes[0].threshold


def weights(task):
    return lambda: msdsim.weights(recompute=True, **task).weights


def engine(task):
    """Run the Pauli engine alone, without the theory that `simulate` shows beside it."""
    from msdsim.api.adapter import read_job
    from msdsim.base.balls import high_precision
    from msdsim.compute.runner import Resources
    from msdsim.engines import pauli
    from msdsim.engines.plans import Parameters

    resources = Resources(task["workers"])
    with high_precision():
        experiment = read_job(task["protocol"], {}).experiment
        plan = pauli.plan_for(experiment.task, resources)
    return high_precision()(lambda: float(plan.evaluate([Parameters(0.1)])[0].success))


def inner_loop(task):
    """Run the kernel on the same words that `loops.c` generates."""
    import numpy as np

    from msdsim.compute.span_kernels import count_pairs

    planes, count = task["ends"][-1], task["words"]
    mixed = (np.arange(2 * count * planes, dtype=np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    masks = np.repeat(np.array([2**sites - 1 for sites in task["sites"]], np.uint64), np.diff([0, *task["ends"]]))
    heads, tails = (mixed ^ mixed >> np.uint64(29)).reshape(2, count, planes) & masks
    phases = np.arange(count) % task["phases"]
    layout = np.array(task["ends"]), np.array(task["strides"], np.uint32), task["signed"], 0, task["bins"]
    return lambda: int(count_pairs(heads, phases, tails, phases, *layout) @ np.arange(task["bins"]))


def noise(task):
    def run():
        found = msdsim.noise_budget(**task)
        value = {
            "figures": [[found.logical_error, found.p_success]],
            "exact": found.series_exact,
            "witness": found.to_dict()["witness"],
            "witness_figures": [found.witness_p_success, found.witness_error],
        }
        return [value]

    return run

"""Decode a Clifford circuit by our table, by one run for each syndrome, by our sampling, and by sinter alone."""

import os

import msdsim


def table(task):
    experiment = msdsim.Experiment(task["circuit"], postselect=task["postselect"], decoder="optimal")
    return lambda: float(experiment.syndrome_table().chances[0].sum())


def one_syndrome(task):
    experiment = msdsim.Experiment(task["circuit"])
    return lambda: experiment.simulate(survival=False).points[0].p_success


def ours(task):
    def work():
        result = msdsim.simulate(circuit=task["circuit"], postselect="all=x", decoder="pymatching", shots=task["shots"])
        return round(result.points[0].logical_error * task["shots"])

    return work


def sinters(task):
    import sinter
    import stim

    def work():
        (stats,) = sinter.collect(
            num_workers=len(os.sched_getaffinity(0)),
            tasks=[sinter.Task(circuit=stim.Circuit(task["circuit"]))],
            decoders=["pymatching"],
            max_shots=task["shots"],
        )
        return stats.errors

    return work

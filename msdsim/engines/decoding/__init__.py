"""The engines for a task with a decoder: `exact` scores it on the table of syndromes, and `sampled` on shots.

Both give the observables after their correction, and the trade-off of soft post-selection.

    models (Stim's, the user's, or conditioned → splitting → graph) → decoders (matching, or sinter's) → judging
"""

from msdsim.base.errors import InputError, log, option
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources

OPTIMAL = "optimal"
MATCHING = "pymatching"
CONDITIONED = "conditioned-matching"
NO_DECODER = "vacuous"
SAMPLER = "sampler"
IMPORTANCE = "importance"
SAMPLING_JOB = "Sampling"
IMPORTANCE_JOB = "Importance sampling"


def choose_engines(name: str, task: Task, resources: Resources) -> list[str]:
    """Return the names of the engines that may decode the task, where the user has asked for the engine `name`."""
    if name not in ("auto", "contraction", SAMPLER, IMPORTANCE, "tsim"):
        raise InputError(f"The {name} engine takes no decoder. Use {option('engine', 'auto')}.")
    samplers = [SAMPLER]
    if task.state is None:  # Stim takes the Clifford circuits that are too large for a fault model.
        samplers.append("stim" if not task.inputs and task.is_clifford else "tsim")
    if name in (SAMPLER, IMPORTANCE, "tsim"):
        return [name]
    if resources.stats is not None:  # Only shots have counts to save.
        if name != "auto":
            log.warning(f"{option('stats')} always samples, so {option('engine', name)} is not used.")
        return samplers
    if name != "auto":
        return [name]
    return ["contraction", *(samplers if resources.shots is not None else [IMPORTANCE])]

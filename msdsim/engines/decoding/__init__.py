"""Score a task that has a decoder, either exactly on its table of syndromes (`exact`) or on shots (`sampled`).

Both methods give the observables after the decoder's correction, and the trade-off between the error and the success
probability under soft post-selection. Throughout this package, a *check* is a post-selected detector.

`models` supplies the decoder's error model, which is Stim's, the user's, or the matching graph that `conditioned`
builds with `splitting` and `graph`. `decoders` compiles a decoder for that model, and `judging` decides whether a
corrected shot is right.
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


def decoder_name(decoder: object) -> str:
    return decoder if isinstance(decoder, str) else type(decoder).__name__


def choose_engines(name: str, task: Task, resources: Resources) -> list[str]:
    """Return the names of the engines that may decode the task, when the user has asked for the engine `name`."""
    if name not in ("auto", "contraction", SAMPLER, IMPORTANCE, "tsim"):
        raise InputError(f"The {name} engine takes no decoder. Use {option('engine', 'auto')}.")
    samplers = [SAMPLER]
    if task.state is None:  # Stim takes over for Clifford circuits that are too large for a fault model.
        samplers.append("stim" if not task.inputs and task.is_clifford else "tsim")
    if name in (SAMPLER, IMPORTANCE, "tsim"):
        return [name]
    if resources.stats is not None:  # Only a sampler has counts to save.
        if name != "auto":
            log.warning(f"{option('stats')} always samples, so {option('engine', name)} is not used.")
        return samplers
    if name != "auto":
        return [name]
    return ["contraction", *(samplers if resources.shots is not None else [IMPORTANCE])]

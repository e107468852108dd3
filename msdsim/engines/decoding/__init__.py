"""The engines for a task with a decoder: `exact` scores it on the table of syndromes, and `sampled` on shots.

Both give the observables after their correction, and the trade-off of soft post-selection.
"""

from msdsim.base.errors import InputError, option
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources

OPTIMAL = "optimal"
MATCHING = "pymatching"
NO_DECODER = "vacuous"


def choose_engines(name: str, task: Task, resources: Resources) -> list[str]:
    """Return the names of the engines that may decode the task, where the user has asked for the engine `name`."""
    if task.decoder != NO_DECODER:
        _require_no_checked_observable(task)
    if name not in ("auto", "contraction", "tsim"):
        raise InputError(f"The {name} engine has no table of syndromes. Use {option('engine', 'auto')}.")
    sampler = "stim" if name != "tsim" and not task.inputs and task.is_clifford else "tsim"
    if resources.stats is not None:  # Only shots have counts to save.
        return [sampler]
    return ["contraction", sampler] if name == "auto" else [name]


def _require_no_checked_observable(task: Task) -> None:
    """Such a check would be applied to the raw parity, which is not the logical value that its user means."""
    checked = {parity.name for parity in task.accept}
    for observable in task.circuit.observables.values():
        if observable.name in checked:
            raise InputError(
                f"{observable.name} at line {observable.line} is post-selected, and an observable cannot yet be "
                f"post-selected after it is decoded. Free it with {observable.name}=x in {option('postselect')}, or "
                "declare it as a DETECTOR to post-select its raw value."
            )

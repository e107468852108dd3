"""Set up a sampler by its name: msdsim's own, Stim's or tsim's."""

import functools
from collections.abc import Callable

from msdsim.base.errors import LimitError, import_extra, option
from msdsim.circuits.task import Task
from msdsim.engines.plans import Parameters
from msdsim.engines.sampling import Sampler
from msdsim.engines.sampling.layout import ShotLayout
from msdsim.engines.sampling.libraries import LibrarySampler, StimSampler, TsimSampler

_TSIMS_BLOCK = 2**12


def prepare_samplers(engine: str, task: Task, layout: ShotLayout) -> Callable[[Parameters], Sampler]:
    """Return a function from a point to its sampler, or raise `LimitError` if the engine cannot sample the task."""
    if engine == "sampler":
        from msdsim.engines.sampling.fault_sampler import FaultSampler
        from msdsim.engines.sampling.mechanisms import build_shot_model

        model = build_shot_model(task)
        _ = model.effects, model.noise_free  # Either property may raise `LimitError`.
        return functools.partial(FaultSampler, model)
    if task.state is not None:
        raise LimitError(
            f"{engine} cannot apply a decoder's correction to a magic state. Only the exact table and "
            f"{option('engine', 'sampler')} can."
        )
    if engine == "tsim":
        import_extra("tsim", "sampling", option("engine", "tsim"))
    library = StimSampler if engine == "stim" else functools.partial(TsimSampler, block=_TSIMS_BLOCK)
    return lambda point: LibrarySampler(
        library, layout, layout.program(task.scaled(point.noise_scale, point.rates), point.eps)
    )

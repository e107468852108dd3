"""This module defines the points at which an experiment is evaluated, and one run of it at those points."""

import functools
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import Any

from msdsim.base import limits
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.circuits.task import Task
from msdsim.compute.runner import Resources
from msdsim.engines import AUTO
from msdsim.engines.decoding import CONDITIONED, NO_DECODER
from msdsim.engines.plans import Parameters
from msdsim.experiments.definition import ExperimentDefinition
from msdsim.experiments.inputs import Inputs, InputStates
from msdsim.protocol.noise import MODEL_BIAS_FLAG, MODEL_FLAG, Noise, rate_flag
from msdsim.results.points import Measure


@dataclass(frozen=True)
class Sweep:
    """A sweep lists the input states, and the values of each noise flag, each gate's rate and the noise scale.

    A rate that is not listed keeps the value that the experiment's noise has.
    """

    inputs: InputStates = field(default_factory=InputStates)
    flags: dict[str, list[float]] = field(default_factory=dict)
    gate_rates: dict[str, list[float]] = field(default_factory=dict)
    scales: list[float] | None = None

    def grid(self, eps_values: list[float]) -> list[Parameters]:
        """Return one point for each combination. ε changes fastest, and then the scale."""
        every_rate = self.flags | {rate_flag(gate): values for gate, values in self.gate_rates.items()}
        swept = {flag: values for flag, values in every_rate.items() if len(values) > 1}
        axes = [*swept.values(), self.scales or [1.0], eps_values or [0.0]]
        if (count := math.prod(map(len, axes))) > limits.EPS_VALUES:
            raise LimitError(
                f"The lists and ranges give {count:,} combinations, more than {limits.EPS_VALUES} points. "
                "Give fewer values."
            )
        combinations = itertools.product(*axes)
        return [Parameters(eps, scale, tuple(zip(swept, rates, strict=True))) for *rates, scale, eps in combinations]


def noise_at(noise: Noise, point: Parameters) -> dict[str, Any]:
    """Return the noise of one point, by the names of a result's fields. JSON has no infinity, so that bias is text."""
    swept = dict(point.rates)
    given: dict[str, Any] = {f"{name}_noise": level for name, level in noise.levels.items()}
    given |= {"bias": noise.bias, MODEL_BIAS_FLAG: noise.model_bias}
    values = {flag: swept.get(flag, value) for flag, value in given.items() if value is not None}
    fields: dict[str, Any] = {flag: "inf" if math.isinf(value) else value for flag, value in values.items()}
    if preset := noise.preset:
        fields[MODEL_FLAG] = f"{preset[0]}:{swept.get(MODEL_FLAG, preset[1])!r}"
    fields["gate_rates"] = {gate: swept.get(rate_flag(gate), rate) for gate, rate in noise.rates.items()}
    return fields | {"noise_scale": point.noise_scale}


@dataclass(frozen=True, eq=False)
class Job:
    """A job is one run of an experiment, with its points, its resources and its engine.

    With a decoder, `min_gap` chooses the point on the trade-off between the error and the success.
    """

    experiment: ExperimentDefinition
    sweep: Sweep = field(default_factory=Sweep)
    resources: Resources = field(default_factory=Resources)
    engine: str = AUTO
    min_gap: int | None = None

    @functools.cached_property
    def inputs(self) -> Inputs:
        if self.sweep.inputs and not self.experiment.task.inputs:
            raise InputError("This experiment takes no inputs. Make it with `inputs=True`, or with the inputs' qudits.")
        return self.sweep.inputs.for_target(self.experiment.target)

    @property
    def measure(self) -> Measure:
        task = self.experiment.task
        return Measure.choose(self.inputs.as_infidelity, task.dimension, task.aim.dimension)

    @functools.cached_property
    def grid(self) -> list[Parameters]:
        return self.sweep.grid(self.inputs.eps_values)

    @functools.cached_property
    def task(self) -> Task:
        """Return the noisy task with this run's inputs and decoder. Bad values are refused before any planning."""
        given = self.sweep.inputs
        task = self.experiment.noisy
        if self.experiment.overrides.decoder is not None:
            task = self.experiment.decoded
            task = task if self.min_gap is None else replace(task, min_gap=self.min_gap)
        elif self.min_gap is not None:
            raise InputError(f"{option('min_gap')} needs a decoder's gap. Add {option('decoder', CONDITIONED)}.")
        elif self.resources.stats is not None:
            task = task.with_decoder(NO_DECODER)
        task = task.with_inputs(self.inputs.state)
        task.require_valid_scales(self.sweep.scales or [])
        if self.sweep.scales and not task.is_noisy:
            log.warning(
                f"{option('noise_scale')} matched nothing: there is no noise, in the circuit or in the options."
            )
        if self.experiment.recipe.compact and given.state is not None and not given.twirl:
            log.warning("A compact circuit takes only the infidelity of its inputs, as if they were twirled.")
        return replace(task, inputs=given.for_each(list(task.inputs), task.target)) if given.are_distinct else task

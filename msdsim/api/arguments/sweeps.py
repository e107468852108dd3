"""From noise flags that hold lists and ranges to the points of a grid."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

from msdsim.api.arguments.inputs import probabilities
from msdsim.api.arguments.request import Request
from msdsim.base import limits
from msdsim.base.errors import LimitError, option
from msdsim.circuits.noise.placement import rate_flag
from msdsim.engines.plans import Parameters
from msdsim.protocol.noise import MODEL_FLAG, Noise, split_preset

_LARGEST_SCALE = 1e18


@dataclass(frozen=True)
class Sweep:
    """The values of each noise flag that is given, of each gate's own rate, and of the noise scale.

    `noise` has the largest value of each, so that it places a channel wherever any point has one.
    """

    flags: dict[str, list[float]]
    gate_rates: dict[str, list[float]]
    scales: list[float]
    noise: Noise
    preset: str | None = None

    def grid(self, eps_values: list[float]) -> list[Parameters]:
        """One point for each combination. ε changes fastest, and then the scale."""
        every_rate = self.flags | {rate_flag(gate): values for gate, values in self.gate_rates.items()}
        swept = {flag: values for flag, values in every_rate.items() if len(values) > 1}
        count = math.prod(map(len, [*swept.values(), self.scales, eps_values]))
        if count > limits.EPS_VALUES:
            raise LimitError(
                f"The lists and ranges give {count:,} combinations, more than {limits.EPS_VALUES} points. "
                "Give fewer values."
            )
        combinations = itertools.product(*swept.values(), self.scales, eps_values)
        return [Parameters(eps, scale, tuple(zip(swept, rates, strict=True))) for *rates, scale, eps in combinations]

    def values_at(self, point: Parameters) -> dict[str, Any]:
        """By the names of a point's fields. JSON has no infinity, so that bias is text."""
        swept = dict(point.rates)
        fields: dict[str, Any] = {"noise_scale": point.noise_scale}
        for flag, values in self.flags.items():
            value = swept.get(flag, values[0])
            fields[flag] = "inf" if math.isinf(value) else value
        if self.preset:
            fields[MODEL_FLAG] = f"{self.preset}:{fields[MODEL_FLAG]!r}"
        fields["gate_rates"] = {gate: swept.get(rate_flag(gate), values[0]) for gate, values in self.gate_rates.items()}
        return fields


def sweep_from(request: Request) -> Sweep:
    """Noise is placed once, at each flag's largest value, so that every location of every point exists."""
    flags = {}
    for flag, given in request.noise_flags.items():
        flags[flag] = probabilities(option(flag), given, most=math.inf if flag == "bias" else 1.0)
    preset = None
    if isinstance(request.noise_model, str):
        preset, rates = split_preset(request.noise_model)
        flags[MODEL_FLAG] = probabilities(f"The rate of {option(MODEL_FLAG)}", rates)
    gate_rates = {
        gate: probabilities(f"The rate of `{gate[:40]}`", given) for gate, given in request.rates_by_gate.items()
    }
    scales = request.noise_scale
    return Sweep(
        flags=flags,
        gate_rates=gate_rates,
        scales=[1.0] if scales is None else probabilities(option("noise_scale"), scales, _LARGEST_SCALE),
        preset=preset,
        noise=request.noise_at(_largest(flags), _largest(gate_rates)),
    )


def _largest(lists: dict[str, list[float]]) -> dict[str, float]:
    return {name: max(values) for name, values in lists.items()}

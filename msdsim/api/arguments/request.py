"""One call's keywords, typed and in one place. Each public function makes its `Request` once, and passes it on."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from msdsim.api.arguments.keywords import NOISE_FLAGS
from msdsim.api.arguments.sources import (
    AerNoiseModel,
    CodeSource,
    CouplingSource,
    Postselection,
    Qudits,
    StateSource,
    Values,
)
from msdsim.base.errors import InputError, option
from msdsim.base.files import PathLike
from msdsim.compute.runner import Resources
from msdsim.protocol.noise import MODEL_FLAG, RULES, Effect, Noise, split_preset

_Rates: Any = dataclasses.make_dataclass(
    "_Rates", [(rule.flag, Any, None) for rule in RULES], frozen=True, kw_only=True, eq=False
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Request(_Rates):
    """None stands for a keyword that was not given. `keywords.MEANINGS` says what each one means."""

    # The protocol
    dimension: int | None = None
    layout: str | None = None
    syndrome: str | Sequence[int] | None = None
    state: StateSource | None = None
    correct: bool | None = None
    compact: bool | None = None
    target: StateSource | None = None
    over_rotation: float | None = None
    encode: CodeSource | None = None
    decode: str | None = None
    # Its inputs
    eps: Values | None = None
    infidelity: Values | None = None
    bloch: str | Sequence[float] | None = None
    density: StateSource | None = None
    twirl: bool | None = None
    eps_each: Values | None = None
    state_each: str | Sequence[StateSource] | None = None
    # Noise, beside a rate for each rule
    bias: Values | None = None
    gate_rates: Mapping[str, Values] | Sequence[str] | None = None
    noise_model: str | AerNoiseModel | None = None
    noise_scale: Values | None = None
    earlier_noise: tuple[Noise, ...] = ()
    # A user's own circuit
    circuit: Any = None
    t_for_s: bool | None = None
    t_lines: str | Sequence[int | str] | None = None
    decoder: Any = None
    inputs: Qudits | None = None
    output: Qudits | None = None
    output_code: CodeSource | None = None
    accept: str | Sequence[int | str] | None = None
    postselect: Postselection | None = None
    # Exports and plots
    bare: bool | None = None
    measure_output: bool | None = None
    basis: str | list[str] | None = None
    coupling: CouplingSource | None = None
    log: bool | None = None
    # Where the work runs
    workers: int | None = None
    device: str | None = None
    scheduler: str | None = None
    checkpoint: PathLike | None = None
    time_limit: float | None = None
    shots: int | None = None
    precision: float | None = None
    stats: PathLike | None = None
    survival: bool | None = None
    dry_run: bool | None = None

    @functools.cached_property
    def given(self) -> list[str]:
        """The keywords that have a value. A switch that is off has none."""
        return [name for name in _KEYWORDS if (value := getattr(self, name)) is not None and value is not False]

    @property
    def wants_correction(self) -> bool:
        return bool(self.correct or self.compact)

    @functools.cached_property
    def resources(self) -> Resources:
        effort = {} if self.precision is None else {"precision": self.precision}
        device = (self.device or "cpu").lower()
        return Resources(self.workers, device, self.scheduler, self.checkpoint, time_limit=self.time_limit, **effort)  # type: ignore[arg-type]

    @property
    def puts_t_for_s(self) -> bool:
        return bool(self.t_for_s) or self.t_lines is not None

    @property
    def noise_flags(self) -> dict[str, Values]:
        """Those that are given, with their values as they are given."""
        return {flag: getattr(self, flag) for flag in NOISE_FLAGS if getattr(self, flag) is not None}

    @property
    def rates_by_gate(self) -> Mapping[str, Values]:
        """`gate_rates`, whether it is a mapping or texts such as `cx=0.001`."""
        given = self.gate_rates or {}
        if isinstance(given, Mapping):
            return given
        texts = [given] if isinstance(given, str) else given
        return dict(map(_gate_and_rate, texts))

    @functools.cached_property
    def noise(self) -> Noise:
        """For a request with one value of each rate. `sweeps.py` reads lists and ranges."""
        flags = {flag: _one_number(option(flag), value) for flag, value in self.noise_flags.items()}
        rates = {gate: _one_number(f"The rate of `{gate[:40]}`", rate) for gate, rate in self.rates_by_gate.items()}
        return self.noise_at(flags, rates)

    def require_one_noise(self) -> None:
        _ = self.noise

    def noise_at(self, flags: Mapping[str, float], rates_by_gate: Mapping[str, float]) -> Noise:
        """With this one value for each of its noise flags and each of its gates' rates."""
        levels = {rule.name: flags[rule.flag] for rule in RULES if rule.flag in flags}
        model = self.noise_model
        if isinstance(model, str) and MODEL_FLAG in flags:
            model = f"{split_preset(model)[0]}:{flags[MODEL_FLAG]!r}"
        noise = Noise(bias=flags.get("bias"), rates=rates_by_gate, model=model, **levels)
        is_shaped = any(levels.get(rule.name) for rule in RULES if rule.effect is Effect.DEPOLARIZE)
        if noise.bias is not None and not (is_shaped or noise.rates):
            raise InputError(
                f"{option('bias')} shapes the noise of gates and idle qudits, and none is given. Add "
                f"{option('gate_noise')}."
            )
        return noise


_KEYWORDS = [field.name for field in dataclasses.fields(Request) if field.name != "earlier_noise"]


def _one_number(what: str, value: Values) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(
            f"{what} is {value!r}, which is not one number. Write it as in 0.001. Only `simulate` takes lists of rates."
        ) from None


def _gate_and_rate(text: str) -> tuple[str, str]:
    gate, _, rate = text.partition("=")
    if not rate.strip():
        raise InputError(f"Cannot read the rate `{text}`. Write cx=0.001, or cx:0,1=0.002 for one place.")
    return gate, rate

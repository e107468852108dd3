"""The noise that a user adds to a circuit. `circuits/noise/` places it.

To add a rate, add one line to `RULES`. Its flag, its keyword, its sweep and its column all follow from that.
"""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msdsim.base.errors import InputError, option, require_choice


class Site(enum.StrEnum):
    """Where a rule acts. Each value says what a circuit lacks if the rule finds no such place."""

    GATE = "no gate on two or more qudits"
    SINGLE = "no one-qudit gate"
    MEASUREMENT = "no measurement"
    RESET = "no reset"
    WAIT = "no qudit that waits"


class Effect(enum.Enum):
    """What a rule does there, with its rate as the total probability."""

    DEPOLARIZE = enum.auto()
    MISREAD = enum.auto()  # Of a measurement.
    OPPOSITE = enum.auto()  # Of a reset.


@dataclass(frozen=True)
class Rule:
    """One kind of noise. `name` is its keyword in `Noise`, and `flag` its keyword everywhere else."""

    name: str
    site: Site
    effect: Effect
    meaning: str

    @property
    def flag(self) -> str:
        return f"{self.name}_noise"


RULES = (
    Rule(
        "gate", Site.GATE, Effect.DEPOLARIZE, "After each two-qudit gate, a non-identity Pauli with this probability."
    ),
    Rule(
        "single",
        Site.SINGLE,
        Effect.DEPOLARIZE,
        "After each one-qudit gate, a non-identity Pauli with this probability.",
    ),
    Rule("measure", Site.MEASUREMENT, Effect.MISREAD, "Each measurement reports a wrong value with this probability."),
    Rule("idle", Site.WAIT, Effect.DEPOLARIZE, "A one-qudit error in each layer that a qudit waits through."),
    Rule("reset", Site.RESET, Effect.OPPOSITE, "Each reset prepares the opposite state with this probability."),
)
PRESETS = ("uniform", "si1000")
MODEL_FLAG = "noise_model"


@dataclass(frozen=True, init=False)
class Noise:
    """Rules that turn a circuit into a noisy one. Each rate is the total probability of an error.

    Args:
        bias: The probability of errors made of Z alone, over that of all others. None is depolarizing.
        rates: Rates that replace `gate` or `single` for one kind of gate (`"cx"`) or one place (`"cx:0,1"`).
        model: A `qiskit_aer.noise.NoiseModel`, or text such as `"si1000:0.001"`, applied on top of the rest.
        levels: The rates `gate`, `single`, `measure`, `idle` and `reset`, as for `gate_noise` and its kin.

    >>> Noise(gate=0.001, measure=0.002)
    Noise(gate=0.001, measure=0.002)
    """

    _levels: tuple[tuple[str, float], ...]
    _rates: tuple[tuple[str, float], ...]
    bias: float | None
    model: Any

    def __init__(
        self, *, bias: float | None = None, rates: Mapping[str, float] | None = None, model: Any = None, **levels: float
    ) -> None:
        if unknown := levels.keys() - {rule.name for rule in RULES}:
            raise TypeError(f"Noise() got an unexpected keyword argument {min(unknown)!r}")
        vars(self).update(_levels=tuple(levels.items()), _rates=tuple((rates or {}).items()), bias=bias, model=model)
        named = {option(f"{name}_noise"): rate for name, rate in levels.items()}
        named |= {f"The rate of {key}": rate for key, rate in self._rates}
        if self.preset:
            named[f"The rate of {option(MODEL_FLAG)}"] = self.preset[1]
        for name, rate in named.items():
            if not 0 <= rate <= 1:
                raise InputError(f"{name} is {rate}, which is not a probability. Give a value from 0 to 1.")
        if bias is not None and not bias >= 0:
            raise InputError(f"{option('bias')} is {bias}. Give a ratio of 0 or more, or inf for pure dephasing.")

    @classmethod
    def uniform(cls, rate: float) -> Noise:
        """Gidney's uniform depolarizing model: every gate, reset, measurement and wait fails at this rate."""
        return cls(model=f"uniform:{float(rate)!r}")

    @classmethod
    def si1000(cls, rate: float) -> Noise:
        """Gidney's model of a superconducting device, in which a two-qubit gate fails at this rate."""
        return cls(model=f"si1000:{float(rate)!r}")

    @property
    def levels(self) -> dict[str, float]:
        """The rates that are given, by their rule's name."""
        return dict(self._levels)

    @property
    def rates(self) -> dict[str, float]:
        """Those of single kinds of gate, and of single places."""
        return dict(self._rates)

    @property
    def preset(self) -> tuple[str, float] | None:
        """The name and the rate of a model that is given as text."""
        if not isinstance(self.model, str):
            return None
        name, rate = split_preset(self.model)
        try:
            return name, float(rate)
        except ValueError:
            raise InputError(
                f"{option('noise_model')} has the rate {rate!r}, which is not one number. Write {name}:0.001. "
                "Only `simulate` takes lists of rates."
            ) from None

    def at(self, **levels: float) -> Noise:
        """The same, with other values for some rules."""
        return Noise(bias=self.bias, rates=self.rates, model=self.model, **(self.levels | levels))

    def __bool__(self) -> bool:
        return any((*self.levels.values(), *self.rates.values(), self.model is not None))

    def __repr__(self) -> str:
        given = self.levels | {"bias": self.bias, "rates": self.rates or None, "model": self.model}
        return f"Noise({', '.join(f'{name}={value!r}' for name, value in given.items() if value is not None)})"


def split_preset(text: str) -> tuple[str, str]:
    name, _, rates = text.partition(":")
    require_choice("noise model", name.strip().lower(), PRESETS)
    return name.strip().lower(), rates

"""Describe the noise that a user adds to a circuit, as a tuple of rules.

`circuits/noise/placement.py` places the rules in a circuit. To support another named rate, add one entry to `RULES`.
Its flag, its keyword, its sweep and its column are all derived from that entry.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from msdsim.base.errors import InputError, option, require_choice
from msdsim.protocol.noise_rules import DeviceRule, Effect, FlagRule, ModelRule, NoiseRule, SiteKind, standard_name


class RateFlag(NamedTuple):
    """This describes a named rate. `name` is its keyword in `Noise`, and `flag` is its keyword everywhere else."""

    name: str
    site: SiteKind
    effect: Effect
    meaning: str

    @property
    def flag(self) -> str:
        return f"{self.name}_noise"


RULES = (
    RateFlag(
        "gate",
        SiteKind.TWO_QUBIT,
        Effect.DEPOLARIZE,
        "After each two-qudit gate, a non-identity Pauli with this probability.",
    ),
    RateFlag(
        "single",
        SiteKind.ONE_QUBIT,
        Effect.DEPOLARIZE,
        "After each one-qudit gate, a non-identity Pauli with this probability.",
    ),
    RateFlag("measure", SiteKind.MEASURE, Effect.FLIP, "Each measurement reports a wrong value with this probability."),
    RateFlag("idle", SiteKind.IDLE, Effect.DEPOLARIZE, "A one-qudit error in each layer that a qudit waits through."),
    RateFlag("reset", SiteKind.RESET, Effect.FLIP, "Each reset prepares the opposite state with this probability."),
    RateFlag(
        "erasure",
        SiteKind.TWO_QUBIT,
        Effect.ERASE,
        "After each two-qudit gate, a heralded erasure of each qudit with this probability. The heralds are "
        "post-selected detectors with the tag erasure.",
    ),
)
MODEL_FLAG = "noise_model"
MODEL_BIAS_FLAG = "model_bias"
PRESETS = ("uniform", "si1000")
# These are Gidney's models, with the rates of his package stimflow. Each row ends with the multiple of the rate that
# each preset uses.
_PRESET_RULES = (
    (SiteKind.TWO_QUBIT, Effect.DEPOLARIZE, (1, 1)),
    (SiteKind.ONE_QUBIT, Effect.DEPOLARIZE, (1, Fraction(1, 10))),
    (SiteKind.RESET, Effect.FLIP, (1, 2)),
    (SiteKind.MEASURE, Effect.FLIP, (1, 5)),
    (SiteKind.MEASURE, Effect.DEPOLARIZE, (1, 1)),
    (SiteKind.RESET_OF_MR, Effect.DEPOLARIZE, (1, 1)),
    (SiteKind.IDLE, Effect.DEPOLARIZE, (1, Fraction(1, 10))),
    (SiteKind.SLOW_IDLE, Effect.DEPOLARIZE, (0, 2)),
)


@dataclass(frozen=True, init=False)
class Noise:
    """Describe the noise to add to a circuit. Each rate is the total probability of an error.

    Args:
        rules: Your own `NoiseRule`s. They add to the noise that the keywords give.
        bias: The probability of errors made of Z alone, divided by that of all other errors. None means depolarizing.
        rates: Rates that replace `gate` or `single` for one kind of gate (`"cx"`) or one location (`"cx:0,1"`).
        model: A `qiskit_aer.noise.NoiseModel`, or text such as `"si1000:0.001"`. It adds to the other noise.
        model_bias: The bias of the depolarizing noise of a `model` that is given as text.
        **levels: The named rates. `gate` and `single` depolarize after each two-qudit and one-qudit gate, and `idle`
            in each layer that a qudit waits through. `measure` flips a result, and `reset` flips a prepared state.
            `erasure` is a heralded erasure of each qudit after each two-qudit gate.

    Examples:
        >>> import msdsim
        >>> msdsim.Noise(gate=0.001, measure=0.002)
        Noise(gate=0.001, measure=0.002)
        >>> msdsim.Noise([msdsim.NoiseRule("Z", 0.01, after="cx")], model="uniform:0.001")
        Noise([NoiseRule('Z', 0.01, after='cx')], model='uniform:0.001')
    """

    own_rules: tuple[NoiseRule, ...]
    _levels: tuple[tuple[str, float], ...]
    _rates: tuple[tuple[str, float], ...]
    bias: float | None
    model: Any
    model_bias: float | None

    def __init__(
        self,
        rules: NoiseRule | Iterable[NoiseRule] = (),
        *,
        bias: float | None = None,
        rates: Mapping[str, float] | None = None,
        model: Any = None,
        model_bias: float | None = None,
        **levels: float,
    ) -> None:
        if unknown := levels.keys() - {rule.name for rule in RULES}:
            raise TypeError(f"Noise() got an unexpected keyword argument {min(unknown)!r}")
        own_rules = tuple(rules) if isinstance(rules, Iterable) else (rules,)
        if not all(isinstance(rule, NoiseRule) for rule in own_rules):
            raise InputError(
                f"Noise takes a list of NoiseRules, and is given {rules!r:.60}. Give a rate by its name, as in "
                "Noise(gate=0.001)."
            )
        vars(self).update(own_rules=own_rules, _levels=tuple(levels.items()), _rates=tuple((rates or {}).items()))
        vars(self).update(bias=bias, model=model, model_bias=model_bias)
        self._require_valid_values()

    def _require_valid_values(self) -> None:
        named = {option(f"{name}_noise"): rate for name, rate in self._levels}
        named |= {f"The rate of {key}": rate for key, rate in self._rates}
        if self.preset:
            named[f"The rate of {option(MODEL_FLAG)}"] = self.preset[1]
        elif self.model_bias is not None:
            raise InputError(
                f"{option(MODEL_BIAS_FLAG)} shapes the noise of the models uniform and si1000, and neither is given. "
                f"Add {option(MODEL_FLAG, 'uniform:0.001')}, or use {option('bias')} for the other rates."
            )
        for name, rate in named.items():
            if not 0 <= rate <= 1:
                raise InputError(f"{name} is {rate}, which is not a probability. Give a value from 0 to 1.")
        for name, bias in ("bias", self.bias), (MODEL_BIAS_FLAG, self.model_bias):
            if bias is not None and not bias >= 0:
                raise InputError(f"{option(name)} is {bias}. Give a ratio of 0 or more, or inf for pure dephasing.")

    @classmethod
    def uniform(cls, rate: float, bias: float | None = None) -> Noise:
        """Return Gidney's uniform model, in which every gate, reset, measurement and idle step fails at one rate.

        Args:
            rate: The probability of each error.
            bias: The probability of depolarizing errors made of Z alone, divided by that of all the others.

        Returns:
            The noise model.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise.uniform(0.001)
            Noise(model='uniform:0.001')
        """
        return cls(model=f"uniform:{float(rate)!r}", model_bias=bias)

    @classmethod
    def si1000(cls, rate: float, bias: float | None = None) -> Noise:
        """Return SI1000, Gidney's model of a superconducting device.

        Args:
            rate: The probability that a two-qubit gate fails. The other rates are fixed multiples of it.
            bias: The probability of depolarizing errors made of Z alone, divided by that of all the others.

        Returns:
            The noise model.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise.si1000(0.001, bias=10)
            Noise(model='si1000:0.001', model_bias=10)
        """
        return cls(model=f"si1000:{float(rate)!r}", model_bias=bias)

    @functools.cached_property
    def rules(self) -> tuple[NoiseRule, ...]:
        """Return all the rules: first those that the keywords stand for, and then your own.

        Examples:
            >>> import msdsim
            >>> [rule.rate for rule in msdsim.Noise(gate=0.001, measure=0.002).rules]
            [0.001, 0.002]
        """
        return (*self._model_rules(), *self._flag_rules(), *self.own_rules)

    def _model_rules(self) -> Iterator[NoiseRule]:
        if self.preset:
            name, rate = self.preset
            rule = functools.partial(FlagRule, flag=MODEL_FLAG, bias_flag=MODEL_BIAS_FLAG, preset=name)
            for site, effect, multiples in _PRESET_RULES:
                if multiple := multiples[PRESETS.index(name)]:
                    yield rule(effect, rate, after=site, bias=self.model_bias, multiple=Fraction(multiple))
        elif self.model is not None:
            yield ModelRule(self.model)

    def _flag_rules(self) -> Iterator[NoiseRule]:
        rule = functools.partial(FlagRule, bias=self.bias)
        for key, rate in {standard_name(key): rate for key, rate in self._rates}.items():
            yield rule(Effect.DEPOLARIZE, rate, after=key, flag=rate_flag(key), is_exclusive=True)
        for one in RULES:
            if level := self.levels.get(one.name):
                is_exclusive = one.effect is Effect.DEPOLARIZE
                yield rule(one.effect, level, after=one.site, flag=one.flag, is_exclusive=is_exclusive)

    @property
    def levels(self) -> dict[str, float]:
        """Return the rates that were given by name, such as `gate`.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise(gate=0.001).levels
            {'gate': 0.001}
        """
        return dict(self._levels)

    @property
    def rates(self) -> dict[str, float]:
        """Return the rates that were given for single kinds of gate and for single locations.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise(gate=0.001, rates={"cx:0,1": 0.01}).rates
            {'cx:0,1': 0.01}
        """
        return dict(self._rates)

    @property
    def preset(self) -> tuple[str, float] | None:
        """Return the name and the rate of a model that was given as text, or None if there is no such model.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise.si1000(0.001).preset
            ('si1000', 0.001)
        """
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

    @property
    def device(self) -> Any:
        """Return the calibrated device whose noise this includes, or None if there is none.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise(gate=0.001).device is None
            True
        """
        return next((rule.device for rule in self.own_rules if isinstance(rule, DeviceRule)), None)

    def at(self, **levels: float) -> Noise:
        """Return a copy with other values for some of the named rates.

        Args:
            **levels: The rates to set, such as `gate` or `measure`.

        Returns:
            The new noise model.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise(gate=0.001, measure=0.002).at(gate=0.005)
            Noise(gate=0.005, measure=0.002)
        """
        keywords: dict[str, Any] = self._keywords() | levels
        return Noise(self.own_rules, **keywords)

    def with_rules(self, *rules: NoiseRule) -> Noise:
        """Return a copy that has these rules too.

        Args:
            *rules: The rules to add.

        Returns:
            The new noise model.

        Examples:
            >>> import msdsim
            >>> msdsim.Noise(gate=0.001).with_rules(msdsim.NoiseRule("Z", 0.01, after="cx"))
            Noise([NoiseRule('Z', 0.01, after='cx')], gate=0.001)
        """
        return Noise((*self.own_rules, *rules), **self._keywords())

    def _keywords(self) -> dict[str, Any]:
        others = {"bias": self.bias, "rates": self.rates or None, "model": self.model, "model_bias": self.model_bias}
        return self.levels | {name: value for name, value in others.items() if value is not None}

    def __bool__(self) -> bool:
        return any((*self.levels.values(), *self.rates.values(), self.model is not None, self.own_rules))

    def __repr__(self) -> str:
        rules = [repr(list(self.own_rules))] if self.own_rules else []
        return f"Noise({', '.join([*rules, *(f'{name}={value!r}' for name, value in self._keywords().items())])})"


def split_preset(text: str) -> tuple[str, str]:
    """Split text such as `si1000:0.001` into the model's name and its rates."""
    name, _, rates = text.partition(":")
    require_choice("noise model", name.strip().lower(), PRESETS)
    return name.strip().lower(), rates


def rate_flag(key: str) -> str:
    """Return the name by which a sweep sets the rate of one kind of gate or of one location."""
    return "rate_of_" + re.sub(r"\W", "_", standard_name(key))

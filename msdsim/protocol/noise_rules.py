"""Define noise rules, which say which error happens, how often, and where. They do not depend on any circuit."""

from __future__ import annotations

import enum
import functools
import numbers
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from fractions import Fraction
from typing import Any

from msdsim.base.errors import InputError

_SPELLINGS = {"cnot": "cx", "s_dag": "sdg", "t_dag": "tdg", "cs_dag": "csdg"}


class SiteKind(enum.Enum):
    """This is a kind of location for noise. Each value says, for messages, what a circuit without one lacks."""

    TWO_QUBIT = "no gate on two or more qudits"
    ONE_QUBIT = "no one-qudit gate"
    MEASURE = "no measurement"
    RESET = "no reset"
    IDLE = "no qudit that waits"
    # Only Gidney's models tell these two apart from the others.
    RESET_OF_MR = "no measurement with a reset"
    SLOW_IDLE = "no qudit that waits while another is measured or reset"

    __hash__ = object.__hash__  # An enum's own hash runs in Python, and placement takes one at every site.


class Effect(enum.StrEnum):
    """This names an error that is not a fixed product of Paulis."""

    DEPOLARIZE = "depolarize"
    DEPOLARIZE_EACH = "depolarize1"
    FLIP = "flip"
    ERASE = "erase"


SITE_NAMES = {kind.name.lower(): kind for kind in SiteKind if kind not in (SiteKind.RESET_OF_MR, SiteKind.SLOW_IDLE)}


@dataclass(frozen=True, repr=False)
class NoiseRule:
    """Describe an error that happens with some probability after, or before, each operation of some kind.

    Args:
        error: `"X"`, `"Y"` or `"Z"` acts on each qubit independently, and a product such as `"ZZ"` on all of them.
            `"depolarize"` is a random Pauli on the qubits together, and `"depolarize1"` on each independently.
            `"flip"` is a measurement's wrong result or a reset's opposite state. `"erase"` is a heralded erasure of
            each qubit.
        rate: The total probability of the error. For an idle qubit, it is the probability in each layer.
        after: `"two_qubit"`, `"one_qubit"`, `"measure"`, `"reset"` or `"idle"`. It may also be a gate's name such as
            `"cx"`, its Qiskit label, or one location such as `"cx:0,1"`.
        before: The same choices, for an error that precedes the operation. Give either `after` or `before`.
        qubits: The rule applies only to operations on one of these qubits, and the error affects no other qubit.
        layers: The rule applies only in these layers, which are counted from 0.
        tag: The rule applies only to operations with this Stim tag.
        onto: The qubits that suffer the error, in place of the operation's own. For crosstalk, it may be a mapping
            from each qubit to its neighbours.
        bias: For depolarizing noise, the probability of errors made of Z alone, divided by that of all others.

    Examples:
        >>> import msdsim
        >>> msdsim.NoiseRule("Z", 0.01, after="cx", qubits=[3])
        NoiseRule('Z', 0.01, after='cx', qubits=(3,))
    """

    error: str
    rate: float
    _: KW_ONLY
    after: str | SiteKind | None = None
    before: str | None = None
    qubits: Collection[int] | None = None
    layers: Collection[int] | None = None
    tag: str | None = None
    onto: Sequence[int] | Mapping[int, Sequence[int]] | None = field(default=None, hash=False)
    bias: float | None = None

    def __post_init__(self) -> None:
        # The rule keeps copies, so that a later change to the user's list cannot change it.
        copies: dict[str, Any] = {name: _indices(name, getattr(self, name)) for name in ("qubits", "layers")}
        if isinstance(self.onto, Mapping):
            copies["onto"] = {qubit: _indices("onto", self.onto[qubit]) for qubit in _indices("onto", self.onto) or ()}
        else:
            copies["onto"] = _indices("onto", self.onto)
        vars(self).update(copies)
        if problem := self._find_problem():
            raise InputError(f"{self!r} {problem}")

    def _find_problem(self) -> str | None:
        if not isinstance(self.error, str) or not (self.error in list(Effect) or re.fullmatch("[IXYZ]+", self.error)):
            return f"has an unknown error. Give a Pauli such as 'Z' or 'ZZ', or one of {', '.join(Effect)}."
        if not (isinstance(self.rate, numbers.Real) and 0 <= self.rate <= 1):
            return "has a rate that is not a probability. Give one number from 0 to 1."
        if (self.after is None) == (self.before is None) or not isinstance(self.after or self.before, str | SiteKind):
            return "needs one place. Give either `after` or `before`, as in after='cx' or before='measure'."
        flips_its_own = self.after and self.onto is None and self.selector in (SiteKind.MEASURE, SiteKind.RESET)
        if self.error == Effect.FLIP and not flips_its_own:
            return "has nothing to flip. Give after='measure' or after='reset' with no `onto`, or use the error 'X'."
        if self.selector is SiteKind.IDLE and self.tag is not None:
            return "names a tag, and a wait has none. Choose the waits by `layers` or `qubits`."
        if self.bias is not None and self.error not in (Effect.DEPOLARIZE, Effect.DEPOLARIZE_EACH):
            return "has a bias, which only shapes depolarizing noise. Leave it out, or use the error 'depolarize'."
        if self.bias is not None and not (isinstance(self.bias, numbers.Real) and self.bias >= 0):
            return "has a bias that is not a ratio. Give 0 or more, or inf for pure dephasing."
        return None

    @functools.cached_property
    def probability(self) -> Fraction:
        """Return the error's probability as an exact fraction.

        Examples:
            >>> import msdsim
            >>> msdsim.NoiseRule("Z", 0.01, after="cx").probability
            Fraction(1, 100)
        """
        return Fraction(repr(float(self.rate)))

    @functools.cached_property
    def selector(self) -> SiteKind | str:
        """Return the kind of location that the rule applies to, or the standard spelling of its gate or location.

        Examples:
            >>> import msdsim
            >>> msdsim.NoiseRule("Z", 0.01, after="CNOT:0, 1").selector
            'cx:0,1'
        """
        name = self.after or self.before or ""
        return name if isinstance(name, SiteKind) else SITE_NAMES.get(standard_name(name), standard_name(name))

    def __repr__(self) -> str:
        given = [(one.name, getattr(self, one.name)) for one in fields(NoiseRule) if one.kw_only]
        keywords = "".join(f", {name}={value!r:.60}" for name, value in given if value is not None)
        return f"NoiseRule({self.error!r}, {self.rate!r}{keywords})"


@dataclass(frozen=True, repr=False, kw_only=True)
class FlagRule(NoiseRule):
    """This rule's probability is a `multiple` of the value of a `flag`, so that a sweep can change it.

    Among the rules that are marked `is_exclusive`, only the most specific applies at a location. That is how one gate's
    own rate replaces `gate_noise`. A rule that belongs to a `preset` follows the conventions of Gidney's models.
    """

    flag: str
    multiple: Fraction = Fraction(1)
    bias_flag: str = "bias"
    is_exclusive: bool = False
    preset: str | None = None

    def __post_init__(self) -> None:
        """Skip the checks, since `Noise` has made them with messages that name the flags."""

    @functools.cached_property
    def probability(self) -> Fraction:
        return super().probability * self.multiple

    @functools.cached_property
    def selector(self) -> SiteKind | str:
        return self.after if isinstance(self.after, SiteKind) else standard_name(self.after or "")


@dataclass(frozen=True, repr=False, init=False)
class ModelRule(NoiseRule):
    """This rule wraps a Qiskit Aer `NoiseModel`, which assigns its errors to gates by their names."""

    model: Any = field(default=None, hash=False)

    def __init__(self, model: Any) -> None:
        vars(self).update(error="model", rate=1.0, onto=None, model=model)


@dataclass(frozen=True, repr=False, init=False)
class DeviceRule(NoiseRule):
    """This rule holds all the noise of a calibrated device. It is placed before any other rule."""

    device: Any = field(default=None, hash=False)

    def __init__(self, device: Any) -> None:
        vars(self).update(error="device", rate=1.0, onto=None, device=device)


@dataclass(frozen=True, repr=False, init=False)
class TwirlRule(NoiseRule):
    """Replace every channel by its Pauli twirl, after all other rules have been placed."""

    def __init__(self) -> None:
        vars(self).update(error="twirl", rate=1.0, onto=None)


@functools.lru_cache(maxsize=2**12)
def standard_name(key: str) -> str:
    """Return the standard spelling of a gate's name, or of a location such as `CNOT:0, 1`."""
    name, colon, qudits = re.sub(r"\s", "", key).lower().partition(":")
    return _SPELLINGS.get(name, name) + colon + qudits


def _indices(name: str, given: Any) -> Collection[int] | None:
    if given is None or (isinstance(given, range) and name == "layers" and given):
        return given
    values = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(value, numbers.Integral) and int(value) >= 0 for value in values):
        raise InputError(f"A NoiseRule has {name}={given!r:.60}. Give whole numbers from 0 up, as in {name}=[2, 3].")
    return tuple(dict.fromkeys(map(int, values)))

"""The noise of a circuit's own gates and measurements."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from msdsim.base.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Each rate is the total probability of an error.

    Attributes:
        gate: After each two-qudit gate, a non-identity Pauli: Stim's `DEPOLARIZE2`.
        single: The same after each one-qudit gate: `DEPOLARIZE1`.
        measure: A measurement reports a wrong value.
        idle: A one-qudit error in each layer of gates that a qudit waits through.
        bias: The probability of errors made of Z alone, over that of all others. None is depolarizing.
        rates: Rates that replace `gate` or `single` for one kind of gate (`"cx"`) or one place (`"cx:0,1"`).
        model: A `qiskit_aer.noise.NoiseModel`, applied on top of the rest.
    """

    gate: float = 0.0
    single: float = 0.0
    measure: float = 0.0
    idle: float = 0.0
    bias: float | None = None
    rates: Mapping[str, float] = field(default_factory=dict)
    model: Any = None

    def __post_init__(self) -> None:
        flags = {f"--{kind}-noise": getattr(self, kind) for kind in ("gate", "single", "measure", "idle")}
        for name, rate in (flags | {f"The rate of {key}": rate for key, rate in self.rates.items()}).items():
            if not 0 <= rate <= 1:
                raise InputError(f"{name} is {rate}, which is not a probability. Give a value from 0 to 1.")
        if self.bias is not None and not self.bias >= 0:
            raise InputError(f"--bias is {self.bias}. Give a ratio of 0 or more, or inf for pure dephasing.")

    def __bool__(self) -> bool:
        return any((self.gate, self.single, self.measure, self.idle, *self.rates.values(), self.model is not None))

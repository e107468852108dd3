"""Places a `Noise` in a circuit, as channels."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from msdsim.base.balls import as_typed
from msdsim.base.errors import InputError
from msdsim.circuits.circuit import Channel, Circuit, Gate, Measure, Operation
from msdsim.circuits.noise_model import ModelChannels
from msdsim.protocol.noise import Noise


def with_noise(circuit: Circuit, noise: Noise) -> Circuit:
    if not noise:
        return circuit
    rates = _rates_in_use(circuit, noise)
    model = None if noise.model is None else ModelChannels(noise.model, circuit)
    operations: list[Operation] = []
    for index, (operation, waits) in enumerate(_with_waits(circuit)):
        before = [_idle(wire, layers, noise, circuit.dimension) for wire, layers in waits]
        after: list[Channel | None] = []
        if isinstance(operation, Measure):
            before.append(Channel("flip", operation.wires, as_typed(noise.measure)) if noise.measure else None)
            before += model.before(operation) if model else []
        elif isinstance(operation, Gate) and not operation.ideal:
            usual = noise.single if len(operation.qudits) == 1 else noise.gate
            rate = rates.get(operation.place, rates.get(operation.name, usual))
            after.append(_pauli_error(operation.qudits, as_typed(rate), noise.bias, circuit.dimension))
            after += model.after(operation) if model else []
        operations += [replace(channel, cause=index) for channel in before if channel]
        operations += [operation] if operation else []
        operations += [replace(channel, cause=index) for channel in after if channel]
    return replace(circuit, operations=tuple(operations))


def _rates_in_use(circuit: Circuit, noise: Noise) -> dict[str, float]:
    gates = [gate for gate in circuit.gates() if not gate.ideal]
    names = sorted({gate.name for gate in gates})
    rates = {re.sub(r"\s", "", key).lower().replace("cnot", "cx"): rate for key, rate in noise.rates.items()}
    for key in rates.keys() - {*names, *(gate.place for gate in gates)}:
        example = f", or one place such as {gates[0].place}" if gates else ""
        raise InputError(
            f"A rate is given for `{key}`, and the circuit has no such gate. Name one of {', '.join(names)}{example}."
        )
    return rates


def _pauli_error(wires: tuple[int, ...], rate: Fraction, bias: float | None, d: int) -> Channel | None:
    if not rate:
        return None
    if bias is None:
        return Channel("depolarize", wires, rate)
    table = np.empty((d * d,) * len(wires))
    dephasing = table[(slice(d),) * len(wires)]
    table[:] = float(rate) / (1 + bias) / (table.size - dephasing.size)
    dephasing[:] = float(rate) * (1 - 1 / (1 + bias)) / (dephasing.size - 1)
    table.flat[0] = 1 - rate
    return Channel("pauli", wires, table=table)


def _idle(wire: int, layers: int, noise: Noise, d: int) -> Channel | None:
    """One channel for a whole wait."""
    once = _pauli_error((wire,), as_typed(noise.idle), noise.bias, d) if layers else None
    if once is None:
        return None
    if once.table is None:
        scrambled = Fraction(d * d, d * d - 1)
        return replace(once, rate=(1 - (1 - scrambled * once.rate) ** layers) / scrambled)
    repeated = np.fft.ifft2(np.fft.fft2(once.table.reshape(d, d)) ** layers).real
    return replace(once, table=np.maximum(repeated, 0).ravel())


def _with_waits(circuit: Circuit) -> Iterator[tuple[Operation | None, list[tuple[int, int]]]]:
    """Each operation, with the layers that its qudits wait before it when all run as early as they can.

    An ancilla waits only once it is in use. The outputs wait for the end, which comes as None.
    """
    ready = dict.fromkeys(circuit.inputs, 0)
    for operation in circuit.operations:
        waits = []
        if isinstance(operation, Gate):
            start = max(ready.get(wire, 0) for wire in operation.wires)
            waits = [(qudit, start - ready.get(qudit, start)) for qudit in operation.qudits]
            ready |= dict.fromkeys(operation.qudits, start + (not operation.ideal))
        yield operation, waits
    end = max(ready.values(), default=0)
    yield None, [(wire, end - ready.get(wire, end)) for wire in circuit.outputs]

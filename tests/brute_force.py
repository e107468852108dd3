"""Random tasks, and their outcome by a density matrix for each history of measurement results.

It reads the operations' fields, and uses none of the package's passes, matrices or tables.
"""

import functools
import itertools
from fractions import Fraction

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

from msdsim.circuits.channels import (
    BiasedDepolarizing,
    BitFlip,
    Channel,
    Depolarizing,
    ErrorChain,
    KrausChannel,
    MeasurementError,
    PauliChannel,
)
from msdsim.circuits.circuit import Circuit, Conditional, Gate, Measure, Reset, Rotation
from msdsim.circuits.conditions import AllOf, Parity
from msdsim.circuits.task import Observable, Task
from msdsim.protocol.states import mixed_state, pure_state
from tests.oracles import gate_matrix, random_density, weyl


def random_task(seed, d, width, length, *, clifford=False, noisy=True, most_records=5):
    """With `clifford`, only what the Pauli sum takes."""
    random = np.random.default_rng(seed)
    operations, records = [], 0

    def some(count):
        return tuple(random.permutation(width)[: min(count, width)].tolist())

    def chance():
        return Fraction(int(random.integers(1, 30)), 100)

    def symbols(qudits, least=1):
        return tuple(random.integers(least, d * d, len(qudits)).tolist())

    def parity():
        terms = random.integers(records, size=random.integers(1, 4)).tolist()
        return Parity(tuple(sorted(terms)), int(random.integers(d)))

    def gate():
        kind = random.choice(["one", "two", "two"] + ([] if clifford else ["rotation", "rotation", "matrix"]))
        power = int(random.integers(1, d))
        if kind == "one" or width == 1:
            name = random.choice(["h", "h", "s", "x", "z", "mul"][: 5 if d == 2 else 6])
            return Gate(str(name), some(1), 1 if name == "h" else power)
        if kind == "two":
            return Gate(str(random.choice(["cx", "cz"])), some(2), power)
        if kind == "matrix":
            qudits = some(random.integers(1, 4 if d < 5 else 3))
            return Gate("u", qudits, matrix=unitary_group.rvs(d ** len(qudits), random_state=random))
        if d > 2:  # The qudit T gate, up to a Clifford.
            return Gate("t", some(1), matrix=np.diag(np.exp(2j * np.pi * np.arange(d) ** 3 / (9 if d == 3 else d))))
        qudits, turn = some(random.integers(1, 4)), Fraction(int(random.integers(-4, 5)), 4)
        return Rotation("r", qudits, symbols(qudits), turn, float(random.choice([0, 0.37])))

    def channel():
        qudits = some(random.integers(1, 3 if d < 5 else 2))
        kinds = ["depolarize", "flip", "biased"] + (["pauli", "chain"] if d == 2 or not clifford else [])
        match random.choice(kinds + ([] if clifford else ["kraus"])):
            case "depolarize":
                return Depolarizing(qudits, chance(), repeats=int(random.integers(1, 3)))
            case "flip":
                return BitFlip(qudits[:1], chance())
            case "biased":
                return BiasedDepolarizing(qudits, chance(), random.choice([0.5, np.inf]), repeats=2)
            case "kraus":
                size = d ** len(qudits)
                isometry = unitary_group.rvs(3 * size, random_state=random)[:, :size]
                return KrausChannel(qudits, isometry.reshape(3, size, size))
            case kind:
                qudits = some(3) if kind == "chain" and d == 2 else qudits
                errors = tuple((chance(), symbols(qudits, 0)) for _ in range(random.integers(1, 4)))
                return (ErrorChain if kind == "chain" else PauliChannel)(qudits, errors)

    def measurement():
        if d > 2 or random.random() < 0.6:
            return Measure(
                "measure", some(1), records, symbols([0]) if d == 2 else (1,), d == 2 and random.random() < 0.3
            )
        qudits = some(random.integers(0, 4))
        return Measure("mpp", qudits, records, symbols(qudits), bool(random.integers(2)))

    for kind in random.choice(
        ["gate", "noise", "measure", "reset", "feedback"], length, p=[0.5, 0.17, 0.17, 0.06, 0.1]
    ):
        if kind == "noise" and noisy:
            operations.append(channel())
        elif kind == "measure" and records < most_records:
            operations.append(measurement())
            if noisy and random.random() < 0.5:
                rate_of_one = chance() if d == 2 and not clifford and random.random() < 0.3 else None
                operations.append(MeasurementError(records, chance(), rate_of_one))
            records += 1
        elif kind == "reset":
            operations.append(Reset("reset", some(1), symbols([0])[0] if d == 2 else 1))
        elif kind == "feedback" and records and not clifford:
            condition = parity() if d > 3 or random.random() < 0.6 else AllOf((parity(), parity()), negated=True)
            chosen = gate()
            operations.append(Conditional(chosen if d ** len(chosen.qudits) <= 9 else Gate("z", some(1)), condition))
        elif kind == "feedback" and records and d == 2:
            operations.append(Conditional(Gate(str(random.choice(list("xyz"))), some(1)), parity()))
        else:
            operations.append(gate())
    states = [mixed_state(random_density(random, d)) for _ in range(1 if clifford else 2)]
    return Task(
        circuit=Circuit(d, width, tuple(operations)),
        inputs={qudit: states[qudit % len(states)] for qudit in sorted(some(random.integers(width + 1)))},
        accept=tuple(parity() for _ in range(random.integers(3) if records else 0)),
        outputs=some(random.integers(3)),
        target=pure_state(random.normal(size=d) + 1j * random.normal(size=d)),
        observables=tuple(Observable(i, parity().records, 0) for i in range(random.integers(3) if records else 0)),
    )


def _pauli(d, symbols):
    return functools.reduce(np.kron, [weyl(d, *divmod(symbol, d)) for symbol in symbols], np.eye(1))


def _unitary(gate, d):
    if isinstance(gate, Rotation):
        return expm(-0.5j * (np.pi * float(gate.half_turns) + gate.radians) * _pauli(2, gate.symbols))
    return gate_matrix(gate.name, gate.power, d) if gate.matrix is None else gate.matrix


def _errors(channel, d, scale):
    """Each Pauli error with its probability."""
    if isinstance(channel, PauliChannel):
        chances = [scale * float(chance) for chance, _ in channel.errors]
        if isinstance(channel, ErrorChain):
            chances = [chance * np.prod(1 - np.array(chances[:at])) for at, chance in enumerate(chances)]
        return list(zip(chances, [symbols for _, symbols in channel.errors], strict=True))
    every = list(
        itertools.product(range(0, d * d, d if isinstance(channel, BitFlip) else 1), repeat=len(channel.qudits))
    )[1:]
    only_z, odds = np.array([max(symbols) < d for symbols in every]), np.ones(len(every))
    if isinstance(channel, BiasedDepolarizing):
        odds = np.where(only_z, 1 / only_z.sum(), 1 / channel.bias / (~only_z).sum())
    return list(zip(scale * float(channel.rate) * odds / odds.sum(), every, strict=True))


def _holds(condition, history, d):
    if isinstance(condition, Parity):
        return sum(history[record] for record in condition.records) % d == condition.value
    return all(_holds(part, history, d) for part in condition.parts) != condition.negated


def brute_force(task, eps=0.0, scale=1.0):
    """The unnormalised matrix of each output, and the unnormalised distribution of the observables."""
    d, n = task.dimension, task.circuit.width

    def sandwiched(state, operators, qudits):
        total = 0
        for operator in operators:
            tensor = state
            for part, axes in (operator, list(qudits)), (operator.conj(), [n + qudit for qudit in qudits]):
                moved = np.moveaxis(tensor, axes, range(len(axes)))
                tensor = np.moveaxis((part @ moved.reshape(len(part), -1)).reshape(moved.shape), range(len(axes)), axes)
            total = total + tensor
        return total

    def projector(symbols, value):
        turned = _pauli(d, symbols) * np.exp(-2j * np.pi * value / d)
        return sum(np.linalg.matrix_power(turned, power) for power in range(d)) / d

    def branches(step, history, state):
        if isinstance(step, Measure):
            for value in range(d):
                yield (
                    (*history, (value + step.inverted) % d),
                    sandwiched(state, [projector(step.symbols, value)], step.qudits),
                )
        elif isinstance(step, MeasurementError):
            rate = scale * float(step.rate_of_one if history[-1] and step.rate_of_one is not None else step.rate)
            for value in range(d):
                yield (*history[:-1], value), state * (1 - rate if value == history[-1] else rate / (d - 1))
        elif isinstance(step, Reset):
            start = np.linalg.eigh(projector([step.symbol], 0))[1][:, -1]
            yield history, sandwiched(state, [np.outer(start, row) for row in np.eye(d)], step.qudits)
        elif isinstance(step, KrausChannel):
            yield history, sandwiched(state, step.operators, step.qudits)
        elif isinstance(step, Channel):
            errors = _errors(step, d, scale)
            for _ in range(step.repeats):
                struck = sandwiched(
                    state, [chance**0.5 * _pauli(d, symbols) for chance, symbols in errors], step.qudits
                )
                state = (1 - sum(chance for chance, _ in errors)) * state + struck
            yield history, state
        elif not isinstance(step, Conditional) or _holds(step.condition, history, d):
            yield history, sandwiched(state, [_unitary(getattr(step, "gate", step), d)], step.qudits)
        else:
            yield history, state

    starts = [task.inputs[q].matrix(eps) if q in task.inputs else np.diag(np.eye(d)[0]) for q in range(n)]
    histories = {(): functools.reduce(np.kron, starts).reshape((d,) * 2 * n)}
    for step in task.circuit.operations:
        following = {}
        for history, state in (pair for item in histories.items() for pair in branches(step, *item)):
            following[history] = following.get(history, 0) + state
        histories = following
    matrices, parities = np.zeros((len(task.outputs), d, d), complex), np.zeros((d,) * len(task.observables))
    for history, state in histories.items():
        if all(_holds(parity, history, d) for parity in task.accept):
            values = tuple(sum(history[record] for record in one.records) % d for one in task.observables)
            parities[values] += np.trace(state.reshape(d**n, -1)).real
            for matrix, qudit in zip(matrices, task.outputs, strict=True):
                matrix += np.einsum("aibajb->ij", state.reshape((d**qudit, d, d ** (n - qudit - 1)) * 2))
    return matrices, parities

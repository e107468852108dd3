"""Slow, plain ways to the same answers. They share no arithmetic with the package."""

import functools
import itertools
import json
import time
from pathlib import Path

import numpy as np
import pytest

from msdsim.base.paulis import Paulis
from msdsim.codes.stabilizer import build_code

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests/samples"
PUBLISHED = json.loads((ROOT / "validation/published.json").read_text())["codes"]
FIVE = ["+XZZXI", "+IXZZX", "+XIXZZ", "+ZXIXZ"]
T_VECTOR = np.array([np.cos(np.arccos(3**-0.5) / 2), np.exp(0.25j * np.pi) * np.sin(np.arccos(3**-0.5) / 2)])
STRANGE_VECTOR = np.array([0, 1, -1]) / 2**0.5


def close(expected, rel=1e-9):
    """Relative alone, since many of the figures are tiny."""
    return pytest.approx(expected, rel=rel, abs=0)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def weyl(d, x, z):
    shift, clock = np.roll(np.eye(d), x, axis=0), np.diag(np.exp(2j * np.pi * z * np.arange(d) / d))
    return (1j ** (x * z) if d == 2 else np.exp(2j * np.pi * x * z * (d + 1) / 2 / d)) * shift @ clock


def dense(paulis, row):
    d = paulis.dimension
    factors = [weyl(d, x, z) for x, z in zip(paulis.x[row], paulis.z[row], strict=True)]
    return np.exp(2j * np.pi * paulis.phase[row] / d) * functools.reduce(np.kron, factors)


def power_of(matrix, count):
    return functools.reduce(np.kron, [matrix] * count)


def depolarized(vector, eps):
    return (1 - eps) * np.outer(vector, vector.conj()) + eps * np.eye(len(vector)) / len(vector)


def error_and_success(output, vector):
    success, d = np.trace(output).real, len(vector)
    return (1 - (vector.conj() @ output @ vector).real / success) * d / (d - 1), success


def random_density(random, d):
    root = random.normal(size=(d, d)) + 1j * random.normal(size=(d, d))
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def random_code(random, d, n, k):
    """Random symplectic transvections of Z on the last n − k qudits, with random phases."""
    rows = np.eye(2 * n, dtype=np.int64)[n + k :]
    for axis in random.integers(d, size=(4 * n, 2 * n)):
        rows = (rows + np.outer(rows[:, n:] @ axis[:n] - rows[:, :n] @ axis[n:], axis)) % d
    return build_code("random", Paulis.from_vectors(d, rows, random.integers(d, size=n - k)))


def projected_output(code, density, output=0):
    """The unnormalised state of one output, from the projector and the logical operators."""
    d, size = code.dimension, code.dimension**code.n
    state = power_of(density, code.n)
    for row in range(len(code.generators)):
        state = sum(np.linalg.matrix_power(dense(code.generators, row), j) for j in range(d)) / d @ state
    logical_x, logical_z = dense(code.logicals, output), dense(code.logicals, code.k + output)
    result = np.zeros((d, d), complex)
    for x, z in itertools.product(range(d), repeat=2):
        logical = np.linalg.matrix_power(logical_x, x) @ np.linalg.matrix_power(logical_z, z) @ np.eye(size)
        result += np.trace(logical @ state) * (weyl(d, x, 0) @ weyl(d, 0, z)).conj().T / d
    return result


def plain_weights(code):
    d, vectors = code.dimension, code.generators.vectors
    words = np.array(list(itertools.product(range(d), repeat=len(vectors)))) @ vectors % d
    return np.bincount(np.count_nonzero(words[:, : code.n] | words[:, code.n :], axis=1), minlength=code.n + 1).tolist()


def gate_matrix(name, power, d):
    omega, j = np.exp(2j * np.pi / d), np.arange(d)
    if name in ("cx", "cz"):
        target = [weyl(d, power * c % d, 0) if name == "cx" else weyl(d, 0, power * c % d) for c in range(d)]
        return sum(np.kron(np.diag(j == c), target[c]) for c in range(d))
    return {
        "x": weyl(d, power, 0),
        "z": weyl(d, 0, power),
        "y": weyl(d, 1, 1),
        "h": omega ** np.outer(j, j) / d**0.5,
        "s": np.diag([1, 1j]) if d == 2 else np.diag(omega ** (power * j * j * (d + 1) // 2)),
        "sdg": np.diag([1, -1j]),
        "mul": (power * j % d == j[:, None]).astype(complex),
    }[name]


def circuit_outputs(task, density, gate=0.0, single=0.0, measure=0.0, bias=None):
    """A compiled circuit's unnormalised outputs, by summing every Pauli error on a density matrix."""
    circuit = task.circuit
    d, n = circuit.dimension, circuit.width
    state = power_of(density, n).reshape((d,) * 2 * n)

    def conjugated(tensor, matrix, wires):
        for part, axes in (matrix, list(wires)), (matrix.conj(), [n + wire for wire in wires]):
            moved = np.moveaxis(tensor, axes, range(len(axes)))
            tensor = np.moveaxis((part @ moved.reshape(len(part), -1)).reshape(moved.shape), range(len(axes)), axes)
        return tensor

    for step in circuit.gates():
        state = conjugated(state, gate_matrix(step.name, step.power, d), step.qudits)
        if rate := (single, gate)[len(step.qudits) - 1]:
            errors = list(itertools.product(itertools.product(range(d), repeat=2), repeat=len(step.qudits)))[1:]
            only_z = np.array([not any(x for x, _ in error) for error in errors])
            odds = np.ones(len(errors)) if bias is None else np.where(only_z, bias / only_z.sum(), 1 / (~only_z).sum())
            state = (1 - rate) * state + sum(
                chance * conjugated(state, functools.reduce(np.kron, [weyl(d, *site) for site in error]), step.qudits)
                for chance, error in zip(rate * odds / odds.sum(), errors, strict=True)
            )
    k = len(task.outputs)
    reports_zero = power_of(np.array([1 - measure] + [measure / (d - 1)] * (d - 1)), n - k)
    joint = np.einsum("aibi,i->ab", state.reshape(d**k, d ** (n - k), d**k, -1), reports_zero)
    return [np.einsum("aibajb->ij", joint.reshape((d**j, d, d ** (k - j - 1)) * 2)) for j in range(k)]

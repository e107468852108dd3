"""Circuits with T gates whose checks are certain, and a density matrix to hold them against."""

from dataclasses import replace

import numpy as np

import msdsim
from msdsim.circuits.lowering import lowered
from tests.brute_force import brute_force

NOISE = [
    "DEPOLARIZE1({p}) {a}",
    "DEPOLARIZE2({p}) {a} {b}",
    "X_ERROR({p}) {a}",
    "PAULI_CHANNEL_1({p}, 0, {p}) {a}",
    "E({p}) X{a} Z{b}\nELSE_CORRELATED_ERROR({p}) Y{b}",
    "HERALDED_ERASE({p}) {a}\nDETECTOR rec[-1]",
]


def task_of(circuit, **options):
    return lowered(msdsim.Experiment(circuit, **options)._definition.noisy)


def mirror(seed, rate=0.02, turn="T", channels=4):
    """Cliffords, layers of T gates between CX gates, and then all of it undone. Noise falls anywhere."""
    random = np.random.default_rng(seed)
    inverse = {
        "H": "H",
        "S": "S_DAG",
        "CX": "CX",
        "CZ": "CZ",
        "T": "T_DAG",
        "R_Z(0.1)": "R_Z(-0.1)",
        "R_X(0.25)": "R_X(-0.25)",
    }
    names = [*random.choice(["H", "S", "CX", "H"], 4), *random.choice([turn, "T", "CX", "CZ"], 5), "T"]
    steps = [(name, " ".join(map(str, random.permutation(3)[: 1 + (name[0] == "C")]))) for name in names]
    lines = [f"{name} {qubits}" for name, qubits in steps] + [
        f"{inverse[name]} {qubits}" for name, qubits in steps[::-1]
    ]
    for _ in range(channels):
        a, b, _ = random.permutation(3)
        lines.insert(random.integers(len(lines)), random.choice(NOISE).format(p=rate, a=a, b=b))
    ending = f"M({rate}) 0\nCX rec[-1] 1\nDETECTOR rec[-1]\nM 1 2\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
    return "\n".join(["R 0 1 2", *lines, ending + ("DETECTOR" if seed % 2 else "OBSERVABLE_INCLUDE(1)") + " rec[-2]"])


def checked_t_state(rate, checks=2):
    """T|+⟩ goes into the Steane code, and an ancilla then checks it through transversal T gates."""
    rows = [(3, 4, 5, 6), (1, 2, 5, 6), (0, 2, 4, 6)]
    data = "0 1 2 3 4 5 6"
    lines = ["R 4 5 6", "RX 0 1 2 3", "T 2", f"Z_ERROR({10 * rate}) 2"]
    for pair in "2 4", "2 5", "0 2", "0 4", "0 6", "1 2", "1 5", "1 6", "3 4", "3 5", "3 6":
        lines += [f"CX {pair}", f"DEPOLARIZE2({rate}) {pair}"]

    def stabilizers(wrong):
        for letter in "XZ":
            for row in rows:
                yield f"MPP({wrong}) {'*'.join(letter + str(qubit) for qubit in row)}\nDETECTOR rec[-1]"

    for _ in range(checks):
        lines += [*stabilizers(rate), f"T {data}", f"DEPOLARIZE1({rate}) {data}"]
        lines += [f"MPP({rate}) X0*X1*X2*X3*X4*X5*X6\nDETECTOR rec[-1]", f"T_DAG {data}", f"DEPOLARIZE1({rate}) {data}"]
    return "\n".join([*lines, *stabilizers(0), "MPP Y0*Y1*Y2*Y3*Y4*Y5*Y6", "OBSERVABLE_INCLUDE(0) rec[-1]"])


def by_density_matrix(task):
    """The success and the logical error."""
    _, parities = brute_force(replace(task, decoded=()))
    right = parities[tuple(one.ideal for one in task.observables)]
    return parities.sum(), 1 - right / parities.sum()

"""Random small jobs for `simulate`, and their figures by brute force.

The oracle builds its own task from the manual's rules. It uses none of the package's readers, roles or noise placement.
"""

import inspect
import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

import msdsim
from msdsim.circuits.channels import BiasedDepolarizing, BitFlip, Depolarizing, MeasurementError
from msdsim.circuits.circuit import Circuit, Gate, Measure, Reset, Rotation
from msdsim.circuits.conditions import Parity
from msdsim.circuits.task import Observable, Task
from msdsim.protocol.states import bloch_state, named_state
from tests.brute_force import brute_force
from tests.devices import CALIBRATION

KINDS = CHECKED, MAGIC, DISTILLING, PROTOCOL = "checked", "magic", "distilling", "protocol"
OWN = CHECKED, MAGIC, DISTILLING
WITH_INPUTS = DISTILLING, PROTOCOL
NOISE = (
    "gate_noise",
    "single_noise",
    "measure_noise",
    "idle_noise",
    "reset_noise",
    "erasure_noise",
    "bias",
    "model_bias",
    "gate_rates",
    "noise_model",
    "noise",
    "backend",
    "angle_errors",
    "pauli_twirl",
)
INPUTS = ("eps", "infidelity", "bloch", "density", "eps_each")
DECODED = {"postselect": "all=x", "decoder": "pymatching"}

# For each option: the kinds of job that it suits, and some ways to give it, each with the options that it needs.
WAYS = {
    "protocol": ([PROTOCOL], [{"protocol": "steane"}]),
    "circuit": (OWN, [{}]),
    "engine": (KINDS, [{"engine": name} for name in ("contraction", "pauli", "aer", "statevector", "faults")]),
    "shots": (KINDS, [{"shots": 2000}]),
    "seed": (KINDS, [{"seed": 3}, {"seed": -1}]),
    "dimension": (KINDS, [{"dimension": 2}, {"dimension": 3}]),
    "layout": ([PROTOCOL], [{"layout": "xz"}]),
    "syndrome": ([PROTOCOL], [{"syndrome": "0100"}]),
    "state": (WITH_INPUTS, [{"state": "H"}]),
    "correct": ([PROTOCOL], [{"protocol": "ccz8", "correct": True}]),
    "compact": ([PROTOCOL], [{"protocol": "rm15", "compact": True}]),
    "target": (WITH_INPUTS, [{"target": "A"}]),
    "over_rotation": ([PROTOCOL], [{"protocol": "rm15", "compact": True, "over_rotation": 0.02}]),
    "encode": ([PROTOCOL], [{"encode": "steane"}]),
    "decode": ([DISTILLING], [{"decode": "correct"}]),
    "noise": (KINDS, [{"noise": msdsim.Noise(gate=0.01, measure=0.02)}]),
    "bias": (KINDS, [{"bias": 4, "gate_noise": 0.02}]),
    "model_bias": (KINDS, [{"model_bias": 6, "noise_model": "uniform:0.004"}]),
    "gate_rates": (KINDS, [{"gate_rates": {"cx": 0.03}}]),
    "noise_model": (KINDS, [{"noise_model": "uniform:0.004"}]),
    "backend": ([PROTOCOL], [{"backend": str(CALIBRATION)}]),
    "angle_errors": ([PROTOCOL], [{"backend": str(CALIBRATION), "angle_errors": "sx=0.02"}]),
    "noise_scale": (KINDS, [{"noise_scale": 0.5}, {"noise_scale": [2, 0]}, {"noise_scale": 500}]),
    "t_for_s": ([CHECKED, MAGIC], [{"t_for_s": True}]),
    "t_lines": ([CHECKED, MAGIC], [{"t_lines": "tag:magic"}]),
    "inputs": ([DISTILLING], [{"inputs": "2,0"}]),
    "output": ([DISTILLING], [{"output": 0}]),
    "output_code": ([DISTILLING], [{"output_code": "steane"}]),
    "accept": ([CHECKED, DISTILLING], [{"accept": "x0"}, {"accept": "0xx"}, {"accept": "10"}]),
    "postselect": ([CHECKED], [{"postselect": "D0=x"}, {"postselect": "D1=1"}, {"postselect": "all=x"}]),
    "decoder": ([CHECKED], [DECODED, DECODED | {"decoder": "optimal"}]),
    "stats": ([CHECKED], [{"stats": "counts.csv", "shots": 2000}]),
    "eps": (WITH_INPUTS, [{"eps": [0.2, 0.05]}]),
    "infidelity": (WITH_INPUTS, [{"infidelity": 0.04}]),
    "bloch": (WITH_INPUTS, [{"bloch": (0.5, 0.4, 0.6)}]),
    "density": (WITH_INPUTS, [{"density": [[0.8, 0.25 - 0.2j], [0.25 + 0.2j, 0.2]]}]),
    "twirl": (WITH_INPUTS, [{"twirl": True, "bloch": (0.5, 0.4, 0.6)}]),
    "eps_each": ([DISTILLING], [{"eps_each": [0.1, 0.02, 0.3]}]),
    "state_each": ([DISTILLING], [{"state_each": "T,H,A"}]),
    "workers": (KINDS, [{"workers": 1}]),
    "device": (KINDS, [{"device": "cpu"}, {"device": "abacus"}]),
    "scheduler": (KINDS, [{"scheduler": "not an address"}]),
    "checkpoint": (KINDS, [{"checkpoint": "saved"}]),
    "time_limit": (KINDS, [{"time_limit": 100}]),
    "precision": (KINDS, [{"precision": 0.02}]),
    "dry_run": (KINDS, [{"dry_run": False}]),
}
PARAMETERS = inspect.signature(msdsim.simulate).parameters


def ways_to_give(name):
    """An option that is not listed joins as a switch or as a small number. Its effect then has to reach the oracle."""
    return WAYS.get(name) or (KINDS, [{name: True if "bool" in str(PARAMETERS[name].annotation) else 0.01}])


@dataclass(frozen=True)
class Job:
    """`layers` holds each instruction as a name and its qubits. `options` go to `simulate` as they are."""

    kind: str
    layers: list
    options: dict


def random_layers(kind, random):
    def two_qubit_layer():
        a, b, c = random.permutation(3).tolist()
        return [(random.choice(["CX", "CZ"]), (a, b)), *([("H", (c,))] if random.random() < 0.5 else [])]

    def noise():
        return [(random.choice(["X_ERROR", "DEPOLARIZE1"]), (int(random.integers(3)),))]

    resets = [("R", (qubit,)) for qubit in range(3)]
    if kind == DISTILLING:
        first = [("H", (0,)), ("CX", (1, 2))]
        return [first, [("CX", (0, 1))], two_qubit_layer() + noise(), two_qubit_layer(), [("M", (1,)), ("M", (2,))]]
    if kind == MAGIC:
        check = [[("CX", (0, 1))], [("CX", (0, 2)), *noise()], [("CX", (0, 1))], [("CX", (0, 2)), *noise()]]
        return [resets, [("H", (0,))], [("S", (0,))], *check, [("M", (1,)), ("M", (2,))], [("MY", (0,))]]
    forth = [[("H", (0,))], [("CX", (0, 1))], two_qubit_layer()]
    middle = [[("S", (1,)), *noise()], [("S_DAG", (1,)), *noise(), *noise()]]
    return [resets, *forth, *middle, *forth[::-1], [("M", (qubit,)) for qubit in range(3)]]


ENDINGS = {
    CHECKED: "DETECTOR rec[-3] rec[-2]\nDETECTOR rec[-2] rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]\n",
    MAGIC: "DETECTOR rec[-3]\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]\n",
    DISTILLING: "",
}
SPELT = {"X_ERROR": "X_ERROR(0.01)", "DEPOLARIZE1": "DEPOLARIZE1(0.02)", "S": "S[magic]", "S_DAG": "S_DAG[magic]"}


def random_job(names, random):
    """A job with each of the named options, of a kind that suits them all if there is one."""
    suited = [kind for kind in KINDS if all(kind in ways_to_give(name)[0] for name in names)]
    kind = random.choice(suited or KINDS)
    options = {"protocol": "qr:5"} if kind == PROTOCOL else {}
    layers = [] if kind == PROTOCOL else random_layers(kind, random)
    if layers:
        lines = ("".join(f"{SPELT.get(name, name)} {' '.join(map(str, on))}\n" for name, on in one) for one in layers)
        options["circuit"] = "TICK\n".join(lines) + ENDINGS[kind]
    for name in names:
        ways = ways_to_give(name)[1]
        options |= ways[random.integers(len(ways))]
    if kind in WITH_INPUTS and options.keys().isdisjoint(INPUTS):
        options["eps"] = 0.1
    return Job(kind, layers, options)


def _with_noise(job):
    """The operations, with the noise of the file, of the preset and of each flag."""
    options = job.options | {f"{name}_noise": p for name, p in job.options.get("noise", msdsim.Noise()).levels.items()}
    rate = {
        name: Fraction(str(options.get(f"{name}_noise", 0))) for name in ("gate", "single", "measure", "idle", "reset")
    }
    uniform = Fraction(options.get("noise_model", ":0").partition(":")[2])
    angle = Fraction(1, 4) if options.get("t_for_s") or "t_lines" in options else Fraction(1, 2)
    operations, records = [], itertools.count()

    def depolarize(qubits, by_flag):
        for p, bias in (uniform, options.get("model_bias")), (by_flag, options.get("bias")):
            operations.append(Depolarizing(qubits, p) if bias is None else BiasedDepolarizing(qubits, p, bias))

    for layer in job.layers:
        for name, qubits in layer:
            if name in ("X_ERROR", "DEPOLARIZE1"):
                operations.append(BitFlip(qubits, 0.01) if name == "X_ERROR" else Depolarizing(qubits, 0.02))
            elif name == "R":
                operations += [Reset("reset", qubits), *(BitFlip(qubits, p) for p in (uniform, rate["reset"]))]
            elif name == "M":
                record = next(records)
                operations.append(Measure("measure", qubits, record))
                operations += [MeasurementError(record, p) for p in (uniform, rate["measure"])]
                depolarize(qubits, 0)
            elif name == "MY":  # The readout of a magic state, which the oracle takes as the output.
                return operations
            else:
                turn = Rotation("r", qubits, (1,), -angle if "DAG" in name else angle)
                operations.append(turn if name[0] == "S" else Gate(name.lower(), qubits))
                own = options.get("gate_rates", {}).get(name.lower())
                depolarize(qubits, rate["single" if len(qubits) == 1 else "gate"] if own is None else own)
        for qubit in {0, 1, 2} - {qubit for name, on in layer if name not in SPELT or name[0] == "S" for qubit in on}:
            depolarize((qubit,), rate["idle"])
    return operations


def _input_states(options, count):
    target = named_state(options.get("state", "T"))
    if "bloch" in options or "density" in options:
        vector = np.array(options.get("bloch", (0.5, 0.4, 0.6)))
        axis = target.values.real[[2, 3, 1]]
        return [bloch_state(axis * (axis @ vector) if options.get("twirl") else vector)] * count
    states = [named_state(name) for name in options["state_each"].split(",")] if "state_each" in options else None
    weights = options.get("eps_each", [0] * count)
    return [state.depolarized(eps) for state, eps in zip(states or [target] * count, weights, strict=True)]


def _checks(job):
    options = job.options
    detectors = {CHECKED: [(0, 1), (1, 2)], MAGIC: [(0,), (1,)], DISTILLING: [(0,), (1,)]}[job.kind]
    values = ["x", "x"] if "accept" in options else ["0", "0"]
    if item := options.get("postselect"):
        name, value = item.split("=")
        values = [value if name in ("all", f"D{at}") else old for at, old in enumerate(values)]
    pairs = [*zip(detectors, values, strict=True), *(((at,), one) for at, one in enumerate(options.get("accept", "")))]
    free = [records for records, value in pairs[:2] if value == "x"]
    return tuple(Parity(records, int(value)) for records, value in pairs if value != "x"), free


def figures_by_brute_force(job, eps, scale):
    """The success and the error. Erasures are post-selected, so they only lower the success."""
    success, error = _figures_without_erasures(job, eps, scale)
    erasable = sum(len(qubits) for layer in job.layers for _, qubits in layer if len(qubits) == 2)
    return success * (1 - scale * job.options.get("erasure_noise", 0)) ** erasable, error


def _figures_without_erasures(job, eps, scale):
    """With matching, the error is the optimal decoder's, which it cannot beat."""
    options = job.options
    accept, free = _checks(job)
    task = Task(Circuit(2, 3, tuple(_with_noise(job))), {}, accept, (), named_state("T"))
    if job.kind == CHECKED:
        sums = [*(free if "decoder" in options else []), (2,)]
        _, table = brute_force(replace(task, observables=tuple(map(Observable, itertools.count(), sums))), 0, scale)
        table = table.reshape(-1, 2)
        return table.sum(), (table.min(axis=1) if "decoder" in options else table[:, 1]).sum() / (table.sum() or 1)
    task = replace(task, outputs=(0,))
    if job.kind == MAGIC:
        (ideal,), _ = brute_force(task, 0, 0)
    else:
        qubits = [int(qubit) for qubit in options.get("inputs", "0,1,2").split(",")]
        task = replace(task, inputs=dict(zip(qubits, _input_states(options, len(qubits)), strict=True)))
        ideal = named_state(options.get("target") or options.get("state", "T")).matrix()
    (state,), success = brute_force(task, eps, scale)
    infidelity = 1 - np.vdot(ideal, state).real / (success.sum() or 1)
    return success.sum(), infidelity if job.kind == MAGIC else 2 * infidelity

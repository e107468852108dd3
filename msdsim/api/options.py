"""The table of options. Each has one entry, from which its keyword, its flag and both of their helps follow.

An option belongs to one group, and a function or a command takes whole groups. `adapter.py` turns the values into
objects. This module imports nothing heavy, so that `--help` is quick.
"""

import functools
from dataclasses import dataclass
from typing import Any

from msdsim.protocol.noise import RULES

Names = tuple[str, ...]


@dataclass(frozen=True)
class Option:
    """One keyword, which is also a flag.

    Attributes:
        name: The keyword. The flag has hyphens for its underscores.
        annotation: The type that Python shows for it.
        parser: What reads the flag's text: `str`, `int`, `float`, `bool` for a switch, or `list` for a flag that may be
            repeated. An option with None exists only in Python.
        placeholder: What stands for its value in `--help`.
        meaning: Its help.
    """

    name: str
    annotation: str
    parser: type | None
    placeholder: str | None
    meaning: str
    default: Any = None


def _switch(name: str, meaning: str) -> Option:
    return Option(name, "bool", bool, None, meaning)


# The options, by the heading that they have in `--help` and then by their group.
# fmt: off
TABLE: dict[str, dict[str, list[Option]]] = {
    "Protocol": {
        "code": [
            Option("dimension", "int", int, "D", "A file's prime dimension, where the file does not give it."),
            Option("layout", "str", str, "NAME",
                   "How to read a plain matrix: xz, zx, interleaved, css, linear, additive or triorthogonal."),
            Option("syndrome", "str | Sequence[int]", str, "DIGITS",
                   "Accept this outcome in place of all zeros: one digit for each generator."),
        ],
        "recipe": [
            Option("state", "StateSource", str, "STATE",
                   "The state to distil: T, H, A, strange, norell, H+, T3, T5, amplitudes such as 1,exp(i*pi/4), or a "
                   "file."),
            _switch("correct", "For a triorthogonal code: accept every Z syndrome, and correct it with a Clifford."),
            _switch("compact", "For a triorthogonal code: run it as pi/8 rotations on one qubit for each row."),
            Option("target", "StateSource", str, "STATE",
                   "The state of all outputs together: CCZ, CS, or its amplitudes."),
        ],
        "encoding": [
            Option("over_rotation", "float", float, "RADIANS",
                   "In a compact circuit, each rotation is by pi/8 plus this angle."),
            Option("encode", "CodeSource", str, "PROTOCOL",
                   "Run on blocks of this code, such as steane, with transversal gates."),
            Option("decode", "str", str, "HOW",
                   "For a block with a nontrivial syndrome: discard (the default), or correct by look-up."),
        ],
    },
    "Input": {
        "input error": [
            Option("eps", "Values", str, "VALUES",
                   "Depolarizing weight: one value, a comma list, or START:STOP:COUNT[:log]."),
            Option("infidelity", "Values", str, "VALUES", "In place of eps: the infidelity, eps (d-1)/d."),
        ],
        "input state": [
            Option("bloch", "str | Sequence[float]", str, "X,Y,Z", "In place of eps: any qubit input."),
            Option("density", "StateSource", str, "FILE", "In place of eps: a density matrix, as a text or .npy file."),
            _switch("twirl", "Twirl a Bloch vector or a density matrix over the Cliffords that fix the target."),
        ],
        "distinct inputs": [
            Option("eps_each", "Values", str, "VALUES", "In place of eps: one value for each input."),
            Option("state_each", "str | Sequence[StateSource]", str, "STATES",
                   "A state for each input: names with commas, or any states with semicolons."),
        ],
    },
    "Noise": {
        "rates": [
            *(Option(rule.flag, "Values", str, "P", rule.meaning) for rule in RULES),
            Option("bias", "Values", str, "RATIO", "The odds of errors made of Z alone against all others."),
            Option("model_bias", "Values", str, "RATIO", "The same odds in the models uniform and si1000."),
        ],
        "noise rules": [
            Option("gate_rates", "Mapping[str, Values] | Sequence[str]", list, "GATE=P",
                   "A rate of its own for a gate such as cx, or for one place such as cx:0,1."),
            Option("noise_model", "str | AerNoiseModel", str, "NAME:P",
                   "uniform:P or si1000:P, by layers. In Python also a Qiskit Aer NoiseModel."),
            Option("noise", "Noise", None, None, "In place of the other noise options: a `Noise`."),
        ],
        "twirling": [
            _switch("pauli_twirl", "Replace each channel by its Pauli twirl: far cheaper, but only approximate."),
        ],
        "scale": [Option("noise_scale", "Values", str, "VALUES", "Multiply every rate: one value, a list or a range.")],
    },
    "Your own circuit": {
        "conversion": [
            Option("circuit", "CircuitSource | Sequence[CircuitSource]", list, "FILE",
                   "Your own circuit, in OpenQASM, Stim or sdim, in place of the compiled one. Several are compared."),
            _switch("t_for_s", "Put T for each S, and add the feed-forward that T needs."),
            Option("t_lines", "str | Sequence[int | str]", str, "LINES",
                   "Put T only for the S gates on these lines, or with this tag: 12,20-30,tag:NAME. A single line or a "
                   "tag also takes SQRT_X, SQRT_Y, SPP, RY and a tagged I."),
        ],
        "roles": [
            Option("inputs", "Qudits", str, "QUBITS", "The qubits that take magic states, such as 0-4 or data."),
            Option("output", "Qudits", str, "QUBITS", "The qubits that hold the output."),
            Option("output_code", "CodeSource", str, "PROTOCOL",
                   "The output qubits are a block of this code, which is decoded without noise."),
            Option("accept", "str | Sequence[int | str]", str, "OUTCOME",
                   "A value, or x for any, for each measurement, in the order of the file."),
            Option("postselect", "Postselection", str, "PARITIES",
                   "A parity, ideal, or x to free it: D3=x,L1=1, D24-55=x, all=x, tag:NAME=x or coord3:0=x."),
        ],
        "decoding": [
            Option("decoder", "DecoderSource", str, "NAME",
                   "Decode the detectors that are not post-selected: optimal, conditioned-matching, pymatching, "
                   "another of sinter's, or MODULE:NAME."),
            Option("decoder_model", "ErrorModelSource", str, "FILE",
                   "The .dem file that the decoder is built from, in place of the circuit's own error model."),
        ],
        "extras": [
            Option("min_gap", "int", int, "DB", "Keep a decoded shot only if its gap is at least this many decibels."),
            Option("stats", "PathLike", str, "FILE", "Add sampled counts to this CSV of sinter's, and resume from it."),
            _switch("survival",
                    "Give the survival and the expected volume, even where that is slow. False leaves them out."),
        ],
    },
    "Resources": {
        "method": [
            Option("engine", "str", str, "NAME",
                   "auto, pauli, contraction, aer or statevector; faults, amplitudes or importance, to estimate; or "
                   "sampler or tsim, to sample.", "auto"),
            Option("seed", "int", int, "S", "The seed of the shots, or of an estimate."),
        ],
        "sampling": [Option("shots", "int", int, "N", "Draw or sample this many shots, with confidence intervals.")],
        "effort": [
            Option("precision", "float", float, "R",
                   "For an estimate: the standard error to reach, relative to the error. The default is 0.01."),
            _switch("dry_run", "Show the experiment and each engine's cost, and compute no figure."),
        ],
        "this machine": [
            Option("workers", "int", int, "N", "Threads. The default is every core."),
            Option("time_limit", "float", float, "SECONDS",
                   "The most seconds that the work may be estimated to take, in place of the fixed limits."),
        ],
        "long jobs": [
            Option("device", "str", str, "DEVICE", "cpu or gpu."),
            Option("scheduler", "str", str, "ADDRESS", "Run on the Dask cluster at this address."),
            Option("checkpoint", "PathLike", str, "DIR", "Save finished work in this folder, and resume from it."),
        ],
    },
    "Hardware": {
        "calibration": [
            Option("backend", "BackendSource", str, "FILE",
                   "A device's gates, couplings and noise: IBM's calibration CSV or properties JSON. In Python also a "
                   "Qiskit backend or Target."),
            Option("angle_errors", "Mapping[str, float] | Sequence[str]", list, "GATE=RADIANS",
                   "A coherent over-rotation of that device's gate such as sx, or of one place such as cz:0,1."),
        ],
        "hardware": [
            Option("basis", "str | list[str]", str, "GATES", "The device's gates, such as rz,sx,cx."),
            Option("coupling", "CouplingSource", str, "MAP", "line, ring, grid:3x4, pairs such as 0-1,1-2, or a file."),
        ],
    },
    "Look": {
        "look": [
            Option("title", "str", str, "TEXT", "The picture's title, in place of its own. An empty one removes it."),
            Option("xlabel", "str", str, "TEXT", "The label of its x axis."),
            Option("ylabel", "str", str, "TEXT", "The label of its first y axis."),
            Option("labels", "Sequence[str]", list, "TEXT", "The legend's entries, in order."),
            Option("size", "str | Sequence[float]", str, "W,H", "Its width and its height, in inches."),
            Option("axes", "object", None, None, "Matplotlib axes to draw on: one for each panel."),
        ],
        "axes scale": [_switch("log", "Draw `error` or `success` on logarithmic axes.")],
    },
}
# fmt: on
_GROUPS = {group: options for groups in TABLE.values() for group, options in groups.items()}
OPTIONS = {option.name: option for options in _GROUPS.values() for option in options}


@functools.cache
def select(*parts: str | Names) -> Names:
    """Return the names of the options in these parts. Each is a group, one option, or an earlier selection."""
    words = [word for part in parts for word in ([part] if isinstance(part, str) else part)]
    return tuple(option.name for word in words for option in _GROUPS.get(word) or [OPTIONS[word]])


PROTOCOL = select("code", "recipe")
INPUT = select("input error", "input state")
NOISE = select("rates", "noise rules")
CIRCUIT = select("conversion", "roles")
DEVICE = select("calibration", "twirling")
RESOURCES = select("this machine", "long jobs")
EXPERIMENT = select(PROTOCOL, "encoding", NOISE, CIRCUIT)
# What may change from one run of an experiment to the next.
RUN = select(INPUT, "distinct inputs", "scale", "method", "sampling", "effort", "extras", RESOURCES)
DIAGNOSIS = select("input error", "method", "effort", "this machine")

# What each function takes, and so each command.
ANALYZE = select(PROTOCOL, "encode", INPUT, RESOURCES)
SIMULATE = select(EXPERIMENT, "decoding", RUN, DEVICE)
NOISE_BUDGET = select(EXPERIMENT, DIAGNOSIS, DEVICE)
VALIDATE = select(EXPERIMENT, "decoding", "this machine")
EXPORT = select(PROTOCOL, "encoding", NOISE, "conversion", "input error", "hardware", DEVICE)
ESTIMATE = select(PROTOCOL, "encode", "over_rotation", INPUT, NOISE, DEVICE)
PLOT = select(
    EXPERIMENT,
    "decoding",
    "eps",
    "twirl",
    "scale",
    "sampling",
    "stats",
    "min_gap",
    "precision",
    "method",
    "this machine",
    "look",
    "log",
)

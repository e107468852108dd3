"""This module has the table of options. One entry defines an option's keyword, its flag and its help.

An option belongs to one group, and a function or a command takes whole groups. `adapter.py` converts the values to
objects. This module imports nothing heavy, so that `--help` is quick.
"""

import functools
from dataclasses import dataclass
from typing import Any

from msdsim.protocol.noise import RULES

Names = tuple[str, ...]


@dataclass(frozen=True)
class Option:
    """An option is a keyword in Python and a flag on the command line.

    Attributes:
        name: The keyword. The flag has hyphens in place of its underscores.
        annotation: The type that Python shows for it.
        parser: The type of the flag's value: `str`, `int`, `float`, `bool` for a switch, or `list` for a flag that may
            be repeated. An option with None exists only in Python.
        placeholder: The word that stands for its value in `--help`.
        meaning: Its help text.
        default: The default that Python shows for it.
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
            Option("dimension", "int", int, "D",
                   "The prime dimension of the qudits in a file, if the file does not give it."),
            Option("layout", "str", str, "NAME",
                   "How to read a code that is a plain matrix: xz, zx, interleaved, css, linear, additive or "
                   "triorthogonal."),
            Option("syndrome", "str | Sequence[int]", str, "DIGITS",
                   "Accept this syndrome instead of all zeros. Give one digit for each generator."),
        ],
        "recipe": [
            Option("state", "StateSource", str, "STATE",
                   "The state to distil: T, H, A, strange, norell, H+, T3, T5, amplitudes such as 1,exp(i*pi/4), or a "
                   "file."),
            _switch("correct",
                    "For a triorthogonal code, accept every Z syndrome and correct it with a Clifford gate."),
            _switch("compact",
                    "For a triorthogonal code, run the circuit of pi/8 rotations that has one qubit for each row of "
                    "its matrix."),
            Option("target", "StateSource", str, "STATE",
                   "The joint target state of all outputs: CCZ, CS, or its amplitudes."),
        ],
        "encoding": [
            Option("over_rotation", "float", float, "RADIANS",
                   "In a compact circuit, make each pi/8 rotation too large by this angle."),
            Option("encode", "CodeSource", str, "PROTOCOL",
                   "Encode the qudits in blocks of this code, such as steane, and run the protocol with transversal "
                   "gates."),
            Option("decode", "str", str, "HOW",
                   "What to do if a block has a nontrivial syndrome: discard the run (the default), or correct it "
                   "from a look-up table."),
        ],
    },
    "Input": {
        "input error": [
            Option("eps", "Values", str, "VALUES",
                   "The error of each input state, as the weight of the fully mixed state. For a qubit this is twice "
                   "the infidelity. Give one value, a comma list, or START:STOP:COUNT[:log]."),
            Option("infidelity", "Values", str, "VALUES",
                   "The infidelity of each input state, instead of eps. It equals eps (d-1)/d. Errors are then "
                   "printed as infidelities. A .json file from a simulated circuit gives its logical error, with "
                   "the ends of its interval."),
        ],
        "input state": [
            Option("bloch", "str | Sequence[float]", str, "X,Y,Z",
                   "The Bloch vector of each input qubit, instead of eps."),
            Option("density", "StateSource", str, "FILE",
                   "The density matrix of each input, as a text or .npy file, instead of eps."),
            _switch("twirl",
                    "Average that Bloch vector or density matrix over the Clifford gates that fix the target."),
        ],
        "distinct inputs": [
            Option("eps_each", "Values", str, "VALUES", "A separate error for each input, instead of one eps for all."),
            Option("state_each", "str | Sequence[StateSource]", str, "STATES",
                   "A separate state for each input. Separate names by commas, or any other states by semicolons."),
        ],
    },
    "Noise": {
        "rates": [
            *(Option(rule.flag, "Values", str, "P", rule.meaning) for rule in RULES),
            Option("bias", "Values", str, "RATIO",
                   "Bias the noise of gates and idle qudits: errors made of Z alone are this many times as likely as "
                   "all others together."),
            Option("model_bias", "Values", str, "RATIO",
                   "The same bias for the depolarizing noise of the models uniform and si1000."),
        ],
        "noise rules": [
            Option("gate_rates", "Mapping[str, Values] | Sequence[str]", list, "GATE=P",
                   "A separate error rate for a gate such as cx, or for that gate on certain qubits, such as cx:0,1."),
            Option("noise_model", "str | AerNoiseModel", str, "NAME:P",
                   "A standard circuit noise model with its rate: uniform:P or si1000:P. Python also takes a Qiskit "
                   "Aer NoiseModel."),
            Option("noise", "Noise", None, None, "A `Noise` object, instead of the other noise options."),
        ],
        "twirling": [
            _switch("pauli_twirl",
                    "Replace each noise channel by its Pauli twirl. This is far cheaper to simulate, but only "
                    "approximate."),
        ],
        "scale": [
            Option("noise_scale", "Values", str, "VALUES",
                   "Multiply every error rate by this factor. Give one value, a list or a range."),
        ],
    },
    "Your own circuit": {
        "conversion": [
            Option("circuit", "CircuitSource | Sequence[CircuitSource]", list, "FILE",
                   "Your own circuit, in OpenQASM, Stim or sdim, instead of the protocol's compiled one. Several "
                   "circuits are compared in one table."),
            _switch("t_for_s", "Replace each S gate by a T gate, and add the feed-forward that T needs."),
            Option("t_lines", "str | Sequence[int | str]", str, "LINES",
                   "Replace only the S gates on these lines or with this tag, as in 12,20-30,tag:NAME. A single line "
                   "or a tag also replaces SQRT_X, SQRT_Y, SPP, RY and a tagged I."),
        ],
        "roles": [
            Option("inputs", "Qudits", str, "QUBITS",
                   "The qubits that start in magic states, such as 0-4 or the register data."),
            Option("output", "Qudits", str, "QUBITS", "The qubits that hold the output state."),
            Option("output_code", "CodeSource", str, "PROTOCOL",
                   "The output qubits are a block of this code. It is decoded without noise before it is scored."),
            Option("accept", "str | Sequence[int | str]", str, "OUTCOME",
                   "The result to accept from each measurement, in the order of the file. An x accepts any result."),
            Option("postselect", "Postselection", str, "PARITIES",
                   "The detectors and observables to post-select. Give each a parity, ideal for its value without "
                   "noise, or x to accept any: D3=x,L1=1, D24-55=x, all=x, tag:NAME=x or coord3:0=x."),
        ],
        "decoding": [
            Option("decoder", "DecoderSource", str, "NAME",
                   "Decode the detectors that are not post-selected, with optimal, conditioned-matching, pymatching, "
                   "another of sinter's decoders, or your own as MODULE:NAME."),
            Option("decoder_model", "ErrorModelSource", str, "FILE",
                   "Build the decoder from this detector error model (.dem), instead of the circuit's own."),
        ],
        "extras": [
            Option("min_gap", "int", int, "DB",
                   "Keep a decoded shot only if the decoder's complementary gap is at least this many decibels."),
            Option("stats", "PathLike", str, "FILE",
                   "Add the sampled counts to this CSV file in sinter's format, and resume from it."),
            _switch("survival",
                    "Compute the acceptance after each layer and the expected space-time volume, even if that is "
                    "slow. In Python, False leaves them out."),
        ],
    },
    "Resources": {
        "method": [
            Option("engine", "str", str, "NAME",
                   "The simulation method. The default, auto, chooses one. The exact engines are pauli, contraction, "
                   "aer and statevector. The engines faults, amplitudes and importance give estimates, and sampler "
                   "and tsim draw shots.", "auto"),
            Option("seed", "int", int, "S", "The random seed of the shots, or of an estimate."),
        ],
        "sampling": [
            Option("shots", "int", int, "N", "Draw this many shots, and give their counts with confidence intervals."),
        ],
        "effort": [
            Option("precision", "float", float, "R",
                   "The relative standard error at which an estimate stops. The default is 0.01."),
            _switch("dry_run",
                    "Show what would be post-selected and scored, and what each engine would cost, without computing "
                    "the figures."),
        ],
        "this machine": [
            Option("workers", "int", int, "N", "The number of threads. The default is one for each core."),
            Option("time_limit", "float", float, "SECONDS",
                   "Refuse work that is estimated to take longer than this many seconds. This replaces the default "
                   "limits."),
        ],
        "long jobs": [
            Option("device", "str", str, "DEVICE", "Where the computation runs: cpu or gpu."),
            Option("scheduler", "str", str, "ADDRESS", "Run on the Dask cluster at this address."),
            Option("checkpoint", "PathLike", str, "DIR", "Save finished work in this folder, and resume from it."),
        ],
    },
    "Hardware": {
        "calibration": [
            Option("backend", "BackendSource", str, "FILE",
                   "A quantum device's gates, couplings and noise, from IBM's calibration CSV or properties JSON. "
                   "Python also takes a Qiskit backend or Target."),
            Option("angle_errors", "Mapping[str, float] | Sequence[str]", list, "GATE=RADIANS",
                   "A coherent over-rotation of one of that device's gates, such as sx, or of that gate on certain "
                   "qubits, such as cz:0,1."),
        ],
        "hardware": [
            Option("basis", "str | list[str]", str, "GATES", "Compile to these gates, such as rz,sx,cx."),
            Option("coupling", "CouplingSource", str, "MAP",
                   "Route on this coupling map: line, ring, grid:3x4, pairs such as 0-1,1-2, or a file."),
        ],
    },
    "Look": {
        "look": [
            Option("title", "str", str, "TEXT",
                   "The title of the figure, instead of the default. An empty title removes it."),
            Option("xlabel", "str", str, "TEXT", "The label of the x axis."),
            Option("ylabel", "str", str, "TEXT", "The label of the first y axis."),
            Option("labels", "Sequence[str]", list, "TEXT", "A name for each curve, in order, used in every panel."),
            Option("size", "str | Sequence[float]", str, "W,H",
                   "The width and the height of the figure, in inches. The default fits one column of a paper."),
            Option("axes", "object", None, None, "The Matplotlib axes to draw on, one for each panel."),
        ],
        "axes scale": [
            _switch("log", "Draw the plots `error` and `success` on logarithmic axes."),
        ],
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
# These options may change from one run of an experiment to the next.
RUN = select(INPUT, "distinct inputs", "scale", "method", "sampling", "effort", "extras", RESOURCES)
DIAGNOSIS = select("input error", "method", "effort", "this machine")

# These are the options of each function, and so of its command.
ANALYZE = select(PROTOCOL, "encode", INPUT, RESOURCES)
SIMULATE = select(EXPERIMENT, "decoding", RUN, DEVICE)
NOISE_BUDGET = select(EXPERIMENT, DIAGNOSIS, DEVICE)
VALIDATE = select(EXPERIMENT, "decoding", "this machine")
EXPORT = select(PROTOCOL, "encoding", NOISE, "conversion", "input error", "hardware", DEVICE)
ESTIMATE = select(PROTOCOL, "encode", "decode", "over_rotation", INPUT, NOISE, DEVICE)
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

"""What each shared keyword means, and how a message that names flags reads to a Python user.

Messages and meanings are written once, with flags. `--gate-noise 0.001` becomes `gate_noise=0.001` on its way out of a
public function, unless the command line made the call.
"""

import contextlib
import logging
import re
from collections.abc import Iterator

from msdsim.base.errors import log

MEANINGS = {
    "dimension": "A file's prime dimension, where the file does not give it.",
    "layout": "How to read a plain matrix: xz, zx, interleaved, css, linear, additive or triorthogonal.",
    "syndrome": "Accept this outcome in place of all zeros: one digit for each generator.",
    "state": "The state to distil: T, H, A, strange, norell, H+, T3, T5, amplitudes such as 1,exp(i*pi/4), or a file.",
    "correct": "For a triorthogonal code: accept every Z syndrome, and correct it with a Clifford.",
    "compact": "For a triorthogonal code: run it as pi/8 rotations on one qubit for each row.",
    "target": "The state of all outputs together: CCZ, CS, or its amplitudes.",
    "over_rotation": "With --compact: each rotation is by pi/8 plus this angle.",
    "encode": "Run on blocks of this code, such as steane, with transversal gates.",
    "decode": "For a block with a nontrivial syndrome: discard (the default), or correct by look-up.",
    "eps": "Depolarizing weight: one value, a comma list, or START:STOP:COUNT[:log].",
    "infidelity": "In place of --eps: the infidelity, eps (d-1)/d.",
    "bloch": "In place of --eps: any qubit input.",
    "density": "In place of --eps: a density matrix, as a text or .npy file.",
    "twirl": "Twirl a --bloch or --density input over the Cliffords that fix the target.",
    "gate_noise": "After each two-qudit gate, a non-identity Pauli with this probability.",
    "single_noise": "After each one-qudit gate, a non-identity Pauli with this probability.",
    "measure_noise": "Each measurement reports a wrong value with this probability.",
    "idle_noise": "A one-qudit error in each layer that a qudit waits through.",
    "bias": "The odds of errors made of Z alone against all others.",
    "noise_scale": "Multiply every rate: one value, a list or a range.",
    "eps_each": "In place of --eps: one value for each input.",
    "state_each": "A state for each input: names with commas, or any states with semicolons.",
    "circuit": "Your own circuit, in OpenQASM, Stim or sdim, in place of the compiled one.",
    "inputs": "The qubits that take magic states, such as 0-4 or data.",
    "output": "The qubits that hold the output.",
    "output_code": "The qubits of --output are a block of this code, which is decoded without noise.",
    "accept": "A value, or x for any, for each measurement, in the order of the file.",
    "postselect": "The parity of a detector or an observable, or x to free it, as in D3=x,L1=1.",
    "workers": "Threads. The default is every core.",
    "device": "cpu or gpu.",
    "scheduler": "Run on the Dask cluster at this address.",
    "checkpoint": "Save finished work in this folder, and resume from it.",
    "gate_rates": "A rate of its own for a gate such as cx, or for one place such as cx:0,1.",
    "noise_model": "A Qiskit Aer NoiseModel.",
    "basis": "The device's gates, such as rz,sx,cx.",
    "coupling": "line, ring, grid:3x4, pairs such as 0-1,1-2, or a file.",
    "log": "Draw `error` or `success` on logarithmic axes.",
}

NOISE_FLAGS = ("gate_noise", "single_noise", "measure_noise", "idle_noise", "bias")
_SWITCHES = {"bare", "compact", "correct", "formula", "full", "log", "measure_output", "proxy", "recompute", "twirl"}
_WITH_VALUES = {
    *("bit_order", "certificate", "cyclic", "engine", "format", "gate_rate", "max_rounds", "method", "order", "report"),
    *("rounds", "seed", "shots", "top", *MEANINGS.keys() - _SWITCHES),
}
_CHOICES = (
    "cpu|gpu|auto|pauli|contraction|aer|statevector|tsim|qasm2|qasm3|stim|cirq|sdim|qdk|walk|census|information-sets|"
    "xz|zx|interleaved|css|linear|additive|triorthogonal|discard|correct|A|T\\d*|[DL]\\d+=\\w"
)
_PARTS = re.compile(
    r"`[^`]*`|(?<!\w)'[^']*'(?!\w)"  # Quoted text is the user's own, or a shell command, and stays as it is.
    r"|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w/]|\.\w)"
    rf"(?: (?:(?P<number>\d+(?:\.\d+)?(?:e-?\d+)?)(?![.,:-]?\d)|(?P<choice>{_CHOICES})|(?P<blank>[DN]|FILE|DIR))\b)?"
    r"|(?P<article>\b(?:the|that|noise) )flag(?P<plural>s?)\b"
)
_is_command_line = False


def as_keywords(text: str) -> str:
    """The text, with each flag as its keyword.

    >>> as_keywords("--bias needs noise. Add --gate-noise 0.001, or --engine aer with --full.")
    '`bias` needs noise. Add `gate_noise=0.001`, or `engine="aer"` with `full=True`.'
    """
    return _PARTS.sub(_as_keyword, text)


def _as_keyword(found: re.Match[str]) -> str:
    if found["article"]:
        return f"{found['article']}keyword{found['plural']}"
    name = (found["flag"] or "").replace("-", "_")
    if name in _SWITCHES:
        return f"`{name}=True`{found[0].removeprefix('--' + found['flag'])}"
    if name not in _WITH_VALUES:
        return found[0]
    name = "gate_rates" if name == "gate_rate" else name
    if found["choice"]:
        return f'`{name}="{found["choice"]}"`'
    value = found["number"] or found["blank"]
    return f"`{name}={value}`" if value else f"`{name}`"


def for_the_caller(text: str) -> str:
    return text if _is_command_line else as_keywords(text)


@contextlib.contextmanager
def on_the_command_line() -> Iterator[None]:
    """Within this, messages keep their flags, in every thread."""
    global _is_command_line
    _is_command_line = True
    try:
        yield
    finally:
        _is_command_line = False


def _respell(record: logging.LogRecord) -> bool:
    record.msg = for_the_caller(str(record.msg))
    return True


log.addFilter(_respell)

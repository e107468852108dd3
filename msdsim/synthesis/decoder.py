"""Compile a signed stabilizer code into its decoding circuit.

The circuit maps the stabilizer group to Z operators on single qudits, which are then measured, and it maps the logical
operators to X and Z on the outputs. For the generators ZZI and IZZ, a CX from qubit 0 to each of the others does this.
`coupling_search.py` finds the two-qudit gates, and this module adds the one-qudit gates and corrects the signs.
"""

import functools
from dataclasses import replace

import numpy as np

from msdsim.base import limits
from msdsim.base.errors import LimitError
from msdsim.base.paulis import Paulis
from msdsim.circuits.circuit import Gate
from msdsim.circuits.gates import conjugate
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode
from msdsim.protocol.protocol import Protocol
from msdsim.protocol.states import State
from msdsim.synthesis.adaptive import adaptive_circuit
from msdsim.synthesis.coupling_search import find_couplings
from msdsim.synthesis.layout import distillation_task, readouts
from msdsim.synthesis.scheduling import reorder_by_depth


def require_compilable(code: StabilizerCode) -> None:
    limits.require_dimension(code.dimension, limits.CIRCUIT_DIMENSION)
    if code.n > limits.COMPILED_LENGTH:
        raise LimitError(
            f"{code.name} has {code.n} qudits, and circuits are compiled through {limits.COMPILED_LENGTH}."
        )


def compile_protocol(protocol: Protocol) -> Task:
    """Return the protocol's task. Its outputs are qudits 0 … k−1, and it accepts when every check reads 0."""
    code = protocol.code
    require_compilable(code)
    if protocol.adaptive:
        task = distillation_task(code, protocol.target, *adaptive_circuit(protocol))
    else:
        task = outline(code, protocol.target, decoding_gates(code))
    return task if protocol.joint is None else replace(task, joint=protocol.joint)


@functools.lru_cache(maxsize=64)
def decoding_gates(code: StabilizerCode) -> tuple[Gate, ...]:
    """Return gates that move the logical qudits to qudits 0 … k−1, and leave the rest of a code word in |0⟩."""
    builder = _GateEmitter(code)
    for i, j, p, q, c in reorder_by_depth(find_couplings(code.generators, code.logicals).tolist(), code.dimension):
        builder.couple(i, j, builder.in_frame(i, p), builder.in_frame(j, q), c)
    for output in range(code.k):
        builder.isolate_logical(output)
    builder.zero_the_syndrome()
    for output in range(code.k):
        builder.align_logical(output)
    return tuple(builder.gates)


@functools.lru_cache(maxsize=64)
def outline(code: StabilizerCode, target: State, gates: tuple[Gate, ...] = ()) -> Task:
    """Return a task that applies the gates, and then measures every qudit but the outputs.

    With no gates it has the size of the decoder, so that an engine can refuse a code before any gates are searched for.
    """
    measured = readouts(range(code.k, code.n), first_record=0)
    return distillation_task(code, target, [*gates, *measured], measured)


_Symbol = tuple[int, int]  # (x, z)


class _GateEmitter:
    """The emitter collects gates, and propagates the generators and logical operators through them."""

    def __init__(self, code: StabilizerCode) -> None:
        self.d = code.dimension
        self.n = code.n
        self.k = code.k
        self.gates: list[Gate] = []
        self._rows = Paulis.stack(code.logicals, code.generators)
        # These are the images of X and Z on each qudit under the one-qudit gates so far.
        self._frames = Paulis.from_symbols(self.d, np.repeat([[self.d], [1]], self.n, axis=1))

    def _emit(self, name: str, *qudits: int, power: int = 1) -> None:
        identity_power = 1 if name == "mul" else 0
        if power % self.d == identity_power:
            return
        gate = Gate(name, qudits, power % self.d)
        self.gates.append(gate)
        conjugate(self._rows, gate)
        if len(qudits) == 1:
            conjugate(self._frames, gate)

    def _symbol(self, row: int, qudit: int) -> _Symbol:
        return int(self._rows.x[row, qudit]), int(self._rows.z[row, qudit])

    def _commutator(self, left: _Symbol, right: _Symbol) -> int:
        return (left[1] * right[0] - left[0] * right[1]) % self.d

    def in_frame(self, qudit: int, symbol: int) -> _Symbol:
        powers = np.array(divmod(symbol, self.d))
        return int(powers @ self._frames.x[:, qudit] % self.d), int(powers @ self._frames.z[:, qudit] % self.d)

    def _rotate_to_x(self, qudit: int, symbol: _Symbol) -> int:
        """Make a symbol with an X part a power of X, and return that power."""
        x, z = symbol
        self._emit("s", qudit, power=-z * pow(x, -1, self.d))
        return x

    def _rotate_to_z(self, qudit: int, symbol: _Symbol) -> int:
        if symbol[0] == 0:
            return symbol[1]
        power = self._rotate_to_x(qudit, symbol)
        self._emit("h", qudit)
        return power

    def couple(self, i: int, j: int, p: _Symbol, q: _Symbol, c: int) -> None:
        """Emit a coupling, as `coupling_search` defines it, with as few one-qudit gates as possible."""
        if p[0] and not q[0]:
            i, j, p, q = j, i, q, p
        power = c * self._rotate_to_z(i, p)
        if q[0]:
            self._emit("cx", i, j, power=power * self._rotate_to_x(j, q))
        else:
            self._emit("cz", i, j, power=power * q[1])

    def _pick_non_commuting(self, symbol: _Symbol) -> _Symbol:
        return (0, 1) if symbol[0] else (1, 0)

    def isolate_logical(self, output: int) -> None:
        """Confine this output's logical Z, then its logical X, to its own qudit."""
        x_row = output
        z_row = self.k + output
        later = range(output + 1, self.k)
        if self._symbol(z_row, output) == (0, 0):
            source = next(other for other in later if self._symbol(z_row, other) != (0, 0))
            self.couple(source, output, self._pick_non_commuting(self._symbol(z_row, source)), (0, 1), 1)
        for row in (z_row, x_row):
            for other in later:
                if (stray := self._symbol(row, other)) != (0, 0):
                    own = self._symbol(row, output)
                    p = self._pick_non_commuting(own) if row == z_row else self._symbol(z_row, output)
                    self.couple(output, other, p, stray, -pow(self._commutator(p, own), -1, self.d))

    def zero_the_syndrome(self) -> None:
        measured = range(self.k, self.n)
        for qudit in measured:
            symbols = (self._symbol(row, qudit) for row in range(2 * self.k, len(self._rows)))
            self._rotate_to_z(qudit, next(symbol for symbol in symbols if symbol != (0, 0)))
        readouts = Paulis.on_single_qudits(self.d, self.n, [(qudit, 1) for qudit in measured])
        outcomes, _ = self._rows[2 * self.k :].phase_offsets(readouts)
        for qudit, outcome in zip(measured, outcomes.tolist(), strict=True):
            self._emit("x", qudit, power=-outcome)

    def align_logical(self, output: int) -> None:
        """Emit the output correction, which makes this output's logical operators exactly X and Z."""
        x_row = output
        z_row = self.k + output
        self._emit("mul", output, power=self._rotate_to_z(output, self._symbol(z_row, output)))
        self._rotate_to_x(output, self._symbol(x_row, output))
        x_phase = int(self._rows.phase[x_row])
        z_phase = int(self._rows.phase[z_row])
        if self.d == 2 and x_phase and z_phase:
            self._emit("y", output)
        else:
            self._emit("x", output, power=z_phase)
            self._emit("z", output, power=-x_phase)

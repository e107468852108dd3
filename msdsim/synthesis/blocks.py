"""Choose the logical operators of a code block, build its look-up tables, and decode an output block ideally.

A circuit that ends in a code block is scored by decoding that block without noise. A nontrivial syndrome then either
discards the run or is corrected, by a table that gives a minimum-weight error for each syndrome.

For the checks ZZI and IZZ, the table has III, IIX, XII and IXI for the syndromes 00, 01, 10 and 11.
"""

import functools
from dataclasses import replace

import numpy as np

from msdsim.base import limits, modular
from msdsim.base.errors import InputError, LimitError, log, option
from msdsim.base.modular import Array
from msdsim.base.paulis import X_SYMBOL, Y_SYMBOL, Z_SYMBOL, Paulis
from msdsim.circuits.circuit import Conditional, Gate, Operation
from msdsim.circuits.conditions import LookUp, Parity, Records
from msdsim.circuits.gates import conjugate
from msdsim.circuits.task import Task
from msdsim.codes.stabilizer import StabilizerCode, css_generators
from msdsim.synthesis.decoder import decoding_gates, require_compilable
from msdsim.synthesis.layout import readouts


@functools.lru_cache(maxsize=16)
def with_standard_logicals(code: StabilizerCode) -> StabilizerCode:
    """Take X and Z on every qudit as the logical operators, if they are valid and the code gives no others."""
    require_compilable(code)
    everywhere = np.ones((1, code.n), np.int64)
    pair = css_generators(code.dimension, everywhere, everywhere)
    if code.logicals_given:
        return code
    if code.k == 1 and code.n % code.dimension == 1 and not pair.commutators(code.generators).any():
        return replace(code, logicals=pair)
    if code.k > 1 or code.css_checks is None or code.dimension > 2:
        log.warning(
            f"{code.name} gives no logical operators, and the figures depend on them. They are {_listed(code)}."
        )
    return code


def _listed(code: StabilizerCode) -> str:
    labels = code.logicals.labels()
    return f"X = {', '.join(labels[: code.k])} and Z = {', '.join(labels[code.k :])}"[:400]


def lightest_errors(checks: Paulis, symbols: tuple[int, ...]) -> Paulis:
    """Return a minimum-weight error made of `symbols` for each syndrome, in binary order.

    The checks must be independent, and act on qubits.
    """
    if len(checks) > limits.LOOK_UP_BITS:
        raise LimitError(
            f"A look-up of {len(checks)} checks is past the limit of {limits.LOOK_UP_BITS}. Use "
            f"{option('decode', 'discard')}."
        )
    singles = Paulis.on_single_qudits(2, checks.width, [(q, symbol) for q in range(checks.width) for symbol in symbols])
    syndromes = singles.commutators(checks) @ 2 ** np.arange(len(checks))[::-1]
    errors = np.zeros((2 ** len(checks), 2 * checks.width), np.int8)
    is_known = np.arange(len(errors)) == 0
    latest = np.array([0])
    while len(latest):  # Each round adds one to the weight.
        before = is_known.copy()
        for vector, syndrome in zip(singles.vectors, syndromes, strict=True):
            sources = latest[~is_known[latest ^ syndrome]]
            errors[sources ^ syndrome] = errors[sources] ^ vector
            is_known[sources ^ syndrome] = True
        latest = np.flatnonzero(is_known & ~before)
    return Paulis.from_vectors(2, errors)


def with_group_signs(code: StabilizerCode, rows: Paulis) -> Paulis:
    """Return the given stabilizers with the signs that they have in the code's group."""
    return rows.with_phase(rows.phase - code.generators.phase_offsets(rows)[0])


def look_up(sums: list[Records], is_chosen: Array, offsets: Array | int = 0) -> LookUp:
    """Return a condition that holds if the sums, less `offsets`, form a syndrome that `is_chosen` marks."""
    syndromes = modular.digits(np.flatnonzero(is_chosen), 2, len(sums))[:, ::-1]
    return LookUp(tuple(sums), frozenset(map(tuple, (syndromes ^ offsets).tolist())))


def with_decoded_outputs(task: Task, code: StabilizerCode, corrects: bool) -> Task:
    """Append noise-free decoding to a task whose outputs are consecutive blocks of the code.

    With `corrects`, a nontrivial syndrome is corrected by look-up. Otherwise the run is discarded.
    """
    if corrects and code.dimension != 2:
        raise InputError(f"{option('decode', 'correct')} is for qubits. Use {option('decode', 'discard')}.")
    first_record = task.circuit.next_record
    operations: list[Operation] = []
    syndrome: list[int] = []
    outputs: list[int] = []
    for block in np.reshape(task.outputs, (-1, code.n)).tolist():
        checks = readouts(block[code.k :], first_record + len(syndrome))
        operations += [*(place_on_block(gate, block) for gate in decoding_gates(code)), *checks]
        if corrects:
            operations += _corrections(code, block, np.array([check.record for check in checks]))
        syndrome += [check.record for check in checks]
        outputs += block[: code.k]
    trivial = [] if corrects else [Parity((record,), 0, f"S{number}") for number, record in enumerate(syndrome)]
    circuit = replace(task.circuit, operations=(*task.circuit.operations, *operations), ideal=frozenset(operations))
    return replace(task, circuit=circuit, accept=(*task.accept, *trivial), outputs=tuple(outputs))


def place_on_block(gate: Gate, block: list[int]) -> Gate:
    return replace(gate, qudits=tuple(block[position] for position in gate.qudits))


def _corrections(code: StabilizerCode, block: list[int], records: Array) -> list[Conditional]:
    """Return the conditional Paulis that undo the looked-up error on the decoded outputs.

    A CSS code's X and Z errors are looked up separately.
    """
    tables: list[tuple[Paulis, tuple[int, ...]]] = [(code.generators, (Z_SYMBOL, X_SYMBOL, Y_SYMBOL))]
    if code.css_checks is not None:
        x_checks, z_checks = code.css_checks
        tables = [
            (css_generators(2, x_checks, z_checks[:0]), (Z_SYMBOL,)),
            (css_generators(2, x_checks[:0], z_checks), (X_SYMBOL,)),
        ]
    corrections = []
    for checks, symbols in tables:
        errors = _decoded(code, lightest_errors(checks, symbols))
        decoded_checks = _decoded(code, checks)
        sums = [tuple(records[row > 0].tolist()) for row in decoded_checks.z[:, code.k :]]
        for output in range(code.k):
            for name, part in ("x", errors.x), ("z", errors.z):
                if part[:, output].any():
                    corrections.append(Conditional(Gate(name, (block[output],)), look_up(sums, part[:, output])))
    return corrections


def _decoded(code: StabilizerCode, paulis: Paulis) -> Paulis:
    carried = paulis[:]
    for gate in decoding_gates(code):
        conjugate(carried, gate)
    return carried
